"""How a mesh is made finer than it was given. Cells are only divided, so the given nodes stay."""

import contextlib
import json
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.checks import positive_number, whole_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.geometry.resolution import Resolution
from dfn_fenicsx.geometry.shapes import Geometry, JellyRoll, Pouch, Section

#: Mesh lines along one axis, counted in given cells: 2.5 halves the third.
type Cuts = tuple[float, ...]

#: The finest level of the layers, of the particles, and of the time steps.
FINEST = {"layers": 6, "negative": 4, "positive": 4, "steps": 3}


@dataclass(frozen=True)
class Refinement:
    """Level 0 is as given."""

    layers: int = 0
    #: The levels of the two electrodes' particles.
    negative: int = 0
    positive: int = 0
    #: Each level divides their tolerance by 8, which about halves them.
    steps: int = 0
    #: For each axis of the plane, unless it is as given. A roll's first axis is one turn.
    plane: tuple[Cuts, ...] = ()
    #: For each foil, on the resistance of the edges that leave its tabs. See foils.py.
    tab_factors: tuple[float, ...] = ()

    @property
    def in_space(self) -> "Refinement":
        return replace(self, steps=0) if self.steps else self

    @property
    def in_a_column(self) -> "Refinement":
        return replace(self, plane=(), tab_factors=())

    def finer(self, direction: str, levels: int = 1) -> "Refinement":
        return replace(self, **{direction: getattr(self, direction) + levels})

    def layer_cuts(self, layer: str, cells: int) -> Reals:
        """From the separator's side, where the reaction is strongest and plating begins."""
        depths = (np.arange(cells) + 0.5) / cells
        parts = np.ones(cells, dtype=int)
        if self.layers:
            grading = 0 if layer == "separator" else (depths < 0.1) * 1 + (depths < 0.3)
            parts = (2 * parts + grading) * 2 ** (self.layers - 1)
        return divided(np.arange(cells + 1.0), parts)


def divided(cuts: Any, parts: Any) -> Reals:
    """With each interval cut into so many equal `parts`."""
    parts = np.broadcast_to(parts, len(cuts) - 1)
    ends = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(ends[-1] + 1), ends, cuts)


@dataclass(frozen=True)
class MeshRecipe:
    """All that is needed beside the geometry to build a mesh again. Files store it as text."""

    resolution: Resolution
    #: As the geometry gives them. None for P2D, and empty for a mesh from a file.
    columns: tuple[int, ...] | None
    refinement: Refinement

    def shaping(self, geometry: Geometry) -> Geometry:
        """That geometry with these columns if it can have them, or P2D."""
        if self.columns is None:
            return None
        if self.columns == (own := columns_of(geometry)) or len(self.columns) != len(own or ()):
            return geometry
        with contextlib.suppress(InputError):  # They may be those of another shape.
            return with_columns(geometry, self.columns)
        return geometry

    def stored(self) -> Any:
        text = json.dumps([astuple(self.resolution), self.columns, asdict(self.refinement)])
        return np.frombuffer(text.encode(), np.uint8)

    @classmethod
    def read(cls, stored: Any) -> "MeshRecipe":
        sizes, columns, finer = json.loads(stored.astype(np.uint8).tobytes())
        levels = {x: whole_number(x, finer[x], least=0, most=most) for x, most in FINEST.items()}
        plane = tuple(tuple(map(float, cuts)) for cuts in finer["plane"])
        if any(len(cuts) < 2 or cuts[0] or not (np.diff(cuts) > 0).all() for cuts in plane):
            raise ValueError("mesh lines that do not rise from 0")
        factors = tuple(positive_number("a tab's factor", one) for one in finer["tab_factors"])
        columns = None if columns is None else tuple(columns)
        return cls(
            Resolution(*sizes), columns, Refinement(**levels, plane=plane, tab_factors=factors)
        )


def columns_of(geometry: Geometry) -> tuple[int, ...] | None:
    if isinstance(geometry, Pouch | JellyRoll):
        return tuple(geometry.columns)
    return (
        None if geometry is None else (int(geometry.rows),) if isinstance(geometry, Section) else ()
    )


def with_columns(geometry: Any, columns: tuple[int, ...]) -> Geometry:
    changes = {"rows": columns[0]} if isinstance(geometry, Section) else {"columns": columns}
    return replace(geometry, **changes)
