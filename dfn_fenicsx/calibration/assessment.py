"""What a finished search is worth: its curves, intervals, fitted cell and warnings."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfn_fenicsx.calibration import diagnosis
from dfn_fenicsx.calibration.bands import with_bands
from dfn_fenicsx.calibration.comparison import Comparison
from dfn_fenicsx.calibration.cross_validation import Fold, scatter_of
from dfn_fenicsx.calibration.fit import CrossValidation, Profile
from dfn_fenicsx.calibration.groups import FitGroup
from dfn_fenicsx.calibration.inputs import AMBIENT
from dfn_fenicsx.calibration.replay import Prediction
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.calibration.uncertainty import HALF_WIDTH, Covariance
from dfn_fenicsx.cell.notes import TEMPERATURES
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.geometry.controls import of_the_geometry
from dfn_fenicsx.optimise.doubts import warn_if_impossible
from dfn_fenicsx.runs.shape_controls import without_geometry
from dfn_fenicsx.solver.assembly.layout import Array

_WINDOW = (".min_stoichiometry", ".max_stoichiometry")


class Assessment:
    """Its methods give fields of a `Fit`, and add to `warnings`."""

    def __init__(
        self, task: Task, best: Array, spread: Covariance | None, folds: Sequence[Fold]
    ) -> None:
        self._folds = folds
        self._task, self._best, self._design = task, best, task.scaling.design(best)
        differences = task.differences
        #: The numbers that the files run with.
        self._numbers = [x for name in task.bounds for x in differences.members.get(name, [name])]
        places = task.places(self._numbers)
        self.warnings = diagnosis.at_bounds(self._numbers, self._design[places])
        self._has_heat, count = task.model.thermal != "none", len(best)
        tests = [one.test for one in task.series.values() if one.test.weight]
        self.warnings += [
            f"{test.measurement.name} has no column for the sensor {probe}"
            for test in tests
            for probe in dict.fromkeys(x for one in tests for x in (one.sensors or {}).values())
            if test.sensors and probe not in test.sensors.values()
        ]
        bare = [
            one.measurement.name
            for one in tests
            if (one.measurement.temperature is None if one.sensors is None else not one.sensors)
        ]
        if self._has_heat and bare:
            self.warnings.append(
                f"There is no {'temperature' if tests[0].sensors is None else 'sensor'} in "
                f"{', '.join(bare)}, so the thermal model is fitted to the voltage alone there"
            )
        if task.rows + len(task.priors) <= len(task.bounds):
            self.warnings.append("There are no more rows than parameters: the intervals are void")
        self._spread = spread or Covariance(np.zeros((count, count)), np.eye(count), 0, 0 * best, 0)
        if folds:
            self._spread = self._spread.at_least(scatter_of(task, folds))
        for name, members in differences.members.items():
            own = task.places(members)
            self._spread = self._spread.with_mean(task.names.index(name), own, self._design[own])
        if spread is None:
            self.warnings.append("The derivatives failed at the fit, so it has no standard errors")
        else:
            self.warnings += diagnosis.undetermined(self._numbers, spread.of_some(places))
            # Below that, the residuals are the solver's own.
            if spread.error > task.model.tolerance:
                self.warnings += diagnosis.systematic(spread, task.rows, bool(folds))
                self.warnings += diagnosis.unfinished(spread, count)

    def curves(self, together: FitGroup, before: Sequence[Prediction]) -> dict[str, Any]:
        task, tests = self._task, range(len(self._task.replays))
        after = task.objective(together, tests, task.names, self._best).predictions(self._best)
        fields = self._compared(before, {n: (after[n], self._best) for n in tests}, self.warnings)
        left_out = self._left_out(together, before) if self._folds else None
        known = [fields["curves"], left_out.curves if left_out else []]
        if (covariance := self._spread.bounded) is not None:
            held_out = fields["held_out"]
            fields["held_out"] = with_bands(task, together, self._best, covariance, held_out, known)
        self.warnings[:0] = diagnosis.worse_predictions(fields, left_out)
        return fields | {"cross_validation": left_out}

    def numbers(self) -> dict[str, Any]:
        task, scaling, errors = self._task, self._task.scaling, self._spread.standard_errors
        # A design variable falls as its value rises.
        low, high = (
            scaling.values(np.clip(self._design + side * HALF_WIDTH * errors, 0, 1)).tolist()
            for side in (1, -1)
        )
        intervals = dict(zip(task.names, zip(low, high, strict=True), strict=True))
        files = sorted({task.files[number] for number in task.fitted})
        own = {x: [task.differences.of_file(n)[x] for n in files] for x in task.differences.groups}
        rows = map(task.named, self._spread.correlations)
        return {
            "values": task.named(self._best),
            "standard_errors": task.named(errors * np.abs(scaling.values_by_design(self._design))),
            "intervals": {name: intervals[name] for name in task.bounds},
            "per_file": {x: self._best[task.places(names)].tolist() for x, names in own.items()},
            "per_file_intervals": {x: [intervals[one] for one in own[x]] for x in own},
            "correlations": dict(zip(task.bounds, rows, strict=False)),
        }

    def cell_and_functions(self) -> dict[str, Any]:
        task, slopes = self._task, self._task.scaling.values_by_design(self._design)
        cell, functions = without_geometry(task.cell.with_values(task.named(self._best))), {}
        fitted = task.named(self._best)
        if names := of_the_geometry(fitted, task.model.geometry):
            self.warnings.append(
                "The fitted cell goes with another geometry than was given. To use it, give the "
                f"geometry {' and '.join(f'{name}={fitted[name]:.6g}' for name in names)}, as "
                "Model.with_values(fit.values) does"
            )
        if any(name.endswith("initial_stoichiometry") for name in task.bounds):
            # A BPX file's limits hold its own lithium, and not that of other stoichiometries.
            window = [name for name in cell.values if name.endswith(_WINDOW)]
            cell = revised(cell, without=window)
        covariance = self._spread.covariance * np.outer(slopes, slopes)
        covariance[np.isinf(self._spread.standard_errors)] = np.nan
        for function in task.functions:
            form = function.form
            own = task.places(form.coefficient_names)
            scale = task.cell.values.get(f"{form.name}_scale", 1.0)
            functions[form.name] = function.fitted(
                cell, scale, self._best[own], covariance[np.ix_(own, own)]
            )
            cell = cell.with_values({form.name: form.fixed(self._best[own].tolist())})
            if (np.abs(self._design[own] - 0.5) > 0.5 - diagnosis.AT_BOUND).any():
                self.warnings.append(f"The correction to {form.name} reached its limit")
            if function.makes_rise(self._best[own]):
                self.warnings.append(
                    f"The fitted {form.name} rises where it did not, so its voltage may depend on "
                    "the mesh"
                )
        self.warnings += warn_if_impossible(cell, task.model.graded, self._has_heat)
        return {"cell": cell, "functions": functions}

    def check(self, profiles: Mapping[str, Profile]) -> None:
        for name, profile in profiles.items():
            if profile.deviance[lowest := profile.deviance.argmin()] < -1:
                self.warnings.append(
                    f"The profile found a better fit, with {name} at {profile.values[lowest]:.4g}"
                )

    def _left_out(self, together: FitGroup, before: Sequence[Prediction]) -> CrossValidation:
        task, after = self._task, {}
        for fold in self._folds:
            objective = task.objective(together, fold.left_out, task.names, fold.values)
            for test, one in zip(fold.left_out, objective.predictions(fold.values), strict=True):
                after[test] = one, fold.values
        fields = self._compared(before, after, [])
        by_file = {task.files[test]: task.named(after[test][1]) for test in task.fitted}
        own = [one.name for one in dataclasses.fields(CrossValidation) if one.name != "values"]
        return CrossValidation(**{name: fields[name] for name in own}, values=[*by_file.values()])

    def _compared(
        self,
        before: Sequence[Prediction],
        after: Mapping[int, tuple[Prediction, Array]],
        warnings: list[str],
    ) -> dict[str, Any]:
        """`after` has some tests' predictions, each with the values that made it."""
        task = self._task
        total = sum(replay.test.weight for replay in task.replays)
        comparison = Comparison(revised(task.model.cell, task.named(self._best)), total, warnings)

        def compared(test: int, replay: Any, compare: Any) -> Any:
            one, own = (
                compare(replay, before[test], after[test][0]),
                task.own_values(test, after[test][1]),
            )
            values = {x: own[x] for x in own if x in task.bounds or x not in TEMPERATURES}
            return replace(one, own_values=values, ambient=values.get(AMBIENT, one.ambient))

        curves, spectra, lives = (
            [compared(test, one, compare) for test, one in replays.items() if test in after]
            for replays, compare in (
                (task.series, comparison.curve),
                (task.spectra, comparison.spectrum),
                (task.lives, comparison.ageing),
            )
        )
        return {
            "ageing_tests": [one for one in lives if one.weight],
            "held_out_ageing_tests": [one for one in lives if not one.weight],
            "ageing_error": _mean(lives, "error"),
            "initial_ageing_error": _mean(lives, "initial_error"),
            "curves": [one for one in curves if one.weight],
            "held_out": [one for one in curves if not one.weight],
            "spectra": [one for one in spectra if one.weight],
            "held_out_spectra": [one for one in spectra if not one.weight],
            **{name: _mean(curves, name, math.nan) for name in ("rmse", "initial_rmse")},
            **{x: _mean(curves, x) for x in ("temperature_rmse", "initial_temperature_rmse")},
            "impedance_error": _mean(spectra, "error"),
            "initial_impedance_error": _mean(spectra, "initial_error"),
        }


def _mean(curves: Sequence[Any], name: str, default: float | None = None) -> float | None:
    having = [curve for curve in curves if curve.weight and getattr(curve, name) is not None]
    errors, weights = [getattr(one, name) for one in having], [one.weight for one in having]
    return float(np.average(errors, weights=weights)) if having else default
