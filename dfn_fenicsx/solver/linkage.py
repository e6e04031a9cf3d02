"""What the solver's C can call, and the structures that it shares with Python.

The wheel has no headers of PETSc's or MPI's. So C gets their functions by their addresses, from
whichever libraries petsc4py and mpi4py have loaded, and their objects by their handles.
"""

import ctypes
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np

from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.stack import MPI, PETSc

_THREE = "void*, void*, void*"
#: With their arguments. All return an error code.
_PETSC = {
    "VecCopy": "void*, void*",
    "VecScale": "void*, double",
    "VecNorm": "void*, int, double*",
    "VecPointwiseMult": _THREE,
    "VecGetArrayRead": "void*, const double**",
    "VecRestoreArrayRead": "void*, const double**",
    "VecGetArrayWrite": "void*, double**",
    "VecRestoreArrayWrite": "void*, double**",
    "VecGhostUpdateBegin": "void*, int, int",
    "VecGhostUpdateEnd": "void*, int, int",
    "MatSetValuesCOO": "void*, const double*, int",
    "SNESGetKSP": "void*, void**",
    "SNESSetKSP": "void*, void*",
    "SNESGetSolutionUpdate": "void*, void**",
    "KSPGetIterationNumber": "void*, PetscInt*",
    "KSPGetConvergedReason": "void*, int*",
    "PCShellGetContext": "void*, void*",
    **dict.fromkeys(("SNESSolve", "KSPSolve", "KSPSolveTranspose"), _THREE),
    **dict.fromkeys(("PCApply", "PCApplyTranspose"), _THREE),
    # Older PETSc lacks these two, which are then null.
    "PetscOptionsPushCreateViewerOff": "int",
    "PetscOptionsPopCreateViewerOff": "void",
}
_MPI = {
    "MPI_Send": "const void*, int, handle, int, int, handle",
    "MPI_Recv": "void*, int, handle, int, int, handle, void*",
    "MPI_Allreduce": "const void*, void*, int, handle, handle, handle",
}
_PYTHON = {
    "PyObject_CallFunction": "void* (*{})(void*, const char*, ...)",
    "PyLong_AsLong": "long (*{})(void*)",
    "Py_DecRef": "void (*{})(void*)",
    "PyGILState_Ensure": "int (*{})(void)",
    "PyGILState_Release": "void (*{})(int)",
}
_HANDLES = ("DOUBLE", "SUM", "MIN", "MAX")
_TYPES: dict[str, Any] = {
    "int64_t {}": ctypes.c_int64,
    "double {}": ctypes.c_double,
    "python {}": ctypes.py_object,
}


class Shared(ctypes.Structure):
    """A structure of `shared`. C holds only addresses, so it keeps whatever it is `set` to."""

    declaration: ClassVar[str]

    def __init__(self, **members: Any) -> None:
        super().__init__()
        self._kept: dict[str, Any] = {}
        self.set(**members)

    def set(self, **members: Any) -> None:
        """Each is a number, an array, a structure, a Python function or an object of PETSc's."""
        self._kept |= members
        for name, one in members.items():
            setattr(self, name, _word(one))


def shared(name: str, members: Mapping[str, str], types: Mapping[str, Any] = {}) -> type[Any]:
    """`members` has their names by their declaration in C. One of no known type is a pointer."""
    pairs = [(one, kind) for kind, names in members.items() for one in names.split()]
    fields = [(one, {**_TYPES, **types}.get(kind, ctypes.c_void_p)) for one, kind in pairs]
    body = "".join(f"{kind.format(one)}; " for one, kind in pairs)
    declaration = f"typedef struct {name} {{ {body}}} {name};\n"
    return type(name, (Shared,), {"_fields_": fields, "declaration": declaration})


def handle(one: Any) -> int:
    """Of an object of MPI's."""
    return int(MPI._handleof(one))  # noqa: SLF001 (mpi4py documents it)


def source(code: str) -> compiler.Source:
    code = _preamble() + code
    return compiler.Source(code, lambda: code)


def library(comm: Any, code: compiler.Source) -> Any:
    """Of a `source`. Its functions hold Python's lock, and raise what Python raised for them."""
    (found,) = compiler.load(comm, [code])
    found.link_functions(_addresses())
    return ctypes.PyDLL("", handle=found._handle)  # noqa: SLF001 (ctypes documents it)


def call_petsc(name: str, *arguments: Any) -> None:
    """A function that petsc4py does not offer for C's callbacks. It takes only pointers."""
    words = (_word(one) for one in arguments)
    pointers = (ctypes.c_void_p(one) if isinstance(one, int) else one for one in words)
    check(getattr(ctypes.CDLL(PETSc.__file__), name)(*pointers))


def check(code: int) -> None:
    if code:
        raise PETSc.Error(code)


def _word(one: Any) -> Any:
    if isinstance(one, np.ndarray):
        assert one.flags.c_contiguous
        return one.ctypes.data
    if isinstance(one, ctypes.Structure | ctypes.Array):
        return ctypes.addressof(one)
    if isinstance(one, MPI.Comm):
        return handle(one)
    return one.handle if isinstance(one, PETSc.Object) else one


@cache
def _preamble() -> str:
    macros = {
        "PetscInt": f"int{8 * np.dtype(PETSc.IntType).itemsize}_t",
        "handle": f"int{8 * MPI._sizeof(MPI.Comm)}_t",  # noqa: SLF001
        "python": "void*",
        **{name: getattr(PETSc.InsertMode, name) for name in ("INSERT_VALUES", "ADD_VALUES")},
        **{f"SCATTER_{name}": getattr(PETSc.ScatterMode, name) for name in ("FORWARD", "REVERSE")},
        "NORM_INFINITY": PETSc.NormType.INFINITY,
    }
    kinds = {name: f"int (*{{}})({arguments})" for name, arguments in (_PETSC | _MPI).items()}
    kinds |= _PYTHON | {f"MPI_{name}": "handle {}" for name in _HANDLES}
    declared = "".join(f"static {kind.format(name)};\n" for name, kind in kinds.items())
    links = "".join(f"{name} = (__typeof__({name}))*words++; " for name in kinds)
    return (
        compiler.c_file("assembly/prelude.c")
        + compiler.defines(macros)
        + f"{declared}void link_functions(const intptr_t* words) {{ {links}}}\n"
        + compiler.c_file("linkage.c")
    )


@cache
def _addresses() -> Any:
    """As when linking, a library that was preloaded, such as a profiler, wins."""
    first, words = ctypes.CDLL(None), []
    own = ctypes.CDLL(PETSc.__file__), ctypes.CDLL(MPI.__file__), ctypes.pythonapi
    for found, names in zip(own, (_PETSC, _MPI, _PYTHON), strict=True):
        functions = (getattr(first, name, None) or getattr(found, name, 0) for name in names)
        words += [ctypes.cast(function, ctypes.c_void_p).value for function in functions]
    words += [handle(getattr(MPI, name)) for name in _HANDLES]
    return (ctypes.c_void_p * len(words))(*words)
