"""The parts of a fit's record and report that say how well it predicts, and what it chose."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any
from xml.etree.ElementTree import Element

from dfn_fenicsx.calibration.fit import Fit, held_out_means
from dfn_fenicsx.output.page import note, table, tag

type Json = dict[str, Any]

# The key in fit.json, the attribute, and the factor between them.
_ERRORS = (
    ("rmse_mV", "rmse", 1e3),
    ("temperature_rmse_K", "temperature_rmse", 1.0),
    ("impedance_error_percent", "impedance_error", 100.0),
    ("ageing_error_percent", "ageing_error", 100.0),
    ("error_percent", "error", 100.0),
)


def trust_record(fit: Fit) -> Json:
    record: Json = {"choices": [*map(asdict, fit.choices)], "cross_validation": None}
    for key, name, factor in _ERRORS[:2]:
        after, before = held_out_means(fit.held_out, name)
        if after is not None:
            record[f"held_out_{key}"] = factor * after
            record[f"held_out_initial_{key}"] = factor * before
    if found := fit.cross_validation:
        parts: list[Any] = [*found.curves, *found.spectra, *found.ageing_tests]
        each = [{"name": one.measurement.name, **_errors(one)} for one in parts]
        record["cross_validation"] = _errors(found) | {"measurements": each, "values": found.values}
    return record


def _errors(of: Any) -> Json:
    found = ((key, getattr(of, name, None), factor) for key, name, factor in _ERRORS)
    return {key: factor * error for key, error, factor in found if error is not None}


def left_out_headlines(fit: Json) -> Iterator[Element]:
    found = fit["cross_validation"] or {}
    keys = (key for key, *_ in _ERRORS if found.get(key) is not None)
    if errors := ", ".join(f"{found[key]:.3g} {_unit(key)}" for key in keys):
        yield tag("p", "Each file left out in turn: ", tag("b", errors), kind="headline")


def left_out_section(fit: Json) -> list[Element]:
    files = (fit["cross_validation"] or {}).get("measurements", [])
    keys = [key for key, *_ in _ERRORS if any(key in file for file in files)]
    rows = [
        (file["name"], *("–" if file.get(key) is None else f"{file[key]:.3g}" for key in keys))
        for file in files
    ]
    head = ("Left out", *(f"Error [{_unit(key)}]" for key in keys))
    meaning = note("Each is predicted by a fit to the others. The intervals allow for those fits.")
    return [table(head, rows, range(1, len(head))), meaning] if rows else []


def choices_section(fit: Json) -> list[Element]:
    rows = [
        (one["stage"], one["subject"], "kept" if one["is_kept"] else "left out", one["reason"])
        for one in fit["choices"]
    ]
    return [table(("Stage", "Tried", "", "Because"), rows)] if rows else []


def _unit(key: str) -> str:
    return key.rpartition("_")[2].replace("percent", "%")
