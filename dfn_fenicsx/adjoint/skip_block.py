"""The block of a skip over some cycles, which is a weighted sum of earlier states."""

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

    def forward(self, *inputs: Any) -> Sequence[Any]:
        trajectory, skip = self._trajectory, self._skip
        if self._skipper.errors_of(skip.correction)[0] > STALE_ERROR:
            raise StaleSteps
        trajectory.skip(skip.weights, self._skipper.load_of(skip))
        return TOKEN, trajectory.readings.copy()

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        count, own = len(self._weights), self._trajectory

        def summed(parts: Sequence[Any], like: Any) -> Any:
            pairs = zip(self._weights, parts, strict=True)
            return sum((w * one[END] for w, one in pairs if one is not None), 0 * like[END])

        readings = summed(changes[count:], own.readings)
        return at_a_standstill(summed(changes[:count], own.last)), np.array([readings] * 2)

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        def spread(seed: Any) -> list[Any]:
            if seed is None:
                return [None] * len(self._weights)
            at_end = np.zeros_like(seed)
            at_end[END] = seed[INNER] + seed[END]
            return [weight * at_end for weight in self._weights]

        return [*spread(seeds[0]), *spread(seeds[1])]
