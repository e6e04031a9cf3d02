"""Switches of the current that fall between two rows, and the cycler's own count of charge.

The current is linear between rows, so a switch that was logged late becomes a ramp that invents
charge. The step's clock or a charge counter tells when it happened, and rows are added there.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfn_fenicsx.measurements.measurement import Flags, Floats, RowIndices
from dfn_fenicsx.measurements.records import Records
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.text import count

_SWITCH = 0.2  # the least change of current, as a share of the larger one
_NEGLIGIBLE = 0.005  # of the charge of a step next to the switch
_DISAGREEMENT = 0.02  # of all the charge that passes
_TIME_UNITS = (1.0, 1e-3, 60.0, 3600.0, 86400.0)


class _Counter(NamedTuple):
    """What a counter shows for each interval between rows."""

    title: str
    counted: Floats
    #: Whether it began again at zero, and so missed the end of the old step.
    is_reset: Flags
    #: What it counts, +1, -1 or 0, for a coulomb of discharge and for one of charge.
    gains: tuple[float, float]
    noise: float

    def rate(self, current: Floats) -> Floats:
        return np.abs(current) * np.where(current > 0, *self.gains)


def with_switches(records: Records, report: Report) -> tuple[Records, Flags]:
    """The records, whose current must have its sign, and which of their rows are new."""
    time, current = records.time, records.current
    intervals, size = np.diff(time), np.abs(current)
    changes = np.abs(np.diff(current)) > _SWITCH * np.maximum(size[1:], size[:-1])
    clock = _step_clock(records)
    is_new = np.zeros(len(intervals), bool) if records.step is None else np.diff(records.step) != 0
    if clock is not None:
        is_new |= np.diff(clock) < 0.5 * intervals * (clock[1:] < 1.5 * intervals)
    is_switch = changes & (intervals > 0)
    if records.step is not None or clock is not None:
        is_switch &= is_new
    else:  # Only a change between two steady currents is surely no ramp.
        is_switch &= ~np.r_[False, changes[:-1]] & ~np.r_[changes[1:], False]
    if records.voltage is not None:  # A current tapers into a hold without a jump.
        is_switch &= (np.abs(np.diff(records.voltage)) > 1e-3) | (size[1:] * size[:-1] == 0)

    rows = np.flatnonzero(is_switch)
    counters = [*filter(None, (_counter(t, records, is_new, changes) for t in records.counters))]
    # How long the old current went on, after the row before each switch.
    tails = np.full(len(rows), np.nan)
    if clock is not None:
        tails = intervals[rows] - clock[rows + 1]
        tails[(tails < -0.5 * intervals[rows]) | (clock[rows + 1] < 0)] = np.nan
    # A counter that is reset for a rest shows nothing of how long the step before went on.
    is_blind = np.zeros(len(rows), bool)
    for counter in counters:
        is_zero = counter.is_reset[rows] & (counter.counted[rows] == 0)
        dated = np.where(np.isnan(tails), _tails(counter, rows, intervals, current), tails)
        is_blind |= np.isnan(tails) & is_zero
        is_blind &= is_zero | np.isnan(dated)
        tails = dated
    tails = np.clip(tails, 0, intervals[rows])
    # Most cyclers log each step's last moment. One that switches between rows elsewhere does not.
    is_blind &= (np.abs(tails / intervals[rows] - 0.5) < 0.48).any()
    tails[is_blind] = np.nan

    jumps, is_known = np.abs(np.diff(current)[rows]), ~np.isnan(tails)
    invented = jumps * np.abs(np.where(is_known, tails, 0) - intervals[rows] / 2)
    # A switch midway between two rows leaves the total right, but a ramp moves it at other times.
    invented = np.maximum(invented, jumps * intervals[rows] / 8)
    matters = invented > _NEGLIGIBLE * _nearest_charge(records, is_new | is_switch, rows)
    in_doubt = matters & ~is_known & is_new[rows] & (is_blind | (not counters))
    if (doubt := invented[in_doubt].sum()) > _DISAGREEMENT * _passed(records):
        first = report.place(records.lines[rows[in_doubt][0] + 1])
        report.warn(
            f"Steps begin between two rows, first before {first}, and no step time or charge "
            f"counter says when. The ramps may misplace up to {_amount(doubt, records)}."
        )
    is_mended = is_known & (matters & is_known).any()
    rows, tails = rows[is_mended], tails[is_mended]
    _warn_of_disagreement(records, counters, rows, tails, report)
    if not rows.size:
        return records, np.zeros(len(time), bool)
    report.note(
        f"The current switches between two rows {count(len(rows), 'time')}. Rows are added by the "
        f"{'charge counter' if clock is None else 'step time'}. Ramps would misplace "
        f"{_amount(invented[is_mended].sum(), records)}."
    )
    return _inserted(records, rows, tails)


def _amount(integral: float, records: Records) -> str:
    unit = {"current": "A.h", "power": "W.h", "c_rate": "of the capacity"}[records.quantity]
    return f"{integral / 3600:.3g} {unit}"


def _passed(records: Records) -> float:
    return float(np.trapezoid(np.abs(records.current), records.time))


def _step_clock(records: Records) -> Floats | None:
    """In seconds, if it keeps pace with the time in some unit."""
    if records.step_clock is None:
        return None
    ticks, intervals = np.diff(records.step_clock), np.diff(records.time)
    running = (ticks > 0) & (intervals > 0)
    pace = np.median(intervals[running] / ticks[running]) if running.any() else 0.0
    unit = next((unit for unit in _TIME_UNITS if abs(pace / unit - 1) < 0.2), None)
    return None if unit is None else unit * records.step_clock


def _counter(title: str, records: Records, is_new: Flags, changes: Flags) -> _Counter | None:
    """Cyclers count in many ways, so each counter's way is learnt where the current is steady."""
    values, current = records.counters[title], records.current
    counted, intervals = np.diff(values), np.diff(records.time)
    size = np.abs(current)
    most = np.maximum(size[1:], size[:-1]) * intervals
    is_reset = (np.abs(values[1:]) < 0.5 * np.abs(values[:-1])) & (np.abs(counted) > 1.5 * most)
    if is_reset[is_new].sum() > 0.5 * (is_new & (values[:-1] != 0)).sum():
        is_reset |= is_new
    counted = np.where(is_reset, values[1:], counted)

    moved = (current[1:] + current[:-1]) / 2 * intervals
    is_steady = ~(changes | is_new | is_reset)
    ratios = np.array(
        [
            counted[rows].sum() / np.abs(moved[rows]).sum() if rows.any() else 0.0
            for rows in (is_steady & (moved > 0), is_steady & (moved < 0))
        ]
    )
    if not ratios.any():
        return None
    gains = np.sign(ratios) * (np.abs(ratios) > 0.2 * np.abs(ratios).max())
    expected = np.abs(moved) * np.where(moved > 0, *gains)
    noise = np.quantile(np.abs(counted - expected)[is_steady & (moved != 0)], 0.9)
    return _Counter(title, counted, is_reset, (gains[0], gains[1]), float(noise))


