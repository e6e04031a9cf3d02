"""Read a cell from a BPX 0.x or 1.x file."""

import re
import warnings
from pathlib import Path
from typing import Any

from dfn_fenicsx.cell.bpx import extension as own_section
from dfn_fenicsx.cell.bpx.fields import (
    FIELDS,
    USER_DEFINED,
    at,
    decode,
    describe,
    from_bpx_terms,
    is_one_number,
)
from dfn_fenicsx.cell.bpx.refusals import refuse_unmodelled, unused_entries
from dfn_fenicsx.cell.bpx.schema import section, standardise, validate
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.json_file import read_json
from dfn_fenicsx.cell.notes import STOICHIOMETRIES, TEMPERATURES, Note
from dfn_fenicsx.cell.parameter_set import ParameterSet, doubts_about, revised
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.cell.plausibility import overfilled
from dfn_fenicsx.errors import InputError, InputWarning

_HEADER_TEXTS = ("Title", "Description", "References")


def read_bpx[C: ParameterSet](path: Path, kind: type[C]) -> C:
    """The cell in a BPX file. What is left out or looks wrong is a note and a warning."""
    notes: list[str] = []
    try:
        document = standardise(read_json(path, notes), notes)
        refuse_unmodelled(document, notes)
        unused = unused_entries(document)
        fields = _fields(document)
        validate(document)
        standard = _checked_cell(kind, path.name, parameters_of(fields, notes))
        extension = section(document, *USER_DEFINED, own_section.KEY)
        cell, doubtful = own_section.restore(standard, extension)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes += overfilled(cell.values) + _voltage_notes(cell)
    doubtful += doubts_about(cell, [*cell.values, *cell.functions])
    if unused:
        more = f" and {len(unused) - 20} more" if len(unused) > 20 else ""
        doubtful.append(f"These User-defined entries are not used: {', '.join(unused[:20])}{more}.")
    for message in doubtful:
        warnings.warn(f"{path}: {message}", InputWarning, stacklevel=3)
    header = {key: text for key, text in document["Header"].items() if key in _HEADER_TEXTS}
    return revised(cell, notes=(*notes, *doubtful), header=header)


def _fields(document: dict[str, Any]) -> dict[str, Any]:
    fields = {}
    for name, (*place, key) in FIELDS.items():
        if key in (members := section(document, *place)):
            with at(*place, key):
                value = fields[name] = decode(name, members[key], not is_one_number(name))
                if isinstance(value, Formula) and "T" in value.variables:
                    raise InputError("a BPX formula depends on x alone, not on T")
    return fields


def parameters_of(fields: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Fill in what the file may leave out, as PyBaMM does, and convert to the cell's terms."""

    def assume(name: str, value: float) -> None:
        if name not in fields:
            fields[name] = value
            text = f"The file gives no {FIELDS[name][-1]!r}: {value:g} is assumed."
            notes.append(Note(text, STOICHIOMETRIES if name == "soc" else [name]))

    assume("cell.reference_temperature", 298.15)
    assume("cell.ambient_temperature", fields["cell.reference_temperature"])
    assume("electrolyte.initial_concentration", 1000.0)
    assume("soc", 1.0)
    ambient = fields["cell.ambient_temperature"]
    if (initial := fields.pop("cell.initial_temperature", ambient)) != ambient:
        fields["cell.initial_temperature"] = initial
        text = f"An isothermal run is at the ambient {ambient:g} K, not at {initial:g} K."
        notes.append(Note(text, TEMPERATURES))
    fields.pop("empty_voltage", None)
    fields.pop("full_voltage", None)

    soc, values = fields.pop("soc"), from_bpx_terms(fields)
    for electrode, weight in zip(ELECTRODES, (soc, 1 - soc), strict=True):
        low, high = (values[f"{electrode}.{end}_stoichiometry"] for end in ("min", "max"))
        name = f"{electrode}.initial_stoichiometry"
        with at(*FIELDS[f"{electrode}.{'max' if weight > 0.5 else 'min'}_stoichiometry"]):
            values[name] = decode(name, (1 - weight) * low + weight * high)
    return values


def _voltage_notes(cell: ParameterSet) -> list[str]:
    """`bpx` makes this check too, but only by executing the formulas."""
    lower, upper = cell["cell.lower_voltage_limit"], cell["cell.upper_voltage_limit"]
    x_n, x_p = (cell[f"{electrode}.initial_stoichiometry"] for electrode in ELECTRODES)
    negative, positive = map(cell.open_circuit_potential, ELECTRODES, (x_n, x_p))
    voltage = float(positive) - float(negative)
    if lower - 0.01 <= voltage <= upper + 0.01:
        return []
    text = f"The cell starts at {voltage:.4g} V, outside its limits of {lower:g} to {upper:g} V."
    return [Note(text, [*STOICHIOMETRIES, "cell.lower_voltage_limit", "cell.upper_voltage_limit"])]


def _checked_cell[C: ParameterSet](kind: type[C], name: str, parameters: dict[str, Any]) -> C:
    try:
        return kind(name, parameters)
    except InputError as error:
        # The message starts with the parameter's name, which leads to its place in the file.
        place = FIELDS.get(re.split("[ ,:]", str(error))[0], ("Parameterisation",))
        raise InputError(f"{describe(place)}: {error}") from None
