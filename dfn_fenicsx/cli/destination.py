"""The folder of a command: its results, and until they are whole, its checkpoint."""

import contextlib
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dfn_fenicsx.cli import console, ranks
from dfn_fenicsx.cli.fingerprint import fingerprint
from dfn_fenicsx.cli.job import Job
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.output.folder import FIT_FILES, RESULT_FILES, Folder, read_record
from dfn_fenicsx.parallel import on_root

_CHECKPOINTS = f"checkpoint-{'[0-9a-f]' * 12}.*"


def result_names(arguments: Namespace) -> tuple[str, ...]:
    return FIT_FILES if arguments.command == "calibrate" else RESULT_FILES


def own_results(arguments: Namespace) -> dict[str, Any] | None:
    """The record in the command's folder, if it was made from the same inputs."""
    record = read_record(Job(arguments).path(arguments.out) / result_names(arguments)[0])
    made_from = record and record.get("metadata", {}).get("fingerprint")
    return record if made_from and made_from == fingerprint(arguments) else None


class Destination:
    """A checkpoint is named for its command's inputs, so no other command reads or replaces it."""

    def __init__(self, arguments: Namespace, job: Job) -> None:
        self._arguments, self._job, self._comm = arguments, job, ranks.join()
        names = result_names(arguments)
        self._folder = Folder(job.path(arguments.out), names, arguments.overwrite, self._comm)
        self._fingerprint, solving = on_root(
            self._comm,
            lambda: (fingerprint(arguments), fingerprint(arguments, ("no_plots", "fields"))),
        )
        kind = "json" if names == FIT_FILES else "npz"
        self.checkpoint = self._folder.path / f"checkpoint-{solving[:12]}.{kind}"

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        """Refuses a folder that cannot take the results, before any time is spent."""
        with self._folder.reserved():
            on_root(self._comm, self._refuse_repeat)
            self._folder.check(getattr(self._arguments, "fields", False), self._job.files)
            on_root(self._comm, self._say_checkpoints)
            yield

    def write(
        self, writer: Callable[..., list[Path]], outcome: Any, failure: str = "", **options: Any
    ) -> None:
        arguments = self._arguments
        metadata = {"fingerprint": self._fingerprint, "arguments": self._job.options()}
        try:
            files = writer(
                outcome,
                self._folder.path,
                plots=not arguments.no_plots,
                overwrite=arguments.overwrite,
                metadata=metadata | ({"failure": failure} if failure else {}),
                **options,
            )
        except InputError as error:
            if on_root(self._comm, self.checkpoint.exists):
                raise InputError(f"{error}. The same command goes on from its checkpoint") from None
            raise
        on_root(self._comm, self._drop_checkpoints)
        console.say_files(self._folder.path, files)

    def _refuse_repeat(self) -> None:
        record = None if self._arguments.overwrite else own_results(self._arguments)
        if record and "failure" not in record["metadata"]:
            self._drop_checkpoints()  # A kill may have come just after the results.
            raise InputError(
                f"{self._folder.path} already holds the finished results of this very command. "
                "To run it again, choose another folder or give --overwrite"
            )

    def _say_checkpoints(self) -> None:
        for file in sorted(self._folder.path.glob(_CHECKPOINTS)):
            if file == self.checkpoint:
                console.say(f"Going on from {file}")
            else:
                fate = "goes when this run ends" if self._arguments.overwrite else "is left alone"
                console.complain(f"warning: {file} is of a run with other inputs, and {fate}")

    def _drop_checkpoints(self) -> None:
        for file in self._folder.path.glob(_CHECKPOINTS):
            if file == self.checkpoint or self._arguments.overwrite:
                with contextlib.suppress(OSError):
                    file.unlink()
