"""The folder of a command: its results, and until they are whole, its checkpoint."""

import contextlib
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cases.fingerprint import fingerprint
from dfn_fenicsx.cases.job import Job
from dfn_fenicsx.cases.progress import Bar, writing_bar
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.output.folder import FIT_FILES, IMPEDANCE_FILES, RESULT_FILES, Folder, read_record
from dfn_fenicsx.output.records import plain
from dfn_fenicsx.output.saving import Output, save
from dfn_fenicsx.parallel import on_root

_CHECKPOINTS = f"checkpoint-{'[0-9a-f]' * 12}.*"


def result_names(arguments: Namespace) -> tuple[str, ...]:
    return {"calibrate": FIT_FILES, "impedance": IMPEDANCE_FILES}.get(
        arguments.command, RESULT_FILES
    )


def own_results(arguments: Namespace) -> dict[str, Any] | None:
    """The record in the command's folder, if it was made from the same inputs."""
    record = read_record(Job(arguments).path(arguments.out) / result_names(arguments)[0])
    made_from = record and record.get("metadata", {}).get("fingerprint")
    return record if made_from and made_from == fingerprint(arguments) else None


def is_complete(record: dict[str, Any]) -> bool:
    """Whether its pictures and fields are there too. The first release wrote all or nothing."""
    return bool(record.get("complete", True))


class Destination:
    """A checkpoint is named for its command's inputs, so no other command reads or replaces it."""

    def __init__(self, job: Job, bar: Bar) -> None:
        self._arguments = arguments = job.arguments
        self._job, self._bar, self._comm = job, bar, ranks.join()
        names = result_names(arguments)
        # What the same command left unfinished is its own to replace.
        earlier = on_root(self._comm, lambda: own_results(arguments))
        self._overwrite = arguments.overwrite or not is_complete(earlier or {})
        self._folder = Folder(job.path(arguments.out), names, self._overwrite, self._comm)
        self._record = self._folder.path / names[0]
        self._fingerprint, solving = on_root(
            self._comm,
            lambda: (
                fingerprint(arguments),
                fingerprint(arguments, ("no_plots", "fields", "losses")),
            ),
        )
        kind = "json" if names == FIT_FILES else "npz"
        self.checkpoint = self._folder.path / f"checkpoint-{solving[:12]}.{kind}"

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        """Refuses a folder that cannot take the results, before any time is spent."""
        with self._folder.reserved():
            on_root(self._comm, self._refuse_repeat)
            on_root(self._comm, self._refuse_going_on_twice)
            self._folder.check(getattr(self._arguments, "fields", False), self._job.files)
            on_root(self._comm, self._say_checkpoints)
            yield

    def metadata(self, failure: str = "") -> dict[str, Any]:
        given = {"fingerprint": self._fingerprint, "arguments": self._job.options()}
        return given | ({"failure": failure} if failure else {})

    def write(self, output: Output, say: Callable[[], None]) -> None:
        """`say` prints the outcome: after the files, so that nothing in it can cost them."""
        # A rank that solved for files of its own may have warnings of its own.
        for some in self._comm.allgather(log.warned + output.record["warnings"]):
            for text in some:
                log.warn(text)
        output.record["warnings"] = [*log.warned]
        try:
            with writing_bar(self._bar, self._folder.path) as progress:
                files = save(output, self._folder.path, self._overwrite, progress)
        except (InputError, SolverError) as error:
            say()
            if self._comm.rank == 0 and self.checkpoint.exists():
                raise type(error)(
                    f"{error}. The same command goes on from its checkpoint"
                ) from None
            raise
        if on_root(self._comm, lambda: is_complete(read_record(self._record) or {})):
            on_root(self._comm, self._drop_checkpoints)
        say()
        log.say_files(self._folder.path, files)

    def _refuse_repeat(self) -> None:
        record = None if self._arguments.overwrite else own_results(self._arguments)
        if record and "failure" not in record["metadata"] and is_complete(record):
            self._drop_checkpoints()  # A kill may have come just after the results.
            raise InputError(
                f"{self._folder.path} already holds the finished results of this very command. "
                "To run it again, choose another folder or give --overwrite"
            )

    def _refuse_going_on_twice(self) -> None:
        """A run that went on in its own folder has replaced its start, even if it was cut short."""
        record, start = read_record(self._record), getattr(self._arguments, "initial", None)
        if record is None or is_complete(record) or not isinstance(start, str):
            return
        is_same_command = record["metadata"].get("arguments") == plain(self._job.options())
        start, folder = self._job.path(start).resolve(), self._folder.path.resolve()
        if is_same_command and folder in (start, start.parent):
            raise InputError(
                f"{self._folder.path} holds the numbers of this very command, in place of the "
                "state that it started from. To go on from their end, choose another folder"
            )

    def _say_checkpoints(self) -> None:
        for file in sorted(self._folder.path.glob(_CHECKPOINTS)):
            if file == self.checkpoint:
                log.say(f"Going on from {file}")
            else:
                fate = "goes when this run ends" if self._arguments.overwrite else "is left alone"
                log.caution(f"{file} is of a run with other inputs, and {fate}")

    def _drop_checkpoints(self) -> None:
        for file in self._folder.path.glob(_CHECKPOINTS):
            if file == self.checkpoint or self._arguments.overwrite:
                with contextlib.suppress(OSError):
                    file.unlink()
