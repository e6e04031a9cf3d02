"""Carries a state to another mesh of one model, with all its lithium.

The meshes have one geometry, or one of the two is P2D. Values are interpolated, and then shifted
by the little that restores each state's total.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.forms.submodel import Output, Variable
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.geometry.grid import unchanged
from dfn_fenicsx.physics.populations import Population
from dfn_fenicsx.physics.radial import RadialBasis
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.fields import NodalField
from dfn_fenicsx.runs.saved_state import SavedState, SharedArray, stored_unit
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True)
class MeshedState:
    discretisation: Discretisation
    #: This rank's part.
    values: Array

    def on(self, other: Discretisation, cell: Cell) -> "MeshedState":
        """All its own ranks ask together, and so do those of `other`."""
        own = self.discretisation
        if other.layout is own.layout and other.basis == own.basis:
            return MeshedState(other, self.values)
        if other.recipe == own.recipe and other.layout.slots.keys() == own.layout.slots.keys():
            return MeshedState(other, SavedState.of(own, self.values).on(other))
        carried, layout = MeshedState(other, np.zeros(other.layout.size)), other.layout
        for name, variable in layout.variables.items():
            live = other.domain.nodes(*variable.carriers) if variable.regions else slice(None)
            carried.values[layout.slots[name][live]] = self._interpolated(other, variable, live)
        carried.values[layout.zero] = 0
        held = [one for one in layout.variables.values() if one.regions and one.unit != "V"]
        # Hysteresis is no amount, and must stay within its bounds. A casing has no volume.
        held = [one for one in held if not (one.name.endswith(".hysteresis") or one.only_on)]
        # The room for lithium may itself depend on the other states.
        for variable in sorted(held, key=lambda one: bool(_room_for(own, one.name))):
            if variable.has_rate or variable.update:
                # P2D has no foils.
                shared = own.domain.among(variable.regions)
                variable = replace(variable, regions=shared)
                carried._restore(variable, self._contents(variable, cell), cell)
        return carried

    def _interpolated(self, other: Discretisation, variable: Variable, live: Any) -> Array:
        """At these nodes of `other`, in its units."""
        own, name = self.discretisation, variable.name
        if variable.only_on and name not in own.layout.slots:
            name = "temperature"  # P2D has no casing, which then starts as warm as the cell.
        if not variable.regions:
            rows = SharedArray(own, self.values, name).rows(np.zeros(1, dtype=np.int64))
            return rows / stored_unit(other, name)
        ids, grid = other.domain.node_ids[live], other.domain.columns and other.domain.columns.grid
        if grid and other.domain.dimension < own.domain.dimension:
            rows = self._mean_over_plane(variable, grid.across_of(ids))
        else:
            # The nodes of a mesh file never change.
            read, shares = unchanged(ids)
            if grid and own.domain.columns:
                read, shares = own.domain.columns.grid.stencil(grid, ids)
            rows = np.einsum("nk,nkc->nc", shares, SharedArray(own, self.values, name).rows(read))
            rows /= variable.scale
        if population := _population(own, name):
            bases = population.basis, other.particles[population.material]
            return rows @ _change_of_basis(*bases, bool(variable.update)).T
        return rows

    def _mean_over_plane(self, variable: Variable, across: Array) -> Array:
        """At these places in an electrode pair. Without columns, a layer has one mean."""
        own, places, means = self.discretisation, [], []
        domain, slots = own.domain, own.layout.slots[variable.name]
        for region in variable.regions:
            entities = own.workspace.entities("nodes", region)
            nodes, volumes = entities.nodes.ravel(), entities.sizes.ravel()
            rows = np.column_stack([np.ones(len(nodes)), self.values[slots[nodes]]])
            at = own.across(region, nodes)
            levels = np.unique(np.concatenate(domain.comm.allgather(np.unique(at))))
            totals = np.zeros((len(levels), rows.shape[1]))
            np.add.at(totals, levels.searchsorted(at), volumes[:, None] * rows)
            totals = domain.comm.allreduce(totals)
            # A lone mean stands at both faces of its layer.
            spread = [-0.49, 0.49] if len(levels) == 1 else [0.0]
            places += [levels + offset for offset in spread]
            means += [totals[:, 1:] / totals[:, :1]] * len(spread)
        order = np.argsort(known := np.concatenate(places), kind="stable")
        columns = np.concatenate(means)[order].T
        return np.column_stack([np.interp(across, known[order], one) for one in columns])

    def _contents(self, variable: Variable, cell: Cell, of: Array | None = None) -> Array:
        """For each of its regions, the mean over the volume of it, or of other nodal values."""
        of = self._held(variable) if of is None else of
        sums = []
        for region in variable.regions:
            nodes, volumes, room = self._room(variable, region, cell)
            sums.append([(volumes * room) @ of[nodes], volumes.sum()])
        totals = self.discretisation.domain.comm.allreduce(np.array(sums))
        return np.asarray(totals[:, 0] / totals[:, 1])

    def _restore(self, variable: Variable, wanted: Array, cell: Cell) -> None:
        """A particle changes within, and not at its surface, which sets the voltage."""
        own, held = self.discretisation, self._held(variable)
        leeway, shape = np.abs(held), np.ones(1)
        if population := _population(own, variable.name):
            leeway = np.abs(held * (1 - held))
            shape = population.basis.parabola(population.is_condensed)
        sizes = _volumes(own, variable.regions, cell)
        lacking = sizes @ (wanted - self._contents(variable, cell))
        if gain := sizes @ self._contents(variable, cell, leeway):
            self.values[own.layout.slots[variable.name]] += np.outer(lacking / gain * leeway, shape)
            self.values[own.layout.zero] = 0

    def _held(self, variable: Variable) -> Array:
        """At each node, with a particle by its mean."""
        own = self.discretisation
        rows, held = self.values[own.layout.slots[variable.name]], _population(own, variable.name)
        return rows @ held.basis.means(held.is_condensed) if held else rows[:, 0]

    def _room(self, variable: Variable, region: str, cell: Cell) -> tuple[Indices, Array, Any]:
        """This rank's nodes, their volumes, and the share of each that holds the state."""
        own = self.discretisation
        entities, room = own.workspace.entities("nodes", region), np.ones(1)
        if name := _room_for(own, variable.name):
            output = Output("room", (region,), "", itemgetter(name), "field")
            field = own.once(("room", name, region), lambda: NodalField(own, output))
            room = field.values([self.values, 0.0], own.parameters(cell))
        return entities.nodes.ravel(), entities.sizes.ravel(), room


