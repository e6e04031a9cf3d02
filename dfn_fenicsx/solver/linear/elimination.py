"""Eliminates many small independent blocks, and gives what they add to the unknowns around them.

    | A  B |    A is a block's interior. Its border is the few other unknowns that it touches,
    | C  0 |    and to which it adds the complement -C A⁻¹ B.

Blocks of one kind share a pattern, so they go through the same arithmetic side by side, in vector
lanes. That is several times faster than a sparse LU of them all. There is no pivoting.
"""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.layout import Array

# As in prelude.c.
_BATCH = 8


@dataclass(frozen=True)
class Entries:
    """Of a matrix; repeated ones add up. Interior unknown i is i, and border unknown k is ~k.

    Each has an interior row or column. Its value is `own[source]`, or `received[source]` if the
    source is below 0.
    """

    rows: Indices
    columns: Indices
    sources: Indices


class ColumnElimination:
    """The tables of elimination.c."""

    def __init__(self, entries: Entries, slots: Indices, kinds: Indices) -> None:
        """`slots` places the interior unknowns in a vector, and `kinds` tells their variables.

        They are in the order of elimination, one block after another.
        """
        blocks = _Blocks(entries, len(slots))
        # Blocks with the same variables in the same order have about the same pattern.
        order_of_kinds = np.bincount(blocks.of, kinds * blocks.position, len(blocks.sizes))
        traits = np.column_stack([blocks.sizes, blocks.border_sizes, order_of_kinds])
        distinct, family_of = np.unique(traits, axis=0, return_inverse=True)
        self._families = [
            _Family(blocks, family_of.ravel() == number, entries, slots)
            for number in range(len(distinct))
        ]
        none = np.zeros((2, 0), dtype=np.int32)
        #: The border's row and column of each of the `complements`.
        self.rows, self.columns = np.hstack([none, *(one.couplings for one in self._families)])
        self.complements = np.zeros(len(self.rows))
        ends = np.cumsum([one.couplings.shape[1] for one in self._families], dtype=int)
        parts = zip(self._families, np.split(self.complements, ends), strict=False)
        self.families = (_CFamily * len(self._families))(*(one.packed(part) for one, part in parts))


