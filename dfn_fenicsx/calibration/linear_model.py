"""A fit's residuals as linear in its design variables, which can be fitted again without a run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dfn_fenicsx.calibration.cost import Penalties
from dfn_fenicsx.calibration.objective import Linearised
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.solver.assembly.layout import Array

# A step across a parameter's whole range must gain this share of the squared cost.
_DAMPING = 0.01
_REWEIGHINGS = 4
_LEAST_FOLDS, MOST_FOLDS = 3, 10
_NEVER = -1


@dataclass(frozen=True)
class _Part:
    """Some rows of one series."""

    fold: int
    test: int
    share: float
    #: The mean products of the Jacobian's columns and, last, the residuals.
    products: Array

    def error(self, step: Array) -> float:
        whole = np.append(step, 1.0)
        return float(np.sqrt(max(whole @ self.products @ whole, 1e-30)))


class LinearModel:
    """About these values of all the task's parameters. `series` are each fitted test's."""

    def __init__(
        self,
        task: Task,
        penalties: Penalties,
        values: Array,
        series: Mapping[int, Sequence[Linearised]],
        kept: Sequence[int] = (),
    ) -> None:
        """The tests that are `kept` are never left out, but for the last where too few remain."""
        self._task, self._design = task, task.scaling.design(values)
        slopes = np.append(task.scaling.values_by_design(self._design), 1.0)
        self._rough, self._priors = (rows * slopes for rows in penalties.linearised(values))
        # Too few files are told apart by their segments, or else cut into stretches of time.
        is_few = len({task.files[test] for test in series}) < _LEAST_FOLDS
        units = {test: test if is_few else task.files[test] for test in series}
        order = list(dict.fromkeys(units.values()))
        while kept and len({units[test] for test in units if test not in kept}) < 2:
            kept = kept[:-1]
        cuts = 1 if len(order) >= _LEAST_FOLDS else _LEAST_FOLDS + 1
        self._parts = [
            _Part(
                _NEVER if test in kept else (order.index(units[test]) * cuts + cut) % MOST_FOLDS,
                test,
                one.share / cuts,
                rows.T @ rows / len(rows),
            )
            for test, own in series.items()
            for one in own
            for table in [np.column_stack([one.jacobian, one.residual]) * slopes]
            for cut, rows in enumerate(np.array_split(table, cuts))
            if len(rows)
        ]
        self._shares: dict[int, float] = {}
        for (fold, _), share in {(one.fold, one.test): one.share for one in self._parts}.items():
            self._shares[fold] = self._shares.get(fold, 0.0) + share
        self._shares.pop(_NEVER, None)

    def left_out_errors(self, names: Iterable[str]) -> dict[int, float]:
        """By fold: its error, as foreseen from a fit of these parameters to the other folds."""
        free, errors = self._task.places(names), {}
        for fold, share in self._shares.items():
            step = self._best_step([one for one in self._parts if one.fold != fold], free)
            own = [one for one in self._parts if one.fold == fold]
            errors[fold] = sum(one.share * one.error(step) for one in own) / share
        return errors

    def cross_validated(self, names: Iterable[str]) -> float:
        """Their geometric mean, so that the hardest fold does not decide alone."""
        logarithms = np.log([*self.left_out_errors(names).values()])
        return float(np.exp(np.average(logarithms, weights=[*self._shares.values()])))

    def least_error(self, names: Iterable[str]) -> float:
        """Of a fit of these parameters to all the folds."""
        step = self._best_step(self._parts, self._task.places(names))
        return sum(one.share * one.error(step) for one in self._parts)

    def forgetting(self, tests: Sequence[int], first: Array) -> Array:
        """The values, but back at the `first` in the directions that only other tests determine."""
        parts = [one for one in self._parts if one.test in tests]
        curvature = self._normal(parts, 0 * self._design)[:-1, :-1]
        unit = 0.1 * _DAMPING * np.eye(len(curvature))
        back = np.linalg.solve(
            curvature + unit, unit @ (self._task.scaling.design(first) - self._design)
        )
        return self._task.scaling.values((self._design + back).clip(0, 1))

    def _best_step(self, parts: Sequence[_Part], free: Sequence[int]) -> Array:
        step = np.zeros(len(self._design))
        for _ in range(_REWEIGHINGS):
            normal, step, loose = self._normal(parts, step), 0 * step, np.array(free, int)
            # Those that pass a bound are held there, and the others are solved for again.
            while loose.size:
                step[loose] = 0
                matrix = normal[np.ix_(loose, loose)] + _DAMPING * np.eye(loose.size)
                aim = -np.linalg.solve(matrix, normal[loose] @ np.append(step, 1.0))
                step[loose] = aim.clip(-self._design[loose], 1 - self._design[loose])
                if (inside := step[loose] == aim).all():
                    break
                loose = loose[inside]
        return step

    def _normal(self, parts: Sequence[_Part], step: Array) -> Array:
        """The products of a sum of squares that stands for C² / E² near this step."""
        shares = np.array([one.share for one in parts]) / sum(one.share for one in parts)
        errors = np.array([one.error(step) for one in parts])
        error, rough = shares @ errors, self._rough @ np.append(step, 1.0)
        weights = (1 + rough @ rough) * shares / (errors * error)
        of_data = sum(weight * one.products for weight, one in zip(weights, parts, strict=True))
        priors = self._priors / error
        return np.asarray(of_data + self._rough.T @ self._rough + priors.T @ priors)
