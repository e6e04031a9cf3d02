"""What a cycler reports of each cycle and check-up: charge, energy and resistance."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.protocol.schedule import Schedule, resistance_step
from dfn_fenicsx.protocol.step import Step
from dfn_fenicsx.runs.envelope import filling
from dfn_fenicsx.runs.trace import GAP, TIME, Trace
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.assembly.layout import Array

#: What is summed, in A.h and J. All four are positive.
TOTALS = ("discharge_capacity", "charge_capacity", "discharge_energy", "charge_energy")
#: The outputs that they are made of.
READ = ("voltage", "current", "discharge_capacity")
# A cycle has charged the cell once this share of its capacity has gone in: more than round-off.
_LEAST_CHARGE = 1e-9
# A smaller jump of the current, over the run's largest current, gives no resistance.
_LEAST_JUMP = 1e-4
_COMPLEX_STEP = 1e-100


class Throughput:
    """Of the parts of a schedule that have `begun` so many loads, and `finished` so many.

    Its arrays have an entry for each of those cycles, and then for each check-up. `readings` has
    the places of `READ` in a trace.
    """

    def __init__(
        self, trace: Trace, readings: list[int], schedule: Schedule, begun: int, finished: int
    ) -> None:
        self._trace, self._readings, self._schedule = trace, readings, schedule
        parts, of_load = np.unique(schedule.parts[:begun], return_inverse=True)
        self._loads = [*map(schedule.loads, parts.tolist())]
        self._count, cycles = len(parts), int(parts.searchsorted(schedule.count))
        ends = np.array([one.stop for one in self._loads])
        #: The entries of the cycles, and of the check-ups that were finished.
        self.cycles, self.checkups = (
            slice(cycles),
            slice(cycles, cycles + (ends[cycles:] <= finished).sum()),
        )
        gaps = trace.gaps(schedule.parts)
        whole = int((ends[:cycles] <= finished).sum())
        #: Gives the entries of skipped cycles, from one for every part.
        self.filling = filling(gaps, self._count, sorted({0, *schedule.checkups, whole}))
        self.simulated = ~np.isin(np.arange(cycles), [cycle for gap in gaps for cycle in gap])
        every, width = np.arange(len(trace.rows)), trace.rows.shape[1]
        times = np.array([np.maximum(every - 1, 0), every]) * width + TIME
        self._entries = np.vstack([times, *(trace.entries(one, every) for one in readings)])
        self._inner, self._cycles = trace.inner, of_load[trace.loads]
        #: The row with which each part ends.
        self.last_rows = np.maximum(trace.loads.searchsorted(ends) - 1, 0)

    def tables(self, columns: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """A result's `cycles` and `checkups`, from columns that have an entry for every part."""
        cycles = {name: one[self.cycles] for name, one in columns.items() if name != "capacity"}
        if self._schedule.skips:
            cycles["simulated"] = self.simulated
        if not self._schedule.checkups:
            return cycles, {}
        own = {name: one[self.checkups] for name, one in columns.items()}
        return cycles, {"cycle": np.array(self._schedule.checkups[: len(own["end_time"])])} | own

    def largest_discharges(self) -> Any:
        """The matrix that gives each check-up's capacity, from the trace's flattened rows."""
        trace, matrix = self._trace, sparse.lil_array((self._count, self._trace.rows.size))
        for part in range(self._count)[self.checkups]:
            bounds = trace.loads.searchsorted([*self._loads[part], self._loads[part].stop])
            entries = trace.entries(self._readings[2], np.maximum(bounds - 1, 0))[2]
            best = np.diff(trace.rows.take(entries)).argmax()
            matrix[part, entries[best + 1]] += 1
            matrix[part, entries[best]] -= 1
        return matrix.tocsr()

    def resistances(self, steps: Sequence[Step | None]) -> Callable[[Array], tuple[Array, Any]]:
        """The function from the rows to each part's -ΔV/ΔI, or NaN, and to its Jacobian.

        `steps` has the step of each load, or None for a replay.
        """
        trace, spans = self._trace, np.zeros((2, self._count), int)
        for part in np.unique(self._cycles[self._inner != GAP]).tolist():
            own = self._loads[part]
            if found := resistance_step(steps[own.start : own.stop]):
                first, stop = trace.loads.searchsorted([own[found[0]], own[found[0]] + 1])
                spans[:, part] = (
                    (first - 1, stop - 1 if found[1] else first) if 0 < first < stop else 0
                )
        voltage, current = (
            np.array([trace.entries(x, one)[2] for one in spans]) for x in self._readings[:2]
        )
        before, after = trace.rows.take(current)
        is_known = (
            np.abs(after - before) > _LEAST_JUMP * np.abs(trace.rows.take(self._entries[7])).max()
        )
        places = np.tile(np.arange(self._count), 4), np.vstack([voltage, current]).ravel()

        def linearised(rows: Array) -> tuple[Array, Any]:
            jump = np.where(is_known, np.diff(rows.take(current), axis=0)[0], np.nan)
            ohms = -np.diff(rows.take(voltage), axis=0)[0] / jump
            slopes = np.nan_to_num([1 / jump, -1 / jump, ohms / jump, -ohms / jump]).ravel()
            jacobian = sparse.csr_array((slopes, places), shape=(self._count, rows.size))
            return self.filling @ ohms, self.filling @ jacobian

        return linearised

    def totals(self, rows: Array) -> Array:
        """By `TOTALS` and part."""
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
