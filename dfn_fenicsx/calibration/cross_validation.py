"""Each file is left out in turn, and predicted by a fit to the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dfn_fenicsx.calibration.groups import FitGroup
from dfn_fenicsx.calibration.linear_model import MOST_FOLDS, LinearModel
from dfn_fenicsx.calibration.stages import FitStages
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.solver.assembly.layout import Array

_MOST_ITERATIONS = 8
# A fit to the others ends when its squared cost would fall by less than this share.
_NEGLIGIBLE = 5e-3


@dataclass(frozen=True)
class Fold:
    left_out: Sequence[int]
    #: Of all the parameters, as the other tests give them.
    values: Array


def folds_of(stages: FitStages, together: FitGroup, first: Array) -> list[Fold]:
    """Each search starts at the fit, without what only its left-out files have taught that."""
    task, best = stages.task, np.array(stages.last.values)
    files = sorted({task.files[test] for test in task.fitted})
    parts = [
        [test for test in task.fitted if task.files[test] in files[number::MOST_FOLDS]]
        for number in range(min(len(files), MOST_FOLDS))
    ]
    linear = LinearModel(task, stages.penalties, best, stages.series) if stages.series else None
    rule = replace(stages.plan.rule, max_iterations=_MOST_ITERATIONS, target=0.0, stagnation=None)
    stage = replace(stages.whole, name="cross-validation", rule=rule, method="least-squares")
    jobs = []
    for number, left_out in enumerate(parts):
        others = [test for test in task.fitted if test not in left_out]
        own = replace(stage, tests=others, detail=str(number), least_gain=_NEGLIGIBLE)
        start = linear.forgetting(others, first) if linear else first
        jobs.append((own, _as_shared(task, others, start)))
    ends = stages.search_apart(jobs, together)
    return [
        Fold(left_out, _as_shared(task, own.tests, np.array(end.values)))
        for left_out, (own, _), end in zip(parts, jobs, ends, strict=True)
    ]


def _as_shared(task: Task, tests: Sequence[int], values: Array) -> Array:
    """A group that has none of these tests takes the mean of those that have."""
    design = task.scaling.design(values)
    for name, members in task.differences.members.items():
        seen = [task.differences.of_file(task.files[test])[name] for test in tests]
        strangers = [name, *(one for one in members if one not in seen)]
        design[task.places(strangers)] = design[task.places(dict.fromkeys(seen))].mean()
    return task.scaling.values(design)


def scatter_of(task: Task, folds: Sequence[Fold]) -> Array:
    """The jackknife's variance of each design variable. A group's own value needs its files."""
    designs = np.array([task.scaling.design(one.values) for one in folds])
    for design, fold in zip(designs, folds, strict=True):
        others = (task.files[test] for test in task.fitted if test not in fold.left_out)
        seen = {own for file in others for own in task.differences.of_file(file).values()}
        design[task.places(task.differences.shared.keys() - seen)] = np.nan
    return np.asarray((len(folds) - 1) * np.nanvar(designs, axis=0))
