"""Write a cell as a BPX 1.x document."""

import warnings
from typing import Any

from dfn_fenicsx.cell.bpx import extension as own_section
from dfn_fenicsx.cell.bpx.fields import FIELDS, USER_FIELDS, at, decode, encode, to_bpx_terms
from dfn_fenicsx.cell.bpx.reader import parameters_of
from dfn_fenicsx.cell.bpx.reduction import at_reference_temperature
from dfn_fenicsx.cell.parameter_set import ParameterSet
from dfn_fenicsx.cell.parameters import COLLECTORS, DEFAULTS, ELECTRODES, LAYERS
from dfn_fenicsx.errors import InputWarning

# 1.1.0 demands a state of charge, which would move PyBaMM's start, and states of hysteresis.
_VERSION = "1.1.1"


def to_document(cell: ParameterSet) -> dict[str, Any]:
    """The document, with one `InputWarning` that lists all that went under User-defined."""
    with at(f"{cell.name} cannot be written as BPX"):
        standard, groups = own_section.split(cell)
        fields = to_bpx_terms(standard) | _initial_state(cell, standard)
        overruled = _overruled(cell)
        fields = {
            name: decode(name, fields[name])
            for name in filter(fields.__contains__, FIELDS)
            if name not in overruled
            and (name not in USER_FIELDS or fields[name] != DEFAULTS.get(name))
        }
        read = DEFAULTS | parameters_of(dict(fields), [])
    numbers = {name: value for name, value in standard.items() if value != read.get(name)}
    extension = own_section.extension_of(cell, groups, numbers)
    header = {"BPX": _VERSION, "Model": "DFN", "Title": cell.name, **cell.header}
    if cell.explicit:
        changes = f"Changed from {cell.name}: {', '.join(sorted(cell.explicit))}."
        header["Description"] = f"{changes} {header.get('Description', '')}".strip()
    document: dict[str, Any] = {"Header": header}
    for name, value in fields.items():
        top, section, key = FIELDS[name]
        entry = round(fields[name]) if name == "cell.electrode_pairs" else encode(value)
        document.setdefault(top, {}).setdefault(section, {})[key] = entry
    if extension:
        document["Parameterisation"].setdefault("User-defined", {})[own_section.KEY] = extension
    _warn_of_losses(cell, fields, groups)
    return document


def _overruled(cell: ParameterSet) -> set[str]:
    """The layers' heat capacities give way to the whole cell's here, but would win in PyBaMM."""
    whole = [name for name in ("density", "specific_heat_capacity") if f"cell.{name}" in cell]
    return {f"{layer}.{name}" for layer in LAYERS + COLLECTORS for name in whole}


def _initial_state(cell: ParameterSet, standard: dict[str, Any]) -> dict[str, float]:
    """Without a state of charge, PyBaMM starts exactly at the full end of the limits.

    With one, it first finds both ends again from the two open-circuit voltages given here.
    """
    temperature = standard.get("cell.initial_temperature", standard["cell.ambient_temperature"])
    state = {"cell.initial_temperature": temperature}
    low, high, start = (standard[f"negative.{k}_stoichiometry"] for k in ("min", "max", "initial"))
    if abs(high - start) > 1e-12:
        state["soc"] = (start - low) / (high - low)
        potential = at_reference_temperature(cell).open_circuit_potential
        for name, negative, positive in (("empty", "min", "max"), ("full", "max", "min")):
            x_n = standard[f"negative.{negative}_stoichiometry"]
            x_p = standard[f"positive.{positive}_stoichiometry"]
            state[f"{name}_voltage"] = float(
                potential("positive", x_p) - potential("negative", x_n)
            )
    return state


def _warn_of_losses(cell: ParameterSet, fields: dict[str, Any], groups: dict[str, Any]) -> None:
    losses = [f"{k} ({group['description']})" for k, group in groups.items()]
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
