"""Assembles terms over one flat workspace, straight into the live unknowns.

DOLFINx's own assembler packs coefficients and searches the matrix on every call, and stores the
zeros of vertex quadrature. Here both are worked out once. The kernels are the same.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.physics.terms import Symbol, Term
from dfn_fenicsx.solver.kernels import Operation, TermKernels
from dfn_fenicsx.solver.layout import Array, Layout
from dfn_fenicsx.solver.sweep import Entities, Sweep, bind
from dfn_fenicsx.stack import PETSc

_UNIT_INTERVAL = np.array([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0]])


class Inputs:
    """Everything that a form reads: [state | history | nodal volumes | scalars]."""

    def __init__(self, layout: Layout, scalars: int) -> None:
        size, unknowns = layout.size, len(layout.keys)
        self.starts = {"value": 0, "history": size, "weight": 2 * size}
        self.starts["scalar"] = 2 * size + unknowns
        self.all = np.zeros(self.starts["scalar"] + scalars)
        self.state, self.history, self.weights, self.scalars = np.split(
            self.all, list(self.starts.values())[1:]
        )
        self.vector = layout.vector(self.state)


class Workspace:
    """The arrays that all of a model's forms read and write."""

    def __init__(
        self, layout: Layout, scalar_names: Sequence[str], volumes: Sequence[Term]
    ) -> None:
        self.layout, self.parallel = layout, layout.comm.size > 1
        self.scalar_index = {name: i for i, name in enumerate(scalar_names)}
        self.inputs = Inputs(layout, len(scalar_names))
        #: A residual, or the multipliers of an adjoint: one value for each test function.
        self.tests = np.zeros(layout.size)
        self.test_vector = layout.vector(self.tests)
        Forms(self, volumes).residual()
        self.sum_ghosts(self.test_vector)
        self.inputs.weights[:] = self.tests[: len(layout.keys)]

    @cached_property
    def changes(self) -> Inputs:
        """The direction of a tangent, or the result of an adjoint."""
        return Inputs(self.layout, len(self.scalar_index))

    def copy_to_ghosts(self, vector: PETSc.Vec) -> None:
        if self.parallel:
            vector.ghostUpdate(PETSc.InsertMode.INSERT_VALUES, PETSc.ScatterMode.FORWARD)  # type: ignore[arg-type]

    def sum_ghosts(self, vector: PETSc.Vec) -> None:
        if self.parallel:
            vector.ghostUpdate(PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)  # type: ignore[arg-type]


class _PlacedTerm:
    """A term's kernels, its entities on this rank, and the slots of its symbols on each."""

    def __init__(self, workspace: Workspace, term: Term) -> None:
        layout, domain = workspace.layout, workspace.layout.domain
        self._workspace = workspace
        self.kernels = TermKernels(term, layout.variables, domain)
        if term.where in ("cells", "tab"):
            if term.where == "tab":
                cells, facets = domain.tabs[term.region].T
            else:
                cells = facets = domain.regions[term.region]
            self._nodes = domain.cell_nodes[cells]
            self.entities = Entities(domain.mesh.geometry.x, self._nodes, facets)
        else:
            once = np.zeros(int(layout.owns_cell_values), dtype=np.int32)
            nodes = layout.owned_nodes(term.region) if term.where == "nodes" else once
            self._nodes = nodes[:, None]
            self.entities = Entities(_UNIT_INTERVAL, np.tile([0, 1], (len(nodes), 1)), nodes)
        self.inputs = self.slots(self.kernels.inputs)
        self.tests = self.slots(self.kernels.tests)

    def slots(self, symbols: Sequence[Symbol]) -> Indices:
        empty = np.zeros((len(self._nodes), 0), dtype=np.int32)
        return np.hstack([empty, *map(self._slots, symbols)], dtype=np.int32)

    def _slots(self, symbol: Symbol) -> Indices:
        workspace, count = self._workspace, len(self._nodes)
        start = workspace.inputs.starts.get(symbol.role, 0)
        if symbol.role == "scalar":
            return np.full((count, 1), start + workspace.scalar_index[symbol.name])
        slots = workspace.layout.slots[symbol.name]
        if not workspace.layout.variables[symbol.name].regions:
            return np.full((count, 1), start + slots[0, symbol.component])
        if symbol.component is None:
            return start + slots[self._nodes[:, 0]]
        return start + slots[self._nodes, symbol.component]

    def sweep(self, operation: Operation) -> Sweep:
        extras = {"residual": self.inputs[:, :0], "tangent": self.inputs, "adjoint": self.tests}
        outputs = self.inputs if operation == "adjoint" else self.tests
        size = outputs.shape[1]
        source = self.kernels.source(operation)
        return Sweep(
            source, self.entities, self.inputs, extras[operation], size, np.arange(size), outputs
        )

    def jacobian_pattern(self) -> np.ndarray:
        """Which entries of the element matrix can be other than zero."""
        kernels, blocks = self.kernels, []
        for test in kernels.tests:
            row = []
            for unknown in kernels.unknowns:
                shape = (kernels.size(test), kernels.size(unknown))
                block = np.full(shape, kernels.couples(test, unknown))
                if kernels.term.where == "cells" and min(shape) > 1:
                    block &= self._workspace.layout.domain.coupled_corners()
                row.append(block)
            blocks.append(row)
        return np.block(blocks)


