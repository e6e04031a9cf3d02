"""The picture of a fit to tables of check-ups."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dfn_fenicsx.calibration.fit import FittedAgeing
from dfn_fenicsx.measurements.ageing_test import RATIOS, WEIGHTS
from dfn_fenicsx.output.figures import BLUE, GREY, ORANGE, label, picture

_MOST_TESTS = 12


def draw_fitted_ageing(tests: Sequence[FittedAgeing], file: Path | Figure, title: str) -> None:
    """A row for each test, and a column for each quantity."""
    if len(tests) > _MOST_TESTS:
        title += f" (the last {_MOST_TESTS} of {len(tests)} tests)"
    tests = tests[-_MOST_TESTS:]
    names = [name for name in WEIGHTS if any(name in one.quantities for one in tests)]
    with picture(file, title, max(3.3 * len(names), 7), 2.6 * len(tests) + 0.9) as figure:
        parts = figure.subfigures(len(tests), squeeze=False)[:, 0]
        for part, test in zip(parts, tests, strict=True):
            part.suptitle(label(test.measurement.name, 70) + ", held out" * (test.weight == 0))
            for axes, name in zip(
                part.subplots(1, len(names), squeeze=False)[0], names, strict=True
            ):
                if name in test.quantities:
                    _draw(drawn := axes, test, name)
                else:
                    axes.set_axis_off()
        figure.legend(*drawn.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _draw(axes: Any, test: FittedAgeing, name: str) -> None:
    own, table = test.quantities[name], test.measurement
    axes.plot(table.ages, 100 * own.measured, "o", color=GREY, label="measured")
    axes.plot(table.ages, 100 * own.fitted, color=BLUE, linewidth=1.4, label="fitted")
    # A start that is far off would flatten the rest.
    axes.margins(y=0.12)
    axes.set_ylim(axes.get_ylim())
    axes.plot(table.ages, 100 * own.initial, "--", color=ORANGE, linewidth=1.2, label="before")
    unit, error = "% of the first" if name in RATIOS else "%", f"RMSE {100 * own.rmse:.2g} points"
    axes.set(
        title=f"{name.replace('_', ' ').capitalize()} [{unit}]\n"
        + ("not reached" if np.isnan(own.rmse) else error)
        + ", not fitted" * (not table.weights[name]),
        xlabel="Days" if table.cycles is None else "Cycles",
    )
