"""SciPy's optimisers, over design variables from 0 to 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from dfn_fenicsx.calibration.cost import Point
from dfn_fenicsx.calibration.gauss_newton import least_squares
from dfn_fenicsx.calibration.replay import FAILURES
from dfn_fenicsx.calibration.search import NO_STEP, RELATIVE_STAGNATION, Search
from dfn_fenicsx.optimise.l_bfgs_b import descend
from dfn_fenicsx.solver.assembly.layout import Array

POPULATION = 64
# L-BFGS-B's variables are scaled anew when the cost has fallen to this share, unless it is below
# this many volts: so near the fit, the curvature has settled.
_RESCALE, _FINE = 0.3, 1e-3
# A trial that gained this share is taken, though its line search failed.
_WORTHWHILE = 2e-3


def l_bfgs_b(search: Search) -> None:
    """On the adjoint's gradients, in variables that have about the same curvature."""
    objective, record = search.cost.objective, search.record
    known: dict[bytes, tuple[Point, Array]] = {}

    def evaluate(design: Array) -> tuple[Point, Array]:
        if design.tobytes() not in known:
            known[design.tobytes()] = search.cost.with_gradient(design)
        return known[design.tobytes()]

    def scaled(variables: Array) -> tuple[float, Array]:
        design = variables / stretches
        try:
            point, gradient = evaluate(design)
        except FAILURES:
            # A bowl around the last good point sends the line search back towards it.
            record.counts["failures"] += 1
            away, base = variables - stretches * search.design, scale * record.cost**2
            return base, base * away / (away @ away)
        return scale * point.cost**2 / 2, scale * gradient / stretches

    def after_iteration(variables: Array) -> None:
        design = variables / stretches
        if search.advance(design, evaluate(design)[0]) or is_stale():
            raise StopIteration

    def is_stale() -> bool:
        return record.cost < _RESCALE * first.cost and record.cost > _FINE

    search.begin(evaluate(search.design)[0])
    while record.stop_reason is None:
        first, gradient = evaluate(search.design)
        tapings = objective.tapings
        stretches, scale = _scales(search, first, gradient)
        descend(scaled, stretches * search.design, stretches, after_iteration, most_trials=12)
        _pass_on_interruption(search)
        # A line search that fails, as at a cliff where the cell runs empty, drops all its trials.
        best = min(known, key=lambda design: known[design][0].cost)
        is_gain = not record.stop_reason and known[best][0].cost < (1 - _WORTHWHILE) * record.cost
        if is_gain:
            search.advance(np.frombuffer(best), known[best][0])
        # New time steps shift the cost a little, which can end a line search. Then start afresh.
        improved = record.cost < (1 - RELATIVE_STAGNATION) * first.cost
        if not (is_gain or is_stale() or (improved and objective.tapings > tapings)):
            search.finish(NO_STEP)
        here = search.design.tobytes()
        known = {here: known[here]}


def _scales(search: Search, point: Point, gradient: Array) -> tuple[Array, float]:
    """Factors on the design variables and on the cost, from one Gauss-Newton curvature.

    L-BFGS-B's first trial is minus the gradient, which they make the best step in that direction.
    """
    search.cost.at(search.design)
    search.cost.objective.keep()
    curvature = search.cost.quadratic(search.design, point.error).curvature
    # Lest a parameter that hardly matters be sent to its bound.
    curvature += np.eye(len(gradient)) * max(point.cost, _FINE) ** 2
    # Powers of two, so that scaling a design and back gives the same bits.
    stretches = 2 ** np.round(np.log2(np.diag(curvature) / np.diag(curvature).min()) / 2)
    down = gradient / stretches**2
    return stretches, float(down @ gradient / (down @ curvature @ down)) if down.any() else 1.0


def differential_evolution(search: Search) -> None:
    """With SciPy's default operators, from a random population."""
    record, count = search.record, len(search.design)
    errors: dict[float, float] = {}

    def cost(design: Array) -> float:
        try:
            point = search.cost.at(design)
        except FAILURES:
            record.counts["failures"] += 1
            return np.inf
        errors[point.cost] = point.error
        return point.cost

    def after_generation(intermediate_result: Any) -> bool:
        best = float(intermediate_result.fun)
        if best not in errors:
            search.cost.at(intermediate_result.x)  # All have failed. This raises the reason.
        record.population = intermediate_result.population.tolist()
        return search.advance(intermediate_result.x, Point(errors[best], best))

    random = np.random.default_rng([*search.seed, len(record.costs)])
    optimize.differential_evolution(
        cost,
        [(0.0, 1.0)] * count,
        init=np.array(record.population or random.random((POPULATION, count))),
        maxiter=search.rule.max_iterations - len(record.costs),
        tol=0,
        polish=False,
        callback=after_generation,
        rng=random,
    )
    _pass_on_interruption(search)
    search.finish(f"reached the limit of {search.rule.max_iterations} iterations")


def _pass_on_interruption(search: Search) -> None:
    """SciPy takes a StopIteration from the user's `progress` for our wish to stop."""
    if search.interruption:
        raise search.interruption


METHODS: dict[str, Callable[[Search], None]] = {
    "l-bfgs-b": l_bfgs_b,
    "least-squares": least_squares,
    "differential-evolution": differential_evolution,
}
