"""Picking cycles, steps or a time window."""

import numpy as np

from dfn_fenicsx.measurements.measurement import Floats
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.records import Records
from dfn_fenicsx.measurements.report import Report
from dfn_fenicsx.text import count


def picked_rows(
    records: Records,
    cycles: tuple[int, ...] | None,
    steps: tuple[int, ...] | None,
    window: tuple[float, float] | None,
    report: Report,
) -> slice:
    """The rows that meet every choice. They must be unbroken: a cell remembers its history."""
    time = records.time - records.time[0]
    keep = np.ones(len(time), dtype=bool)
    for noun, numbers, wanted in (("cycle", records.cycle, cycles), ("step", records.step, steps)):
        if numbers is not None:
            report.note(f"{noun.capitalize()}s in the file: {_ranges(numbers)}.")
        if wanted is None:
            continue
        if numbers is None:
            raise report.error(
                f"{option(noun + 's')} is given, but the file does not number its {noun}s. "
                f"Use {option('window')}"
            )
        chosen = np.isin(numbers, wanted)
        if not (keep & chosen).any() or not np.isin(wanted, numbers).all():
            raise report.error(
                f"{option(noun + 's')} asks for {_ranges(np.array(wanted)) or 'none'}, but the "
                f"{noun}s to pick from are {_ranges(numbers[keep])}"
            )
        keep &= chosen
    if window:
        keep &= (window[0] <= time) & (time <= window[1])

    rows = np.flatnonzero(keep)
    if len(rows) < 2:
        raise report.error(
            f"the choice of {option('cycles')}, {option('steps')} and {option('window')} leaves "
            f"{count(len(rows), 'row')}, and two are needed. The file lasts {time[-1]:.10g} s"
        )
    if (breaks := np.flatnonzero(np.diff(rows) > 1)).size:
        raise report.error(
            f"the picked rows are {len(breaks) + 1} separate stretches, the first from "
            f"{time[rows[0]]:.10g} s to {time[rows[breaks[0]]]:.10g} s. What lies between them "
            f"changed the cell, so pick one stretch, with {option('cycles')} or {option('window')}"
        )
    if len(rows) < len(time):
        report.note(
            f"Kept {len(rows):,} of {len(time):,} rows, from {time[rows[0]]:.10g} s to "
            f"{time[rows[-1]]:.10g} s."
        )
    return slice(rows[0], rows[-1] + 1)


def _ranges(numbers: Floats) -> str:
    """Like '1-5, 8'."""
    distinct = np.unique(numbers)
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct) != 1)[:20] + 1)
    parts = [f"{run[0]:g}" + f"-{run[-1]:g}" * (len(run) > 1) for run in runs[:20] if len(run)]
    return ", ".join(parts + ["..."] * (len(runs) > 20))
