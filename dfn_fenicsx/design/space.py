"""The optimiser's variables. Their plain norm is the L² norm of the controls over their bounds.

So a step means the same on any mesh, and the iterations do not grow as it is refined.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.optimise.scaling import Scaling
from dfn_fenicsx.solver.assembly.layout import Array


class Space:
    """`first` and `volumes` have an array for each control, of one entry if it is a number.

    Each key of `complements` changes by the opposite of the control that it names.
    """

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        first: Mapping[str, Array],
        volumes: Mapping[str, Array],
        complements: Mapping[str, str],
    ) -> None:
        self._bounds, self._first, self._volumes = bounds, first, volumes
        self._complements, self.names = complements, [*bounds, *complements]
        self.upper = np.sqrt(np.concatenate([volumes[name] for name in bounds]))
        sizes = [len(volumes[name]) for name in bounds]
        # Linear, so that a constraint on a control's mean is linear too.
        self._scaling, self._ends = Scaling(bounds, sizes, linear=True), np.cumsum(sizes)[:-1]
        wanted = np.concatenate([first[name] for name in bounds])
        self.start = self.upper * self._scaling.design(wanted)
        self._unit = self._scaling.values_by_design(self.start / self.upper) / self.upper

    def values(self, variables: Array) -> dict[str, Array]:
        own = self._scaling.values(variables / self.upper)
        values = dict(zip(self._bounds, np.split(own, self._ends), strict=True))
        for name, leader in self._complements.items():
            values[name] = self._first[name] + self._first[leader] - values[leader]
        return values

    def controls(self, variables: Array) -> dict[str, Any]:
        """A float for each that is one number."""
        values = self.values(variables)
        return {name: one if len(one) > 1 else float(one[0]) for name, one in values.items()}

    def gradient(self, by_values: Mapping[str, Any]) -> Array:
        parts = {name: np.zeros(len(self._volumes[name])) for name in self._bounds}
        for name, part in by_values.items():
            leader = self._complements.get(name, name)
            parts[leader] += (1 if leader == name else -1) * np.asarray(part)
        return np.asarray(self._unit * np.concatenate(list(parts.values())))

    def mean(self, variables: Array, name: str) -> float:
        return float(self._volumes[name] @ self.values(variables)[name])

    def mean_gradient(self, name: str) -> Array:
        return self.gradient({name: self._volumes[name]})
