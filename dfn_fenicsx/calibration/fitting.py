"""From a posed calibration and a plan to the finished fit."""

import contextlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.calibration.assessment import Assessment
from dfn_fenicsx.calibration.cross_validation import folds_of
from dfn_fenicsx.calibration.groups import FitGroup, fit_group
from dfn_fenicsx.calibration.posed import Posed
from dfn_fenicsx.calibration.profiles import profile
from dfn_fenicsx.calibration.restarts import restart
from dfn_fenicsx.calibration.stages import FitStages
from dfn_fenicsx.calibration.task import Task


def fit_fields(
    posed: Posed,
    stages: FitStages,
    profiled: Sequence[str],
    cross_validate: bool,
    original: Posed | None = None,
    least_variances: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """Search, and give those fields of a `Fit` that follow from the search.

    An automatic fit has come some way already, and is compared with the `original` cell.
    What it left out sets the `least_variances` of its design variables.
    """
    task, plan, saved = posed.task, stages.plan, stages.checkpoint
    if (task.series and plan.method == "l-bfgs-b") or task.lives:
        task.model.discretisation.foresee("adjoint")
    if task.series or task.lives:
        task.model.discretisation.foresee("tangent")
    with contextlib.ExitStack() as groups:

        def group_of(own: Task) -> FitGroup:
            return groups.enter_context(fit_group(own.model, own.replays, jobs=1))

        stages.explore(together := group_of(task))
        column = fit_group(task.model, task.replays, jobs=1, p2d=True)
        restarts = restart(stages, groups.enter_context(column) if plan.warm_start else together)
        spread = stages.refine(together)
        while finer := posed.meshes.finer(task, stages.last.values):
            spread = stages.go_on_with(task := finer, together := group_of(finer))
        profiles = {name: profile(stages, together, spread, name) for name in profiled if spread}
        first = plan.first if original is None else task.vector({})
        folds = folds_of(stages, together, first) if cross_validate else []
        if spread and least_variances:
            spread = spread.at_least(np.array([least_variances[name] for name in task.names]))
        searched = posed.meshes.choice
        shown = posed.meshes.for_all(task, stages.last.values)
        assessment = Assessment(shown, np.array(stages.last.values), spread, folds)
        earlier, values = (original.task, original.vector({})) if original else (shown, first)
        tests = range(len(task.replays))
        before = earlier.objective(group_of(earlier), tests, earlier.names, values)
        fields = assessment.curves(group_of(shown), before.predictions(values))
    assessment.check(profiles)
    fields |= assessment.numbers() | assessment.cell_and_functions()
    counts = sum((record.counts for record in saved.records.values()), Counter[str]())
    choice = posed.meshes.choice
    estimates = [one.estimate.voltage for one in (searched, choice) if one]
    return fields | {
        "stop_reason": str(stages.last.stop_reason),
        "profiles": profiles,
        "initial_values": task.named(first),
        "bounds": dict(task.bounds),
        "method": plan.method,
        "starts": stages.attempts,
        "restarts": restarts,
        "history": stages.history(),
        "evaluations": counts["evaluations"],
        "forward_runs": counts["forward runs"],
        "early_stops": counts["early stops"],
        "failures": counts["failures"],
        "warnings": [*assessment.warnings, *filter(None, [choice and choice.warning])],
        "error_estimate": max(estimates, default=math.nan),
        "_inputs": posed.inputs | {"profile": profiled, "mesh": choice and choice.described()},
    }
