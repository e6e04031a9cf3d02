"""Nyquist and Bode plots, of the model alone and beside measured spectra."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from dfn_fenicsx.calibration.fit import FittedSpectrum
from dfn_fenicsx.measurements import Spectrum
from dfn_fenicsx.output.figures import BLUE, GREY, ORANGE, label, picture

_MOST_FITTED = 12
# The second Nyquist plot has the arcs, which lie above this many hertz.
_ARCS_FROM = 0.1
_MARKED = (1e3, 1e2, 10, 1, 0.1, 1e-2, 1e-3, 1e-4)


def draw_nyquist(spectra: Sequence[Spectrum], file: Path, title: str) -> None:
    unit, size = _unit(spectra)
    has_arcs = bool(spectra[0].frequency.min() < _ARCS_FROM < spectra[0].frequency.max() / 10)
    with picture(file, title, 5.6 + 5 * has_arcs, 5.2) as figure:
        panels = figure.subplots(1, 1 + has_arcs, squeeze=False)[0]
        for axes, lowest in zip(panels, (0, _ARCS_FROM), strict=False):
            shown = np.concatenate([x.impedance[x.frequency >= lowest] for x in spectra]) / size
            span = max(np.ptp(shown.real), np.ptp(shown.imag))
            for spectrum, colour in zip(spectra, _colours(len(spectra)), strict=True):
                hertz, ohms = _in_order(spectrum.frequency, spectrum.impedance / size)
                hertz, ohms = hertz[hertz >= lowest], ohms[hertz >= lowest]
                axes.plot(ohms.real, -ohms.imag, ".-", color=colour, label=label(spectrum.name))
                if spectrum is spectra[0]:
                    _mark_decades(axes, hertz, ohms, span)
            _as_nyquist(axes, unit)
            axes.set_title(f"From {lowest:g} Hz" if lowest else "All frequencies")
        _legend(figure, panels[0])


def draw_bode(spectra: Sequence[Spectrum], file: Path, title: str) -> None:
    unit, size = _unit(spectra)
    with picture(file, title, 8, 6) as figure:
        modulus, phase = figure.subplots(2, 1, sharex=True)
        for spectrum, colour in zip(spectra, _colours(len(spectra)), strict=True):
            hertz, ohms = _in_order(spectrum.frequency, spectrum.impedance / size)
            modulus.plot(hertz, np.abs(ohms), ".-", color=colour, label=label(spectrum.name))
            phase.plot(hertz, -np.angle(ohms, deg=True), ".-", color=colour)
        modulus.set(ylabel=f"|Z| [{unit}]", yscale="log")
        low, high = modulus.get_ylim()
        modulus.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
        modulus.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        modulus.yaxis.set_minor_formatter(NullFormatter())
        phase.set_ylabel("−Phase [°]")
        _over_frequency(phase)
        figure.align_ylabels()
        _legend(figure, modulus)


def draw_fitted_spectra(
    fitted: Sequence[FittedSpectrum],
    held: Sequence[FittedSpectrum],
    file: Path | Figure,
    title: str,
) -> None:
    total = len(fitted) + len(held)
    held = held[: max(_MOST_FITTED // 2, _MOST_FITTED - len(fitted))]
    shown = [*fitted[: _MOST_FITTED - len(held)], *held]
    title += f" ({len(shown)} of {total} spectra)" * (len(shown) < total)
    unit, size = _unit([one.measurement for one in shown])
    with picture(file, title, 13, 3.2 * len(shown) + 0.9) as figure:
        for one, (nyquist, phase, error) in zip(
            shown, figure.subplots(len(shown), 3, squeeze=False), strict=True
        ):
            spectrum = one.measurement
            hertz, measured = _in_order(spectrum.frequency, spectrum.impedance / size)
            dots: Any = {"color": GREY, "marker": "o", "linestyle": "", "markersize": 4}
            for impedance, style in (
                (spectrum.impedance, dots | {"label": "measured"}),
                (one.initial_impedance, {"color": ORANGE, "linestyle": "--", "label": "before"}),
                (one.impedance, {"color": BLUE, "label": "fitted"}),
            ):
                ohms = _in_order(spectrum.frequency, impedance / size)[1]
                # A start that is far off would shrink the rest to a dot.
                (line,) = nyquist.plot([], [], linewidth=1.2, **style)
                line.set_data(ohms.real, -ohms.imag)
                if impedance is not one.initial_impedance and np.isfinite(ohms).all():
                    nyquist.update_datalim(line.get_xydata())
                phase.plot(hertz, -np.angle(ohms, deg=True), linewidth=1.2, **style)
                if impedance is not spectrum.impedance:
                    error.plot(hertz, 100 * np.abs(ohms / measured - 1), linewidth=1.2, **style)
            nyquist.autoscale_view()
            _as_nyquist(nyquist, unit)
            nyquist.set_title(label(spectrum.name, 44))
            phase.set_ylabel("−Phase [°]")
            verdict = f"{'held out, ' * (one.weight == 0)}RMS {100 * one.error:.3g}%"
            most = min(error.get_ylim()[1], 1e3 * one.error + 1e-3)
            error.set(ylabel="|Model − data| / |Z| [%]", ylim=(0, most), title=verdict)
            _over_frequency(phase)
            _over_frequency(error)
        _legend(figure, phase)


def _unit(spectra: Sequence[Spectrum]) -> tuple[str, float]:
    return ("mΩ", 1e-3) if np.median(np.abs(spectra[0].impedance)) < 1 else ("Ω", 1.0)


def _in_order(frequency: Any, values: Any) -> tuple[Any, Any]:
    order = np.argsort(frequency)
    return frequency[order], values[order]


def _colours(count: int) -> Any:
    return [BLUE] if count == 1 else matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count))


def _as_nyquist(axes: Any, unit: str) -> None:
    axes.set(xlabel=f"Re Z [{unit}]", ylabel=f"−Im Z [{unit}]")
    axes.set_aspect("equal", adjustable="datalim")


def _over_frequency(axes: Any) -> None:
    axes.set(xscale="log", xlabel="Frequency [Hz]")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _mark_decades(axes: Any, hertz: Any, ohms: Any, span: float) -> None:
    """Those that are far enough apart to be read."""
    marked: list[complex] = []
    for decade in _MARKED:
        row = np.abs(np.log10(hertz / decade)).argmin()
        is_clear = all(abs(ohms[row] - other) > 0.2 * span for other in marked)
        if abs(np.log10(hertz[row] / decade)) < 0.1 and is_clear:
            marked.append(ohms[row])
            point, text = (ohms[row].real, -ohms[row].imag), EngFormatter("Hz", 0)(hertz[row])
            axes.annotate(
                text, point, (0, 7), textcoords="offset points", ha="center", fontsize="small"
            )


def _legend(figure: Figure, axes: Any) -> None:
    lines, names = axes.get_legend_handles_labels()
    step = -(-len(lines) // 12)
    figure.legend(lines[::step], names[::step], loc="outside lower center", ncols=4)
