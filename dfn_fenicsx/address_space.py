"""Room for the large libraries under `ulimit -v`.

OpenBLAS maps a buffer on first use, and if it cannot, tries for ever. So under a limit each copy
of it is used at once, before data can take its room.
"""

import contextlib
import errno
import resource
from collections.abc import Callable
from pathlib import Path


def limit() -> int | None:
    """In bytes."""
    soft, _ = resource.getrlimit(resource.RLIMIT_AS)
    return None if soft == resource.RLIM_INFINITY else soft


def claim(purpose: str, megabytes: int, use: Callable[[], object] | None = None) -> None:
    """Under a limit, check that this much is left, and have `use` take it."""
    if (most := limit()) is None:
        return
    with contextlib.suppress(OSError):  # Only Linux tells what is taken.
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        if (left := (most - pages * resource.getpagesize()) / 1e6) < megabytes:
            raise MemoryError(f"{purpose} needs about {megabytes} MB, and {left:.0f} MB are left")
    if use:
        use()


def shortage(error: BaseException) -> str | None:
    """One line for the user, if the error or its cause is a want of memory."""
    most, text = limit(), str(error)
    is_short = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
    signs = ("failed to map segment", "cannot map zero-fill", "can't start new thread", "bad_alloc")
    if not (is_short or (most and any(sign in text for sign in signs))):
        return shortage(error.__cause__) if error.__cause__ else None
    under = f" under the limit of {most / 1e6:,.0f} MB (ulimit -v)" if most else ""
    detail = f": {text.splitlines()[0]}" if text else ""
    return f"out of memory{under}{detail}. Allow more, or use less data or a smaller model"
