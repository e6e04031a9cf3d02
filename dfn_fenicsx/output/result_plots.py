"""The pictures of a simulation."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from dfn_fenicsx.output.figures import (
    BLUE,
    GREY,
    ORANGE,
    ZERO_CELSIUS,
    label,
    moment,
    picture,
    time_unit,
)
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
    if result.heat:
        _draw_heat(result, folder / "temperature.png", name)
    if views.temperature:
        _draw_temperature_distribution(views, folder / "temperature_distribution.png", name)
    if views.plating:
        _draw_plating(result, views, folder / "plating_margin.png", name)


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
                inside = grid.within(start, end)
                depth, values = inside.axes[0], inside.mean_over_plane()
                if field == "phi_s":  # The cell's voltage would hide the drop across it.
                    values = 1e3 * (values - values[0 if first == "negative" else -1])
                axes.plot(1e6 * (depth - origin), values, color=colour, label=moment(time))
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
        # Bright is strong, also in a charge.
        colours = "viridis_r" if all(values.max() < 0 for values in maps.values()) else "viridis"
        _draw_maps(file, title, plane, maps, _CURRENT_DENSITY, views.tabs, colours)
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


def _draw_heat(result: Result, file: Path, name: str) -> None:
    mean, highest, hottest = result.temperature, result.max_temperature, result.hottest
    assert mean is not None and highest is not None and hottest and result.heat
    unit, seconds = time_unit(result.time.max(initial=0))
    time = result.time / seconds
    with picture(file, name, 8.5, 6) as figure:
        degrees, watts = figure.subplots(2, sharex=True)
        degrees.plot(time, mean - ZERO_CELSIUS, color=BLUE, label="mean")
        if hottest.point:
            degrees.plot(time, highest - ZERO_CELSIUS, "--", color=ORANGE, label="hottest point")
        peak = f"hottest: {hottest.value - ZERO_CELSIUS:.2f} °C at {moment(hottest.time)}"
        degrees.set(ylabel="Temperature [°C]", title=peak)
        degrees.set_ylim(_span(np.array(degrees.get_ylim())))
        watts.axhline(0, color=GREY, linewidth=0.8)
        for flow, values in result.heat.items():
            style = {"color": "#22262b", "linestyle": "--"} if flow == "cooling" else {}
            watts.plot(time, values, label=flow, **style)
        watts.set(xlabel=f"Time [{unit}]", ylabel="Heat [W]")
        for axes in (degrees, watts):
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        figure.align_ylabels()


def _draw_temperature_distribution(views: Views, file: Path, name: str) -> None:
    grids, quantity = views.temperature, "Temperature [°C]"
    depth, *plane = next(iter(grids.values())).axes
    title = f"{name}: {'the highest temperature through the layers' if plane else 'temperature'}"
    degrees = {
        moment(time): (grid.values.max(axis=0) if plane else grid.values) - ZERO_CELSIUS
        for time, grid in grids.items()
    }
    if len(plane) == 2:
        _draw_maps(file, title, plane, degrees, quantity, views.tabs, "inferno")
        return
    with picture(file, title, 10, 4.2) as figure:
        panels = figure.subplots(1, len(degrees), squeeze=False)[0]
        for axes, (heading, values) in zip(panels, degrees.items(), strict=True):
            axes.plot(1e3 * plane[0] if plane else 1e6 * depth, values, color=ORANGE)
            axes.set(title=heading, xlabel="Depth [µm]", ylabel=quantity, xmargin=0)
            if plane:
                _along_height(axes, quantity, views)


def _draw_plating(result: Result, views: Views, file: Path, name: str) -> None:
    assert views.plating
    (time, grid), least = views.plating, result.least_plating_margin
    unit, seconds = time_unit(result.time.max())
    title = f"{name}: φ_s − φ_e in the negative electrode. Below zero, lithium can plate"
    depth, *plane = grid.axes
    with picture(file, title, 11, 4.4) as figure:
        history, place = figure.subplots(1, 2)
        history.axhline(0, color=_TAB_COLOURS["positive"], linewidth=0.8)
        history.plot(result.time / seconds, 1e3 * result.plating_margin, color=BLUE)
        history.plot(time / seconds, 1e3 * least.value, "o", color=ORANGE)
        history.set(xlabel=f"Time [{unit}]", ylabel="Least margin [mV]")
        history.set_title(f"least: {1e3 * least.value:.1f} mV at {moment(time)}")
        values = 1e3 * (grid.values.min(axis=0) if plane else grid.values)
        if len(plane) == 2:
            _draw_map(place, plane, values, "Margin [mV]", views.tabs, "viridis_r")
            place.set_ylabel("y [mm]")
        else:
            place.plot(1e3 * plane[0] if plane else 1e6 * depth, values, color=BLUE)
            place.set(xlabel="Depth [µm], to the separator", ylabel="Margin [mV]", xmargin=0)
        if len(plane) == 1:
            _along_height(place, "Margin [mV]", views)
        place.set_title(f"at {moment(time)}{', least through the layer' * bool(plane)}", pad=10)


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
    colours: str = "viridis",
) -> None:
    aspect = float(np.ptp(plane[1]) / np.ptp(plane[0]))
    width, height = min(3.6, max(5.5 / aspect, 1)), min(3.6 * aspect, 5.5)
    size = max(len(maps) * (width + 1.4) + 0.7, 6.5), max(height, 2.2) + 1.6
    with picture(file, title, *size) as figure:
        panels = figure.subplots(1, len(maps), squeeze=False)[0]
        for axes, (heading, values) in zip(panels, maps.items(), strict=True):
            _draw_map(axes, plane, values, quantity * (axes is panels[-1]), tabs, colours)
            axes.set_title(heading, pad=10)
        panels[0].set_ylabel("y [mm]")
        if tabs:
            handles = panels[0].get_legend_handles_labels()
            figure.legend(*handles, loc="outside lower center", ncols=2)


def _draw_map(
    axes: Any,
    plane: list[Array],
    values: Array,
    quantity: str,
    tabs: dict[str, Array],
    colours: str,
) -> None:
    x, y = (1e3 * axis for axis in plane)
    aspect = float(np.ptp(y) / np.ptp(x))
    width = min(3.6, max(5.5 / aspect, 1))
    levels = MaxNLocator(14).tick_values(*_span(values))
    filled = axes.contourf(x, y, values.T, levels=levels, cmap=colours)
    bar = axes.inset_axes((1 + 0.16 / width, 0, 0.14 / width, 1))
    axes.figure.colorbar(filled, cax=bar, label=quantity)
    bar.grid(False)
    for electrode, ends in tabs.items():
        marks = LineCollection([*1e3 * ends], label=f"{electrode} tab", zorder=3)
        marks.set(color=_TAB_COLOURS[electrode], lw=7, clip_on=False, antialiased=False)
        axes.add_collection(marks, autolim=False)
    axes.set(xlabel="x [mm]", aspect="equal" if 0.1 < aspect < 10 else "auto")
    axes.grid(False)


def _span(values: Array) -> tuple[float, float]:
    """The range of `values`, widened so that round-off does not look like a pattern."""
    low, high = float(values.min()), float(values.max())
    spare = 1e-4 * max(1, abs(high)) - (high - low)
    return (low - spare / 2, high + spare / 2) if spare > 0 else (low, high)


def _colours(count: int) -> Any:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))
