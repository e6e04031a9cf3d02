"""The blocks that solve: a time step, and the length of a load that ends on a limit.

A snapshot is on the tape as an empty token. Its values are in the run's `History`, which keeps to
a budget of memory, and its derivatives are freed once they have been used. A ramp's "factors" are
the stretch of its steps and the gain on its set point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock
from dfn_fenicsx.checks import from_environment
from dfn_fenicsx.runs.history import History
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import READINGS
from dfn_fenicsx.solver.time import curve
from dfn_fenicsx.solver.time.integrator import EXACT, Accuracy, Limit, Ramp, step_error
from dfn_fenicsx.solver.time.stepper import END, RATE, Stepper, TimeStep

TOKEN = np.zeros(0)
UNCHANGED = np.ones(2)
LEAST_STRETCH, MOST_STRETCH = 0.5, 2.0
# Frozen steps serve until the error of one is this many times the tolerance.
_STALE_ERROR = 10.0
# Between its stages, a step may pass a limit by this many volts.
_GRAZE = 1e-5


class StaleSteps(Exception):
    """The taped steps do not suit these parameters: they fail, are too coarse, or end otherwise."""


class ChoiceBlock(ArrayBlock):
    """A branch that was taken while taping. The tape is stale once `choose` gives another."""

    choice: Any = None

    def __init__(self, choose: Callable[..., Any]) -> None:
        super().__init__()
        self._choose = choose

    def forward(self, *inputs: Any) -> Sequence[Any]:
        choice = self._choose(*inputs)
        if self.choice not in (None, choice):
            raise StaleSteps
        self.choice = choice
        return [TOKEN]  # pyadjoint skips a block that has no output.

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return [None]


class TapedHistory(History):
    def __init__(self, stepper: Stepper, accuracy: Accuracy) -> None:
        super().__init__(stepper, from_environment("DFN_TAPE_MB", 500.0), EXACT)
        self.stepper, self.accuracy = stepper, accuracy
        #: For each block that reads snapshots after the run, their numbers.
        self.watched: dict[int, Sequence[int]] = {}

    def around(self, step: int) -> tuple[TimeStep, tuple[Array, Array]]:
        """A step, and the snapshots before and after it."""
        # The later one first: recovering the earlier one frees it.
        made, after = self.steps[step], self.snapshot(step + 1)
        assert made is not None
        return made, (self.snapshot(step), after)


@dataclass(frozen=True, slots=True)
class FrozenStep:
    """A step as it was taken. Where its ramp changes in length, all its steps stretch alike."""

    step: TimeStep
    ramp: Ramp
    met: Limit | None

    def scaled(self, factors: Array) -> TimeStep:
        stretch, gain = factors.tolist()
        if stretch == gain == 1:
            return self.step
        size, first, last = self._stretched(stretch).tolist()
        setpoints, lookback = (gain * first, gain * last), stretch * self.step.lookback
        return replace(self.step, size=size, setpoints=setpoints, lookback=lookback)

    def timing_by(self, factors: Array) -> Array:
        """The Jacobian of the step's size and set points."""
        stretch, gain = factors
        by_stretch = (self._stretched(2.0) - self._stretched(1.0)) * (1, gain, gain)
        return np.column_stack([by_stretch, self._stretched(stretch) * (0, 1, 1)])

    def _stretched(self, stretch: float) -> Array:
        """Its size and two set points. A set point moves on along its ramp."""
        step, origin = self.step, self.ramp.setpoints[0]
        since = np.array([step.duration, step.setpoints[0] - origin, step.setpoints[1] - origin])
        return np.array([step.size, *step.setpoints]) + (stretch - 1) * since


class StepBlock(ArrayBlock):
    """(snapshot, parameters[, factors]) -> (the next snapshot, its readings).

    `number` steps precede it. One that is not `made` only checks that it still meets its limit.
    """

    def __init__(
        self, history: TapedHistory, number: int, frozen: FrozenStep, lands: bool, made: bool
    ) -> None:
        super().__init__()
        self.frozen, self.number = frozen, number
        self._history, self._lands, self._made = history, lands, made

    def forward(self, *inputs: Any) -> Sequence[Any]:
        history, stepper = self._history, self._history.stepper
        step, before = self.frozen.scaled(_factors(inputs)), history.snapshot(self.number)
        after = stepper.advance(step, before, inputs[1], EXACT)
        if after is None:
            raise StaleSteps
        readings = stepper.readings(after)
        self._check(step, stepper.readings(before).tolist() + readings.tolist())
        if self._made:
            history.add(step, after)
        return TOKEN, readings

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        if not self._made:
            return None, None
        history = self._history
        step, snapshots = history.around(self.number)
        d_before, d_parameters, d_factors = (
            np.zeros_like(value) if change is None else change
            for value, change in zip(
                (snapshots[0], inputs[1], UNCHANGED), (*changes, None), strict=False
            )
        )
        d_timing = self.frozen.timing_by(_factors(inputs)) @ d_factors
        direction = (d_before[None], d_parameters[None], d_timing[None])
        (d_after,) = history.stepper.tangents(step, snapshots, inputs[1], direction)
        if not any(self.number in numbers for numbers in history.watched.values()):
            self.get_dependencies()[0].tlm_value = None
        (d_readings,) = history.stepper.gauges.tangents(snapshots[1][:RATE], d_after[None, :RATE])
        return d_after, d_readings

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        self.get_outputs()[0].adj_value = None
        return self.pull_back(*seeds)

    def pull_back(self, by_after: Array | None, by_readings: Array | None) -> tuple[Any, ...]:
        """Shares for the snapshot and the parameters, and the whole gradient by the factors."""
        inputs = [dependency.saved_output for dependency in self.get_dependencies()]
        stepper, (step, snapshots) = self._history.stepper, self._history.around(self.number)
        seed = np.zeros_like(snapshots[1]) if by_after is None else by_after
        if by_readings is not None:
            stepper.gauges.add_adjoint(snapshots[1][:RATE], by_readings, seed)
        by_before, by_parameters, by_timing = stepper.adjoint(step, snapshots, inputs[1], seed)
        if len(inputs) == 2:
            return by_before, by_parameters
        by_factors = stepper.layout.comm.allreduce(by_timing) @ self.frozen.timing_by(inputs[2])
        return by_before, by_parameters, by_factors

    def _check(self, step: TimeStep, readings: list[list[float]]) -> None:
        """Whether it meets the limit that it met and no other, and is still fine enough.

        `readings` are those of the step before, and then its own.
        """
        ramp, met, history = self.frozen.ramp, self.frozen.met, self._history
        for limit in ramp.limits:
            if step.is_jump:
                passed = limit.is_met(readings[-1])
            else:
                margins = limit.margins(readings[1:])
                passed = min(margins[1:]) <= 0
                if self._lands and not passed:
                    passed = limit == met or curve.least(step.scheme.times[0], margins)[1] < -_GRAZE
            if passed != (limit == met):
                raise StaleSteps
        if step.is_jump or history.accuracy.fixed_step:
            return
        error = step_error(history.stepper, step, ramp, readings, history.accuracy.tolerance)
        if error > _STALE_ERROR:
            raise StaleSteps


