"""The records of a fit's stages, gathered from the groups of ranks for its checkpoint."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dfn_fenicsx.calibration.search import Record
from dfn_fenicsx.digests import digest
from dfn_fenicsx.optimise.checkpoint import CheckpointFile
from dfn_fenicsx.parallel import portable
from dfn_fenicsx.stack import MPI


class FitCheckpoint:
    """Records by key. Rank 0 alone writes the file, and other groups post it their records.

    `inputs` gives, by the name that a user knows it by, all that the fit is made from.
    """

    def __init__(self, comm: Any, file: Any, inputs: Callable[[], Mapping[str, Any]]) -> None:
        self._file = CheckpointFile(
            comm, file, "fit", lambda: {name: digest(one) for name, one in inputs().items()}
        )
        self.records = {key: Record(**one) for key, one in (self._file.found or {}).items()}
        self.resumed = self._file.found is not None
        self._comm = comm
        self._post: Any = None
        self._mine: set[str] = set()
        self._sent: list[Any] = []
        self._working = 0

    @property
    def trouble(self) -> str | None:
        return self._file.trouble

    def changed(self, key: str) -> None:
        """Save if it is time to. It never waits for another rank."""
        self._mine.add(key)
        if self._file.path is None:
            return
        while self._working and self._post.iprobe(source=MPI.ANY_SOURCE):
            self._receive()
        if self._file.is_due:
            if self._post and self._post.rank:
                self._send(done=False)
            self.save()

    def save(self) -> None:
        self._file.save({key: vars(record) for key, record in self.records.items()})

    @contextmanager
    def apart(self, leads_group: bool) -> Iterator[None]:
        """Within this, groups of ranks keep their own records. Afterwards all ranks have all."""
        post = self._comm.Split(0 if leads_group else MPI.UNDEFINED, self._comm.rank)
        self._post, self._mine, failure = post if leads_group else None, set(), None
        self._working = post.size - 1 if self._comm.rank == 0 else 0
        try:
            yield
        except Exception as error:
            failure = error
            self.save()
        if leads_group and post.rank:
            self._send(done=True)
            MPI.Request.waitall(self._sent)
        while self._working:
            self._receive()
            if self._file.is_due:
                self.save()
        if leads_group:
            post.Free()
        self._post, self._sent = None, []
        self.records = self._comm.bcast(self.records)
        for reported in self._comm.allgather(failure and portable(failure)):
            if reported is not None:
                raise failure or reported

    def _send(self, done: bool) -> None:
        mine = {key: self.records[key] for key in self._mine}
        self._sent = [request for request in self._sent if not request.Test()]
        self._sent.append(self._post.isend((mine, done), dest=0))

    def _receive(self) -> None:
        records, done = self._post.recv(source=MPI.ANY_SOURCE)
        self.records |= records
        self._working -= done
