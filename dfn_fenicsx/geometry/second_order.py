"""Second-order cells of a gmsh file are taken by their corners. This measures what that changes."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import basix
import numpy as np

from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.geometry.domain import Indices, Reals

_TETRAHEDRON = ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))
_HEXAHEDRON = tuple((x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1)))
_EDGES = "01 03 04 12 15 23 26 37 45 47 56 67"
# By the parser's name: the corners, those that each further node lies between in gmsh's order,
# and which powers of the three coordinates its shape has.
_CELLS = {
    "tetra10": (_TETRAHEDRON, "01 12 02 03 23 13", lambda powers: sum(powers) <= 2),
    "hexahedron20": (_HEXAHEDRON, _EDGES, lambda powers: powers.count(2) <= 1),
    "hexahedron27": (
        _HEXAHEDRON,
        f"{_EDGES} 0123 0145 0347 1256 2367 4567 01234567",
        lambda _: True,
    ),
}
# A region's capacity follows its volume. A change beyond this share is worth a warning.
_LARGE_CHANGE = 0.01


def straightening_note(
    comm: Any, kind: str, nodes: Reals, regions: Indices, names: Sequence[str]
) -> str:
    """`nodes` has all the coordinates of this rank's cells, and `regions` index `names`."""
    corners, between, _ = _CELLS[kind]
    straight = _spread(len(corners), between) @ nodes[:, : len(corners)]
    before, after = (
        comm.allreduce(np.bincount(regions, _volumes(kind, one), len(names)).astype(float))
        for one in (nodes, straight)
    )
    shift = max(comm.allgather(np.linalg.norm(nodes - straight, axis=2).max(initial=0.0)))
    changes = np.divide(after - before, before, np.zeros(len(names)), where=before > 0)
    worst = int(np.abs(changes).argmax())
    note = "The mesh's second-order cells are solved as first-order ones, by their corners. "
    if shift < 1e-6 * (np.abs(before).sum() / comm.allreduce(len(nodes))) ** (1 / 3):
        return f"{note}Their edges are straight, so the shape stays as it is"
    note += (
        f"That moves their edges by up to {shift:.2g} m, and changes a region's volume by at most "
        f"{changes[worst]:+.2%} ({names[worst]})"
    )
    if abs(changes[worst]) > _LARGE_CHANGE:
        warnings.warn(f"{note}. Refine the mesh where it is curved", InputWarning, stacklevel=1)
    return note


def _spread(corners: int, between: str) -> Reals:
    """Each node of a straight cell, as a mean of the corners."""
    further = [
        np.bincount([*map(int, one)], minlength=corners) / len(one) for one in between.split()
    ]
    return np.vstack([np.eye(corners), *further])


def _volumes(kind: str, nodes: Reals) -> Reals:
    corners, between, has = _CELLS[kind]
    powers = np.array([*filter(has, itertools.product(range(3), repeat=3))])
    reference = _spread(len(corners), between) @ np.array(corners)
    to_monomials = np.linalg.inv((reference[:, None] ** powers).prod(axis=2))
    shape = basix.CellType.tetrahedron if len(corners) == 4 else basix.CellType.hexahedron
    volumes = np.zeros(len(nodes))
    for point, weight in zip(*map(np.asarray, basix.make_quadrature(shape, 5)), strict=True):
        slopes = powers.T * (point ** (powers - np.eye(3)[:, None]).clip(0)).prod(axis=2)
        volumes += weight * np.linalg.det(slopes @ to_monomials @ nodes)
    return volumes
