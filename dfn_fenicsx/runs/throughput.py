"""The charge and the energy that pass in a run, out of the cell and into it, cycle by cycle."""

from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.runs.envelope import filling
from dfn_fenicsx.runs.trace import TIME, Trace
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.assembly.layout import Array

#: What is summed, in A.h and J. All four are positive.
TOTALS = ("discharge_capacity", "charge_capacity", "discharge_energy", "charge_energy")
#: The outputs that they are made of.
READ = ("voltage", "current", "discharge_capacity")
# A cycle has charged the cell once this share of its capacity has gone in: more than round-off.
_LEAST_CHARGE = 1e-9
_COMPLEX_STEP = 1e-100


class Throughput:
    """`readings` has the places of `READ` in a trace, and each cycle has `period` loads."""

    def __init__(self, trace: Trace, readings: list[int], period: int, count: int) -> None:
        cycles, gaps = trace.loads // period, trace.gaps(period)
        #: Gives the entries of skipped cycles, from one for every cycle.
        self.filling = filling(gaps, count)
        self.simulated = ~np.isin(np.arange(count), [cycle for gap in gaps for cycle in gap])
        every, width = np.arange(len(trace.rows)), trace.rows.shape[1]
        times = np.array([np.maximum(every - 1, 0), every]) * width + TIME
        self._entries = np.vstack([times, *(trace.entries(one, every) for one in readings)])
        self._inner, self._cycles, self._count = trace.inner, cycles, count
        #: The row with which each cycle ends.
        self.last_rows = np.maximum(cycles.searchsorted(np.arange(count), "right") - 1, 0)

    def totals(self, rows: Array) -> Array:
        """By `TOTALS` and cycle."""
        parts = _in_each_step(self._inner, rows.take(self._entries))
        return np.array([self.filling @ np.bincount(self._cycles, x, self._count) for x in parts])

    def linearised(self, rows: Array) -> tuple[Array, Any]:
        """The totals in one row, and their Jacobian. A complex step gives it to round-off."""
        points, nudges = rows.take(self._entries), np.eye(len(self._entries))[:, :, None]
        nudged = points[:, None] + 1j * _COMPLEX_STEP * nudges
        slopes = _in_each_step(self._inner, nudged).imag / _COMPLEX_STEP
        own = self._count * np.arange(len(TOTALS))[:, None, None] + self._cycles
        places = tuple(one.ravel() for one in np.broadcast_arrays(own, self._entries))
        shape = len(TOTALS) * self._count, rows.size
        jacobian = sparse.csr_array((slopes.ravel(), places), shape=shape)
        return self.totals(rows).ravel(), sparse.block_diag([self.filling] * len(TOTALS)) @ jacobian


def efficiencies(totals: Any, charges: Array, capacity: float) -> dict[str, Any]:
    """What came out over what went in, or NaN where the plain `charges` say that nothing did."""

    def ratios(out: Any, back: Any) -> Any:
        cycles = zip(out, back, charges > _LEAST_CHARGE * capacity, strict=True)
        return np.array([a / b if is_charged else np.nan for a, b, is_charged in cycles])

    return {"coulombic_efficiency": ratios(*totals[:2]), "energy_efficiency": ratios(*totals[2:])}


def _in_each_step(inner: Array, points: Any) -> Any:
    """`TOTALS`. A step in which the current turns is cut there, which a replay's is exactly."""
    (start, end), voltage, current, passed = np.split(points, [2, 5, 8])
    turns = current[0].real * current[2].real < 0
    turn = turns * current[0] / np.where(turns, current[0] - current[2], 1)

    def integral(values: Any, until: Any) -> Any:
        """Simpson's rule, which is exact for the step's parabola."""
        middle, last = (curve.value(inner, values, at) for at in (until / 2, until))
        return (end - start) * until * (values[0] + 4 * middle + last) / 6

    early = np.array([integral(current, turn) / 3600, integral(voltage * current, turn)])
    late = np.array([passed[2] - passed[0], integral(voltage * current, 1.0)]) - early
    out = early * (early[0].real > 0) + late * (late[0].real > 0)
    back = -early * (early[0].real <= 0) - late * (late[0].real <= 0)
    return np.array([out[0], back[0], out[1], back[1]])
