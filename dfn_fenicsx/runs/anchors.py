"""The charge from which a step's ends on charge passed and on state of charge count.

Within a step both follow from the charge that has passed, which every run reads anyway. State of
charge goes by the lithium in the positive electrode, of which no side reaction takes any.
"""

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.physics.circuit import CHARGES
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.loads import AT_SOC
from dfn_fenicsx.runs.uniform_start import UniformStart
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import Sums
from dfn_fenicsx.solver.schemes import END


class ChargeAnchors:
    """The `Anchors` of a step. A state of charge holds the lithium of a start at it."""

    def __init__(self, discretisation: Discretisation, cell: Cell, soc: float | None) -> None:
        made = discretisation.workspace, discretisation.equations, [[one] for one in CHARGES]
        self._sums, self._cell = discretisation.once("charges", lambda: Sums(*made)), cell
        self._start = None if soc is None else UniformStart(discretisation, soc)
        self._soc, self._size = soc, discretisation.layout.size

    def on(self, discretisation: Discretisation) -> "ChargeAnchors":
        return ChargeAnchors(discretisation, self._cell, self._soc)

    def values(self, state: Array, parameters: Array, cell: Cell | None = None) -> list[float]:
        assert len(state) == self._size, "the load is of another mesh: see Load.on"
        passed, lithium = self._sums.values([state], parameters).tolist()
        if self._start is None:
            return [passed, 0.0]
        wanted = self._start.snapshot(cell or self._cell, parameters)[END]
        return [passed, passed + float(self._sums.values([wanted], parameters)[1]) - lithium]

    def gradient(
        self, state: Array, parameters: Array, cell: Cell, seeds: Array
    ) -> tuple[Array, Array]:
        by_soc = seeds[AT_SOC]
        by_moment, by_parameters = self._sums.gradient([state], parameters, [seeds.sum(), -by_soc])
        if self._start is not None and by_soc:
            snapshot = self._start.snapshot(cell, parameters)
            by_wanted, direct = self._sums.gradient([snapshot[END]], parameters, [0.0, by_soc])
            seed = np.zeros_like(snapshot)
            seed[END] = by_wanted[0]
            by_parameters += direct + self._start.adjoint(cell, parameters, seed)
        return by_moment[0], by_parameters