class Forms:
    """A sum of terms. Results are this rank's share: ghost entries are not yet summed."""

    def __init__(self, workspace: Workspace, terms: Sequence[Term]) -> None:
        self._workspace = workspace
        self._terms = [_PlacedTerm(workspace, term) for term in terms]

    @property
    def scalar_names(self) -> set[str]:
        inputs = (symbol for term in self._terms for symbol in term.kernels.inputs)
        return {symbol.name for symbol in inputs if symbol.role == "scalar"}

    @cached_property
    def residual(self) -> Callable[[], None]:
        """Fills `tests`."""
        return self._bind("residual", self._workspace.tests, self._workspace.tests)

    @cached_property
    def tangent(self) -> Callable[[], None]:
        """Fills `tests` with the residual's derivative in the direction `changes`."""
        return self._bind("tangent", self._workspace.changes.all, self._workspace.tests)

    @cached_property
    def adjoint(self) -> Callable[[], None]:
        """Fills `changes` with the gradient of `tests` times the residual."""
        return self._bind("adjoint", self._workspace.tests, self._workspace.changes.all)

    def jacobian(self) -> tuple[Indices, Indices, Array, Callable[[], None]]:
        """Local rows, columns and values of the Jacobian, and the function that fills them."""
        layout = self._workspace.layout
        patterns = [term.jacobian_pattern() for term in self._terms]
        unknowns = [term.slots(term.kernels.unknowns) for term in self._terms]
        grounded = layout.size**2

        def keys(index: int, part: slice) -> Indices:
            test, unknown = np.nonzero(patterns[index])
            rows = self._terms[index].tests[part][:, test].astype(np.int64)
            columns = unknowns[index][part][:, unknown]
            live = (rows != layout.zero) & (columns != layout.zero)
            return np.where(live, rows * layout.size + columns, grounded)

        # In pieces, since the keys of all cells at once would outweigh the matrix.
        pieces = [
            (index, slice(start, start + 20_000))
            for index, term in enumerate(self._terms)
            for start in range(0, len(term.tests), 20_000)
        ]
        entries = _distinct([np.array([grounded]), *(_distinct([keys(*p)]) for p in pieces)])
        slots = [
            np.empty((len(term.tests), pattern.sum()), dtype=np.int32)
            for term, pattern in zip(self._terms, patterns, strict=True)
        ]
        for index, part in pieces:
            slots[index][part] = np.searchsorted(entries, keys(index, part))
        sweeps = [
            Sweep(
                term.kernels.source("jacobian"),
                term.entities,
                term.inputs,
                term.inputs[:, :0],
                pattern.size,
                np.flatnonzero(pattern),
                outputs,
            )
            for term, pattern, outputs in zip(self._terms, patterns, slots, strict=True)
        ]
        values = np.zeros(len(entries))
        fill = bind(layout.comm, sweeps, self._workspace.inputs.all, values, values)
        rows, columns = np.divmod(entries[:-1], layout.size)
        return rows.astype(np.int32), columns.astype(np.int32), values[:-1], fill

    def _bind(self, operation: Operation, extras: Array, output: Array) -> Callable[[], None]:
        sweeps = [term.sweep(operation) for term in self._terms]
        return bind(self._workspace.layout.comm, sweeps, self._workspace.inputs.all, extras, output)


def _distinct(parts: Sequence[Indices]) -> Indices:
    values = np.sort(np.concatenate(parts, axis=None))
    return values[np.diff(values, prepend=-1) > 0]
