"""The pictures of a simulation."""

from pathlib import Path

import numpy as np

from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.output.cycle_plots import draw_ageing, draw_capacities
from dfn_fenicsx.output.field_plots import draw_field
from dfn_fenicsx.output.figures import (
    BLUE,
    GREY,
    MEASURED,
    ORANGE,
    ZERO_CELSIUS,
    broken_time,
    label,
    moment,
    picture,
    span,
    time_unit,
)
from dfn_fenicsx.output.views import Views
from dfn_fenicsx.runs.result import Result, record_of

_MOST_MARKED_STEPS = 40
_OF_PARTS = ("_tab_temperature", "_busbar_temperature")
# A long file that is replayed many times would cost more to draw than to solve.
_MOST_MEASURED_ROWS = 5_000_000


def draw_picture(result: Result, views: Views, file: Path) -> None:
    """The one of the file's name."""
    if file.name in views.pictures:
        draw_field(result, views, file)
    else:
        draw = {"voltage": _draw_voltage, "temperature": _draw_heat, "cycles": _draw_cycles}
        draw[file.stem](result, file, label(record_of(result).cell.name))


def measured_curve(result: Result, quantity: str) -> tuple[Reals, Reals] | None:
    """The run's times and the "voltage" or "temperature" of the files that it replayed.

    NaN parts one replay from the next.
    """
    starts = [0.0, *(end.time for end in result.step_ends[:-1])]
    times, values = [], []
    # A run that stopped early has fewer starts than steps.
    for step, start in zip(record_of(result).inputs["steps"], starts, strict=False):
        if step.measurement and (series := getattr(step.measurement, quantity)) is not None:
            times += [start + step.measurement.time, [np.nan]]
            values += [series, [np.nan]]
    if not times or sum(map(len, times)) > _MOST_MEASURED_ROWS:
        return None
    return np.concatenate(times), np.concatenate(values)


def _draw_voltage(result: Result, file: Path, name: str) -> None:
    unit, seconds = time_unit(result.time.max(initial=0))
    marker = "o" if result.time.max(initial=0) == 0 else ""
    with picture(file, name, 8, 5.5, left=0.13, right=0.97, bottom=0.1, hspace=0.08) as figure:
        voltage, current = figure.subplots(2, sharex=True, height_ratios=(5, 2))
        voltage.plot(
            broken_time(result) / seconds, result.voltage, color=BLUE, marker=marker, label="model"
        )
        if measured := measured_curve(result, "voltage"):
            voltage.plot(measured[0] / seconds, measured[1], label="measured", **MEASURED)
            figure.legend(loc="upper right")
        voltage.set(ylabel="Voltage [V]", title=label(result.stop_reason, 90))
        current.axhline(0, color=GREY, linewidth=0.8)
        current.plot(broken_time(result) / seconds, result.current, color=ORANGE, marker=marker)
        current.set(xlabel=f"Time [{unit}]", ylabel="Discharge\ncurrent [A]")
        if len(result.step_ends) <= _MOST_MARKED_STEPS:
            for end in result.step_ends[:-1]:
                for axes in (voltage, current):
                    axes.axvline(end.time / seconds, color=GREY, linewidth=0.8, linestyle=":")
        figure.align_ylabels()


def _draw_cycles(result: Result, file: Path, name: str) -> None:
    panels = [draw_capacities, *[draw_ageing] * ("lithium_loss" in result)]
    with picture(file, name, 2 + 4.5 * len(panels), 4.5) as figure:
        for number, draw in enumerate(panels, 1):
            draw(result, figure.add_subplot(1, len(panels), number))


def _draw_heat(result: Result, file: Path, name: str) -> None:
    mean, highest, hottest = result.temperature, result.max_temperature, result.hottest
    assert mean is not None and highest is not None and hottest and result.heat
    unit, seconds = time_unit(result.time.max(initial=0))
    time = broken_time(result) / seconds
    probes = record_of(result).inputs.get("probes", ())
    with picture(file, name, 8.5, 6, left=0.11, right=0.8, bottom=0.09, hspace=0.08) as figure:
        degrees, watts = figure.subplots(2, sharex=True)
        degrees.plot(time, mean - ZERO_CELSIUS, color=BLUE, label="mean")
        if hottest.point:
            degrees.plot(time, highest - ZERO_CELSIUS, "--", color=ORANGE, label="hottest point")
        in_kelvin = (x for x, one in result.outputs.items() if one.unit == "K")
        for part in (x for x in in_kelvin if x.endswith(_OF_PARTS) or x in probes):
            title = part.removesuffix("_temperature").replace("_", " ")
            degrees.plot(time, result[part] - ZERO_CELSIUS, ":", label=title)
        if measured := measured_curve(result, "temperature"):
            celsius = measured[1] - ZERO_CELSIUS
            degrees.plot(measured[0] / seconds, celsius, label="measured", **MEASURED)
        peak = f"hottest: {hottest.value - ZERO_CELSIUS:.2f} °C at {moment(hottest.time)}"
        degrees.set(ylabel="Temperature [°C]", title=peak)
        degrees.set_ylim(span(np.array(degrees.get_ylim())))
        watts.axhline(0, color=GREY, linewidth=0.8)
        for flow, values in result.heat.items():
            style = {"color": "#22262b", "linestyle": "--"} if flow == "cooling" else {}
            watts.plot(time, values, label=flow, **style)
        watts.set(xlabel=f"Time [{unit}]", ylabel="Heat [W]")
        for axes in (degrees, watts):
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        figure.align_ylabels()
