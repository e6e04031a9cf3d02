"""A measured current as a short piecewise-linear one that moves the same charge.

Rows that share a time form one node, entered at the first row's current and left at the last
one's. Some nodes become knots. Between two of them, a stretch follows the chord plus a tent whose
height closes the balance of charge; a stretch that strays from a row is split until none does.
"""

import math
from collections.abc import Iterable

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.measurements.measurement import Flags, Floats, RowIndices

# Splitting at the worst row alone can peel off one row a pass. Later passes also halve.
_PASSES_BEFORE_HALVING = 12


def current_knots(
    measurement: Measurement, tolerance: float, keep: Iterable[int] = (), charge: float = math.inf
) -> tuple[Floats, Floats]:
    """Times and currents of a line that stays within `tolerance` amperes of every row.

    A jump larger than the tolerance is two knots at one time; elsewhere the line is continuous.
    The first and last rows and those in `keep` are knots, and between any two of them the line
    moves the file's trapezoidal charge. At no row is it further from that than `charge`, in A s.
    Of three or more rows at one time, the inner ones last no time and are passed over.

    Without `charge`, the line is part of the digest of released checkpoints, and must not change.
    """
    if not tolerance >= 0:
        raise InputError(f"the tolerance on current must not be negative, but is {tolerance}")
    kept = np.fromiter(keep, dtype=np.intp)
    rows = len(measurement.time)
    if kept.size and not -rows <= kept.min() <= kept.max() < rows:
        raise InputError(f"{measurement.name}: a row to keep is outside its {rows} rows")

    nodes = _Nodes(measurement, tolerance, charge, kept % rows)
    is_knot = nodes.required_knots()
    knots = np.flatnonzero(is_knot)
    starts, ends = knots[:-1], knots[1:]
    passes = 0
    while (skips_rows := ends - starts > 1).any():
        starts, ends = nodes.split(starts[skips_rows], ends[skips_rows])
        passes += 1
        if passes > _PASSES_BEFORE_HALVING:
            starts, ends = _halve_long(starts, ends)
        is_knot[starts] = True
    return nodes.line(np.flatnonzero(is_knot))


def _halve_long(starts: RowIndices, ends: RowIndices) -> tuple[RowIndices, RowIndices]:
    long = ends - starts > 64
    middles = (starts + ends) // 2
    return np.r_[starts, middles[long]], np.r_[np.where(long, middles, ends), ends[long]]


