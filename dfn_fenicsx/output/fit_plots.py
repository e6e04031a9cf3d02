"""The pictures of a calibration."""

import itertools
import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from dfn_fenicsx.calibration.fit import Curve, Fit
from dfn_fenicsx.calibration.scaling import Scaling
from dfn_fenicsx.output.figures import BLUE, GREY, ORANGE, label, picture, time_unit

_MOST_CURVES = 24


def draw_fit(fit: Fit, folder: Path) -> None:
    errors = f"mean RMSE from {1e3 * fit.initial_rmse:.3g} mV to {1e3 * fit.rmse:.3g} mV"
    title = f"{label(fit.cell.name)}: {errors}"
    _draw_curves(fit, folder / "fit.png", title)
    _draw_convergence(fit, folder / "convergence.png", title)


def _draw_curves(fit: Fit, file: Path, title: str) -> None:
    curves = fit.curves[:_MOST_CURVES]
    if len(curves) < len(fit.curves):
        title += f" (the first {len(curves)} of {len(fit.curves)} measurements)"
    columns = min(math.ceil(math.sqrt(len(curves))), 4) if len(curves) != 3 else 3
    rows = math.ceil(len(curves) / columns)
    with picture(file, title, max(5 * columns, 8), 4.2 * rows + 0.6) as figure:
        places = figure.add_gridspec(2 * rows, columns, height_ratios=(2, 1) * rows)
        for number, curve in enumerate(curves):
            row, column = divmod(number, columns)
            voltage = figure.add_subplot(places[2 * row, column])
            residual = figure.add_subplot(places[2 * row + 1, column], sharex=voltage)
            _draw_curve(curve, voltage, residual)
        figure.legend(*voltage.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.align_ylabels()


def _draw_curve(curve: Curve, voltage: Any, residual: Any) -> None:
    measured = curve.measurement.voltage
    assert measured is not None
    unit, seconds = time_unit(curve.measurement.time[-1])
    time = curve.measurement.time / seconds
    voltage.plot(time, measured, color=GREY, linewidth=3.5, alpha=0.6, label="measured")
    residual.axhline(0, color=GREY, linewidth=0.8)
    for values, style in (
        (curve.initial_voltage, {"color": ORANGE, "linestyle": "--", "label": "before"}),
        (curve.voltage, {"color": BLUE, "label": "fitted"}),
    ):
        voltage.plot(time, values, linewidth=1.2, **style)
        residual.plot(time, 1e3 * (values - measured), linewidth=1.0, **style)
    # A start that is far off would flatten what the fit has left.
    reach = 1e4 * np.abs(curve.voltage - measured).max() + 1e-3
    residual.set_ylim(np.clip(residual.get_ylim(), -reach, reach))
    heading = f"{label(curve.measurement.name)}: {1e3 * curve.rmse:.3g} mV"
    voltage.set(title=heading, ylabel="Voltage [V]")
    voltage.tick_params(labelbottom=False)
    residual.set(xlabel=f"Time [{unit}]", ylabel="Model − data [mV]")


def _draw_convergence(fit: Fit, file: Path, title: str) -> None:
    with picture(file, title, 12, 4.6) as figure:
        error, values = figure.subplots(1, 2)
        stages = itertools.groupby(enumerate(fit.history), lambda entry: entry[1].stage)
        for stage, entries in stages:
            points = np.array([(number, 1e3 * one.rmse) for number, one in entries])
            error.plot(*points.T, marker="o", markersize=3, label=f"{stage} parameters")
        errors = [one.rmse for one in fit.history]
        if max(errors) > 10 * min(errors) > 0:
            error.set_yscale("log")
            error.yaxis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if max(errors) < 1e3 * min(errors) else (1,))
            )
            error.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            error.yaxis.set_minor_formatter(NullFormatter())
        error.set(ylabel="Mean RMSE [mV]", title=f"Ended: {fit.stop_reason}")
        if len(error.lines) > 1:
            error.legend()

        scaling = Scaling(fit.bounds)
        tried = [np.array([one.values[name] for name in fit.bounds]) for one in fit.history]
        places = 1 - np.array([scaling.design(one) for one in tried])
        colours = matplotlib.color_sequences["tab10"]
        styles = itertools.cycle(itertools.product(("-", "--", ":"), colours))
        for name, place, (dashes, colour) in zip(fit.bounds, places.T, styles, strict=False):
            values.plot(place, dashes, color=colour, label=f"{name} = {fit.values[name]:.4g}")
        values.set(ylim=(-0.03, 1.03), title="Parameters between their bounds")
        values.set_yticks((0, 0.5, 1), ("lower", "middle", "upper"))
        figure.legend(*values.get_legend_handles_labels(), loc="outside right center")
        for axes in (error, values):
            axes.set_xlabel("Iteration")
            axes.xaxis.set_major_locator(MaxNLocator(steps=(1, 2, 5, 10), integer=True))
