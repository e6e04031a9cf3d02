"""The searches by name, and SciPy's population method, over design variables from 0 to 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from dfn_fenicsx.calibration.cost import Point
from dfn_fenicsx.calibration.gauss_newton import least_squares
from dfn_fenicsx.calibration.objective import FAILURES
from dfn_fenicsx.calibration.quasi_newton import l_bfgs_b
from dfn_fenicsx.calibration.search import Search
from dfn_fenicsx.solver.assembly.layout import Array

POPULATION = 64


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
    if search.interruption:  # SciPy takes the user's StopIteration for a wish to stop.
        raise search.interruption
    search.finish(f"reached the limit of {search.rule.max_iterations} iterations")


METHODS: dict[str, Callable[[Search], None]] = {
    "l-bfgs-b": l_bfgs_b,
    "least-squares": least_squares,
    "differential-evolution": differential_evolution,
}
