"""Damps what a skip over cycles would magnify: unevenness in the salt and in the particles.

Within many cycles these spread over the plane and through an electrode. An explicit skip that
lasts longer than that takes is unstable. So it goes through one implicit step of a diffusion,

    (M + D t K) x = M change,

which is faster than the cell's own. M is each node's room for the amount, so x keeps its total.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.stack import PETSc

# In m²/s. In the pores of a warm cell, salt and lithium spread by about half as much.
_DIFFUSIVITY = 2e-9


class Spreading:
    """Of a model's amounts, with these parameters."""

    def __init__(self, discretisation: Discretisation, parameters: Array) -> None:
        self._layout = layout = discretisation.layout

        def at_nodes(name: str) -> Array:
            if name in layout.graded:
                return np.asarray(parameters[len(discretisation.index) + layout.graded[name]])
            return np.full(len(layout.domain.node_ids), parameters[discretisation.index[name]])

        def stretch(layer: str) -> Array:
            return at_nodes(f"{layer}.thickness") / layout.domain.thickness[layer]

        pores = {x: stretch(x) * at_nodes(f"{x}.porosity") for x in layout.variables["c_e"].regions}
        # Where pores close, their salt is a state of its own.
        closing = {x: np.ones_like(pores.pop(x)) for x in [*pores] if f"{x}.salt" in layout.slots}
        self._amounts = [_Amount(discretisation, "c_e", pores)] if pores else []
        self._amounts += [_Amount(discretisation, f"{x}.salt", {x: closing[x]}) for x in closing]
        for one in discretisation.populations:
            solid = {one.electrode: at_nodes(f"{one.material}.active_fraction")}
            lost = one.state("material_loss")
            self._amounts.append(_Amount(discretisation, one.particle, solid, lost))

    def over(self, seconds: float, state: Array) -> "Damping":
        """Up to a state."""
        rooms = [(one, one.room(state)) for one in self._amounts]
        return Damping(self, _DIFFUSIVITY * seconds, rooms)

    def shared(self, array: Array) -> Array:
        array[self._layout.zero] = 0
        self._layout.share(array)
        return array


@dataclass(frozen=True)
class Damping:
    """It keeps its numbers, so that it is linear for the tape."""

    spreading: Spreading
    #: D t.
    area: float
    rooms: list[tuple["_Amount", Array]]

    def removed(self, change: Array) -> Array:
        """The part of a change of the state that spreads out."""
        found = np.zeros_like(change)
        for one, room in self.rooms:
            own = change[one.slots]
            found[one.slots] = own - one.solved(room, self.area, room[:, None] * own)
        return self.spreading.shared(found)

    def adjoint(self, seed: Array) -> Array:
        """The transpose of `removed`, on each rank's shares."""
        whole, found = self.spreading.shared(seed.copy()), np.zeros_like(seed)
        for one, room in self.rooms:
            own = whole[one.slots]
            found[one.slots] = own - room[:, None] * one.solved(room, self.area, own)
        return found


class _Amount:
    """A state, which fills some `fractions` of its regions, less the share that is `lost`."""

    def __init__(
        self, of: Discretisation, state: str, fractions: Mapping[str, Array], lost: str = ""
    ) -> None:
        layout, nodes = of.layout, of.workspace.nodes
        places, owned = nodes.slots["node"][:, 0], layout.owned_nodes(*fractions)
        #: By owned node. Those outside its regions have the state's zero.
        self.slots = np.full((nodes.owned, layout.slots[state].shape[1]), layout.zero)
        self.slots[places[owned]] = layout.slots[state][owned]
        self._lost = np.full(nodes.owned, layout.zero)
        if lost in layout.slots:
            self._lost[places[owned]] = layout.slots[lost][owned, 0]
        self._fresh, pairs, weights = np.zeros(nodes.owned), [], []
        for region, share in fractions.items():
            own, edges = (of.workspace.entities(where, region) for where in ("nodes", "edges"))
            self._fresh[places[own.nodes[:, 0]]] += own.sizes[:, 0] * share[own.nodes[:, 0]]
            pairs.append(nodes.global_indices[places[edges.nodes]])
            volumes, lengths = edges.sizes[:, :2].T
            weights.append(volumes / lengths**2 * share[edges.nodes].mean(axis=1))
        (first, second), weight = np.concatenate(pairs).T, np.concatenate(weights)
        self._links, diagonal = (
            np.r_[weight, weight, -weight, -weight],
            nodes.global_indices[: nodes.owned],
        )
        self._matrix = PETSc.Mat().createAIJ([(nodes.owned, nodes.total)] * 2, comm=nodes.comm)
        self._matrix.setPreallocationCOO(
            np.r_[first, second, first, second, diagonal],
            np.r_[first, second, second, first, diagonal],
        )
        self._factors = PETSc.PC().create(nodes.comm)
        self._factors.setOperators(self._matrix)
        has_mumps = PETSc.Sys.hasExternalPackage("mumps")
        self._factors.setType("lu" if nodes.comm.size == 1 or has_mumps else "redundant")
        if nodes.comm.size > 1 and has_mumps:
            self._factors.setFactorSolverType("mumps")
        self._solution, self._source = self._matrix.createVecs()

    def room(self, state: Array) -> Array:
        """M. It is 1 outside its regions, where nothing is linked to it."""
        return np.where(self._fresh > 0, self._fresh * (1 - state[self._lost]).clip(0.01), 1.0)

    def solved(self, room: Array, area: float, sources: Array) -> Array:
        self._matrix.setValuesCOO(np.r_[area * self._links, room])
        self._factors.setOperators(self._matrix)
        found = np.empty_like(sources)
        for component, source in enumerate(sources.T):
            self._source.array[:] = source
            self._factors.apply(self._source, self._solution)
            found[:, component] = self._solution.array
        return found
