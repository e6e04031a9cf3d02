"""Find a cell by its built-in name or its file."""

import difflib
import functools
import os
import reprlib
import tomllib
from pathlib import Path

import numpy as np

from dfn_fenicsx.cell.cell import Cell
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.errors import InputError

BUILT_IN_CELLS = ("marquis2019", "xu2025", "chen2020", "ecker2015", "ai2020")
_DATA = Path(__file__).parent / "data"
_SPLINE_TOLERANCE = 5e-5  # V


def load_cell(name_or_path: str | os.PathLike[str]) -> Cell:
    """A built-in cell by name, or the cell in a BPX 0.x or 1.x file."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"a cell is a built-in name or a path, not {reprlib.repr(name_or_path)}")
    given = os.fsdecode(name_or_path)
    if isinstance(name_or_path, str) and given.lower() in BUILT_IN_CELLS:
        return _built_in(given.lower())
    path = os.path.expanduser(given) if "\0" not in given else ""
    if not os.path.exists(path):
        nearest = difflib.get_close_matches(given.lower(), BUILT_IN_CELLS, n=1)
        advice = f"try {nearest[0]}" if nearest else f"those are {', '.join(BUILT_IN_CELLS)}"
        raise InputError(f"{given}: no such file, and no such built-in cell; {advice}")

    # bpx and pydantic are slow to import, and a built-in cell needs neither.
    from dfn_fenicsx.cell.bpx.reader import read_bpx

    return read_bpx(Path(path), Cell)


@functools.cache
def _built_in(name: str) -> Cell:
    parts = tomllib.loads((_DATA / f"{name}.toml").read_text(encoding="utf-8"))
    header, notes = parts.pop("header"), parts.pop("notes", ())
    parameters = {}
    for part, members in parts.items():
        for member, value in members.items():
            if isinstance(value, dict):
                value = _spline_table(_DATA / value["spline"])
            parameters[f"{part}.{member}"] = value
    return Cell(name, parameters, notes, header)


def _spline_table(path: Path) -> Table:
    """The cubic spline through measured points, as PyBaMM reads them, in short straight lines."""
    from scipy.interpolate import CubicSpline

    x, y = np.loadtxt(path, delimiter=",", unpack=True)
    spline = CubicSpline(x, y)
    # A chord of length h is within h^2 max|y''| / 8 of the curve.
    curvature = np.maximum(np.abs(spline(x[:-1], 2)), np.abs(spline(x[1:], 2)))
    pieces = np.ceil(np.diff(x) * np.sqrt(curvature / (8 * _SPLINE_TOLERANCE))).clip(min=1)
    starts = np.concatenate([[0.0], np.cumsum(pieces)])
    fine = np.interp(np.arange(starts[-1] + 1), starts, x)
    return Table(fine, spline(fine))
