"""Outputs of a stored state, and their gradients.

A "moment" has two rows: a state and its rate. Gradients are shares, which add up over the ranks.
"""

import ctypes
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dfn_fenicsx.forms.declarations import CELL
from dfn_fenicsx.forms.equations import Equations, WeakForm, is_sum
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.forms.submodel import Output
from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.sweep import address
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


class _Group(ctypes.Structure):
    """Some of a run's readings, as `group` in outputs.c."""

    _fields_ = (
        ("values", ctypes.c_void_p),
        ("adjoint", ctypes.c_void_p),
        ("counts", ctypes.c_int64 * 2),
        ("arrays", ctypes.c_void_p * 2),
        ("sizes", ctypes.c_int64 * 2),
    )

    def __init__(
        self, evaluator: StateEvaluator, outputs: list[Output], first: int, size: int
    ) -> None:
        self.evaluator, self.own = evaluator, slice(first, first + len(outputs))
        self.is_nodal = isinstance(evaluator, NodalValues)
        starts = getattr(evaluator, "starts", range(len(outputs)))
        self.starts = np.array([*starts, len(evaluator.results)], dtype=np.int64)
        self.signs = np.array([-1.0 if one.kind == "highest" else 1.0 for one in outputs])
        self.counts, self.sizes = (len(outputs), self.is_nodal), (size, evaluator.has_rates)
        self.arrays, self.pointer = (
            (address(self.starts), address(self.signs)),
            ctypes.addressof(self),
        )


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
        self._layout, self._is_parallel = workspace.layout, workspace.parallel
        self._parameters = workspace.stored.scalars[len(STAGE_SCALARS) :]
        self._extremes = NodalValues(workspace, equations, extremes)
        self._groups = [_Group(self._extremes, extremes, 0, self._layout.size)]
        if sums:
            evaluator, own = Sums(workspace, equations, sums), self.declared[len(extremes) :]
            self._groups.append(_Group(evaluator, own, len(extremes), self._layout.size))
        self._has_rates = any(group.evaluator.has_rates for group in self._groups)
        self._signs = np.concatenate([group.signs for group in self._groups])
        self._weights, self._readings = np.zeros((2, 3)), np.zeros((2, len(self.declared)))
        self._addresses = address(self._weights), address(self._readings)
        self._library = _library(self._layout.comm)

    @property
    def parameter_names(self) -> set[str]:
        return {name for group in self._groups for name in group.evaluator.forms.parameter_names}

    def read(self, step: StepCurve, parameters: Array, wanted: Collection[int]) -> Array:
        states, readings = self._loaded(step, parameters), self._readings
        for group in self._groups:
            first = group.own.start
            if first and max(wanted, default=0) < first:
                readings[:, first:] = 0
                break
            group.values = group.values or ctypes.addressof(group.evaluator.forms.residual)
            self._library.read_stages(
                group.pointer, *states, self._addresses[1] + 8 * first, len(self._signs)
            )
            if self._is_parallel:
                shares = readings[:, group.own].copy()
                self._layout.comm.Allreduce(
                    shares, total := shares.copy(), MPI.SUM if first else MPI.MIN
                )
                readings[:, group.own] = total
        return np.asarray(readings * self._signs)

    def gradient(
        self, step: StepCurve, parameters: Array, seeds: Array
    ) -> tuple[Array, Array, float]:
        """Of seeds · readings: by the step's three states, by the parameters, and by its size."""
        by_states, by_parameters, by_size = (
            np.zeros((3, self._layout.size)),
            np.zeros(len(parameters)),
            0.0,
        )
        states, into = self._loaded(step, parameters), (address(by_states), address(by_parameters))
        for stage, row in enumerate(seeds.tolist()):
            for group in self._groups:
                if own := [(k, seed) for k, seed in enumerate(row[group.own]) if seed]:
                    forms, results = group.evaluator.forms, group.evaluator.results
                    places = [self._place(group, k, step, stage, parameters) for k, _ in own]
                    results[:] = 0
                    for place, (_, seed) in zip(places, own, strict=True):
                        results[place] = seed
                    if not group.adjoint:
                        group.values, group.adjoint = map(
                            ctypes.addressof, (forms.residual, forms.adjoint)
                        )
                    by_rate = self._library.add_gradient(
                        group.pointer, *states, stage, *into, len(parameters)
                    )
                    by_size -= by_rate / step.size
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
        return np.asarray(self._layout.comm.allreduce(shares)) if self._is_parallel else shares

    def node_of(self, reading: int, moment: Any, parameters: Array) -> int:
        """The local node at which an extreme lies. It is -1 but on the rank that owns it."""
        if self.declared[reading].regions == (CELL,):
            return -1
        return int(self._extremes.nodes[self._winner(reading, moment, parameters)])

    def _loaded(self, step: StepCurve, parameters: Array) -> tuple[int, int, int]:
        self._parameters[:] = parameters
        if self._has_rates:
            self._weights[:] = [step.rate_weights(one) for one in step.fractions]
        return address(step.before), address(step.after), self._addresses[0]

    def _place(
        self, group: _Group, number: int, step: StepCurve, stage: int, parameters: Array
    ) -> int:
        """Of the result that is the group's output."""
        if not group.is_nodal or self.declared[number].regions == (CELL,):
            return int(group.starts[number])
        return self._winner(number, step.at(step.fractions[stage]), parameters)

    def _winner(self, reading: int, moment: Any, parameters: Array) -> int:
        """Its place, which is the spare one on all ranks but one. Of equals, the first node."""
        start, end = self._groups[0].starts[reading : reading + 2].tolist()
        values = self._signs[reading] * self._extremes.shares(moment, parameters)[start:end]
        values[-1] = np.inf
        best = start + int(values.argmin())
        if not self._is_parallel:
            return int(best)
        node = (
            int(self._layout.domain.node_ids[self._extremes.nodes[best]]) if best < end - 1 else -1
        )
        offer = float(values.min()), node, self._layout.comm.rank
        return int(best if self._layout.comm.allreduce(offer, MPI.MIN) == offer else end - 1)


def _library(comm: Any) -> Any:
    code = compiler.c_file("assembly/prelude.c") + compiler.c_file("outputs.c")
    (library,) = compiler.load(comm, [compiler.Source(code, lambda: code)])
    pointer, count = ctypes.c_void_p, ctypes.c_int64
    library.read_stages.argtypes = [*[pointer] * 5, count]
    library.add_gradient.argtypes = [*[pointer] * 4, ctypes.c_int, pointer, pointer, count]
    library.add_gradient.restype = ctypes.c_double
    return library
