"""The state that the declared initial values make, and its derivatives by the parameters."""

import numpy as np

from dfn_fenicsx.forms.declarations import CELL
from dfn_fenicsx.forms.equations import Equations
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.layout import Array

_OWN = len(STAGE_SCALARS)


class InitialState:
    """A node between two regions takes the mean of their values."""

    def __init__(self, workspace: Workspace, equations: Equations) -> None:
        self._workspace, self._layout = workspace, workspace.layout
        self._values, counts = workspace.tests, np.zeros(self._layout.size)
        self.forms = Forms(workspace, equations.start, workspace.stored)
        for name, variable in self._layout.variables.items():
            for region in variable.regions or (CELL,):
                nodes = workspace.entities("nodes", region).nodes.ravel()
                np.add.at(counts, self._layout.slots[name][nodes], 1)
        self._layout.share(counts)
        counts[self._layout.zero] = np.inf
        self._counts = counts.astype(np.float32)

    def state(self, parameters: Array) -> Array:
        self._workspace.stored.scalars[_OWN:] = parameters
        self.forms.residual()
        return self._averaged()

    def tangent(self, parameters: Array, d_parameters: Array) -> Array:
        self._workspace.stored.scalars[_OWN:] = parameters
        self._workspace.changes.scalars[_OWN:] = d_parameters
        self.forms.tangent()
        return self._averaged()

    def adjoint(self, parameters: Array, seed: Array) -> Array:
        """The seed and the result are shares, which add up over the ranks."""
        self._workspace.stored.scalars[_OWN:], self._values[:] = parameters, seed
        self._values[:] = self._averaged()
        self.forms.adjoint()
        return self._workspace.changes.scalars[_OWN:].copy()

    def _averaged(self) -> Array:
        self._layout.share(self._values)
        return self._values / self._counts + 0.0
