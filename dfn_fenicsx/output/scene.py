"""A rank's part of a mesh as plain arrays, which the pictures reduce to what they draw."""

from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.geometry.domain import Domain, Indices, Reals, facet_corners
from dfn_fenicsx.geometry.exchange import are_single, joined


class Scene:
    """Cells and nodes go by their local numbers. All ranks make it together."""

    def __init__(self, domain: Domain, cell: Cell) -> None:
        self.comm, self.columns, self.ids = domain.comm, domain.columns, domain.node_ids
        self.cells, self.regions = domain.cell_nodes, domain.regions
        self.points = domain.stretched_points(domain.points, domain.thicknesses(cell.values))
        has_tabs = domain.dimension > 1 and not domain.ideal_collectors
        #: For each electrode, the nodes of each facet of its tabs. Ideal collectors have none.
        self.tabs = {k: domain.facet_nodes(one) for k, one in domain.tabs.items() if has_tabs}
        self.tab_cells = {side: domain.tabs[side][:, 0] for side in self.tabs}
        #: The least and the highest coordinates on any rank.
        self.box = self.extremes(self.points)
        self._facet_corners = facet_corners(domain.mesh)
        self._is_mine = domain.node_owners == self.comm.rank

    def cells_of(self, *regions: str) -> Indices:
        return np.concatenate([self.regions[name] for name in regions if name in self.regions])

    def nodes_of(self, *regions: str) -> Indices:
        return np.unique(self.cells[self.cells_of(*regions)])

    def surface(self, *regions: str) -> Indices:
        """The nodes of each of this rank's facets that bound these regions. All ranks ask."""
        corners = self._facet_corners
        facets = self.cells[self.cells_of(*regions)][:, corners].reshape(-1, corners.shape[1])
        return facets[are_single(self.comm, self.ids[facets])]

    def extremes(self, values: Reals) -> Reals:
        """The least and the highest of all ranks' rows."""
        own = values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)
        lows, highs = zip(*self.comm.allgather(own), strict=True)
        return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])

    def mean(self, values: Reals) -> float:
        """Over the nodes of all ranks."""
        own = values[self._is_mine]
        return float(self.comm.allreduce(own.sum()) / self.comm.allreduce(len(own)))

    def at_nodes(self, function: Any) -> Reals:
        """A field's values, or NaN at a node that is in none of its cells on this rank."""
        space, order = function.function_space, np.argsort(self.ids)
        geometry, values = space.mesh.geometry, np.full(len(self.ids), np.nan)
        ids = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]]
        values[order[self.ids[order].searchsorted(ids)]] = function.x.array[space.dofmap.list]
        return values


class Solid:
    """A mesh without layers, of which the surfaces of regions are drawn. All ranks make it."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.middle = scene, scene.mean(scene.points[:, 2])
        self._facets: dict[tuple[str, ...], Indices] = {}
        #: On rank 0, the corners of each facet of the regions that were `drawn`.
        self.corners: dict[tuple[str, ...], Reals] = {}

    def drawn(self, values: Reals, regions: tuple[str, ...], reduce: Any = None) -> Reals:
        """On rank 0: the mean on each facet, and after them the extremes, inside as well."""
        scene = self.scene
        if regions not in self._facets:
            self._facets[regions] = scene.surface(*regions)
            self.corners[regions] = joined(scene.comm, scene.points[self._facets[regions]])
        means = joined(scene.comm, values[self._facets[regions]].mean(axis=1))
        return np.append(means, scene.extremes(values[scene.nodes_of(*regions)]))
