"""Chooses the time steps through a load, under error control, and lands on its ends."""

import bisect
import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.schemes import BACKWARD_EULER, END, SDIRK2, TR_BDF2, Control, TimeStep
from dfn_fenicsx.solver.time.stepper import JUMP_TOLERANCE, Stepper

_FIRST_STEP = 0.125
_SHORTEST_STEP = 1e-9
# A step passes at most this share of the capacity, so that it cannot straddle a whole plateau.
_MOST_CHARGE = 0.125
# Sizes come from a ladder, so that round-off does not give other ranks or meshes other steps.
_RUNGS_PER_DOUBLING = 8
# Below this, a current that follows from the cell is resolved absolutely, not relatively.
_LEAST_C_RATE = 1e-3
# An end counts as met this close to it, so that a step that repeats the last one has no length.
_AT_END = 2e-6
#: The Newton tolerance where derivatives or differences are taken, in volts.
EXACT = 2e-11


@dataclass(frozen=True)
class Limit:
    """Ends a load when a reading passes a threshold."""

    reading: int
    threshold: float
    #: 1 if the reading must stay above the threshold, -1 if below, 0 until it is `oriented`.
    side: int
    reason: str
    ends_run: bool = False
    #: The margin that counts as much as one volt.
    unit: float = 1.0

    def margins(self, readings: Sequence[Sequence[float]]) -> list[float]:
        return [self.side * (row[self.reading] - self.threshold) / self.unit for row in readings]

    def is_met(self, reading: Sequence[float]) -> bool:
        return self.margins([reading])[0] <= _AT_END

    def oriented(self, reading: Sequence[float], is_under_way: bool) -> "Limit":
        """A limit on a magnitude takes the sign that its reading starts with."""
        side = int(math.copysign(1, reading[self.reading]))
        return replace(self, threshold=side * self.threshold, side=side)


@dataclass(frozen=True)
class Ramp:
    """A stretch of load whose set point is linear in time. It may be endless."""

    control: Control
    #: Times since the load began.
    start: float
    end: float
    setpoints: tuple[float, float]
    limits: tuple[Limit, ...]
    #: Whether readings are wanted between its ends.
    interpolated: bool = True

    @property
    def duration(self) -> float:
        return self.end - self.start

    def setpoint(self, elapsed: float) -> float:
        first, last = self.setpoints
        return first + (last - first) / self.duration * elapsed if first != last else first

    def read_at(self, times: Sequence[float], began: float = 0.0) -> "Ramp":
        """For a run of which only these times are wanted, and whose load `began` at some time."""
        slack = 1e-12 * (began + self.end)
        first = bisect.bisect(times, began + self.start + slack)
        is_read = first < len(times) and times[first] < began + self.end - slack
        return Ramp(self.control, self.start, self.end, self.setpoints, self.limits, is_read)


@dataclass(frozen=True)
class Accuracy:
    """How steps are chosen and solved. Tolerances are in volts."""

    tolerance: float
    newton_tolerance: float
    fixed_step: float | None = None
    backward_euler: bool = False


@dataclass(frozen=True, slots=True)
class AcceptedStep:
    """An accepted step."""

    step: TimeStep
    ramp: Ramp
    after: Array
    #: At the inner stage and at the end.
    readings: list[list[float]]
    #: At its end, since the load began.
    time: float
    #: The limit that it met. A jump that meets one is not made.
    met: Limit | None = None


class StepFailure(SolverError):
    """No step, however short, could be solved."""


def step_error(
    stepper: Stepper, step: TimeStep, ramp: Ramp, readings: list[list[float]], tolerance: float
) -> float:
    """The error of the step just solved, over the tolerance.

    `readings` are those of the step before and of this one.
    """
    error = stepper.local_error() / tolerance
    voltages, c_rates, *_ = zip(*readings, strict=True)
    allowed = tolerance
    if not ramp.interpolated:
        # Between the stages, it only has to be known whether the voltage passes a limit.
        allowed = math.inf
        for limit in ramp.limits:
            if limit.reading == VOLTAGE:
                allowed = min(allowed, max(min(limit.margins(readings)) / 2, tolerance))
    error = max(error, curve.error(step, voltages) / allowed)
    if ramp.interpolated and step.control != "current":
        # A tolerance of 0.1 mV stands for 0.1% of the current.
        allowed = 10 * tolerance * max(abs(c_rates[1]), abs(c_rates[-1]), _LEAST_C_RATE)
        error = max(error, curve.error(step, c_rates) / allowed)
    return error


