"""How far a solve, a fit or the writing of results has come."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import monotonic
from typing import Any

from dfn_fenicsx.cases import log
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.protocol import Step

#: Takes how much is done, and a line on where the work is.
type Advance = Callable[[float, str], None]
#: Takes the name of an activity, and how much there is to do.
type Bar = Callable[[str, int], contextlib.AbstractContextManager[Advance]]

_SECONDS_BETWEEN_LINES = 60


@contextlib.contextmanager
def occasional_lines(activity: str, total: int) -> Iterator[Advance]:
    """The `Bar` of a log."""
    began = said = monotonic()

    def advance(_: float, text: str) -> None:
        nonlocal said
        if monotonic() > said + _SECONDS_BETWEEN_LINES:
            said = monotonic()
            log.say(f"After {said - began:,.0f} s: {text}")

    yield advance


@contextlib.contextmanager
def simulation_bar(
    bar: Bar, steps: Sequence[Step], cell: Cell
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

    with bar("Solving", len(steps)) as advance:
        yield show


@contextlib.contextmanager
def calibration_bar(
    bar: Bar, max_iterations: int, starts: int | None
) -> Iterator[Callable[[Any], None]]:
    search, count = None, 0

    def show(iteration: Any) -> None:
        nonlocal search, count
        here = iteration.start, iteration.stage
        search, count = here, count + 1 if here == search else 0
        start = f"start {iteration.start + 1} of {starts}, " if starts else ""
        stage = f"{iteration.stage} stage, " * (iteration.stage != "all")
        text = f"{start}{stage}iteration {count}, {1e3 * iteration.rmse:.3f} mV"
        advance(min(count, max_iterations), text)

    with bar("Fitting", max_iterations) as advance:
        yield show


@contextlib.contextmanager
def writing_bar(bar: Bar, folder: Path) -> Iterator[Advance]:
    """It appears once the numbers are safe, if there is more to write."""
    advance = None

    def show(share: float, name: str) -> None:
        nonlocal advance
        if advance is None:
            log.say(f"Saved the numbers in {folder}, and writing the rest")
            advance = stack.enter_context(bar("Writing", 1))
        advance(share, name)

    with contextlib.ExitStack() as stack:
        yield show


def _likely_duration(step: Step, cell: Cell) -> float:
    if not step.direction:
        return step.duration or 3600.0
    level = abs(step.value)
    amperes = {"power": level / 3.7, "resistance": 3.7 / level}.get(step.control, level)
    return float(min(step.duration or math.inf, 3600 * cell["cell.nominal_capacity"] / amperes))
