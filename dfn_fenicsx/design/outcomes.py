"""A design's objective and constraints, as functions of the optimiser's variables."""

from collections.abc import Sequence

import numpy as np

from dfn_fenicsx.design.optimisers import Scaled
from dfn_fenicsx.design.runs import Runs
from dfn_fenicsx.design.space import Space
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.solver.assembly.layout import Array

#: The optimiser's first step moves the controls by this share of their bounds.
FIRST_STEP = 0.2

#: The number of a taped quantity, or the name of a control, for its mean over the volume.
type Origin = int | str


class Outcomes:
    """The objective, and then each constraint's quantity."""

    def __init__(self, runs: Runs, sources: Sequence[Origin], space: Space) -> None:
        self._runs, self._sources, self._space = runs, sources, space

    def values(self, variables: Array) -> Array:
        taped, space = self._runs.values(variables), self._space
        return np.array(
            [space.mean(variables, s) if isinstance(s, str) else taped[s] for s in self._sources]
        )

    def gradient(self, variables: Array, weights: Array) -> Array:
        """Of weights · values, by at most one adjoint sweep."""
        taped, gradient = np.zeros_like(self._runs.values(variables)), np.zeros(len(variables))
        for source, weight in zip(self._sources, weights, strict=True):
            if isinstance(source, str):
                gradient += weight * self._space.mean_gradient(source)
            else:
                taped[source] = weight
        if taped.any():
            gradient += self._runs.gradient(variables, taped)
        return gradient

    def scaled(self, sign: int, low: Array, high: Array) -> Scaled:
        """Each over the size of its first gradient. `low` and `high` bound the constraints."""
        start, count = self._space.start, len(self._sources)
        origin = self.values(start)
        gradients = np.array([self.gradient(start, row) for row in np.eye(count)])
        slopes = np.linalg.norm(gradients, axis=1)
        if slopes[0] == 0:
            raise InputError("the objective does not depend on the controls")
        # Only what the equalities leave of the objective's gradient can be gained.
        held = gradients[1:] * (low == high)[:, None]
        balance = np.linalg.lstsq(held.T, -gradients[0])[0]
        slopes[0] = max(np.linalg.norm(gradients[0] + balance @ held), 1e-3 * slopes[0])
        scale = 1 / np.where(slopes > 0, slopes, np.maximum(np.abs(origin), 1.0))
        scale[0] *= sign * FIRST_STEP

        def values(variables: Array) -> Array:
            try:
                return np.asarray(scale * (self.values(variables) - origin))
            except (SolverError, InputError):
                # Worse than the start by far, so that the line search steps back.
                return np.eye(count)[0] * 1e3

        def gradient(variables: Array, weights: Array) -> Array:
            try:
                return self.gradient(variables, scale * weights)
            except (SolverError, InputError):
                return np.asarray(1e3 * (variables - start))

        low, high = (scale[1:] * (end - origin[1:]) for end in (low, high))
        multipliers = scale[0] * balance / scale[1:]
        return Scaled(values, gradient, low, high, self._space.upper, multipliers)
