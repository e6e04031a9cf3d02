"""Numbers the live unknowns, column by column, and says which rank holds each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.cell.thermal_parameters import carrier
from dfn_fenicsx.forms.submodel import Variable
from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.ghosts import copy_to_ghosts, sum_ghosts
from dfn_fenicsx.stack import PETSc

type Array = NDArray[np.float64]


class Layout:
    """A rank's state vector: [owned unknowns | ghost unknowns | condensed variables | zero].

    An unknown's key is its node's global number times `width`, plus its place among the
    variables. Rising keys run through one column after another, which is the order of
    elimination. Numbers for the whole cell sit at one more node, after all others.
    """

    def __init__(
        self, domain: Domain, variables: Sequence[Variable], graded: Sequence[str] = ()
    ) -> None:
        """`graded` names the parameters that have a value at each node of their region."""
        self.domain, self.comm = domain, domain.comm
        self.variables = {variable.name: variable for variable in variables}
        #: Whether the potential that carries the current has a rate, as with a capacitance.
        self.is_capacitive = any(one.carries_current and one.has_rate for one in variables)
        self.owns_cell_values = self.comm.rank == self.comm.size - 1
        solved = [variable for variable in variables if not variable.update]
        self.width = sum(variable.components for variable in solved)
        self._cell_node = domain.node_count

        self._terminal_keys: dict[str, int] = {}
        keys, owners = self._keys_by_variable(solved)
        self._number(
            np.concatenate([part[part >= 0] for part in keys.values()]),
            np.concatenate([owners[name][part >= 0] for name, part in keys.items()]),
        )
        #: For each variable, its place in the state by node and component; -1 is the zero.
        self.slots = {name: self.find(part) for name, part in keys.items()}
        self.size = len(self.keys)
        for variable in variables:
            if variable.update:
                self._add_condensed(variable)
        self.size += 1
        self.zero = self.size - 1
        self.largest_size = max(self.comm.allgather(self.size))
        for slots in self.slots.values():
            slots[slots < 0] = self.zero
        #: For each graded parameter, its place among all their values, by node.
        self.graded: dict[str, Indices] = {}
        self.graded_size = 0
        for name in graded:
            nodes = domain.nodes(carrier(name))
            self.graded[name] = np.zeros(len(domain.node_ids), dtype=np.int32)
            self.graded[name][nodes] = self.graded_size + np.arange(len(nodes))
            self.graded_size += len(nodes)

    def owned_nodes(self, *regions: str) -> Indices:
        nodes = self.domain.nodes(*regions)
        nodes = nodes[self.domain.node_owners[nodes] == self.comm.rank]
        return nodes[np.argsort(self.domain.node_ids[nodes])]

    def find(self, keys: Indices) -> Indices:
        """The place of each key in the state, or -1."""
        at = np.minimum(np.searchsorted(self._sorted_keys, keys), len(self.keys) - 1)
        return np.where(self._sorted_keys[at] == keys, self._key_order[at], -1)

    def mask(self, *names: str) -> NDArray[np.bool_]:
        marked = np.zeros(self.size, dtype=bool)
        for name in names:
            marked[self.slots[name]] = True
            # A rank may own a terminal's potential without holding any of its nodes.
            marked[: len(self.keys)] |= self.keys == self._terminal_keys.get(name, -1)
        marked[self.zero] = False
        return marked

    def count(self, *names: str) -> int:
        return int(self.comm.allreduce(int(self.mask(*names)[: self.owned].sum())))

    def columns(self) -> tuple[Indices, NDArray[np.bool_]]:
        """Each unknown's column, or -1 for a number of the whole cell, and if it ties columns."""
        domain, nodes = self.domain, self.keys // self.width
        assert domain.columns
        columns = np.where(nodes < self._cell_node, domain.columns.of(nodes), -1)
        is_coarse = columns < 0
        sheets = domain.having("sheet")
        for variable in self.variables.values():
            if sheets and set(sheets) <= set(variable.regions):
                slots = self.slots[variable.name][domain.nodes(*sheets, *domain.metals)]
                is_coarse[slots[slots != self.zero]] = True
        return columns, is_coarse

    def vector(self, array: Array) -> Any:
        """A ghosted PETSc vector on the memory of a state-shaped array."""
        unknowns = array[: len(self.keys)]
        ghosts = self.global_indices[self.owned :]
        return PETSc.Vec().createGhostWithArray(
            ghosts, unknowns, size=(self.owned, self.total), comm=self.comm
        )

    def share(self, array: Array) -> None:
        """Turn each rank's shares in a state-shaped array into their sums, for its ghosts too."""
        if self.comm.size > 1:
            vector = self.vector(array)
            sum_ghosts(vector)
            copy_to_ghosts(vector)
            vector.destroy()

    def _keys_by_variable(
        self, solved: Sequence[Variable]
    ) -> tuple[dict[str, Indices], dict[str, Indices]]:
        domain, last_rank = self.domain, self.comm.size - 1
        keys, owners, place = {}, {}, 0
        for variable in solved:
            node, owner = np.array([self._cell_node]), np.array([last_rank])
            if variable.regions:
                node, owner = np.full(len(domain.node_ids), -1), domain.node_owners.copy()
                live = domain.nodes(*variable.carriers)
                node[live] = domain.node_ids[live]
            if variable.carries_current:
                node[domain.grounded_nodes] = -1
                self._terminal_keys[variable.name] = self._cell_node * self.width + place
                node[domain.joined_nodes], owner[domain.joined_nodes] = self._cell_node, last_rank
            places = place + np.arange(variable.components)
            keys[variable.name] = np.where(
                node[:, None] < 0, -1, node[:, None] * self.width + places
            )
            owners[variable.name] = np.repeat(owner[:, None], variable.components, axis=1)
            place += variable.components
        return keys, owners

    def _number(self, keys: Indices, owners: Indices) -> None:
        comm = self.comm
        order = np.lexsort((keys, owners))
        order = order[np.diff(keys[order], prepend=-1) != 0]
        wanted = np.split(keys[order], owners[order].searchsorted(np.arange(1, comm.size)))
        asked = comm.alltoall(wanted)
        mine = distinct(asked)
        start = comm.exscan(len(mine)) or 0
        answers = comm.alltoall([start + np.searchsorted(mine, part) for part in asked])
        others = [rank for rank in range(comm.size) if rank != comm.rank]
        self.owned, self.total = len(mine), int(comm.allreduce(len(mine)))
        self.keys = np.concatenate([mine, *(wanted[rank] for rank in others)])
        self.global_indices = np.concatenate(
            [start + np.arange(len(mine)), *(answers[rank] for rank in others)]
        ).astype(PETSc.IntType)
        self._key_order = np.argsort(self.keys, kind="stable").astype(np.int32)
        self._sorted_keys = self.keys[self._key_order]

    def _add_condensed(self, variable: Variable) -> None:
        nodes = self.owned_nodes(*variable.regions)
        slots = np.full((len(self.domain.node_ids), variable.components), -1, dtype=np.int32)
        count = len(nodes) * variable.components
        slots[nodes] = self.size + np.arange(count).reshape(-1, variable.components)
        self.slots[variable.name] = slots
        self.size += count


class NodeLayout(Layout):
    """One value at each node."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain, [Variable("node", (*domain.regions,), "", 1.0)])

    def summed(self, nodes: Indices, shares: Any) -> Array:
        """By local node, the sum of what all ranks give to it."""
        slots = self.slots["node"][:, 0]
        totals = np.bincount(slots[nodes].ravel(), np.ravel(shares), self.size).astype(float)
        self.share(totals)
        return totals[slots]


def distinct(parts: Sequence[Indices]) -> Indices:
    """Their values, none below 0, in rising order. It is several times faster than `np.unique`."""
    values = np.concatenate(parts, axis=None)
    values.sort()
    return values[np.diff(values, prepend=-1) > 0]
