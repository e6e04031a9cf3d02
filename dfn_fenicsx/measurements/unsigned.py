"""Telling charge from discharge by the voltage, where a file gives only the current's size.

The rows are cut into pieces wherever the current switches. At a switch the larger current
decides which way the voltage jumps, whatever the smaller one's direction, so the jump shows the
larger one's direction. A wide swing of the voltage within a piece shows that piece's direction.
Fainter signs decide nothing, and are worth a warning.
"""

from collections.abc import Iterator

import numpy as np

from dfn_fenicsx.measurements.measurement import Flags, Floats, RowIndices
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.records import Records
from dfn_fenicsx.measurements.report import Report

REST = 0.002  # of the largest current: less is an instrument's offset
JUMP = 0.1  # of the largest current, from one row to the next
SWING = 0.25  # volts under a steady current: more than warming or noise can explain
_SWITCH = 0.2  # the least change of current, as a share of the larger one, that is a switch
_RECOVERY = 300.0  # seconds in which the voltage may still swing back from a larger current
_REVERSAL = 0.02  # volts: the least jump that shows a reversal between equal currents
_FAINT = 0.003  # volts: the least move against a current that is worth a warning
_STEADY = 0.03  # the most that a steady current changes, as a share of itself


def voltage_floor(voltage: Floats) -> float:
    """The least change of voltage that stands clear of the noise."""
    roughness = np.quantile(np.abs(np.diff(voltage, 2)), 0.1) if len(voltage) > 20 else 0.0
    return max(1e-3, 20 * float(roughness))


def directions_from_voltage(records: Records, voltage: Floats, report: Report) -> Floats | None:
    """Each row's direction, +1 for discharge or -1, if the voltage shows both. Otherwise None."""
    size = np.abs(records.current)
    size = size * (size > REST * size.max())
    cuts, before, after = _switches(records.time, size, voltage)
    starts = np.r_[0, cuts + 1]
    rises, falls = _swings(records.time, size, voltage, starts)
    entered, left = np.r_[0, after], np.r_[before, 0]
    discharges = falls | (entered > 0) | (left > 0)
    charges = rises | (entered < 0) | (left < 0)
    if not (discharges.any() and charges.any()):
        return None

    piece = np.searchsorted(starts, np.arange(len(size)), side="right") - 1
    unknown = (discharges == charges)[piece] & (size > 0)
    moved = size * np.gradient(records.time)
    if moved[unknown].sum() > 1e-4 * moved.sum():
        raise report.error(
            "the current has one sign, yet the voltage shows both charge and discharge, and from "
            f"here they cannot be told apart. Give {option('sign')}; if the file holds both, also "
            f"keep one of them with {option('steps')} or {option('window')}",
            records.lines[unknown.argmax()],
        )
    return np.where(charges & ~discharges, -1.0, 1.0)[piece]


def first_contrary_row(time: Floats, size: Floats, voltage: Floats) -> int | None:
    """Where the voltage first moves as if this discharge were a charge, if it ever does."""
    size = size * (size > REST * size.max())
    least = max(_FAINT, voltage_floor(voltage))
    jumps = _contrary_jumps(size, voltage, least)
    drift = next(_contrary_drifts(time, size, voltage, least), None)
    # One or two jumps may be the cell's recovery from a larger current.
    return int(jumps[0]) if len(jumps) > 2 else drift


def _contrary_jumps(size: Floats, voltage: Floats, least: float) -> RowIndices:
    """The rows at which the voltage rises as the current grows, or falls as it shrinks."""
    growth = np.diff(size)
    against = np.diff(voltage) * np.sign(growth)
    return np.flatnonzero((np.abs(growth) > JUMP * size.max()) & (against > least)) + 1


