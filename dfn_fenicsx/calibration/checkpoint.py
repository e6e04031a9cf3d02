"""The records of a fit's stages, and the file from which a killed fit goes on."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dfn_fenicsx.atomic import replacing
from dfn_fenicsx.calibration.search import Record
from dfn_fenicsx.checks import from_environment
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.parallel import on_root, portable
from dfn_fenicsx.stack import MPI

FORMAT_VERSION = 1
_KIND = "dfn-fenicsx calibration checkpoint"


class Ledger:
    """Records by key. Rank 0 alone writes the file, and other groups post it their records.

    `inputs` gives, by the name that a user knows it by, all that the fit is made from.
    """

    def __init__(self, comm: Any, file: Any, inputs: Callable[[], Mapping[str, Any]]) -> None:
        self.records: dict[str, Record] = {}
        self.resumed = False
        #: On rank 0, why the file could not be renewed.
        self.trouble: str | None = None
        self._comm, self._file = comm, None if file is None else _checked_path(file)
        self._post: Any = None
        self._mine: set[str] = set()
        self._sent: list[Any] = []
        self._working = 0
        self._saved_at = time.monotonic()
        if self._file:
            self._seconds = on_root(comm, lambda: from_environment("DFN_CHECKPOINT_SECONDS", 30))
            self._inputs = {name: _digest(part) for name, part in inputs().items()}
            if (saved := on_root(comm, self._read_or_begin)) is not None:
                self.records = {key: Record(**record) for key, record in saved.items()}
                self.resumed = True

    def changed(self, key: str) -> None:
        """Save if it is time to. It never waits for another rank."""
        self._mine.add(key)
        if self._file is None:
            return
        while self._working and self._post.iprobe(source=MPI.ANY_SOURCE):
            self._receive()
        if time.monotonic() - self._saved_at >= self._seconds:
            if self._post and self._post.rank:
                self._send(done=False)
            self.save()

    def save(self) -> None:
        """A full disk ends no fit: the last checkpoint stands."""
        self._saved_at = time.monotonic()
        if self._file and self._comm.rank == 0:
            try:
                self._write()
            except OSError as error:
                self.trouble = f"The checkpoint was not always renewed: {error.strerror}"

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
            if self._file and time.monotonic() - self._saved_at >= self._seconds:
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

    def _write(self) -> None:
        assert self._file
        records = {key: vars(record) for key, record in self.records.items()}
        head = {"format_version": FORMAT_VERSION, "kind": _KIND, "inputs": self._inputs}
        text = json.dumps(head | {"checksum": _digest(records), "records": records})
        with replacing(self._file.resolve()) as draft:
            draft.write_text(text, encoding="utf-8")

    def _read_or_begin(self) -> dict[str, Any] | None:
        assert self._file
        try:
            if not self._file.exists():
                self._file.parent.mkdir(parents=True, exist_ok=True)
                self._write()
                return None
            if not self._file.is_file():
                raise InputError(f"{self._file}: a checkpoint must be a file")
            return self._records_in(self._file.read_bytes())
        except OSError as error:
            raise InputError(f"{self._file} cannot be a checkpoint: {error.strerror}") from None

    def _records_in(self, text: bytes) -> dict[str, Any]:
        advice = "Remove it, or choose another file"
        try:
            saved = json.loads(text)
            is_later = saved["kind"] == _KIND and saved["format_version"] > FORMAT_VERSION
            if not is_later:
                is_whole = saved["kind"] == _KIND and saved["checksum"] == _digest(saved["records"])
                others = [
                    name for name, one in self._inputs.items() if saved["inputs"][name] != one
                ]
        except (ValueError, LookupError, TypeError, RecursionError):
            is_later = is_whole = False
        if is_later:
            raise InputError(f"{self._file} is a checkpoint that needs a later dfn-fenicsx")
        if not is_whole:
            raise InputError(f"{self._file} is not a checkpoint of a fit, or is damaged. {advice}")
        if others:
            raise InputError(
                f"{self._file} is the checkpoint of another fit, which differs in: "
                f"{', '.join(others)}. {advice}"
            )
        return dict(saved["records"])


def _checked_path(file: Any) -> Path:
    if not isinstance(file, str | os.PathLike) or not os.fspath(file) or "\0" in str(file):
        raise InputError(f"checkpoint must be the path of a file, not {file!r}")
    return Path(os.path.expanduser(os.fsdecode(file)))


def _digest(content: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else repr(value)

    return hashlib.sha256(json.dumps(content, sort_keys=True, default=plain).encode()).hexdigest()
