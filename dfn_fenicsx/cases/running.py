"""Reads a case file, and runs the case or the batch in it."""

import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cases.batch_file import Batch, as_batch, is_batch
from dfn_fenicsx.cases.case_file import as_arguments
from dfn_fenicsx.cases.job import Job
from dfn_fenicsx.checks import file_path
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.parallel import on_all
from dfn_fenicsx.toml_file import read_toml


def run_case(
    path: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Run a case file or a batch as `dfn run` does, and return the folder of its results.

    All ranks call it together. What the command would print, warnings included, goes to the logger
    "dfn_fenicsx". A batch runs all its cases before it raises for those that failed.

    Args:
        path: the .toml file.
        out: a folder for the results, in place of the one that the file names.
        overwrite: whether to replace earlier results.
    """
    if out is not None and not (isinstance(out, str | os.PathLike) and os.fspath(out)):
        raise InputError(f"the results need the path of a folder, not {out!r}")

    def run_one(arguments: Namespace) -> None:
        if arguments.command in ("inspect", "sensitivity"):
            raise InputError(
                "run_case runs simulate, calibrate or impedance. "
                f"For {arguments.command}, use `dfn run`"
            )
        Job(arguments).run()

    with log.plain_warnings():
        work = run_file(path, out, overwrite, None, run_one)
    return work.folder if isinstance(work, Batch) else Job(work).path(work.out)


def run_file(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    part: tuple[int, int] | None,
    run_one: Callable[[Namespace], None],
) -> Namespace | Batch:
    """`run_one` takes a file that is no batch. Returns what the file held."""
    file = file_path(path)

    def read() -> Namespace | Batch:
        table = read_toml(file)
        if out:
            table["out"] = os.path.abspath(os.path.expanduser(out))
        if overwrite:
            table["overwrite"] = True
        if is_batch(table):
            return as_batch(table, file.parent)
        if part:
            raise InputError("--part is for a batch, and this file has no [[cases]] or [sweep]")
        return as_arguments(table, file.parent)

    with naming(file):
        work = on_all(ranks.join(), read) if ranks.is_launched() else read()
        if isinstance(work, Batch):
            from dfn_fenicsx.cases.batch import run_batch

            run_batch(work, part or (1, 1))
        else:
            run_one(work)
    return work
