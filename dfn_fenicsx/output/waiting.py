"""Long work on rank 0, such as drawing, during which the other ranks leave it their cores."""

from collections.abc import Callable
from typing import Any

from dfn_fenicsx.parallel import meet, on_root


def while_others_sleep(comm: Any, work: Callable[[], None]) -> None:
    """As `on_root`, in which waiting ranks spin."""

    def work_and_wake() -> None:
        try:
            work()
        finally:
            comm.Ibarrier().Wait()

    if comm.rank:
        meet(comm)
    on_root(comm, work_and_wake)
