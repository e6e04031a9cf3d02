"""The paper's design variables: w from 0 to 1, where w = 1 is a parameter's lower bound."""

from collections.abc import Mapping, Sequence

import numpy as np

from dfn_fenicsx.solver.assembly.layout import Array

# Rates are known only to an order of magnitude, so w is linear in their logarithm.
_LOGARITHMIC = (
    *("rate_constant", "diffusivity", "conductivity", "_scale", "double_layer_capacity"),
    *("_rate", "sei.exchange_current", "sei.resistivity"),
    *("reaction_loss_volume", "stress_loss_slowing"),
)


class Scaling:
    """`sizes` is the number of values of each parameter. With `linear`, none is logarithmic."""

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        sizes: Sequence[int] | int = 1,
        linear: bool = False,
    ) -> None:
        ends = np.array(list(bounds.values()), dtype=float).reshape(-1, 2)
        self._low, self._high = ends.repeat(sizes, axis=0).T
        is_logarithmic = [not linear and name.endswith(_LOGARITHMIC) for name in bounds]
        self.is_logarithmic = np.array(is_logarithmic, bool).repeat(sizes) & (self._low > 0)
        self._top = self._forward(self._high)
        self._span = self._forward(self._low) - self._top

    @property
    def spans(self) -> Array:
        """From bound to bound, in the value or in its logarithm."""
        return np.asarray(-self._span)

    def design(self, values: Array) -> Array:
        inside = np.clip(values, self._low, self._high)
        return np.asarray((self._forward(inside) - self._top) / self._span)

    def values(self, design: Array) -> Array:
        values = self._top + design * self._span
        np.exp(values, out=values, where=self.is_logarithmic)
        return np.asarray(np.clip(values, self._low, self._high))

    def values_by_design(self, design: Array) -> Array:
        return np.asarray(self._span * np.where(self.is_logarithmic, self.values(design), 1.0))

    def _forward(self, values: Array) -> Array:
        return np.log(values, out=values.copy(), where=self.is_logarithmic)
