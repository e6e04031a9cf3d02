"""A progress bar on a terminal, and elsewhere a line now and then."""

import contextlib
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import monotonic, sleep
from typing import Any

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cli import console, ranks
from dfn_fenicsx.protocol import Step

_LAUNCHERS = ("hydra_pmi_proxy", "mpiexec", "mpirun", "orterun", "prterun")
_SECONDS_BETWEEN_LINES = 60
_SHARE_DONE = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"


@contextlib.contextmanager
def simulation_bar(
    steps: Sequence[Step], cell: Cell
) -> Iterator[Callable[[int, float, float], None]]:
    """Each step has an equal share of the bar, and fills it over the time it is likely to take."""
    current, began, latest = 0, 0.0, 0.0

    def show(number: int, time: float, voltage: float) -> None:
        nonlocal current, began, latest
        if number != current:
            current, began = number, latest or time
        latest = time
        done = number + min((time - began) / _likely_duration(steps[number], cell), 0.99)
        advance(done, f"step {number}, {time:,.0f} s, {voltage:.3f} V")

    with _bar(f"Solving {_SHARE_DONE}", len(steps)) as advance:
        yield show


@contextlib.contextmanager
def calibration_bar(max_iterations: int, starts: int | None) -> Iterator[Callable[[Any], None]]:
    """Most fits stop long before the limit, so there is no estimate of the time left."""
    search, count = None, 0

    def show(iteration: Any) -> None:
        nonlocal search, count
        here = iteration.start, iteration.stage
        search, count = here, count + 1 if here == search else 0
        start = f"start {iteration.start + 1} of {starts}, " if starts else ""
        stage = f"{iteration.stage} stage, " * (iteration.stage != "all")
        text = f"{start}{stage}iteration {count}, {1e3 * iteration.rmse:.3f} mV"
        advance(min(count, max_iterations), text)

    with _bar("Fitting |{bar}| {elapsed}{postfix}", max_iterations) as advance:
        yield show


@contextlib.contextmanager
def writing_bar(folder: Path) -> Iterator[Callable[[float, str], None]]:
    """It appears once the numbers are safe, if there is more to write."""
    advance = None

    def show(share: float, name: str) -> None:
        nonlocal advance
        if advance is None:
            console.say(f"Saved the numbers in {folder}, and writing the rest")
            advance = stack.enter_context(_bar(f"Writing {_SHARE_DONE}", 1))
        advance(share, name)

    with contextlib.ExitStack() as stack:
        yield show


def _likely_duration(step: Step, cell: Cell) -> float:
    amperes = abs(step.value) / (3.7 if step.control == "power" else 1)
    if step.control == "voltage" or amperes == 0:
        return step.duration or 3600.0
    return float(min(step.duration or math.inf, 3600 * cell["cell.nominal_capacity"] / amperes))


@contextlib.contextmanager
def _bar(layout: str, total: int) -> Iterator[Callable[[float, str], None]]:
    began = said = monotonic()

    def log(_: float, text: str) -> None:
        nonlocal said
        if monotonic() > said + _SECONDS_BETWEEN_LINES:
            said = monotonic()
            console.say(f"After {said - began:,.0f} s: {text}")

    def draw(done: float, text: str) -> None:
        bar.set_postfix_str(text, refresh=False)
        bar.update(done - bar.n)

    width = _terminal_width() if ranks.is_root() and not console.is_logging() else None
    if width is None:
        yield log
        return
    from tqdm import tqdm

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
