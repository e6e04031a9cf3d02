"""Writing that a kill, a full disk or a second run cannot leave half done."""

import contextlib
import errno
import fcntl
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from dfn_fenicsx.atomic import DRAFT, draft_in
from dfn_fenicsx.errors import InputError

_locked: set[Path] = set()


class Unwritable(InputError):
    """The disk refused."""


@contextlib.contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise Unwritable(f"{folder}: the results cannot be written here: {cause}") from None


def check_room(folder: Path, size: int) -> None:
    """Raise the error that writing this many bytes would. Only trying shows a quota."""
    probe = draft_in(folder)
    try:
        with probe.open("wb") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(error.errno, f"{error.strerror} for {size / 1e6:,.1f} MB") from None
    finally:
        probe.unlink(missing_ok=True)


def make_folder(path: Path) -> list[Path]:
    """Returns the folders that were missing, the innermost first."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a path")
    real = Path(os.path.realpath(path))
    missing = [one for one in (real, *real.parents) if not os.path.lexists(one)]
    if not (existing := missing[-1].parent if missing else real).is_dir():
        raise InputError(f"{existing} is a file, but the results need a folder there")
    real.mkdir(parents=True, exist_ok=True)
    return missing


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other processes out. If it is new and stays empty, it goes again.

    The lock is the system's own, so it ends with the process, however that ends.
    """
    missing, real = make_folder(folder), folder.resolve()
    if real in _locked:
        yield
        return
    handle = os.open(real, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            missing.clear()
            raise InputError(f"another run is writing to {folder}: choose another folder") from None
        except OSError:
            pass  # Some network disks have no locks.
        _locked.add(real)
        _sweep(real)
        yield
    finally:
        _locked.discard(real)
        os.close(handle)
        with contextlib.suppress(OSError):
            for made in missing:
                made.rmdir()


def _sweep(folder: Path) -> None:
    for abandoned in folder.glob(f"{DRAFT}*"):
        if abandoned.is_dir():
            shutil.rmtree(abandoned, ignore_errors=True)
        else:
            abandoned.unlink()