class _Nodes:
    """The distinct times of a measurement, with the current on each side."""

    def __init__(
        self, measurement: Measurement, tolerance: float, charge: float, kept_rows: RowIndices
    ) -> None:
        time, current = measurement.time, measurement.current
        advances = np.diff(time) > 0
        first, last = np.flatnonzero(np.r_[True, advances]), np.flatnonzero(np.r_[advances, True])
        self.time, self.charge = time[first], charge
        # Where rows are far apart, a faint current moves much charge between them.
        gaps = np.diff(self.time)
        self.tolerance = np.minimum(
            tolerance, 4 * charge / np.maximum(np.r_[0, gaps], np.r_[gaps, 0])
        )
        self.before, self.after = current[first], current[last]
        self.kept = np.searchsorted(last, kept_rows)
        self.jumps = np.abs(self.after - self.before) > self.tolerance
        # The line has one value at a jump too small to keep.
        single = np.where(np.isin(first, kept_rows), self.before, self.after)
        self.entry = np.where(self.jumps, self.before, single)
        self.exit = np.where(self.jumps, self.after, single)
        shares = (self.after[:-1] + self.before[1:]) / 2 * gaps
        self.moved = np.r_[0.0, np.cumsum(shares)]
        self.round_off = 1e-14 * np.abs(current).max()

    def required_knots(self) -> Flags:
        """The ends, the kept rows, the jumps, and corners too sharp for a line to pass by."""
        required = self.jumps.copy()
        required[[0, -1]] = required[self.kept] = True
        share = (self.time[1:-1] - self.time[:-2]) / (self.time[2:] - self.time[:-2])
        chord = self.exit[:-2] + share * (self.entry[2:] - self.exit[:-2])
        sharpest = 2 * self.tolerance[1:-1] + self.round_off
        required[1:-1] |= np.abs(self.entry[1:-1] - chord) > sharpest
        return required

    def split(self, starts: RowIndices, ends: RowIndices) -> tuple[RowIndices, RowIndices]:
        """Both parts of each stretch that strays, cut at its farthest node from the chord."""
        node, stretch, offsets = _members(starts, ends)
        share, chord = self._chord(node, starts[stretch], ends[stretch])
        tents = self._tents(starts, ends)[stretch]
        line = chord + tents * (1 - np.abs(2 * share - 1))
        error = np.maximum(np.abs(self.before[node] - line), np.abs(self.after[node] - line))
        distance = np.abs(self.entry[node] - chord)
        error[offsets], distance[offsets] = 0.0, -1.0
        strays = error > np.maximum(self.tolerance[node], self.round_off)

        start, end = starts[stretch], ends[stretch]
        under_tent = np.where(share < 0.5, share**2, 0.5 - (1 - share) ** 2)
        mean = share * (self.exit[start] + chord) / 2 + tents * under_tent
        lag = self.moved[node] - self.moved[start] - mean * (self.time[end] - self.time[start])
        strays = np.logical_or.reduceat(strays | (np.abs(lag) > self.charge), offsets)

        farthest = distance == np.maximum.reduceat(distance, offsets)[stretch]
        cuts = np.maximum.reduceat(np.where(farthest, node, 0), offsets)[strays]
        return np.r_[starts[strays], cuts], np.r_[cuts, ends[strays]]

    def line(self, knots: RowIndices) -> tuple[Floats, Floats]:
        """Each knot, then its second value if it is a jump, then the top of the tent after it."""
        starts, ends = knots[:-1], knots[1:]
        tents = self._tents(starts, ends)
        middles = (self.time[starts] + self.time[ends]) / 2
        tops = (self.exit[starts] + self.entry[ends]) / 2 + tents
        has_top = np.abs(tents) > self.round_off
        has_top &= (self.time[starts] < middles) & (middles < self.time[ends])

        times = np.c_[self.time[knots], self.time[knots], np.r_[middles, 0.0]]
        currents = np.c_[self.entry[knots], self.exit[knots], np.r_[tops, 0.0]]
        used = np.c_[np.ones(len(knots), bool), self.jumps[knots], np.r_[has_top, False]]
        return times[used], currents[used]

    def _chord(self, node: RowIndices, start: RowIndices, end: RowIndices) -> tuple[Floats, Floats]:
        share = (self.time[node] - self.time[start]) / (self.time[end] - self.time[start])
        return share, self.exit[start] + share * (self.entry[end] - self.exit[start])

    def _tents(self, starts: RowIndices, ends: RowIndices) -> Floats:
        """The height of the triangle that holds the charge which each chord misses."""
        node, stretch, offsets = _members(starts, ends)
        chord_mean = ((self.exit[starts] + self.entry[ends]) / 2)[stretch]
        excess = (self.after[node] + self.before[node + 1]) / 2 - chord_mean
        missed = np.add.reduceat(excess * (self.time[node + 1] - self.time[node]), offsets)
        return 2 * missed / (self.time[ends] - self.time[starts])


def _members(starts: RowIndices, ends: RowIndices) -> tuple[RowIndices, RowIndices, RowIndices]:
    """All stretches' nodes but their last, the stretch of each, and where each stretch begins."""
    counts = ends - starts
    offsets = np.cumsum(counts) - counts
    stretch = np.repeat(np.arange(len(starts)), counts)
    return np.arange(len(stretch)) + (starts - offsets)[stretch], stretch, offsets
