"""A cell's initial stoichiometries, as BPX has them: limits, and one state of charge between."""

import contextlib
from collections.abc import Mapping

import numpy as np

from dfn_fenicsx.cell.composition import electrode_of, is_half
from dfn_fenicsx.cell.equilibrium import RestState, RestStates, has_stated_window, stated
from dfn_fenicsx.cell.limits import at_reference_temperature, limits_between, window_at
from dfn_fenicsx.cell.parameter_set import ParameterSet, rest_states, revised
from dfn_fenicsx.errors import InputError

# The materials of a blend are at rest with each other if they would move by less than this.
_AT_REST = 1e-7


def between_limits(values: Mapping[str, float], material: str, soc: float) -> float:
    weight = soc if electrode_of(material) == "negative" else 1 - soc
    low, high = (values[f"{material}.{end}_stoichiometry"] for end in ("min", "max"))
    return (1 - weight) * low + weight * high


def at_rest[C: ParameterSet](cell: C) -> C:
    """With the lithium of each blend shared out so that its materials have one potential."""
    if _unrest(cell, states := rest_states(cell)) < 10 * _AT_REST:
        return cell
    return revised(cell, _initial(states.settled(states.start)))


def in_limits(cell: ParameterSet) -> dict[str, float]:
    """Limits that hold the cell's start, and the stoichiometries that they give for it."""
    start = stated(cell.values, "initial")
    if has_stated_window(cell.values):
        own = {name: one for name, one in cell.values.items() if name.endswith("_stoichiometry")}
        top = [between_limits(own, one, 1.0) for one in start]
        if np.allclose(top, [*start.values()], rtol=1e-12, atol=0.0):
            return own
    with contextlib.suppress(InputError):  # A blend may have no rest states, and is still saved.
        return _around_start(cell, start)
    empty = {one: float(electrode_of(one) == "positive") for one in start}
    return limits_between(empty, start) | _initial(start)


def initial_state(cell: ParameterSet, standard: Mapping[str, float]) -> dict[str, float]:
    """Without a state of charge, PyBaMM starts exactly at the full end of the limits.

    With one, it first finds both ends again from the two open-circuit voltages given here.
    """
    start = stated(standard, "initial")
    empty, full = ({x: between_limits(standard, x, soc) for x in start} for soc in (0.0, 1.0))
    widest = max(start, key=lambda one: abs(full[one] - empty[one]))
    if abs(full[widest] - start[widest]) <= 1e-12:
        return {}
    soc = (start[widest] - empty[widest]) / (full[widest] - empty[widest])
    states = _without_hysteresis(cell)
    return {
        "soc": max(soc, 0.0),
        "empty_voltage": states.exact_voltage(states.means(empty)),
        "full_voltage": states.exact_voltage(states.means(full)),
    }


def _around_start(cell: ParameterSet, start: RestState) -> dict[str, float]:
    """The window between the voltage limits, or else one whose full end is the start."""
    states = _without_hysteresis(cell)
    empty, full = window_at(cell, *(cell[f"cell.{x}_voltage_limit"] for x in ("lower", "upper")))
    # Lithium foil has no stoichiometry to tell the state of charge by.
    side, sign = (1, -1) if is_half(cell.values) else (0, 1)
    low, now, high = (sign * states.means(one)[side] for one in (empty, start, full))
    ends = [_on_line(states, one, side) for one in (empty, full)]
    # PyBaMM finds the limits again from their voltages, so these must not be ambiguous. It shares
    # out a blend's lithium without hysteresis, and this package with it.
    is_at_rest = all(_unrest(cell, one) < _AT_REST for one in (states, rest_states(cell)))
    if low <= now < high and is_at_rest and all(_is_unique(states, x) for x in ends):
        limits, soc = limits_between(empty, full), (now - low) / (high - low)
        blended = (one for one in start if one != electrode_of(one))
        return limits | _initial(start | {x: between_limits(limits, x, soc) for x in blended})
    if low >= now:
        x_n, x_p = states.start
        empty = states.settled(states.end(charged=False, margin=min(x_n, 1 - x_p) / 2))
    return limits_between(empty, start) | _initial(start)


def _on_line(states: RestStates, state: RestState, side: int) -> float:
    """The x_n by which `states` knows it."""
    x_n, x_p = states.means(state)
    return states.start[0] + (states.start[1] - x_p) / states.capacity_ratio if side else x_n


def _is_unique(states: RestStates, x_n: float) -> bool:
    """Whether all emptier rest states have a lower voltage, and all fuller ones a higher."""
    others = np.linspace(states.end(charged=False)[0], states.end(charged=True)[0], 2001)
    others = others[np.abs(others - x_n) > 1e-6]
    return bool(np.all((states.voltage(others) - states.voltage(x_n)) * (others - x_n) > 0))


def _without_hysteresis(cell: ParameterSet) -> RestStates:
    """As PyBaMM has it while it reads a file."""
    return RestStates(at_reference_temperature(cell, ".hysteresis_decay"))


def _unrest(cell: ParameterSet, states: RestStates) -> float:
    settled = _initial(states.settled(states.start))
    return float(max(abs(x - cell[name]) for name, x in settled.items()))


def _initial(state: RestState) -> dict[str, float]:
    return {f"{one}.initial_stoichiometry": x for one, x in state.items()}
