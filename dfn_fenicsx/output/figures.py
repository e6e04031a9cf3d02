"""The look of the pictures. One for a file leaves nothing behind, and needs no display."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from dfn_fenicsx.runs.rows import column_title
from dfn_fenicsx.text import printable

BLUE, ORANGE, GREY = "#1f63a8", "#d9661f", "#8a8f98"
#: A measured curve is a broad band, on which the model's line shows.
MEASURED: dict[str, Any] = {"color": GREY, "linewidth": 3.5, "alpha": 0.6, "zorder": 1.9}
ZERO_CELSIUS = 273.15
_HANDIER = {"sei_thickness": ("nm", 1e9), "crack_length": ("nm", 1e9), "material_loss": ("%", 100)}
_FIELD_TITLES = {
    "c_e": "Electrolyte concentration [mol/m³]",
    "c_surf": "Surface concentration [mol/m³]",
    "c_mean": "Mean concentration [mol/m³]",
    "phi_e": "Electrolyte potential [V]",
    "phi_s": "Solid potential [V]",
    "j": "Reaction current [A/m²]",
    "current_density": "Current density [A/m²]",
}
_STYLE: Any = {
    # Names of files and cells are text, whatever dollar signs they hold.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,
    "figure.constrained_layout.wspace": 0.04,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "legend.fontsize": "small",
}


@contextlib.contextmanager
def picture(
    file: Path | Figure, title: str, width: float, height: float, **margins: float
) -> Iterator[Figure]:
    """A figure of this many inches, which is saved at the end of the block, unless it was given.

    Fixed `margins` save time, which counts where a whole P2D run takes a second.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = file if isinstance(file, Figure) else Figure(dpi=110)
        figure.set_size_inches(width, height)
        figure.set_layout_engine(None if margins else "constrained")
        if margins:
            figure.subplots_adjust(**margins)
        figure.suptitle(title)
        yield figure
        if isinstance(file, Figure):
            return
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)  # With one, saving would draw everything twice.
        figure.savefig(file, format="png", dpi="figure", pil_kwargs={"compress_level": 2})


def shown_figure() -> Figure:
    """One that `pyplot.show` and notebooks know of."""
    from matplotlib import pyplot

    return pyplot.figure()


def grid(count: int) -> tuple[int, int]:
    """The rows and the columns for so many panels."""
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def shown_as(name: str, unit: str) -> tuple[str, Callable[[Any], Any]]:
    """The title of an output or a field, and what puts its values in the title's unit."""
    if name in ("temperature", "max_temperature"):
        return column_title(name, "°C"), lambda kelvin: kelvin - ZERO_CELSIUS
    if name == "plating_margin":
        return column_title(name, "mV"), lambda volts: 1e3 * volts
    material, _, own = name.rpartition(".")
    unit, factor = _HANDIER.get(own, (unit, 1))
    title = _FIELD_TITLES.get(own, column_title(own, unit.replace("m3", "m³")))
    return f"{material}\n{title}".strip(), lambda values: factor * values


def label(text: str, most: int = 40) -> str:
    """A user's text, printable and short enough for a title."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def time_unit(duration: float) -> tuple[str, float]:
    """Its name, and its seconds."""
    return ("h", 3600.0) if duration > 3 * 3600 else ("s", 1.0)


def broken_time(rows: Any) -> Any:
    """A run's times, with NaN after each skip, so that no line crosses the skipped cycles."""
    is_skip = (np.diff(rows.step, prepend=0) > 1) & ("simulated" in rows.cycles)
    return np.where(is_skip, np.nan, rows.time)


def moment(time: float) -> str:
    return f"{time:,.0f} s" if time >= 100 else f"{time:.3g} s"


def span(values: Any) -> tuple[float, float]:
    """The range of `values`, widened so that round-off does not look like a pattern."""
    low, high = float(values.min()), float(values.max())
    spare = 1e-4 * max(1, abs(high)) - (high - low)
    return (low - spare / 2, high + spare / 2) if spare > 0 else (low, high)
