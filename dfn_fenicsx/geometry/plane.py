"""The mesh in the plane of the cell, which is then extruded through the layers."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.errors import InputError


@dataclass(frozen=True)
class Plane:
    """A point (P2D), a line (P3D) or a rectangle (P4D). Each point becomes a column."""

    points: NDArray[np.float64]
    #: Corners in tensor-product order.
    cells: NDArray[np.int64]
    measure: float
    #: For each electrode, one mask over the points for each of its tabs.
    tabs: Mapping[str, Sequence[NDArray[np.bool_]]]
    #: For each electrode, the length of its tabs along the edge.
    tab_lengths: Mapping[str, float]


def point() -> Plane:
    return Plane(np.zeros((1, 0)), np.zeros((1, 1), dtype=np.int64), 1.0, {}, {})


def line(height: float, rows: int) -> Plane:
    """A line with both tabs at its top."""
    first = np.arange(rows, dtype=np.int64)
    top = [np.arange(rows + 1) == rows]
    return Plane(
        np.linspace(0, height, rows + 1)[:, None],
        np.column_stack([first, first + 1]),
        height,
        {"negative": top, "positive": top},
        {"negative": 1.0, "positive": 1.0},
    )


def rectangle(
    size: tuple[float, float], columns: tuple[int, int], lines: Sequence[Iterable[float]]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Points and quadrilaterals from gmsh, with mesh lines at the coordinates in `lines`."""
    breaks = [_breaks(length, extra) for length, extra in zip(size, lines, strict=True)]
    with _gmsh_model() as gmsh:
        _add_blocks(gmsh.model.geo, breaks, [a / b for a, b in zip(size, columns, strict=True)])
        gmsh.model.geo.synchronize()
        gmsh.model.mesh.generate(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        _, corners = gmsh.model.mesh.getElementsByType(3)
    points = _aligned(coordinates.reshape(-1, 3)[:, :2], size)
    order = np.lexsort(points.T)
    number = np.empty(int(tags.max()) + 1, dtype=np.int64)
    number[tags[order]] = np.arange(len(order))
    # Points are numbered along x and then y, so rising order is tensor-product order.
    return points[order], np.sort(number[corners.reshape(-1, 4)], axis=1)


def _breaks(length: float, extra: Iterable[float]) -> list[float]:
    breaks = [0.0]
    for position in sorted(extra):
        if min(position - breaks[-1], length - position) > 1e-7 * length:
            breaks.append(position)
    return [*breaks, length]


def _add_blocks(geo: Any, breaks: Sequence[Sequence[float]], spacing: Sequence[float]) -> None:
    xs, ys = breaks
    corner = {(i, k): geo.addPoint(x, y, 0) for i, x in enumerate(xs) for k, y in enumerate(ys)}

    def add_line(start: tuple[int, int], axis: int) -> int:
        end = (start[0] + 1 - axis, start[1] + axis)
        tag = geo.addLine(corner[start], corner[end])
        length = breaks[axis][end[axis]] - breaks[axis][start[axis]]
        geo.mesh.setTransfiniteCurve(tag, 1 + max(math.ceil(length / spacing[axis] - 1e-9), 1))
        return int(tag)

    along = {at: add_line(at, 0) for at in corner if at[0] < len(xs) - 1}
    up = {at: add_line(at, 1) for at in corner if at[1] < len(ys) - 1}
    for i, k in itertools.product(range(len(xs) - 1), range(len(ys) - 1)):
        loop = geo.addCurveLoop([along[i, k], up[i + 1, k], -along[i, k + 1], -up[i, k]])
        block = geo.addPlaneSurface([loop])
        geo.mesh.setTransfiniteSurface(block)
        geo.mesh.setRecombine(2, block)


def _aligned(points: NDArray[np.float64], size: tuple[float, float]) -> NDArray[np.float64]:
    """Remove gmsh's round-off, so that the cells are exact rectangles."""
    aligned = points.copy()
    for axis, length in enumerate(size):
        values = np.sort(points[:, axis])
        grid = values[np.diff(values, prepend=-length) > 1e-8 * length]
        aligned[:, axis] = grid[np.searchsorted(grid, points[:, axis], side="right") - 1]
    return aligned


@contextmanager
def _gmsh_model() -> Iterator[Any]:
    """A model of our own, which leaves a gmsh session of the caller's as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"a pouch needs gmsh, which did not load ({error}). On Debian or Ubuntu, "
            "`make setup` installs the system libraries that it needs"
        ) from None
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {
        "General.Terminal": 0,
        "Mesh.ElementOrder": 1,
        "Mesh.SubdivisionAlgorithm": 0,
        "Mesh.FlexibleTransfinite": 0,
    }
    before = {name: gmsh.option.getNumber(name) for name in options}
    current = gmsh.model.getCurrent()
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("dfn_fenicsx_plane")
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)
