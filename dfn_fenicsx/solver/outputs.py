"""Outputs of a stored state, and their gradients.

A "moment" has two rows: a state and its rate. Gradients are shares, which add up over the ranks.
"""

import bisect
import ctypes
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dfn_fenicsx.forms.declarations import CELL
from dfn_fenicsx.forms.equations import Equations, WeakForm, is_sum
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.forms.submodel import Holdable, Output, Probed
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.sweep import address
from dfn_fenicsx.stack import MPI

#: The first two readings, by which a cycler is controlled. The current is in the solver's unit.
VOLTAGE, C_RATE = 0, 1
CONTROLLED = ("voltage", "c_rate")


class Functionals(Protocol):
    """Some numbers, the same on all ranks."""

    def values(self, moment: Any, parameters: Array) -> Array: ...

    def gradient(self, moment: Any, parameters: Array, seeds: Array) -> tuple[Array, Array]:
        """Of seeds · values, by the moment and by the parameters."""


class StateEvaluator:
    """Forms that read a moment. `targets` says where in `results` their values go."""

    def __init__(
        self, workspace: Workspace, forms: Sequence[WeakForm], targets: Mapping[str, Any], size: int
    ) -> None:
        self.results, self._workspace = np.zeros(size), workspace
        self.forms = Forms(workspace, forms, workspace.stored, self.results, targets)
        self.has_rates = any(one.role == "rate" for form in forms for one in form.symbols)

    def shares(self, moment: Any, parameters: Array) -> Array:
        """This rank's, until the next call."""
        self.load(moment, parameters)
        self.forms.residual()
        return self.results

    def gradient(self, moment: Any, parameters: Array, seeds: Any) -> tuple[Array, Array]:
        """Of seeds · results."""
        changes = self._workspace.changes
        self.load(moment, parameters)
        self.results[:] = seeds
        self.forms.adjoint()
        by_moment = np.array([changes.state, changes.history])
        by_moment[:, self._workspace.layout.zero] = 0
        return by_moment, changes.scalars[len(STAGE_SCALARS) :].copy()

    def load(self, moment: Any, parameters: Array) -> None:
        inputs = self._workspace.stored
        inputs.state[:], inputs.scalars[len(STAGE_SCALARS) :] = moment[0], parameters
        if self.has_rates:
            inputs.history[:] = moment[1]


class Sums(StateEvaluator):
    """Means and integrals, each given by its parts."""

    def __init__(
        self, workspace: Workspace, equations: Equations, outputs: Sequence[Sequence[Output]]
    ) -> None:
        forms = equations.reporting(part for parts in outputs for part in parts)
        targets = {parts[0].name: number for number, parts in enumerate(outputs)}
        super().__init__(workspace, forms, targets, len(outputs))

    def values(self, moment: Any, parameters: Array) -> Array:
        totals = self.shares(moment, parameters).copy()
        if self._workspace.parallel:
            self._workspace.layout.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals


class NodalValues(StateEvaluator):
    """Each output at this rank's nodes, region by region, and then a spare place."""

    def __init__(
        self, workspace: Workspace, equations: Equations, outputs: Sequence[Output]
    ) -> None:
        domain, targets, size = workspace.layout.domain, {}, 0
        nodes, starts = [], []
        for output in outputs:
            starts.append(size)
            for region in (
                output.regions if CELL in output.regions else domain.among(output.regions)
            ):
                where = getattr(output, "site", None) or "nodes"
                nodes.append(workspace.entities(where, region).nodes.ravel())
                targets[f"{output.name} {region}"] = size + np.arange(len(nodes[-1]))
                size += len(nodes[-1])
            nodes.append(np.array([-1]))
            size += 1
        #: Where each output begins, and the local node of each result, or -1.
        self.starts, self.nodes = np.array(starts), np.concatenate(nodes).astype(np.int32)
        super().__init__(workspace, equations.reporting(outputs), targets, size)


