"""A progress bar on a terminal, and elsewhere a line now and then."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from time import sleep

from dfn_fenicsx.cases import ranks
from dfn_fenicsx.cases.progress import Advance, occasional_lines

_LAUNCHERS = ("hydra_pmi_proxy", "mpiexec", "mpirun", "orterun", "prterun")


def progress_bar(activity: str, total: int) -> contextlib.AbstractContextManager[Advance]:
    width = _terminal_width() if ranks.is_root() else None
    return occasional_lines(activity, total) if width is None else _drawn(activity, total, width)


@contextlib.contextmanager
def _drawn(activity: str, total: int, width: int) -> Iterator[Advance]:
    from tqdm import tqdm

    def draw(done: float, text: str) -> None:
        bar.set_postfix_str(text, refresh=False)
        bar.update(done - bar.n)

    # Most fits stop long before the limit, so there is no estimate of how much is left.
    share = "" if activity == "Fitting" else "{percentage:3.0f}%"
    layout = f"{activity} {share}" + "|{bar}| {elapsed}{postfix}"
    size = {"ncols": min(width or 80, 100) - 1, "nrows": 24}
    with tqdm(total=total, bar_format=layout, leave=False, miniters=0, **size) as bar:
        yield draw
    if ranks.is_launched():
        sleep(0.1)  # Or the launcher may pass on the next line before the bar is wiped.


def _terminal_width() -> int | None:
    """Under mpirun, a rank's stderr is a pipe to the launcher, so the launcher's is what counts."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns
        if ranks.is_launched() and (device := _launcher_stderr()).startswith("/dev/"):
            terminal = os.open(device, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK)
            try:
                return os.get_terminal_size(terminal).columns
            finally:
                os.close(terminal)
    return None


def _launcher_stderr() -> str:
    """Where the outermost launcher above this process writes its errors. Only Linux tells."""
    target, process = "", os.getppid()
    while Path(f"/proc/{process}/comm").read_text().startswith(_LAUNCHERS):
        target = os.readlink(f"/proc/{process}/fd/2")
        process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    return target