def _population(discretisation: Discretisation, state: str) -> Population | None:
    return next((one for one in discretisation.populations if one.particle == state), None)


def _room_for(discretisation: Discretisation, state: str) -> str | None:
    """The quantity that gives the share of the volume that holds a state of lithium."""
    population = _population(discretisation, state)
    return population.own("active_fraction") if population else {"c_e": "porosity"}.get(state)


def _volumes(discretisation: Discretisation, regions: Sequence[str], cell: Cell) -> Array:
    domain = discretisation.domain
    sizes = dict(zip(domain.thickness, domain.thicknesses(cell.values), strict=True))
    stretches = {name: size / domain.thickness[name] for name, size in sizes.items()}
    return np.array([domain.values[f"mesh.{x}_volume"] * stretches.get(x, 1) for x in regions])


def _change_of_basis(own: RadialBasis, other: RadialBasis, is_modal: bool) -> Array:
    """It keeps the values at the other's nodes, the surface among them, and then the mean."""
    if own == other:
        return np.eye(own.modes)
    at = own.coordinate(other.radius_squared(other.nodes()))
    change = np.linalg.solve(other.values(other.nodes(), is_modal), own.values(at, is_modal))
    lost = own.means(is_modal) - other.means(is_modal) @ change
    return np.asarray(change + np.outer(other.parabola(is_modal), lost))
