"""The mesh in the plane of the cell, which is then extruded through the layers."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.errors import InputError


@dataclass(frozen=True)
class Plane:
    """A point (P2D), a line (P3D) or rectangles (P4D)."""

    points: NDArray[np.float64]
    #: Corners in tensor-product order.
    cells: NDArray[np.int64]
    #: For each electrode, one mask over the points for each of its tabs.
    tabs: Mapping[str, Sequence[NDArray[np.bool_]]]
    #: For each axis, which mesh lines it had before it was divided. None if it is as it was.
    are_given: tuple[NDArray[np.bool_], ...] | None = None
    #: How far each of a roll's end and its tabs' ends was moved, to share a mesh line with another.
    slips: tuple[float, ...] = ()

    @cached_property
    def lines(self) -> tuple[NDArray[np.float64], ...]:
        """Along each axis. The points are all their crossings, numbered along the first fastest."""
        return tuple(np.unique(one) for one in self.points.T)

    def divided(self, cuts: Sequence[Any]) -> tuple["Plane", NDArray[np.int64]]:
        """With lines at these places, counted in its cells; and where each new cell came from."""
        old, new = [len(one) for one in self.lines], [len(one) for one in cuts]
        places = np.unravel_index(np.arange(math.prod(new)), new, order="F")
        at = [np.asarray(one)[place] for one, place in zip(cuts, places, strict=True)]
        points = [
            np.interp(x, np.arange(len(own)), own) for x, own in zip(at, self.lines, strict=True)
        ]
        below, above = (
            np.ravel_multi_index(tuple(end(at).astype(int)), old, order="F")
            for end in (np.floor, np.ceil)
        )
        cell_at = np.full(len(self.points), -1)
        cell_at[self.cells[:, 0]] = np.arange(len(self.cells))
        firsts = np.flatnonzero(cell_at[below] >= 0)
        corners = [0, 1, new[0], new[0] + 1][: self.cells.shape[1]]
        tabs = {x: [one[below] & one[above] for one in own] for x, own in self.tabs.items()}
        given = tuple(np.asarray(one) % 1 == 0 for one in cuts)
        plane = Plane(np.column_stack(points), firsts[:, None] + corners, tabs, given)
        return plane, cell_at[below[firsts]]


def point() -> Plane:
    return Plane(np.zeros((1, 0)), np.zeros((1, 1), dtype=np.int64), {})


def line(height: float, rows: int) -> Plane:
    """A line with both tabs at its top."""
    first = np.arange(rows, dtype=np.int64)
    top = [np.arange(rows + 1) == rows]
    points = np.linspace(0, height, rows + 1)[:, None]
    return Plane(points, np.column_stack([first, first + 1]), {"negative": top, "positive": top})


def rectangle(
    lines: Sequence[Iterable[float]], spacing: Sequence[float]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Points and quadrilaterals from gmsh, with mesh lines at each axis's `lines`."""
    breaks = [distinct(one) for one in lines]
    with _gmsh_model() as gmsh:
        _add_blocks(gmsh.model.geo, breaks, spacing)
        gmsh.model.geo.synchronize()
        gmsh.model.mesh.generate(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        _, corners = gmsh.model.mesh.getElementsByType(3)
    points = _aligned(coordinates.reshape(-1, 3)[:, :2], breaks)
    order = np.lexsort(points.T)
    number = np.empty(int(tags.max()) + 1, dtype=np.int64)
    number[tags[order]] = np.arange(len(order))
    # Points are numbered along x and then y, so rising order is tensor-product order.
    return points[order], np.sort(number[corners.reshape(-1, 4)], axis=1)


def distinct(positions: Iterable[float], share: float = 1e-7) -> list[float]:
    """In rising order, without those within this share of the whole span of another."""
    first, *inner, last = sorted(positions)
    breaks = [first]
    for position in inner:
        if min(position - breaks[-1], last - position) > share * (last - first):
            breaks.append(position)
    return [*breaks, last]


def inside(points: NDArray[np.float64], low: Any, high: Any) -> NDArray[np.bool_]:
    """Which points are in a box, give or take the gap within which mesh lines are merged."""
    slack = 2e-7 * np.ptp(points, axis=0)
    return np.asarray(((points >= low - slack) & (points <= high + slack)).all(axis=1))


def _add_blocks(geo: Any, breaks: Sequence[Sequence[float]], spacing: Sequence[float]) -> None:
    xs, ys = breaks
    corner = {(i, k): geo.addPoint(x, y, 0) for i, x in enumerate(xs) for k, y in enumerate(ys)}

    def add_line(start: tuple[int, int], axis: int) -> int:
        end = (start[0] + 1 - axis, start[1] + axis)
        tag = geo.addLine(corner[start], corner[end])
        length = breaks[axis][end[axis]] - breaks[axis][start[axis]]
        geo.mesh.setTransfiniteCurve(tag, 1 + max(math.ceil(length / spacing[axis] - 1e-6), 1))
        return int(tag)

    along = {at: add_line(at, 0) for at in corner if at[0] < len(xs) - 1}
    up = {at: add_line(at, 1) for at in corner if at[1] < len(ys) - 1}
    for i, k in itertools.product(range(len(xs) - 1), range(len(ys) - 1)):
        loop = geo.addCurveLoop([along[i, k], up[i + 1, k], -along[i, k + 1], -up[i, k]])
        block = geo.addPlaneSurface([loop])
        geo.mesh.setTransfiniteSurface(block)
        geo.mesh.setRecombine(2, block)


def _aligned(points: NDArray[np.float64], breaks: Sequence[Sequence[float]]) -> NDArray[np.float64]:
    """Remove gmsh's round-off, so that the cells are exact rectangles."""
    aligned = points.copy()
    for axis, ends in enumerate(breaks):
        values = np.sort(points[:, axis])
        grid = values[np.diff(values, prepend=-np.inf) > 1e-8 * (ends[-1] - ends[0])]
        aligned[:, axis] = grid[np.searchsorted(grid, points[:, axis], side="right") - 1]
    return aligned


@contextmanager
def _gmsh_model() -> Iterator[Any]:
    """A model of our own, which leaves a gmsh session of the caller's as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"a 3D cell needs gmsh, which did not load ({error}). On Debian or Ubuntu, "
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
