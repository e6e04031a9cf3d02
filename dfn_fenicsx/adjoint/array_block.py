"""Plain arrays on the tape. DOLFINx functions would each use up an MPI communicator."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyadjoint import AdjFloat, Block, OverloadedType, get_working_tape

from dfn_fenicsx.solver.assembly.layout import Array


class TapedArray(OverloadedType):
    """Stands for an array, which lives in its block variable and is never changed in place."""

    @property
    def value(self) -> Array:
        return self.block_variable.checkpoint

    def _ad_restore_at_checkpoint(self, checkpoint: Array) -> Array:
        return checkpoint


class ArrayBlock(Block):
    """A block that works out all its outputs, or all its derivatives, in one go.

    In `tangent` and `adjoint`, None stands for zero.
    """

    def forward(self, *inputs: Any) -> Sequence[Any]:
        raise NotImplementedError

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        raise NotImplementedError

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        raise NotImplementedError

    def record(self, inputs: Sequence[Any], values: Sequence[Any] | None = None) -> list[Any]:
        """Go on the tape, and return the taped outputs. `values` are theirs, if already known."""
        for dependency in inputs:
            self.add_dependency(dependency)
        get_working_tape().add_block(self)
        if values is None:
            values = self.forward(*(one.saved_output for one in self.get_dependencies()))
        outputs = []
        for value in values:
            outputs.append(TapedArray() if isinstance(value, np.ndarray) else AdjFloat(value))
            self.add_output(variable := outputs[-1].create_block_variable())
            variable.checkpoint = _storable(value)
        return outputs

    def prepare_recompute_component(self, inputs: Any, relevant_outputs: Any) -> Any:
        return self.forward(*inputs)

    def recompute_component(self, inputs: Any, variable: Any, index: int, prepared: Any) -> Any:
        return _storable(prepared[index])

    def prepare_evaluate_tlm(self, inputs: Any, changes: Any, relevant_outputs: Any) -> Any:
        return self.tangent(inputs, changes)

    def evaluate_tlm_component(
        self, inputs: Any, changes: Any, variable: Any, index: int, prepared: Any = None
    ) -> Any:
        return prepared[index]

    def prepare_evaluate_adj(self, inputs: Any, seeds: Any, relevant_dependencies: Any) -> Any:
        return self.adjoint(inputs, seeds)

    def evaluate_adj_component(
        self, inputs: Any, seeds: Any, variable: Any, index: int, prepared: Any = None
    ) -> Any:
        return prepared[index]

    def evaluate_hessian(self, markings: bool = False) -> None:
        raise NotImplementedError("the DFN model has first derivatives only: no Hessian")


class MapBlock(ArrayBlock):
    """Numbers from one array or number, by a function that gives them and their Jacobian."""

    def __init__(self, function: Callable[[Array], tuple[Array, Any]]) -> None:
        super().__init__()
        self._function = function

    def forward(self, *inputs: Any) -> Sequence[Any]:
        values, self._jacobian = self._function(np.atleast_1d(inputs[0]))
        return list(values.tolist())

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return list(np.ravel(self._jacobian @ np.ravel(changes[0])).tolist())

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        return [(self._jacobian.T @ as_vector(seeds)).reshape(np.shape(inputs[0]))[()]]


def as_vector(numbers: Sequence[float | None]) -> Array:
    return np.array([0.0 if number is None else float(number) for number in numbers])


def _storable(value: Any) -> Any:
    return value if isinstance(value, np.ndarray) else AdjFloat(value)
