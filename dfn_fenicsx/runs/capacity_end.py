"""Ends a run of many cycles once its capacity has fallen far enough."""

import warnings

import numpy as np

from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.runs.trajectory import Trajectory

# A capacity that has risen by more was first measured from another state.
_RISEN = 1.02


class CapacityWatch:
    """It judges the check-ups if there are any, and else the cycles.

    The first cycle begins unlike the others, so the second gives the first capacity.
    """

    def __init__(self, schedule: Schedule, trajectory: Trajectory) -> None:
        self._schedule, self._trajectory = schedule, trajectory
        self._first = schedule.count if schedule.checkups else 1
        self._has_warned = False

    def reason_after(self, part: int) -> str | None:
        end, first = self._schedule.until, self._first
        if end is None or part < first:
            return None
        which = "first check-up" if self._schedule.checkups else "second cycle"
        if (reference := self._capacity(first)) <= 1e-9:
            raise InputError(f"until_capacity needs a discharge, and the {which} has none")
        if (
            (capacity := self._capacity(part)) > _RISEN * reference
            and end.is_share
            and not self._has_warned
        ):
            self._has_warned = True
            warnings.warn(
                f"until_capacity counts from the {which}, which gave {reference:.4g} A.h, but a "
                f"later one gave {capacity:.4g}. Begin it with a charge, or give the end in A.h",
                InputWarning,
                stacklevel=1,
            )
        is_met = capacity <= end.value * (reference if end.is_share else 1)
        return f"the cell fell to {end}" if is_met else None

    def _capacity(self, part: int) -> float:
        """As `Throughput` has it."""
        trajectory, own = self._trajectory, self._schedule.loads(part)
        rows, loads = trajectory.rows_of(own)
        _, readings = trajectory.ends([max(rows.start - 1, 0), *rows])
        passed = np.diff(readings[:, trajectory.stepper.outputs.index["discharge_capacity"]])
        by_load = np.bincount(loads - own.start, passed.clip(0), 1)
        return float(by_load.sum() if part < self._schedule.count else by_load.max())
