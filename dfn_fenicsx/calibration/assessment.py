"""What a finished search is worth: its curves, intervals, fitted cell and warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.calibration import diagnosis
from dfn_fenicsx.calibration.crews import Crew
from dfn_fenicsx.calibration.fit import Curve, Profile
from dfn_fenicsx.calibration.inputs import AMBIENT
from dfn_fenicsx.calibration.misfit import rms
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.calibration.uncertainty import HALF_WIDTH, Spread
from dfn_fenicsx.solver.layout import Array

# A file that starts this many kelvin from its run's temperature is worth a warning.
_OTHER_TEMPERATURE = 3.0


class Assessment:
    """Its methods give fields of a `Fit`, and add to `warnings`."""

    def __init__(self, task: Task, best: Array, spread: Spread | None) -> None:
        self._task, self._best, self._design = task, best, task.scaling.design(best)
        self.warnings = diagnosis.at_bounds(list(task.bounds), self._design)
        count = len(best)
        self._spread = spread or Spread(np.zeros((count, count)), np.eye(count), 0, 0 * best, 0)
        if spread is None:
            self.warnings.append("The derivatives failed at the fit, so it has no standard errors")
        else:
            self.warnings += diagnosis.undetermined(list(task.bounds), spread)
            self.warnings += diagnosis.systematic(spread, task.rows)

    def curves(self, together: Crew, first: Array) -> dict[str, Any]:
        task, curves = self._task, []
        objective = task.objective(together, range(len(task.replays)), task.names, self._best)
        tests = [replay.test for replay in task.replays]
        total = sum(test.weight for test in tests)
        runs = zip(
            tests, objective.predictions(first), objective.predictions(self._best), strict=True
        )
        for test, (before, _), (after, trouble) in runs:
            measurement, measured = test.measurement, test.series[0].measured
            ambient = test.conditions.get(AMBIENT, objective.cell[AMBIENT])
            errors = rms(after[0] - measured), rms(before[0] - measured)
            curves.append(
                Curve(measurement, before[0], after[0], *errors, test.weight / total, ambient)
            )
            if trouble:
                self.warnings.append(f"In {measurement.name}, the fitted cell {trouble}")
            logged = ambient if measurement.temperature is None else measurement.temperature[0]
            if not test.conditions and abs(logged - ambient) > _OTHER_TEMPERATURE:
                self.warnings.append(
                    f"{measurement.name} starts at {logged:.1f} K, but was run at {ambient:.1f} K: "
                    "give it its own ambient temperature, or 'measured'"
                )
        fitted = curves[: len(task.fitted)]
        return {
            "curves": fitted,
            "held_out": curves[len(fitted) :],
            "rmse": sum(curve.weight * curve.rmse for curve in fitted),
            "initial_rmse": sum(curve.weight * curve.initial_rmse for curve in fitted),
        }

    def numbers(self) -> dict[str, Any]:
        task, scaling, errors = self._task, self._task.scaling, self._spread.standard_errors
        # A design variable falls as its value rises.
        low, high = (
            task.named(scaling.values(np.clip(self._design + side * HALF_WIDTH * errors, 0, 1)))
            for side in (1, -1)
        )
        rows = map(task.named, self._spread.correlations)
        return {
            "values": task.named(self._best),
            "standard_errors": task.named(errors * np.abs(scaling.values_by_design(self._design))),
            "intervals": {name: (low[name], high[name]) for name in task.bounds},
            "correlations": dict(zip(task.bounds, rows, strict=False)),
        }

    def cell_and_functions(self) -> dict[str, Any]:
        task, slopes = self._task, self._task.scaling.values_by_design(self._design)
        cell, functions = task.cell.with_values(task.named(self._best)), {}
        covariance = self._spread.covariance * np.outer(slopes, slopes)
        covariance[np.isinf(self._spread.standard_errors)] = np.nan
        for function in task.functions:
            form = function.form
            own = [task.names.index(name) for name in form.coefficient_names]
            scale = task.cell.values.get(f"{form.name}_scale", 1.0)
            functions[form.name] = function.fitted(
                cell, scale, self._best[own], covariance[np.ix_(own, own)]
            )
            cell = cell.with_values({form.name: form.fixed(self._best[own].tolist())})
            if (np.abs(self._design[own] - 0.5) > 0.5 - diagnosis.AT_BOUND).any():
                self.warnings.append(f"The correction to {form.name} reached its limit")
        return {"cell": cell, "functions": functions}

    def check(self, profiles: Mapping[str, Profile]) -> None:
        for name, profile in profiles.items():
            if profile.deviance[lowest := profile.deviance.argmin()] < -1:
                self.warnings.append(
                    f"The profile found a better fit, with {name} at {profile.values[lowest]:.4g}"
                )
