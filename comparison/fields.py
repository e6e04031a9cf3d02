"""A result's fields at any points, on every rank."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import dfn_fenicsx as dfn


def field(result: dfn.Result, name: str, time: float) -> RegularGridInterpolator:
    """Call it on points in metres. `grid` holds the mesh lines, and `values` the nodes' values."""
    function = result.field(name, time)
    space = function.function_space
    points = space.tabulate_dof_coordinates()[:, : space.mesh.topology.dim]
    own = np.column_stack([points, function.x.array])
    *coordinates, values = np.concatenate(space.mesh.comm.allgather(own)).T
    lines, places = [], []
    for along in coordinates:
        rising, round_off = np.sort(along), 1e-9 * np.ptp(along)
        lines.append(rising[np.diff(rising, prepend=-np.inf) > round_off])
        places.append(lines[-1].searchsorted(along, side="right") - 1)
    grid = np.full([len(one) for one in lines], np.nan)
    grid[tuple(places)] = values
    # A point on the boundary may lie outside by round-off.
    return RegularGridInterpolator(lines, grid, bounds_error=False, fill_value=None)


def cell_a_fields(result: dfn.Result, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """At the end: each collector's potential less its tab's, and the current through the cell."""
    phi_s, current = (field(result, name, result.time[-1]) for name in ("phi_s", "current_density"))
    positive = phi_s((x, y, 262.5e-6)) - result.voltage[-1]
    return [phi_s((x, y, 12.5e-6)), positive, current((x, y, 200e-6))]
