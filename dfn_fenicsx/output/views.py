"""What the pictures show of a run's fields, gathered from all ranks as plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.output.paraview import end_time, round_times
from dfn_fenicsx.physics.equations import ELECTRODES, POROUS_LAYERS
from dfn_fenicsx.simulation.result import Result
from dfn_fenicsx.solver.layout import Array

# The current's distribution is shown when these shares of the run's charge have passed.
_SHARES = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Grid:
    """A field at the nodes. The first axis runs through the layers, the others along the plane."""

    axes: list[Array]
    values: Array

    def within(self, start: float, end: float) -> "Grid":
        inside = (self.axes[0] > start - 1e-12) & (self.axes[0] < end + 1e-12)
        return Grid([self.axes[0][inside], *self.axes[1:]], self.values[inside])

    def mean_over_plane(self) -> Array:
        values: Any = self.values
        for axis in reversed(self.axes[1:]):
            values = np.trapezoid(values, axis) / np.ptp(axis)
        return np.asarray(values)


@dataclass(frozen=True)
class Views:
    #: Where each porous layer begins and ends.
    layers: dict[str, tuple[float, float]]
    #: By field and time.
    profiles: dict[str, dict[float, Grid]]
    #: By time. P2D has none.
    current_density: dict[float, Grid]
    #: The time and φ_s, where the collectors have a resistance.
    collectors: tuple[float, Grid] | None
    #: For each electrode, the two ends in the plane of each facet of its tabs.
    tabs: dict[str, Array]
    #: A resolved temperature by time, among them that of the hottest point.
    temperature: dict[float, Grid]
    #: The time of the least φ_s - φ_e and its field, if the cell is charged.
    plating: tuple[float, Grid] | None


def gather_views(result: Result) -> Views:
    domain, end = result._setting.discretisation.domain, end_time(result)
    profiles: dict[str, dict[float, Grid]] = {"c_e": {}, "phi_e": {}, "phi_s": {}}
    for time in [*round_times(end, 8), end]:
        for name, grids in profiles.items():
            grids[time] = _grid(result, name, time)
    times = _times_under_load(result) if domain.dimension > 1 else []
    current_density = {time: _grid(result, "current_density", time) for time in times}
    collectors, tabs = None, {}
    if times and not domain.ideal_collectors:
        middle = times[len(times) // 2]
        collectors = middle, _grid(result, "phi_s", middle)
        tabs = {electrode: _tab_ends(domain, electrode) for electrode in ELECTRODES}
    temperature, plating = {}, None
    if "temperature" in result.field_names and result.hottest:
        peak = result.hottest.time
        # A run that only cools is hottest at its uniform start.
        shown = [peak / 4, peak] if peak > 0.99 * end else [peak or end / 4, end]
        temperature = {time: _grid(result, "temperature", time) for time in shown}
    layers = _layers(result)
    if result.current.min(initial=0) < 0:
        time = result.least_plating_margin.time
        solid, liquid = (
            _grid(result, n, time).within(*layers["negative"]) for n in ("phi_s", "phi_e")
        )
        plating = time, Grid(solid.axes, solid.values - liquid.values)
    return Views(layers, profiles, current_density, collectors, tabs, temperature, plating)


def _layers(result: Result) -> dict[str, tuple[float, float]]:
    setting = result._setting
    start = setting.discretisation.domain.thickness.get("negative_collector", 0.0)
    faces = np.cumsum([start, *(setting.cell[f"{name}.thickness"] for name in POROUS_LAYERS)])
    return {name: (faces[i], faces[i + 1]) for i, name in enumerate(POROUS_LAYERS)}


def _times_under_load(result: Result) -> list[float]:
    passed = np.cumsum(np.abs(np.diff(result.discharge_capacity, prepend=0)))
    if len(passed) < 2 or passed[-1] == 0:
        return [end_time(result)]
    return sorted({*map(float, np.interp(passed[-1] * np.array(_SHARES), passed, result.time))})


def _grid(result: Result, name: str, time: float) -> Grid:
    domain, function = result._setting.discretisation.domain, result.field(name, time)
    space = function.function_space
    order = np.roll(np.arange(domain.dimension), -domain.columns.through_axis)
    points = np.zeros((len(function.x.array), domain.dimension))
    points[space.dofmap.list] = space.mesh.geometry.x[:, order][space.mesh.geometry.dofmaps[0]]
    owned = np.column_stack([points, function.x.array])[: space.dofmap.index_map.size_local]
    *coordinates, values = np.concatenate(domain.comm.allgather(owned)).T
    axes, places = zip(*(np.unique(one, return_inverse=True) for one in coordinates), strict=True)
    grid = np.full([len(axis) for axis in axes], np.nan)
    grid[places] = values
    return Grid(list(axes), grid)


def _tab_ends(domain: Domain, electrode: str) -> Array:
    cells, facets = domain.tabs[electrode].T
    corners = np.array(domain.mesh.ufl_domain().ufl_coordinate_element().reference_topology[-2])
    points = domain.mesh.geometry.x[domain.cell_nodes[cells[:, None], corners[facets]], :2]
    ends = np.stack([points.min(axis=1), points.max(axis=1)], axis=1)
    return np.concatenate(domain.comm.allgather(ends))
