"""The folder of one run. Its files are drafted out of sight, and moved in once they are whole."""

import contextlib
import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from dfn_fenicsx.atomic import draft_in, flush
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.measurement import POTENTIALS
from dfn_fenicsx.output import disk
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.runs import saved_state

FIELDS_FOLDER = "fields"


def field_files(names: Iterable[str]) -> list[str]:
    return [f"{FIELDS_FOLDER}/{name}.{kind}" for name in names for kind in ("xdmf", "h5")]


# All that each kind of run may write, but for the fields of submodels, which its record names.
# The first is moved in after the other numbers.
RESULT_FILES = (
    "summary.json",
    "timeseries.csv",
    "cycles.csv",
    "checkups.csv",
    "aged_cell.json",
    saved_state.FILE_NAME,
    "voltage.png",
    "cycles.png",
    "ageing.png",
    "profiles.png",
    "current_distribution.png",
    "collector_potentials.png",
    "plating_margin.png",
    "temperature.png",
    "temperature_distribution.png",
    *field_files(["j", "c_e", "phi_e", "phi_s", "c_surf", "c_mean"]),
    *field_files(["current_density", "temperature", "plating_margin"]),
)
FIT_FILES = (
    "fit.json",
    "cell.json",
    "curves.csv",
    "fit_spectra.csv",
    "fit_checkups.csv",
    "report.html",
    *(f"{name}.png" for name in ("fit", "convergence", "functions", "likelihood")),
    *(f"fit_{name}.png" for name in ("temperature", *POTENTIALS, "impedance", "ageing")),
)
IMPEDANCE_FILES = ("impedance.json", "impedance.csv", "nyquist.png", "bode.png")
_KINDS = (RESULT_FILES, FIT_FILES, IMPEDANCE_FILES)
# A whole draft takes the first name until earlier results are gone, and then the second. From
# either, the next run in the folder can finish what a killed one began.
_WHOLE, _MOVING = ".dfn-whole", ".dfn-moving"


class Folder:
    """Where a run writes some of `names`. Every rank of `comm` makes the same calls."""

    def __init__(
        self, path: str | os.PathLike[str], names: tuple[str, ...], overwrite: bool, comm: Any
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"the results need the path of a folder, not {path!r}")
        self.path = Path(os.path.expanduser(os.fsdecode(path)))
        self._names, self._overwrite, self._comm = names, overwrite, comm

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        """Keep other runs out, and clear up after one that was killed."""

        def reserve() -> None:
            with disk.explained(self.path):
                stack.enter_context(disk.locked(self.path))
                _move_in(self.path)

        with contextlib.ExitStack() as stack:
            on_root(self._comm, reserve)
            yield

    def check(self, fields: bool = False, inputs: Iterable[Path] = ()) -> None:
        """Refuse a folder that cannot take the run, or where it would replace one of `inputs`."""
        with disk.explained(self.path):
            on_root(self._comm, lambda: self._check(fields, inputs))

    def drafting(self) -> contextlib.AbstractContextManager[Path]:
        """A hidden folder whose files replace earlier results. After an error, those remain."""
        self.check()
        return self._draft(self._commit)

    def adding(self) -> contextlib.AbstractContextManager[Path]:
        """A hidden folder whose files join the results."""
        return self._draft(lambda draft: _move(draft, self.path))

    def files(self) -> list[Path]:
        return on_root(self._comm, lambda: _present(self.path, self._names))

    @contextlib.contextmanager
    def _draft(self, commit: Callable[[Path], None]) -> Iterator[Path]:
        def finish() -> None:
            for file in _present(draft, self._names):
                flush(file)
            commit(draft)

        with disk.explained(self.path):
            draft = on_root(self._comm, self._make_draft)
            try:
                yield draft
                on_root(self._comm, finish)
            finally:
                if self._comm.rank == 0:
                    shutil.rmtree(draft, ignore_errors=True)

    def _check(self, fields: bool, inputs: Iterable[Path]) -> None:
        self._make_draft().rmdir()  # Only trying tells, on a network disk.
        if fields and os.path.lexists(place := self.path / FIELDS_FOLDER) and not place.is_dir():
            raise InputError(f"{place} is a file, but the results need a folder there")
        earlier = _earlier(self.path, self._names)
        for file in earlier:
            if file.is_dir():
                raise InputError(f"{file} is a folder, but the results need its name for a file")
            if file.exists() and any(given.exists() and given.samefile(file) for given in inputs):
                raise InputError(f"{file} is an input, and would be lost: choose another folder")
        if earlier and not self._overwrite:
            names = ", ".join(str(file.relative_to(self.path)) for file in earlier[:3])
            raise InputError(
                f"{self.path} already holds {names}{' and more' * (len(earlier) > 3)}. Choose "
                "another folder, or replace them with `overwrite` (--overwrite)"
            )

    def _make_draft(self) -> Path:
        draft = draft_in(self.path)
        draft.mkdir()
        return draft

    def _commit(self, draft: Path) -> None:
        self._check(False, ())  # Where there are no locks, another run may have finished.
        draft.rename(self.path / _WHOLE)
        _move_in(self.path)


def read_record(file: Path) -> dict[str, Any] | None:
    """The content of a JSON file, if this package wrote it."""
    try:
        record = json.loads(file.read_bytes()) if file.is_file() else {}
        return dict(record) if "dfn-fenicsx" in record["versions"] else None
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None


def _move_in(folder: Path) -> None:
    whole, moving = folder / _WHOLE, folder / _MOVING
    if whole.is_dir():
        names = next((one for one in _KINDS if (whole / one[0]).exists()), RESULT_FILES)
        for stale in _earlier(folder, names):
            stale.unlink()
            if stale.parent != folder:
                with contextlib.suppress(OSError):
                    stale.parent.rmdir()
        whole.rename(moving)
    if moving.is_dir():
        _move(moving, folder)
        shutil.rmtree(moving)


def _move(draft: Path, folder: Path) -> None:
    for file in reversed(_present(draft, itertools.chain(*_KINDS, _recorded_fields(folder)))):
        target = folder / file.relative_to(draft)
        target.parent.mkdir(exist_ok=True)
        shutil.move(file, target)


def _earlier(folder: Path, own: tuple[str, ...]) -> list[Path]:
    """A cell.json beside a simulation is the user's own, unless a fit left it there."""
    kinds = (names for names in _KINDS if read_record(folder / names[0]))
    return _present(folder, itertools.chain(own, *kinds, _recorded_fields(folder)))


def _recorded_fields(folder: Path) -> list[str]:
    names = (read_record(folder / RESULT_FILES[0]) or {}).get("fields")
    given = map(str, names) if type(names) is list else ()
    return field_files(x for x in given if all(map(str.isidentifier, x.split("."))))


def _present(folder: Path, names: Iterable[str]) -> list[Path]:
    return [folder / name for name in dict.fromkeys(names) if os.path.lexists(folder / name)]
