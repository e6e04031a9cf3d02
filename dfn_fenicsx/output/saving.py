"""The order in which a run is written: its numbers, and only then all that may fail."""

import contextlib
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfn_fenicsx.errors import InputError, InputWarning, SolverError
from dfn_fenicsx.output.disk import Unwritable
from dfn_fenicsx.output.folder import FIELDS_FOLDER, Folder
from dfn_fenicsx.output.records import write_json
from dfn_fenicsx.output.waiting import attempt, while_others_sleep
from dfn_fenicsx.parallel import on_root

#: Writes the file at this path. A long one tells the share that it has done.
type Writer = Callable[[Path, Callable[[float], None]], None]


@dataclass(frozen=True)
class Output:
    """What one run writes."""

    #: All that its kind may write, the record first.
    names: tuple[str, ...]
    record: dict[str, Any]
    #: Writes the other numbers into a folder. The ranks of `team` call it together.
    numbers: Callable[[Path], None]
    #: Gives the writers of the rest by name, which the ranks of `team` call together.
    rest: Callable[[], dict[str, Writer]] | None
    comm: Any
    #: The ranks that hold the run between them: all of `comm`, or each by itself.
    team: Any


def save(
    output: Output,
    path: str | os.PathLike[str],
    overwrite: bool,
    progress: Callable[[float, str], None] = lambda share, name: None,
) -> list[Path]:
    """`progress` is first called once the numbers are safe, with the share of the rest done."""
    folder = Folder(path, output.names, overwrite, output.team)

    def write() -> list[Path]:
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(folder.reserved())
                with folder.drafting() as draft:
                    _write_numbers(output, draft)
            except Unwritable as error:
                raise InputError(f"{error}{_rescue(output)}") from None
            if output.rest:
                _write_rest(output, output.rest(), folder, progress)
        return folder.files()

    # A rank that lags may not yet have read its initial state from this folder.
    output.comm.barrier()
    if output.team.size == output.comm.size:
        return write()
    return while_others_sleep(output.comm, write)


def drawing(team: Any, draw: Callable[[Path], None]) -> Writer:
    """The writer of a file that the first rank makes alone."""
    return lambda file, _: while_others_sleep(team, lambda: draw(file))


def lacking(name: str, error: Exception) -> str:
    is_ours = isinstance(error, InputError | SolverError)
    return f"{name} is left out: {error if is_ours else repr(error)}"


def _write_numbers(output: Output, folder: Path) -> None:
    record = output.record | {"complete": output.rest is None}
    while_others_sleep(output.team, lambda: write_json(folder / output.names[0], record))
    output.numbers(folder)


def _rescue(output: Output) -> str:
    """A last try, which may be on another disk."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as undo:
        spare = Path(on_root(output.team, lambda: tempfile.mkdtemp(prefix="dfn-results-")))
        if output.team.rank == 0:
            undo.callback(shutil.rmtree, spare, ignore_errors=True)
        _write_numbers(output, spare)
        undo.pop_all()
        return f". The numbers are in {spare} instead"
    return ""


def _write_rest(
    output: Output, rest: dict[str, Writer], folder: Folder, progress: Callable[[float, str], None]
) -> None:
    errors: dict[str, Exception] = {}

    def try_to_add(name: str, writer: Writer, before: int) -> None:
        def tell(share: float) -> None:
            progress(min((before + share) / len(rest), 1), name)

        def add() -> None:
            tell(0)
            with folder.adding() as draft:
                writer(draft / name, tell)

        if error := attempt(output.team, add):
            errors[name] = error

    for number, (name, writer) in enumerate(rest.items()):
        try_to_add(name, writer, number)
    said = [*output.record["warnings"], *(lacking(*one) for one in errors.items())]
    record = output.record | {"warnings": said, "complete": not errors}
    try_to_add(output.names[0], drawing(output.team, lambda to: write_json(to, record)), len(rest))

    if errors.pop(output.names[0], None):
        message = f"{folder.path / output.names[0]} could not be marked as complete"
        warnings.warn(message, InputWarning, stacklevel=1)
    # Fields were asked for by name, and a program may be about to read them.
    of_fields = errors.pop(FIELDS_FOLDER, None)
    for one in errors.items():
        warnings.warn(lacking(*one), InputWarning, stacklevel=1)
    if of_fields:
        kind = InputError if isinstance(of_fields, InputError) else SolverError
        raise kind(f"{lacking(f'{FIELDS_FOLDER}/', of_fields)}. The numbers are in {folder.path}")
