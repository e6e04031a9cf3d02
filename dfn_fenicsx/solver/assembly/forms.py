"""Assembles terms over one flat workspace, straight into the live unknowns.

DOLFINx's own assembler packs coefficients and searches the matrix on every call, and cannot
integrate edge by edge. Here the indices are worked out once. The kernels are FFCx's all the same.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from dfn_fenicsx.forms.equations import WeakForm, parameters_in
from dfn_fenicsx.forms.place import Symbol
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.solver.assembly.entities import Entities, find_entities
from dfn_fenicsx.solver.assembly.kernels import Operation, TermKernels
from dfn_fenicsx.solver.assembly.layout import Array, Layout, NodeLayout, distinct
from dfn_fenicsx.solver.assembly.sweep import Assembly, Sweep, bind


class Inputs:
    """Everything that a form reads: [state | history | scalars, graded values, sizes that move]."""

    def __init__(self, layout: Layout, scalars: int, sizes: int) -> None:
        self.starts = {"value": 0, "history": layout.size, "scalar": 2 * layout.size}
        # A stored state has no history, and keeps its rate there.
        self.starts["rate"] = layout.size
        self.starts["graded"] = 2 * layout.size + scalars
        self.starts["size"] = self.starts["graded"] + layout.graded_size
        self.all = np.zeros(self.starts["size"] + sizes)
        self.state, self.history, self.scalars = np.split(self.all, [layout.size, 2 * layout.size])
        self.vector = layout.vector(self.state)


class Workspace:
    """The arrays that all of a model's forms read and write."""

    def __init__(
        self, layout: Layout, scalar_names: Sequence[str], moving: Iterable[Any] = ()
    ) -> None:
        """`moving` are the arguments of all the `entities` whose sizes are parameters."""
        self.layout, self.parallel = layout, layout.comm.size > 1
        self.scalar_index = {name: i for i, name in enumerate(scalar_names)}
        self.nodes = NodeLayout(layout.domain)
        self._entities: dict[Any, Entities] = {}
        #: For each of those that move, where its sizes begin among all that do.
        self.first_size: dict[Any, int] = {}
        self.size_count = 0
        for place in moving:
            self.first_size[place] = self.size_count
            self.size_count += self.entities(*place).sizes.size
        self.inputs = Inputs(layout, len(scalar_names), self.size_count)
        #: For outputs, which must leave a stage as it is.
        self.stored = Inputs(layout, len(scalar_names), self.size_count)
        #: A residual, or the multipliers of an adjoint: one value for each test function.
        self.tests = np.zeros(layout.size)
        self.test_vector = layout.vector(self.tests)
        #: The tables of slots that terms hold, so that those with the same share one.
        self.tables: WeakValueDictionary[Any, Indices] = WeakValueDictionary()

    @cached_property
    def changes(self) -> Inputs:
        """The direction of a tangent, or the result of an adjoint."""
        return Inputs(self.layout, len(self.scalar_index), self.size_count)

    def size_slots(self, *place: Any) -> Indices:
        """Where the sizes of some entities that move lie, counted back from the last parameter."""
        sizes = self.entities(*place).sizes
        return self.first_size[place] - self.size_count + np.arange(sizes.size).reshape(sizes.shape)

    def first_input(self, names: Sequence[str]) -> int:
        """Of some scalars that lie in a row, or -1 if there are none."""
        slots = [self.inputs.starts["scalar"] + self.scalar_index[name] for name in names]
        assert (np.diff(slots) == 1).all()
        return min(slots, default=-1)

    def entities(self, where: Any, region: str) -> Entities:
        if (where, region) not in self._entities:
            self._entities[where, region] = find_entities(self.nodes, where, region)
        return self._entities[where, region]


class HistoryKernels(TermKernels):
    """Their Jacobian is by the stage's history, that of condensed states included."""

    def __init__(self, term: WeakForm, condensed: Collection[str] = ()) -> None:
        super().__init__(term, condensed)
        self.unknowns = [one for one in self.fields if one.role == "history"]
        self._identity += " by history"


