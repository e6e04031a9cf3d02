"""How a uniform state at rest moves with its lithium and with a cell's parameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dfn_fenicsx.cell.blend import LEAST_SLOPE, Blend, is_at_an_end
from dfn_fenicsx.cell.composition import electrode_of
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.physics.materials import AT_REFERENCE
from dfn_fenicsx.physics.rest import (
    REST_TEMPERATURE,
    rest_hysteresis,
    rest_stoichiometry,
    resting_potential,
)
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import Sums


class Settled(NamedTuple):
    """Rows for an electrode's materials' stoichiometries, and a last one for its potential."""

    by_mean: Array
    #: By the parameters that are one number.
    direct: Array


class RestSlopes:
    """At one state. Slopes by its temperature and hysteresis stand at their `rest.` numbers."""

    def __init__(
        self,
        discretisation: Discretisation,
        parameters: Array,
        materials: Materials,
        state: Mapping[str, float],
    ) -> None:
        """`materials` has the same numbers, and the state's temperature and hysteresis."""
        self._index = index = discretisation.index
        self._materials, self._state, own = materials, state, parameters.copy()
        names = discretisation.materials
        own[[index[REST_TEMPERATURE], index[AT_REFERENCE]]] = materials.temperature, 0
        for name in names:
            own[index[rest_stoichiometry(name)]] = state[name]
            own[index[rest_hysteresis(name)]] = materials.resting_hysteresis(name)
        outputs = [[resting_potential(name)] for name in names]
        made = discretisation.workspace, discretisation.equations, outputs
        sums = discretisation.once("rest", lambda: Sums(*made))
        shares = [sums.gradient([0.0], own, one)[1][: len(index)] for one in np.eye(len(names))]
        slopes = discretisation.layout.comm.allreduce(np.array(shares))
        #: Of each material's potential: by its stoichiometry, and by the parameters.
        self.potentials: dict[str, tuple[float, Array]] = {}
        for name, row in zip(names, slopes, strict=True):
            place = index[rest_stoichiometry(name)]
            self.potentials[name], row[place] = (row[place], row), 0

    def settled(self, blend: Blend) -> Settled:
        """The materials keep one potential and their mean, by the implicit function theorem."""
        count, x = len(blend.names), [self._state[name] for name in blend.names]
        if not count:
            return Settled(np.zeros(1), np.zeros((1, len(self._index))))
        matrix, direct = np.zeros((count + 1, count + 1)), np.zeros((count + 1, len(self._index)))
        for k, name in enumerate(blend.names):
            if is_at_an_end(x[k]) and k != blend.leader(x):
                matrix[k, k] = 1
                continue
            slope, by_parameters = self.potentials[name]
            matrix[k, [k, count]] = slope - LEAST_SLOPE * (count > 1), -1
            direct[k] = -by_parameters
        matrix[count, :count] = blend.shares
        direct[count] = -mean_slopes(self._index, self._materials, blend, x)
        inverse = np.linalg.inv(matrix)
        return Settled(inverse[:, count], inverse @ direct)


def sites_slopes(index: Mapping[str, int], materials: Materials, name: str) -> Array:
    """Of L ε_s c_max."""
    sizes = (
        f"{electrode_of(name)}.thickness",
        f"{name}.active_fraction",
        f"{name}.max_concentration",
    )
    slopes = np.zeros(len(index))
    slopes[[index[one] for one in sizes]] = [materials.sites(name) / materials.at[x] for x in sizes]
    return slopes


def mean_slopes(
    index: Mapping[str, int], materials: Materials, blend: Blend, x: Sequence[float]
) -> Array:
    """Of an electrode's mean stoichiometry, while its materials keep theirs."""
    mean, slopes = blend.mean(x), np.zeros(len(index))
    for name, own in zip(blend.names, x, strict=True):
        slopes += (own - mean) / blend.sites * sites_slopes(index, materials, name)
    return slopes
