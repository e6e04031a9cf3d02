"""From a file to an ageing test."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.checks import file_path
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.ageing_test import RATIOS, WEIGHTS, AgeingTest
from dfn_fenicsx.measurements.checkup_columns import (
    AGES,
    DAYS,
    ROLES,
    unit_in,
)
from dfn_fenicsx.measurements.checkup_table import CheckupHeader, Column, find_header, read_columns
from dfn_fenicsx.measurements.checkup_values import in_own_units
from dfn_fenicsx.measurements.files import open_grids
from dfn_fenicsx.measurements.header import NoHeaderError, best_header, chosen_sheets
from dfn_fenicsx.measurements.options import READ_OPTIONS, ReadOption, checked, option, parsed
from dfn_fenicsx.measurements.report import Report, quote

_WORTH_READING = re.compile(r"capacity|resistance|lam|lli|soh")
# Kelvins between a table's temperatures, beyond which their mean is a poor stand-in.
_UNSTEADY = 5.0


def _by_role(given: str | Mapping[str, Any]) -> dict[str, str]:
    pairs = (
        (one.split("=") for one in given.split(",")) if isinstance(given, str) else given.items()
    )
    return {ROLES[ROLES.index(role.strip())]: str(one or "").strip() for role, one in pairs}


CHECKUP_OPTIONS: tuple[ReadOption, ...] = (
    ReadOption("rows", "LIST", "the check-ups to use, like 1-8", lambda x: parsed("cycles", x)),
    ReadOption(
        "checkup_columns",
        "NAMES",
        f"columns' names or numbers, like capacity=5,cycles=N, for any of {', '.join(ROLES)}",
        _by_role,
    ),
    ReadOption(
        "checkup_units",
        "UNITS",
        "units that replace a table's, like days=h,lithium_loss=%",
        _by_role,
    ),
    ReadOption(
        "checkup_weights",
        "WEIGHTS",
        "what each quantity's error counts for in a fit, like resistance=0,lithium_loss=1",
        lambda given: {role: float(one or 0) for role, one in _by_role(given).items()},
    ),
    *(one for one in READ_OPTIONS if one.keyword in ("decimal", "sheet")),
)


def read_checkups(
    path: str | os.PathLike[str],
    *,
    cycle: Any = (),
    checkup: Any = (),
    rows: int | str | Iterable[int] | None = None,
    checkup_columns: str | Mapping[str, str | int | None] | None = None,
    checkup_units: str | Mapping[str, str] | None = None,
    checkup_weights: str | Mapping[str, float] | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> AgeingTest:
    """Read one cell's table of check-ups.

    Columns and units are worked out, and reported in `notes`. Where the file leaves one open, an
    `InputError` names the option that settles it.

    Args:
        path: the file.
        cycle: the steps of the cycle that the cell ran. A stored cell has none.
        checkup: the steps of its check-up.
        rows: the check-ups to use, numbered from 1. Each quantity keeps its first value too.
        checkup_columns: for some quantities, their columns' names or numbers, or None to leave
            them out.
        checkup_units: for some quantities, units that replace the file's.
        checkup_weights: for some quantities, their weights in a fit.
        decimal: "point" or "comma".
        sheet: a workbook sheet's name, or its number from 1.
    """
    options, report = checked(locals(), CHECKUP_OPTIONS), Report(file_path(path))
    named, units = options["checkup_columns"] or {}, options["checkup_units"] or {}
    with open_grids(report) as grids:
        if (header := find_header(grids, named, options["sheet"], report)) is None:
            raise report.error(
                f"no header names {f'the columns {named}, ' * bool(named)}the cycles or the days, "
                "and a capacity, a resistance or a loss, like 'Cycles,Capacity [A.h],LLI [%]'. "
                f"Name the columns with {option('checkup_columns')}, like cycles=1,capacity=2. "
                "Cycles are those that were run, and not equivalent full ones"
            )
        columns, lines = read_columns(header, options["decimal"], report)
    _say_unread(header, named, report)
    for role, unit in units.items():
        if role not in columns:
            raise report.error(f"{option('checkup_units')} names {role}, which has no column")
        title, values = columns[role]
        columns[role] = Column(title._replace(unit=unit_in(unit)), values)
    if {*AGES} <= columns.keys() and not np.nan_to_num(columns["cycles"].values).any():
        del columns["cycles"]  # The cell was stored.
    order = _in_order(columns, lines, options["rows"], report)
    columns = {x: one._replace(values=one.values[order]) for x, one in columns.items()}
    found = in_own_units(columns, report)
    temperature = _mean_temperature(found, report)
    for name in found.keys() & WEIGHTS if options["rows"] else ():
        is_kept = np.isin(np.arange(len(order)) + 1, options["rows"])
        is_kept[np.argmax(~np.isnan(found[name]))] |= name in RATIOS
        is_kept |= next(found[x] for x in AGES if x in found) == 0
        found[name] = np.where(is_kept, found[name], np.nan)
    name = report.source.name
    others = {"cycle": cycle, "checkup": checkup, "weights": options["checkup_weights"]}
    try:
        test = AgeingTest(**found, **others, temperature=temperature, name=name, notes=report.notes)
    except InputError as error:
        raise report.error(str(error).removeprefix(f"{name}: ")) from None
    report.raise_warnings()
    return test


def holds_checkups(path: str | os.PathLike[str], given: Mapping[str, Any]) -> bool:
    """Whether to read a file as check-ups. A cycler's export has cycles and capacities too."""
    options, report = checked(given, CHECKUP_OPTIONS), Report(file_path(path))
    named, sheet = options["checkup_columns"] or {}, options["sheet"]
    own = {x: str(one) for x in ("time", "current", "voltage") if (one := given.get(f"{x}_column"))}
    with open_grids(report) as grids:
        try:
            best_header(chosen_sheets(grids, sheet, report), own, report)
        except NoHeaderError:
            return bool(named or find_header(grids, named, sheet, report))
        return bool(named and not own and find_header(grids, named, sheet, report))


