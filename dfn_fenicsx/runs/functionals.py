"""Numbers that depend on one state and the parameters, and their gradients."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from dfn_fenicsx.forms.place import Expr, Form, Place, Term, Where
from dfn_fenicsx.physics.terminals import meshed_share
from dfn_fenicsx.physics.thermal import FLOWS, Thermal
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.time.stage import STAGE_SCALARS


class Functional(Protocol):
    def value(self, state: Array, parameters: Array) -> float: ...

    def gradient(self, state: Array, parameters: Array) -> tuple[Array, Array]:
        """By the state and by the parameters, as shares that add up over the ranks."""


class Probe:
    """Forms that read a stored state."""

    def __init__(self, workspace: Workspace, terms: Sequence[Term]) -> None:
        self.workspace, self._forms = workspace, Forms(workspace, terms)

    def values(self, state: Array | float, parameters: Array) -> Array:
        """This rank's share of the value for each test function, until the next assembly."""
        self._load(state, parameters)
        self._forms.residual()
        return self.workspace.tests

    def gradient(
        self, state: Array | float, parameters: Array, slots: Any, weights: Any
    ) -> tuple[Array, Array]:
        """Of weights · values[slots]."""
        workspace, changes = self.workspace, self.workspace.changes
        self._load(state, parameters)
        workspace.tests[:] = 0
        workspace.tests[slots] = weights
        self._forms.adjoint()
        by_state = changes.state + changes.history
        by_state[workspace.layout.zero] = 0
        return by_state, changes.scalars[len(STAGE_SCALARS) :].copy()

    def _load(self, state: Array | float, parameters: Array) -> None:
        # A stage of no length leaves the particles as they are stored.
        inputs = self.workspace.inputs
        inputs.state[:] = inputs.history[:] = state
        inputs.scalars[: len(STAGE_SCALARS)] = 0
        inputs.scalars[len(STAGE_SCALARS) :] = parameters


class Integral:
    """The sum of an integrand's integrals over some regions."""

    def __init__(
        self,
        workspace: Workspace,
        where: Where,
        regions: Sequence[str],
        integrand: Callable[[Place], Expr],
    ) -> None:
        def form(at: Place) -> list[Form]:
            # Any number of the whole cell would do as the place for the sum.
            return [integrand(at) * at.test("voltage") * at.dx]

        self._comm, self._slot = workspace.layout.comm, workspace.layout.slots["voltage"][0, 0]
        self._probe = Probe(workspace, [Term(where, region, form) for region in regions])

    def value(self, state: Array, parameters: Array) -> float:
        return float(self._comm.allreduce(self._probe.values(state, parameters)[self._slot]))

    def gradient(self, state: Array | float, parameters: Array) -> tuple[Array, Array]:
        return self._probe.gradient(state, parameters, self._slot, 1.0)


class HeatFlows:
    """The whole cell's `FLOWS`, in watts."""

    # Each flow is summed where the equation of one of the cell's own numbers would be.
    _PLACES = ("voltage", "c_rate", "charge", "mean_temperature")

    def __init__(self, workspace: Workspace, thermal: Thermal) -> None:
        def weight(at: Place, flow: str) -> Expr:
            return at.test(self._PLACES[FLOWS.index(flow)]) / meshed_share(at)

        self._probe = Probe(workspace, thermal.flows(weight))
        self._slots = [workspace.layout.slots[name][0, 0] for name in self._PLACES]

    def __call__(self, states: Array, parameters: Array) -> Array:
        shares = np.array([self._probe.values(state, parameters)[self._slots] for state in states])
        return np.asarray(self._probe.workspace.layout.comm.allreduce(shares))
