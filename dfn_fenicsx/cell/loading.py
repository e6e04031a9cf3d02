"""Find a cell by its built-in name or its file."""

import difflib
import functools
import os
import re
import reprlib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.cell.cell import Cell
from dfn_fenicsx.cell.pybamm_reader import PREFIX, is_parameter_values, read_set
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.errors import InputError

BUILT_IN_CELLS = (
    "marquis2019",
    "xu2025",
    "chen2020",
    "ecker2015",
    "ai2020",
    "prada2013",
    "chen2020_composite",
    "okane2022",
)
_DATA = Path(__file__).parent / "data"
_SPLINE_TOLERANCE = 5e-5  # V


def is_named(text: str) -> bool:
    """Whether it stands for a built-in cell or one of PyBaMM's, and not for a file."""
    return text.lower() in BUILT_IN_CELLS or text.lower().startswith(PREFIX)


def load_cell(name_or_path: str | os.PathLike[str] | Any) -> Cell:
    """Load the parameters of a cell.

    Args:
        name_or_path: a built-in cell's name, the path of a BPX 0.x or 1.x file, a
            `pybamm.ParameterValues`, or one of PyBaMM's sets by name, as in "pybamm:OKane2022".
    """
    if is_parameter_values(name_or_path):
        return read_set(name_or_path)
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(
            "a cell is a built-in name, a path or a pybamm.ParameterValues, "
            f"not {reprlib.repr(name_or_path)}"
        )
    given = os.fsdecode(name_or_path)
    if isinstance(name_or_path, str) and given.lower().startswith(PREFIX):
        return read_set(given[len(PREFIX) :].strip())
    if isinstance(name_or_path, str) and given.lower() in BUILT_IN_CELLS:
        return _built_in(given.lower())
    path = os.path.expanduser(given) if "\0" not in given else ""
    if not os.path.exists(path):
        nearest = difflib.get_close_matches(given.lower(), BUILT_IN_CELLS, n=1)
        advice = f"try {nearest[0]}" if nearest else f"those are {', '.join(BUILT_IN_CELLS)}"
        if re.fullmatch(r"[A-Za-z_]+\d{4}\w*", given):
            advice += f". For a set of PyBaMM's, write {PREFIX}{given}"
        raise InputError(f"{given}: no such file, and no such built-in cell; {advice}")

    # bpx and pydantic are slow to import, and a built-in cell needs neither.
    from dfn_fenicsx.cell.bpx.reader import read_bpx

    return read_bpx(Path(path), Cell)


@functools.cache
def _built_in(name: str) -> Cell:
    parts = tomllib.loads((_DATA / f"{name}.toml").read_text(encoding="utf-8"))
    header, notes = parts.pop("header"), parts.pop("notes", ())
    base = _built_in(parts.pop("based_on")) if "based_on" in parts else None
    inherited = {**base.values, **base.functions} if base else {}
    return Cell(name, inherited | dict(_dotted(parts)), notes, header)


def _dotted(parts: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in parts.items():
        if not isinstance(value, dict):
            yield prefix + name, value
        elif "spline" in value:
            yield prefix + name, _spline_table(_DATA / value["spline"])
        else:
            yield from _dotted(value, f"{prefix}{name}.")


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
