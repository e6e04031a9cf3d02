"""Read a cell from a BPX 0.x or 1.x file."""

import re
import warnings
from pathlib import Path
from typing import Any

from dfn_fenicsx.cell.bpx import extension as own_section
from dfn_fenicsx.cell.bpx.degradation import aged
from dfn_fenicsx.cell.bpx.fields import (
    FIELDS,
    KeyPath,
    Layout,
    at,
    decode,
    describe,
    from_bpx_terms,
    is_one_number,
    places_in,
    unquoted,
)
from dfn_fenicsx.cell.bpx.layout import layout_in, user_defined_branches
from dfn_fenicsx.cell.bpx.refusals import refuse_other_models, unused_entries
from dfn_fenicsx.cell.bpx.schema import section, standardise, validate
from dfn_fenicsx.cell.bpx.start import at_rest, between_limits
from dfn_fenicsx.cell.composition import (
    BRANCHES,
    HYSTERESIS,
    all_materials,
    electrode_of,
    initial_stoichiometries,
)
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.json_file import read_json
from dfn_fenicsx.cell.notes import TEMPERATURES, Note
from dfn_fenicsx.cell.parameter_set import ParameterSet, doubts_about, rest_states, revised
from dfn_fenicsx.cell.plausibility import overfilled
from dfn_fenicsx.errors import InputError, InputWarning

_HEADER_TEXTS = ("Title", "Description", "References")


def read_bpx[C: ParameterSet](path: Path, kind: type[C]) -> C:
    """The cell in a BPX file. What is left out or looks wrong is a note and a warning."""
    notes: list[str] = []
    try:
        document = standardise(read_json(path, notes), notes)
        extension = own_section.extension_in(document)
        foil = own_section.foil_in(extension, document)
        refuse_other_models(document, bool(foil), notes)
        layout = layout_in(document, bool(foil), notes)
        places = _places(document, layout)
        unused = unused_entries(document, places.values(), _has_placeholder(document, places))
        fields = _fields(document, places, notes)
        validate(document, bool(foil))
        soc = fields.get("soc", 1.0)
        parameters = parameters_of(fields, layout, notes) | foil
        standard = _checked_cell(kind, path.name, parameters, places)
        cell, doubtful = own_section.restore(standard, extension)
        cell, assumed = aged(at_rest(cell) if 0 < soc < 1 else cell, document, layout, soc)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes += overfilled(cell.values) + _voltage_notes(cell)
    doubtful += assumed + _lacking(cell, places_in(layout))
    doubtful += doubts_about(cell, [*cell.values, *cell.functions])
    if unused:
        more = f" and {len(unused) - 20} more" if len(unused) > 20 else ""
        doubtful.append(f"These User-defined entries are not used: {', '.join(unused[:20])}{more}.")
    for message in doubtful:
        warnings.warn(f"{path}: {message}", InputWarning, stacklevel=3)
    header = {key: text for key, text in document["Header"].items() if key in _HEADER_TEXTS}
    return revised(cell, notes=(*notes, *doubtful), header=header)


def _places(document: dict[str, Any], layout: Layout) -> dict[str, KeyPath]:
    places, branches = places_in(layout), user_defined_branches(document, layout)
    for name, place in branches.items():
        if _entry(document, places[name]) is not None:
            raise InputError(f"{describe(place)}: is given as {places[name][-1]!r} too")
    return places | branches


def _entry(document: dict[str, Any], place: KeyPath) -> Any:
    return unquoted(section(document, *place[:-1]).get(place[-1]))


def _has_branches(document: dict[str, Any], places: dict[str, KeyPath], name: str) -> bool:
    """Whether the material that the parameter `name` belongs to has both."""
    material = name.rpartition(".")[0]
    return all(_entry(document, places[f"{material}.{one}"]) is not None for one in BRANCHES)


