"""The memory that newton.c and step.c share with Python, and the functions of PETSc that they call.

The wheel has no headers of PETSc's. So they get those functions by their addresses, from whichever
library petsc4py has loaded, and its objects by their handles.
"""

import ctypes
from collections.abc import Iterator, MutableMapping
from functools import cache
from typing import Any

import numpy as np

from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.solver.schemes import Scheme
from dfn_fenicsx.stack import PETSc

COUNTS = (
    *("jacobians", "newton iterations", "krylov iterations", "stages", "refused steps"),
    *("derivative solves", "derivative iterations"),
)
_REASONS = PETSc.SNES.ConvergedReason
CONVERGED = _REASONS.CONVERGED_SNORM_RELATIVE
#: With their arguments.
_PETSC_FUNCTIONS = {
    "VecCopy": "void*, void*",
    "VecScale": "void*, double",
    "VecNorm": "void*, int, double*",
    "VecPointwiseMult": "void*, void*, void*",
    "VecGhostUpdateBegin": "void*, int, int",
    "VecGhostUpdateEnd": "void*, int, int",
    "MatSetValuesCOO": "void*, const double*, int",
    "SNESGetKSP": "void*, void**",
    "SNESGetSolutionUpdate": "void*, void**",
    "KSPGetIterationNumber": "void*, PetscInt*",
}
#: By their types in C.
_MEMBERS = {
    "void*": "state_vector test_vector change_vector solution_vector matrix volts "
    "volts_per_residual",
    "const assembly*": "residual jacobian update tangent update_tangent adjoint update_adjoint",
    "const struct scheme*": "scheme",
    "double*": "state history scalars tests changes solution limits_step rates before after "
    "d_before d_after d_rates d_parameters d_timing",
    "int64_t*": "counts version",
    "int64_t": "size unknowns owned parameters is_parallel is_watched needs_matrix assembled "
    "iteration spare_iterations verdict is_stale is_patient is_damped control is_jump",
    "double": "tolerance last_update step_size lookback first last",
}


_TYPES: dict[str, Any] = {"int64_t": ctypes.c_int64, "double": ctypes.c_double}


class SharedStage(ctypes.Structure):
    _fields_ = tuple(
        (name, _TYPES.get(kind, ctypes.c_void_p))
        for kind, names in (("", " ".join(_PETSC_FUNCTIONS)), *_MEMBERS.items())
        for name in names.split()
    )


class _Scheme(ctypes.Structure):
    _fields_ = (("stages", ctypes.c_int64), ("numbers", ctypes.c_double * 10))


class Counts(MutableMapping[str, int]):
    """The work done so far, by kind."""

    def __init__(self) -> None:
        self.array = (ctypes.c_int64 * len(COUNTS))()

    def __getitem__(self, kind: str) -> int:
        return int(self.array[COUNTS.index(kind)])

    def __setitem__(self, kind: str, count: int) -> None:
        self.array[COUNTS.index(kind)] = count

    def __delitem__(self, kind: str) -> None:
        self[kind] = 0

    def __iter__(self) -> Iterator[str]:
        return (kind for kind in COUNTS if self[kind])

    def __len__(self) -> int:
        return len(list(iter(self)))


def library(comm: Any) -> Any:
    macros = {
        "PetscInt": f"int{8 * np.dtype(PETSc.IntType).itemsize}_t",
        "OWN_SCALARS": len(STAGE_SCALARS),
        **{kind.upper().replace(" ", "_"): number for number, kind in enumerate(COUNTS)},
        **{name: getattr(PETSc.InsertMode, name) for name in ("INSERT_VALUES", "ADD_VALUES")},
        **{f"SCATTER_{name}": getattr(PETSc.ScatterMode, name) for name in ("FORWARD", "REVERSE")},
        "NORM_INFINITY": PETSc.NormType.INFINITY,
        **{"ITERATING": 0, "CONVERGED": CONVERGED, "DIVERGED": _REASONS.DIVERGED_MAX_IT},
    }
    members = [f"int (*{name})({arguments});" for name, arguments in _PETSC_FUNCTIONS.items()]
    members += [f"{kind} {name};" for kind, names in _MEMBERS.items() for name in names.split()]
    code = compiler.c_file("assembly/prelude.c") + compiler.defines(macros)
    code += f"typedef struct {{ {' '.join(members)} }} stage;\n"
    code += compiler.c_file("time/newton.c") + compiler.c_file("time/step.c")
    (found,) = compiler.load(comm, [compiler.Source(code, lambda: code)])
    found.close_error.restype = ctypes.c_double
    return found


def attach(snes: Any, stage: SharedStage, functions: Any, residual: Any, matrix: Any) -> None:
    """Let SNES call newton.c, which works on `stage`."""
    petsc, handle = ctypes.CDLL(PETSc.__file__), ctypes.c_void_p
    for name in _PETSC_FUNCTIONS:
        setattr(stage, name, ctypes.cast(getattr(petsc, name), handle))
    own, context, matrix = handle(snes.handle), ctypes.byref(stage), handle(matrix.handle)
    check(petsc.SNESSetFunction(own, handle(residual.handle), functions.form_function, context))
    check(petsc.SNESSetJacobian(own, matrix, matrix, functions.form_jacobian, context))
    check(petsc.SNESSetConvergenceTest(own, functions.test_convergence, context, None))


def check(code: int) -> None:
    if code:
        raise PETSc.Error(code)


@cache
def packed_scheme(scheme: Scheme) -> Any:
    """As `scheme` in step.c."""

    def padded(numbers: Any, length: int) -> list[float]:
        return [*numbers, *[0.0] * (length - len(numbers))]

    history = padded([weight for stage in scheme.history for weight in padded(stage, 2)], 4)
    numbers = scheme.tau, *padded(scheme.times, 2), *history, *padded(scheme.error, 3)
    return _Scheme(len(scheme.times), numbers)
