"""Mending a time that runs backwards."""

import re

import numpy as np

from dfn_fenicsx.measurements import numerals
from dfn_fenicsx.measurements.measurement import Flags, Floats, RowIndices
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.report import Report
from dfn_fenicsx.text import count

_HOUR = 3600.0


def rising_time(
    time: Floats,
    current: Floats,
    step: Floats | None,
    is_step_time: bool,
    lines: RowIndices,
    report: Report,
) -> Floats:
    """Join a clock that restarts with each step, or put lone glitches back in line."""
    falls = np.flatnonzero(np.diff(time) < 0) + 1
    new_steps = np.flatnonzero(np.diff(step) != 0) + 1 if step is not None else falls[:0]
    if not falls.size and not (is_step_time and new_steps.size):
        return time

    restarts, are_pulses = _looks_restarted(time, falls), False
    if step is not None:
        restarts = np.isin(falls, new_steps) & (restarts | is_step_time)
    elif not is_step_time:
        small = 0.01 * np.abs(current).max()
        # Pulses at several states of charge often each have a clock, which starts in a rest.
        are_pulses = len(falls) > 1 and bool(
            (np.abs(current[np.r_[falls, falls - 1]]) < small).all()
        )
        restarts &= are_pulses | (np.abs(current[falls] - current[falls - 1]) > small)
    glitches = _glitches(time, falls)

    lone = (glitches >= 0).all() and len(falls) <= max(1, len(time) // 10)
    if restarts.all() and (is_step_time or not lone):
        # After a very short step, a restarted clock need not fall.
        each_step = is_step_time or len(falls) > 2 / 3 * len(new_steps)
        starts = np.union1d(falls, new_steps) if each_step else falls
        offsets = np.zeros(len(time))
        offsets[starts] = time[starts - 1]
        report.warn(
            f"The clock restarts {count(len(starts), 'time')}, first at "
            f"{report.place(lines[starts[0]])}: the parts are joined end to end."
            + " If charge passed between them, fit them as segments (--segments)."
            * are_pulses
        )
        return np.maximum.accumulate(time + np.cumsum(offsets))

    mended = time.copy()
    if lone:
        mended[glitches] = (time[glitches - 1] + time[glitches + 1]) / 2
        # Early in a file, a row at zero may as well be the start of a step's own clock.
        in_doubt = restarts.all() and time[falls - 1].max() < 3 * np.median(np.diff(mended))
        if not in_doubt and (np.diff(mended) >= 0).all():
            report.warn(
                f"The time is out of order in {count(len(glitches), 'lone row')}, first at "
                f"{report.place(lines[glitches[0]])}: each is put midway between its neighbours."
            )
            return mended

    row = falls[np.argmax(~restarts & (glitches < 0))]
    raise report.error(
        f"the time runs backwards, from {time[row - 1]:.10g} s to {time[row]:.10g} s, and it is "
        "not clearly a lone glitch or a clock that restarts with a step. Mend the file, or pick "
        f"another column with {option('time_column')}",
        lines[row],
    )


def with_unlogged_ends(time: Floats, clock: Floats, wall: Floats, report: Report) -> Floats:
    """Steps that were joined end to end lose the time after their last rows. Dates restore it."""
    lost = np.diff(wall) - np.diff(time)
    # Dates are often in whole seconds.
    lost = np.where((np.diff(clock) < np.diff(time) - 1e-6) & (lost > 1.5), lost, 0.0)
    if lost.any():
        report.note(f"The dates show {lost.sum():.6g} s more between the steps, which are added.")
    return time + np.r_[0.0, np.cumsum(lost)] if lost.any() else time


def across_clock_changes(
    seconds: Floats, dates: numerals.Cells, lines: RowIndices, report: Report
) -> Floats:
    """Local dates lose or gain an hour at night, in spring and in autumn.

    An hour that repeats is mended. One that is skipped may as well be a pause, and stays.
    """
    intervals, mended = np.diff(seconds), seconds.copy()
    for row in np.flatnonzero((intervals <= 0) | (intervals >= _HOUR)):
        around = np.r_[intervals[max(0, row - 5) : row], intervals[row + 1 : row + 6]]
        around = around[around > 0]
        interval, usual = intervals[row], around.max(initial=0)
        is_back = -_HOUR <= interval <= usual - 0.8 * _HOUR
        is_forward = max(_HOUR, usual + 0.8 * _HOUR) <= interval <= _HOUR + 2 * usual
        if not (is_back or is_forward) or re.search(r":\d\d[\d.]* ?([+-]\d|Z)", dates[row]):
            continue
        readings = filter(None, (numerals.moment(dates[row], first) for first in (False, True)))
        if not any(one.month in (3, 4, 9, 10, 11) and not 3 < one.hour < 23 for one in readings):
            continue
        place = report.place(lines[row + 1])
        if is_back and (seconds[row + 1 : row + 4] < seconds[row]).sum() > 1:
            mended[row + 1 :] += _HOUR
            report.warn(f"The clocks were put back at {place}: an hour is added from there on.")
        else:
            report.warn(
                f"The clocks may have changed at {place}, and then the test is read an hour too "
                f"{'short' if is_back else 'long'}. If so, give the dates their offset from UTC, "
                f"or name a column of elapsed time with {option('time_column')}."
            )
    return mended


def _looks_restarted(time: Floats, falls: RowIndices) -> Flags:
    """Whether each fall lands within about a sampling interval of zero."""
    following = np.diff(time, append=time[-1])[falls]
    return (time[falls] >= 0) & (time[falls] <= 1.5 * np.maximum(following, 1.0))


def _glitches(time: Floats, falls: RowIndices) -> RowIndices:
    """For each fall, the one row whose removal restores the order, or -1."""
    padded = np.r_[np.inf, time, -np.inf]
    too_early = padded[falls + 2] >= time[falls - 1]
    too_late = padded[falls - 1] <= time[falls]
    return np.where(too_early, falls, np.where(too_late, falls - 1, -1))
