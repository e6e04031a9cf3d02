"""The library of this folder's C files, and the structures that they share with Python."""

from functools import cache
from typing import Any

from dfn_fenicsx.solver import linkage
from dfn_fenicsx.solver.assembly import compiler

#: Factors or cycles serve while they miss a known solution of size 1 by less than this.
MOST_ERROR = 2e-3
_FILES = ("elimination", "dissection", "coarse", "columns")

SharedGhosted = linkage.shared(
    "ghosted",
    {"int64_t {}": "size owned is_parallel comm", "double* {}": "array", "void* {}": "vector"},
)
#: Either a `branch` of dissection.c, or a KSP on the unknowns at `slots`.
SharedSolver = linkage.shared(
    "sheet_solver",
    {
        "const struct branch* {}": "branch",
        "const ghosted* {}": "on",
        "const int64_t* {}": "slots",
        "const double* {}": "answer",
        "void* {}": "ksp answer_vector matrix",
        "int64_t {}": "is_symmetric",
    },
)
SharedCoarse = linkage.shared(
    "coarse",
    {
        "const ghosted* {}": "on",
        "const sheet_solver* const* {}": "solvers",
        "const int32_t* {}": "starts columns diagonal",
        "const double* {}": "modes known",
        "double* {}": "values balances inverse right solution work",
        "python {}": "factor",
        "double (*{})(void)": "clock",
        "int64_t {}": "mode_count solver_count is_large is_split may_keep is_rough factorisations",
        "double {}": "seconds",
    },
)
SharedColumns = linkage.shared(
    "columns",
    {
        "coarse* {}": "coarse",
        "const struct family* {}": "families",
        "const ghosted* {}": "delivery",
        "const double* {}": "values complements",
        "double* {}": "across",
        "const int64_t* {}": "version restarts",
        "const int32_t* {}": "sent in_d places outer sheet diagonal diagonal_sheet "
        "lower upper thin",
        "int64_t {}": "family_count d_count complement_count outer_count diagonal_count thin_count "
        "factored restarted",
    },
)


@cache
def source() -> compiler.Source:
    structures = (SharedGhosted, SharedSolver, SharedCoarse, SharedColumns)
    return linkage.source(
        compiler.defines({"MOST_ERROR": MOST_ERROR})
        + "".join(one.declaration for one in structures)
        + "".join(compiler.c_file(f"linear/{name}.c") for name in _FILES)
    )


def library(comm: Any) -> Any:
    return linkage.library(comm, source())
