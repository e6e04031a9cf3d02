"""A mesh as the solver needs it: regions, tabs, and columns of nodes through the thickness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Indices = NDArray[np.integer[Any]]


def facet_corners(mesh: Any) -> Indices:
    return np.array(mesh.ufl_domain().ufl_coordinate_element().reference_topology[-2])


@dataclass(frozen=True)
class Domain:
    """One rank's part of a meshed electrode pair. Cells are boxes; nodes are their corners."""

    mesh: Any
    #: Local cells of each region, in the order of the layers.
    regions: Mapping[str, Indices]
    #: For each electrode, the (cell, local facet) rows of its tabs.
    tabs: Mapping[str, Indices]
    #: The nodes on those tabs. A rank may hold such a node without holding any of its facets.
    tab_nodes: Mapping[str, Indices]
    #: The outer (cell, local facet) rows, by kind and region. The kinds are "faces", "rim", "tabs".
    surfaces: Mapping[tuple[str, str], Indices]
    #: The thickness at which each region was meshed. Another one is a stretch in the forms.
    thickness: Mapping[str, float]
    #: The cells through each region.
    slabs: Mapping[str, int]
    #: The coordinate that runs through the layers.
    through_axis: int
    #: Global number of each node: column * levels + level.
    node_ids: Indices
    #: The rank that holds the unknowns of each node. It is the same along a column.
    node_owners: Indices
    levels: int
    columns: int
    #: Whether the columns are wide enough to be nearly independent outside the collectors.
    wide_columns: bool
    #: Numbers that the forms need, by name: areas, and the collectors' conductivities.
    values: Mapping[str, float]
    #: Electrode area of the meshed pair over that of the cell as it was given.
    area_ratio: float
    #: What was assumed, for the user.
    notes: tuple[str, ...]

    @property
    def comm(self) -> Any:
        return self.mesh.comm

    @property
    def dimension(self) -> int:
        return int(self.mesh.topology.dim)

    @property
    def ideal_collectors(self) -> bool:
        """If so, the outer face of each electrode is its tab, and is at one potential."""
        return "negative_collector" not in self.regions

    @property
    def cell_nodes(self) -> Indices:
        return np.asarray(self.mesh.geometry.dofmaps[0])

    @property
    def points(self) -> NDArray[np.float64]:
        return np.asarray(self.mesh.geometry.x[:, : self.dimension])

    @property
    def facet_corners(self) -> Indices:
        """The corners of each local facet of a cell."""
        return facet_corners(self.mesh)

    def nodes(self, *regions: str) -> Indices:
        cells = np.concatenate([self.regions[name] for name in regions if name in self.regions])
        return np.unique(self.cell_nodes[cells])

    def thicknesses(self, values: Mapping[str, float]) -> tuple[float, ...]:
        """Of each region in a cell with these values. The collectors stay as they were meshed."""
        return tuple(
            meshed if name.endswith("_collector") else values[f"{name}.thickness"]
            for name, meshed in self.thickness.items()
        )

    def stretched_points(self, points: NDArray[np.float64], to: Sequence[float]) -> Any:
        """Where `points` lie when the layers have the thicknesses `to`."""
        meshed = np.cumsum([0.0, *self.thickness.values()])
        wanted = np.cumsum([0.0, *to])
        moved = points.copy()
        moved[:, self.through_axis] = np.interp(points[:, self.through_axis], meshed, wanted)
        return moved
