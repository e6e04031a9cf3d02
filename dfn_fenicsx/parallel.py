"""Work that one rank does for all, with its errors raised on every rank so that none hangs."""

import pickle
import time
from collections.abc import Callable
from typing import Any


def portable(error: Exception) -> Exception:
    """One that cannot be sent would leave the other ranks waiting."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"a rank raised {error!r}")
    return error


def on_root[T](comm: Any, work: Callable[[], T]) -> T:
    """Run `work` on rank 0, and return its value or raise its error everywhere."""
    if comm.size == 1:
        return work()
    value, error = None, None
    if comm.rank == 0:
        try:
            value = work()
        except Exception as caught:
            error = portable(caught)
    value, error = comm.bcast((value, error))
    if error is not None:
        raise error
    return value


def on_all[T](comm: Any, work: Callable[[], T]) -> T:
    """Run `work`, which must not communicate, on each rank. One rank's error is raised by all."""
    if comm.size == 1:
        return work()
    value, error = None, None
    try:
        value = work()
    except Exception as caught:
        error = portable(caught)
    for reported in comm.allgather(error):
        if reported is not None:
            raise reported
    return value  # type: ignore[return-value]


def meet(comm: Any, seconds: float = float("inf")) -> bool:
    """A barrier that leaves the core to others, and says whether all came in time."""
    arrivals, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not arrivals.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