def _tails(counter: _Counter, rows: RowIndices, intervals: Floats, current: Floats) -> Floats:
    """The times at which the switches give what was counted, or NaN where it cannot tell."""
    before, after = counter.rate(current[rows]), counter.rate(current[rows + 1])
    is_reset, interval = counter.is_reset[rows], intervals[rows]
    slope = np.where(is_reset & (after != 0), 0.0, before) - after
    tails = (counter.counted[rows] - after * interval) / np.where(slope != 0, slope, np.nan)
    # Near the middle, a ramp would have given the same count.
    offset = np.abs(tails - interval / 2)
    is_clear = np.abs(slope) * offset > 3 * counter.noise + 1e-6 * np.abs(slope) * interval
    return np.where(is_clear & (offset < 0.7 * interval), tails, np.nan)


def _nearest_charge(records: Records, is_border: Flags, rows: RowIndices) -> Floats:
    """The charge of the step on the side of each switch that has the larger current."""
    size, step = np.abs(records.current), np.r_[0, np.cumsum(is_border)]
    moved = (size[1:] + size[:-1]) / 2 * np.diff(records.time) * ~is_border
    return np.bincount(step, np.r_[moved, 0])[step[rows + (size[rows + 1] > size[rows])]]


def _warn_of_disagreement(
    records: Records, counters: list[_Counter], rows: RowIndices, tails: Floats, report: Report
) -> None:
    intervals, passed = np.diff(records.time), _passed(records)
    # And one second of the largest current, since many cyclers log whole seconds.
    allowed = _DISAGREEMENT * passed + np.abs(records.current).max()
    for counter in counters:
        rate = counter.rate(records.current)
        expected = (rate[1:] + rate[:-1]) / 2 * intervals
        expected[rows] = rate[rows] * tails + rate[rows + 1] * (intervals[rows] - tails)
        errors = counter.counted - expected
        # Before a reset, the last moments of a step go uncounted. A long pause is another matter.
        longest = intervals[(rate[1:] * rate[:-1] != 0) & ~counter.is_reset].max(initial=0)
        errors[counter.is_reset & (intervals <= 1.5 * longest)] = 0
        drift = np.abs(np.cumsum(errors))
        if drift.max() > allowed + 3 * min(counter.noise, 0.1 * passed):
            line = records.lines[np.argmax(drift > allowed) + 1]
            report.warn(
                f"The current's integral and the counter {quote(counter.title)} part from "
                f"{report.place(line)} on, by up to {drift.max() / 3600:.3g} A.h. Rows may be "
                "missing, or a unit may be wrong. The current is used."
            )
            return


def _inserted(records: Records, rows: RowIndices, tails: Floats) -> tuple[Records, Flags]:
    """Each new row repeats its neighbour on the same side of the switch."""
    time = records.time
    ends = np.minimum(time[rows] + tails, time[rows + 1])
    # Rounding in the clocks is no reason for a row of its own.
    for side in (rows, rows + 1):
        ends = np.where(np.abs(ends - time[side]) < 1e-3 * np.diff(time)[rows], time[side], ends)
    sources, times = np.c_[rows, rows + 1].ravel(), np.repeat(ends, 2)
    is_needed = times != time[sources]
    places = np.repeat(rows + 1, 2)[is_needed]
    copied = np.insert(np.arange(len(time)), places, sources[is_needed])
    arrays: dict[str, Any] = {
        name: values[copied]
        for name, values in vars(records).items()
        if isinstance(values, np.ndarray)
    }
    arrays["time"] = np.insert(time, places, times[is_needed])
    return replace(records, **arrays, counters={}), np.insert(
        np.zeros(len(time), bool), places, True
    )
