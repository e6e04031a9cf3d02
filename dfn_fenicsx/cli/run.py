"""`dfn run`."""

import functools
import os
from argparse import Namespace
from pathlib import Path

from dfn_fenicsx.cli import ranks
from dfn_fenicsx.cli.arguments import run_command
from dfn_fenicsx.cli.batch_file import Batch, as_batch, is_batch
from dfn_fenicsx.cli.case_file import as_arguments
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.parallel import on_all
from dfn_fenicsx.toml_file import read_toml


def run(given: Namespace) -> None:
    path = Path(os.path.expanduser(given.case))
    with naming(path):
        read = functools.partial(_read, path, given)
        work = on_all(ranks.join(), read) if ranks.is_launched() else read()
        if isinstance(work, Batch):
            from dfn_fenicsx.cli.batch import run_batch

            run_batch(work, given.part or (1, 1))
        else:
            run_command(work)


def _read(path: Path, given: Namespace) -> Namespace | Batch:
    table = read_toml(path)
    if given.out:
        table["out"] = os.path.abspath(os.path.expanduser(given.out))
    if given.overwrite:
        table["overwrite"] = True
    if is_batch(table):
        return as_batch(table, path.parent)
    if given.part:
        raise InputError("--part is for a batch, and this file has no [[cases]] or [sweep]")
    return as_arguments(table, path.parent)
