"""This process's place in an MPI job, both before and after MPI has started."""

import functools
import os
import sys
import time
from typing import Any

# Where MPICH and its relatives, Open MPI, and PMIx launchers give the rank.
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_PATIENCE_SECONDS = 60
_joined = False


def join() -> Any:
    """Start MPI, and return the communicator of the job."""
    global _joined
    from dfn_fenicsx.stack import MPI

    _joined = True
    _meeting_place()
    return MPI.COMM_WORLD


def is_root() -> bool:
    if _joined:
        return bool(_meeting_place().rank == 0)
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def is_launched() -> bool:
    return any(name in os.environ for name in _RANK_VARIABLES)


def in_company() -> bool:
    return _joined and _meeting_place().size > 1


def all_arrive() -> bool:
    """Whether every rank comes here. If an error is one rank's alone, the others never do."""
    if not in_company():
        return True
    arrivals, deadline = _meeting_place().Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not arrivals.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def abort(status: int) -> None:
    """End the other ranks, which would wait for this one for ever."""
    if in_company():
        sys.stderr.flush()
        time.sleep(0.2)  # For the launcher to pass on what was printed.
        sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(status)


@functools.cache
def _meeting_place() -> Any:
    """A communicator on which no collective of the solver's can be pending."""
    return sys.modules["mpi4py.MPI"].COMM_WORLD.Dup()