class _Group(ctypes.Structure):
    """Some of a run's readings, as `group` in readings.c."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("values", "adjoint", "starts", "signs")),
        *((name, ctypes.c_int64) for name in ("first", "outputs", "spares", "has_rates")),
    )


class Outputs:
    """A run's readings: each output that is a number, at a step's inner stage and at its end.

    The extremes are one group. The probes' means are the next, if there are any. The other sums
    are the last, which costs about as much as a residual.
    """

    def __init__(self, workspace: Workspace, equations: Equations) -> None:
        declared = {name: equations.outputs[name] for name in (*CONTROLLED, *equations.outputs)}
        summed = [parts for parts in declared.values() if is_sum(parts[0])]
        probes = [parts for parts in summed if isinstance(parts[0], Probed)]
        sums = [*filter(None, (probes, [one for one in summed if one not in probes]))]
        extremes = [parts[0] for parts in declared.values() if not is_sum(parts[0])]
        #: In the order of the readings.
        self.declared = [*extremes, *(parts[0] for group in sums for parts in group)]
        self.index = {one.name: number for number, one in enumerate(self.declared)}
        self.all = range(len(self.declared))
        #: Of the step that was read last.
        self.readings = np.zeros((2, len(self.declared)))
        self._workspace, self._layout = workspace, workspace.layout
        self._extremes = NodalValues(workspace, equations, extremes)
        #: Those that every run reads.
        self.forms = self._extremes.forms
        self._evaluators = [self._extremes, *(Sums(workspace, equations, one) for one in sums)]
        self._signs = np.array([-1.0 if one.kind == "highest" else 1.0 for one in self.declared])
        self._is_extreme = np.zeros(len(self.declared))
        self._is_extreme[: len(extremes)] = [one.regions != (CELL,) for one in extremes]
        ends = np.append(self._extremes.starts, len(self._extremes.results))
        self._starts = [ends.astype(np.int64), *(np.arange(len(one) + 1) for one in sums)]
        self._firsts = np.cumsum([0, len(extremes), *map(len, sums)])[:-1].tolist()
        # An empty one marks their end.
        self._groups = (_Group * (len(self._firsts) + 1))()
        for number, (group, first) in enumerate(zip(self._groups, self._firsts, strict=False)):
            group.starts, group.signs = address(self._starts[number]), address(self._signs[first:])
            group.first, group.outputs = first, len(self._starts[number]) - 1
            group.spares, group.has_rates = not number, self._evaluators[number].has_rates

    @property
    def parameter_names(self) -> set[str]:
        return {name for one in self._evaluators for name in one.forms.parameter_names}

    def groups_for(self, wanted: Collection[int]) -> int:
        """How many must be read. Those after the last that is wanted read 0."""
        return bisect.bisect_right(self._firsts, max(wanted, default=0))

    def attach(self, stage: Any) -> None:
        """Tell readings.c where its arrays are, and what it can ask for."""
        stage.groups, stage.width = ctypes.addressof(self._groups), len(self.declared)
        stage.readings, stage.is_extreme = address(self.readings), address(self._is_extreme)
        stage.stored_parameters = address(self._workspace.stored.scalars[len(STAGE_SCALARS) :])
        stage.bind_values, stage.bind_adjoint = self._bind_values, self._bind_adjoint
        stage.held = next((n for n in self.all if isinstance(self.declared[n], Holdable)), -1)
        stage.find_extreme = self._winner

    def node_of(self, reading: int, moment: Any, parameters: Array) -> int:
        """The local node at which an extreme lies. It is -1 but on the rank that owns it."""
        if self.declared[reading].regions == (CELL,):
            return -1
        self._extremes.load(moment, parameters)
        return int(self._extremes.nodes[self._winner(reading)])

    def _bind_values(self, group: int) -> int:
        self._groups[group].values = ctypes.addressof(self._evaluators[group].forms.residual)
        return 0

    def _bind_adjoint(self, group: int) -> int:
        self._groups[group].adjoint = ctypes.addressof(self._evaluators[group].forms.adjoint)
        return self._bind_values(group)

    def _winner(self, reading: int) -> int:
        """Its place in the loaded state, or the spare one. Of equals, the first node wins."""
        start, end = self._starts[0][reading : reading + 2].tolist()
        self._extremes.forms.residual()
        values = self._signs[reading] * self._extremes.results[start:end]
        values[-1] = np.inf
        best = start + int(values.argmin())
        if not self._workspace.parallel:
            return int(best)
        node = (
            int(self._layout.domain.node_ids[self._extremes.nodes[best]]) if best < end - 1 else -1
        )
        offer = float(values.min()), node, self._layout.comm.rank
        return int(best if self._layout.comm.allreduce(offer, MPI.MIN) == offer else end - 1)
