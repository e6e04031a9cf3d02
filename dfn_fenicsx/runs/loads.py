"""Turns the steps of a protocol into ramps of set point, each with the limits that act on it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.physics.reference import checked_output
from dfn_fenicsx.protocol import Step
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.schemes import Control
from dfn_fenicsx.solver.time.ramps import AMBIENT, Limit, Ramp, Ramps

_AMBIENT = "cell.ambient_temperature"
# Temperatures closer than this, in kelvin, count as one.
_SAME_TEMPERATURE = 1e-3
# An end current is met within two thousandths of itself, however small it is.
_END_CURRENT_UNITS = 1e3
# An output has left its range by this share of its end: twice what counts as being on a limit.
_BEYOND = 4e-6
_OUT = "reached the end of its range"
_NO_COLD_SOAK = (
    "has no length: the cell is already warmer than its end, and so is the ambient, {:g} K. To "
    "cool it, give the step an ambient, such as 'at -10 degC'"
)
#: The anchors: the charge that had passed when a load began, and that at its state of charge.
BEGUN, AT_SOC = range(2)


class Anchors(Protocol):
    """What a load's limits count from. `state` is that with which it begins."""

    def on(self, discretisation: Discretisation) -> "Anchors":
        """For another mesh of the same model."""

    def values(self, state: Array, parameters: Array, cell: Cell | None = None) -> list[float]:
        """`cell` is that of the parameters, if they have changed since the load was made."""

    def gradient(
        self, state: Array, parameters: Array, cell: Cell, seeds: Array
    ) -> tuple[Array, Array]:
        """This rank's shares, by the state and by the parameters."""


@dataclass(frozen=True)
class Load:
    text: str
    ramps: Ramps
    #: If it is a hold with only ends that it may never reach, what those are.
    fades_before: str = ""
    #: Unless it is a replay. Its ambient may be that of an earlier step.
    step: Step | None = None
    anchors: Anchors | None = None
    #: Whether its ambient is its own.
    sets_ambient: bool = False
    #: Whether its current is a C-rate, and changes with a control of the shape.
    follows_one_c: bool = False

    def on(self, discretisation: Discretisation) -> "Load":
        """For another mesh of the same model. Only its anchors belong to one."""
        return replace(self, anchors=self.anchors.on(discretisation)) if self.anchors else self


@dataclass(frozen=True)
class _ChargeLimit(Limit):
    """In a hold, the current with which it starts says which way the charge goes."""

    def oriented(self, reading: Sequence[float], is_under_way: bool) -> Limit:
        is_falling = reading[self.reading] > self.threshold if is_under_way else reading[C_RATE] < 0
        return replace(self, side=1 if is_falling else -1)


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
            # A cell is often cool enough already. One that is to cool down to it lacks an ambient.
            reason = f"come nearer to the ambient than its end temperature, {self.threshold:g} K"
            doubt = _NO_COLD_SOAK.format(self.ambient) if end < 0 else ""
            return replace(already, reason=reason, doubt=doubt)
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


def check_surface_ambients(controls: Iterable[str], cell: Cell, loads: Sequence[Load]) -> None:
    """As a control it is set. One that was not would then stop following the steps, unnoticed."""
    for name in controls:
        is_unset = name.endswith("_ambient_temperature") and cell[name] == cell[_AMBIENT]
        if is_unset and any(load.ramps.table[0, AMBIENT] for load in loads):
            raise InputError(
                f"{name} follows the ambient of the steps, so it is no control. To keep that "
                f"surface apart from them, set it to another value than {_AMBIENT}"
            )


def range_limits(discretisation: Discretisation) -> tuple[Limit, ...]:
    """Those of the outputs that must stay within a range. They act on every ramp."""
    return tuple(
        _output_limit(discretisation, one.name, side, end, getattr(one, "reason", _OUT), True)
        for one in discretisation.stepper.outputs.declared
        for side, end in zip((1, -1), one.within, strict=True)
        if end is not None
    )


def limited_readings(loads: Sequence[Load]) -> set[int]:
    return {limit.reading for load in loads for limit in load.ramps.limits}


