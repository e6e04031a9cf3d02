"""The pictures of a calibration."""

import itertools
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from dfn_fenicsx.calibration.fit import Curve, Fit, errors_in_words, pictures_of
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.optimise.scaling import Scaling
from dfn_fenicsx.output.checkup_plots import draw_fitted_ageing
from dfn_fenicsx.output.figures import (
    BLUE,
    GREY,
    MEASURED,
    ORANGE,
    ZERO_CELSIUS,
    grid,
    label,
    picture,
    shown_figure,
    time_unit,
)
from dfn_fenicsx.output.spectrum_plots import draw_fitted_spectra

_MOST_CURVES = 24
_DEVIANCE_AT_95 = 3.84


def draw_picture(fit: Fit, file: Path) -> None:
    """The one of the file's name."""
    _draw(fit, next(kind for kind, stem in pictures_of(fit).items() if stem == file.stem), file)


def plot_fit(fit: Fit, kind: str | None) -> Figure:
    kinds = [*pictures_of(fit)]
    kind = one_of("a picture of this fit", kinds[0] if kind is None else kind, kinds)
    _draw(fit, kind, figure := shown_figure())
    return figure


def _draw(fit: Fit, kind: str, file: Path | Figure) -> None:
    name = label(fit.cell.name)
    title = f"{name}: {'; '.join(errors_in_words(fit))}"
    {
        "impedance": lambda: draw_fitted_spectra(fit.spectra, fit.held_out_spectra, file, title),
        "ageing": lambda: draw_fitted_ageing(
            [*fit.ageing_tests, *fit.held_out_ageing_tests], file, title
        ),
        "convergence": lambda: _draw_convergence(fit, file, title),
        "functions": lambda: _draw_functions(fit, file),
        "likelihood": lambda: _draw_likelihood(fit, file),
    }.get(kind, lambda: _draw_curves(fit, file, title if kind == "voltage" else name, kind))()


def _series(curve: Curve, kind: str) -> list[tuple[Any, ...]]:
    """For each panel: a sensor's name, the RMSE, and measured, before and after as shown."""
    if kind == "voltage":
        return [("", curve.rmse, curve.measurement.voltage, curve.initial_voltage, curve.voltage)]
    if kind == "temperature" and curve.sensors:
        return [
            (f"{x.probe}: ", x.rmse, *(np.array([x.measured, x.initial, x.fitted]) - ZERO_CELSIUS))
            for x in curve.sensors.values()
        ]
    if kind == "temperature" and curve.temperature_rmse is not None:
        kelvin = curve.measurement.temperature, curve.initial_temperature, curve.temperature
        return [("", curve.temperature_rmse, *(np.array(kelvin) - ZERO_CELSIUS))]
    one = curve.potentials.get(kind.removesuffix("_potential"))
    return [("", one.rmse, one.measured, one.initial, one.fitted)] if one else []


