"""A field in PyVista, to turn and slice in a notebook."""

from typing import Any

import numpy as np

from dfn_fenicsx.checks import optional_package, positive_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.output.figures import shown_as, span
from dfn_fenicsx.runs.fields import field_of
from dfn_fenicsx.runs.result import Result, record_of

# A flat cell is drawn at least this thick, as a share of its longest side.
_THINNEST = 0.2


def view(result: Result, name: str, time: float | None, stretch: float | None) -> Any:
    pyvista = optional_package("pyvista", "view", "notebook")
    from dolfinx.plot import vtk_mesh

    discretisation = record_of(result).discretisation
    domain, function = discretisation.domain, result.field(name, time)
    if domain.dimension == 1:
        raise InputError(f"P2D has nothing to view in 3D: see plot({name!r})")
    stretch = None if stretch is None else positive_number("stretch", stretch)
    parts = domain.comm.gather((vtk_mesh(function.function_space), function.x.array))
    if domain.comm.rank:
        return None
    grids = []
    for mesh, values in (one for one in parts if len(one[0][1])):
        grids.append(pyvista.UnstructuredGrid(*mesh))
        grids[-1][name] = values
    grid = pyvista.merge(grids) if len(grids) > 1 else grids[0]
    sides, scales = np.ptp(grid.points, axis=0), np.ones(3)
    axis = domain.columns.through_axis if domain.columns and domain.is_flat else 2
    usual = max(_THINNEST * sides.max() / sides[axis], 1.0)
    scales[axis] = usual if stretch is None else stretch
    title, shown = shown_as(name, field_of(discretisation, name).unit)
    grid[title] = shown(grid[name])
    plotter, colours = pyvista.Plotter(), "inferno" if name == "temperature" else "viridis"
    bar = {"fmt": "%.4g"}
    actor = plotter.add_mesh(
        grid, scalars=title, cmap=colours, clim=span(grid[title]), scalar_bar_args=bar
    )
    actor.scale = scales
    plotter.add_axes()
    return plotter
