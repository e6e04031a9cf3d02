"""Work that ranks share out, with its errors raised on every rank so that none hangs."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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


@dataclass(frozen=True)
class RankGroup:
    """This rank's group, which is `number` of `count`."""

    comm: Any
    number: int
    count: int


@contextmanager
def rank_groups(comm: Any, jobs: int, least: int = 1) -> Iterator[RankGroup]:
    """As many as have a job and `least` ranks each. Ranks to spare make the groups larger."""
    count = max(min(jobs, comm.size // least), 1)
    number = comm.rank * count // comm.size
    group = comm.Split(number, comm.rank) if count > 1 else comm
    yield RankGroup(group, number, count)
    if count > 1:
        group.Free()


def meet(comm: Any, seconds: float = float("inf")) -> bool:
    """A barrier that leaves the core to others, and says whether all came in time."""
    arrivals, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not arrivals.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