def _has_placeholder(document: dict[str, Any], places: dict[str, KeyPath]) -> bool:
    return any(
        _entry(document, place) == 0 and not _has_branches(document, places, name)
        for name, place in places.items()
        if name.endswith(".ocp")
    )


def _fields(
    document: dict[str, Any], places: dict[str, KeyPath], notes: list[str]
) -> dict[str, Any]:
    fields = {}
    for name, (*place, key) in places.items():
        if key not in (members := section(document, *place)):
            continue
        if name.endswith(".initial_hysteresis") and not _has_branches(document, places, name):
            # Schema 1.1.0 demands this field of every file.
            if unquoted(members[key]) != 0:
                where = describe(places[name][2:])
                notes.append(f"{where!r} has no effect, since that material has one potential.")
            continue
        with at(*place, key):
            value = fields[name] = decode(name, members[key], not is_one_number(name))
            if isinstance(value, Formula) and "T" in value.variables:
                raise InputError("a BPX formula depends on x alone, not on T")
    return fields


def parameters_of(fields: dict[str, Any], layout: Layout, notes: list[str]) -> dict[str, Any]:
    """Fill in what the file may leave out, as PyBaMM does, and convert to the cell's terms."""
    starts = [f"{material}.initial_stoichiometry" for material in layout]

    def assume(name: str, value: float) -> None:
        if name not in fields:
            fields[name] = value
            text = f"The file gives no {FIELDS[name][-1]!r}: {value:g} is assumed."
            notes.append(Note(text, starts if name == "soc" else [name]))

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

    soc, values, places = fields.pop("soc"), from_bpx_terms(fields, layout), places_in(layout)
    for material, name in zip(layout, starts, strict=True):
        is_high = soc > 0.5 if electrode_of(material) == "negative" else soc < 0.5
        with at(*places[f"{material}.{'max' if is_high else 'min'}_stoichiometry"]):
            values[name] = decode(name, between_limits(values, material, soc))
        # Zeros that stand there only because the standard demands a value.
        if all(f"{material}.{one}" in values for one in BRANCHES):
            for idle in (f"{material}.ocp", f"{material}.initial_hysteresis"):
                if values.get(idle) == 0:
                    del values[idle]
    return values


def _lacking(cell: ParameterSet, places: dict[str, KeyPath]) -> list[str]:
    """A message for each material that has a branch of hysteresis, but not all that it takes."""
    messages: list[str] = []
    for material in all_materials(cell.values):
        missing = [name for one in HYSTERESIS if (name := f"{material}.{one}") not in cell]
        if missing and any(f"{material}.{one}" in cell for one in BRANCHES):
            fields = " or ".join(repr(places[name][-1]) for name in missing)
            effect = "has no hysteresis" if f"{material}.ocp" in cell else "cannot run"
            text = f"The file gives no {fields}. The cell {effect} until you set"
            messages.append(Note(f"{text} {' and '.join(missing)}.", missing))
    return messages


def _voltage_notes(cell: ParameterSet) -> list[str]:
    """`bpx` makes this check too, but only by executing the formulas."""
    limits = "cell.lower_voltage_limit", "cell.upper_voltage_limit"
    (lower, upper), states = (cell[name] for name in limits), rest_states(cell)
    voltage = float(states.voltage(states.start[0]))
    if lower - 0.01 <= voltage <= upper + 0.01:
        return []
    text = f"The cell starts at {voltage:.4g} V, outside its limits of {lower:g} to {upper:g} V."
    return [Note(text, [*initial_stoichiometries(cell.values), *limits])]


def _checked_cell[C: ParameterSet](
    kind: type[C], name: str, parameters: dict[str, Any], places: dict[str, KeyPath]
) -> C:
    try:
        return kind(name, parameters)
    except InputError as error:
        # The message starts with the parameter's name, which leads to its place in the file.
        place = places.get(re.split("[ ,:]", str(error))[0], ("Parameterisation",))
        raise InputError(f"{describe(place)}: {error}") from None
