"""Measurements made by the model itself, and a check of a calibration's tangents."""

import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.calibration.groups import fit_group


def synthetic(model, steps, noise=0.0, seed=0, **options):
    run = model.solve(steps, **options)
    voltage = run.voltage + np.random.default_rng(seed).normal(0, noise, len(run.time))
    return dfn.Measurement(run.time, run.current, voltage, run.temperature, name=str(steps))


def assert_tangents_match_differences(problem, size=1e-6):
    """Row by row, in one direction that moves every parameter, on the same time steps.

    A run that empties the cell chooses its steps anew, so it needs a fixed `time_step`.
    """
    task = problem._task
    values = task.vector({})
    spans = np.array([high - low for low, high in task.all_bounds.values()])
    direction = np.random.default_rng(0).uniform(0.5, 1, len(values)) * spans

    def series_at(values, same_steps):
        objective.value(values, same_steps)
        objective.keep()
        return objective.linearised()

    with fit_group(task.model, task.replays, jobs=1) as together:
        objective = task.objective(together, task.fitted, task.names, values)
        middle = series_at(values, False)
        above, below = (series_at(values + side * size * direction, True) for side in (1, -1))
    for one, high, low in zip(middle, above, below, strict=True):
        expected = (high.residual - low.residual) / (2 * size)
        assert one.jacobian @ direction == pytest.approx(expected, abs=1e-3 * np.ptp(expected))
