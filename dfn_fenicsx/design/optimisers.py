"""SciPy's optimisers, on a problem whose objective and constraints have gradients of about 1."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from dfn_fenicsx.optimise.l_bfgs_b import descend
from dfn_fenicsx.solver.assembly.layout import Array

# SLSQP's matrices are dense.
_MOST_FOR_SLSQP = 200
#: A constraint counts as met if a change of the controls by this share of their bounds meets it.
SLACK = 1e-4
# A constraint that no step of this length can reach keeps its old gradient, which saves a sweep.
_OUT_OF_REACH = 0.1


@dataclass(frozen=True)
class Scaled:
    """Entry 0 of `values` is minimised, and the others must lie between `low` and `high`."""

    values: Callable[[Array], Array]
    #: Of weights · values.
    gradient: Callable[[Array, Array], Array]
    low: Array
    high: Array
    #: The variables run from 0 to these.
    upper: Array
    #: A first guess at the constraints' Lagrange multipliers.
    multipliers: Array

    def violation(self, variables: Array) -> Array:
        values = self.values(variables)[1:]
        return np.asarray(values - np.clip(values, self.low, self.high))


def minimise(
    problem: Scaled, start: Array, tolerance: float, most: int, note: Callable[[Array], None]
) -> tuple[Array, bool]:
    """The best variables, and whether it converged. `note` is called after each iteration."""
    if len(problem.low) and len(start) <= _MOST_FOR_SLSQP:
        return _slsqp(problem, start, tolerance, most, note)
    return _augmented_lagrangian(problem, start, tolerance, most, note)


def _slsqp(
    problem: Scaled, start: Array, tolerance: float, most: int, note: Callable[[Array], None]
) -> tuple[Array, bool]:
    rows = np.eye(1 + len(problem.low))

    def constraint(row: int, low: float, high: float) -> Any:
        latest = np.zeros(0)

        def gradient(x: Array) -> Array:
            nonlocal latest
            value = problem.values(x)[row]
            # Far from its bounds its multiplier is 0, so the optimum does not depend on this.
            if not min(value - low, high - value) > _OUT_OF_REACH * np.linalg.norm(latest) > 0:
                latest = problem.gradient(x, rows[row])
            return latest

        return optimize.NonlinearConstraint(lambda x: problem.values(x)[row], low, high, gradient)

    def slope(x: Array) -> Array:
        # SciPy's callback comes at the first trial of an iteration, and this at its end.
        note(x)
        return problem.gradient(x, rows[0])

    ends = zip(problem.low, problem.high, strict=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = optimize.minimize(
            lambda x: problem.values(x)[0],
            start,
            jac=slope,
            method="SLSQP",
            bounds=optimize.Bounds(0, problem.upper),
            constraints=[constraint(row, *pair) for row, pair in enumerate(ends, 1)],
            options={"maxiter": most, "ftol": min(tolerance, SLACK / 2)},
        )
    return found.x, bool(found.success)


def _is_stationary(variables: Array, gradient: Array, upper: Array) -> bool:
    """A line search also gives up at an optimum, where the gain is below the solver's noise."""
    return bool(np.linalg.norm(np.clip(variables - gradient, 0, upper) - variables) < 2e-3)


def _augmented_lagrangian(
    problem: Scaled, variables: Array, tolerance: float, most: int, note: Callable[[Array], None]
) -> tuple[Array, bool]:
    """Rounds of L-BFGS-B, each with one adjoint for each evaluation. Without constraints, one."""
    multipliers, penalty, last = problem.multipliers, 30.0, np.inf

    def pulls(x: Array) -> Array:
        shifted = problem.values(x)[1:] + multipliers / penalty
        return np.asarray(penalty * (shifted - np.clip(shifted, problem.low, problem.high)))

    def cost(x: Array) -> tuple[float, Array]:
        pull = pulls(x)
        value = problem.values(x)[0] + pull @ pull / (2 * penalty)
        return value, problem.gradient(x, np.concatenate([[1.0], pull]))

    while most > 0:
        found = descend(
            cost, variables, problem.upper, note, tolerance=tolerance, most_iterations=most
        )
        variables, most = found.x, most - max(found.nit, 1)
        worst = np.abs(problem.violation(variables)).max(initial=0.0)
        moved = np.abs(pulls(variables) - multipliers).max(initial=0.0) / penalty
        if max(worst, moved) <= SLACK:
            return variables, bool(found.success) or _is_stationary(
                variables, found.jac, problem.upper
            )
        multipliers = pulls(variables)
        penalty, last = penalty * (4 if worst > last / 4 else 1), worst
    return variables, False
