"""The library of this folder's C files, and the structures that they share with Python."""

import ctypes
from collections.abc import Iterator, MutableMapping
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.solver import linkage, schemes
from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.time.interrupts import uninterrupted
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
_FILES = ("newton", "step", "readings", "held", "derivatives", "integrator")
_RECORDS = """#include <setjmp.h>
typedef struct { double scheme, control, is_jump, size, lookback, first, last,
                        ambient, last_ambient; } step;
typedef struct { double start, end, first, last, is_read, own, ambient, last_ambient; } ramp;
typedef struct { double reading, threshold, side, unit; } limit;
"""
#: By their declarations in C.
_STAGE = {
    "void* {}": "snes state_vector test_vector change_vector solution_vector matrix volts "
    "volts_per_residual rough_solver direct_solver krylov_solver bare_solver",
    "python {}": "review solve_exactly bind_values bind_adjoint find_extreme",
    "const assembly* {}": "residual jacobian update tangent update_tangent adjoint update_adjoint",
    "const struct scheme* {}": "scheme",
    "const struct group* {}": "groups",
    "jmp_buf* {}": "leave",
    "const double* {}": "before limits_step is_extreme",
    "double* {}": "state history scalars tests changes solution guess rates after readings "
    "stored_parameters d_before d_after d_rates d_parameters d_timing held_gradient",
    "int64_t* {}": "counts version restarts",
    "int64_t {}": "size unknowns owned parameters width voltage_slot c_rate_slot is_parallel "
    "is_watched rough_is_whole is_trusting needs_matrix assembled iteration spare_iterations "
    "verdict is_stale is_patient is_damped is_solved error comm trusted_for "
    "has_no_options held at_reference drops_jumps",
    "double {}": "volts_a_unit c_rate_a_unit tolerance last_update c_rate",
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
_STEP = {"step {}": _DOUBLE * schemes.STEP_WIDTH}
SharedStage = linkage.shared("stage", _STAGE, _STEP)
SharedIntegrator = linkage.shared("integrator", _INTEGRATOR, _STEP)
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
    found = linkage.library(comm, source())
    entries = {
        name: ctypes.PYFUNCTYPE(_INT, _POINTER, *arguments)((name, found))
        for name, arguments in _ENTRIES.items()
    }
    return SimpleNamespace(**entries, of_snes=found)


def defer_interrupts(functions: Any, comm: Any) -> None:
    """For a solver that calls Python from within PETSc, or has several ranks."""
    for name in _ENTRIES:
        setattr(functions, name, partial(uninterrupted, comm, getattr(functions, name)))


def attach(snes: Any, stage: Any, functions: Any, residual: Any, matrix: Any) -> None:
    """Let SNES call newton.c, which works on `stage`."""
    called = functions.of_snes
    linkage.call_petsc("SNESSetFunction", snes, residual, called.form_function, stage)
    linkage.call_petsc("SNESSetJacobian", snes, matrix, matrix, called.form_jacobian, stage)
    linkage.call_petsc("SNESSetConvergenceTest", snes, called.test_convergence, stage, None)
    stage.set(snes=snes)


@cache
def source() -> compiler.Source:
    macros = {
        **{"OWN_SCALARS": len(STAGE_SCALARS), "ROW_EXTRAS": ROW_EXTRAS},
        **{"EXACT": EXACT, "JUMP_TOLERANCE": _JUMP_TOLERANCE, "AT_END": AT_END},
        **{"VOLTAGE": VOLTAGE, "C_RATE": C_RATE, "TIMING": schemes.TIMING_WIDTH},
        **{f"BY_{name.upper()}": number for number, name in enumerate(schemes.CONTROLS)},
        **{name.upper().replace(".", "_"): number for number, name in enumerate(STAGE_SCALARS)},
        **{kind.upper().replace(" ", "_"): number for number, kind in enumerate(COUNTS)},
        "ITERATING": 0,
        "CONVERGED": _REASONS.CONVERGED_SNORM_RELATIVE,
        "DIVERGED": _REASONS.DIVERGED_MAX_IT,
        "SCHEMES": ", ".join(map(_initialiser, schemes.SCHEMES)),
        **{
            name: schemes.SCHEMES.index(getattr(schemes, name))
            for name in ("TR_BDF2", "SDIRK2", "BACKWARD_EULER")
        },
    }
    structures = _RECORDS + SharedStage.declaration + SharedIntegrator.declaration
    files = "".join(compiler.c_file(f"time/{name}.c") for name in _FILES)
    return linkage.source(compiler.defines(macros) + structures + files)


def _initialiser(scheme: schemes.Scheme) -> str:
    """As `scheme` in step.c."""
    parts = scheme.tau, scheme.times, scheme.history, scheme.error, scheme.error_order
    return repr((len(scheme.times), *parts)).translate(str.maketrans("()", "{}"))
