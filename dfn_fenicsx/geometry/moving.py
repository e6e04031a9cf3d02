"""A mesh that keeps its cells while its shape changes.

The shape dictates some mesh lines: its edges, the ends of its tabs, and where a roll ends. Those
move with it, and the others keep their shares of the way between them. So a moved mesh is the one
that a new model would have, for as long as that has as many cells.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.building import build_domain, layered_shape
from dfn_fenicsx.geometry.controls import placed_tabs
from dfn_fenicsx.geometry.domain import Domain, Reals
from dfn_fenicsx.geometry.extrusion import Flat
from dfn_fenicsx.geometry.foils import graded_planes
from dfn_fenicsx.geometry.refinement import Cuts, Refinement
from dfn_fenicsx.geometry.resolution import Resolution
from dfn_fenicsx.geometry.shapes import Collectors, MeshFile, Section
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.stack import MPI

#: A cell, its geometry, and the cell's foils.
type Shaped = tuple[Cell, Any, Collectors]


class LinesCross(InputError):
    """The mesh cannot follow its shape this far, since two of its lines would part or cross."""


class MovingMesh:
    def __init__(self, shaped: Shaped, fineness: tuple[Resolution, Refinement], comm: Any) -> None:
        self._resolution, self._comm = fineness[0], comm
        #: To build the first mesh with, so that it is numbered as the moved ones are.
        self.refinement = self._of_outline = fineness[1]
        if isinstance(shaped[1], MeshFile):
            return
        given, self._outline = on_root(comm, lambda: (_plane(shaped), _plane(_outlined(shaped))))
        cuts = fineness[1].plane or tuple((*map(float, range(n + 1)),) for n in given.intervals())
        self.refinement = replace(fineness[1], plane=cuts)
        #: The lines of the plane as it was given, counted in the cells of the outline.
        self._given = [
            np.interp(lines, dictated, np.arange(len(dictated)))
            for lines, dictated in zip(given.plane.lines, self._outline.plane.lines, strict=True)
        ]
        self._of_outline = replace(fineness[1], plane=self._in_outline(cuts))
        if fineness[1].tab_factors:
            exact = on_root(comm, lambda: graded_planes(given, *shaped).standing_for_exact(cuts))
            self._exact = self._in_outline(exact)
            self._gains = fineness[1].tab_factors / self._tab_factors(self._outline, shaped)

    def domain(self, shaped: Shaped, first: Domain) -> Domain:
        """With the cells of the `first` one. All ranks ask together."""
        refinement, (cell, geometry, foils) = self._of_outline, _outlined(shaped)
        if first.columns:
            placed_tabs(*shaped)
            outline = on_root(self._comm, lambda: _plane((cell, geometry, foils)))
            if not _are_alike(outline, self._outline):
                raise LinesCross
            if refinement.tab_factors:
                factors = self._gains * self._tab_factors(outline, shaped)
                refinement = replace(refinement, tab_factors=(*factors,))
        return build_domain(
            cell, geometry, self._resolution, self._comm, foils=foils, refinement=refinement
        )

    def _in_outline(self, cuts: Sequence[Cuts]) -> tuple[Cuts, ...]:
        pairs = zip(cuts, self._given, strict=True)
        found = [np.interp(one, np.arange(len(lines)), lines) for one, lines in pairs]
        return tuple((*np.where(abs(x - x.round()) < 1e-7, x.round(), x).tolist(),) for x in found)

    def _tab_factors(self, outline: Flat, shaped: Shaped) -> Reals:
        cuts = self._of_outline.plane, self._exact
        return on_root(self._comm, lambda: graded_planes(outline, *shaped).factors_between(*cuts))


def _outlined(shaped: Shaped) -> Shaped:
    """With only the mesh lines that the shape dictates, which is fewer than a user may ask for."""
    cell, geometry, foils = shaped[0], copy.copy(shaped[1]), shaped[2]
    fewest = ("rows", 1) if isinstance(geometry, Section) else ("columns", (1, 1))
    object.__setattr__(geometry, *fewest)
    return cell, geometry, foils


def _plane(shaped: Shaped) -> Flat:
    cell, geometry, foils = shaped
    fineness = Resolution(1, 1, 1), Refinement()
    return layered_shape(cell, geometry, fineness, foils, MPI.COMM_SELF, [])


def _are_alike(one: Flat, other: Flat) -> bool:
    """Whether they have the same cells, layers and tabs, and merge the same lines."""

    def structure(shape: Flat) -> list[Any]:
        tabs = [patch for patches in shape.plane.tabs.values() for patch in patches]
        return [shape.plane.cells, shape.column_of, *tabs, *(x.covers for x in shape.layers)]

    first, second = structure(one), structure(other)
    is_same = len(first) == len(second) and all(map(np.array_equal, first, second))
    return is_same and np.allclose(one.plane.slips, other.plane.slips, rtol=0, atol=1e-11)
