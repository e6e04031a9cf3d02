"""L-BFGS-B on the adjoint's gradients, in variables in which the cost has about unit curvature.

Parameters that act alike make a narrow valley, which L-BFGS-B alone takes dozens of iterations to
learn. So now and then the tangents give it the Gauss-Newton curvature to start from.
"""

import numpy as np
from scipy import linalg

from dfn_fenicsx.calibration.cost import Point, Quadratic
from dfn_fenicsx.calibration.gauss_newton import bounded_minimum, possible_gain
from dfn_fenicsx.calibration.objective import FAILURES
from dfn_fenicsx.calibration.search import NO_STEP, RELATIVE_STAGNATION, Search
from dfn_fenicsx.optimise.l_bfgs_b import descend
from dfn_fenicsx.solver.assembly.layout import Array

# The damping is the share of C² that a step across a parameter's whole range must gain.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.3, 1e-4, 10.0
# A gain of this share, seen or foreseen, is a reason to go on after a line search has failed.
_WORTHWHILE = 2e-3
# The curvature is found anew when a bound is met, or the cost has fallen to this share.
# The damping then falls alike.
_RESCALE = 0.3
_ON_BOUND = 1e-12


class _Variables:
    """They run from 0 to `upper`, and are linear in the design.

    L-BFGS-B knows only bounds on single variables. So each parameter that is at a bound, or on
    its way to one, keeps a variable of its own. The others are mixed.
    """

    def __init__(self, model: Quadratic, cost: float, damping: float) -> None:
        self._centre = design = model.design
        aim = bounded_minimum(model, design, damping * cost**2)[0]
        is_own = np.minimum(np.minimum(design, aim), 1 - np.maximum(design, aim)) <= _ON_BOUND
        walls = model.walls[model.heights > 0]
        curvature = (model.curvature + walls.T @ walls) / cost**2
        order, mixed = np.argsort(is_own, kind="stable"), int((~is_own).sum())
        # The second part keeps it definite in spite of round-off.
        curvature += np.diag(damping + 1e-12 * np.diag(curvature))
        root = linalg.cholesky(curvature[np.ix_(order, order)])
        root[mixed:, mixed:] = np.diag(np.linalg.norm(root[mixed:, mixed:], axis=0))
        root = root[:, np.argsort(order)]
        #: The design's Jacobian by the variables.
        self.slopes = np.linalg.inv(root)
        self.upper = np.abs(root).sum(axis=1)
        self.start = root @ design - root.clip(max=0).sum(axis=1)
        self.stiffness = np.diag(curvature)

    def design(self, variables: Array) -> tuple[Array, Array]:
        """The nearest within the bounds, and how far beyond them it lies."""
        free = self._centre + self.slopes @ (variables - self.start)
        design = np.where(free < _ON_BOUND, 0.0, np.where(free > 1 - _ON_BOUND, 1.0, free))
        return design, np.where(np.abs(free - design) > _ON_BOUND, free - design, 0.0)


def l_bfgs_b(search: Search) -> None:
    objective, record = search.cost.objective, search.record
    known: dict[bytes, tuple[Point, Array]] = {}
    latest, is_stale = np.zeros(0), False

    def evaluate(design: Array) -> tuple[Point, Array]:
        if design.tobytes() not in known:
            known[design.tobytes()] = search.cost.with_gradient(design)
        return known[design.tobytes()]

    def scaled(values: Array) -> tuple[float, Array]:
        design, beyond = variables.design(values)
        try:
            point, gradient = evaluate(design)
        except FAILURES:
            # A bowl around the last good point sends the line search back towards it.
            record.counts["failures"] += 1
            away, base = values - latest, (record.cost / first.cost) ** 2
            return base, base * away / (away @ away)
        pull = variables.stiffness * beyond
        by_design = np.where(beyond, pull, gradient / first.cost**2)
        value = (point.cost / first.cost) ** 2 + float(pull @ beyond)
        return value / 2, by_design @ variables.slopes

    def after_iteration(values: Array) -> None:
        nonlocal latest, is_stale
        latest, (design, beyond) = values.copy(), variables.design(values)
        has_ended = search.advance(design, evaluate(design)[0])
        is_stale = bool(beyond.any()) or record.cost < _RESCALE * first.cost
        if has_ended or is_stale:
            raise StopIteration

    search.begin(evaluate(search.design)[0])
    while record.stop_reason is None:
        first, tapings, is_stale = evaluate(search.design)[0], objective.tapings, False
        if not first.cost:
            search.finish(NO_STEP)
            return
        damping = record.damping or _FIRST_DAMPING
        search.cost.at(search.design)
        objective.keep()
        model = search.cost.quadratic(search.design, first.error)
        variables = _Variables(model, first.cost, damping)
        record.damping, latest = max(damping * _RESCALE, _LEAST_DAMPING), variables.start
        descend(scaled, variables.start, variables.upper, after_iteration, most_trials=12)
        if search.interruption:  # SciPy takes the user's StopIteration for ours.
            raise search.interruption
        # A line search that fails, as at a cliff where the cell runs empty, drops all its trials.
        best = min(known, key=lambda design: known[design][0].cost)
        if not record.stop_reason and known[best][0].cost < (1 - _WORTHWHILE) * record.cost:
            is_stale = True
            search.advance(np.frombuffer(best), known[best][0])
        # New time steps shift the cost a little, which can end a line search. Then start afresh.
        improved = record.cost < (1 - RELATIVE_STAGNATION) * first.cost
        if not (is_stale or (improved and objective.tapings > tapings)):
            is_promising = possible_gain(model, first.cost) > _WORTHWHILE * first.cost**2
            if improved or not is_promising or damping >= _MOST_DAMPING:
                search.finish(NO_STEP)
            record.damping = max(100 * damping, _FIRST_DAMPING)
        here = search.design.tobytes()
        known = {here: known[here]}
