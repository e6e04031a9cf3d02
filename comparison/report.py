"""Tables, pictures and verdicts, on the screen and in a folder."""

import argparse
import contextlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dfn_fenicsx.stack import MPI

from .runner import MET, MISSED, NOT_RUN, SHORT

# A notebook's command line is that of its kernel.
_IN_NOTEBOOK = "ipykernel" in sys.modules


class MissingReference(Exception):
    """The data or the solver to compare with is not on this machine."""


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def read_options(description: str | None, **switches: str) -> argparse.Namespace:
    """The command line of a script: its folder, and switches with their help."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = Path("out", "notebook" if _IN_NOTEBOOK else Path(parser.prog).stem)
    parser.add_argument("folder", nargs="?", type=Path, default=default, help=f"default: {default}")
    for name, text in switches.items():
        parser.add_argument(f"--{name}", action="store_true", help=text)
    options = parser.parse_args([] if _IN_NOTEBOOK else None)
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {options.folder}: {error.strerror}")
    return options


class Report:
    """Every rank makes the same calls, and the first one writes."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._writes = folder, MPI.COMM_WORLD.rank == 0
        self._missed = False
        if self._writes:
            (folder / "report.md").write_text("", encoding="utf-8")

    def say(self, text: str) -> None:
        if self._writes:
            print(text, flush=True)
            with open(self._folder / "report.md", "a", encoding="utf-8") as file:
                print(text, file=file)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """In Markdown. A float gets three significant digits."""
        cells = [[_text(one) for one in row] for row in [header, *rows]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = [" | ".join(map(str.ljust, row, widths)) for row in cells]
        self.say("\n".join(["", title, "", *(f"| {line} |" for line in lines), ""]))

    def check(self, claim: str, values: ArrayLike, limit: float, unit: str) -> None:
        """The claim holds if all values are within the limit. NaN is a miss."""
        worst = float(np.max(values))
        self._missed |= not worst <= limit
        verdict = MET if worst <= limit else MISSED
        self.say(f"{verdict}{claim}: {worst:.3g} {unit}, at most {limit:.3g} allowed")

    def aim(self, claim: str, ratio: float, goal: float, worst: float) -> None:
        """A ratio of times. Short of its goal it is reported, and beyond `worst` it fails."""
        better = np.sign(goal - worst)
        verdict = MET if better * ratio >= better * goal else SHORT
        if not better * ratio >= better * worst:
            self._missed, verdict = True, MISSED
        self.say(f"{verdict}{claim}: {ratio:.3g} times; the goal is {goal:g}, the limit {worst:g}")

    @contextlib.contextmanager
    def optional(self, part: str) -> Iterator[None]:
        """A part that is left out, with a word, if its reference is missing."""
        try:
            yield
        except MissingReference as error:
            self.say(f"{NOT_RUN}{part}: {error}")

    @contextlib.contextmanager
    def picture(self, name: str, rows: int, columns: int, height: float = 3.1) -> Iterator[Any]:
        """The axes of a figure, which is saved at the end of the block."""
        figure = Figure(figsize=(3.7 * columns, height * rows), layout="constrained")
        axes = figure.subplots(rows, columns)
        for one in figure.axes:
            one.spines[["top", "right"]].set_visible(False)
            one.ticklabel_format(useOffset=False)
        yield axes
        for one in figure.axes:
            one.title.set_fontsize("medium")
        if self._writes:
            figure.savefig(self._folder / f"{name}.png", dpi=90)
            print(f"Picture: {self._folder / name}.png", flush=True)
        if _IN_NOTEBOOK:
            from IPython.display import Image, display

            display(Image(self._folder / f"{name}.png"))

    def finish(self) -> None:
        """Exit with status 3 if a claim was missed, to tell that from a crash or a bad option."""
        if self._missed:
            sys.exit(3)


def legend(axes: Any, title: str | None = None) -> None:
    axes.legend(title=title, frameon=False, fontsize="small", title_fontsize="small")


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}".rstrip(".")
