"""Write a cell as a BPX 1.x document."""

import warnings
from typing import Any

from dfn_fenicsx.cell.bpx import extension as own_section
from dfn_fenicsx.cell.bpx.fields import (
    USER_DEFINED,
    USER_FIELDS,
    KeyPath,
    Layout,
    at,
    decode,
    encode,
    places_in,
    to_bpx_terms,
)
from dfn_fenicsx.cell.bpx.layout import layout_of
from dfn_fenicsx.cell.bpx.reader import parameters_of
from dfn_fenicsx.cell.bpx.start import initial_state
from dfn_fenicsx.cell.composition import BRANCHES, electrode_of, is_half
from dfn_fenicsx.cell.parameter_set import ParameterSet
from dfn_fenicsx.cell.parameters import (
    COLLECTORS,
    DEFAULTS,
    ELECTRODES,
    LAYERS,
    material_of,
    plain_name,
)
from dfn_fenicsx.cell.thermal_parameters import OF_PARTS
from dfn_fenicsx.errors import InputWarning

# 1.1.0 demands a state of charge, which would move PyBaMM's start, and states of hysteresis.
_VERSION = "1.1.1"
# Numbers of a material that only this package's section holds, and what other tools then do.
_UNSEEN = {
    "particle_radius_spread": "other tools see one size",
    "lithiation_hysteresis_decay": "other tools see one decay for both directions",
    "transfer_coefficient": "other tools take 0.5",
}


def to_document(cell: ParameterSet) -> dict[str, Any]:
    """The document, with one `InputWarning` that lists all that went under User-defined."""
    places = places_in(layout := layout_of(cell.values))
    with at(f"{cell.name} cannot be written as BPX"):
        standard, groups = own_section.split(cell)
        fields = to_bpx_terms(standard) | initial_state(cell, standard)
        fields.setdefault("cell.initial_temperature", standard["cell.ambient_temperature"])
        overruled = _overruled(cell) | {f"{one}.initial_hysteresis" for one in layout}
        fields = {
            name: decode(name, fields[name])
            for name in filter(fields.__contains__, places)
            if name not in overruled
            and (name not in USER_FIELDS or fields[name] != DEFAULTS.get(name))
        } | _hysteresis_states(cell, layout)
        read = parameters_of({k: v for k, v in fields.items() if _is_read(cell, k)}, layout, [])
    numbers = {
        name: value
        for name, value in standard.items()
        if value != read.get(name, DEFAULTS.get(plain_name(name)))
    } | own_section.tables_in_time(cell)
    extension = own_section.extension_of(cell, groups, numbers)
    # Other tools then refuse a half cell, for its lack of a negative electrode.
    model = "Partial" if is_half(cell.values) else "DFN"
    header = {"BPX": _VERSION, "Model": model, "Title": cell.name, **cell.header}
    if cell.explicit:
        changes = f"Changed from {cell.name}: {', '.join(sorted(cell.explicit))}."
        header["Description"] = f"{changes} {header.get('Description', '')}".strip()
    document: dict[str, Any] = {"Header": header}
    for name, value in fields.items():
        entry = round(fields[name]) if name == "cell.electrode_pairs" else encode(value)
        _put(document, places[name], entry)
    if unseen := _unseen(cell, numbers):
        text = f"The standard fields lack these parts of the cell: {'; '.join(unseen)}."
        _put(document, (*USER_DEFINED, "description"), text)
    if extension:
        _put(document, (*USER_DEFINED, own_section.KEY), extension)
    _warn_of_losses(cell, fields, groups, unseen)
    return document


def _put(document: dict[str, Any], place: KeyPath, entry: Any) -> None:
    for key in place[:-1]:
        document = document.setdefault(key, {})
    document[place[-1]] = entry


def _overruled(cell: ParameterSet) -> set[str]:
    """The layers' heat capacities give way to the whole cell's here, but would win in PyBaMM."""
    whole = [name for name in ("density", "specific_heat_capacity") if f"cell.{name}" in cell]
    return {f"{layer}.{name}" for layer in LAYERS + COLLECTORS for name in whole}


def _has_branches(cell: ParameterSet, material: str) -> bool:
    return all(f"{material}.{one}" in cell for one in BRANCHES)


def _hysteresis_states(cell: ParameterSet, layout: Layout) -> dict[str, float]:
    """PyBaMM has no default for them, and BPX demands one of every material of a blend, or none."""
    electrodes = {electrode_of(one) for one in layout if _has_branches(cell, one)}
    names = {x: f"{x}.initial_hysteresis" for x in layout if electrode_of(x) in electrodes}
    return {name: cell[name] if _has_branches(cell, x) else 0.0 for x, name in names.items()}


def _is_read(cell: ParameterSet, name: str) -> bool:
    material, _, member = name.rpartition(".")
    return member != "initial_hysteresis" or _has_branches(cell, material)


def _unseen(cell: ParameterSet, numbers: dict[str, float]) -> list[str]:
    """What changes the voltage, and has no field that another tool could look for."""
    foil = ["the lithium foil (the file has no negative electrode)"] * is_half(cell.values)
    members = {name: name.rpartition(".")[2] for name in numbers if material_of(name)}
    parts = ["the tabs, welds or bus bars (other tools see no resistance there)"]
    return (
        foil
        + parts * any(name in OF_PARTS for name in numbers)
        + [
            f"{name} ({_UNSEEN[member]})"
            for name, member in members.items()
            if member in _UNSEEN and not (foil and electrode_of(name) == "negative")
        ]
    )


def _warn_of_losses(
    cell: ParameterSet, fields: dict[str, Any], groups: dict[str, Any], unseen: list[str]
) -> None:
    losses = unseen + [f"{k} ({group['description']})" for k, group in groups.items()]
    extras = [name for name in USER_FIELDS if name in fields and name in cell]
    transfers = (f"{electrode}.transfer_coefficient" for electrode in ELECTRODES)
    for name in ("cell.contact_resistance", "electrolyte.thermodynamic_factor", *transfers):
        if name in extras:
            extras.remove(name)
            losses.insert(0, f"{name} (other tools may ignore it, and give another voltage)")
    if extras:
        losses.append(", ".join(extras) if len(extras) < 4 else "thermal or collector data")
    if losses:
        message = f"BPX cannot hold all of {cell.name}. Kept under User-defined: "
        warnings.warn(message + "; ".join(losses) + ".", InputWarning, stacklevel=4)
