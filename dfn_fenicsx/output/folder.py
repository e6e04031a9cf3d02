"""The folder of one run. Its files are drafted out of sight, and moved in once all are whole."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.simulation import saved_state
from dfn_fenicsx.simulation.fields import FIELD_REGIONS

FIELDS_FOLDER = "fields"
# All that each kind of run may write. The first is moved in last, and so marks a whole run.
RESULT_FILES = (
    "summary.json",
    "timeseries.csv",
    saved_state.FILE_NAME,
    "voltage.png",
    "profiles.png",
    "current_distribution.png",
    "collector_potentials.png",
    *(f"{FIELDS_FOLDER}/{name}.{kind}" for name in FIELD_REGIONS for kind in ("xdmf", "h5")),
)
FIT_FILES = ("fit.json", "cell.json", "curves.csv", "fit.png", "convergence.png")


class Folder:
    """Where a run writes some of `names`. Every rank of `comm` makes the same calls."""

    def __init__(
        self, path: str | os.PathLike[str], names: tuple[str, ...], overwrite: bool, comm: Any
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"the results need the path of a folder, not {path!r}")
        self.path = Path(os.path.expanduser(os.fsdecode(path)))
        self._names, self._overwrite, self._comm = names, overwrite, comm

    def check(self, fields: bool = False, inputs: Iterable[Path] = ()) -> None:
        """Refuse a folder that cannot take the run, or where it would replace one of `inputs`."""
        with self._explained():
            on_root(self._comm, lambda: self._check(fields, inputs))

    @contextlib.contextmanager
    def drafting(self, fields: bool = False) -> Iterator[Path]:
        """A hidden folder to write in. After an error, earlier results are as they were."""
        # A rank that lags may not yet have read its initial state from this folder.
        self._comm.barrier()
        self.check(fields)
        with self._explained():
            draft = on_root(self._comm, self._make_draft)
            try:
                yield draft
                on_root(self._comm, lambda: self._move_in(draft))
            finally:
                if self._comm.rank == 0:
                    shutil.rmtree(draft, ignore_errors=True)

    def files(self) -> list[Path]:
        return on_root(self._comm, lambda: self._present(self._names))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"{self.path}: the results cannot be written here: {cause}") from None

    def _check(self, fields: bool, inputs: Iterable[Path]) -> None:
        if "\0" in str(self.path):
            raise InputError(f"{str(self.path)!r} is not a path")
        for folder in [self.path, *[self.path / FIELDS_FOLDER] * fields]:
            _try_making(Path(os.path.realpath(folder)))
        for file in self._earlier():
            if file.is_dir():
                raise InputError(f"{file} is a folder, but the results need its name for a file")
            if file.exists() and any(given.exists() and given.samefile(file) for given in inputs):
                raise InputError(f"{file} is an input, and would be lost: choose another folder")
        self._refuse_unasked()

    def _refuse_unasked(self) -> None:
        if not self._overwrite and (earlier := self._earlier()):
            names = ", ".join(str(file.relative_to(self.path)) for file in earlier[:3])
            raise InputError(
                f"{self.path} already holds {names}{' and more' * (len(earlier) > 3)}. Choose "
                "another folder, or replace them with `overwrite` (--overwrite)"
            )

    def _earlier(self) -> list[Path]:
        """A cell.json beside a simulation is the user's own, unless a fit left it there."""
        return [
            file
            for names in (RESULT_FILES, FIT_FILES)
            if names == self._names or _is_ours(self.path / names[0])
            for file in self._present(names)
        ]

    def _present(self, names: Iterable[str]) -> list[Path]:
        return [self.path / name for name in names if os.path.lexists(self.path / name)]

    def _make_draft(self) -> Path:
        self.path.resolve().mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".draft-", dir=self.path))

    def _move_in(self, draft: Path) -> None:
        self._refuse_unasked()  # Another run may have finished meanwhile.
        written = [name for name in self._names if (draft / name).exists()]
        for name in written:
            with (draft / name).open("rb") as file:
                os.fsync(file.fileno())
        earlier = self._earlier()
        for stale in earlier:
            stale.unlink()
        for name in reversed(written):
            (self.path / name).parent.mkdir(exist_ok=True)
            shutil.move(draft / name, self.path / name)
        if any(stale.parent != self.path for stale in earlier):
            with contextlib.suppress(OSError):
                (self.path / FIELDS_FOLDER).rmdir()


def _try_making(folder: Path) -> None:
    """Only trying tells, on a network disk or for a long name. It leaves nothing behind."""
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, but the results need a folder there")
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=existing) as trial:
        Path(trial, folder.relative_to(existing)).mkdir(parents=True, exist_ok=True)


def _is_ours(file: Path) -> bool:
    try:
        return file.is_file() and "dfn-fenicsx" in json.loads(file.read_bytes())["versions"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return False
