"""The report of a fit: what fit.json says, and its pictures, on one page."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from dfn_fenicsx.cell.parameters import PARAMETERS, plain_name
from dfn_fenicsx.optimise.scaling import Scaling
from dfn_fenicsx.output.fit_ageing import ageing_section
from dfn_fenicsx.output.fit_trust import choices_section, left_out_headlines, left_out_section
from dfn_fenicsx.output.page import Content, bullets, image, note, table, tag, write_page
from dfn_fenicsx.text import shared_notes

type Json = dict[str, Any]

_MOST_STARTS = 20
_HEADLINES = (
    ("Mean RMSE", "rmse_mV", "initial_rmse_mV", "mV"),
    ("Temperature", "temperature_rmse_K", "initial_temperature_rmse_K", "K"),
    ("Impedance", "impedance_error_percent", "impedance_initial_error_percent", "%"),
    ("Check-ups", "ageing_error_percent", "ageing_initial_error_percent", "%"),
)
_SHOWN_ELSEWHERE = ("parameters", "cell", "initial", "ambient", "weights", "priors", "functions")


def write_report(folder: Path, page: Path) -> None:
    fit = json.loads((folder / "fit.json").read_bytes())

    def picture(name: str, description: str) -> list[Element]:
        file = folder / f"{name}.png"
        return [image(file, description)] if file.exists() else []

    sections = {
        "Warnings": [bullets(fit["warnings"], "warnings") if fit["warnings"] else note("None.")],
        "What was chosen": choices_section(fit),
        "Fitted values": _values(fit),
        "Values for each file": _own_values(fit),
        "Fitted functions": _functions(fit) + picture("functions", "The functions and their bands"),
        "Data against model": _measurements(fit)
        + _sensors(fit)
        + picture("fit", "Measured and modelled voltage, with the residuals")
        + picture("fit_temperature", "Measured and modelled temperature, with the residuals")
        + picture("fit_negative_potential", "The negative electrode against the reference")
        + picture("fit_positive_potential", "The positive electrode against the reference"),
        "Impedance": _spectra(fit) + picture("fit_impedance", "Measured and modelled spectra"),
        "Ageing": ageing_section(fit) + picture("fit_ageing", "Measured and modelled check-ups"),
        "Cross-validation": left_out_section(fit),
        "Correlations": _correlations(fit),
        "Profile likelihood": _profiles(fit) + picture("likelihood", "Each profile's deviance"),
        "Convergence": _search(fit) + picture("convergence", "Error and values by iteration"),
        "Inputs": _inputs(fit),
        "Versions": [table((), fit["versions"].items())],
    }
    title = f"Fit of {fit['inputs']['cell']}"
    body = [tag("h1", title), *_headlines(fit)]
    tables = {"fit.png": "curves.csv", "fit_impedance.png": "fit_spectra.csv"}
    for drawn, numbers in (tables | {"fit_ageing.png": "fit_checkups.csv"}).items():
        if (folder / numbers).exists() and not (folder / drawn).exists():
            body.append(note(f"The curves were not drawn. They are in {numbers}."))
    for heading, parts in sections.items():
        body += [tag("h2", heading), *parts] if parts else []
    write_page(page, title, body, format_version=str(fit["format_version"]))


def _headlines(fit: Json) -> Iterator[Element]:
    """Predictions come first."""

    def lines(prefix: str, kind: str) -> Iterator[Element]:
        for what, after, before, unit in _HEADLINES:
            if fit.get(after := prefix + after) is not None:
                is_worse = fit[prefix + before] is not None and fit[after] > fit[prefix + before]
                found = tag("b", f"{_figure(fit[after], 3)} {unit}")
                start = f"{_figure(fit[prefix + before], 3)} {unit} before the fit"
                start = f", {'WORSE than' if is_worse else 'from'} {start}"
                yield tag("p", f"{what}, {kind}: ", found, start, kind="headline")

    yield from lines("held_out_", "held out and so a prediction")
    yield from left_out_headlines(fit)
    yield from lines("", "fitted")


def _values(fit: Json) -> list[Element]:
    rows: list[list[Content]] = []
    for name, value in fit["values"].items():
        error, interval, bounds = (
            fit[key][name] for key in ("standard_errors", "intervals", "bounds")
        )
        unit = PARAMETERS[plain_name(name)].unit if plain_name(name) in PARAMETERS else ""
        rows.append(
            [
                tag("td", name, " ", tag("span", unit, kind="note")),
                _figure(fit["initial_values"][name]),
                tag("b", _figure(value)),
                "undetermined" if error is None else _figure(error, 2),
                _span(interval),
                _span(bounds),
                _range(name, value, interval, bounds),
            ]
        )
    head = ("Parameter", "Start", "Fitted", "Std. error", "95% interval", "Bounds", "Within them")
    priors = [
        note(f"{name} has the prior {_figure(mean)} ± {_figure(deviation)}.")
        for name, (mean, deviation) in fit["inputs"]["priors"].items()
    ]
    caveat = note(
        "The intervals allow for residuals that are correlated in time, and are cut at the bounds. "
        + (
            "They also hold the scatter of the fits that each left out one file."
            if fit["cross_validation"]
            else "They take the model, and the parameters that were not fitted, as right."
        )
    )
    return [table(head, rows, range(1, 6)), caveat, *priors] if rows else []


def _range(name: str, value: float, interval: list[float], bounds: list[float]) -> Element:
    scaling = Scaling({name: (bounds[0], bounds[1])})
    low, high, place = (
        100 - 100 * scaling.design(np.array([one]))[0] for one in (*interval, value)
    )
    band = tag("div", style=f"left:{low:.1f}%;width:{high - low:.1f}%")
    return tag("div", band, tag("div", kind="value", style=f"left:{place:.1f}%"), kind="range")


def _own_values(fit: Json) -> list[Element]:
    files = fit["measurements"] + fit["spectra"] + fit["held_out"] + fit["held_out_spectra"]
    files += fit["ageing_tests"] + fit["held_out_ageing_tests"]
    names = list(dict.fromkeys(name for file in files for name in file.get("own_values", ())))

    def shown(file: Json, name: str) -> str:
        if (value := file.get("own_values", {}).get(name)) is None:
            return "shared"
        if name not in fit["per_file"]:
            return f"{_figure(value)}, set"
        interval = fit["per_file_intervals"][name][fit["per_file"][name].index(value)]
        return f"{_figure(value)} ({_span(interval)})"

    rows = [
        (file["name"] + " (held out)" * (not file["weight"]), *(shown(file, x) for x in names))
        for file in files
    ]
    meaning = note("In brackets is the 95% interval. The shared value is the mean of the groups'.")
    return [table(("Measurement", *names), rows), meaning] if names else []


def _functions(fit: Json) -> list[Element]:
    rows = [
        (name, *(_figure(options[key]) for key in ("points", "limit", "smoothness")))
        for name, options in fit["inputs"]["functions"].items()
    ]
    head = ("Function", "Coefficients", "Largest change (V, or a factor)", "Smoothness")
    return [table(head, rows, range(1, 4))] if rows else []


def _measurements(fit: Json) -> list[Element]:
    files = fit["measurements"] + fit["held_out"]
    columns = {
        "Rows": ("rows", 9),
        "Duration [s]": ("duration_s", 6),
        "Ambient [K]": ("ambient_K", 5),
        "RMSE before [mV]": ("initial_rmse_mV", 3),
        "after [mV]": ("rmse_mV", 3),
        "before [K]": ("initial_temperature_rmse_K", 3),
        "after [K]": ("temperature_rmse_K", 3),
        **{
            f"{side} {when} [mV]": (f"{side}_{key}_mV", 3)
            for side in ("negative", "positive")
            for when, key in (("before", "initial_rmse"), ("after", "rmse"))
        },
    }
    shown = {text: one for text, one in columns.items() if any(one[0] in file for file in files)}
    rows = [
        (
            file["name"],
            _start(start),
            f"{file['weight']:.0%}" if file["weight"] else "held out",
            *(_figure(file.get(key), digits) for key, digits in shown.values()),
        )
        for file, start in zip(files, fit["inputs"]["initial"], strict=True)
    ]
    head = ("Measurement", "Start", "Weight", *shown)
    return [table(head, rows, range(2, len(head)))] if rows else []


def _sensors(fit: Json) -> list[Element]:
    rows = [
        (
            file["name"] + " (held out)" * (not file["weight"]),
            title,
            one["probe"],
            *(_figure(one[key], 3) for key in ("initial_rmse_K", "rmse_K")),
        )
        for file in fit["measurements"] + fit["held_out"]
        for title, one in file.get("sensors", {}).items()
    ]
    head = ("Measurement", "Column", "Probe", "RMSE before [K]", "after [K]")
    return [table(head, rows, range(3, 5))] if rows else []


def _spectra(fit: Json) -> list[Element]:
    rows = [
        (
            one["name"],
            _start(one["initial"]),
            f"{one['weight']:.0%}" if one["weight"] else "held out",
            f"{one['frequency_min_Hz']:.3g} to {one['frequency_max_Hz']:.4g}",
            _figure(one["ambient_K"]),
            *(_figure(one[key], 3) for key in ("initial_error_percent", "error_percent")),
        )
        for one in fit["spectra"] + fit["held_out_spectra"]
    ]
    head = (
        "Spectrum",
        "At rest at",
        "Weight",
        "Hz",
        "Ambient [K]",
        "Error before [%]",
        "after [%]",
    )
    meaning = note("The error is the RMS of |ΔZ| / |Z|. In the search, 1% counts as 10 mV.")
    return [table(head, rows, range(2, len(head))), meaning] if rows else []


def _start(start: Any) -> str:
    if isinstance(start, int | float):
        return f"{100 * start:g}% charged"
    return {None: "the cell's", "measured": "its first voltage"}.get(start, str(start))


def _correlations(fit: Json) -> list[Element]:
    def cell(value: float | None) -> Element:
        colour = "31,99,168" if (value or 0) > 0 else "217,102,31"
        shade = f"background:rgba({colour},{0.6 * (value or 0) ** 2:.2f})"
        return tag("td", "–" if value is None else f"{value:z.2f}", style=shade)

    names = list(fit["values"])
    rows: list[list[Content]] = [
        [f"{number}. {name}", *(cell(fit["correlations"][name][other]) for other in names)]
        for number, name in enumerate(names, 1)
    ]
    numbers = range(1, len(names) + 1)
    meaning = note("Near 1 or −1, a change of one parameter is made up by a change of the other.")
    return [table(("", *map(str, numbers)), rows, numbers), meaning] if len(names) > 1 else []


def _profiles(fit: Json) -> list[Element]:
    rows = [
        (name, _span(profile["interval"]), _span(fit["intervals"][name]))
        for name, profile in fit["profiles"].items()
    ]
    head = ("Parameter", "95% interval by profile", "by curvature")
    return [table(head, rows, range(1, 3))] if rows else []


def _search(fit: Json) -> list[Element]:
    facts = {
        "Method": fit["method"],
        "Ended": fit["stop_reason"],
        "Evaluations": f"{fit['evaluations']:,}",
        "in which the cell gave out early": f"{fit['early_stops']:,}",
        "in which the solver failed": f"{fit['failures']:,}",
        "Time": f"{fit['solve_seconds']:,.1f} s{' since it was resumed' * fit['resumed']}",
        "Searches from other points [mV]": ", ".join(
            _figure(x["rmse_mV"], 4) for x in fit["restarts"]
        )
        or "none",
        "Ranks": str(fit["ranks"]),
    }
    parts = [table((), facts.items())]
    if len(fit["starts"]) > 1:
        ranked = sorted(
            enumerate(fit["starts"], 1),
            key=lambda one: (one[1]["rmse_mV"] is None, one[1]["rmse_mV"] or 0),
        )
        rows = [(str(n), _figure(one["rmse_mV"]), one["stop_reason"]) for n, one in ranked]
        head = (f"Start, of {len(rows):,}", "Error [mV]", "Ended")
        parts.append(table(head, rows[:_MOST_STARTS], range(2)))
    return parts


def _inputs(fit: Json) -> list[Element]:
    inputs = fit["inputs"]
    settings = {key: one for key, one in inputs.items() if key not in _SHOWN_ELSEWHERE}
    if graded := list(settings.pop("graded", ())):
        settings["graded"] = graded  # Their nodal values are in fit.json.
    files = fit["measurements"] + fit["held_out"] + fit["spectra"] + fit["held_out_spectra"]
    files += fit["ageing_tests"] + fit["held_out_ageing_tests"]
    shared = shared_notes([file["notes"] for file in files])
    read = shared + [
        f"{file['name']}: {text}" for file in files for text in file["notes"] if text not in shared
    ]
    folded = {
        "How the files were read": bullets(read) if read else None,
        "What was assumed": bullets(fit["assumptions"]) if fit["assumptions"] else None,
        "The cell before the fit, in SI units": _pairs(inputs["parameters"]),
        "The command, and other metadata": _pairs(fit["metadata"]) if fit["metadata"] else None,
    }
    return [
        _pairs(settings),
        *(
            tag("details", tag("summary", heading), part)
            for heading, part in folded.items()
            if part is not None
        ),
    ]


def _pairs(content: Json) -> Element:
    return table((), [(key, _text(one)) for key, one in content.items() if one not in (None, [])])


def _text(value: Any) -> str:
    if isinstance(value, dict):
        if value.keys() == {"x", "y"} and isinstance(value["x"], list):
            return f"a table of {len(value['x']):,} points"
        given = {key: one for key, one in value.items() if one is not None}
        return "; ".join(f"{key}: {_member(one)}" for key, one in given.items())
    if isinstance(value, list):
        return ", ".join(map(_member, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _member(value: Any) -> str:
    return f"({_text(value)})" if isinstance(value, dict | list) else _text(value)


def _span(ends: list[float]) -> str:
    """With digits enough to tell the ends apart."""
    digits = next((n for n in range(3, 9) if _figure(ends[0], n) != _figure(ends[1], n)), 3)
    return " to ".join(_figure(end, digits + 1) for end in ends)


def _figure(value: float | None, digits: int = 5) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
