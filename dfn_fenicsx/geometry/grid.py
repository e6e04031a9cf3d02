"""The mesh lines of a layered mesh, and interpolation between two meshes of one geometry."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

type Indices = NDArray[np.int64]
type Reals = NDArray[np.float64]
#: For each node, the numbers of those that it is interpolated from, and their weights.
type Stencil = tuple[Indices, Reals]

# Lines this close, as a share of the cell between them, are the same.
_SAME_LINE = 1e-6


@dataclass(frozen=True)
class Grid:
    """A node's number runs through the levels fastest, and then along each axis of the plane."""

    #: For each axis, where its lines are. The first counts layers: 2.5 is the third one's middle.
    lines: tuple[Reals, ...]
    #: For each axis, which lines the mesh had before it was refined.
    are_given: tuple[NDArray[np.bool_], ...]
    #: Where each level is in its electrode pair: 0 at the negative foil, 1 to 2 in the separator,
    #: and 3 at the positive foil.
    across: Reals
    #: In a roll, the levels of one turn. Its second axis is the angle, in turns.
    period: int = 0
    #: Whether its second axis is the angle of closed rings.
    has_rings: bool = False

    def given(self) -> "Grid":
        """As it was before it was refined."""
        lines = tuple(one[kept] for one, kept in zip(self.lines, self.are_given, strict=True))
        return replace(
            self,
            lines=lines,
            are_given=tuple(kept[kept] for kept in self.are_given),
            across=self.across[self.are_given[0]],
            period=int(self.are_given[0][: self.period].sum()),
        )

    def across_of(self, ids: NDArray[np.integer]) -> Reals:
        return self.across[ids % len(self.across)]

    def stencil(self, other: "Grid", ids: NDArray[np.integer]) -> Stencil:
        """For these nodes of `other`, which has the same geometry, or of any if this is P2D."""
        if len(self.lines) == 1:
            return _linear(self.across, other.across_of(ids))
        places = np.unravel_index(ids, [len(one) for one in other.lines], order="F")
        found, weights = np.zeros((len(ids), 1), dtype=np.int64), np.ones((len(ids), 1))
        stride = 1
        for axis, (own, lines) in enumerate(zip(self.lines, other.lines, strict=True)):
            wraps = bool(self.period or self.has_rings) and axis == 1
            ends, shares = _linear(np.append(own, 1.0) if wraps else own, lines[places[axis]])
            offsets = np.where(ends == len(own), self.period, stride * ends)
            found = (found[:, :, None] + offsets[:, None]).reshape(len(ids), 2 ** (axis + 1))
            weights = (weights[:, :, None] * shares[:, None]).reshape(found.shape)
            stride *= len(own)
        return found, weights


def unchanged(ids: NDArray[np.integer]) -> Stencil:
    return ids[:, None].astype(np.int64), np.ones((len(ids), 1))


def _linear(lines: Reals, places: Reals) -> Stencil:
    """A place on a line reads only that line, since the next may lie outside its region."""
    position = np.interp(places, lines, np.arange(len(lines)))
    nearest = position.round()
    position = np.where(np.abs(position - nearest) < _SAME_LINE, nearest, position)
    ends, share = np.column_stack([np.floor(position), np.ceil(position)]), position % 1
    return ends.astype(np.int64), np.column_stack([1 - share, share])
