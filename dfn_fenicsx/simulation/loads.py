"""Turns the steps of a protocol into ramps of set point, each with the limits that act on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.protocol import Step, current_knots
from dfn_fenicsx.solver.gauges import C_RATE, HOTTEST, VOLTAGE
from dfn_fenicsx.solver.marching import Limit, Ramp

# A replay may stray from a row by this C-rate for each volt of tolerance. A cell's overpotential
# is about 0.1 V at 1C.
_C_RATE_PER_VOLT = 5.0
# A cycler that regulates on a limit logs voltages just inside it too.
_AT_LIMIT = 2e-3
#: How far a model may run past the measured voltages before its cell counts as empty or full.
OVERSHOOT = 0.5

#: The temperatures that cool the cell; None without a thermal model.
type Ambients = Sequence[float] | None


@dataclass(frozen=True)
class Load:
    text: str
    ramps: Sequence[Ramp]


def protocol_loads(
    steps: Sequence[Step], cell: Cell, one_c: float, tolerance: float, ambients: Ambients
) -> list[Load]:
    loads: dict[int, Load] = {}
    for step in steps:
        if id(step) in loads:
            continue
        if step.measurement is None:
            loads[id(step)] = Load(step.text, [_constant(step, cell, one_c, ambients)])
        else:
            loads[id(step)] = _replay(step.text, step.measurement, cell, one_c, tolerance)
    return [loads[id(step)] for step in steps]


def fitting_load(measurement: Measurement, one_c: float, tolerance: float) -> Load:
    """A replay that passes the cell's limits, and ends only far from the measured voltages."""
    limits = _far_limits(measurement)
    ramps = _ramps(measurement, one_c, tolerance, keep=())
    made = [Ramp("current", start, end, rates, limits, wide) for start, end, rates, wide in ramps]
    return Load(measurement.name, made)


def _cell_limits(cell: Cell) -> tuple[Limit, Limit]:
    lower, upper = cell["cell.lower_voltage_limit"], cell["cell.upper_voltage_limit"]
    return (
        Limit(VOLTAGE, lower, 1, f"reached the cell's lower voltage limit, {lower:g} V", True),
        Limit(VOLTAGE, upper, -1, f"reached the cell's upper voltage limit, {upper:g} V", True),
    )


def _far_limits(measurement: Measurement) -> tuple[Limit, Limit]:
    assert measurement.voltage is not None
    lowest, highest = float(measurement.voltage.min()), float(measurement.voltage.max())
    return (
        Limit(VOLTAGE, lowest - OVERSHOOT, 1, "fell far below the measured voltage", True),
        Limit(VOLTAGE, highest + OVERSHOOT, -1, "rose far above the measured voltage", True),
    )


def _constant(step: Step, cell: Cell, one_c: float, ambients: Ambients) -> Ramp:
    assert step.control != "replay"
    direction = 0 if step.control == "voltage" else int(np.sign(step.value))
    limits = []
    if step.end_voltage is not None:
        reason = f"reached its end voltage, {step.end_voltage:g} V"
        limits.append(Limit(VOLTAGE, step.end_voltage, direction, reason))
    elif direction:
        limits.append(_cell_limits(cell)[direction < 0])
    if step.end_current is not None:
        reason = f"reached its end current, {step.end_current:g} A"
        limits.append(Limit(C_RATE, step.end_current / one_c, 0, reason))
    if step.end_temperature is not None:
        limits.append(_temperature_limit(step, step.end_temperature, ambients))
    setpoint = step.value if step.control == "voltage" else step.value / one_c
    if step.control != "voltage" and abs(setpoint) > 1e5:
        raise InputError(f"{step.text!r}: that is far beyond a cell whose 1C is {one_c:g} A")
    duration = math.inf if step.duration is None else step.duration
    return Ramp(step.control, 0.0, duration, (setpoint, setpoint), tuple(limits))


def _temperature_limit(step: Step, end: float, ambients: Ambients) -> Limit:
    """On the hottest point. A load warms up to it, and a rest goes towards the ambient."""
    if ambients is None:
        raise InputError(f"{step.text!r} ends on a temperature, so it needs a thermal model")
    side = -1
    if step.value == 0:
        is_out_of_reach = not ambients or min(ambients) - 1e-3 < end < max(ambients) + 1e-3
        if is_out_of_reach and step.duration is None:
            cause = (
                "is an ambient temperature, or lies between two" if ambients else "needs cooling"
            )
            raise InputError(f"{step.text!r} may never end: {end:g} K {cause}")
        side = 1 if end >= min(ambients, default=0.0) else -1
    return Limit(HOTTEST, end, side, f"reached its end temperature, {end:g} K", unit=100.0)


def _replay(
    text: str, measurement: Measurement, cell: Cell, one_c: float, tolerance: float
) -> Load:
    """Each of the cell's limits acts in its own direction, unless the measurement passes it."""
    near = _cell_limits(cell)
    far, passed = near, np.zeros((2, len(measurement.time)), dtype=bool)
    if measurement.voltage is not None:
        far = _far_limits(measurement)
        margins = np.array([limit.side * (measurement.voltage - limit.threshold) for limit in near])
        passed = margins < _AT_LIMIT
    changes = np.flatnonzero((passed[:, 1:] != passed[:, :-1]).any(axis=0))
    passes_before = np.pad(np.cumsum(passed, axis=1), ((0, 0), (1, 0)))
    ramps = []
    for start, end, c_rates, wide in _ramps(
        measurement, one_c, tolerance, [*changes, *changes + 1]
    ):
        limits: tuple[Limit, ...] = ()
        resting = _C_RATE_PER_VOLT * tolerance
        leading = c_rates[1] if abs(c_rates[1]) > resting else c_rates[0]
        if abs(leading) > resting:
            side = int(leading < 0)
            first = measurement.time.searchsorted(start)
            last = measurement.time.searchsorted(end, side="right")
            is_passed = passes_before[side, max(last, first + 1)] > passes_before[side, first]
            limits = ((far if is_passed else near)[side],)
        ramps.append(Ramp("current", start, end, c_rates, limits, wide))
    return Load(text, ramps)


def _ramps(
    measurement: Measurement, one_c: float, tolerance: float, keep: Sequence[int]
) -> list[tuple[float, float, tuple[float, float], bool]]:
    """(start, end, C-rates, whether it skips rows) between the knots of the measured current."""
    times, currents = current_knots(measurement, _C_RATE_PER_VOLT * tolerance * one_c, keep)
    rows = measurement.time
    skips = rows.searchsorted(times[1:]) > rows.searchsorted(times[:-1], side="right")
    knots, c_rates = times.tolist(), (currents / one_c).tolist()
    ramps = [
        (knots[i], knots[i + 1], (c_rates[i], c_rates[i + 1]), bool(skips[i]))
        for i in np.flatnonzero(np.diff(times) > 0).tolist()
    ]
    # A jump at either end of the file has a side that lasts no time.
    if knots[0] == knots[1]:
        ramps.insert(0, (knots[0], knots[0], (c_rates[0], c_rates[0]), False))
    if knots[-2] == knots[-1]:
        ramps.append((knots[-1], knots[-1], (c_rates[-1], c_rates[-1]), False))
    return ramps