def constant_load(step: Step, discretisation: Discretisation, cell: Cell) -> Load:
    """Without its anchors."""
    unit, ambient = discretisation.unit_current(cell), step.ambient or 0.0
    control, setpoint = _control(step, discretisation, unit)
    check_size(step.text, setpoint, unit)
    if step.control == "voltage" and step.value <= 0 and cell["cell.lower_voltage_limit"] > 1:
        raise InputError(f"{step.text!r}: the voltage of a full cell must be above zero")
    limits = _voltage_limits(step, cell)
    if step.end_current is not None:
        reason, end = f"reached its end current, {step.end_current:g} A", step.end_current / unit
        limits.append(Limit(C_RATE, end, 0, reason, unit=min(_END_CURRENT_UNITS * end, 1.0)))
    is_sure = not step.is_hold or step.duration is not None or step.end_current is not None
    fades_before = "" if is_sure else "end" if step.end_temperature is None else "end temperature"
    if (kelvin := step.end_temperature) is not None:
        if discretisation.heat is None:
            raise InputError(f"{step.text!r} ends on a temperature, so it needs a thermal model")
        around = revised(cell, {_AMBIENT: ambient}) if ambient else cell
        ambients = discretisation.heat.cooling.ambients(around)
        hottest = discretisation.stepper.outputs.index["max_temperature"]
        limits.append(_temperature_limit(step, hottest, kelvin, around, ambients))
        if kelvin <= min(ambients or [0.0]) - _SAME_TEMPERATURE:
            fades_before = ""
    limits += _charge_limits(step, discretisation.stepper.outputs.index["discharge_capacity"], unit)
    # A sentence is read in small letters, and a probe's name may have capitals.
    as_named = {name.lower(): name for name in discretisation.output_names}
    for typed, sign, end in step.end_outputs:
        name = as_named.get(typed, typed)
        checked_output(f"the output in {step.text!r}", name, discretisation.output_names)
        limits.append(_output_limit(discretisation, name, -sign, end, "reached its end value"))
    limits += range_limits(discretisation)
    duration = math.inf if step.duration is None else step.duration
    ramp = Ramp(control, 0.0, duration, (setpoint,) * 2, tuple(limits), True, (ambient,) * 2)
    return Load(step.text, ramp.alone(), fades_before, step)


def limit_sides(
    step: Step, discretisation: Discretisation, cell: Cell, reading: Sequence[float]
) -> list[tuple[int, bool]]:
    """How a step's start sets the limits that act on either side."""
    limits = constant_load(step, discretisation, cell).ramps.limits
    oriented = (limit.oriented(reading, False) for limit in limits if not limit.side)
    return [(limit.side, limit.ends_run) for limit in oriented]


def _control(step: Step, discretisation: Discretisation, unit: float) -> tuple[Control, float]:
    """And the set point, in the solver's units."""
    assert step.control != "replay"
    if step.control == "resistance":
        return "conductance", 1 / step.value / unit
    if step.control != "plating_margin":
        return step.control, step.value if step.control == "voltage" else step.value / unit
    if discretisation.domain.metals:
        raise InputError(
            f"{step.text!r}: the plating margin of a half cell cannot be held. Hold its voltage, "
            "or end a discharge on the margin"
        )
    if discretisation.layout.is_capacitive:
        raise InputError(
            f"{step.text!r}: a double layer lets no current change the plating margin at once, so "
            "it cannot be held. Leave out the physics 'double-layer'"
        )
    return "held", step.value


def _voltage_limits(step: Step, cell: Cell) -> list[Limit]:
    """A hold of the plating margin counts as a charge, but may turn out to discharge the cell."""
    lower, upper = cell_limits(cell)
    is_margin = step.control == "plating_margin"
    if not (direction := -1 if is_margin else step.direction):
        return []
    own = lower if direction > 0 else upper
    if step.end_voltage is not None:
        reason = f"reached its end voltage, {step.end_voltage:g} V"
        own = Limit(VOLTAGE, step.end_voltage, direction, reason)
    return [own, lower] if is_margin else [own]


def _charge_limits(step: Step, reading: int, unit: float) -> list[Limit]:
    limits = []
    if (passed := step.end_charge) is not None:
        reason, small = f"passed its charge, {passed:g} A.h", min(_END_CURRENT_UNITS * passed, unit)
        limits += [
            Limit(reading, sign * passed, -sign, reason, unit=small, anchor=BEGUN)
            for sign in ([step.direction] if step.direction else [1, -1])
        ]
    if step.end_soc is not None:
        reason = f"reached its end state of charge, {100 * step.end_soc:g}%"
        limits.append(_ChargeLimit(reading, 0.0, -step.direction, reason, unit=unit, anchor=AT_SOC))
    return limits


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
    # A margin of some millivolts is known no better than the voltage is.
    is_volts = output.law.is_built_in and output.unit == "V"
    if not (unit := float(is_volts) or abs(end) or output.scale or float(output.law.is_built_in)):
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
    if step.value != 0 or step.is_hold:
        return Limit(reading, end, -1, reason, unit=100.0)
    around = ambients or [cell[_AMBIENT]]
    nearest, is_endless = min(max(end, min(around)), max(around)), step.duration is None
    if is_endless and (not ambients or abs(nearest - end) < _SAME_TEMPERATURE):
        cause = "is an ambient temperature, or lies between two" if ambients else "needs cooling"
        raise InputError(f"{step.text!r} may never end: {end:g} K {cause}")
    return _RestLimit(reading, end, 0, reason, unit=100.0, ambient=nearest, is_endless=is_endless)
