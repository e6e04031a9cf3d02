"""Profile likelihood: one parameter walks away from the fit, and the others are fitted again."""

from dataclasses import replace

import numpy as np

from dfn_fenicsx.calibration.fit import Profile
from dfn_fenicsx.calibration.groups import FitGroup
from dfn_fenicsx.calibration.search import StoppingRule
from dfn_fenicsx.calibration.stages import FitStages, Stage
from dfn_fenicsx.calibration.uncertainty import HALF_WIDTH, Covariance

# Steps aim to raise the root of the deviance by this much, and are at most this share of the range.
_RISE, _LONGEST = 0.75, 0.2
_MOST_POINTS = 16
# Each point is fitted until the deviance would fall by less than this.
_NEGLIGIBLE = 0.05
_RULE = StoppingRule(max_iterations=40, target=0.0, stagnation=None)


def profile(stages: FitStages, together: FitGroup, spread: Covariance, name: str) -> Profile:
    """The deviance is scaled as the sandwich estimate scales the curvature in this parameter."""
    task, best = stages.task, stages.last
    index, others = task.names.index(name), [other for other in task.names if other != name]
    negligible = _NEGLIGIBLE * spread.variances[index]
    stage = Stage("profile", others, task.fitted, _RULE, "least-squares", negligible=negligible)
    centre = task.scaling.design(np.array(best.values))
    # Fitted again like the others, lest a search that stopped early make them all look good.
    middle = stages.search(together, replace(stage, detail=name), np.array(best.values))
    least = max(min(middle.cost, best.cost), 1e-15)
    rows = least**2 / spread.variances[index]

    def value_at(place: float) -> float:
        return float(task.scaling.values(np.full(len(centre), place))[index])

    points, ends = [(best.values[index], (middle.errors or best.errors)[-1], 0.0)], []
    for side in (-1, 1):
        place, root, values = centre[index], 0.0, np.array(middle.values)
        step, end = _RISE * spread.standard_errors[index], float(side > 0)
        for number in range(_MOST_POINTS):
            step = min(step, _LONGEST, abs(end - place))
            if step < 1e-12:
                break
            values[index] = value_at(place + side * step)
            here = replace(stage, detail=f"{name} {side} {number}")
            if not (record := stages.search(together, here, values)).costs:
                break
            deviance = 2 * rows * np.log(max(record.cost, 1e-15) / least)
            points.append((record.values[index], record.errors[-1], deviance))
            rise = np.sqrt(max(deviance, 0.0)) - root
            if root + rise > HALF_WIDTH:
                end = place + side * step * (HALF_WIDTH - root) / rise
                break
            place, root, values = place + side * step, root + rise, np.array(record.values)
            step *= _RISE / max(rise, _RISE / 3)
        ends.append(value_at(end))
    held, errors, deviances = np.array(sorted(points)).T
    return Profile(held, errors, deviances, (min(ends), max(ends)))
