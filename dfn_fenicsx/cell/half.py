"""One electrode of a cell against lithium foil."""

import math
from typing import Any

import numpy as np

from dfn_fenicsx.cell.ageing import OF_AGEING
from dfn_fenicsx.cell.composition import is_half
from dfn_fenicsx.cell.equilibrium import window
from dfn_fenicsx.cell.materials import CHARGING, Materials
from dfn_fenicsx.cell.notes import Note, notes_after
from dfn_fenicsx.cell.parameter_set import ParameterSet, provenance, rest_states, revised
from dfn_fenicsx.cell.parameters import ELECTRODES, PARAMETERS, plain_name
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError

# The foil of Xu et al. (2019), as in PyBaMM's set Xu2019.
_FOIL: dict[str, Any] = {
    "negative.thickness": 700e-6,
    "negative.conductivity": 1.0776e7,
    "negative.exchange_current": "70.594 * (c_e / 1000) ** 0.3",
}
_LITHIUM_HEAT = {
    "negative.density": 534.0,
    "negative.specific_heat_capacity": 3580.0,
    "negative.thermal_conductivity": 84.8,
}
_LIMITS = "cell.lower_voltage_limit", "cell.upper_voltage_limit"
# In volts: the lowest limit, just short of plating; what a load may take below the potential of a
# full electrode; and the most between the limits, since formulas run wild at their ends.
_LOWEST, _UNDER_LOAD, _WIDEST = 0.005, 0.3, 1.5
_NEARLY = 2e-3


def half_cell[C: ParameterSet](cell: C, electrode: str) -> C:
    electrode = one_of("the electrode of a half cell", electrode, ELECTRODES)
    if is_half(cell.values):
        if electrode == "negative":
            raise InputError(f"{cell.name} is a half cell already: its negative is lithium foil")
        return cell
    given = {**cell.values, **cell.functions}
    # A half cell cannot age.
    given = {name: one for name, one in given.items() if plain_name(name) not in OF_AGEING}
    built_in = {name: one for name, one in given.items() if plain_name(name) in PARAMETERS}
    own = {new: one for name, one in built_in.items() if (new := _renamed(name, electrode))}
    # The foil lies on the negative collector, even if the working electrode has one like it.
    own |= {name: one for name, one in built_in.items() if name.startswith("negative_collector.")}
    # Another heat capacity for the whole cell would leave the foil's without effect.
    own |= _FOIL | {name: one for name, one in _LITHIUM_HEAT.items() if name in given}
    own |= dict(zip(_LIMITS, _limits(cell, electrode), strict=True))
    changed = [x for x in given if x.startswith(ELECTRODES) or own.get(x) != given[x]]
    notes = [
        *notes_after(cell.notes, [*changed, "cell.nominal_capacity"]),
        Note("Assumed the lithium foil of Xu et al. (2019): 700 µm, and 70.6 A/m² in 1 M", _FOIL),
    ]
    name = f"{cell.name}, {electrode} against lithium"
    half = type(cell)(name, own, notes, cell.header)
    # A user's submodel knows its parameters by their names, so none of those is renamed.
    users = [x for x in given if x not in built_in and _renamed(x, electrode) == x]
    numbers = {x: cell.values[x] for x in users}
    numbers["cell.nominal_capacity"] = float(f"{half.balance().capacity:.4g}")
    known = {**provenance(half).known, **{x: provenance(cell).known[x] for x in users}}
    return revised(half, numbers, known=known, source_area=provenance(cell).source_area)


def _renamed(name: str, electrode: str) -> str | None:
    """What a parameter is called in the half cell, if that keeps it."""
    part, _, member = name.partition(".")
    # Limits of stoichiometry are those that the other electrode allowed. The volume held that too.
    if name.endswith((".min_stoichiometry", ".max_stoichiometry")) or name == "cell.volume":
        return None
    if part in (electrode, f"{electrode}_collector"):
        return f"{part.replace(electrode, 'positive')}.{member}"
    return None if part.startswith(ELECTRODES) else name


def _limits(cell: ParameterSet, electrode: str) -> tuple[float, float]:
    """Rounded outwards to 10 mV. They hold every state that the electrode has in its own cell."""
    states, side = rest_states(cell), ELECTRODES.index(electrode)
    blend: Any = states.on_branch(CHARGING if side else -CHARGING).electrodes[side]
    ends = window(Materials(cell.values, cell.functions))
    used = blend.potential([states.start[side], *(states.means(one)[side] for one in ends)])
    with np.errstate(all="ignore"):
        empty, full = blend.potential([_NEARLY, 1 - _NEARLY])
    lower, upper = max(np.fmin(full, used.min()) - _UNDER_LOAD, _LOWEST), used.max()
    if electrode == "negative":
        upper = max(np.fmin(empty, round(lower, 1) + _WIDEST), upper)
    else:  # Its potential is seldom known beyond the charged cell's.
        lower = min(max(lower, upper - _WIDEST), used.min())
    return max(math.floor(100 * lower) / 100, _LOWEST), math.ceil(100 * upper - 1e-6) / 100