def _say_unread(header: CheckupHeader, named: Mapping[str, str], report: Report) -> None:
    read = [rivals[0] for rivals in header.found.values()]
    if unread := [one for one in header.titles if one.text and one not in read]:
        report.note(f"Not read: {', '.join(quote(one.text) for one in unread[:20])}.")
    have = " ".join([*named, *header.found])
    roles = {"capacity": "capacity", "soh": "capacity", "lli": "lithium", "lam": "material"}
    for title in unread:
        words = [roles.get(one, one) for one in title.words if _WORTH_READING.fullmatch(one)]
        if words and words[0] not in have:
            report.warn(
                f"{quote(title.text)} is not read. To use it, give {option('checkup_columns')}."
            )


def _in_order(columns: dict[str, Column], lines: list[int], rows: Any, report: Report) -> Any:
    """The rows by rising age, up to the last that is wanted. Days with gaps are left out."""
    role = next(x for x in AGES if x in columns)
    ages, order = columns[role].values, np.arange(len(lines))
    if (gaps := np.flatnonzero(np.isnan(ages))).size:
        raise report.error(f"{columns[role]} is empty, so the row has no age", lines[gaps[0]])
    if (np.diff(ages) < 0).all():
        order = order[::-1]
    elif (falls := np.flatnonzero(np.diff(ages) <= 0)).size:
        raise report.error(
            f"{columns[role]} goes from {ages[falls[0]]:g} to {ages[falls[0] + 1]:g}, but must "
            "rise. Give each cell a file or a sheet of its own, with one row for each check-up",
            lines[falls[0] + 1],
        )
    if rows and not 1 <= min(rows) <= max(rows) <= len(order):
        raise report.error(
            f"{option('rows')} must be from 1 to {len(order)}, the table's check-ups"
        )
    order = order[: max(rows or [len(order)])]
    days = columns.get("days") if role == "cycles" else None
    if days and not ((np.diff(days.values[order]) > 0).all() and days.values[order[0]] >= 0):
        report.note(f"Left out {columns.pop('days')}, which does not rise from row to row.")
    elif days and days.title.unit not in DAYS:
        report.note(f"Left out {columns.pop('days')}, which has no unit of time.")
    return order


def _mean_temperature(found: dict[str, Any], report: Report) -> float | None:
    """Each row's is that of the stretch before it."""
    if (kelvins := found.pop("temperature", None)) is None:
        return None
    spans, is_known = (
        np.diff(next(found[x] for x in AGES if x in found), prepend=0),
        ~np.isnan(kelvins),
    )
    is_known &= (spans > 0) | (not spans[is_known].any())
    if (spread := np.ptp(kelvins[is_known])) > _UNSTEADY:
        report.warn(f"The temperature varies by {spread:.3g} K, and only its mean is kept.")
    return float(np.average(kelvins[is_known], weights=spans[is_known].clip(1e-9)))
