"""The parameters of one cell, as users hold and save them."""

import os
from typing import Any, Self

from dfn_fenicsx.cell.half import half_cell
from dfn_fenicsx.cell.json_file import write_json
from dfn_fenicsx.cell.parameter_set import ParameterSet


class Cell(ParameterSet):
    """Immutable parameters by dotted name, in SI units. `load_cell` makes one."""

    __slots__ = ()

    def half(self, electrode: str) -> Self:
        """The "negative" or "positive" electrode against lithium foil, at the same stoichiometry.

        Either one becomes `positive.`, so a discharge lithiates it. The voltage limits follow from
        its potential, and 1C from its capacity between them.
        """
        return half_cell(self, electrode)

    def to_bpx(self) -> dict[str, Any]:
        """The cell as a BPX 1.x document, with an `InputWarning` for what BPX cannot hold."""
        from dfn_fenicsx.cell.bpx.writer import to_document  # Slow to import.

        return to_document(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_bpx()` as JSON. The file appears whole or not at all."""
        from dfn_fenicsx.cell.bpx.writer import to_document

        write_json(path, to_document(self))
