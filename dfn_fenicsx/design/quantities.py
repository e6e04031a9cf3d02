"""What a design can aim at or constrain, and all of them on one tape."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock, as_vector
from dfn_fenicsx.adjoint.taped_number import on_tape
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.taped_result import TapedResult

type Quantity = Callable[[TapedResult], Any]

# In A.h: more than round-off.
_LEAST_CHARGE = 1e-9
#: Each with 1 if less of it is better, and -1 if more is.
NAMED: dict[str, tuple[Quantity, int]] = {
    "energy": (lambda run: abs(run.energy), -1),
    "charge": (lambda run: abs(run.discharge_capacity[-1]), -1),
    "time": (lambda run: run.time[-1], 1),
    "unevenness": (lambda run: run.unevenness(), 1),
    "peak_temperature": (lambda run: run.highest("max_temperature"), 1),
    "mass": (lambda run: run.mass, 1),
    "volume": (lambda run: run.volume, 1),
    "plating_margin": (lambda run: run.least("plating_margin"), -1),
}


def as_quantity(role: str, given: Any, schedule: Schedule) -> tuple[Quantity, int]:
    named = NAMED | {
        "capacity_left": (partial(_capacity_left, schedule), -1),
        "charging_time": (partial(_charging_time, schedule), 1),
    }
    return (given, 1) if callable(given) else named[one_of(role, given, named)]


def _capacity_left(schedule: Schedule, run: TapedResult) -> Any:
    """The last check-up's over the first's. Without any, the last cycle's over the second's."""
    if schedule.checkups:
        capacities, count = run.checkups["capacity"], len(schedule.checkups)
    else:
        capacities, count = run.cycles["discharge_capacity"][1:], schedule.count - 1
    if count < 2:
        raise InputError("capacity_left needs two check-ups, or else a repeat of 3 or more")
    if len(capacities) < count:
        raise SolverError("the run ended before its last capacity: Model.solve tells why")
    if float(capacities[0].taped) < _LEAST_CHARGE:
        raise InputError("capacity_left needs a discharge, in the check-up or else in the cycle")
    return capacities[-1] / capacities[0]


def _charging_time(schedule: Schedule, run: TapedResult) -> Any:
    """Of the steps that put charge in, in the second cycle: the first begins unlike the others."""
    loads = schedule.loads(min(schedule.count - 1, 1))
    if run.step[-1] < loads[-1] and schedule.count > 2:
        raise SolverError("the run ended before its second cycle did")
    rows = np.maximum(run.step.searchsorted([*loads, loads.stop]) - 1, 0)
    passed = np.diff([float(one.taped) for one in run.discharge_capacity[rows]])
    if not (charges := passed < -_LEAST_CHARGE).any():
        raise InputError("charging_time needs a step that charges the cell")
    return np.diff(run.time[rows])[charges].sum()


class TapedQuantities:
    """Tapes a weighted sum, by default of the first alone. One sweep differentiates any mix."""

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        self._quantities = quantities
        self._weights = np.eye(len(quantities))[0]
        #: At the latest evaluation.
        self.values = np.zeros(len(quantities))

    def __call__(self, run: TapedResult) -> Any:
        numbers = [on_tape(quantity(run)) for quantity in self._quantities]
        return _WeightedSum(self._weights, self.values).record(numbers)[0]

    @contextmanager
    def weighted(self, weights: Array) -> Iterator[None]:
        """Within this, the tape is of the sum with these weights."""
        usual = self._weights.copy()
        self._weights[:] = weights
        try:
            yield
        finally:
            self._weights[:] = usual


class _WeightedSum(ArrayBlock):
    def __init__(self, weights: Array, values: Array) -> None:
        super().__init__()
        self._weights, self._values = weights, values

    def forward(self, *inputs: Any) -> Sequence[Any]:
        self._values[:] = as_vector(inputs)
        return [float(self._weights @ self._values)]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return [float(self._weights @ as_vector(changes))]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        # Without a seed, a quantity's blocks are passed over. A mass then costs no sweep.
        return [float(seeds[0]) * weight if weight else None for weight in self._weights.tolist()]
