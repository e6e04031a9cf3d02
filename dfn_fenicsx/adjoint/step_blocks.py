"""The blocks that solve: a time step, and the length of a load that ends on a limit.

A snapshot is on the tape as an empty token. Its values are in the run's `Trajectory`, which keeps
to a budget of memory, and its derivatives are freed once they have been used.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock
from dfn_fenicsx.runs.trajectory import (
    SHIFTS,
    STRETCH,
    UNCHANGED,
    FrozenStep,
    StaleSteps,
    Trajectory,
)
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.solver.time.native import EXACT
from dfn_fenicsx.solver.time.ramps import Limit

TOKEN = np.zeros(0)
LEAST_STRETCH, MOST_STRETCH = 0.5, 2.0
# Frozen steps serve until the error of one is this many times the tolerance.
STALE_ERROR = 10.0
# The secant method leaves about the product of its last two margins, in volts. From a margin this
# small, and a product that small, its next stretch needs no trial.
_NEAR, _LEAST_PRODUCT = 1e-7, 1e-12
# Within so many volts of the limit, the margin's last known slope serves.
_LINEAR = 0.02
# The factors that a ramp which ends on a limit takes as they were asked for.
_PASSED_ON = np.arange(len(UNCHANGED)) != STRETCH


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


class StepBlock(ArrayBlock):
    """(snapshot, parameters[, factors]) -> (the next snapshot, its readings).

    `number` steps precede it. One that is not made only checks that it still meets its limit.
    `watched` has, for each block that reads snapshots after the run, their numbers.
    """

    def __init__(
        self, trajectory: Trajectory, number: int, frozen: FrozenStep, watched: dict[int, Any]
    ) -> None:
        super().__init__()
        self.frozen, self.number, self._trajectory, self._watched = (
            frozen,
            number,
            trajectory,
            watched,
        )

    def forward(self, *inputs: Any) -> Sequence[Any]:
        return TOKEN, self._trajectory.retake(self.frozen, STALE_ERROR, _factors(inputs))

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        if not self.frozen.is_made:
            return None, None
        stacked = [None if change is None else change[None] for change in changes]
        (d_after,), (d_readings,) = self.tangents(inputs, stacked, 1)
        if not any(self.number in numbers for numbers in self._watched.values()):
            self.get_dependencies()[0].tlm_value = None
        return d_after, d_readings

    def tangents(self, inputs: Sequence[Any], changes: Sequence[Any], count: int) -> Sequence[Any]:
        """In `count` directions, which each change has on its first axis."""
        if not self.frozen.is_made:
            return None, None
        values = self._trajectory.last, inputs[1], UNCHANGED
        d_before, d_parameters, d_factors = (
            np.zeros((count, *value.shape)) if change is None else change
            for value, change in zip(values, (*changes, None), strict=False)
        )
        d_timing = d_factors @ self.frozen.timing_by(_factors(inputs)).T
        return self._trajectory.push_forward(self.number, (d_before, d_parameters, d_timing))

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        self.get_outputs()[0].adj_value = None
        return self.pull_back(*seeds)

    def pull_back(self, by_after: Array | None, by_readings: Array | None) -> tuple[Any, ...]:
        """Shares for the snapshot and the parameters, and the whole gradient by the factors."""
        *shares, by_timing = self._trajectory.pull_back(self.number, by_after, by_readings)
        for factors in self.get_dependencies()[2:]:
            by_timing = self._trajectory.stepper.layout.comm.allreduce(by_timing)
            shares.append(by_timing @ self.frozen.timing_by(factors.saved_output))
        return tuple(shares)


class StretchBlock(ArrayBlock):
    """(snapshot, parameters[, factors asked for]) -> those that make a ramp end on its limit.

    The stretch is defined by margin(snapshot, parameters, factors) = 0, and is differentiated
    implicitly.
    """

    def __init__(self, trajectory: Trajectory, blocks: Sequence[StepBlock], limit: Limit) -> None:
        super().__init__()
        self._trajectory, self._blocks, self._limit = trajectory, blocks, limit
        self._length = sum(block.frozen.step.size for block in blocks)
        # Of the latest evaluation: the stretch, and its gradient once that has been needed.
        self._stretch = 1.0
        self._gradient: tuple[Array, Array, Array] | None = None
        #: The inputs at which that gradient holds, and the margin's slope by the stretch there.
        self._known_at: tuple[Array, ...] = ()
        self._slope: float | None = None

    def forward(self, *inputs: Any) -> Sequence[Any]:
        """By the secant method, once two trials have reached the last step."""
        asked = _factors(inputs)
        most = min(
            MOST_STRETCH, asked[STRETCH] * self._blocks[0].frozen.ramp.duration / self._length
        )
        stretch, previous = min(max(self._foreseen(inputs), LEAST_STRETCH), most), None
        slope, self._gradient = self._slope, None
        for _ in range(20):
            margin, estimate = self._shoot(np.r_[stretch, asked[1:]])
            if margin is None:
                stretch, previous = estimate, None
            elif abs(margin) < 10 * EXACT:
                return self._found(stretch - margin / slope if slope else stretch, asked)
            else:
                if previous and margin != previous[1]:
                    slope = (margin - previous[1]) / (stretch - previous[0])
                is_last = previous and abs(margin) < min(_NEAR, _LEAST_PRODUCT / abs(previous[1]))
                is_linear = slope and (previous or abs(margin) < _LINEAR)
                previous = stretch, margin
                stretch = stretch - margin / slope if slope and is_linear else estimate
                if is_last and stretch <= most:
                    return self._found(stretch, asked)
            if not LEAST_STRETCH <= stretch <= most:
                break
        raise StaleSteps

    def _found(self, stretch: float, asked: Array) -> Sequence[Any]:
        self._stretch = stretch
        return [np.r_[stretch, asked[1:]]]

    def _foreseen(self, inputs: Sequence[Any]) -> float:
        """A search moves its controls a little at a time, so the last stretch is a good start."""
        if self._gradient is None:
            return self._stretch
        now = self._trajectory.last, inputs[1], _factors(inputs)
        parts = zip(self._gradient, now, self._known_at, strict=True)
        *shares, whole = (float(np.vdot(by, new - old)) for by, new, old in parts)
        return float(
            self._stretch + whole + self._trajectory.stepper.layout.comm.allreduce(sum(shares))
        )

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        gradient, d_factors = self._implicit_gradient(), np.zeros_like(UNCHANGED)
        if len(changes) > 2 and changes[2] is not None:
            d_factors[1:] = changes[2][1:]
        pairs = zip(gradient[:2], changes, strict=False)
        share = sum(float(np.vdot(by, change)) for by, change in pairs if change is not None)
        d_factors[STRETCH] = (
            self._trajectory.stepper.layout.comm.allreduce(share) + gradient[2] @ d_factors
        )
        return [d_factors]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        by_before, by_parameters, by_asked = (
            seeds[0][0] * part for part in self._implicit_gradient()
        )
        return by_before, by_parameters, by_asked + seeds[0] * _PASSED_ON

    def _shoot(self, factors: Array) -> tuple[float | None, float]:
        """The margin at the end, unless the limit comes steps earlier, and a better stretch."""
        before, start, elapsed = self._trajectory.last, self._trajectory.readings[END], 0.0
        limit = self._limit.moved(factors[SHIFTS].tolist())
        for block in self._blocks:
            step = block.frozen.scaled(factors)
            after, readings = self._trajectory.attempt(block.frozen, step.packed, before)
            margins = limit.margins([start, *readings])
            at = curve.first_zero(step.scheme.times[0], margins)
            if at is not None:
                margin = margins[-1] if block is self._blocks[-1] else None
                return margin, (elapsed + at * step.size) / self._length
            before, start, elapsed = after, readings[END], elapsed + step.size
        slope = curve.slope(step.scheme.times[0], margins, 1.0) / step.size
        further = min(-margins[-1] / slope if slope < 0 else np.inf, 0.2 * elapsed)
        return margins[-1], (elapsed + further) / self._length

    def _implicit_gradient(self) -> tuple[Array, Array, Array]:
        """Of the stretch, by the snapshot, the parameters and the factors asked for."""
        if self._gradient is not None:
            return self._gradient
        by_readings: Any = np.zeros_like(self._trajectory.readings)
        by_readings[END, self._limit.reading] = 1
        seed: Any = None
        by_parameters, by_factors = np.zeros(1), np.zeros_like(UNCHANGED)
        for block in reversed(self._blocks):
            seed, parameters_part, factors_part = block.pull_back(seed, by_readings)
            by_parameters, by_factors = by_parameters + parameters_part, by_factors + factors_part
            by_readings = None
        if self._limit.anchor is not None:
            by_factors[SHIFTS][self._limit.anchor] = -1
        scale = -1 / by_factors[0]
        self._gradient = scale * seed, scale * by_parameters, scale * by_factors * _PASSED_ON
        inputs = [one.saved_output for one in self.get_dependencies()]
        before = self._trajectory.snapshot(self._blocks[0].number)
        self._known_at = before, inputs[1], _factors(inputs)
        self._slope = float(by_factors[0]) * self._limit.side / self._limit.unit
        return self._gradient


def _factors(inputs: Sequence[Any]) -> Array:
    return inputs[2] if len(inputs) > 2 else UNCHANGED
