"""What a plane misses of the foils' resistance, and how to mend that.

Each foil is a sheet in 2D that collects an even current and passes it to its tabs. That is cheap
to solve on many planes, and it has the full model's singularities at the tabs' ends, and its
discretisation. Dividing cells there gains slowly. So the edges that leave a tab also take on the
resistance that is still missed, as in Peaceman's model of a well (SPE J. 18, 183, 1978).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.geometry.building import chosen_foils
from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.geometry.extrusion import Flat
from dfn_fenicsx.geometry.refinement import Cuts, divided
from dfn_fenicsx.geometry.shapes import Collectors, Geometry, JellyRoll, Stack

# Halving all cells removes a half of the error at a singularity, and three quarters elsewhere.
_ERROR_OVER_GAIN = 1.75
# Each round divides the cells that promise this share of all that could be gained.
_MARKED_SHARE = 0.6
# No cell gets narrower than this share of an electrode pair, or the solver would lose its columns.
_NARROWEST = 1 / 15
# Beyond so many cells in the plane, refining ends.
_MOST_CELLS = 100_000
# The plane that is so many rounds finer stands for the exact one.
_ROUNDS_AHEAD = 3


@dataclass(frozen=True)
class GradedPlane:
    """Resistances are in Ω m² of electrode, for each foil."""

    cuts: tuple[Cuts, ...]
    resistances: Reals
    missed: Reals


class GradedPlanes:
    """A plane as it is, and then ever finer ones, which are found as they are asked for."""

    def __init__(self, shape: Flat, conductivities: Mapping[str, float], is_whole: bool) -> None:
        """`conductivities` are by layer: the collectors', and that of any lithium foil."""
        self._shape, self._conductivities, self._is_whole = shape, conductivities, is_whole
        self._found: list[GradedPlane] = []
        self._next: Any = [np.arange(count + 1.0) for count in shape.intervals()]

    def at_level(self, level: int) -> GradedPlane:
        """Or the finest that there is."""
        while len(self._found) <= level and self._next:
            self._grade(self._next)
        return self._found[min(level, len(self._found) - 1)]

    def tab_factors(self, cuts: Sequence[Cuts], level: int) -> tuple[float, ...]:
        """On the resistance of the edges that leave each foil's tabs, which make it exact.

        The plane with these `cuts` is at least as fine as that of `level`.
        """
        factors = self._matching(cuts, self.at_level(level + _ROUNDS_AHEAD))
        return tuple(float(f"{one:.6g}") for one in factors)

    def standing_for_exact(self, cuts: Sequence[Cuts]) -> tuple[Cuts, ...]:
        return self.at_level((self.level_of(cuts) or 0) + _ROUNDS_AHEAD).cuts

    def factors_between(self, cuts: Sequence[Cuts], exact: Sequence[Cuts]) -> Reals:
        """As `tab_factors`, but smooth in the shape: both planes are given."""
        return self._matching(cuts, self._measured(exact)[0])

    def levels(self) -> Iterator[int]:
        level = 0
        while not level or self.at_level(level) is not self.at_level(level - 1):
            yield level
            level += 1

    def level_of(self, cuts: Sequence[Cuts]) -> int | None:
        """The finest that has no more columns, if any."""
        found = None
        for level in self.levels():
            if size(self.at_level(level).cuts) > size(cuts):
                break
            found = level
        return found

    def _matching(self, cuts: Sequence[Cuts], exact: GradedPlane) -> Reals:
        plain, wanted = self._foils(cuts).resistances, exact.resistances + exact.missed
        factors = np.full(2, 2.0)
        # With one tab, the resistance is nearly linear in the factor.
        for _ in range(3):
            slopes = (self._foils(cuts, factors).resistances - plain) / (factors - 1)
            factors = 1 + np.clip((wanted - plain) / slopes, 1e-6, 1e3)
        return factors

    def _foils(self, cuts: Sequence[Any], tab_factors: Any = (1.0, 1.0)) -> "_Foils":
        return _Foils(self._shape.divided(cuts), self._conductivities, self._is_whole, tab_factors)

    def _measured(self, cuts: Sequence[Any]) -> tuple[GradedPlane, "_Foils", "_Foils"]:
        plain, halved = self._foils(cuts), self._foils([divided(one, 2) for one in cuts])
        missed = _ERROR_OVER_GAIN * (halved.resistances - plain.resistances)
        lines = tuple(tuple(map(float, one)) for one in cuts)
        return GradedPlane(lines, plain.resistances, missed), plain, halved

    def _grade(self, cuts: Sequence[Reals]) -> None:
        found, plain, halved = self._measured(cuts)
        self._found.append(found)
        pair = self._shape.pair_thickness
        # A line costs as many columns as there are lines across it.
        gains = [
            gain * len(one) * (widths > 2 * _NARROWEST * pair)
            for gain, one, widths in zip(halved.gains(), cuts, plain.narrowest(), strict=True)
        ]
        ranked, self._next = np.sort(np.concatenate(gains))[::-1], None
        if ranked[0] and len(plain.sides) < _MOST_CELLS:
            # Mirror images gain alike but for round-off, and are divided together.
            least = 0.999 * ranked[ranked.cumsum().searchsorted(_MARKED_SHARE * ranked.sum())]
            self._next = [
                divided(x, 1 + (gain > least)) for x, gain in zip(cuts, gains, strict=True)
            ]


