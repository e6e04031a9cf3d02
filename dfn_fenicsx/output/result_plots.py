"""The pictures of a simulation."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from dfn_fenicsx.output.figures import BLUE, GREY, ORANGE, label, moment, picture, time_unit
from dfn_fenicsx.output.views import Grid, Views
from dfn_fenicsx.simulation.result import Result
from dfn_fenicsx.solver.layout import Array

_MOST_MARKED_STEPS = 40
_TAB_COLOURS = {"negative": "#22262b", "positive": "#d11f2f"}
_CURRENT_DENSITY = "Current density [A/m²]"
# A field, the layers to show it on, and the axis label.
_PROFILES = (
    ("c_e", ("negative", "positive"), "Electrolyte concentration [mol/m³]"),
    ("phi_e", ("negative", "positive"), "Electrolyte potential [V]"),
    ("phi_s", ("negative", "negative"), "Solid potential − collector's [mV]"),
    ("phi_s", ("positive", "positive"), "Solid potential − collector's [mV]"),
)


def draw_result(result: Result, views: Views, folder: Path) -> None:
    name = label(result._setting.cell.name)
    _draw_voltage(result, folder / "voltage.png", name)
    _draw_profiles(views, folder / "profiles.png", name)
    if views.current_density:
        _draw_current_distribution(views, folder / "current_distribution.png", name)
    if views.collectors:
        _draw_collectors(views, *views.collectors, folder / "collector_potentials.png", name)


def _draw_voltage(result: Result, file: Path, name: str) -> None:
    unit, seconds = time_unit(result.time.max(initial=0))
    marker = "o" if result.time.max(initial=0) == 0 else ""
    with picture(file, name, 8, 5.5, left=0.13, right=0.97, bottom=0.1, hspace=0.08) as figure:
        voltage, current = figure.subplots(2, sharex=True, height_ratios=(5, 2))
        voltage.plot(result.time / seconds, result.voltage, color=BLUE, marker=marker)
        voltage.set(ylabel="Voltage [V]", title=label(result.stop_reason, 90))
        current.axhline(0, color=GREY, linewidth=0.8)
        current.plot(result.time / seconds, result.current, color=ORANGE, marker=marker)
        current.set(xlabel=f"Time [{unit}]", ylabel="Discharge\ncurrent [A]")
        if len(result.step_ends) <= _MOST_MARKED_STEPS:
            for end in result.step_ends[:-1]:
                for axes in (voltage, current):
                    axes.axvline(end.time / seconds, color=GREY, linewidth=0.8, linestyle=":")
        for axes in (voltage, current):
            axes.yaxis.set_label_coords(-0.1, 0.5)


def _draw_profiles(views: Views, file: Path, name: str) -> None:
    origin = views.layers["negative"][0]
    title = f"{name}: through the thickness{', mean over the plane' * bool(views.current_density)}"
    margins = {"left": 0.09, "right": 0.87, "bottom": 0.08, "top": 0.9}
    with picture(file, title, 10.5, 6.8, wspace=0.3, hspace=0.32, **margins) as figure:
        panels = figure.subplots(2, 2).ravel()
        for axes, (field, (first, last), quantity) in zip(panels, _PROFILES, strict=True):
            grids = views.profiles[field]
            start, end = views.layers[first][0], views.layers[last][1]
            for (time, grid), colour in zip(grids.items(), _colours(len(grids)), strict=True):
                depth = grid.axes[0]
                inside = (depth > start - 1e-12) & (depth < end + 1e-12)
                values = grid.mean_over_plane()[inside]
                if field == "phi_s":  # The cell's voltage would hide the drop across it.
                    values = 1e3 * (values - values[0 if first == "negative" else -1])
                axes.plot(1e6 * (depth[inside] - origin), values, color=colour, label=moment(time))
            if first != last:
                separator = 1e6 * (np.array(views.layers["separator"]) - origin)
                axes.axvspan(*separator, color=GREY, alpha=0.15, linewidth=0)
                axes.set_title("negative  |  separator (shaded)  |  positive", size="small")
            else:
                axes.set_title(f"{first} electrode", size="small")
            axes.set(xlabel="Depth [µm]", ylabel=quantity, xmargin=0)
            axes.set_ylim(_span(np.array(axes.get_ylim())))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="center right")


def _draw_current_distribution(views: Views, file: Path, name: str) -> None:
    grids, title = views.current_density, f"{name}: current across the separator"
    plane = next(iter(grids.values())).axes[1:]
    if len(plane) == 2:
        maps = {moment(time): grid.values[0] for time, grid in grids.items()}
        _draw_maps(file, title, plane, maps, _CURRENT_DENSITY, views.tabs)
        return
    with picture(file, title, 7, 4.5) as figure:
        axes = figure.subplots()
        for (time, grid), colour in zip(grids.items(), _colours(len(grids)), strict=True):
            axes.plot(1e3 * plane[0], grid.values[0], color=colour, label=moment(time))
        _along_height(axes, _CURRENT_DENSITY, views)
        axes.legend()


def _draw_collectors(views: Views, time: float, grid: Grid, file: Path, name: str) -> None:
    title, plane = f"{name}: collector potentials at {moment(time)}", grid.axes[1:]
    faces = {"Negative collector": grid.values[0], "Positive collector": grid.values[-1]}
    rises = {side: 1e3 * (values - values.min()) for side, values in faces.items()}
    quantity = "Potential above its lowest [mV]"
    if len(plane) == 2:
        _draw_maps(file, title, plane, rises, quantity, views.tabs)
        return
    with picture(file, title, 7, 4.5) as figure:
        axes = figure.subplots()
        for (side, values), colour in zip(rises.items(), _TAB_COLOURS.values(), strict=True):
            axes.plot(1e3 * plane[0], values, color=colour, label=side)
        _along_height(axes, quantity, views)
        axes.legend()


def _along_height(axes: Any, quantity: str, views: Views) -> None:
    axes.set(xlabel=f"Height [mm]{', tabs at the top' * bool(views.tabs)}", ylabel=quantity)
    axes.set(xmargin=0, ylim=_span(np.array(axes.get_ylim())))


def _draw_maps(
    file: Path,
    title: str,
    plane: list[Array],
    maps: dict[str, Array],
    quantity: str,
    tabs: dict[str, Array],
) -> None:
    x, y = (1e3 * axis for axis in plane)
    aspect = float(np.ptp(y) / np.ptp(x))
    width, height = min(3.6, max(5.5 / aspect, 1)), min(3.6 * aspect, 5.5)
    size = max(len(maps) * (width + 1.4) + 0.7, 6.5), max(height, 2.2) + 1.6
    with picture(file, title, *size) as figure:
        panels = figure.subplots(1, len(maps), squeeze=False)[0]
        for axes, (heading, values) in zip(panels, maps.items(), strict=True):
            levels = MaxNLocator(14).tick_values(*_span(values))
            # Bright is strong, also in a charge.
            colours = "viridis_r" if values.max() < 0 else "viridis"
            filled = axes.contourf(x, y, values.T, levels=levels, cmap=colours)
            bar = axes.inset_axes((1 + 0.16 / width, 0, 0.14 / width, 1))
            figure.colorbar(filled, cax=bar, label=quantity * (axes is panels[-1]))
            bar.grid(False)
            for electrode, ends in tabs.items():
                marks = LineCollection([*1e3 * ends], label=f"{electrode} tab", zorder=3)
                marks.set(color=_TAB_COLOURS[electrode], lw=7, clip_on=False, antialiased=False)
                axes.add_collection(marks, autolim=False)
            axes.set(xlabel="x [mm]", aspect="equal" if 0.1 < aspect < 10 else "auto")
            axes.set_title(heading, pad=10)
            axes.grid(False)
        panels[0].set_ylabel("y [mm]")
        if tabs:
            handles = panels[0].get_legend_handles_labels()
            figure.legend(*handles, loc="outside lower center", ncols=2)


def _span(values: Array) -> tuple[float, float]:
    """The range of `values`, widened so that round-off does not look like a pattern."""
    low, high = float(values.min()), float(values.max())
    spare = 1e-4 * max(1, abs(high)) - (high - low)
    return (low - spare / 2, high + spare / 2) if spare > 0 else (low, high)


def _colours(count: int) -> Any:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))
