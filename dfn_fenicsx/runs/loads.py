"""Turns the steps of a protocol into ramps of set point, each with the limits that act on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.protocol import Step
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.time.ramps import Limit, Ramp, Ramps

# Temperatures closer than this, in kelvin, count as one.
_SAME_TEMPERATURE = 1e-3
# An end current is met within two thousandths of itself, however small it is.
_END_CURRENT_UNITS = 1e3
# An output has left its range by this share of its end: twice what counts as being on a limit.
_BEYOND = 4e-6


@dataclass(frozen=True)
class Load:
    text: str
    ramps: Ramps
    #: Whether it is a hold that ends only on a temperature which it may never reach.
    may_fade: bool = False
    #: Unless it is a replay.
    step: Step | None = None


@dataclass(frozen=True)
class _RestLimit(Limit):
    """A rest moves the temperature towards the ambient, so its side depends on the start."""

    ambient: float = math.nan
    is_endless: bool = False

    def oriented(self, reading: Sequence[float], is_under_way: bool) -> Limit:
        start, end = reading[self.reading] - self.ambient, self.threshold - self.ambient
        limit = replace(self, side=1 if start > end else -1)
        if is_under_way or abs(end) < _SAME_TEMPERATURE or start / end > 1:
            return limit
        already = replace(limit, side=-limit.side)
        if abs(start) <= abs(end):
            return already
        reason = f"could never reach {self.threshold:g} K at rest, as that is beyond the ambient"
        return replace(already, reason=reason, ends_run=True) if self.is_endless else limit


def cell_limits(cell: Cell) -> tuple[Limit, Limit]:
    lower, upper = cell["cell.lower_voltage_limit"], cell["cell.upper_voltage_limit"]
    return (
        Limit(VOLTAGE, lower, 1, f"reached the cell's lower voltage limit, {lower:g} V", True),
        Limit(VOLTAGE, upper, -1, f"reached the cell's upper voltage limit, {upper:g} V", True),
    )


def check_size(text: str, setpoint: float, unit: float) -> None:
    if abs(setpoint) > 1e6:
        raise InputError(f"{text!r}: that is far beyond a cell that holds about {unit:.2g} A.h")


def range_limits(discretisation: Discretisation) -> tuple[Limit, ...]:
    """Those of the outputs that must stay within a range. They act on every ramp."""
    return tuple(
        _output_limit(discretisation, one.name, side, end, "reached the end of its range", True)
        for one in discretisation.stepper.outputs.declared
        for side, end in zip((1, -1), one.within, strict=True)
        if end is not None
    )


def limited_readings(loads: Sequence[Load]) -> set[int]:
    return {limit.reading for load in loads for limit in load.ramps.limits}


def constant_load(step: Step, discretisation: Discretisation, cell: Cell) -> Load:
    assert step.control != "replay"
    direction = 0 if step.control == "voltage" else int(np.sign(step.value))
    unit, limits, may_fade = discretisation.unit_current(cell), [], False
    if step.end_voltage is not None:
        reason = f"reached its end voltage, {step.end_voltage:g} V"
        limits.append(Limit(VOLTAGE, step.end_voltage, direction, reason))
    elif direction:
        limits.append(cell_limits(cell)[direction < 0])
    if step.end_current is not None:
        reason, end = f"reached its end current, {step.end_current:g} A", step.end_current / unit
        limits.append(Limit(C_RATE, end, 0, reason, unit=min(_END_CURRENT_UNITS * end, 1.0)))
    if (kelvin := step.end_temperature) is not None:
        if discretisation.heat is None:
            raise InputError(f"{step.text!r} ends on a temperature, so it needs a thermal model")
        ambients = discretisation.heat.ambients(cell)
        hottest = discretisation.stepper.outputs.index["max_temperature"]
        limits.append(_temperature_limit(step, hottest, kelvin, cell, ambients))
        is_open = step.control == "voltage" and step.duration is None and len(limits) == 1
        may_fade = is_open and kelvin > min(ambients or [0.0]) - _SAME_TEMPERATURE
    for name, sign, end in step.end_outputs:
        one_of(f"the output in {step.text!r}", name, discretisation.output_names)
        limits.append(_output_limit(discretisation, name, -sign, end, "reached its end value"))
    setpoint = step.value if step.control == "voltage" else step.value / unit
    check_size(step.text, setpoint, unit)
    duration = math.inf if step.duration is None else step.duration
    limits += range_limits(discretisation)
    ramp = Ramp(step.control, 0.0, duration, (setpoint, setpoint), tuple(limits))
    return Load(step.text, ramp.alone(), may_fade, step)


def limit_sides(
    step: Step, discretisation: Discretisation, cell: Cell, reading: Sequence[float]
) -> list[tuple[int, bool]]:
    """How a step's start sets its limits: a hold's end current, or a rest's end temperature."""
    limits = constant_load(step, discretisation, cell).ramps.limits
    oriented = (limit.oriented(reading, False) for limit in limits if not limit.side)
    return [(limit.side, limit.ends_run) for limit in oriented]


def _output_limit(
    discretisation: Discretisation,
    name: str,
    side: int,
    end: float,
    event: str,
    ends_run: bool = False,
) -> Limit:
    """If it `ends_run`, the output may rest on its end, and must pass it."""
    output: Any = discretisation.equations.outputs[name][0]
    if not (unit := abs(end) or output.scale or float(output.law.is_built_in)):
        raise InputError(f"to end on {name} at 0, {output.law.submodel} must give it a scale")
    reason = f"{event}, {name} = {end:g} {output.unit}".strip()
    threshold = end - side * _BEYOND * unit * ends_run
    return Limit(
        discretisation.stepper.outputs.index[name], threshold, side, reason, ends_run, unit
    )


def _temperature_limit(
    step: Step, reading: int, end: float, cell: Cell, ambients: Sequence[float]
) -> Limit:
    """A load warms up to it, and a rest goes towards the `ambients` that cool the cell."""
    reason = f"reached its end temperature, {end:g} K"
    if step.value != 0:
        return Limit(reading, end, -1, reason, unit=100.0)
    around = ambients or [cell["cell.ambient_temperature"]]
    nearest, is_endless = min(max(end, min(around)), max(around)), step.duration is None
    if is_endless and (not ambients or abs(nearest - end) < _SAME_TEMPERATURE):
        cause = "is an ambient temperature, or lies between two" if ambients else "needs cooling"
        raise InputError(f"{step.text!r} may never end: {end:g} K {cause}")
    return _RestLimit(reading, end, 0, reason, unit=100.0, ambient=nearest, is_endless=is_endless)