class _PlacedTerm:
    """A term's kernels, its entities on this rank, and the slots of its symbols on each."""

    def __init__(
        self,
        workspace: Workspace,
        term: WeakForm,
        targets: Mapping[str, Any],
        kind: type[TermKernels],
    ) -> None:
        layout, self._starts = workspace.layout, workspace.inputs.starts
        self._layout, self._targets, self._tables = layout, targets, workspace.tables
        condensed = [name for name, one in layout.variables.items() if one.update]
        self.kernels = kernels = kind(term, condensed)
        self.entities = workspace.entities(*term.place)
        if any(one.role == "size" for one in kernels.fields):
            self._size_slots = len(workspace.inputs.all) + workspace.size_slots(*term.place)
        scalars = [workspace.scalar_index[symbol.name] for symbol in kernels.scalars]
        self.shared = self._starts["scalar"] + np.array(scalars, dtype=np.int32)
        self._calls = [
            (
                one,
                workspace.first_input([one.unless] if one.unless else []),
                workspace.first_input(one.correction.coefficient_names if one.correction else []),
            )
            for one in kernels.calls
        ]
        self.inputs, self.tests = self.slots(kernels.fields), self.slots(kernels.tests)

    def slots(self, symbols: Sequence[Symbol]) -> Indices:
        starts = [self._starts.get(one.role, 0) for one in symbols]
        key = id(self.entities), *starts, *((one.name, one.component) for one in symbols)
        is_own = any(one.role == "target" for one in symbols)
        if is_own or (table := self._tables.get(key)) is None:
            empty = np.zeros((len(self.entities.nodes), 0), dtype=np.int32)
            table = np.hstack([empty, *map(self._slots, symbols)], dtype=np.int32)
        return table if is_own else self._tables.setdefault(key, table)

    def _slots(self, symbol: Symbol) -> Indices:
        nodes, start = self.entities.nodes, self._starts.get(symbol.role, 0)
        if symbol.role == "target":
            return np.broadcast_to(self._targets[symbol.name], len(nodes))[:, None]
        if symbol.role == "size":
            return self._size_slots[:, [symbol.component or 0]]
        if symbol.role == "graded":
            return start + self._layout.graded[symbol.name][nodes]
        slots = self._layout.slots[symbol.name]
        if not self._layout.variables[symbol.name].regions:
            return np.full((len(nodes), 1), start + slots[0, symbol.component])
        if symbol.component is None:
            return start + slots[nodes[:, 0]]
        return start + slots[nodes, symbol.component]

    def sweep(self, operation: Operation) -> Sweep:
        extras = {"residual": self.inputs[:, :0], "tangent": self.inputs, "adjoint": self.tests}
        outputs, first = (
            (self.inputs, len(self.shared)) if operation == "adjoint" else (self.tests, 0)
        )
        size = first + outputs.shape[1]
        return Sweep(
            *self._common(operation),
            extras[operation],
            outputs,
            np.arange(first, size),
            size,
            shares_extras=operation == "tangent",
            shares_outputs=operation == "adjoint",
        )

    def jacobian_sweep(self, outputs: Indices) -> Sweep:
        picks = np.flatnonzero(self.jacobian_pattern)
        size = self.jacobian_pattern.size
        return Sweep(*self._common("jacobian"), self.inputs[:, :0], outputs, picks, size)

    @cached_property
    def jacobian_pattern(self) -> np.ndarray:
        """Which entries of the element matrix can be other than zero."""
        kernels = self.kernels
        return np.block(
            [
                [
                    np.full((kernels.size(test), kernels.size(one)), kernels.couples(test, one))
                    for one in kernels.unknowns
                ]
                for test in kernels.tests
            ]
        )

    def _common(self, operation: Operation) -> tuple[Any, Entities, Indices, Indices, Any]:
        return self.kernels.source(operation), self.entities, self.shared, self.inputs, self._calls


class Forms:
    """A sum of terms. Results are this rank's share: ghost entries are not yet summed."""

    def __init__(
        self,
        workspace: Workspace,
        terms: Sequence[WeakForm],
        inputs: Inputs | None = None,
        tests: Array | None = None,
        targets: Mapping[str, Any] | None = None,
        kind: type[TermKernels] = TermKernels,
    ) -> None:
        """By default it works on the workspace's own `inputs` and `tests`."""
        self._workspace, self._inputs = workspace, (inputs or workspace.inputs).all
        self._tests = workspace.tests if tests is None else tests
        self._terms = [_PlacedTerm(workspace, term, targets or {}, kind) for term in terms]
        self.parameter_names = parameters_in(terms)

    @cached_property
    def residual(self) -> Assembly:
        """Fills `tests`."""
        return self._bind("residual", self._tests, self._tests)

    @cached_property
    def tangent(self) -> Assembly:
        """Fills `tests` with the residual's derivative in the direction `changes`."""
        return self._bind("tangent", self._workspace.changes.all, self._tests)

    @cached_property
    def adjoint(self) -> Assembly:
        """Fills `changes` with the gradient of `tests` times the residual."""
        return self._bind("adjoint", self._tests, self._workspace.changes.all)

    def jacobian(self) -> tuple[Indices, Indices, Array, Assembly]:
        """Local rows, columns and values of the Jacobian, and the function that fills them."""
        layout = self._workspace.layout
        grounded = layout.size**2
        terms = [term for term in self._terms if term.kernels.unknowns]

        def keys(term: _PlacedTerm) -> Indices:
            test, unknown = np.nonzero(term.jacobian_pattern)
            rows = term.tests[:, test].astype(np.int64)
            columns = term.slots(term.kernels.unknowns)[:, unknown] % layout.size
            live = (rows != layout.zero) & (columns != layout.zero)
            return np.where(live, rows * layout.size + columns, grounded)

        # Term by term, since the keys of all at once would outweigh the matrix.
        entries = distinct([np.array([grounded]), *(distinct([keys(term)]) for term in terms)])
        sweeps = [
            term.jacobian_sweep(entries.searchsorted(keys(term)).astype(np.int32)) for term in terms
        ]
        values = np.zeros(len(entries))
        fill = bind(layout.comm, sweeps, self._inputs, values, values)
        rows, columns = np.divmod(entries[:-1], layout.size)
        return rows.astype(np.int32), columns.astype(np.int32), values[:-1], fill

    def foresee(self, operation: Operation) -> None:
        """Begin to compile the "residual", "tangent" or "adjoint", which will soon be needed."""
        if operation not in vars(self):
            compiler.foresee(sweep.source() for sweep in self._sweeps(operation))

    def _bind(self, operation: Operation, extras: Array, output: Array) -> Assembly:
        sweeps = self._sweeps(operation)
        return bind(self._workspace.layout.comm, sweeps, self._inputs, extras, output)

    def _sweeps(self, operation: Operation) -> list[Sweep]:
        # A term that reads nothing has no derivative.
        varying = [term for term in self._terms if term.kernels.scalars or term.kernels.fields]
        return [
            term.sweep(operation) for term in (self._terms if operation == "residual" else varying)
        ]
