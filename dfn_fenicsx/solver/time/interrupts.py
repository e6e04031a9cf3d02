"""Makes Ctrl-C wait for a moment at which it does no harm.

Inside PETSc it would leave vectors locked. And it reaches each rank at another time, so one that
left at once would leave the others waiting for it.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dfn_fenicsx.stack import MPI

_caught: list[int] = []


@contextmanager
def deferred(comm: Any) -> Iterator[None]:
    """All ranks raise KeyboardInterrupt together, where this or an inner one of its kind ends."""
    is_main = threading.current_thread() is threading.main_thread()
    is_outermost = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_outermost:
        signal.signal(signal.SIGINT, lambda number, _: _caught.append(number))
    try:
        yield
        is_wanted = is_main and bool(_caught)
        if comm.allreduce(is_wanted, MPI.LOR) if comm.size > 1 else is_wanted:
            _caught.clear()
            raise KeyboardInterrupt
    finally:
        if is_outermost:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if _caught:
                _caught.clear()
                raise KeyboardInterrupt


@contextmanager
def deferred_on_ranks(comm: Any) -> Iterator[None]:
    """Around a whole run, for the Python between its calls to C. One rank need not wait there."""
    if comm.size == 1:
        yield
    else:
        with deferred(comm):
            yield


def uninterrupted(comm: Any, function: Callable[..., int], *arguments: Any) -> int:
    with deferred(comm):
        return function(*arguments)
