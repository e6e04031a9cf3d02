"""Turns a measured current or power, and its ambient, into ramps, each with the limit on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import rest_states, revised
from dfn_fenicsx.cell.parameters import PARAMETERS
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.protocol import Step, current_knots
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.runs.anchors import ChargeAnchors
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.loads import Load, cell_limits, check_size, constant_load, range_limits
from dfn_fenicsx.runs.uniform_start import UniformStart
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import VOLTAGE
from dfn_fenicsx.solver.schemes import END, Control, TimeStep
from dfn_fenicsx.solver.time.native import EXACT
from dfn_fenicsx.solver.time.ramps import (
    AMBIENT,
    END_TIME,
    FIRST,
    LAST,
    LAST_AMBIENT,
    OWN_LIMIT,
    START,
    Limit,
    Ramps,
)

# A cycler that regulates on a limit logs voltages just inside it too.
_AT_LIMIT = 2e-3
#: How far a model may run past the measured voltages before its cell counts as empty or full.
OVERSHOOT = 0.5
# No cell is taken to lose fewer volts for a unit of current, about 1C.
_LEAST_RESISTANCE = 0.2
# The steepest rest voltage that is allowed for, in volts over the whole capacity.
_STEEPNESS = 4.0
# However little it moves the voltage, a replay keeps within this share of its largest value.
_SHARE_OF_PEAK = 0.02
# Of the capacity, what the noise of a rest may add up to before the cell's limits act on it.
_IDLE_CHARGE = 1e-3
# In so long a double layer has charged, and no longer hides the reactions' resistance.
_CHARGING_SECONDS = 10.0
# No cell is taken to move its voltage by more for a kelvin.
_VOLTS_A_KELVIN = 0.01


@dataclass(frozen=True)
class Leeway:
    """How far a replay may stray from its file, so that the voltage keeps to the tolerance."""

    #: The solver's unit of current, in amperes.
    unit: float
    #: In that unit, and in that unit times seconds.
    current: float
    charge: float
    kelvin: float
    #: Those that act throughout.
    limits: tuple[Limit, ...]

    @classmethod
    def of(
        cls, discretisation: Discretisation, cell: Cell, tolerance: float, ambient: float = math.inf
    ) -> "Leeway":
        """`ambient` is the coldest that a step sets."""
        resistance = _resistance(discretisation, cell, ambient)
        # In octaves, so that round-off does not give other ranks other ramps.
        octaves = np.ceil(np.log2(max(resistance / _LEAST_RESISTANCE, 1.0)))
        current = tolerance / (_LEAST_RESISTANCE * 2 ** int(octaves))
        unit, charge = discretisation.unit_current(cell), 3600 * tolerance / _STEEPNESS
        return cls(unit, current, charge, tolerance / _VOLTS_A_KELVIN, range_limits(discretisation))


def protocol_loads(
    steps: Sequence[Step],
    discretisation: Discretisation,
    cell: Cell,
    tolerance: float,
    schedule: Schedule | None = None,
) -> list[Load]:
    """A step without an ambient keeps the one that the step before it ended with."""
    leeways: dict[float, Leeway] = {}
    known: dict[tuple[int, float], Load] = {}
    loads: list[Load] = []
    files = (step.measurement or step.power or step for step in steps)
    setters = (schedule or Schedule(len(steps))).setters([x.ambient is not None for x in files])
    for step, setter in zip(steps, setters, strict=True):
        is_kept = 0 <= setter < len(loads)
        ambient = float(loads[setter].ramps.table[-1, LAST_AMBIENT]) if is_kept else 0.0
        if (key := (id(step), ambient)) not in known:
            if (file := step.measurement or step.power) is None:
                known[key] = _constant_load(step, discretisation, cell, ambient)
            else:
                coldest = ambient or math.inf if file.ambient is None else file.ambient.min()
                if coldest not in leeways:
                    leeways[coldest] = Leeway.of(discretisation, cell, tolerance, coldest)
                known[key] = _replayed_load(step, cell, leeways[coldest], ambient)
        loads.append(known[key])
    return loads


def fitting_load(measurement: Measurement, leeway: Leeway) -> Load:
    """A replay that passes the cell's limits, and ends only far from the measured voltages."""
    knots = _knots(measurement, leeway, _noise(measurement, leeway), keep=())
    table = _table(*knots, measurement, leeway, 0.0)
    ramps = Ramps("current", table, (*_far_limits(measurement), *leeway.limits))
    return Load(measurement.name, ramps.read_at(measurement.time))


