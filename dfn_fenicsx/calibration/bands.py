"""The 95% band of a prediction: what the parameters leave open, and the model's own error."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfn_fenicsx.calibration.fit import Curve
from dfn_fenicsx.calibration.groups import FitGroup
from dfn_fenicsx.calibration.replay import FAILURES
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.calibration.uncertainty import HALF_WIDTH
from dfn_fenicsx.solver.assembly.layout import Array

# The attributes of a curve that hold a series' RMSE and its band.
_SERIES = {"voltage": ("rmse", "band"), "temperature": ("temperature_rmse", "temperature_band")}


def with_bands(
    task: Task,
    together: FitGroup,
    best: Array,
    covariance: Array,
    held_out: Sequence[Curve],
    known: Sequence[Sequence[Curve]],
) -> list[Curve]:
    """`covariance` is of the design variables. The `known` curves show the model's error."""
    tests = [number for number in task.series if number not in task.fitted]
    try:
        linearised = task.linearised(together, tests, best) if tests else {}
    except FAILURES:
        return [*held_out]
    is_robust = any(one.test.rows.robust for one in task.series.values())
    slopes, banded = task.scaling.values_by_design(task.scaling.design(best)), []
    for test, curve in zip(tests, held_out, strict=True):
        replay, own = task.series[test], covariance + _between_groups(task, test, best)
        index = replay.discretisation.stepper.outputs.index
        for name, (error, band) in _SERIES.items():
            typical = [
                np.median(x) for part in known if (x := _errors(part, name, error, is_robust))
            ]
            pairs = zip(replay.test.series, linearised[test], strict=True)
            found = [pair for pair in pairs if pair[0].reading == index.get(name)]
            if typical and found:
                series, linear = found[0]
                jacobian = linear.jacobian * slopes / series.volts
                variance = np.sum((jacobian @ own) * jacobian, axis=1).clip(0) + max(typical) ** 2
                half = HALF_WIDTH * np.sqrt(
                    np.interp(curve.measurement.time, linear.time, variance)
                )
                middle = getattr(curve, name)
                curve = replace(curve, **dict[str, Any]({band: (middle - half, middle + half)}))
        banded.append(curve)
    return banded


def _errors(curves: Sequence[Curve], name: str, rmse: str, is_robust: bool) -> list[float]:
    """Each curve's RMSE. A robust fit takes what its best 95% of the rows imply for that."""
    errors = []
    for curve in curves:
        error, measured = getattr(curve, rmse), getattr(curve.measurement, name)
        if is_robust and error is not None and measured is not None:
            error = np.quantile(np.abs(getattr(curve, name) - measured), 0.95) / HALF_WIDTH
        errors.append(error)
    return [one for one in errors if one is not None and np.isfinite(one)]


def _between_groups(task: Task, test: int, best: Array) -> Array:
    """A file of no fitted group may lie as far from the shared value as those groups do."""
    design, own = task.scaling.design(best), task.differences.of_file(task.files[test])
    variances = np.zeros(len(best))
    for name, members in task.differences.members.items():
        if name not in own and len(members) > 1:
            variances[task.names.index(name)] = np.var(design[task.places(members)], ddof=1)
    return np.diag(variances)
