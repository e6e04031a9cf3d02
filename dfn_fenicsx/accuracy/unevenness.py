"""Measures the plane's error where the cell varies along it for other causes than its foils.

Those are graded parameters, welds and bus bars, and cooling that is uneven. No cheap model knows
them, so the cell itself is run on a plane and on its halved cells, with the first mesh through the
layers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dfn_fenicsx.accuracy.column import quietly
from dfn_fenicsx.accuracy.differences import Error, difference
from dfn_fenicsx.cell.thermal_parameters import OF_PARTS, surface_of
from dfn_fenicsx.geometry.refinement import Refinement
from dfn_fenicsx.runs.attempt import Attempt, Duty
from dfn_fenicsx.runs.memory import TooLarge
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solver.assembly.layout import Array

#: A mesh, with each cell of its plane divided into so many parts along each axis.
type Divide = Callable[[Refinement, int], Refinement]

# At the usual accuracy: the RMS share by which neighbouring columns may differ unmeasured, and the
# coefficients in W/(m² K) below which a cell of the plane conducts far better than it is cooled.
_SLIGHT_GRADING, _SLIGHT_COOLING = 0.03, {"rim": 100.0, "tab_surface": 1000.0}
# Those hold for foils that give the layers at least this conductivity in the plane, in W/(m K).
_USUAL_CONDUCTIVITY = 15.0
# The errors of a plane and of its halved cells, over their difference.
_OWN_SHARE, _HALVED_SHARE = 1.4, 0.4
_MOST_PARTS, _TRIAL_STEPS = 8, 400


def is_uneven(setup: Setup) -> bool:
    heat, looseness = setup.discretisation.heat, setup.goal.volts / 1e-3
    if not setup.discretisation.domain.columns or looseness >= 100:
        return False
    if any(
        surface_of(name)
        or _roughness(setup, name, np.asarray(values)) > _SLIGHT_GRADING * looseness**0.5
        for name, values in setup.graded.items()
    ):
        return True
    if heat is None or not heat.resolved:
        return False
    # A weld heats a tab, and a part draws heat from it, as strong cooling would.
    is_joined = any(name in setup.cell for name in OF_PARTS)
    is_one_sided = any(
        heat.body.leaders.get(x.partition(".")[2]) == "side" for x in heat.body.sites
    )
    along = min(heat.in_plane_conductivity(setup.cell) / _USUAL_CONDUCTIVITY, 1.0)
    return ((is_joined or is_one_sided) and looseness < 10) or any(
        heat.cooling.coefficient(setup.cell, site) > slight * along * looseness
        for site in heat.cooling.sites
        if (slight := _SLIGHT_COOLING.get(site.partition(".")[0]))
    )


def measured(
    setup: Setup, duties: Sequence[Duty], mesh: Refinement, divide: Divide, budget: float
) -> list[tuple[int, Error]]:
    """From 1 up to the first that keeps to the budget: numbers of parts, and their errors."""
    trials = setup.for_trials()
    found: list[tuple[int, Error]] = []
    coarse, parts, ends = replace(mesh, layers=0), 1, [math.inf] * len(duties)

    def runs(parts: int, steps: float = math.inf) -> list[Attempt]:
        own = trials.refined(divide(coarse, parts))
        with quietly():
            pairs = zip(duties, ends, strict=True)
            return [Attempt(own, one).advance(steps=steps, until=end) for one, end in pairs]

    def serves(error: Error) -> bool:
        # At a cooled tab the hottest point and the margin converge too slowly to wait for.
        return error.voltage <= budget and (parts > 1 or error.worst <= 2 * budget)

    try:
        earlier = runs(1, _TRIAL_STEPS)
        ends = [math.inf if one.has_ended else one.run.time for one in earlier]
        while not found or not (serves(found[-1][1]) or parts == _MOST_PARTS):
            later = runs(2 * parts)
            gap = max(map(_difference, earlier, later), key=lambda one: one.worst)
            found[-1:] = [(parts, gap * _OWN_SHARE)]
            if not serves(found[-1][1]):
                parts, earlier = 2 * parts, later
                found.append((parts, gap * _HALVED_SHARE))
    except TooLarge:
        pass
    return found


def _difference(one: Attempt, other: Attempt) -> Error:
    index, are_whole = one.trajectory.stepper.outputs.index, one.has_ended and other.has_ended
    return difference(one.trace, other.trace, index, are_whole, one.duty.rows)


def _roughness(setup: Setup, name: str, values: Array) -> float:
    """The RMS of the shares by which neighbours differ, along the rougher axis of the plane."""
    columns, ids = setup.discretisation.domain.columns, setup.discretisation.grading.ids(name)
    assert columns
    worst = 0.0
    for stride in np.cumprod([len(one) for one in columns.grid.given().lines])[:-1]:
        places = ids.searchsorted(ids + stride).clip(max=len(ids) - 1)
        own, others = (one[ids[places] == ids + stride] for one in (values, values[places]))
        shares = (own - others) / np.maximum(own, others)
        worst = max(worst, math.sqrt(shares @ shares / max(len(shares), 1)))
    return worst
