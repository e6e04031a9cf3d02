"""The user's PETSc options: which only watch, which change a solve, and which cannot be obeyed."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dfn_fenicsx.errors import InputWarning, SolverError
from dfn_fenicsx.stack import PETSc

# These match an option without its prefix, and then its value.
_WATCHES = re.compile(r"(?!snes\w*jac)\w*_(monitor|view|converged_reason|converged_rate)")
# Newton's verdict takes each update for a full step, made with the Jacobian that it asked for.
_KEEPS_NEWTON = re.compile(
    r"snes_(type newtonls|linesearch_type (none|basic)"
    r"|(linesearch_damping|lag_jacobian|lag_preconditioner) 1\.?0*"
    r"|max_it (?![0-4]$).*"
    r"|([ars]tol|divergence_tolerance|max_funcs|max_fail|ksp_ew\w*|error_if_not_converged) .*)$"
)
_ALTERS_JACOBIAN = re.compile(r"ksp_diagonal_scale|pc_factor_in_place")
# MUMPS's controls here are those of its output, its ordering and its memory.
_STAYS_EXACT = re.compile(
    r"ksp_type preonly|pc_type lu|pc_factor_mat_solver_type mumps"
    r"|mat_mumps_icntl_([1-4]|7|14|2[2389]) "
)


class UserOptions:
    """Those with `prefix` that are set now."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.given = []
        for name, value in PETSc.Options().getAll().items():
            one = f"{name.lower().removeprefix(prefix)} {value or ''}"
            if not name.lower().startswith(prefix):
                continue
            if _is_obeyed(one):
                self.given.append(one)
                continue
            PETSc.Options().delValue(name)
            warnings.warn(
                f"the PETSc option -{prefix}{one.strip()} is left out: Newton's method needs full "
                "steps, its own Jacobian and room for 5 iterations",
                InputWarning,
                stacklevel=1,
            )
        changes = [one for one in self.given if not _WATCHES.match(one)]
        self.are_watching = len(changes) < len(self.given)
        self._linear = [one for one in changes if not re.match("snes_(?!ksp_ew)", one)]

    def __str__(self) -> str:
        return " ".join(f"-{self.prefix}{one.strip()}" for one in self.given)

    def may_weaken(self, pc: Any) -> bool:
        """Whether the linear solver, whose preconditioner is now `pc`, can be a worse one."""
        is_mumps = pc.getType() == "lu" and pc.getFactorSolverType() == "mumps"
        return any(not (is_mumps and _STAYS_EXACT.match(one)) for one in self._linear)

    def refusal(self, error: Any) -> SolverError:
        """For a `PETSc.Error` that they led to."""
        while isinstance(error.__cause__, PETSc.Error):
            error = error.__cause__
        # The lines that are not its call stack.
        cause = ". ".join(re.findall(r"(?m)^\[\d+\] (?!\w+\(\) at )(.+)", str(error)))
        return SolverError(f"PETSc cannot solve with the options {self}: {cause}")


def _is_obeyed(option: str) -> bool:
    alters_newton = option.startswith(("snes_", "npc_")) and not _KEEPS_NEWTON.match(option)
    return bool(_WATCHES.match(option)) or not (alters_newton or _ALTERS_JACOBIAN.match(option))


def options_with(prefix: str) -> dict[str, Any]:
    every = PETSc.Options().getAll()
    return {name: value for name, value in every.items() if name.lower().startswith(prefix)}


@contextmanager
def only(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Within this, these are all the options with that prefix."""

    def swap(old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        database = PETSc.Options()
        for name in old:
            database.delValue(name)
        for name, value in new.items():
            database[name] = value or None

    before = options_with(prefix)
    swap(before, options)
    try:
        yield
    finally:
        swap(options_with(prefix), before)
        for name in before:  # Or PETSc would report them as unused.
            PETSc.Options().hasName(name)


@contextmanager
def defaults(prefix: str, values: Mapping[str, Any]) -> Iterator[None]:
    """PETSc options where the user has set none. Left behind, they would pass for the user's."""
    options = PETSc.Options(prefix)
    missing = [name for name in values if not options.hasName(name)]
    for name in missing:
        options[name] = values[name]
    try:
        yield
    finally:
        for name in missing:
            del options[name]
