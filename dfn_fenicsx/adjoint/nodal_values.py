"""The values of controls, the same on every rank, as pyadjoint and its optimisers know them."""

from typing import Any

import numpy as np
from pyadjoint import AdjFloat, OverloadedType

from dfn_fenicsx.stack import PETSc


class _InPetsc:
    """For `TAOSolver`, whose vectors share the values out among the ranks."""

    #: The model's. Only a control itself is asked for a new vector, so copies need none.
    comm: Any

    def _ad_to_petsc(self, vec: Any = None) -> Any:
        values = np.ravel(np.asarray(self))
        if vec is None:
            vec = PETSc.Vec().createMPI(len(values), comm=self.comm)
        vec.setArray(values[slice(*vec.getOwnershipRange())])
        return vec


class ControlNumber(_InPetsc, AdjFloat):
    """A float. `TAOSolver` writes into its copies, so those are arrays of no dimension."""

    def _ad_copy(self) -> "NodalValues":
        return NodalValues(self)

    def _ad_init_zero(self, dual: bool = False) -> Any:
        return NodalValues(0.0)


class NodalValues(_InPetsc, OverloadedType, np.ndarray):
    """A NumPy array with what pyadjoint's drivers, optimisers and Taylor test ask of a control."""

    def __new__(cls, values: Any) -> "NodalValues":
        array: Any = np.array(values, dtype=float)
        return array.view(cls)

    def __init__(self, values: Any) -> None:
        pass

    def __array_finalize__(self, source: Any) -> None:
        OverloadedType.__init__(self)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        # What is computed from a control is no control.
        return np.asarray(array)[()]

    @classmethod
    def _ad_init_object(cls, values: Any) -> "NodalValues":
        return cls(values)

    def _ad_init_zero(self, dual: bool = False) -> "NodalValues":
        return NodalValues(np.zeros(self.shape))

    def _ad_convert_riesz(self, value: Any, riesz_map: Any = None) -> "NodalValues":
        return NodalValues(value)

    def _ad_copy(self) -> "NodalValues":
        return NodalValues(self)

    _ad_create_checkpoint = _ad_copy

    def _ad_restore_at_checkpoint(self, checkpoint: "NodalValues") -> "NodalValues":
        return checkpoint

    def _ad_mul(self, factor: float) -> "NodalValues":
        return NodalValues(self * factor)

    def _ad_add(self, other: Any) -> "NodalValues":
        return NodalValues(self + other)

    def _ad_dot(self, other: Any, options: Any = None) -> float:
        return float(np.dot(self, other))

    def _ad_dim(self) -> int:
        return len(self)

    def _ad_from_petsc(self, vec: Any) -> None:
        parts = vec.comm.tompi4py().allgather(vec.getArray(readonly=True))
        self[...] = np.concatenate(parts).reshape(self.shape)

    @staticmethod
    def _ad_to_list(values: Any) -> list[float]:
        return list(np.asarray(values).tolist())

    @staticmethod
    def _ad_assign_numpy(target: Any, source: Any, offset: int) -> tuple["NodalValues", int]:
        return NodalValues(source[offset : offset + len(target)]), offset + len(target)
