"""The optimisers, over design variables from 0 to 1, and the rules that stop them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from dfn_fenicsx.calibration.objective import Objective
from dfn_fenicsx.calibration.scaling import Scaling
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.solver.layout import Array

POPULATION = 64
_WINDOW = 9
# Without a rule of the user's, a fit has stagnated when it moves by this share of its error.
_RELATIVE_STAGNATION = 2e-4
# L-BFGS-B's first trial is minus the gradient, so the cost is scaled to make that this long.
_FIRST_STRIDE = 0.2


@dataclass(frozen=True)
class StoppingRule:
    """Errors are in volts."""

    max_iterations: int
    target: float
    #: The paper's rule: the mean distance of the error from its nine predecessors.
    stagnation: float | None

    def reason(self, errors: list[float]) -> str | None:
        if errors[-1] <= self.target:
            return f"the error fell below {1e3 * self.target:g} mV"
        if len(errors) > _WINDOW:
            movement = np.mean(np.abs(np.subtract(errors[-1 - _WINDOW : -1], errors[-1])))
            if movement < (self.stagnation or _RELATIVE_STAGNATION * errors[-1]):
                return "the error stagnated"
        if len(errors) > self.max_iterations:
            return f"reached the limit of {self.max_iterations} iterations"
        return None


@dataclass
class Search:
    """One stage of a fit. `design` is the best point so far."""

    objective: Objective
    scaling: Scaling
    rule: StoppingRule
    design: Array
    #: Called with the error and the values, at the start and after each iteration.
    report: Callable[[float, Array], None]
    seed: int
    stop_reason: str | None = None
    errors: list[float] = field(default_factory=list)

    def advance(self, design: Array, error: float) -> bool:
        """Note an iteration, and say whether to stop."""
        self.design = np.array(design)
        self.errors.append(error)
        self.report(error, self.scaling.values(self.design))
        self.stop_reason = self.rule.reason(self.errors)
        return self.stop_reason is not None


def l_bfgs_b(search: Search) -> None:
    """On the square of the error, which has the same minimum and no cusp at zero."""
    objective, scaling = search.objective, search.scaling
    known: dict[bytes, tuple[float, Array]] = {}

    def evaluate(design: Array) -> tuple[float, Array]:
        if design.tobytes() not in known:
            error, gradient = objective.value_and_gradient(scaling.values(design))
            known[design.tobytes()] = error, gradient * scaling.values_by_design(design)
        return known[design.tobytes()]

    def cost(design: Array, scale: float) -> tuple[float, Array]:
        try:
            error, gradient = evaluate(design)
        except SolverError:
            # A bowl around the last good point sends the line search back towards it.
            objective.counts["failures"] += 1
            away, base = design - search.design, scale * search.errors[-1] ** 2
            return 2 * base, 2 * base * away / (away @ away)
        return scale * error**2, 2 * scale * error * gradient

    def after_iteration(design: Array) -> None:
        if search.advance(design, evaluate(design)[0]):
            raise StopIteration

    search.advance(search.design, evaluate(search.design)[0])
    while search.stop_reason is None:
        error, gradient = evaluate(search.design)
        tapings = objective.functional.tapings
        optimize.minimize(
            cost,
            search.design,
            args=(_FIRST_STRIDE / (2 * error * np.linalg.norm(gradient) or 1.0),),
            jac=True,
            method="L-BFGS-B",
            bounds=[(0.0, 1.0)] * len(search.design),
            callback=after_iteration,
            options={"ftol": 0, "gtol": 0, "maxcor": 30, "maxls": 12, "maxiter": 10**6},
        )
        # New time steps shift the cost a little, which can end a line search. Then start afresh.
        improved = search.errors[-1] < (1 - _RELATIVE_STAGNATION) * error
        if search.stop_reason is None and not (improved and objective.functional.tapings > tapings):
            search.stop_reason = "no step lowers the error any more"
        known.clear()


def differential_evolution(search: Search) -> None:
    """SciPy's, with its default operators, from a random population."""

    def cost(design: Array) -> float:
        try:
            return search.objective.value(search.scaling.values(design))
        except SolverError:
            search.objective.counts["failures"] += 1
            return np.inf

    def after_generation(intermediate_result: Any) -> bool:
        return search.advance(intermediate_result.x, float(intermediate_result.fun))

    random = np.random.default_rng(search.seed)
    optimize.differential_evolution(
        cost,
        [(0.0, 1.0)] * len(search.design),
        init=random.random((POPULATION, len(search.design))),
        maxiter=search.rule.max_iterations,
        tol=0,
        polish=False,
        callback=after_generation,
        rng=random,
    )
    if search.stop_reason is None:
        search.stop_reason = f"reached the limit of {search.rule.max_iterations} iterations"


METHODS: dict[str, Callable[[Search], None]] = {
    "l-bfgs-b": l_bfgs_b,
    "differential-evolution": differential_evolution,
}