class _Blocks:
    """The runs of interior unknowns that no entry joins, and the border of each."""

    def __init__(self, entries: Entries, count: int) -> None:
        low = np.minimum(entries.rows, entries.columns)
        high = np.maximum(entries.rows, entries.columns)
        on_border, every = low < 0, np.arange(count, dtype=np.int32)
        reach = every.copy()
        np.maximum.at(reach, np.where(on_border, high, low), high)
        is_last = np.maximum.accumulate(reach) == every
        #: For each interior unknown, its block and its place there.
        self.of = np.cumsum(is_last, dtype=np.int32) - is_last
        self.sizes = np.bincount(self.of)
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.position = (every - self.firsts[self.of]).astype(np.int32)
        self.of_entry = self.of[high]

        block, stride = self.of_entry[on_border].astype(np.int64), -int(low.min(initial=-1))
        touching, which = np.unique(block * stride + ~low[on_border], return_inverse=True)
        self.border_sizes = np.bincount(touching // stride, minlength=len(self.sizes))
        self.border_firsts = np.cumsum(self.border_sizes) - self.border_sizes
        #: The unknowns of one border after another.
        self.borders = touching % stride
        #: For each entry, its row and its column in its block. The border follows the interior.
        self.rows, self.columns = (
            self.position[np.maximum(one, 0)] for one in (entries.rows, entries.columns)
        )
        place = self.sizes[block] + which - self.border_firsts[block]
        is_row = entries.rows[on_border] < 0
        self.rows[entries.rows < 0], self.columns[entries.columns < 0] = (
            place[is_row],
            place[~is_row],
        )


class _Pattern:
    """The factors of a block, as [diagonal | upper | lower]. It is made symmetric."""

    def __init__(self, rows: Indices, columns: Indices, interior: int, size: int) -> None:
        self._size = size
        later = [set(range(k + 1, size)) if k >= interior else set() for k in range(size)]
        for key in np.unique(self._keys(rows, columns)[rows != columns]).tolist():
            later[key // size].add(key % size)
        for paired in later:
            if paired:
                parent = min(paired)
                later[parent] |= paired - {parent}
        by_pivot = [np.array(sorted(paired), dtype=np.int32) for paired in later]
        self.starts = np.cumsum([0, *map(len, by_pivot)])
        self.later = np.concatenate(by_pivot)
        self._pairs = self._keys(np.repeat(np.arange(size), np.diff(self.starts)), self.later)
        #: The entries that each pivot changes, and those of the border.
        self.targets = np.concatenate([self._square(one) for one in by_pivot[:interior]])
        self.corner = self._square(np.arange(interior, size))

    def place(self, rows: Indices, columns: Indices) -> Indices:
        pair = self._pairs.searchsorted(self._keys(rows, columns)).astype(np.int32)
        pair[rows > columns] += len(self._pairs)
        return np.where(rows == columns, rows, self._size + pair)

    def _keys(self, rows: Indices, columns: Indices) -> Indices:
        return np.minimum(rows, columns).astype(np.int64) * self._size + np.maximum(rows, columns)

    def _square(self, unknowns: Indices) -> Indices:
        return self.place(np.repeat(unknowns, len(unknowns)), np.tile(unknowns, len(unknowns)))


class _CFamily(ctypes.Structure):
    _fields_ = (("sizes", ctypes.c_int64 * 4), ("arrays", ctypes.c_void_p * 11))


class _Family:
    """Blocks of one kind, as `family` in elimination.c."""

    def __init__(self, blocks: _Blocks, is_member: Any, entries: Entries, slots: Indices) -> None:
        members = np.flatnonzero(is_member)
        interior, border = int(blocks.sizes[members[0]]), int(blocks.border_sizes[members[0]])
        size, batches = interior + border, -(-len(members) // _BATCH)
        chosen = np.flatnonzero(is_member[blocks.of_entry])
        chosen = chosen[np.argsort(blocks.of_entry[chosen], kind="stable")]
        member = (np.cumsum(is_member, dtype=np.int32) - 1)[blocks.of_entry[chosen]]
        rows, columns = blocks.rows[chosen], blocks.columns[chosen]
        pattern = _Pattern(rows, columns, interior, size)
        places = pattern.place(rows, columns) * _BATCH + member % _BATCH

        borders = blocks.borders[blocks.border_firsts[members, None] + np.arange(border)]
        self.couplings = np.array(
            [np.repeat(borders, border, axis=1).ravel(), np.tile(borders, border).ravel()]
        )
        both = np.hstack([slots[blocks.firsts[members, None] + np.arange(interior)], borders])
        in_lanes = np.resize(both, (batches, _BATCH, size)).transpose(0, 2, 1)

        tables: list[Any] = [pattern.starts, pattern.later, pattern.targets, pattern.corner]
        tables += [in_lanes, entries.sources[chosen], places]
        self._sizes = len(members), interior, size, len(pattern.later)
        self._arrays = [
            *(np.ascontiguousarray(table, dtype=np.int32) for table in tables),
            member.searchsorted(_BATCH * np.arange(batches + 1)).astype(np.int64),
            _lanes(batches * (size + 2 * len(pattern.later))),
            _lanes(batches * size),
        ]

    def packed(self, complements: Array) -> _CFamily:
        addresses = (array.ctypes.data for array in (*self._arrays, complements))
        return _CFamily(self._sizes, tuple(addresses))


def _lanes(count: int) -> Array:
    """Room for so many vectors, aligned as they must be."""
    room = np.zeros((count + 1) * _BATCH)
    return room[-(room.ctypes.data // 8) % _BATCH :][: count * _BATCH]
