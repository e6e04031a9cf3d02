"""The optimiser's variables. Their plain norm is the L² norm of the controls over their bounds.

So a step means the same on any mesh, and the iterations do not grow as it is refined.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.solver.layout import Array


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
        self._low, high = np.repeat(list(bounds.values()), sizes, axis=0).T
        self._unit, self._ends = (high - self._low) / self.upper, np.cumsum(sizes)[:-1]
        wanted = np.concatenate([first[name] for name in bounds])
        self.start = np.clip((wanted - self._low) / self._unit, 0, self.upper)

    def values(self, variables: Array) -> dict[str, Array]:
        own = self._low + self._unit * np.clip(variables, 0, self.upper)
        values = dict(zip(self._bounds, np.split(own, self._ends), strict=True))
        for name, leader in self._complements.items():
            values[name] = self._first[name] + self._first[leader] - values[leader]
        return values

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
