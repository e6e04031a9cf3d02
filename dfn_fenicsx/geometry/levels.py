"""Means over a layered mesh's area. Only columns where the electrodes face each other count."""

import numpy as np

from dfn_fenicsx.geometry.domain import Domain, Indices, Reals

#: The electrode that the other one may overhang.
FACING = "positive"
#: Each layer's "level", as `Grid.across` counts: the electrodes' backs, and the separator's middle.
_LEVELS = {"negative": 0.0, "separator": 1.5, "positive": 3.0}


def facing_areas(domain: Domain, nodes: Indices, facing: Indices, volumes: Reals) -> Reals:
    """In proportion, for the column of each node. `facing` are the owned nodes of `FACING`."""
    assert domain.columns
    own, which = np.unique(domain.columns.of(domain.node_ids[facing]), return_inverse=True)
    # The last is for the columns that are not among them.
    areas = np.bincount(which, volumes, len(own) + 1)
    column = domain.columns.of(domain.node_ids[nodes])
    return np.asarray(areas[np.where(np.isin(column, own), own.searchsorted(column), -1)], float)


def level_shares(
    domain: Domain, layer: str, nodes: Indices, facing: Indices, volumes: Reals
) -> Reals:
    """Of a layer's owned nodes in the mean at its level. That may lie between two mesh lines."""
    assert domain.columns
    grid = domain.columns.grid
    lines, across = np.unique(grid.across.round(9)), grid.across_of(domain.node_ids[nodes]).round(9)
    position = np.interp(_LEVELS[layer], lines, np.arange(len(lines)))
    nearness = (1 - np.abs(lines.searchsorted(across) - position)).clip(0)
    shares = nearness * facing_areas(domain, nodes, facing, volumes)
    return np.asarray(shares / domain.comm.allreduce(shares.sum()))
