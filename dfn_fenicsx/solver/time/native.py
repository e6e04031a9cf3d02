"""The memory that the C files of this folder share with Python, and the functions that they call.

The wheel has no headers of PETSc's. So they get its functions by their addresses, from whichever
library petsc4py has loaded, and its objects by their handles.
"""

import ctypes
import signal
import threading
from collections.abc import Iterator, Mapping, MutableMapping
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.solver import schemes
from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.stack import PETSc

COUNTS = (
    *("jacobians", "newton iterations", "krylov iterations", "stages", "refused steps"),
    *("derivative solves", "derivative iterations"),
)
#: The Newton tolerance where derivatives or differences are taken, and the loosest of a jump.
EXACT, _JUMP_TOLERANCE = 2e-11, 1e-8
#: An end counts as met this close to it, so that a step that repeats the last one has no length.
AT_END = 2e-6
#: The numbers in a row of steps, beside its readings.
ROW_EXTRAS = schemes.STEP_WIDTH + 4
_REASONS = PETSc.SNES.ConvergedReason
_FILES = ("newton", "step", "readings", "derivatives", "integrator")
_RECORDS = """#include <setjmp.h>
typedef struct { double scheme, control, is_jump, size, lookback, first, last; } step;
typedef struct { double start, end, first, last, is_read, own; } ramp;
typedef struct { double reading, threshold, side, unit; } limit;
"""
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
    "KSPGetConvergedReason": "void*, int*",
    **dict.fromkeys(
        ("SNESSolve", "KSPSolve", "KSPSolveTranspose", "PCApply"), "void*, void*, void*"
    ),
}
# SNES looks up a dozen viewers among the options in each iteration. Older PETSc lacks these names.
_VIEWERS_OFF = {"PetscOptionsPushCreateViewerOff": "int", "PetscOptionsPopCreateViewerOff": "void"}
_PYTHON_FUNCTIONS = {
    "PyObject_CallFunction": "void* (*{})(void*, const char*, ...)",
    "PyLong_AsLong": "long (*{})(void*)",
    "Py_DecRef": "void (*{})(void*)",
}
#: By their declarations in C.
_STAGE = {
    **{
        f"int (*{name})({arguments})": name
        for name, arguments in (_PETSC_FUNCTIONS | _VIEWERS_OFF).items()
    },
    **{declaration: name for name, declaration in _PYTHON_FUNCTIONS.items()},
    "void* {}": "snes state_vector test_vector change_vector solution_vector matrix volts "
    "volts_per_residual rough_solver direct_solver",
    "python {}": "prepare review solve_exactly share_largest share_readings bind_values "
    "bind_adjoint find_extreme",
    "const assembly* {}": "residual jacobian update tangent update_tangent adjoint update_adjoint",
    "const struct scheme* {}": "scheme",
    "const struct group* {}": "groups",
    "jmp_buf* {}": "leave",
    "const double* {}": "before limits_step is_extreme",
    "double* {}": "state history scalars tests changes solution guess rates after readings largest "
    "stored_parameters d_before d_after d_rates d_parameters d_timing",
    "int64_t* {}": "counts version",
    "int64_t {}": "size unknowns owned parameters width voltage_slot c_rate_slot is_parallel "
    "is_watched rough_is_whole is_trusting needs_matrix assembled iteration spare_iterations "
    "verdict is_stale is_patient is_damped is_solved error",
    "double {}": "volts_a_unit c_rate_a_unit tolerance last_update",
    "step {}": "step",
}
_INTEGRATOR = {
    "const double* {}": "parameters before",
    "double* {}": "after readings",
    "const ramp* {}": "ramps ramp",
    "const limit* {}": "limits",
    "int64_t {}": "backward_euler lands groups control load ramp_count ramp_number common "
    "failures was_refused was_cut count met has_ended",
    "double {}": "tolerance newton_tolerance fixed_step size size_after_jump began elapsed time "
    "last_error too_short",
    "step {}": "last",
}
_POINTER, _INT, _DOUBLE = ctypes.c_void_p, ctypes.c_int, ctypes.c_double
_TYPES: dict[str, Any] = {
    "int64_t {}": ctypes.c_int64,
    "double {}": _DOUBLE,
    "python {}": ctypes.py_object,
    "step {}": _DOUBLE * schemes.STEP_WIDTH,
}
#: The arguments of each function that Python calls, after the stage.
_ENTRIES = {
    "advance": (*[_POINTER] * 4, _DOUBLE, _INT),
    "push_forward": (*[_POINTER] * 4, ctypes.c_int64, _POINTER, _POINTER),
    "pull_back": (_POINTER,) * 5,
    "follow": (_POINTER, ctypes.c_int64, _POINTER),
    "jump": (_POINTER,) * 3,
    "read_start": (_POINTER,) * 2,
    "retake": (*[_POINTER] * 6, _INT, _INT, _DOUBLE),
}