def _constant_load(step: Step, discretisation: Discretisation, cell: Cell, ambient: float) -> Load:
    own = replace(step, ambient=ambient) if ambient and not step.ambient else step
    load = constant_load(own, discretisation, cell)
    if step.end_charge is not None or step.end_soc is not None:
        load = replace(load, anchors=ChargeAnchors(discretisation, cell, step.end_soc))
    return replace(load, sets_ambient=True) if step.ambient else load


def _replayed_load(step: Step, cell: Cell, leeway: Leeway, ambient: float) -> Load:
    """Each of the cell's limits acts in its own direction, unless the measurement passes it."""
    near = cell_limits(cell)
    control: Control = "current"
    if (file := step.measurement) is None:
        assert step.power is not None
        control = "power"
        file = Measurement(step.power.time, step.power.values, ambient=step.power.ambient)
    far, passed = near, np.zeros((2, len(file.time)), dtype=bool)
    if file.voltage is not None:
        far = _far_limits(file)
        margins = np.array([limit.side * (file.voltage - limit.threshold) for limit in near])
        passed = margins < _AT_LIMIT
    changes = np.flatnonzero((passed[:, 1:] != passed[:, :-1]).any(axis=0))
    passes_before = np.pad(np.cumsum(passed, axis=1), ((0, 0), (1, 0)))
    noise = _noise(file, leeway)
    times, levels = _knots(file, leeway, noise, [*changes, *changes + 1])
    check_size(step.text, np.abs(levels).max(), leeway.unit)
    table = _table(*_with_reversals(times, levels, noise), file, leeway, ambient)
    sides, is_limited = _directions(table, noise)
    first = file.time.searchsorted(table[:, START])
    last = np.maximum(file.time.searchsorted(table[:, END_TIME], "right"), first + 1)
    is_far = passes_before[sides, last] > passes_before[sides, first]
    table[:, OWN_LIMIT] = np.where(is_limited, sides + 2 * is_far, -1)
    ramps = Ramps(control, table, leeway.limits, (*near, *far))
    return Load(step.text, ramps, sets_ambient=file.ambient is not None)


def _directions(table: Array, noise: float) -> tuple[Any, Any]:
    """For each ramp, 1 if it charges the cell and else 0, and whether it does enough to count."""
    first, last = table[:, FIRST], table[:, LAST]
    levels = np.where(np.abs(last) > np.abs(first), last, first)
    sides, counts = (levels < 0).astype(int), levels != 0
    idle = np.flatnonzero(np.abs(levels) <= noise)
    charges = ((table[:, END_TIME] - table[:, START]) * (first + last) / 2 / 3600)[idle]
    sides[idle], drifts, has_drifted = charges < 0, (0.0, 0.0), []
    for moved in charges.tolist():
        drifts = max(drifts[0] + moved, 0.0), max(drifts[1] - moved, 0.0)
        has_drifted.append(drifts[moved < 0] > _IDLE_CHARGE)
    counts[idle] &= np.array(has_drifted, dtype=bool)
    return sides, counts


def _resistance(discretisation: Discretisation, cell: Cell, ambient: float) -> float:
    """To a small current, at half stoichiometry and the coldest of the temperatures."""
    temperatures = [x for x in PARAMETERS if x in cell.values and x.endswith("_temperature")]
    temperatures.remove("cell.reference_temperature")
    coldest = min(ambient, *(cell[name] for name in temperatures))
    cell = revised(cell, dict.fromkeys(temperatures, coldest))
    half_full = rest_states(cell).settled((0.5, 0.5))
    cell = revised(cell, {f"{one}.initial_stoichiometry": x for one, x in half_full.items()})
    stepper, parameters, probe = discretisation.stepper, discretisation.parameters(cell), 1e-3
    before, step = (
        UniformStart(discretisation).snapshot(cell, parameters),
        TimeStep.jump("current", probe),
    )
    if discretisation.layout.is_capacitive:
        step = replace(step, size=_CHARGING_SECONDS)
    if (after := stepper.advance(step.packed, before, parameters, EXACT)) is None:
        return 0.0
    voltages = [one[END, discretisation.layout.slots["voltage"][0, 0]] for one in (before, after)]
    return float(voltages[0] - voltages[1]) / probe


