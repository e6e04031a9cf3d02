"""The figure of `result.plot`: a panel for each thing that was named."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from dfn_fenicsx.cell.composition import is_half
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.output.cycle_plots import draw_ageing, draw_capacities
from dfn_fenicsx.output.figures import (
    BLUE,
    GREY,
    MEASURED,
    ORANGE,
    broken_time,
    grid,
    label,
    moment,
    picture,
    shown_as,
    shown_figure,
    span,
    time_unit,
)
from dfn_fenicsx.output.paraview import end_time, round_times
from dfn_fenicsx.output.result_plots import measured_curve
from dfn_fenicsx.output.views import may_plate
from dfn_fenicsx.runs.result import Result, checked_times, profiles_of, record_of
from dfn_fenicsx.runs.rows import OPEN_CIRCUIT, Rows

type _Drawer = Callable[[Any], None]

_MOST_TIMES = 6
# Below so many volts a loss is the solver's noise.
_LEAST_LOSS = 1e-7
_LEGEND: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}


def plot_panels(rows: Rows, names: Sequence[str], times: Any) -> Figure:
    offered, at_times = _offered(rows), _at_times(rows, times)
    # What is both an output and a field is drawn against time, unless it is asked for at times.
    offered = offered | at_times if names and times is not None else at_times | offered
    names = [one_of("what to plot", one, offered) for one in names or _overview(rows)]
    if times is not None and not any(offered[one] is at_times.get(one) for one in names):
        raise InputError(f"times are for the profiles of {', '.join(at_times)}: name one of those")
    # All is fetched first, so that an error leaves no empty figure open.
    drawers = [offered[one]() for one in names]
    down, across = grid(len(drawers))
    size = (7.5, 4.5) if len(drawers) == 1 else (5.0 * across, 3.1 * down + 0.4)
    title = label(record_of(rows).cell.name) + ": " if isinstance(rows, Result) else ""
    with picture(shown_figure(), title + label(rows.stop_reason, 70), *size) as figure:
        for number, draw in enumerate(drawers, 1):
            draw(figure.add_subplot(down, across, number))
    return figure


def _overview(rows: Rows) -> list[str]:
    names = ["voltage", "current"]
    names += ["temperature"] * bool(rows.heat)
    is_charged = bool(rows.current.min(initial=0) < 0)
    names += ["plating_margin"] * (may_plate(rows) if isinstance(rows, Result) else is_charged)
    if len(rows.cycles["end_time"]) > 1:
        names += ["cycles", *["ageing"] * ("lithium_loss" in rows)]
    elif isinstance(rows, Result) and record_of(rows).discretisation.domain.columns:
        names += ["c_e", "c_surf"]
    return names


def _offered(rows: Rows) -> dict[str, Callable[[], _Drawer]]:
    """Each fetches its numbers, and gives what draws them."""
    offered: dict[str, Any] = {
        "losses": lambda: functools.partial(_draw_losses, rows, rows.losses),
        "cycles": lambda: functools.partial(draw_capacities, rows),
        "incremental_capacity": lambda: _line(
            rows.incremental_capacity(), "Voltage [V]", "dQ/dV [A.h/V]"
        ),
        "differential_voltage": lambda: _line(
            rows.differential_voltage(), "Charge passed [A.h]", "dV/dQ [V/A.h]", is_cut=True
        ),
    }
    if "lithium_loss" in rows:
        offered["ageing"] = lambda: functools.partial(draw_ageing, rows)
    if rows.heat:
        offered["heat"] = lambda: functools.partial(_draw_heat, rows)
    names = (*rows.outputs, OPEN_CIRCUIT)
    return offered | {name: functools.partial(_series, rows, name) for name in names}


def _at_times(rows: Rows, times: Any) -> dict[str, Callable[[], _Drawer]]:
    """The same for profiles."""
    if not isinstance(rows, Result):
        if times is not None:
            raise InputError("a saved result has no fields to draw at some times: only its rows")
        return {}
    when = _times(rows) if times is None else checked_times(times).tolist()
    offered: dict[str, Any] = {
        name: functools.partial(_profiles, rows, name, when) for name in rows.field_names
    }
    for one in record_of(rows).discretisation.populations:
        offered[f"{one.name}_particle"] = functools.partial(_particles, rows, one.name, when)
    return offered


def _times(result: Result) -> list[float]:
    """Round ones. A large run would have to solve again for those, so it gives what it kept."""
    record, end = record_of(result), end_time(result)
    times, kept = [*round_times(end, _MOST_TIMES), end], record.kept_times()
    if len(kept) < len(np.unique(record.trace.ends)):
        times = kept[np.abs(np.subtract.outer(times, kept)).argmin(axis=1)].tolist()
    return sorted({*record.trace.simulated(times)})


def _clock(rows: Rows, axes: Any) -> float:
    """Labels the time's axis, and gives its unit."""
    unit, seconds = time_unit(rows.time.max(initial=0))
    axes.set_xlabel(f"Time [{unit}]")
    return seconds