def _members(declared: Mapping[str, str]) -> list[tuple[str, str]]:
    return [(name, kind) for kind, names in declared.items() for name in names.split()]


class SharedStage(ctypes.Structure):
    _fields_ = tuple((name, _TYPES.get(kind, _POINTER)) for name, kind in _members(_STAGE))


class SharedIntegrator(ctypes.Structure):
    _fields_ = tuple((name, _TYPES.get(kind, _POINTER)) for name, kind in _members(_INTEGRATOR))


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


def source() -> compiler.Source:
    return compiler.Source(_code(), _code)


def library(comm: Any) -> Any:
    """Its entries hold Python's lock, and raise the exception of any Python that they called."""
    (found,) = compiler.load(comm, [source()])
    entries = {
        name: ctypes.PYFUNCTYPE(_INT, _POINTER, *arguments)((name, found))
        for name, arguments in _ENTRIES.items()
    }
    return SimpleNamespace(**entries, of_snes=found)


def defer_interrupts(functions: Any) -> None:
    """Ctrl-C inside a Python preconditioner would leave PETSc's objects locked. So it waits."""

    def deferring(entry: Any, *arguments: Any) -> Any:
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return entry(*arguments)
        caught: list[Any] = []
        signal.signal(signal.SIGINT, lambda *one: caught.append(one))
        try:
            return entry(*arguments)
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if caught:
                raise KeyboardInterrupt

    for name in _ENTRIES:
        setattr(functions, name, partial(deferring, getattr(functions, name)))


def attach(snes: Any, stage: SharedStage, functions: Any, residual: Any, matrix: Any) -> None:
    """Let SNES call newton.c, which works on `stage`."""
    petsc, called = ctypes.CDLL(PETSc.__file__), functions.of_snes
    for source, names in ((petsc, _PETSC_FUNCTIONS), (ctypes.pythonapi, _PYTHON_FUNCTIONS)):
        for name in names:
            setattr(stage, name, ctypes.cast(getattr(source, name), _POINTER))
    own, context, matrix = _POINTER(snes.handle), ctypes.byref(stage), _POINTER(matrix.handle)
    check(petsc.SNESSetFunction(own, _POINTER(residual.handle), called.form_function, context))
    check(petsc.SNESSetJacobian(own, matrix, matrix, called.form_jacobian, context))
    check(petsc.SNESSetConvergenceTest(own, called.test_convergence, context, None))
    stage.snes = snes.handle


def ignore_viewers(stage: SharedStage) -> None:
    petsc = ctypes.CDLL(PETSc.__file__)
    for name in _VIEWERS_OFF:
        setattr(stage, name, ctypes.cast(getattr(petsc, name, 0), _POINTER))


def check(code: int) -> None:
    if code:
        raise PETSc.Error(code)


@cache
def _code() -> str:
    macros = {
        "PetscInt": f"int{8 * np.dtype(PETSc.IntType).itemsize}_t",
        "python": "void*",
        **{"OWN_SCALARS": len(STAGE_SCALARS), "ROW_EXTRAS": ROW_EXTRAS},
        **{"EXACT": EXACT, "JUMP_TOLERANCE": _JUMP_TOLERANCE, "AT_END": AT_END},
        **{"VOLTAGE": VOLTAGE, "C_RATE": C_RATE, "BY_CURRENT": schemes.CONTROLS.index("current")},
        **{kind.upper().replace(" ", "_"): number for number, kind in enumerate(COUNTS)},
        **{name: getattr(PETSc.InsertMode, name) for name in ("INSERT_VALUES", "ADD_VALUES")},
        **{f"SCATTER_{name}": getattr(PETSc.ScatterMode, name) for name in ("FORWARD", "REVERSE")},
        "NORM_INFINITY": PETSc.NormType.INFINITY,
        "ITERATING": 0,
        "CONVERGED": _REASONS.CONVERGED_SNORM_RELATIVE,
        "DIVERGED": _REASONS.DIVERGED_MAX_IT,
        "SCHEMES": ", ".join(map(_initialiser, schemes.SCHEMES)),
        **{
            name: schemes.SCHEMES.index(getattr(schemes, name))
            for name in ("TR_BDF2", "SDIRK2", "BACKWARD_EULER")
        },
    }
    code = compiler.c_file("assembly/prelude.c") + compiler.defines(macros) + _RECORDS
    for name, declared in (("stage", _STAGE), ("integrator", _INTEGRATOR)):
        members = "".join(f"{kind.format(one)}; " for one, kind in _members(declared))
        code += f"typedef struct {{ {members}}} {name};\n"
    return code + "".join(compiler.c_file(f"time/{name}.c") for name in _FILES)


def _initialiser(scheme: schemes.Scheme) -> str:
    """As `scheme` in step.c."""
    parts = scheme.tau, scheme.times, scheme.history, scheme.error, scheme.error_order
    return repr((len(scheme.times), *parts)).translate(str.maketrans("()", "{}"))
