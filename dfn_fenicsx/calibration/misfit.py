"""The model's readings at the rows of a measurement, also after the model's cell has run out."""

from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.adjoint import sampling
from dfn_fenicsx.calibration.experiment import Experiment, Series
from dfn_fenicsx.measurements.measurement import logged_rows
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import VOLTAGE
from dfn_fenicsx.solver.time.ramps import Limit

# Past the end of a run the voltage drifts on by this many volts over the measurement's length.
_DRIFT = 1.0


def model_series(trace: Trace, met: Limit | None, reading: int, times: Array) -> tuple[Array, Any]:
    """A reading at these times, and its Jacobian by the trace's rows.

    A run that met a limit is continued from the crossing: its voltage by a sloping line, and all
    else by a level one. So the cost stays finite and continuous, and falls as the crossing
    comes later: its gradient points back.
    """
    if met is None:
        return sampling.linearised(trace, reading, *trace.locate(times))
    last, inner = np.array([len(trace.rows) - 1]), trace.inner[-1]
    start, size = trace.starts[-1], trace.ends[-1] - trace.starts[-1]
    drift = -met.side * _DRIFT / times[-1] if reading == VOLTAGE else 0.0
    voltages, own = (trace.rows.take(trace.entries(x, last))[:, 0] for x in (VOLTAGE, reading))
    at, by_voltage = 1.0, 0.0
    if size > 0:
        at = curve.first_zero(inner, met.side * (voltages - met.threshold)) or 1.0
        # A change of the voltage there moves the crossing, and the line begins elsewhere.
        by_voltage = (drift * size - curve.slope(inner, own, at)) / curve.slope(inner, voltages, at)
    end = start + at * size
    reached = int(times.searchsorted(end))
    values, jacobian = sampling.linearised(trace, reading, *trace.locate(times[:reached]))
    end_value, end_jacobian = sampling.linearised(trace, reading, last, np.array([at]))
    end_jacobian += by_voltage * sampling.linearised(trace, VOLTAGE, last, np.array([at]))[1]
    line = end_value + drift * (times[reached:] - end)
    line_jacobian = sparse.kron(np.ones((len(line), 1)), end_jacobian, format="coo")
    return np.concatenate([values, line]), sparse.vstack([jacobian, line_jacobian])


def error(trace: Trace, met: Limit | None, test: Experiment) -> tuple[Array, Array]:
    """The sum of its series' RMSEs, as an array of one, and its Jacobian by the trace's rows."""
    total, gradient = 0.0, np.zeros(trace.rows.size)
    for residual, jacobian in residuals(trace, met, test):
        total += rms(residual)
        gradient += rms_gradient(residual, jacobian)
    return np.array([total]), gradient.reshape(1, -1)


def residuals(trace: Trace, met: Limit | None, test: Experiment) -> list[tuple[Array, Any]]:
    """For each series, model minus data in volts at the logged rows, and its Jacobian."""
    found, logged = [], logged_rows(test.measurement)
    for series in test.series:
        if met:
            values, jacobian = model_series(trace, met, series.reading, test.measurement.time)
            rows = np.flatnonzero(logged)
            volts, jacobian = series.volts * values[rows], series.volts * jacobian.tocsr()[rows]
        else:
            jacobian = _interpolation(trace, series, test.measurement.time, logged)
            volts = jacobian @ trace.rows.ravel()
        residual = volts - series.volts * series.measured[logged]
        found.append(test.rows.applied(test.measurement.time[logged], residual, jacobian))
    return found


def _interpolation(trace: Trace, series: Series, times: Array, logged: Any) -> Any:
    """From the flattened rows to the series in volts. A fit's steps seldom move, so it is kept."""
    if (key := trace.ends.tobytes() + trace.inner.tobytes()) not in series.kept:
        steps, fractions = (one[logged] for one in trace.locate(times))
        weights = series.volts * np.column_stack(curve.weights(trace.inner[steps], fractions))
        by_rows = (
            weights.ravel(),
            trace.entries(series.reading, steps).T.ravel(),
            3 * np.arange(len(steps) + 1),
        )
        series.kept.clear()
        series.kept[key] = sparse.csr_array(by_rows, shape=(len(steps), trace.rows.size))
    return series.kept[key]


def rms_gradient(residual: Array, jacobian: Any) -> Array:
    # At a perfect fit the root has no derivative, and zero is as good as any.
    return np.asarray(jacobian.T @ residual / (len(residual) * rms(residual) or 1.0))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