def graded_planes(shape: Flat, cell: Cell, geometry: Geometry, foils: Collectors) -> GradedPlanes:
    """`foils` are the cell's."""
    own, materials = chosen_foils(geometry, foils), Materials(cell.values, cell.functions)
    metals = {f"{x}_collector": getattr(own, f"{x}_conductivity") for x in ELECTRODES}
    lithium = {one.name for one in shape.layers if one.is_metal}
    metals |= {x: float(materials.value(f"{x}.conductivity", 1.0)) for x in lithium}
    return GradedPlanes(shape, metals, isinstance(geometry, Stack | JellyRoll))


def size(cuts: Sequence[Sequence[float]]) -> int:
    """How many columns a plane has. One that is as given counts as none."""
    return math.prod(map(len, cuts)) if cuts else 0


class _Foils:
    """Both foils on one plane, solved for one ampere."""

    def __init__(
        self, shape: Flat, conductivities: Mapping[str, float], is_whole: bool, tab_factors: Any
    ) -> None:
        self._shape, self._cells, self.sides = shape, shape.plane.cells, shape.plane_sides()
        areas, axes = self.sides.prod(axis=1), range(self.sides.shape[1])
        coated = areas * sum(
            x.copies * self._covers(x) for x in shape.layers if x.name == "positive"
        )
        source = self._at_nodes(self._cells, coated)
        #: Each cell's edges, axis by axis.
        self._ends = np.concatenate([np.stack(self._edges(x), axis=-1) for x in axes]).reshape(
            -1, 2
        )
        #: For each foil: the conductance of each cell along each axis, and the potentials.
        self._solved: list[tuple[Reals, Reals]] = []
        self.resistances = np.zeros(2)
        for number, side in enumerate(ELECTRODES):
            conductances = (self._sheet(side, conductivities) * areas)[:, None] / self.sides**2
            tabs, load = shape.plane.tabs[side], source
            on_tab = (grounded := np.any(tabs, axis=0))[self._ends]
            links = np.repeat(conductances.T, len(axes)) / len(axes)
            links[on_tab[:, 0] != on_tab[:, 1]] /= tab_factors[number]
            if side == "positive" and len(tabs) == 1 and len(axes) == 2 and not is_whole:
                # As in the full model, a lone positive tab carries an even current.
                lengths = np.repeat(self.sides.T, 2) * on_tab.all(axis=1)
                load = source - self._at_nodes(self._ends, lengths)
                grounded = np.arange(len(load)) == grounded.argmax()
            self._solved.append((conductances, self._potentials(links, load, grounded)))
            self.resistances[number] = coated.sum() * load @ self._solved[-1][1]

    def gains(self) -> list[Reals]:
        """By axis, for each pair of halved intervals: the power in the kink between the two."""
        counts, found = [len(one) for one in self._shape.plane.lines], []
        for axis, intervals in enumerate(self._shape.intervals()):
            place = np.unravel_index(self._cells[:, 0], counts, order="F")[axis]
            first, stride = place % 2 == 0, math.prod(counts[:axis])
            nodes = self._edges(axis)[0][first]
            powers = sum(
                conductances[first, axis]
                * ((u[nodes] - 2 * u[nodes + stride] + u[nodes + 2 * stride]) ** 2).mean(axis=1)
                for conductances, u in self._solved
            )
            found.append(np.bincount(place[first] % intervals // 2, powers, intervals // 2))
        return found

    def narrowest(self) -> list[Reals]:
        """By axis, the least width of each interval, which in a roll is that at the core."""
        counts, found = [len(one) for one in self._shape.plane.lines], []
        for axis, intervals in enumerate(self._shape.intervals()):
            place = np.unravel_index(self._cells[:, 0], counts, order="F")[axis]
            found.append(np.full(intervals, np.inf))
            np.minimum.at(found[-1], place % intervals, self.sides[:, axis])
        return found

    def _sheet(self, side: str, conductivities: Mapping[str, float]) -> Reals:
        """In each cell, the siemens of one foil that would lose as much as all of this side."""
        layers, name = self._shape.layers, f"{side}_collector"
        foil = next(x for x in layers if x.name == name)
        metals = [x.thickness * self._covers(x) for x in layers if x.name == side and x.is_metal]
        coatings, copies = self._shape.foils(side)
        # Lithium foil conducts beside the collector that it lies on.
        beside = conductivities[side] * sum(metals) if metals else np.zeros(len(self._cells))
        shares = (coatings / coatings.sum())[:, None]
        each = conductivities[name] * foil.thickness * copies[:, None] + shares * beside
        return np.asarray(self._covers(foil) / (shares**2 / each).sum(axis=0))

    def _covers(self, layer: Any) -> Any:
        return np.ones(len(self._cells), bool) if layer.covers is None else layer.covers

    def _edges(self, axis: int) -> tuple[Any, Any]:
        """For each cell, the first nodes and the second ones of its edges along an axis."""
        low = np.array([i for i in range(self._cells.shape[1]) if not i >> axis & 1])
        return self._cells[:, low], self._cells[:, low + (1 << axis)]

    def _at_nodes(self, corners: Any, sizes: Reals) -> Reals:
        """Shares that add up to 1."""
        each = np.repeat(sizes, corners.shape[1])
        return np.bincount(corners.ravel(), each / each.sum(), len(self._shape.plane.points))

    def _potentials(self, conductances: Reals, load: Reals, grounded: Any) -> Reals:
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        links = sparse.csr_array((conductances, tuple(self._ends.T)), shape=(len(load),) * 2)
        total = (links := links + links.T).sum(axis=1)
        free, potentials = np.flatnonzero((total > 0) & ~grounded), np.zeros(len(load))
        matrix = (sparse.diags_array(total) - links).tocsr()[free][:, free]
        potentials[free] = spsolve(matrix, load[free], permc_spec="MMD_AT_PLUS_A")
        return potentials
