"""Short searches from other points, which look for a better minimum than the first one found.

A full cell's voltage hardly shows which electrode is the slow one, so minima come in mirrored
pairs. Random points seldom lead to the other of a pair, and are tried last.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from dfn_fenicsx.calibration.diagnosis import AT_BOUND
from dfn_fenicsx.calibration.fit import Attempt
from dfn_fenicsx.calibration.groups import FitGroup
from dfn_fenicsx.calibration.misfit import rms
from dfn_fenicsx.calibration.replay import FAILURES
from dfn_fenicsx.calibration.search import NO_STEP, STAGNATED
from dfn_fenicsx.calibration.stages import FitStages, is_thermodynamic
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.solver.assembly.layout import Array

_USUAL, _ITERATIONS = 4, 6
# A short search is taken to its end if it has come within this factor of the best cost.
_PROMISING = 1.1
# Residuals within this factor of their scatter from row to row are noise, which no fit can lower.
_ALL_NOISE = 1.25
# The slower electrode becomes fast in each of these, near the upper bound, and the other one slow.
_MIRRORED, _FAST = ("rate_constant", "diffusivity"), 0.1


def restart(stages: FitStages, together: FitGroup) -> list[Attempt]:
    """Leaves the stages at the best minimum. `together` solves the model that they searched."""
    task, plan, first = stages.task, stages.plan, stages.last
    count = plan.restarts
    if count is None:
        count = _USUAL * (_is_cheap(stages) and _could_be_better(stages, together))
    if not count:
        return []
    # In so few iterations, only Gauss-Newton steps come near enough to a minimum to judge it.
    rule = replace(plan.rule, max_iterations=min(_ITERATIONS, plan.rule.max_iterations))
    short = replace(stages.whole, name="restart", rule=rule, method="least-squares")
    points = list(islice(_other_points(task, np.array(first.values), plan.seed), count))
    jobs = [(replace(short, detail=str(n)), point) for n, point in enumerate(points)]
    ends = stages.search_apart(jobs, together, plan.warm_start)
    if (best := min(ends, key=lambda end: end.cost)).cost < _PROMISING * first.cost:
        ends[ends.index(best)] = stages.finish_if_better(together, best)
    return [stages.attempt(*pair) for pair in zip(points, ends, strict=True)]


def _is_cheap(stages: FitStages) -> bool:
    """And whether the user has left the effort to us."""
    task, plan = stages.task, stages.plan
    are_short = {*task.fitted} <= {*task.series, *task.spectra}
    is_column = task.model.geometry is None or plan.warm_start
    is_open = plan.starts == 1 and plan.method != "differential-evolution" and bool(task.bounds)
    return are_short and is_column and is_open


def _could_be_better(stages: FitStages, together: FitGroup) -> bool:
    task, last = stages.task, stages.last
    if last.stop_reason not in (STAGNATED, NO_STEP) or last.errors[-1] < task.model.tolerance:
        return False
    objective = task.objective(together, task.fitted, task.names, values := np.array(last.values))
    try:
        objective.value(values)
    except FAILURES:
        return True
    residuals = objective.residuals()
    noise = sum(rms(np.diff(one)) for one in residuals if len(one) > 1) / np.sqrt(2)
    return bool(sum(map(rms, residuals)) > _ALL_NOISE * noise)


def _other_points(task: Task, best: Array, seed: int) -> Iterator[Array]:
    """The capacities stay where they are, lest the cell run empty. So do the curves."""
    from scipy.stats import qmc

    centre, shared = task.scaling.design(best), task.differences.shared
    names = [name for name in task.bounds if not is_thermodynamic(name)] or [*task.bounds]
    now = dict(zip(names, centre[task.places(names)].tolist(), strict=True))

    def moved(places: dict[str, float]) -> Array:
        design = [places.get(shared.get(x, x), centre[n]) for n, x in enumerate(task.names)]
        return task.scaling.values(np.array(design))

    def kind(name: str) -> str:
        member = name.rpartition(".")[2].removesuffix("_scale")
        return member.replace("exchange_current", "rate_constant")

    sides = [{kind(x): x for x in names[::-1] if x.startswith(f"{side}.")} for side in ELECTRODES]
    for mirrored in _MIRRORED:
        if all(mirrored in side for side in sides):
            fast, slow = sorted((side[mirrored] for side in sides), key=now.__getitem__)
            yield moved({fast: now[slow], slow: min(now[fast], _FAST)})
    if stuck := [name for name in names if abs(now[name] - 0.5) > 0.5 - AT_BOUND]:
        yield moved(dict.fromkeys(stuck, 0.5))
    points = qmc.Halton(len(names), rng=seed)
    while True:
        yield moved(dict(zip(names, points.random()[0], strict=True)))
