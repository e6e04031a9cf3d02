"""Tasks over groups of ranks. `mpi4py.futures` gives each to the next group that is free."""

import collections
import contextlib
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dfn_fenicsx.cases import ranks
from dfn_fenicsx.parallel import meet
from dfn_fenicsx.stack import MPI

# Rank 0 polls for answers while it solves, so it does so seldom.
_POLLING_SECONDS = 0.01
_work: Callable[[int], Any]


def share_out[T](
    tasks: Sequence[int], work: Callable[[int], T], collect: Callable[[int, T], None], group: Any
) -> None:
    """The ranks of one `group` call `work` together. Rank 0 collects its value, from any thread."""
    global _work
    _work, world = work, ranks.join()
    leaders = world.Split(MPI.UNDEFINED if group.rank else 0)
    with ranks.within(group):
        try:
            if group.rank == 0:
                _hand_out(collections.deque(tasks), collect, leaders)
                leaders.Free()
                _order(None)
            else:
                while (task := _order(None)) is not None:
                    work(task)
        except Exception:
            if world.size > 1:  # The others would wait for this group for ever.
                traceback.print_exc()
                ranks.abort(1)
            raise
    meet(world)


def _hand_out(
    tasks: collections.deque[int], collect: Callable[[int, Any], None], leaders: Any
) -> None:
    def take(run: Callable[[int], Any]) -> None:
        for task in _drained(tasks):
            collect(task, run(task))

    if leaders.size == 1:
        take(_lead)
        return
    from mpi4py.futures import MPICommExecutor

    pool: Any
    with MPICommExecutor(leaders, backoff=_POLLING_SECONDS) as pool:
        if pool is None:
            return
        # The pool would leave its own group idle, so that takes from the same queue, here. A
        # thread stands in for each of the others.
        with ThreadPoolExecutor(leaders.size - 1) as threads:
            others = [
                threads.submit(take, lambda task: pool.submit(_lead, task).result())
                for _ in range(leaders.size - 1)
            ]
            if MPI.Query_thread() == MPI.THREAD_MULTIPLE:
                take(_lead)
            for other in others:
                other.result()


def _drained(tasks: collections.deque[int]) -> Iterator[int]:
    with contextlib.suppress(IndexError):
        while True:
            yield tasks.popleft()


def _lead(task: int) -> Any:
    _order(task)
    return _work(task)


def _order(task: int | None) -> int | None:
    """The leader's task, on each rank of its group. None ends the work."""
    meet(group := ranks.join())
    ordered: int | None = group.bcast(task)
    return ordered
