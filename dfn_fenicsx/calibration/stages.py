"""The stages of a fit, in order. Each is skipped or resumed if the checkpoint has its record."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from dfn_fenicsx.calibration.checkpoint import FitCheckpoint
from dfn_fenicsx.calibration.cost import Cost, Penalties
from dfn_fenicsx.calibration.fit import Attempt, Iteration
from dfn_fenicsx.calibration.gauss_newton import possible_gain
from dfn_fenicsx.calibration.groups import FitGroup, fit_group
from dfn_fenicsx.calibration.methods import METHODS
from dfn_fenicsx.calibration.misfit import rms
from dfn_fenicsx.calibration.objective import Linearised
from dfn_fenicsx.calibration.replay import FAILURES
from dfn_fenicsx.calibration.search import (
    NO_STEP,
    RELATIVE_STAGNATION,
    STAGNATED,
    Record,
    Search,
    StoppingRule,
)
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.calibration.uncertainty import Covariance, spread
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.optimise.scaling import Scaling
from dfn_fenicsx.solver.assembly.layout import Array

# The paper's two first stages each stop after 10 iterations, or below 10 mV.
_FIRST_STAGES = StoppingRule(max_iterations=10, target=0.01, stagnation=None)
# The parameters that set the open-circuit curve, and so show at the lowest rate.
_THERMODYNAMIC = (
    "initial_stoichiometry",
    "max_concentration",
    "active_fraction",
    "negative.thickness",
    "positive.thickness",
    "electrode_area",
    "ocp[",
    "hysteresis",
)
# The fit is made again until the weight of the priors changes by less than this share.
_SETTLED, _MOST_ROUNDS = 0.1, 5
# A fit goes on if a stage of these fails.
_ASIDE = ("profile", "restart", "cross-validation")


@dataclass(frozen=True)
class Plan:
    method: str
    rule: StoppingRule
    first: Array
    two_stage: bool
    starts: int
    warm_start: bool
    seed: int
    #: None leaves their number to the fit.
    restarts: int | None


@dataclass(frozen=True)
class Stage:
    """A search for some of the parameters on some of the tests."""

    name: str
    names: Sequence[str]
    tests: Sequence[int]
    rule: StoppingRule
    method: str
    #: What sets it apart from other stages of this name.
    detail: str = ""
    negligible: float = 0.0
    least_gain: float = 0.0
    #: The history leaves out its iterations of a higher cost.
    shown_below: float = np.inf


class FitStages:
    def __init__(
        self,
        task: Task,
        plan: Plan,
        checkpoint: FitCheckpoint,
        progress: Callable[[Iteration], None] | None,
        prefix: str = "",
    ) -> None:
        """A `prefix` sets its records apart from those of other fits in the same checkpoint."""
        self._prefix = prefix
        self.task, self.plan, self.checkpoint, self._progress = task, plan, checkpoint, progress
        self.penalties: Penalties = task.penalties()
        self.attempts: list[Attempt] = []
        #: Each fitted test's, where the covariance was last worked out.
        self.series: dict[int, list[Linearised]] = {}
        #: The best start, and the stages that it has been through.
        self._best = 0
        self._path: list[Stage] = []
        #: How often the mesh was made finer.
        self._meshes = 0
        self.whole = Stage("all", task.names, task.fitted, plan.rule, plan.method)

    @property
    def latest(self) -> Stage:
        return self._path[-1]

    @property
    def last(self) -> Record:
        return self.checkpoint.records[self._key(self._best, self.latest)]

    def explore(self, together: FitGroup) -> None:
        """Take every start through the first stages, and choose the best."""
        plan, stages = self.plan, self._first_stages() if self.plan.two_stage else []
        stages.append(replace(self.whole, name="p2d") if plan.warm_start else self.whole)
        firsts = self._first_values()
        with self._apart(together, plan.starts, plan.warm_start) as own:
            for start in range(own.number, plan.starts, own.count):
                values = firsts[start]
                for stage in stages:
                    values = np.array(self.search(own, stage, values, start).values)
        ends = [
            self.checkpoint.records[self._key(start, stages[-1])] for start in range(plan.starts)
        ]
        self.attempts = [self.attempt(*pair) for pair in zip(firsts, ends, strict=True)]
        self._best, self._path = int(np.argmin([end.cost for end in ends])), stages
        if not self.last.costs:
            raise SolverError(f"all {plan.starts} starts failed. The first {ends[0].stop_reason}")

    def refine(self, together: FitGroup) -> Covariance | None:
        """Finish the best start. Gives its spread in design variables, unless that failed."""
        # A population would start at random again.
        local = "least-squares" if self.plan.method == "differential-evolution" else None
        stage = replace(self.whole, method=local or self.plan.method)
        if self._meshes:
            self._go_on(together, replace(stage, name="finer mesh", detail=str(self._meshes)))
        elif self.plan.warm_start:
            self._go_on(together, stage)
        found = self._spread(together)
        for number in range(_MOST_ROUNDS if self.task.priors else 0):
            if found is None or abs(found.variance / self.penalties.variance - 1) < _SETTLED:
                break
            self.penalties = replace(self.penalties, variance=found.variance)
            self._go_on(
                together, replace(stage, name="priors", detail="+" * self._meshes + str(number))
            )
            found = self._spread(together)
        return found

    def go_on_with(self, task: Task, together: FitGroup) -> Covariance | None:
        """As `refine`, for the same task on a finer mesh."""
        self.task, self._meshes = task, self._meshes + 1
        return self.refine(together)

    def search(
        self, own: FitGroup, stage: Stage, values: Array, start: int | None = None
    ) -> Record:
        """From these values of all the parameters, as a stage of this start or else of the best."""
        task, number = self.task, self._best if start is None else start
        key = self._key(number, stage)
        record = self.checkpoint.records.setdefault(key, Record(values.tolist()))
        if record.stop_reason is not None:
            return record
        values, free = np.array(record.values), task.places(stage.names)
        scaling = Scaling({name: task.all_bounds[name] for name in stage.names})
        records = self.checkpoint.records.items()
        runs_before = sum(
            one.counts["forward runs"]
            for other, one in records
            if other != key and other.startswith(f"{number}/")
        )

        def report(design: Array) -> None:
            values[free] = scaling.values(design)
            record.values = task.centred(values).tolist()
            record.path.append(record.values[: len(task.bounds)])
            record.forward_runs.append(runs_before + record.counts["forward runs"])
            self.checkpoint.changed(key)
            if self._progress:
                self._progress(self._iteration(number, stage, record, -1))

        objective = task.objective(own, stage.tests, stage.names, values, record.counts)
        cost = Cost(objective, scaling, self.penalties.of_some(free, values))
        design, seed = scaling.design(values[free]), (self.plan.seed, number)
        worthless = stage.negligible, stage.least_gain
        search = Search(cost, stage.rule, record, design, report, seed, *worthless)
        try:
            if free:
                METHODS[stage.method](search)
            else:
                search.begin(cost.at(design))
                search.finish("nothing is left to fit")
        except FAILURES as error:
            is_one_of_many = stage.name in _ASIDE or (start is not None and self.plan.starts > 1)
            if error is search.interruption or not (record.costs or is_one_of_many):
                raise
            record.counts["failures"] += 1
            search.finish(f"could not be solved: {error}")
        self.checkpoint.changed(key)
        return record

    def search_apart(
        self, jobs: Sequence[tuple[Stage, Array]], together: FitGroup, p2d: bool = False
    ) -> list[Record]:
        """Each stage from its values, shared out among the ranks."""
        with self._apart(together, len(jobs), p2d) as own:
            for stage, values in jobs[own.number :: own.count]:
                self.search(own, stage, values)
        return [self.checkpoint.records[self._key(self._best, stage)] for stage, _ in jobs]

    def finish_if_better(self, together: FitGroup, short: Record) -> Record:
        """Take a short search to its end, and make that the fit if it is the better one."""
        stage, record = replace(self.latest, detail="restarted"), deepcopy(short)
        record.counts.clear()
        record.stop_reason = stage.rule.reason(record.costs, record.errors[-1])
        if short.stop_reason in (STAGNATED, NO_STEP):
            record.stop_reason = short.stop_reason
        self.checkpoint.records.setdefault(self._key(self._best, stage), record)
        record = self.search(together, stage, np.array(short.values))
        if record.cost < (1 - RELATIVE_STAGNATION) * self.last.cost:
            self._path.append(replace(stage, shown_below=self.last.cost))
        return record

    def attempt(self, first: Array, end: Record) -> Attempt:
        error, named = end.errors[-1] if end.errors else np.inf, self.task.named
        return Attempt(named(first), named(end.values), error, str(end.stop_reason))

    def history(self) -> list[Iteration]:
        return [
            self._iteration(self._best, stage, record, index)
            for stage in self._path
            for record in [self.checkpoint.records[self._key(self._best, stage)]]
            for index, cost in enumerate(record.costs)
            if cost < stage.shown_below
        ]

    @contextmanager
    def _apart(self, together: FitGroup, jobs: int, p2d: bool) -> Iterator[FitGroup]:
        model = self.task.model
        is_split = p2d or (jobs > 1 and model.comm.size > 1)
        with (
            fit_group(model, self.task.replays, jobs, p2d)
            if is_split
            else nullcontext(together) as own,
            self.checkpoint.apart(own.comm.rank == 0) if own.count > 1 else nullcontext(),
        ):
            yield own

    def _key(self, start: int, stage: Stage) -> str:
        return f"{start}/{stage.name}/{self._prefix}{stage.detail}"

    def _go_on(self, together: FitGroup, stage: Stage) -> None:
        self.search(together, stage, np.array(self.last.values))
        self._path.append(stage)

    def _spread(self, together: FitGroup) -> Covariance | None:
        task, values = self.task, np.array(self.last.values)
        objective = task.objective(together, task.fitted, task.names, values)
        try:
            error = objective.value(values)
            objective.keep()
            self.series = dict(zip(task.fitted, objective.by_test(), strict=True))
        except FAILURES:
            self.series = {}
            return None
        series = [one for own in self.series.values() for one in own]
        design = task.scaling.design(values)
        model = Cost(objective, task.scaling, self.penalties).quadratic(design, error, fresh=False)
        found = spread_in_design(task.scaling, self.penalties, values, series)
        return replace(found, gain=possible_gain(model, error) / self.penalties.factor(values))

    def _iteration(self, start: int, stage: Stage, record: Record, index: int) -> Iteration:
        values = self.task.named(record.path[index])
        return Iteration(
            stage.name, record.errors[index], values, record.forward_runs[index], start
        )

    def _first_values(self) -> list[Array]:
        """A start is the same however many follow it. Functions start as the first has them."""
        plan, scaling, count = self.plan, self.task.scaling, len(self.task.bounds)
        if plan.starts == 1:
            return [plan.first]
        from scipy.stats import qmc

        designs = np.tile(scaling.design(plan.first), (plan.starts - 1, 1))
        designs[:, :count] = qmc.Halton(count, rng=plan.seed).random(plan.starts - 1)
        shared = self.task.differences.shared
        designs[:, self.task.places(shared)] = designs[:, self.task.places(shared.values())]
        return [plan.first, *map(scaling.values, designs)]

    def _first_stages(self) -> list[Stage]:
        task, method = self.task, self.plan.method
        currents = {n: rms(one.test.measurement.current) for n, one in task.series.items()}
        slowest, *faster = sorted(task.fitted, key=lambda number: currents.get(number, np.inf))
        thermodynamic = [name for name in task.names if is_thermodynamic(name)]
        kinetic = [name for name in task.names if name not in thermodynamic]
        stages = [
            Stage("thermodynamic", thermodynamic, [slowest], _FIRST_STAGES, method),
            Stage("kinetic", kinetic, faster or [slowest], _FIRST_STAGES, method),
        ]
        return [stage for stage in stages if stage.names]


def spread_in_design(
    scaling: Scaling, penalties: Penalties, values: Array, series: Sequence[Linearised]
) -> Covariance:
    slopes = scaling.values_by_design(scaling.design(values))
    error = sum(one.share * rms(one.residual) for one in series)
    penalty = penalties.curvature(error, values) / penalties.factor(values)
    scaled = [replace(one, jacobian=one.jacobian * slopes) for one in series]
    return spread(scaled, penalty * np.outer(slopes, slopes))


def is_thermodynamic(name: str) -> bool:
    return any(part in name for part in _THERMODYNAMIC)
