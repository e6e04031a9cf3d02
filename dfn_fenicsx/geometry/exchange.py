"""Sorting and matching rows that the ranks share out, so that none holds many more than its own.

All the ranks of a communicator make each call together, and any of them may have no rows.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.geometry.domain import Indices

type Rows = NDArray[Any]

# Of each rank's keys, about so many tell how to divide them all evenly.
_SAMPLES = 64


class Route:
    """Takes each row to one of the `ranks`, and brings an answer back."""

    def __init__(self, comm: Any, ranks: Indices) -> None:
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: Rows) -> Rows:
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, rows: Rows) -> Rows:
        arrived = self._exchange(rows, self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _exchange(self, rows: Rows, sent: Indices, received: Indices) -> Rows:
        width = math.prod(rows.shape[1:])
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(rows), width * sent], [arrived, width * received]
        )
        return arrived


def joined(comm: Any, rows: Rows) -> Rows:
    """Rank 0 gets those of all ranks, and the others none."""
    return np.concatenate(comm.gather(rows) or [rows[:0]])


def looked_up(comm: Any, keys: Indices, values: Rows, wanted: Indices) -> Rows:
    """The value that any rank has for each wanted key, or -1."""
    distinct, which = np.unique(wanted, return_inverse=True)
    telling, asking = Route(comm, keys % comm.size), Route(comm, distinct % comm.size)
    known, first = np.unique(telling.send(keys), return_index=True)
    asked = asking.send(distinct)
    answers = np.full((len(asked), *values.shape[1:]), -1, values.dtype)
    is_known = np.isin(asked, known)
    answers[is_known] = telling.send(values)[first[known.searchsorted(asked[is_known])]]
    return asking.reply(answers)[which.reshape(wanted.shape)]


def ranked(comm: Any, keys: Rows) -> tuple[Indices, int]:
    """Each key's place among the distinct keys of all ranks in rising order, and their count."""
    own, which = np.unique(keys, return_inverse=True)
    stride = comm.allreduce(len(own)) // (_SAMPLES * comm.size) + 1
    samples = np.sort(
        np.concatenate(comm.allgather(own[stride * comm.rank // comm.size :: stride]))
    )
    route = Route(comm, samples.searchsorted(own) * comm.size // (len(samples) + 1))
    distinct, places = np.unique(route.send(own), return_inverse=True)
    counts = comm.allgather(len(distinct))
    return route.reply(places + sum(counts[: comm.rank]))[which.reshape(keys.shape)], sum(counts)


def combined(comm: Any, sets: Indices, values: Rows, reduce: np.ufunc = np.add) -> Rows:
    """For each node or row of nodes, `reduce` over the values of its copies on all ranks."""
    sets = np.sort(sets, axis=1) if sets.ndim > 1 else sets[:, None]
    route = Route(comm, sets[:, 0] % comm.size)
    sets, values = route.send(sets), route.send(values)
    order = np.lexsort(sets.T)
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = np.diff(sets[order], axis=0).any(axis=1)
    values[order] = reduce.reduceat(values[order], np.flatnonzero(is_first))[is_first.cumsum() - 1]
    return route.reply(values)


def among(comm: Any, sets: Indices, others: Indices) -> NDArray[np.bool_]:
    """Whether each node or row of nodes is one of any rank's `others`."""
    is_other = np.arange(len(sets) + len(others)) >= len(sets)
    return combined(comm, np.concatenate([sets, others]), is_other, np.logical_or)[: len(sets)]


def are_single(comm: Any, sets: Indices) -> NDArray[np.bool_]:
    """Whether each row of nodes is the only one of its kind, as a facet on a boundary is."""
    return np.asarray(combined(comm, sets, np.ones(len(sets), np.int32)) == 1)
