"""Long work on rank 0, such as drawing, during which the other ranks leave it their cores."""

import time
from collections.abc import Callable
from typing import Any

from dfn_fenicsx.parallel import on_root


def while_others_sleep(comm: Any, work: Callable[[], None]) -> None:
    """As `on_root`, in which waiting ranks spin."""

    def work_and_wake() -> None:
        try:
            work()
        finally:
            comm.Ibarrier().Wait()

    if comm.rank:
        woken = comm.Ibarrier()
        while not woken.Test():
            time.sleep(0.01)
    on_root(comm, work_and_wake)
