"""A trace's readings at given times, with their Jacobians by its rows."""

from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.runs.trace import TIME, Trace
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.assembly.layout import Array


def linearised(trace: Trace, reading: int, steps: Indices, fractions: Array) -> tuple[Array, Any]:
    """`trace.at` and its Jacobian. The times stay put when the steps' ends move."""
    entries = trace.entries(reading, steps)
    weights = np.array(curve.weights(trace.inner[steps], fractions))
    points = trace.rows.take(entries)
    by_ends, end_entries = by_step_ends(trace, steps, fractions)
    slopes = curve.slope(trace.inner[steps], points, fractions)
    values = np.vstack([weights, slopes * by_ends])
    columns = np.vstack([entries, end_entries])
    rows = np.broadcast_to(np.arange(len(steps)), columns.shape)
    shape = (len(steps), trace.rows.size)
    jacobian = sparse.coo_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
    return (weights * points).sum(axis=0), jacobian


def by_step_ends(trace: Trace, steps: Indices, fractions: Array) -> tuple[Array, Indices]:
    """The fractions' derivatives by their steps' starts and ends, and their places in the rows."""
    sizes = (trace.ends - trace.starts)[steps]
    per_second = np.divide(1, sizes, np.zeros(len(steps)), where=sizes > 0)
    entries = np.array([np.maximum(steps - 1, 0), steps]) * trace.rows.shape[1] + TIME
    return per_second * np.array([fractions - 1, -fractions]), entries


def within(trace: Trace, times: Array) -> tuple[Indices, Array]:
    if not trace.reaches(times).all():
        raise InputError(
            f"the objective asks for {times[-1]:g} s, but the run ends at {trace.ends[-1]:g} s"
        )
    if (skipped := times[trace.skips(times)]).size:
        raise InputError(f"the objective asks for {skipped[0]:g} s, in a cycle that was skipped")
    return trace.locate(times)