class StretchBlock(ArrayBlock):
    """(snapshot, parameters[, factors asked for]) -> those that make a ramp end on its limit.

    The stretch is defined by margin(snapshot, parameters, factors) = 0, and is differentiated
    implicitly.
    """

    def __init__(self, history: TapedHistory, blocks: Sequence[StepBlock], limit: Limit) -> None:
        super().__init__()
        self._history, self._blocks, self._limit = history, blocks, limit
        self._length = sum(block.frozen.step.size for block in blocks)

    def forward(self, *inputs: Any) -> Sequence[Any]:
        """By the secant method, once two trials have reached the last step."""
        allowed, gain = _factors(inputs)
        most = min(MOST_STRETCH, allowed * self._blocks[0].frozen.ramp.duration / self._length)
        stretch, previous = 1.0, None
        for _ in range(20):
            factors = np.array([stretch, gain])
            margin, estimate = self._shoot(inputs[1], factors)
            if margin is not None and abs(margin) < 10 * EXACT and stretch <= most:
                return [factors]
            if margin is not None and previous is not None and margin != previous[1]:
                estimate = stretch - margin * (stretch - previous[0]) / (margin - previous[1])
            stretch, previous = estimate, None if margin is None else (stretch, margin)
            if not LEAST_STRETCH <= stretch <= most:
                break
        raise StaleSteps

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        gradient, d_factors = self._implicit_gradient(), np.zeros(2)
        if len(changes) > 2 and changes[2] is not None:
            d_factors[1] = changes[2][1]
        pairs = zip(gradient[:2], changes, strict=False)
        share = sum(float(np.vdot(by, change)) for by, change in pairs if change is not None)
        d_factors[0] = self._history.stepper.layout.comm.allreduce(share) + gradient[2] @ d_factors
        return [d_factors]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        by_before, by_parameters, by_asked = (
            seeds[0][0] * part for part in self._implicit_gradient()
        )
        return by_before, by_parameters, by_asked + seeds[0] * (0, 1)

    def _shoot(self, parameters: Array, factors: Array) -> tuple[float | None, float]:
        """The margin at the end, unless the limit comes steps earlier, and a better stretch."""
        stepper, elapsed = self._history.stepper, 0.0
        before = self._history.snapshot(self._blocks[0].number)
        for block in self._blocks:
            step = block.frozen.scaled(factors)
            after = stepper.advance(step, before, parameters, EXACT)
            if after is None:
                raise StaleSteps
            margins = self._limit.margins([stepper.readings(before)[END], *stepper.readings(after)])
            at = curve.first_zero(step.scheme.times[0], margins)
            if at is not None:
                margin = margins[-1] if block is self._blocks[-1] else None
                return margin, (elapsed + at * step.size) / self._length
            before, elapsed = after, elapsed + step.size
        slope = curve.slope(step.scheme.times[0], margins, 1.0) / step.size
        further = min(-margins[-1] / slope if slope < 0 else np.inf, 0.2 * elapsed)
        return margins[-1], (elapsed + further) / self._length

    def _implicit_gradient(self) -> tuple[Array, Array, Array]:
        """Of the stretch, by the snapshot, the parameters and the factors asked for."""
        by_readings: Any = np.zeros((2, READINGS))
        by_readings[END, self._limit.reading] = 1
        seed: Any = None
        by_parameters, by_factors = np.zeros(1), np.zeros(2)
        for block in reversed(self._blocks):
            seed, parameters_part, factors_part = block.pull_back(seed, by_readings)
            by_parameters, by_factors = by_parameters + parameters_part, by_factors + factors_part
            by_readings = None
        scale = -1 / by_factors[0]
        return scale * seed, scale * by_parameters, scale * by_factors * (0, 1)


def _factors(inputs: Sequence[Any]) -> Array:
    return inputs[2] if len(inputs) > 2 else UNCHANGED
