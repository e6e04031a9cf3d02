"""What some measurements can determine, from the command's options to its tables."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dfn_fenicsx.atomic import replacing
from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cases.calibrate import prepared
from dfn_fenicsx.cases.job import Job, given
from dfn_fenicsx.cases.progress import Bar
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.parallel import on_root

_FORMAT_VERSION = 1


def run(job: Job, bar: Bar) -> None:
    arguments = job.arguments
    pose, comm = prepared(job, is_auto_by_default=True), ranks.join()
    file = job.path(arguments.out) / "sensitivity.json" if arguments.out else None
    if file and not arguments.overwrite and on_root(comm, file.exists):
        raise InputError(f"{file} exists: choose another folder, or give --overwrite")
    found = pose().sensitivity(**given(noise=arguments.noise))
    for text in found.warnings:
        log.warn(text)
    for line in str(found).splitlines():
        log.say(line)
    if file:
        record = {"format_version": _FORMAT_VERSION, "ranking": found.ranking, **asdict(found)}
        on_root(comm, lambda: _write(file, record))
        log.say_files(file.parent, [file])


def _write(file: Path, record: dict[str, Any]) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as draft:
            draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}") from None
