"""The JSON file from which a killed fit or design goes on."""

import json
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dfn_fenicsx.atomic import replacing
from dfn_fenicsx.checks import from_environment
from dfn_fenicsx.digests import digest
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.parallel import on_root

FORMAT_VERSION = 1
_KINDS = {"fit": "dfn-fenicsx calibration checkpoint", "design": "dfn-fenicsx design checkpoint"}
_ADVICE = "Remove it, or choose another file"


class CheckpointFile:
    """All ranks open it together, and rank 0 alone writes it. Without a `file` it does nothing.

    It is of a "fit" or a "design". `digests` gives one for each of the inputs, by the name that a
    user knows it by.
    """

    def __init__(
        self, comm: Any, file: Any, of: str, digests: Callable[[], Mapping[str, str]]
    ) -> None:
        self.path = None if file is None else _checked_path(file)
        #: The records that the file held, if there was one.
        self.found: dict[str, Any] | None = None
        #: On rank 0, why the file could not be renewed.
        self.trouble: str | None = None
        self._comm, self._of, self._saved_at = comm, of, time.monotonic()
        if self.path:
            self._seconds = on_root(comm, lambda: from_environment("DFN_CHECKPOINT_SECONDS", 30))
            self._digests = dict(digests())
            self.found = on_root(comm, self._read_or_begin)

    @property
    def is_due(self) -> bool:
        return self.path is not None and time.monotonic() - self._saved_at >= self._seconds

    def save(self, records: Mapping[str, Any]) -> None:
        """It waits for no other rank. A full disk ends no search: the last checkpoint stands."""
        if self.path and self._comm.rank == 0:
            try:
                self._write(records)
            except OSError as error:
                self.trouble = f"The checkpoint was not always renewed: {error.strerror}"
        self._saved_at = time.monotonic()

    def refusal(self, differences: str) -> InputError:
        return InputError(
            f"{self.path} is the checkpoint of another {self._of}, which differs in: "
            f"{differences}. {_ADVICE}"
        )

    def _write(self, records: Mapping[str, Any]) -> None:
        assert self.path
        head = {"format_version": FORMAT_VERSION, "kind": _KINDS[self._of], "inputs": self._digests}
        text = json.dumps(head | {"checksum": digest(records), "records": records})
        with replacing(self.path.resolve()) as draft:
            draft.write_text(text, encoding="utf-8")

    def _read_or_begin(self) -> dict[str, Any] | None:
        assert self.path
        try:
            if not self.path.exists():
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._write({})
                return None
            if not self.path.is_file():
                raise InputError(f"{self.path}: a checkpoint must be a file")
            return self._records_in(self.path.read_bytes())
        except OSError as error:
            raise InputError(f"{self.path} cannot be a checkpoint: {error.strerror}") from None

    def _records_in(self, text: bytes) -> dict[str, Any]:
        try:
            saved = json.loads(text)
            is_ours = saved["kind"] == _KINDS[self._of]
            is_later = is_ours and saved["format_version"] > FORMAT_VERSION
            if not is_later:
                is_whole = is_ours and saved["checksum"] == digest(saved["records"])
                ours, theirs = self._digests, dict(saved["inputs"])
                others = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
        except (ValueError, LookupError, TypeError, RecursionError):
            is_later = is_whole = False
        if is_later:
            raise InputError(f"{self.path} is a checkpoint that needs a later dfn-fenicsx")
        if not is_whole:
            raise InputError(
                f"{self.path} is not a checkpoint of a {self._of}, or is damaged. {_ADVICE}"
            )
        if others:
            raise self.refusal(", ".join(others))
        return dict(saved["records"])


def _checked_path(file: Any) -> Path:
    if not isinstance(file, str | os.PathLike) or not os.fspath(file) or "\0" in str(file):
        raise InputError(f"checkpoint must be the path of a file, not {file!r}")
    return Path(os.path.expanduser(os.fsdecode(file)))
