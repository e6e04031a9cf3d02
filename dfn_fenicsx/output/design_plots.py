"""The picture of a design."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dfn_fenicsx.cell.thermal_parameters import carrier, surface_of
from dfn_fenicsx.design.problem import Optimum
from dfn_fenicsx.model import setup_of
from dfn_fenicsx.output.figures import BLUE, GREY, grid, label, picture, shown_figure


def plot_optimum(optimum: Optimum, bounds: dict[str, tuple[float, float]]) -> Figure:
    graded = [name for name, value in optimum.values.items() if np.size(value) > 1]
    points = {name: optimum.model.points(carrier(name).removeprefix("surface.")) for name in graded}
    numbers = {name: float(optimum.values[name]) for name in bounds if name not in graded}
    down, across = grid(1 + bool(numbers) + len(graded))
    title = f"{label(optimum.model.cell.name)}: {optimum.stop_reason}"
    with picture(shown_figure(), title, 5.2 * across, 3.4 * down + 0.4) as figure:
        panels = (figure.add_subplot(down, across, n + 1) for n in range(down * across))
        history = next(panels)
        history.plot(optimum.history, "o-", color=BLUE, markersize=4)
        history.set(xlabel="Iteration", ylabel="Objective")
        history.xaxis.set_major_locator(MaxNLocator(integer=True))
        if numbers:
            _draw_numbers(next(panels), numbers, bounds)
        columns = setup_of(optimum.model).discretisation.domain.columns
        axis = columns.through_axis if columns and columns.order else -1
        for name in graded:
            _draw_graded(next(panels), name, optimum.values[name], points[name], axis)
    return figure


def _draw_numbers(axes: Any, numbers: dict[str, float], bounds: dict[str, Any]) -> None:
    places = [(value - bounds[name][0]) / np.ptp(bounds[name]) for name, value in numbers.items()]
    rows = np.arange(len(numbers))
    axes.hlines(rows, 0, 1, color=GREY, linewidth=4, alpha=0.4)
    axes.plot(places, rows, "o", color=BLUE)
    axes.set_yticks(rows, [f"{name}\n= {value:.4g}" for name, value in numbers.items()])
    axes.set_xticks((0, 0.5, 1), ("lower", "middle", "upper"))
    axes.set(title="Controls between their bounds", ylim=(len(rows) - 0.5, -0.5))
    axes.grid(False)


def _draw_graded(axes: Any, name: str, values: Any, points: Any, through: int) -> None:
    """Against the depth, where the spread at each depth is that over the plane."""
    if through < 0 or surface_of(name):
        axes.hist(values, 30, color=BLUE)
        axes.set(xlabel=name, ylabel="Nodes")
        return
    depths, level = np.unique(1e6 * points[:, through].round(12), return_inverse=True)
    axes.plot(depths[level], values, ".", color=GREY)
    axes.plot(depths, np.bincount(level, values) / np.bincount(level), color=BLUE)
    axes.set(xlabel="Depth [µm]", ylabel=name)
