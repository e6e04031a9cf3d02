"""A digest of all that a command's results depend on: its options and its files.

Stored folders, checkpoints and batches are known by it, so that of a released command must never
change. It holds only what the user gave, as plain JSON under the names of the flags. A value of
any other type is an error here, since its text could change. `tests/cli/test_fingerprints.py`
has the digests that the release gave.
"""

import contextlib
import functools
import hashlib
import json
import os
from argparse import Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dfn_fenicsx.cases.job import Job
from dfn_fenicsx.digests import digest
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import MeshFile
from dfn_fenicsx.protocol.steps import FOLLOW
from dfn_fenicsx.runs import saved_state
from dfn_fenicsx.values import table_file

# Not the present version: a later one must know the folders and checkpoints that this one stored.
_FIRST_RELEASE = "0.1.0"
_WITHOUT_EFFECT = ("base", "out", "overwrite")
_FILES = ("cell", "data", "held_out", "file", "geometry", "initial", "logger_file")


def fingerprint(arguments: Namespace, ignoring: Iterable[str] = ()) -> str:
    """A file counts by its content, so a job can move to another folder or machine."""
    ignored, job = {*_WITHOUT_EFFECT, *ignoring}, Job(arguments)

    def by_content(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: by_content(name, member) for name, member in value.items()}
        if isinstance(value, list):
            return [by_content(key, member) for member in value]
        if key == "set" and (table := table_file(value[1])):
            return value[0], _file_digest(job.path(table)) or value[1]
        if key in ("protocol", "cycle", "checkup") and (follow := FOLLOW.fullmatch(value.strip())):
            own = _file_digest(job.path(follow[2])) or value
            return [own, follow[3]] if follow[3] else own
        if key == "initial" and os.path.isdir(folder := job.path(value)):
            return _file_digest(folder / saved_state.FILE_NAME) or value
        return (key in _FILES and type(value) is str and _file_digest(job.path(value))) or value

    options = {key: one for key, one in job.options().items() if key not in ignored}
    with contextlib.suppress(InputError):  # The command itself says what is wrong.
        if isinstance(geometry := job.geometry(arguments.geometry), MeshFile):
            options["mesh"] = _file_digest(Path(geometry.path))
    content = [_FIRST_RELEASE, by_content("", options)]
    json.dumps(content)  # It refuses the other types, which `digest` would take by their repr.
    return digest(content)


def _file_digest(file: Path) -> str | None:
    if not os.path.isfile(file) or not os.access(file, os.R_OK):
        return None
    facts = file.stat()
    return _digest_of(file.resolve(), facts.st_size, facts.st_mtime_ns)


@functools.lru_cache(maxsize=10_000)
def _digest_of(file: Path, *_version: int) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
