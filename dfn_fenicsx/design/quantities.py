"""What a design can aim at or constrain, and all of them on one tape."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock, as_vector
from dfn_fenicsx.adjoint.taped_number import on_tape
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.taped_result import TapedResult

type Quantity = Callable[[TapedResult], Any]

#: Each with 1 if less of it is better, and -1 if more is.
NAMED: dict[str, tuple[Quantity, int]] = {
    "energy": (lambda run: abs(run.energy), -1),
    "charge": (lambda run: abs(run.discharge_capacity[-1]), -1),
    "time": (lambda run: run.time[-1], 1),
    "unevenness": (lambda run: run.unevenness(), 1),
    "peak_temperature": (lambda run: run.highest("max_temperature"), 1),
    "plating_margin": (lambda run: run.least("plating_margin"), -1),
}


def as_quantity(role: str, given: Any) -> tuple[Quantity, int]:
    return (given, 1) if callable(given) else NAMED[one_of(role, given, NAMED)]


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
        return [float(seeds[0]) * weight for weight in self._weights.tolist()]
