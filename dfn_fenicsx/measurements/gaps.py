"""Cells without a number: which rows can be left out without changing the test."""

import re

import numpy as np

from dfn_fenicsx.measurements.measurement import Flags, Floats
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.table import TextTable
from dfn_fenicsx.text import count

MAX_FOOTER = 10

MISSING = re.compile(r"|-+|nan|n/?a|null|none|#.*", re.IGNORECASE)


def usable_rows(table: TextTable, values: dict[str, Floats], load: str, report: Report) -> Flags:
    """Leave out a footer, and a few gaps in a steady current. Refuse any other bad cell."""
    needed = [role for role in ("time", load, "voltage") if role in values]
    usable = ~np.isnan([values[role] for role in needed]).any(axis=0)
    good, bad = np.flatnonzero(usable), np.flatnonzero(~usable)

    def refuse(index: int, reason: str = "") -> Exception:
        role = next(role for role in needed if np.isnan(values[role][index]))
        text = table.cells[role][index]
        cause = f"is {quote(text)}, not a usable number" if text.strip() else "is missing"
        return report.error(
            f"the {role} {cause}{reason}".replace("c_rate", "C-rate"), table.lines[index]
        )

    if not good.size:
        raise refuse(0)
    gaps, footer = bad[bad < good[-1]], bad[bad > good[-1]]
    if len(footer) > MAX_FOOTER:
        raise refuse(footer[0])
    if len(gaps) > max(1, len(usable) // 20):
        raise refuse(gaps[0], f", and {count(len(gaps), 'row')} in all lack one")

    current = values.get(load, np.zeros(len(usable)))
    steady = 0.02 * np.abs(current[good]).max()
    for index in (*gaps, *footer):
        unread = [role for role in needed if np.isnan(values[role][index])]
        if index > good[-1] and "time" in unread:
            continue  # a total, a closing remark or a line cut short
        if index < good[0] or not all(
            MISSING.fullmatch(table.cells[role][index].strip()) for role in unread
        ):
            raise refuse(index)
        after = np.searchsorted(good, index)
        nearby = current[[*good[after - 1 : after + 1], index]]
        if np.nanmax(nearby) - np.nanmin(nearby) > steady:
            raise refuse(index, f", and the row cannot be left out because the {load} changes")

    for rows, kind in ((gaps, "with a missing value"), (footer, "at the end without full data")):
        if rows.size:
            first = report.place(table.lines[rows[0]])
            report.warn(f"Left out {count(len(rows), 'row')} {kind}, from {first}.")
    return usable
