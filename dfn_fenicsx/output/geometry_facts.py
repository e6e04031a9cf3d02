"""The sizes of a geometry, from a mesh that is just fine enough to show it."""

from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Domain, Geometry, Resolution, build_domain
from dfn_fenicsx.geometry.measures import corner_areas, corner_volumes
from dfn_fenicsx.output.scene import Scene

_MOST_NODES = 5e7


def coarse_domain(cell: Cell, geometry: Geometry, comm: Any) -> Domain:
    """One cell through each layer is enough to show them."""
    return build_domain(cell, geometry, Resolution(1, 1, 1), comm, _admit)


def _admit(nodes: float) -> None:
    if nodes > _MOST_NODES:
        raise InputError(f"the mesh would have more than the limit of {_MOST_NODES:,.0f} nodes")


def measures(domain: Domain, scene: Scene) -> dict[str, Any]:
    if domain.dimension < 3:
        return {}
    total = domain.comm.allreduce
    facts: dict[str, Any] = {
        "size_m": np.ptp(scene.box, axis=0).tolist(),
        "electrode_area_m2": domain.values["mesh.footprint"],
        "volume_m3": {
            k: total(corner_volumes(domain, one).sum()) for k, one in domain.regions.items()
        },
        "tab_area_m2": {k: total(corner_areas(domain, domain.tabs[k]).sum()) for k in scene.tabs},
    }
    if domain.columns is None:
        kind = domain.mesh.topology.cell_name()
        cells = {name: total(len(one)) for name, one in domain.regions.items()}
        facts |= {"element": kind, "nodes": domain.node_count, "cells": cells}
    return facts
