"""The blocks that solve: a time step, and the length of a load that ends on a limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.marching import EXACT, Accuracy, Limit, Ramp, step_error
from dfn_fenicsx.solver.stepper import END, Stepper, TimeStep

# Frozen steps serve until the error of one is this many times the tolerance.
_STALE_ERROR = 10.0
_LEAST_STRETCH, _MOST_STRETCH = 0.5, 2.0


class StaleSteps(Exception):
    """The taped steps do not suit these parameters: they fail, are too coarse, or end otherwise."""


@dataclass(frozen=True)
class FrozenStep:
    """A step as it was taken. Where its ramp ends on a limit, all the ramp's steps stretch alike."""

    step: TimeStep
    ramp: Ramp
    met: Limit | None

    def stretched(self, stretch: float) -> TimeStep:
        if stretch == 1:
            return self.step
        size, first, last = self._timing + (stretch - 1) * self.timing_by_stretch
        lookback = stretch * self.step.lookback
        return replace(self.step, size=size, setpoints=(first, last), lookback=lookback)

    @property
    def timing_by_stretch(self) -> Array:
        origin = self.ramp.setpoints[0]
        return self._timing - (0.0, origin, origin)

    @property
    def _timing(self) -> Array:
        return np.array([self.step.size, *self.step.setpoints])


class StepBlock(ArrayBlock):
    """(snapshot, parameters[, stretch]) -> (the next snapshot, its readings)."""

    def __init__(self, stepper: Stepper, frozen: FrozenStep, accuracy: Accuracy) -> None:
        super().__init__()
        self.frozen, self._stepper, self._accuracy = frozen, stepper, accuracy

    def forward(self, *inputs: Any) -> Sequence[Any]:
        before, parameters = inputs[:2]
        step, stepper = self._step(inputs), self._stepper
        after = stepper.advance(step, before, parameters, EXACT)
        if after is None:
            raise StaleSteps
        readings = stepper.readings(after)
        self._check(step, stepper.readings(before).tolist() + readings.tolist(), len(inputs) > 2)
        return after, readings

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        d_before, d_parameters = (
            np.zeros_like(value) if change is None else change
            for value, change in zip(inputs[:2], changes, strict=False)
        )
        d_timing = sum(change or 0.0 for change in changes[2:]) * self.frozen.timing_by_stretch
        direction = (d_before[None], d_parameters[None], d_timing[None])
        (d_after,) = self._stepper.tangents(
            self._step(inputs), self._snapshots(), inputs[1], direction
        )
        return d_after, self._stepper.readings(d_after)

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        by_snapshot, by_readings = seeds
        seed = self._stepper.seed_of(np.zeros(3) if by_readings is None else by_readings)
        if by_snapshot is not None:
            seed += by_snapshot
            # Kept, these would double the memory of the tape.
            self.get_outputs()[0].adj_value = None
        return self.pull_back(seed)

    def pull_back(self, seed: Array) -> tuple[Array, Array, float]:
        inputs = [dependency.saved_output for dependency in self.get_dependencies()]
        by_before, by_parameters, by_timing = self._stepper.adjoint(
            self._step(inputs), self._snapshots(), inputs[1], seed
        )
        return by_before, by_parameters, float(by_timing @ self.frozen.timing_by_stretch)

    def _step(self, inputs: Sequence[Any]) -> TimeStep:
        return self.frozen.stretched(float(inputs[2]) if len(inputs) > 2 else 1.0)

    def _snapshots(self) -> tuple[Array, Array]:
        return self.get_dependencies()[0].saved_output, self.get_outputs()[0].saved_output

    def _check(self, step: TimeStep, readings: list[list[float]], lands: bool) -> None:
        ramp, met, accuracy = self.frozen.ramp, self.frozen.met, self._accuracy
        for limit in ramp.limits:
            if step.is_jump:
                passed = limit.is_met(readings[-1])
            else:
                passed = min(limit.margins(readings[2:])) <= 0 or (lands and limit == met)
            if passed != (limit == met):
                raise StaleSteps
        if step.is_jump or accuracy.fixed_step:
            return
        if step_error(self._stepper, step, ramp, readings, accuracy.tolerance) > _STALE_ERROR:
            raise StaleSteps


class StretchBlock(ArrayBlock):
    """(snapshot, parameters) -> the factor on a ramp's steps that makes the last end on its limit.

    It is defined by margin(snapshot, parameters, stretch) = 0, and differentiated implicitly.
    """

    def __init__(self, stepper: Stepper, steps: Sequence[FrozenStep], limit: Limit) -> None:
        super().__init__()
        self._stepper, self._steps, self._limit = stepper, steps, limit
        self._length = sum(frozen.step.size for frozen in steps)
        #: The blocks of the steps, which hold their states.
        self.blocks: list[StepBlock] = []
        self._gradient: tuple[Array, Array] | None = None

    def forward(self, *inputs: Any) -> Sequence[Any]:
        self._gradient = None
        most = min(_MOST_STRETCH, self._steps[0].ramp.duration / self._length)
        stretch, previous = 1.0, None
        for _ in range(20):
            margin, estimate = self._shoot(inputs[0], inputs[1], stretch)
            if margin is not None and abs(margin) < 10 * EXACT:
                return [stretch]
            if margin is not None and previous is not None and margin != previous[1]:
                estimate = stretch - margin * (stretch - previous[0]) / (margin - previous[1])
            stretch, previous = estimate, None if margin is None else (stretch, margin)
            if not _LEAST_STRETCH <= stretch <= most:
                break
        raise StaleSteps

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        by_before, by_parameters = self._implicit_gradient()
        d_before, d_parameters = changes
        share = 0.0 if d_before is None else float(np.vdot(by_before, d_before))
        direct = 0.0 if d_parameters is None else float(by_parameters @ d_parameters)
        return [self._stepper.layout.comm.allreduce(share) + direct]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        return [float(seeds[0]) * part for part in self._implicit_gradient()]

    def _shoot(
        self, before: Array, parameters: Array, stretch: float
    ) -> tuple[float | None, float]:
        """The margin at the end, unless the limit comes steps earlier, and a better stretch."""
        stepper, elapsed = self._stepper, 0.0
        for frozen in self._steps:
            step = frozen.stretched(stretch)
            after = stepper.advance(step, before, parameters, EXACT)
            if after is None:
                raise StaleSteps
            margins = self._limit.margins([stepper.readings(before)[END], *stepper.readings(after)])
            at = curve.first_zero(step.scheme.times[0], margins)
            if at is not None:
                margin = margins[-1] if frozen is self._steps[-1] else None
                return margin, (elapsed + at * step.size) / self._length
            before, elapsed = after, elapsed + step.size
        slope = curve.slope(step.scheme.times[0], margins, 1.0) / step.size
        further = min(-margins[-1] / slope if slope < 0 else np.inf, 0.2 * elapsed)
        return margins[-1], (elapsed + further) / self._length

    def _implicit_gradient(self) -> tuple[Array, Array]:
        if self._gradient is None:
            at_end = np.zeros((2, 3))
            at_end[END, self._limit.reading] = 1
            seed, by_parameters, by_stretch = self._stepper.seed_of(at_end), np.zeros(1), 0.0
            for block in reversed(self.blocks):
                seed, parameters_part, stretch_part = block.pull_back(seed)
                by_parameters, by_stretch = (
                    by_parameters + parameters_part,
                    by_stretch + stretch_part,
                )
            self._gradient = -seed / by_stretch, -by_parameters / by_stretch
        return self._gradient
