"""SciPy's L-BFGS-B, over variables that run from 0 to their upper bounds."""

from collections.abc import Callable
from typing import Any

from scipy import optimize

from dfn_fenicsx.solver.assembly.layout import Array


def descend(
    cost: Callable[[Array], tuple[float, Array]],
    start: Array,
    upper: Array,
    after_iteration: Callable[[Array], None],
    *,
    tolerance: float = 0.0,
    most_iterations: int = 10**6,
    most_trials: int = 20,
) -> Any:
    """`cost` gives the gradient too, and `after_iteration` may raise `StopIteration`.

    It stops when an iteration gains less than `tolerance`, or a line search has used its trials.
    """
    limits = {"ftol": tolerance, "gtol": 0.0, "maxiter": most_iterations, "maxls": most_trials}
    return optimize.minimize(
        cost,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, upper),
        callback=after_iteration,
        options={"maxcor": 30, **limits},
    )
