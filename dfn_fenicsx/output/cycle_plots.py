"""Panels of a run's cycles."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from dfn_fenicsx.output.figures import BLUE, GREY, ORANGE, span
from dfn_fenicsx.runs.rows import Rows

_LITHIUM_SINKS = {
    "lithium_in_sei": "SEI",
    "lithium_in_crack_sei": "SEI on cracks",
    "plated_lithium": "plated",
    "lithium_in_lost_material": "lost material",
}


def draw_ageing(rows: Rows, axes: Any) -> None:
    """The lithium that each cause has taken by the end of each cycle."""
    causes = {text: rows.cycles[name] for name, text in _LITHIUM_SINKS.items() if name in rows}
    axes.stackplot(np.arange(len(rows.cycles["end_time"])), *causes.values(), labels=[*causes])
    axes.set(xlabel="Cycle", ylabel="Lithium lost [A.h]", xmargin=0, axisbelow=True)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(reverse=True, loc="upper left")


def draw_capacities(rows: Rows, axes: Any) -> None:
    for name, colour in (("discharge", BLUE), ("charge", ORANGE)):
        capacities = rows.cycles[f"{name}_capacity"]
        # Where cycles were skipped, the dots are those that were run.
        dots = rows.cycles.get("simulated", np.full(len(capacities), len(capacities) <= 50)) > 0
        axes.plot(capacities, "o-", color=colour, markevery=list(dots), markersize=4, label=name)
    if checkups := rows.checkups:
        axes.plot(checkups["cycle"], checkups["capacity"], "s", color=GREY, label="check-up")
    axes.set(xlabel="Cycle", ylabel="Capacity [A.h]", ylim=span(np.array(axes.get_ylim())))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend()
