"""What a notebook shows of a result, a fit and an optimum. Nothing here solves or communicates."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, tostring

import numpy as np

from dfn_fenicsx.output.page import bullets, table, tag
from dfn_fenicsx.runs.rows import Rows
from dfn_fenicsx.text import count

if TYPE_CHECKING:
    from dfn_fenicsx.calibration.fit import Fit
    from dfn_fenicsx.design.problem import Optimum

_MOST_ROWS = 10


def result_html(rows: Rows) -> str:
    cycles = rows.cycles
    facts = [("Lasted", f"{rows.step_ends[-1].time:,.6g} s")]
    if len(cycles["end_time"]) > 1:
        facts.append(("Cycles", str(len(cycles["end_time"]))))
    for name in ("discharge", "charge"):
        capacity, energy = (cycles[f"{name}_{one}"].sum() for one in ("capacity", "energy"))
        if capacity > 1e-9 * (cycles["discharge_capacity"] + cycles["charge_capacity"]).sum():
            facts.append((f"{name.capitalize()}d", f"{capacity:.4g} A.h, {energy / 3600:.4g} W.h"))
    if len(rows.time):
        facts.append(("Voltage", f"from {rows.voltage[0]:.4f} to {rows.voltage[-1]:.4f} V"))
        if rows.max_temperature is not None:
            facts.append(("Hottest", f"{rows.max_temperature.max() - 273.15:.2f} °C"))
        if rows.current.min() < 0:
            facts.append(("Least plating margin", f"{1e3 * rows.plating_margin.min():z.1f} mV"))
    if not math.isnan(rows.error_estimate):
        facts.append(("Numerical error", f"about {1e3 * rows.error_estimate:.2g} mV RMS"))
    ends = [(str(n), x.step, f"{x.time:,.6g} s", x.reason) for n, x in enumerate(rows.step_ends)]
    return _html(
        f"Result: {rows.stop_reason}",
        table((), facts),
        table(("", "Step", "Ended at", "Because it"), _shortened(ends)),
        tag("p", f"{count(len(rows.time), 'row')} of {', '.join(rows.outputs)}"),
    )


def fit_html(fit: "Fit") -> str:
    from dfn_fenicsx.calibration.fit import errors_in_words  # A result needs no SciPy.

    values = [
        (name, f"{fit.initial_values[name]:.4g}", f"{value:.4g}", _interval(fit, name))
        for name, value in fit.values.items()
    ]
    curves = [
        (
            one.measurement.name + " (held out)" * (one.weight == 0),
            *(f"{1e3 * error:.3g} mV" for error in (one.initial_rmse, one.rmse)),
        )
        for one in (*fit.curves, *fit.held_out)
    ]
    curves += [
        (
            one.measurement.name + " (held out)" * (one.weight == 0),
            *(f"{100 * error:.3g}%" for error in (one.initial_error, one.error)),
        )
        for group in (
            fit.spectra,
            fit.held_out_spectra,
            fit.ageing_tests,
            fit.held_out_ageing_tests,
        )
        for one in group
    ]
    return _html(
        f"Fit: {'; '.join([*errors_in_words(fit), fit.stop_reason])}",
        table(("Parameter", "Start", "Fitted", "95% interval"), values),
        table(("Measurement", "RMSE before", "RMSE after"), _shortened(curves)),
        bullets(fit.warnings),
    )


def optimum_html(optimum: "Optimum") -> str:
    def shown(value: np.ndarray) -> str:
        if value.size == 1:
            return f"{value.item():.5g}"
        return f"{value.size} values, from {value.min():.4g} to {value.max():.4g}"

    rows = [("Objective", f"from {optimum.history[0]:.6g} to {optimum.objective:.6g}")]
    rows += [(name, shown(np.asarray(value))) for name, value in optimum.values.items()]
    rows += [(f"Constraint {n}", f"{one:.5g}") for n, one in enumerate(optimum.constraints)]
    return _html(f"Optimum: {optimum.stop_reason}", table((), rows), bullets(optimum.warnings))


def _interval(fit: "Fit", name: str) -> str:
    return "{:.4g} to {:.4g}".format(*fit.intervals[name]) if name in fit.intervals else ""


def _shortened(rows: Sequence[Sequence[str]]) -> Iterable[Sequence[str]]:
    if len(rows) <= _MOST_ROWS:
        return rows
    return [*rows[: _MOST_ROWS // 2], ["…"] * len(rows[0]), *rows[-(_MOST_ROWS // 2) :]]


def _html(heading: str, *parts: Element) -> str:
    # The classes keep a notebook from reading dollar signs in a user's text as mathematics.
    whole = tag("div", tag("b", heading), *parts, kind="tex2jax_ignore mathjax_ignore")
    for cell in (*whole.iter("td"), *whole.iter("th")):
        cell.set("style", "text-align: left")
    return tostring(whole, "unicode", method="html")