def _draw_curves(fit: Fit, file: Path | Figure, title: str, kind: str) -> None:
    fitted, held = (
        [(curve, series) for curve in group for series in _series(curve, kind)]
        for group in (fit.curves, fit.held_out)
    )
    total = len(fitted) + len(held)
    held = held[: max(_MOST_CURVES // 2, _MOST_CURVES - len(fitted))]
    curves = [*fitted[: _MOST_CURVES - len(held)], *held]
    if len(curves) < total:
        title += f" ({len(curves)} of {total} curves)"
    rows, columns = grid(len(curves))
    with picture(file, title, max(4.4 * columns, 8), 4.5 * rows + 0.6) as figure:
        places = figure.add_gridspec(2 * rows, columns, height_ratios=(2, 1) * rows)
        for number, (curve, series) in enumerate(curves):
            row, column = divmod(number, columns)
            upper = figure.add_subplot(places[2 * row, column])
            lower = figure.add_subplot(places[2 * row + 1, column], sharex=upper)
            _draw_curve(curve, series, kind, upper, lower)
        figure.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.align_ylabels()


def _draw_curve(
    curve: Curve, series: tuple[Any, ...], kind: str, upper: Any, residual: Any
) -> None:
    sensor, error, measured, before, after = series
    large, small, factor = ("°C", "K", 1.0) if kind == "temperature" else ("V", "mV", 1e3)
    quantity = f"{kind.replace('_', ' ').capitalize()} [{large}]"
    unit, seconds = time_unit(curve.measurement.time[-1])
    time = curve.measurement.time / seconds
    upper.plot(time, measured, label="measured", **MEASURED)
    residual.axhline(0, color=GREY, linewidth=0.8)
    for values, style in (
        (before, {"color": ORANGE, "linestyle": "--", "label": "before"}),
        (after, {"color": BLUE, "label": "fitted"}),
    ):
        upper.plot(time, values, linewidth=1.2, **style)
        residual.plot(time, factor * (values - measured), linewidth=1.0, **style)
    if band := {"voltage": curve.band, "temperature": curve.temperature_band}.get(kind):
        # Where the fitted line should stay, if the data lie in the band.
        half = factor * (band[1] - band[0]) / 2
        if not sensor:
            residual.fill_between(time, -half, half, color=BLUE, alpha=0.15, linewidth=0)
    # A start that is far off would flatten what the fit has left.
    reach = 10 * factor * np.abs(after - measured).max() + 1e-3
    residual.set_ylim(np.clip(residual.get_ylim(), -reach, reach))
    verdict = f"{sensor}{'held out, ' * (curve.weight == 0)}RMSE {factor * error:.3g} {small}"
    verdict += ", 95% band" * bool(residual.collections)
    upper.set(title=f"{label(curve.measurement.name, 44)}\n{verdict}", ylabel=quantity)
    upper.tick_params(labelbottom=False)
    residual.set(xlabel=f"Time [{unit}]", ylabel=f"Model − data [{small}]")


def _draw_convergence(fit: Fit, file: Path | Figure, title: str) -> None:
    with picture(file, title, 12, 4.6) as figure:
        error, *others = panels = figure.subplots(1, 1 + bool(fit.bounds), squeeze=False)[0]
        stages = itertools.groupby(enumerate(fit.history), lambda entry: entry[1].stage)
        for stage, entries in stages:
            points = np.array([(number, 1e3 * one.rmse) for number, one in entries])
            error.plot(*points.T, marker="o", markersize=3, label=stage)
        errors = [one.rmse for one in fit.history]
        if max(errors) > 10 * min(errors) > 0:
            error.set_yscale("log")
            _plain_logarithms(error.yaxis, max(errors) / min(errors))
        is_plain = fit.temperature_rmse is None and not any(one.potentials for one in fit.curves)
        meaning = "Mean RMSE" if is_plain else "Sum of the weighted RMSEs"
        meaning = "Error, with 1% of the capacity as 10 mV" if fit.ageing_tests else meaning
        error.set(
            ylabel=f"{'Error, with 1% of |Z| as 10 mV' if fit.spectra else meaning} [mV]",
            title=label(fit.stop_reason, 60),
        )
        if len(error.lines) > 1:
            error.legend(title="stage")
        for axes in others:
            _draw_values(fit, axes)
            figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
        for axes in panels:
            axes.set_xlabel("Iteration")
            axes.xaxis.set_major_locator(MaxNLocator(steps=(1, 2, 5, 10), integer=True))


def _draw_values(fit: Fit, axes: Any) -> None:
    scaling = Scaling(fit.bounds)
    tried = [np.array([one.values[name] for name in fit.bounds]) for one in fit.history]
    places = 1 - np.array([scaling.design(one) for one in tried])
    colours = matplotlib.color_sequences["tab10"]
    styles = itertools.cycle(itertools.product(("-", "--", ":"), colours))
    marker = "o" if len(tried) == 1 else ""
    for name, place, (dashes, colour) in zip(fit.bounds, places.T, styles, strict=False):
        axes.plot(place, dashes + marker, color=colour, label=f"{name} = {fit.values[name]:.4g}")
    axes.set(ylim=(-0.03, 1.03), title="Parameters between their bounds")
    axes.set_yticks((0, 0.5, 1), ("lower", "middle", "upper"))


def _draw_functions(fit: Fit, file: Path | Figure) -> None:
    rows, columns = grid(len(fit.functions))
    with picture(file, "Fitted functions", max(5 * columns, 7), 3.4 * rows + 0.8) as figure:
        for number, (name, one) in enumerate(fit.functions.items(), 1):
            axes, curves = figure.add_subplot(rows, columns, number), [one.initial, one.fitted]
            curves += [one.low, one.high]
            if name.endswith("ocp"):  # Millivolts would not show on the potential itself.
                curves = [1e3 * (curve - one.initial) for curve in curves]
                axes.set_ylabel("Correction [mV]")
            elif name.endswith("entropic_change"):
                curves = [1e3 * curve for curve in curves]
                axes.set_ylabel("dU/dT [mV/K]")
            else:
                axes.set(ylabel="Diffusivity [m²/s]", yscale="log")
            before, after, low, high = curves
            x = one.stoichiometry
            axes.plot(x, before, "--", color=ORANGE, label="before")
            axes.plot(x, after, color=BLUE, label="fitted")
            # Where no test goes the band is vast, so the curves set the scale.
            axes.margins(y=0.5)
            bottom, top = axes.get_ylim()
            axes.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0, label="95% band")
            axes.set(title=name, xlabel="Stoichiometry", xlim=(0, 1), ylim=(bottom, top))
            if axes.get_yscale() == "log":
                _plain_logarithms(axes.yaxis, top / bottom)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _draw_likelihood(fit: Fit, file: Path | Figure) -> None:
    rows, columns = grid(len(fit.profiles))
    title = "The best fit with one parameter held"
    with picture(file, title, max(4.2 * columns, 6.5), 3 * rows + 0.8) as figure:
        for number, (name, one) in enumerate(fit.profiles.items(), 1):
            axes = figure.add_subplot(rows, columns, number)
            axes.axvspan(*one.interval, color=BLUE, alpha=0.12, linewidth=0, label="95% interval")
            axes.axhline(_DEVIANCE_AT_95, color=GREY, linestyle="--", linewidth=1)
            axes.plot(one.values, one.deviance, "o-", color=BLUE, markersize=4)
            axes.axvline(fit.values[name], color=ORANGE, linewidth=1, label="fitted")
            axes.set(title=name, ylabel="Deviance")
            axes.xaxis.set_major_locator(MaxNLocator(4))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.7g}"))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _plain_logarithms(axis: Any, ratio: float) -> None:
    if ratio > 5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 1e3 else (1,)))
    else:
        axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
