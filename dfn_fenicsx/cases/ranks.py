"""This process's place in an MPI job, both before and after MPI has started."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

from dfn_fenicsx.parallel import meet

# Where MPICH and its relatives, Open MPI, and PMIx launchers give the rank. The first that is set
# counts: under Slurm, the last may be that of mpirun's helper on this machine.
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_PATIENCE_SECONDS = 60
# For the job, and then for a group within it: its communicator, and a copy on which no collective
# of the solver's can be pending.
_teams: list[tuple[Any, Any]] = []


def join() -> Any:
    """Start MPI, and return the communicator of the job, or of this rank's group in a batch."""
    if not _teams:
        from dfn_fenicsx.stack import MPI

        _teams.append((MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()))
    return _teams[-1][0]


@contextlib.contextmanager
def within(group: Any) -> Iterator[None]:
    """Commands in this block take `group` for the whole job."""
    _teams.append((group, group.Dup()))
    try:
        yield
    finally:
        _teams.pop()[1].Free()


def is_root() -> bool:
    return bool(join().rank == 0) if _teams else is_first()


def is_first() -> bool:
    """In the whole job."""
    if _teams:
        return bool(_teams[0][0].rank == 0)
    return next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0") == "0"


def is_launched() -> bool:
    return any(name in os.environ for name in _RANK_VARIABLES)


def in_company() -> bool:
    return bool(_teams) and _teams[0][0].size > 1


def all_arrive() -> bool:
    """Whether every rank comes here. If an error is one rank's alone, the others never do."""
    return not in_company() or meet(_teams[-1][1], _PATIENCE_SECONDS)


def abort(status: int) -> None:
    """End the other ranks, which would wait for this one for ever."""
    if in_company():
        sys.stderr.flush()
        time.sleep(0.2)  # For the launcher to pass on what was printed.
        _teams[0][0].Abort(status)
