"""A fit's ageing tests, in its files and in its report."""

from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from dfn_fenicsx.calibration.fit import Fit, FittedAgeing
from dfn_fenicsx.measurements.ageing_test import WEIGHTS
from dfn_fenicsx.output.page import note, table


def checkup_columns(fit: Fit) -> list[dict[str, Any]]:
    """For each test, its part of a table."""
    return [
        {
            "Ageing test": np.full(len(one.days), number),
            "Cycles": _or_gaps(one.measurement.cycles, one),
            "Days": _or_gaps(one.measurement.days, one),
            "Model's days": one.days,
            "Held out": np.full(len(one.days), int(not one.weight)),
            **{
                f"{stage.capitalize()} {name.replace('_', ' ')}": getattr(quantity, stage)
                for name, quantity in one.quantities.items()
                for stage in ("measured", "initial", "fitted")
            },
        }
        for number, one in enumerate((*fit.ageing_tests, *fit.held_out_ageing_tests))
    ]


def ageing_summary(fit: Fit) -> dict[str, Any]:
    groups = {"ageing": fit.ageing_tests, "held_out_ageing": fit.held_out_ageing_tests}
    summary: dict[str, Any] = {f"{key}_tests": [*map(_test, own)] for key, own in groups.items()}
    for key, own in ((key, own) for key, own in groups.items() if own):
        errors, weights = [(x.error, x.initial_error) for x in own], [x.weight or 1 for x in own]
        after, before = 100 * np.average(errors, axis=0, weights=weights)
        summary |= {f"{key}_error_percent": after, f"{key}_initial_error_percent": before}
    return summary


def ageing_section(fit: dict[str, Any]) -> list[Element]:
    """From fit.json."""
    tests = fit["ageing_tests"] + fit["held_out_ageing_tests"]
    names = [name for name in WEIGHTS if any(name in one["rmse_percent"] for one in tests)]

    def errors(test: dict[str, Any], name: str) -> str:
        pair = (test[key].get(name) for key in ("initial_rmse_percent", "rmse_percent"))
        said = ["not reached" if one is None else f"{one:.3g}" for one in pair]
        return " to ".join(said) if name in test["rmse_percent"] else ""

    rows = [
        (
            one["name"],
            f"{one['weight']:.0%}" if one["weight"] else "held out",
            f"{one['days']:,.6g} days" if one["cycles"] is None else f"{one['cycles']:,} cycles",
            f"{one['ambient_K']:.5g}",
            *(errors(one, name) for name in names),
        )
        for one in tests
    ]
    head = ("Test", "Weight", "Lasted", "Ambient [K]")
    titles = [name.replace("_", " ").capitalize() for name in names]
    meaning = note(
        "Each RMSE is in percentage points, before and after the fit. In the search, 1% of the "
        "first capacity counts as 10 mV."
    )
    return [table((*head, *titles), rows, range(1, 4 + len(names))), meaning] if rows else []


def _or_gaps(ages: Any, test: FittedAgeing) -> Any:
    return np.nan * test.days if ages is None else ages


def _test(one: FittedAgeing) -> dict[str, Any]:
    own = one.quantities.items()
    return one.measurement.summary() | {
        "rmse_percent": {name: 100 * x.rmse for name, x in own},
        "initial_rmse_percent": {name: 100 * x.initial_rmse for name, x in own},
        "quantity_weights": {name: one.measurement.weights[name] for name, _ in own},
        "weight": one.weight,
        "own_values": dict(one.own_values),
        "ambient_K": one.ambient,
    }
