"""The block of a skip over some cycles, which is linear in some earlier states."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock
from dfn_fenicsx.adjoint.step_blocks import STALE_ERROR, TOKEN
from dfn_fenicsx.runs.history import at_a_standstill
from dfn_fenicsx.runs.skipping import CycleSkipper, Skip
from dfn_fenicsx.runs.trajectory import StaleSteps, Trajectory
from dfn_fenicsx.solver.schemes import END, INNER


class SkipBlock(ArrayBlock):
    """(the snapshots that it weighs, their readings) -> (the next snapshot, its readings)."""

    def __init__(self, trajectory: Trajectory, skipper: CycleSkipper, skip: Skip) -> None:
        super().__init__()
        self._trajectory, self._skipper, self._skip = trajectory, skipper, skip
        self._weights = [*skip.weights.values()]
        self._departure = [skip.departure.get(number, 0.0) for number in skip.weights]
        self._damping = skipper.dampings[skip.row]

    def forward(self, *inputs: Any) -> Sequence[Any]:
        trajectory, skip = self._trajectory, self._skip
        if self._skipper.slow_error(skip.correction) > STALE_ERROR:
            raise StaleSteps
        self._skipper.take(skip)
        return TOKEN, trajectory.readings.copy()

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        count, own = len(self._weights), self._trajectory

        def summed(weights: Sequence[float], parts: Sequence[Any], like: Any) -> Any:
            pairs = zip(weights, parts, strict=True)
            return sum((w * one[END] for w, one in pairs if one is not None), 0 * like[END])

        state = summed(self._weights, changes[:count], own.last)
        state -= self._damping.removed(summed(self._departure, changes[:count], own.last))
        readings = summed(self._weights, changes[count:], own.readings)
        return at_a_standstill(state), np.array([readings] * 2)

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        by_state, by_readings = (
            np.zeros_like(like) for like in (self._trajectory.last, self._trajectory.readings)
        )
        for at_end, seed in zip((by_state, by_readings), seeds, strict=True):
            at_end[END] = 0 if seed is None else seed[INNER] + seed[END]
        removed = np.zeros_like(by_state)
        removed[END] = self._damping.adjoint(by_state[END])
        pairs = zip(self._weights, self._departure, strict=True)
        by_states = [weight * by_state - departure * removed for weight, departure in pairs]
        return [*by_states, *(weight * by_readings for weight in self._weights)]
