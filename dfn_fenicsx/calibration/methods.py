"""SciPy's optimisers, over design variables from 0 to 1."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from dfn_fenicsx.calibration.cost import Point
from dfn_fenicsx.calibration.objective import FAILURES
from dfn_fenicsx.calibration.search import RELATIVE_STAGNATION, STAGNATED, Search
from dfn_fenicsx.solver.layout import Array

POPULATION = 64
_NO_STEP = "no step lowers the error any more"
# L-BFGS-B's first trial is minus the gradient, so the cost is scaled to make that this long.
_FIRST_STRIDE = 0.2
# A trial this near keeps the time steps. New ones would hide the little that it can gain.
_NEAR = 0.03
# Gauss-Newton has converged when a step that went as foreseen gains this share of C².
_LEAST_GAIN = 2e-5


def l_bfgs_b(search: Search) -> None:
    """On the adjoint's gradients."""
    objective, record = search.cost.objective, search.record
    known: dict[bytes, tuple[Point, Array]] = {}

    def evaluate(design: Array) -> tuple[Point, Array]:
        if design.tobytes() not in known:
            known[design.tobytes()] = search.cost.with_gradient(design)
        return known[design.tobytes()]

    def scaled(design: Array, scale: float) -> tuple[float, Array]:
        try:
            point, gradient = evaluate(design)
        except FAILURES:
            # A bowl around the last good point sends the line search back towards it.
            record.counts["failures"] += 1
            away, base = design - search.design, scale * record.cost**2
            return base, base * away / (away @ away)
        return scale * point.cost**2 / 2, scale * gradient

    def after_iteration(design: Array) -> None:
        if search.advance(design, evaluate(design)[0]):
            raise StopIteration

    search.begin(evaluate(search.design)[0])
    while record.stop_reason is None:
        point, gradient = evaluate(search.design)
        tapings = objective.tapings
        optimize.minimize(
            scaled,
            search.design,
            args=(_FIRST_STRIDE / (np.linalg.norm(gradient) or 1.0),),
            jac=True,
            method="L-BFGS-B",
            bounds=[(0.0, 1.0)] * len(search.design),
            callback=after_iteration,
            options={"ftol": 0, "gtol": 0, "maxcor": 30, "maxls": 12, "maxiter": 10**6},
        )
        # New time steps shift the cost a little, which can end a line search. Then start afresh.
        improved = record.cost < (1 - RELATIVE_STAGNATION) * point.cost
        if not (improved and objective.tapings > tapings):
            search.finish(_NO_STEP)
        known.clear()


def least_squares(search: Search) -> None:
    """Gauss-Newton in a trust region, on tangent-linear sensitivities.

    Each file's squares are weighted by one over its RMSE, which gives the exact gradient of the
    mean of the RMSEs. SciPy sees the residuals turned onto one axis, so its work does not grow
    with the rows.
    """
    count, record = len(search.design), search.record
    point = search.cost.at(search.design)
    search.begin(point)
    unit, tried = point.cost, search.design
    is_first = True

    def residuals(design: Array) -> Array:
        nonlocal point, tried
        if not is_first:
            try:
                near = bool(np.abs(design - search.design).max() < _NEAR)
                point, tried = search.cost.at(design, same_steps=near), design.copy()
            except FAILURES:
                record.counts["failures"] += 1
                return np.full(count + 1, np.inf)
        return np.pad([point.cost / unit], (0, count))

    def jacobian(design: Array) -> Array:
        """SciPy asks for it at the start, and at each trial that it accepts."""
        nonlocal is_first
        if not is_first and search.advance(design, point):
            raise _Stop
        is_first = False
        gradient, curvature = search.cost.gradient_and_curvature(tried, point.error)
        along = gradient / point.cost
        strengths, directions = np.linalg.eigh(curvature - np.outer(along, along))
        return np.vstack([along, (directions * np.sqrt(strengths.clip(0))).T]) / unit

    if record.stop_reason is None and unit > 0:
        with suppress(_Stop):
            found = optimize.least_squares(
                residuals,
                search.design,
                jacobian,
                bounds=(0.0, 1.0),
                method="trf",
                x_scale=1.0,
                ftol=_LEAST_GAIN,
                xtol=1e-7,
                gtol=1e-15,
                max_nfev=20 * (search.rule.max_iterations + 1),
            )
            search.finish(STAGNATED if found.status in (2, 4) else _NO_STEP)
    search.finish(_NO_STEP)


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
    search.finish(f"reached the limit of {search.rule.max_iterations} iterations")


class _Stop(Exception):
    """Leaves SciPy's loop."""


METHODS: dict[str, Callable[[Search], None]] = {
    "l-bfgs-b": l_bfgs_b,
    "least-squares": least_squares,
    "differential-evolution": differential_evolution,
}
