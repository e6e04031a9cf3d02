"""Outputs of a stored state, and their gradients.

A "moment" has two rows: a state and its rate. Gradients are shares, which add up over the ranks.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dfn_fenicsx.forms.declarations import CELL
from dfn_fenicsx.forms.equations import Equations, WeakForm, is_sum
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.forms.submodel import Output
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.curve import StepCurve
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
        self._load(moment, parameters)
        self.forms.residual()
        return self.results

    def gradient(self, moment: Any, parameters: Array, seeds: Any) -> tuple[Array, Array]:
        """Of seeds · results."""
        changes = self._workspace.changes
        self._load(moment, parameters)
        self.results[:] = seeds
        self.forms.adjoint()
        by_moment = np.array([changes.state, changes.history])
        by_moment[:, self._workspace.layout.zero] = 0
        return by_moment, changes.scalars[len(STAGE_SCALARS) :].copy()

    def _load(self, moment: Any, parameters: Array) -> None:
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
            for region in (one for one in output.regions if one == CELL or one in domain.regions):
                nodes.append(workspace.entities("nodes", region).nodes.ravel())
                targets[f"{output.name} {region}"] = size + np.arange(len(nodes[-1]))
                size += len(nodes[-1])
            nodes.append(np.array([-1]))
            size += 1
        #: Where each output begins, and the local node of each result, or -1.
        self.starts, self.nodes = np.array(starts), np.concatenate(nodes).astype(np.int32)
        super().__init__(workspace, equations.reporting(outputs), targets, size)


class _Extremes:
    """Least and highest values. A number of the whole cell is the least of one."""

    def __init__(self, workspace: Workspace, equations: Equations, outputs: list[Output]) -> None:
        self._layout, self._nodal = workspace.layout, NodalValues(workspace, equations, outputs)
        self.has_rates, self.forms = self._nodal.has_rates, self._nodal.forms
        self._is_parallel, self._starts = workspace.parallel, self._nodal.starts
        self._is_nodal = [one.regions != (CELL,) for one in outputs]
        self._signs = np.array([-1.0 if one.kind == "highest" else 1.0 for one in outputs])
        self._ends = np.append(self._starts[1:], len(self._nodal.nodes))
        self._flips = np.repeat(self._signs, self._ends - self._starts)
        self._spares = np.where(self._nodal.nodes < 0, np.inf, 0.0)

    def values(self, moment: Any, parameters: Array) -> Array:
        least = np.minimum.reduceat(self._candidates(moment, parameters), self._starts)
        if self._is_parallel:
            self._layout.comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
        return np.asarray(least * self._signs)

    def gradient(self, moment: Any, parameters: Array, seeds: Array) -> tuple[Array, Array]:
        weights = np.zeros(len(self._spares))
        for number in seeds.nonzero()[0].tolist():
            weights[self._winner(number, moment, parameters)] = seeds[number]
        return self._nodal.gradient(moment, parameters, weights)

    def node(self, number: int, moment: Any, parameters: Array) -> int:
        place = self._winner(number, moment, parameters)
        return int(self._nodal.nodes[place]) if self._is_nodal[number] else -1

    def _candidates(self, moment: Any, parameters: Array) -> Array:
        return np.asarray(self._nodal.shares(moment, parameters) * self._flips + self._spares)

    def _winner(self, number: int, moment: Any, parameters: Array) -> int:
        """Its place, which is the spare one on all ranks but one. Of equals, the first node."""
        start, spare = int(self._starts[number]), int(self._ends[number]) - 1
        if not self._is_nodal[number]:
            return start
        values = self._candidates(moment, parameters)[start : spare + 1]
        best = start + int(values.argmin())
        if not self._is_parallel:
            return best
        node = int(self._layout.domain.node_ids[self._nodal.nodes[best]]) if best < spare else -1
        offer = float(values.min()), node, self._layout.comm.rank
        return best if self._layout.comm.allreduce(offer, MPI.MIN) == offer else spare


class Outputs:
    """A run's readings: each output that is a number, at a step's inner stage and at its end.

    Sums cost about as much as a residual, so they read 0 unless one of them is `wanted`.
    """

    def __init__(self, workspace: Workspace, equations: Equations) -> None:
        declared = {name: equations.outputs[name] for name in (*CONTROLLED, *equations.outputs)}
        sums = [parts for parts in declared.values() if is_sum(parts[0])]
        extremes = [parts[0] for parts in declared.values() if not is_sum(parts[0])]
        #: In the order of the readings.
        self.declared = [*extremes, *(parts[0] for parts in sums)]
        self.index = {one.name: number for number, one in enumerate(self.declared)}
        self.all = range(len(self.declared))
        self._extremes, self._comm = (
            _Extremes(workspace, equations, extremes),
            workspace.layout.comm,
        )
        self._groups: list[tuple[Any, slice]] = [(self._extremes, slice(len(extremes)))]
        if sums:
            self._groups.append((Sums(workspace, equations, sums), slice(len(extremes), None)))
        self._first_sum = len(extremes)
        self._has_rates = any(group.has_rates for group, _ in self._groups)

    @property
    def parameter_names(self) -> set[str]:
        return {name for group, _ in self._groups for name in group.forms.parameter_names}

    def read(self, step: StepCurve, parameters: Array, wanted: Collection[int]) -> Array:
        readings = np.zeros((2, len(self.declared)))
        groups = self._groups[: 1 + (max(wanted, default=0) >= self._first_sum)]
        for stage, row in enumerate(readings):
            moment = step.at_stage(stage, self._has_rates)
            for group, own in groups:
                row[own] = group.values(moment, parameters)
        return readings

    def gradient(
        self, step: StepCurve, parameters: Array, seeds: Array
    ) -> tuple[Array, Array, float]:
        """Of seeds · readings: by the step's three states, by the parameters, and by its size."""
        by_states, by_size = np.zeros((3, len(step.states[0]))), 0.0
        by_parameters = np.zeros(len(parameters))
        for stage, row in enumerate(seeds):
            for group, own in self._groups:
                if row[own].any():
                    moment = step.at_stage(stage, self._has_rates)
                    by_moment, share = group.gradient(moment, parameters, row[own])
                    by_parameters += share
                    if group.has_rates:
                        spread, _, through_rate = step.pull_back(step.fractions[stage], by_moment)
                        by_states, by_size = by_states + spread, by_size + through_rate
                    else:
                        by_states[stage + 1] += by_moment[0]
        return by_states, by_parameters, by_size

    def tangents(
        self, step: StepCurve, parameters: Array, wanted: Collection[int], changes: Sequence[Any]
    ) -> Array:
        """`changes` are of the three states, the parameters and the size, each by direction."""
        *d_states, d_parameters, d_size = changes
        shares = np.zeros((len(d_size), 2, len(self.declared)))
        for stage in range(2):
            for reading in sorted(wanted):
                seeds = np.zeros(shares.shape[1:])
                seeds[stage, reading] = 1
                by_states, by_parameters, by_size = self.gradient(step, parameters, seeds)
                through_states = sum(map(np.matmul, d_states, by_states))
                shares[:, stage, reading] = (
                    through_states + d_parameters @ by_parameters + d_size * by_size
                )
        return np.asarray(self._comm.allreduce(shares))

    def node_of(self, reading: int, moment: Any, parameters: Array) -> int:
        """The local node at which an extreme lies. It is -1 but on the rank that owns it."""
        return self._extremes.node(reading, moment, parameters)
