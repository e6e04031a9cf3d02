"""The parameters of one cell, as users hold and save them."""

import os
from typing import Any, Self

from dfn_fenicsx.cell.half import half_cell
from dfn_fenicsx.cell.json_file import write_json
from dfn_fenicsx.cell.parameter_set import ParameterSet


class Cell(ParameterSet):
    """The parameters of a cell, by dotted name and in SI units. `load_cell` makes one.

    A cell is immutable: its methods give new cells.
    """

    __slots__ = ()

    def half(self, electrode: str) -> Self:
        """One electrode against lithium foil, at the stoichiometry that it has in this cell.

        Either electrode becomes `positive.`, so a discharge lithiates it. The voltage limits follow
        from its potential, and 1C from its capacity between them.

        Args:
            electrode: "negative" or "positive".
        """
        return half_cell(self, electrode)

    def to_bpx(self) -> dict[str, Any]:
        """The cell as a BPX 1.x document, with an `InputWarning` for what BPX cannot hold."""
        from dfn_fenicsx.cell.bpx.writer import to_document  # Slow to import.

        return to_document(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the cell as BPX. The file appears whole or not at all.

        Args:
            path: the JSON file to write.
        """
        from dfn_fenicsx.cell.bpx.writer import to_document

        write_json(path, to_document(self))
