"""The model's voltage at the rows of a measurement, also after the model's cell has run out."""

from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.adjoint import sampling
from dfn_fenicsx.calibration.replay import Test
from dfn_fenicsx.simulation.trace import Trace
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.gauges import VOLTAGE
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.marching import Limit

# Past the end of a run the voltage drifts on by this many volts over the measurement's length.
_DRIFT = 1.0


def model_voltage(trace: Trace, met: Limit | None, times: Array) -> tuple[Array, Any]:
    """The voltages, and their Jacobian by the trace's rows.

    A run that met a limit is continued from the crossing by a straight line. So the cost stays
    finite and continuous, and falls as the crossing comes later: its gradient points back.
    """
    if met is None:
        return sampling.linearised(trace, VOLTAGE, *trace.locate(times))
    last = np.array([len(trace.rows) - 1])
    start, size = trace.starts[-1], trace.ends[-1] - trace.starts[-1]
    drift = -met.side * _DRIFT / times[-1]
    at, through_end = 1.0, 1.0
    if size > 0:
        points = trace.rows.take(trace.entries(VOLTAGE, last))[:, 0]
        at = curve.first_zero(trace.inner[-1], met.side * (points - met.threshold)) or 1.0
        # A higher voltage there does not lift the line: it moves the crossing.
        through_end = drift * size / curve.slope(trace.inner[-1], points, at)
    end = start + at * size
    reached = int(times.searchsorted(end))
    voltage, jacobian = sampling.linearised(trace, VOLTAGE, *trace.locate(times[:reached]))
    end_voltage, end_jacobian = sampling.linearised(trace, VOLTAGE, last, np.array([at]))
    line = end_voltage + drift * (times[reached:] - end)
    line_jacobian = sparse.kron(np.full((len(line), 1), through_end), end_jacobian, format="coo")
    return np.concatenate([voltage, line]), sparse.vstack([jacobian, line_jacobian])


def error(trace: Trace, met: Limit | None, test: Test) -> tuple[Array, Array]:
    """The RMSE over the test's rows, as an array of one, and its Jacobian by the trace's rows."""
    total, gradient = 0.0, np.zeros(trace.rows.size)
    for residual, jacobian in residuals(trace, met, test):
        value = rms(residual)
        total += value
        # At a perfect fit the root has no derivative, and zero is as good as any.
        gradient += jacobian.T @ residual / (len(residual) * value or 1.0)
    return np.array([total]), gradient.reshape(1, -1)


def residuals(trace: Trace, met: Limit | None, test: Test) -> list[tuple[Array, Any]]:
    """For each series, model minus data in volts, and its Jacobian by the trace's rows."""
    found = []
    for series in test.series:
        values, jacobian = model_voltage(trace, met, test.measurement.time)
        found.append((series.volts * (values - series.measured), series.volts * jacobian))
    return found


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
