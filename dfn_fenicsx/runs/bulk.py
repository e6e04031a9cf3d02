"""The potential at which each electrode would come to rest, from the means of a state."""

from collections.abc import Sequence

import numpy as np

from dfn_fenicsx.cell.blend import Blend
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.forms.declarations import CELL
from dfn_fenicsx.physics.rest import REST_TEMPERATURE, rest_hysteresis
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.rest_slopes import RestSlopes, mean_slopes
from dfn_fenicsx.solver.assembly.layout import Array


class BulkPotentials:
    """Those of a uniform cell with the same solids, lithium, hysteresis and mean temperature.

    `keys` names the means, as in runs/losses.py.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        keys: Sequence[tuple[str, str]],
        means: Array,
        parameters: Array,
    ) -> None:
        self._discretisation, self._parameters = discretisation, parameters
        self._means = known = dict(zip(keys, means.tolist(), strict=True))
        numbers = dict(zip(discretisation.index, parameters.tolist(), strict=False))
        for name in discretisation.materials:
            numbers[f"{name}.active_fraction"] = known["solid", name]
            numbers[f"{name}.initial_hysteresis"] = self._mean("hysteresis", name)
        self._materials = Materials(numbers, discretisation.functions, known["temperature", CELL])
        self._blends = [Blend(self._materials, side) for side in ELECTRODES]
        self._settled = [one.settled(one.mean(self._lithium(one))) for one in self._blends]
        self.values = np.array([volts for volts, _ in self._settled])

    def gradient(self, seeds: Array) -> tuple[Array, Array]:
        """By the means, and by the parameters. All ranks get the whole of each."""
        index, by_means = self._discretisation.index, dict.fromkeys(self._means, 0.0)
        state = {
            name: x
            for blend, (_, parts) in zip(self._blends, self._settled, strict=True)
            for name, x in zip(blend.names, parts, strict=True)
        }
        slopes = RestSlopes(self._discretisation, self._parameters, self._materials, state)
        direct = np.zeros(len(index))
        for seed, blend in zip(seeds, self._blends, strict=True):
            by_mean, own = (seed * one[-1] for one in slopes.settled(blend))
            direct += own + by_mean * mean_slopes(
                index, self._materials, blend, self._lithium(blend)
            )
            for name, share in zip(blend.names, blend.shares, strict=True):
                by_own = {
                    "lithium": by_mean * share,
                    "hysteresis": own[index[rest_hysteresis(name)]],
                }
                solid = self._means["solid", name]
                for kind in (kind for kind in by_own if (kind, name) in by_means):
                    by_means[kind, name] += by_own[kind] / solid
                    by_means["solid", name] -= by_own[kind] * self._mean(kind, name) / solid
        for name in self._discretisation.materials:
            by_means["solid", name] += direct[index[f"{name}.active_fraction"]]
            direct[[index[f"{name}.active_fraction"], index[rest_hysteresis(name)]]] = 0
        by_means["temperature", CELL] += direct[index[REST_TEMPERATURE]]
        direct[index[REST_TEMPERATURE]] = 0
        return np.array([*by_means.values()]), direct

    def _mean(self, kind: str, material: str) -> float:
        return self._means.get((kind, material), 0.0) / self._means["solid", material]

    def _lithium(self, blend: Blend) -> list[float]:
        return [self._mean("lithium", name) for name in blend.names]
