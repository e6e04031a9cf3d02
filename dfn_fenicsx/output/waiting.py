"""Work on one rank or on all, in which a failure leaves no rank waiting."""

from collections.abc import Callable
from typing import Any

from dfn_fenicsx.parallel import meet, on_root

_PATIENCE_SECONDS = 20


def while_others_sleep[T](comm: Any, work: Callable[[], T]) -> T:
    """As `on_root`, in which waiting ranks spin."""

    def work_and_wake() -> T:
        try:
            return work()
        finally:
            comm.Ibarrier().Wait()

    if comm.rank:
        meet(comm)
    return on_root(comm, work_and_wake)


def attempt(comm: Any, work: Callable[[], object]) -> Exception | None:
    """The error of `work`, if every rank has one.

    One that is a rank's alone is raised, since the ranks are then out of step for good.
    """
    aside = comm.Dup()  # No message of the work's can be pending on it.
    try:
        work()
    except Exception as error:
        if not meet(aside, _PATIENCE_SECONDS):
            raise
        return error
    finally:
        aside.Free()
    return None