def _contrary_drifts(time: Floats, size: Floats, voltage: Floats, least: float) -> Iterator[int]:
    """The first row of each steady current under which the voltage keeps rising."""
    changes = np.abs(np.diff(size)) > _STEADY * np.maximum(size[1:], size[:-1])
    starts = np.r_[0, np.flatnonzero(changes) + 1]
    lasts = np.r_[starts[1:], len(size)] - 1
    steady = (lasts - starts > 2) & (size[lasts] > (1 - _STEADY) * size[starts])
    steady &= (size[starts] > 0) & (voltage[lasts] - np.minimum.reduceat(voltage, starts) >= least)
    for start, last in zip(starts[steady], lasts[steady], strict=True):
        own, thirds = slice(start, last + 1), np.linspace(time[start], time[last], 4)
        early, middle, late = np.diff(np.interp(thirds, time[own], voltage[own]))
        if late <= 0 or middle + late < least:
            continue
        recent = max(0, min(np.searchsorted(time, time[start] - 10 * _RECOVERY), start - 1))
        may_recover = start == 0 or size[recent : start + 1].max() > 1.1 * size[start]
        # A recovery dies away, given time.
        dies_away = early > middle > late / 0.75 or time[last] - time[start] < _RECOVERY / 2
        if not (may_recover and dies_away):
            yield int(start)


def _switches(time: Floats, size: Floats, voltage: Floats) -> tuple[RowIndices, Floats, Floats]:
    """The last row before each switch, and the directions shown before and after it, or 0."""
    change, interval, growth = np.diff(voltage), np.diff(time), np.diff(size)
    previous, following = np.r_[0.0, change[:-1]], np.r_[change[1:], 0.0]
    larger, smaller = np.maximum(size[1:], size[:-1]), np.minimum(size[1:], size[:-1])
    switched = np.abs(growth) > _SWITCH * larger
    after_switch = np.r_[False, switched[:-1]]

    # Some cyclers log the voltage a row late.
    late = switched & (np.abs(following) > 10 * np.abs(change)) & ~np.r_[switched[1:], False]
    late &= np.r_[interval[1:], 0.0] < 1.0
    jump = change + following * late
    pace = np.minimum(interval / np.maximum(np.r_[interval[0], interval[:-1]], 1e-9), 10)
    moves = np.abs(jump) > 2 * voltage_floor(voltage)
    clear = moves & (np.abs(jump) > 3 * pace * np.abs(previous)) & ~after_switch

    turns = (previous * change <= 0) & (following * change > 0) & (previous != 0)
    reverses = clear & turns & ~switched & (smaller > 0) & (np.abs(change) > _REVERSAL)
    reverses &= np.abs(change) > 3 * np.abs(following)
    cuts = np.flatnonzero(reverses | (switched & (moves | (smaller == 0))))
    shown = np.sign(jump) * clear
    before = shown * (reverses | (growth < 0))
    after = -shown * (reverses | (growth > 0))
    return cuts, before[cuts], after[cuts]


def _swings(time: Floats, size: Floats, voltage: Floats, starts: RowIndices) -> tuple[Flags, Flags]:
    """Whether the voltage rises far, and whether it falls far, within each piece."""
    ends = np.r_[starts[1:], len(voltage)]
    wide = np.maximum.reduceat(voltage, starts) - np.minimum.reduceat(voltage, starts) > SWING
    rises, falls = np.zeros((2, len(starts)), dtype=bool)
    for piece in np.flatnonzero(wide & (size[starts] > 0)):
        start, end = starts[piece], ends[piece]
        level = size[min(start + 1, end - 1)]
        # A current that varies moves the voltage both ways, so only its steady start counts.
        steady = np.abs(size[start + 1 : end] - level) < _SWITCH * level
        end = start + 1 + np.logical_and.accumulate(steady).sum()
        recent = max(0, min(np.searchsorted(time, time[start] - _RECOVERY), start - 1))
        if size[recent : start + 1].max() > 1.1 * level:
            # The cell first recovers from the larger current, against the direction of this one.
            start += np.searchsorted(time[start:end], (time[start] + time[end - 1]) / 2)
        volts = voltage[start:end]
        if len(volts) > 4:  # one stray reading is no swing
            volts = np.median([volts[:-2], volts[1:-1], volts[2:]], axis=0)
        rises[piece] = (volts - np.minimum.accumulate(volts)).max() > SWING
        falls[piece] = (np.maximum.accumulate(volts) - volts).max() > SWING
    return rises, falls