class AdaptiveIntegrator:
    """Walks a snapshot through one load after another."""

    def __init__(
        self,
        stepper: Stepper,
        snapshot: Array,
        parameters: Array,
        accuracy: Accuracy,
        land: bool,
        wanted: Collection[int] = (),
    ) -> None:
        """Without `land`, a step that passes a limit is kept whole. It reads what is `wanted`."""
        self._stepper, self._parameters, self._accuracy = stepper, parameters, accuracy
        self._land, self._wanted, self.snapshot = land, wanted, snapshot
        self.readings = self._read(None, snapshot)
        self._size = self._size_after_jump = _FIRST_STEP
        self.last: TimeStep | None = None

    def jump(self, ramp: Ramp) -> AcceptedStep:
        """The state just after the load changes to the start of `ramp`. `accept` makes it ours."""
        step = TimeStep.jump(ramp.control, ramp.setpoints[0])
        # Capped here too, since a hold or a power then tightens it with the current.
        taken = self._try(step, ramp, 0.0, min(self._accuracy.newton_tolerance, JUMP_TOLERANCE))
        if taken is None:
            raise StepFailure("the cell could not take up the new load")
        return taken

    def accept(self, taken: AcceptedStep) -> AcceptedStep:
        self.snapshot, self.readings, self.last = taken.after, taken.readings, taken.step
        if taken.step.is_jump:
            self._size = self._size_after_jump
        return taken

    @property
    def sizes(self) -> tuple[float, float]:
        """What it has learnt: the size of the next step, and of the first after a jump."""
        return self._size, self._size_after_jump

    def resume(
        self, snapshot: Array, last: TimeStep, readings: Any, sizes: Sequence[float]
    ) -> None:
        self.snapshot, self.readings = snapshot, readings
        self.last, (self._size, self._size_after_jump) = last, sizes

    def follow(self, ramp: Ramp, elapsed: float = 0.0) -> Iterator[AcceptedStep]:
        """The steps to the end of `ramp`, or to the first of its limits."""
        failures, refused = 0, False
        while elapsed < ramp.duration:
            size, is_last = self._next_size(ramp.duration - elapsed, failures)
            if size < _SHORTEST_STEP * max(1.0, 1e-3 * elapsed) and not is_last:
                raise StepFailure(f"the time step fell to {size:.1e} s")
            step = self._step(ramp, elapsed, size)
            taken = self._try(step, ramp, elapsed, self._accuracy.newton_tolerance)
            if taken is None:
                if self._accuracy.fixed_step:
                    message = "the fixed time step was too long to solve in places, and was cut"
                    warnings.warn(message, RuntimeWarning, stacklevel=1)
                self._size, failures, refused = size / 4, failures + 1, True
                continue
            if self._accuracy.fixed_step is None and not self._control_size(taken, refused):
                taken, refused = None, True  # That frees its snapshot for the next try.
                continue
            if self._land and (dip := self._dip(taken)):
                self._size, failures, refused = min(dip, 0.9) * size, failures + 1, True
                continue
            limit, at = self._first_limit(taken)
            if limit is not None:
                landed = self._land_on(limit, taken, at, elapsed) if self._land else taken
                if landed is None:
                    self._size, failures, refused = at * size / 2, failures + 1, True
                    continue
                yield self.accept(replace(landed, met=limit))
                return
            elapsed = ramp.duration if is_last else elapsed + size
            failures, refused = max(failures - 1, 0), False
            yield self.accept(replace(taken, time=ramp.end) if is_last else taken)

    def _next_size(self, left: float, failures: int) -> tuple[float, bool]:
        if fixed := self._accuracy.fixed_step:
            size = fixed / 2**failures
            return (left, True) if left < size * (1 + 1e-6) else (size, False)
        longest = 3600 * _MOST_CHARGE / max(abs(self.readings[END][C_RATE]), 1e-9)
        rung = math.floor(_RUNGS_PER_DOUBLING * math.log2(min(self._size, longest)) + 1e-6)
        size = 2 ** (rung / _RUNGS_PER_DOUBLING)
        if left <= 1.1 * size:
            return left, True
        return min(size, left / 2), False

    def _step(self, ramp: Ramp, elapsed: float, size: float) -> TimeStep:
        last = self.last
        assert last is not None, "a load begins with a jump"
        setpoints = ramp.setpoint(elapsed), ramp.setpoint(elapsed + size)
        if self._accuracy.backward_euler:
            return TimeStep(BACKWARD_EULER, size, ramp.control, setpoints, last.duration)
        if last.is_jump:
            return TimeStep(SDIRK2, size, ramp.control, setpoints)
        lookback = (1 - last.scheme.times[0]) * last.size if elapsed else 0.0
        return TimeStep(TR_BDF2, size, ramp.control, setpoints, lookback)

    def _try(
        self, step: TimeStep, ramp: Ramp, elapsed: float, tolerance: float
    ) -> AcceptedStep | None:
        if step.control != "current":
            c_rate = max(abs(self.readings[END][C_RATE]), _LEAST_C_RATE)
            tolerance = max(tolerance * min(c_rate, 1.0), EXACT)
        after = self._stepper.advance(step, self.snapshot, self._parameters, tolerance)
        if after is None:
            return None
        time = ramp.start + elapsed + step.duration
        return AcceptedStep(step, ramp, after, self._read(step, after), time)

    def _read(self, step: TimeStep | None, after: Array) -> list[list[float]]:
        within = curve.StepCurve(step, self.snapshot, after)
        return self._stepper.outputs.read(within, self._parameters, self._wanted).tolist()

    def _control_size(self, taken: AcceptedStep, refused: bool) -> bool:
        """Whether the step is accurate enough. Either way, choose the next size."""
        step = taken.step
        readings = self.readings + taken.readings
        error = step_error(self._stepper, step, taken.ramp, readings, self._accuracy.tolerance)
        factor = 0.85 * max(error, 1e-9) ** (-1 / step.scheme.error_order)
        if error > 1:
            self._size = step.size * max(factor, 0.1)
            self._stepper.stage.counts["refused steps"] += 1
            return False
        if step.scheme is SDIRK2:
            self._size_after_jump = min(self._size, step.size) * min(factor, 2)
            factor *= 2
        # A step that was cut short by the end of a ramp says little about longer ones.
        ceiling = step.size if refused else max(4 * step.size, self._size)
        self._size = min(step.size * factor, ceiling)
        return True

    def _dip(self, taken: AcceptedStep) -> float | None:
        """The fraction of the step at which it is furthest past a limit, if it ends inside it."""
        for limit in taken.ramp.limits:
            start, inner, end = margins = limit.margins([self.readings[END], *taken.readings])
            # Most steps are far from their limits.
            if end > 0 and min(margins) < abs(inner - start) + abs(end - inner):
                at, least = curve.least(taken.step.scheme.times[0], margins)
                if least < -_AT_END or inner <= 0:
                    return max(at, 0.1)
        return None

    def _first_limit(self, taken: AcceptedStep) -> tuple[Limit | None, float]:
        first, earliest = None, math.inf
        for limit in taken.ramp.limits:
            margins = limit.margins([self.readings[END], *taken.readings])
            at = curve.first_zero(taken.step.scheme.times[0], margins)
            if at is not None and at < earliest:
                first, earliest = limit, at
        return first, earliest

    def _land_on(
        self, limit: Limit, past: AcceptedStep, at: float, elapsed: float
    ) -> AcceptedStep | None:
        """The step that ends on `limit`, by Newton's method on its size within a bracket."""
        closeness = max(min(self._accuracy.newton_tolerance, _AT_END / 4), 10 * EXACT)
        low, high, size = 0.0, past.step.size, at * past.step.size
        previous = (high, limit.margins(past.readings)[END])
        for attempt in range(40):
            step = self._step(past.ramp, elapsed, size)
            taken = self._try(step, past.ramp, elapsed, closeness / 4)
            if taken is None:
                return None
            margins = limit.margins([self.readings[END], *taken.readings])
            if abs(margins[-1]) <= closeness or high - low < 1e-11 * high:
                return taken
            low, high = (size, high) if margins[-1] > 0 else (low, size)
            if attempt:
                slope = (margins[-1] - previous[1]) / (size - previous[0])
            else:
                slope = curve.slope(taken.step.scheme.times[0], margins, 1.0) / size
            previous = (size, margins[-1])
            size = size - margins[-1] / slope if slope < 0 else low
            if not low < size < high:
                size = (low + high) / 2
        return None
