"""A layered mesh laid flat: a stack's pairs on top of each other, and a roll unwound."""

from typing import Any

import numpy as np

from dfn_fenicsx.geometry.domain import Columns, Indices, Reals
from dfn_fenicsx.geometry.exchange import joined, ranked
from dfn_fenicsx.output.scene import Scene, Solid


class Sheet:
    """Its `places` have no coordinate in P2D, one in P3D and two in 3D.

    They are in mm, but for the first of a roll, which counts turns from the core. All ranks
    make it and reduce a field together. Only the plane is gathered, on rank 0.
    """

    def __init__(self, scene: Scene) -> None:
        assert scene.columns
        columns, cells, comm, self.scene = scene.columns, scene.cells, scene.comm, scene
        self.is_wound = not columns.order
        # By cell, its lower or upper face, and corner.
        self._faces = (
            cells.reshape(-1, 2, cells.shape[1] // 2)
            if columns.through_axis
            else cells.reshape(-1, cells.shape[1] // 2, 2).swapaxes(1, 2)
        )
        pairs = columns.pair_of_level[scene.ids[cells[:, 0]] % columns.levels + 1]
        corners = scene.points[self._faces[:, 0]]
        if self.is_wound:
            plane = _unwound(columns, corners, (pairs - 1) // 2)
        else:
            plane = 1e3 * np.delete(corners, columns.through_axis, axis=2)
        # As complex numbers, since sorting rows is slow.
        keys = plane.round(7) @ np.array([1, 1j])[: plane.shape[2]]
        distinct, first, which = np.unique(keys, return_index=True, return_inverse=True)
        own, self._corners = (
            plane.reshape(keys.size, plane.shape[2])[first],
            which.reshape(keys.shape),
        )
        numbers, count = ranked(comm, distinct)
        # For the places of one rank after another, where they are among all.
        self._numbers = joined(comm, numbers)
        self.places: Reals = np.zeros((count * (comm.rank == 0), own.shape[1]))
        self.places[self._numbers] = joined(comm, own)
        self._patches = {
            name: joined(comm, numbers[_distinct(self._corners[members])])
            for name, members in scene.regions.items()
        }
        #: For each electrode, the two ends in the plane of each facet of its tabs.
        self.tab_ends = {side: self._tab_ends(side, own) for side in scene.tabs}

    def patches(self, *regions: str) -> Indices:
        """The places at the corners of each cell of the plane that these regions lie on."""
        return _distinct(np.concatenate([self._patches[x] for x in regions if x in self._patches]))

    def drawn(self, values: Reals, regions: tuple[str, ...], reduce: Any = None) -> Reals:
        """At each place, `reduce` (np.fmax or np.fmin) through these regions, or their mean.

        P2D has no plane, and gives the values at its nodes in the order of their depths.
        """
        scene, cells = self.scene, self.scene.cells_of(*regions)
        if not self.places.shape[1]:
            nodes = scene.nodes_of(*regions)
            return values[nodes[np.argsort(scene.ids[nodes])]]
        own, count = values[self._faces[cells]], self._corners.max(initial=-1) + 1
        places = np.broadcast_to(self._corners[cells, None], own.shape).ravel()

        def over_all(operation: np.ufunc, start: float, terms: Any) -> Reals:
            mine, whole = np.full(count, start), np.full(len(self.places), start)
            operation.at(mine, places, terms)
            operation.at(whole, self._numbers, joined(scene.comm, mine))
            return whole

        if reduce:
            return over_all(reduce, np.nan, own.ravel())
        sums, counts = over_all(np.add, 0.0, own.ravel()), over_all(np.add, 0.0, 1.0)
        return np.asarray(np.divide(sums, counts, np.full_like(sums, np.nan), where=counts > 0))

    def _tab_ends(self, electrode: str, own: Reals) -> Reals:
        # By cell, since a node where a ring closes has two places.
        cells, nodes = self.scene.tab_cells[electrode], self.scene.tabs[electrode]
        corners = (self._faces[cells, None] == nodes[..., None, None]).any(axis=2).argmax(axis=2)
        places = own[self._corners[cells[:, None], corners]]
        ends = np.unique(np.stack([places.min(axis=1), places.max(axis=1)], axis=1), axis=0)
        return np.unique(joined(self.scene.comm, ends), axis=0)


def outline_of(scene: Scene) -> Sheet | Solid:
    return Sheet(scene) if scene.columns else Solid(scene)


def _distinct(patches: Indices) -> Indices:
    return patches[np.unique(patches[:, 0], return_index=True)[1]]


def _unwound(columns: Columns, corners: Reals, turns: Indices) -> Reals:
    assert columns.track
    angles, _ = columns.track.locate(corners[..., :2] @ [1, 1j])
    start = angles[:, :1]
    along = turns[:, None] + start + (angles - start).round(9) % 1
    if columns.copies:
        # Two rings are drawn over all the turns that they stand for.
        pairs = np.array(columns.copies[2::4])
        ends = np.cumsum([0.0, *np.add.reduceat(pairs, np.arange(0, len(pairs), 2))]) / 2
        along = np.interp(along, np.arange(len(ends)), ends)
    return np.stack([along, 1e3 * corners[..., 2]], axis=-1)