def _series(rows: Rows, name: str) -> _Drawer:
    values = rows[name]
    title, shown = shown_as(name, rows.outputs[name].unit if name in rows.outputs else "V")

    def draw(axes: Any) -> None:
        seconds = _clock(rows, axes)
        marker = "o" if len(np.unique(rows.time)) < 3 else ""
        axes.plot(
            broken_time(rows) / seconds, shown(values), color=BLUE, marker=marker, label="model"
        )
        if name == "temperature" and rows.heat and (rows["max_temperature"] - values > 1e-6).any():
            hottest = shown(rows["max_temperature"])
            axes.lines[0].set_label("mean")
            axes.plot(
                broken_time(rows) / seconds, hottest, "--", color=ORANGE, label="hottest point"
            )
        is_logged = name in ("voltage", "temperature") and isinstance(rows, Result)
        if is_logged and (measured := measured_curve(rows, name)):  # type: ignore[arg-type]
            axes.plot(measured[0] / seconds, shown(measured[1]), label="measured", **MEASURED)
        if len(axes.lines) > 1:
            axes.legend()
        if name in ("current", "plating_margin"):
            axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_ylabel(title)
        _hide_round_off(axes)

    return draw


def _hide_round_off(axes: Any) -> None:
    if np.ptp(limits := np.array(axes.get_ylim())) < 1e-6 * np.abs(limits).max():
        axes.set_ylim(span(limits))


def _line(curve: Any, across: str, up: str, is_cut: bool = False) -> _Drawer:
    def draw(axes: Any) -> None:
        axes.plot(*curve, color=BLUE)
        axes.set(xlabel=across, ylabel=up)
        if is_cut:  # The steep ends would flatten the peaks between them.
            axes.set_ylim(min(curve[1].min(), 0), min(axes.get_ylim()[1], 4 * np.median(curve[1])))

    return draw


def _colours(count: int) -> Any:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))


def _profiles(result: Result, name: str, times: list[float]) -> _Drawer:
    record, frames = record_of(result), [profiles_of(result, name, time) for time in times]
    faces = 1e6 * np.cumsum([record.cell[f"{layer}.thickness"] for layer in LAYERS])
    title, shown = shown_as(name, record.discretisation.equations.fields[name].unit)

    def draw(axes: Any) -> None:
        for time, layers, colour in zip(times, frames, _colours(len(times)), strict=True):
            lines = [axes.plot(1e6 * x, shown(one), color=colour) for x, one in layers.values()]
            lines[0][0].set_label(moment(time))
        axes.axvspan(*faces[:2], color=GREY, alpha=0.15, linewidth=0)
        mean = ", mean over the area" * (record.discretisation.domain.dimension > 1)
        # Lithium foil is far thicker than the rest, and nothing happens within it.
        first, start = ("lithium", faces[0]) if is_half(record.cell.values) else ("negative", 0)
        axes.set_title(f"{first} | separator | positive{mean}", size="small")
        axes.set(xlabel="Depth [µm]", ylabel=title, xlim=(start, faces[-1]))
        _hide_round_off(axes)
        axes.legend(**_LEGEND)

    return draw


def _particles(result: Result, electrode: str, times: list[float]) -> _Drawer:
    frames = [result.particle(electrode, time) for time in times]

    def draw(axes: Any) -> None:
        for time, (r, c), colour in zip(times, frames, _colours(len(times)), strict=True):
            axes.plot(1e6 * r, c, color=colour, label=moment(time))
        axes.set_title(f"{electrode} particles, mean over the electrode", size="small")
        axes.set(xlabel="Radius [µm]", ylabel="Concentration [mol/m³]", xmargin=0)
        _hide_round_off(axes)
        axes.legend(**_LEGEND)

    return draw


def _draw_losses(rows: Rows, losses: Any, axes: Any) -> None:
    """Stacked above and below zero, so that none hides another where their signs differ."""
    time, edges = broken_time(rows) / _clock(rows, axes), np.zeros((2, len(rows.time)))
    colours = matplotlib.color_sequences["tab10"]
    for number, (name, volts) in enumerate(losses.items()):
        if np.abs(volts).max(initial=0) < _LEAST_LOSS:
            continue
        parts = 1e3 * np.array([volts.clip(min=0), volts.clip(max=0)])
        for edge, part, text in zip(edges, parts, (name.replace("_", " "), None), strict=True):
            axes.fill_between(time, edge, edge + part, color=colours[number % 10], lw=0, label=text)
        edges = edges + parts
    axes.set(ylabel="Below the open-circuit voltage [mV]", xmargin=0, axisbelow=True)
    axes.update_datalim(np.column_stack([time, 0 * time]))  # At rest there is nothing else.
    axes.autoscale_view()
    if axes.collections:
        axes.legend(reverse=True, **_LEGEND)


def _draw_heat(rows: Rows, axes: Any) -> None:
    time = broken_time(rows) / _clock(rows, axes)
    for flow, watts in (rows.heat or {}).items():
        axes.plot(time, watts, "k--" if flow == "cooling" else "-", label=flow)
    axes.set_ylabel("Heat [W]")
    axes.legend(**_LEGEND)