def _far_limits(measurement: Measurement) -> tuple[Limit, Limit]:
    assert measurement.voltage is not None
    lowest, highest = float(measurement.voltage.min()), float(measurement.voltage.max())
    return (
        Limit(VOLTAGE, lowest - OVERSHOOT, 1, "fell far below the measured voltage", True),
        Limit(VOLTAGE, highest + OVERSHOOT, -1, "rose far above the measured voltage", True),
    )


def _noise(file: Measurement, leeway: Leeway) -> float:
    return min(leeway.current, _SHARE_OF_PEAK * float(np.abs(file.current).max()) / leeway.unit)


def _knots(
    file: Measurement, leeway: Leeway, noise: float, keep: Sequence[int]
) -> tuple[Array, Array]:
    times, levels = current_knots(file, noise * leeway.unit, keep, leeway.charge * leeway.unit)
    return times, levels / leeway.unit


def _with_reversals(times: Array, levels: Array, noise: float) -> tuple[Array, Array]:
    """With a knot wherever a discharge turns into a charge or back, since another limit acts."""
    at = np.flatnonzero(levels[:-1] * levels[1:] < 0)
    start, end, first, last = times[at], times[at + 1], levels[at], levels[at + 1]
    turns = start + (end - start) * first / (first - last)
    smaller = np.minimum(abs(first) * (turns - start), abs(last) * (end - turns)) / 2 / 3600
    matters = (np.minimum(abs(first), abs(last)) > noise) | (smaller > _IDLE_CHARGE / 10)
    matters &= (start < turns) & (turns < end)
    return np.insert(times, at[matters] + 1, turns[matters]), np.insert(levels, at[matters] + 1, 0)


def _table(times: Array, levels: Array, file: Measurement, leeway: Leeway, ambient: float) -> Array:
    """The ramps between these knots and those of the file's ambient, or else all at `ambient`."""
    if file.ambient is None:
        table = _stretches(times, levels)
        return np.column_stack([table, np.full((len(table), 2), ambient)])
    knots, kelvin = current_knots(Measurement(file.time, file.ambient), leeway.kelvin)
    added = np.setdiff1d(knots, times)
    places, between = times.searchsorted(added), np.interp(added, times, levels)
    table = _stretches(np.insert(times, places, added), np.insert(levels, places, between))
    table = np.column_stack([table, np.interp(table[:, [START, END_TIME]], knots, kelvin)])
    # At a jump of the ambient, a ramp starts on the later value, and ends on the earlier.
    lasts = np.flatnonzero(table[:, END_TIME] > table[:, START])
    for column, own, side in ((AMBIENT, START, "right"), (LAST_AMBIENT, END_TIME, "left")):
        at = knots.searchsorted(table[lasts, own], side) - (side == "right")  # type: ignore[call-overload]
        is_knot = knots[at] == table[lasts, own]
        table[lasts[is_knot], column] = kelvin[at[is_knot]]
    return table


def _stretches(times: Array, levels: Array) -> Array:
    """A table of ramps. A jump at either end of the file has a side that lasts no time."""
    lasting = np.flatnonzero(np.diff(times) > 0)
    opening, closing = [0][: int(times[0] == times[1])], [-1][: int(times[-2] == times[-1])]
    starts, ends = (np.r_[opening, one, closing].astype(int) for one in (lasting, lasting + 1))
    flags = np.ones(len(starts))
    return np.column_stack(
        [times[starts], times[ends], levels[starts], levels[ends], flags, -flags]
    )
