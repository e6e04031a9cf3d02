"""Chooses what to fit. It adds one thing at a time, while that predicts left-out files better."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.calibration import candidates
from dfn_fenicsx.calibration.candidates import BALANCE, DIFFERENCES, TEMPERATURE, TRANSPORT
from dfn_fenicsx.calibration.checkpoint import FitCheckpoint
from dfn_fenicsx.calibration.fit import Choice, Iteration
from dfn_fenicsx.calibration.fitting import fit_fields
from dfn_fenicsx.calibration.groups import fit_group
from dfn_fenicsx.calibration.linear_model import LinearModel
from dfn_fenicsx.calibration.open_problem import SPAN, OpenProblem
from dfn_fenicsx.calibration.posed import Posed
from dfn_fenicsx.calibration.recipes import Addition, Recipe, additions
from dfn_fenicsx.calibration.replay import FAILURES
from dfn_fenicsx.calibration.restarts import restart
from dfn_fenicsx.calibration.search import StoppingRule
from dfn_fenicsx.calibration.stages import FitStages, Plan, spread_in_design
from dfn_fenicsx.digests import digest
from dfn_fenicsx.errors import InputWarning, SolverError

# An addition is kept if the cross-validated error falls to this share. A material must do more.
_BETTER, _MUCH_BETTER = 0.98, 0.93
_ITERATIONS, _LAST_ITERATIONS = 12, 25
# A trial ends when its squared cost would fall by less than this share.
_NEGLIGIBLE = 0.004
_MOST_ROUNDS, _RESTARTS = 3, 2
_USUAL = ("rate_constant", "exchange_current_scale", "diffusivity_scale", "conductivity_scale")
# An addition is not fitted if its derivatives foretell this many times the error.
_HOPELESS = 1.1
# Above this error, in volts, the model lacks so much that derivatives foretell only its own fit.
_ROUGH = 0.02
# What was left out is tried once more if the fit's error has since fallen to this share.
_PASSES, _CHANGED = 2, 0.75
# Below this many volts, the error of a trial's own time steps begins to decide.
_GOOD_ENOUGH = 1.5e-3


@dataclass(frozen=True)
class _Trial:
    recipe: Recipe
    #: The error of the fit, and the cross-validated one, in volts.
    error: float
    foreseen: float


class Selection:
    def __init__(
        self,
        problem: OpenProblem,
        checkpoint: FitCheckpoint,
        progress: Callable[[Iteration], None] | None,
        seed: int,
    ) -> None:
        self._problem, self._checkpoint, self._progress = problem, checkpoint, progress
        self._seed, self._count = seed, 0
        self._warnings: list[str] = []
        self._known: dict[str, _Trial] = {}
        self.choices: list[Choice] = []

    def fields(self, plan: Plan, profile: list[str] | bool, cross_validate: bool) -> dict[str, Any]:
        """Of the `Fit`. Its search goes on from the trials' values, to suit a finer mesh."""
        recipe = self._recipe()
        posed, first = self._problem.final(recipe)
        method = "least-squares" if plan.method == "differential-evolution" else plan.method
        rule = replace(plan.rule, max_iterations=min(plan.rule.max_iterations, _LAST_ITERATIONS))
        plan = replace(plan, method=method, rule=rule, first=first, restarts=plan.restarts or 0)
        stages = FitStages(posed.task, plan, self._checkpoint, self._progress, self._prefix(posed))
        shared = [name for name in posed.task.bounds if name not in posed.task.differences.groups]
        wanted = profile if isinstance(profile, list) else shared
        profiled = [name for name in wanted if name in shared]
        floors = self._variances_with_the_rest(recipe)
        fields = fit_fields(posed, stages, profiled, cross_validate, self._problem.whole, floors)
        # An amount that fills its electrode from the start has no room to grow.
        is_full = (
            x
            for x, (_, most) in posed.task.bounds.items()
            if x in recipe.cell and np.isclose(recipe.cell[x], most, atol=0)
        )
        full = tuple(f"{x} ended at its upper" for x in is_full if x.endswith("active_fraction"))
        fields["warnings"] = [
            x for x in (*self._warnings, *fields["warnings"]) if not x.startswith(full)
        ]
        fields["warnings"] += [
            f"{name} was not chosen as one shared value, so it has no profile"
            for name in wanted
            if name not in shared
        ]
        return fields | {"choices": self.choices}

    def _recipe(self) -> Recipe:
        # A trial's doubtful values are not the user's, and the last fit warns of its own.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            best = self._with_numbers(self._needed())
            problem = self._problem
            waiting = dict.fromkeys(
                additions(best.recipe.cell, problem.has_heat, problem.has_groups), np.inf
            )
            for _ in range(_PASSES):
                due = [one for one, error in waiting.items() if best.error < _CHANGED * error]
                for addition in self._in_order(best, due):
                    earlier, best = best, self._with_addition(best, addition)
                    waiting[addition] = best.error if best is earlier else 0.0
            if (best := self._with_numbers(best)).error <= _GOOD_ENOUGH:
                reason = f"the fit is within {1e3 * _GOOD_ENOUGH:g} mV"
                self.choices.append(Choice("end", "all else", False, reason))
            return best.recipe

    def _widened(self, recipe: Recipe) -> tuple[Recipe, list[str]]:
        """With all the numbers that were not chosen, at the cell's values, and their names."""
        pool = self._problem.candidates(recipe.cell)
        others = [x for x in pool if pool[x].stage != DIFFERENCES and x not in recipe.numbers]
        values = {**{name: pool[name].value for name in others}, **recipe.values}
        return replace(recipe.with_numbers(others), values=values), others

    def _variances_with_the_rest(self, recipe: Recipe) -> dict[str, float]:
        """Of the design variables. The user has not vouched for the numbers that were left out."""
        whole, others = self._widened(recipe)
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                task = self._problem.trial(whole, others).unrefined
                values = self._problem.start(whole, task)
                with fit_group(task.model, task.replays, jobs=1) as together:
                    by_test = task.linearised(together, task.fitted, values)
        except FAILURES:
            return {}
        series = [one for own in by_test.values() for one in own]
        found = spread_in_design(task.scaling, task.penalties(), values, series).bounded
        assert found is not None
        return dict(zip(task.names, np.diag(found).tolist(), strict=True))

    def _in_order(self, best: _Trial, due: Sequence[Addition]) -> list[Addition]:
        """The most promising first, lest another stand in for it. Materials come last."""

        def promise(addition: Addition) -> float:
            with suppress(*FAILURES):
                if addition.is_nested and (recipe := self._applied(best, addition)):
                    linear = self._foreseen(recipe)
                    return linear.error if best.error > _ROUGH else linear.foreseen
            return np.inf

        return sorted(due, key=promise)

    def _applied(self, best: _Trial, addition: Addition) -> Recipe | None:
        recipe = addition.apply(best.recipe) if best.error > _GOOD_ENOUGH else None
        return recipe if recipe and self._problem.offers(recipe) else None

    def _foreseen(self, recipe: Recipe) -> _Trial:
        """By the derivatives at the recipe's values."""
        key = repr((recipe.numbers, recipe.functions, recipe.per_file, recipe.values))
        if key not in self._known:
            names, linear = self._linearised(recipe)
            errors = linear.least_error(names), linear.cross_validated(names)
            self._known[key] = _Trial(recipe, *errors)
        return self._known[key]

    def _needed(self) -> _Trial:
        """What the conditions of the tests call for, whatever cross-validation would say."""
        problem, recipe = self._problem, self._problem.first
        pool, task = problem.candidates(recipe.cell), problem.whole.task
        tests = [task.series[number].test for number in task.fitted]

        def add(stage: str, names: Iterable[str], reason: str) -> Recipe:
            if new := [name for name in names if name in pool and name not in recipe.numbers]:
                self.choices.append(Choice(stage, ", ".join(new), True, reason))
            return recipe.with_numbers(new)

        sizes = ("initial_stoichiometry", "active_fraction")
        recipe = add(BALANCE, (x for x in pool if x.endswith(sizes)), "every cell has its own")
        if problem.is_too_small:
            reason = f"a file passes {problem.oversize:.2f} times the charge that the cell holds"
            recipe = add(BALANCE, [candidates.AREA], reason)
            if candidates.AREA not in pool:
                self._warnings.append(f"The cell is too small, since {reason}: check its size")
        if problem.slow and (trial := self._tried(recipe, BALANCE, tests=problem.slow)):
            recipe = trial.recipe
        # One by one, the first of these would stand in for the others.
        usual = (name for name in pool if name.endswith(_USUAL))
        recipe = add(TRANSPORT, usual, "they set how the voltage depends on the current")
        if has_heat := problem.has_heat and any(len(one.series) > 1 for one in tests):
            of_heat = candidates.COOLING, candidates.HEAT_CAPACITY
            recipe = add(TEMPERATURE, of_heat, "the files have temperatures")
        elif problem.has_heat and not recipe.cell[candidates.COOLING]:
            recipe = add(TEMPERATURE, [candidates.COOLING], "the cell states no cooling")
        if (span := problem.span) > SPAN:
            energies = (name for name in pool if name.endswith("activation_energy"))
            recipe = add(TEMPERATURE, energies, f"the files start {span:.0f} K apart")
        own = [candidates.lithium_of(recipe.cell), *[candidates.COOLING] * has_heat]
        if own := [x for x in own if x in recipe.numbers and problem.has_named_groups]:
            subject, reason = f"each group's own {' and '.join(map(str, own))}", "cells differ"
            self.choices.append(Choice(DIFFERENCES, subject, True, reason))
            recipe = replace(recipe, per_file={**dict.fromkeys(map(str, own)), **recipe.per_file})
        return self._fitted(recipe, TRANSPORT, 2 * _ITERATIONS, restarts=_RESTARTS)

    def _with_numbers(self, best: _Trial) -> _Trial:
        """The derivatives foretell which would help, and a fit then checks that."""
        for _ in range(_MOST_ROUNDS * (best.error > _GOOD_ENOUGH)):
            pool = self._problem.candidates(best.recipe.cell)
            if not (new := self._promising(best.recipe)):
                break
            earlier, stage = best, pool[new[0]].stage
            trial = self._tried(best.recipe.with_numbers(new), stage)
            if (best := self._judged(best, trial, stage, ", ".join(new), _BETTER)) is earlier:
                break
        return best

    def _promising(self, recipe: Recipe) -> list[str]:
        whole, others = self._widened(recipe)
        try:
            names, linear = self._linearised(whole, unanchored=others)
        except FAILURES:
            return []
        chosen, first = [name for name in names if name not in others], len(names) - len(others)
        error = linear.cross_validated(chosen)
        while left := [name for name in others if name not in chosen]:
            better, name = min((linear.cross_validated([*chosen, name]), name) for name in left)
            if better > _BETTER * error:
                break
            chosen, error = [*chosen, name], better
        return chosen[first:]

    def _with_addition(self, best: _Trial, addition: Addition) -> _Trial:
        stage, title = addition.stage, addition.title
        try:
            if (recipe := self._applied(best, addition)) is None:
                return best
            if addition.is_nested:
                linear = self._foreseen(recipe)
                may_mend = best.error > _ROUGH and linear.error < _CHANGED * best.error
                if linear.foreseen > _HOPELESS * best.foreseen and not may_mend:
                    return self._judged(best, linear, stage, title, 1)
        except FAILURES as error:
            self.choices.append(Choice(stage, title, False, f"it could not be tried: {error}"))
            return best
        share = _BETTER if addition.is_nested else _MUCH_BETTER
        return self._judged(best, self._tried(recipe, stage), stage, title, share)

    def _judged(
        self, best: _Trial, trial: _Trial | None, stage: str, title: str, share: float
    ) -> _Trial:
        if trial is None:
            self.choices.append(Choice(stage, title, False, "its fit could not be solved"))
            return best
        is_kept = trial.foreseen < share * best.foreseen
        change = f"from {1e3 * best.foreseen:.3g} to {1e3 * trial.foreseen:.3g} mV"
        self.choices.append(
            Choice(stage, title, is_kept, f"the error of left-out data goes {change}")
        )
        return trial if is_kept else best

    def _tried(
        self, recipe: Recipe, stage: str, tests: Sequence[int] = (), restarts: int = 0
    ) -> _Trial | None:
        try:
            return self._fitted(recipe, stage, _ITERATIONS, tests, restarts)
        except FAILURES:
            return None

    def _fitted(
        self,
        recipe: Recipe,
        stage: str,
        iterations: int,
        tests: Sequence[int] = (),
        restarts: int = 0,
    ) -> _Trial:
        """Gauss-Newton steps need the fewest runs, and their derivatives cross-validate."""
        posed = self._problem.trial(recipe)
        task, rule = posed.unrefined, StoppingRule(iterations, 1e-9, None)
        first = self._problem.start(recipe, task)
        plan = Plan("least-squares", rule, first, False, 1, False, self._seed, restarts)
        stages = FitStages(task, plan, self._checkpoint, self._progress, self._prefix(posed))
        stages.whole = replace(stages.whole, name=stage, tests=tests or task.fitted)
        stages.whole = replace(stages.whole, least_gain=_NEGLIGIBLE)
        with fit_group(task.model, task.replays, jobs=1) as together:
            stages.explore(together)
            restart(stages, together)
        values = dict(zip(task.names, stages.last.values, strict=True))
        recipe = replace(recipe, values=values)
        if tests:
            return _Trial(recipe, stages.last.errors[-1], np.nan)
        if not np.isfinite(foreseen := self._foreseen(recipe).foreseen):
            raise SolverError("the fit's derivatives are not finite")
        return _Trial(recipe, stages.last.errors[-1], foreseen)

    def _prefix(self, posed: Posed) -> str:
        """Round-off on other ranks may tip a choice, and then the later records do not serve."""
        self._count += 1
        return f"{self._count} {digest([posed.unrefined.names, posed.inputs['functions']])[:8]} "

    def _linearised(
        self, recipe: Recipe, unanchored: Sequence[str] = ()
    ) -> tuple[list[str], LinearModel]:
        task = self._problem.trial(recipe, unanchored).unrefined
        values = self._problem.start(recipe, task)
        with fit_group(task.model, task.replays, jobs=1) as together:
            series = task.linearised(together, task.fitted, values)
        return task.names, LinearModel(task, task.penalties(), values, series, self._problem.lone)
