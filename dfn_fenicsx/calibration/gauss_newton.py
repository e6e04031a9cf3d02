"""Damped Gauss-Newton steps within the bounds, on tangent-linear sensitivities.

A Jacobian costs far more than a step's algebra or a plain run. So each step is the exact minimum
of its bounded model, by SciPy's active-set method, and is corrected for the bend of its valley
with the Jacobian at hand. SciPy's own `least_squares` does neither, and needs more Jacobians.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from dfn_fenicsx.calibration.cost import Point, Quadratic
from dfn_fenicsx.calibration.replay import FAILURES
from dfn_fenicsx.calibration.search import NO_STEP, STAGNATED, Search
from dfn_fenicsx.solver.assembly.layout import Array

# The damping is the share of C² that a step across a parameter's whole range must gain.
_FIRST_DAMPING, _LEAST_DAMPING = 0.3, 1e-6
# A trial this near keeps the time steps. New ones would hide the little that it can gain.
_NEAR = 0.03
# The last step is one that is foreseen to gain less than this share of C².
_LEAST_GAIN = 3e-5
_SHORTEST = 1e-11
# A plain run costs as much as the tangents of about this many parameters.
_TANGENTS_A_RUN = 4
_MOST_CORRECTIONS = 6


class _Trial(NamedTuple):
    design: Array
    point: Point


def least_squares(search: Search) -> None:
    cost, record = search.cost, search.record
    here = _Trial(search.design, cost.at(search.design))
    cost.objective.keep()
    search.begin(here.point)
    while record.stop_reason is None:
        here = _iterate(search, here)


def possible_gain(model: Quadratic, cost: float) -> float:
    """How far C² is foreseen to fall within the bounds."""
    return _minimum(model, model.design, _LEAST_DAMPING * cost**2)[1] if cost else 0.0


def _iterate(search: Search, here: _Trial) -> _Trial:
    record, squared = search.record, here.point.cost**2
    if not squared:
        search.finish(NO_STEP)
        return here
    model = search.cost.quadratic(here.design, here.point.error)
    negligible = max(max(_LEAST_GAIN, search.least_gain) * squared, search.negligible)
    damping = record.damping or _FIRST_DAMPING
    design, gain = _minimum(model, here.design, damping * squared)
    if gain < negligible:
        damping = _LEAST_DAMPING
        design, gain = _minimum(model, here.design, damping * squared)
    while _length(design, here) > _SHORTEST:
        best = _corrected(search, here, design, damping * squared)
        if best and best.point.cost < here.point.cost:
            achieved = (squared - best.point.cost**2) / max(gain, negligible)
            change = 0.2 if achieved > 0.75 else 1 if achieved > 0.25 else 3
            record.damping = max(change * damping, _LEAST_DAMPING)
            search.advance(*best)
            if gain < negligible:
                search.finish(STAGNATED)
            return best
        if gain < negligible:
            break
        refused = _length(design, here)
        while _length(design, here) > refused / 2:
            damping *= 3
            design, gain = _minimum(model, here.design, damping * squared)
    search.finish(STAGNATED if damping == _LEAST_DAMPING else NO_STEP)
    return here


def _corrected(search: Search, here: _Trial, design: Array, damping: float) -> _Trial | None:
    """The best of a step and its corrections, each from the residuals of the one before."""
    cost, best = search.cost, None
    corrections = np.clip(len(design) // _TANGENTS_A_RUN - 2, 0, _MOST_CORRECTIONS)
    for left in reversed(range(1 + corrections)):
        try:
            point = cost.at(design, same_steps=np.abs(design - here.design).max() < _NEAR)
        except FAILURES:
            search.record.counts["failures"] += 1
            break
        if best and point.cost >= best.point.cost:
            break
        best, gained = _Trial(design, point), here.point.cost**2 - point.cost**2
        if gained > 0:
            cost.objective.keep()
        if not (left and point.cost):
            break
        design, gain = _minimum(cost.quadratic(design, point.error, False), here.design, damping)
        if gain < max(gained * _TANGENTS_A_RUN / len(design), -gained) / 2:
            break
    return best


def _minimum(model: Quadratic, centre: Array, damping: float) -> tuple[Array, float]:
    """The design that minimises C² + damping |design - centre|², and the foreseen fall of C²."""
    at, count = model.design, len(centre)
    strengths, directions = np.linalg.eigh(model.curvature)
    roots = np.sqrt(strengths.clip(0) + damping)
    # In units of the damping, since SciPy's tolerances are absolute.
    unit = np.sqrt(damping)
    rows = (directions * roots).T / unit
    aims = -(model.gradient + damping * (at - centre)) @ directions / roots / unit
    # Each wall that may be met takes a slack, since max(w, 0)² is the least (w - s)² for s ≤ 0.
    met = model.heights > 0
    while True:
        slacks = int(met.sum())
        found = optimize.lsq_linear(
            np.block(
                [[rows, np.zeros((count, slacks))], [model.walls[met] / unit, -np.eye(slacks)]]
            ),
            np.concatenate([aims, -model.heights[met] / unit]),
            (np.r_[-at, np.full(slacks, -np.inf)], np.r_[1 - at, np.zeros(slacks)]),
            method="bvls",
        )
        step = found.x[:count]
        passed = model.heights + model.walls @ step > 0
        if not (passed & ~met).any():
            return np.clip(at + step, 0, 1), model.fall(step)
        met |= passed


def _length(design: Array, here: _Trial) -> float:
    return float(np.linalg.norm(design - here.design))
