"""Finding the row that names a table's columns, and the sheet or separator that shows it."""

import re
from collections.abc import Callable, Container, Mapping
from itertools import dropwhile, islice
from typing import NamedTuple

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.columns import Column, candidates, parse_header, sensor_columns
from dfn_fenicsx.measurements.files import MAX_COLUMNS
from dfn_fenicsx.measurements.grid import Grid, Row
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.units import UNITS, normal_unit

MAX_PREAMBLE = 2_000
MAIN_ROLES = ("time", "current", "voltage")
LOADS = ("current", "power", "c_rate")  # in order of preference
NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d")

_RECORD_SHEET = re.compile("channel|record|detail", re.IGNORECASE)


class NoHeaderError(InputError):
    """The file is no series in time. It may be a table."""


#: How well some titles suit what is sought, up to the number of `MAIN_ROLES`, or 0.
type Score = Callable[[list[Column], Mapping[str, str]], float]


class Header(NamedTuple):
    grid: Grid
    line: int
    columns: list[Column]
    score: float
    has_data: bool = False


def chosen_sheets(grids: list[Grid], sheet: str | None, report: Report) -> list[Grid]:
    if sheet is None or not grids or grids[0].sheet is None:
        return grids
    chosen = [grid for grid in grids if str(grid.sheet).casefold() == sheet.casefold()]
    chosen = chosen or [grid for number, grid in enumerate(grids, 1) if str(number) == sheet]
    if not chosen:
        raise report.error(
            f"{option('sheet')} is {quote(sheet)}, but there are {sheet_names(grids)}"
        )
    return chosen


def sheet_names(grids: list[Grid]) -> str:
    return "the sheets " + ", ".join(quote(str(grid.sheet)) for grid in grids[:20])


def best_header(
    grids: list[Grid], named: Mapping[str, str], report: Report, is_logger: bool = False
) -> Header:
    headers = []
    for grid in grids:
        if header := _find_header(grid, named, _of_logger if is_logger else _of_cycler):
            headers.append(header)
            if grid.sheet is None and header.score == len(MAIN_ROLES) and header.has_data:
                break
    if not any(header.has_data for header in headers):
        _refuse_too_wide(grids, report)
    if is_logger and not headers:
        raise report.error(
            f"no header names a time and a temperature, like 'Time [s],Core [degC]'. {_seen(grids)}"
        )
    if not headers:
        raise NoHeaderError(
            f"{report.source}: no header in the first {MAX_PREAMBLE:,} {report.row_word}s names a "
            "time and a current, power or voltage, like 'Time [s],Current [A],Voltage [V]'. "
            f"{_seen(grids)}Give the columns' names, or their numbers if they have none, with "
            f"{option('time_column')}, {option('current_column')} and {option('voltage_column')}"
        )
    headers = [header for header in headers if header.has_data] or headers
    top = max(header.score for header in headers)
    best = [header for header in headers if header.score == top]
    if best[0].grid.sheet is not None and len(best) > 1:
        # Cyclers put sheets of statistics, with the same columns, beside the records.
        records = [header for header in best if _RECORD_SHEET.match(str(header.grid.sheet))]
        if len(records) != 1:
            found = sheet_names([header.grid for header in best])
            raise report.error(f"{found} all hold measurements. Pick one with {option('sheet')}")
        return records[0]
    return _of_last_start(best[0], named, report)


def _of_last_start(header: Header, named: Mapping[str, str], report: Report) -> Header:
    """Novonix adds each new start of a test to the same file, under a new [Data]."""

    def is_mark(row: Row) -> bool:
        return bool(row[1]) and row[1][0].strip().casefold() == "[data]"

    grid = header.grid
    if not any(map(is_mark, islice(grid.rows(), header.line))):
        return header
    last = max(row[0] for row in grid.rows() if is_mark(row))
    if last < header.line:
        return header
    report.warn(f"The test was started again: all above {report.place(last)} is left out.")
    rest = grid._replace(rows=lambda: dropwhile(lambda row: row[0] <= last, grid.rows()))
    return best_header([rest], named, report)


def _refuse_too_wide(grids: list[Grid], report: Report) -> None:
    for grid in grids:
        for line, cells in islice(grid.rows(), 20):
            if len(cells) > MAX_COLUMNS:
                cause = f"{len(cells):,} columns, more than the limit of {MAX_COLUMNS:,} columns"
                raise report.error(cause, line)


def _seen(grids: list[Grid]) -> str:
    for grid in grids:
        for _, cells in islice(grid.rows(), 20):
            if text := " ".join(cells).strip():
                return f"The file begins {quote(text)}. "
    return ""


def _find_header(grid: Grid, named: Mapping[str, str], score: Score) -> Header | None:
    """The first row with numbers below it that names most of time, current and voltage."""
    best: Header | None = None
    by_number = "time" in named and all(choice.isdecimal() for choice in named.values())
    above: Row = (0, [])

    def scored(line: int, cells: list[str]) -> Header | None:
        found = score(columns := parse_header(cells), named)
        return Header(grid, line, columns, found) if found else None

    for line, cells in islice(grid.rows(), MAX_PREAMBLE):
        if not 2 <= len(cells) <= MAX_COLUMNS:
            continue
        numbers = sum(bool(NUMERIC.match(cell)) for cell in cells)
        if best and numbers >= 2:
            best = best._replace(has_data=True)
        if by_number and numbers >= 2:
            # Numbers match any row, so the header is the one above the data, if there is one.
            has_names = len(above[1]) >= len(cells)
            titles = above[1] if has_names else [""] * len(cells)
            if header := scored(above[0] if has_names else line - 1, titles):
                return header._replace(has_data=True)
        elif not by_number and numbers < len(cells) - 1:
            header = scored(line, cells)
            # A protocol above the table may name as much. A second row of names is no rival.
            is_apart = best and not best.has_data and line > best.line + 1 and not numbers
            if header and (best is None or header.score + 0.1 * bool(is_apart) > best.score):
                best = header
        elif best and line > best.line + 20:
            break  # well into the data
        if best and best.score == len(MAIN_ROLES) and best.has_data:
            break
        if not (numbers == 0 and any(normal_unit(cell) in UNITS for cell in cells) and above[1]):
            above = (line, cells)
    return best


def _of_cycler(columns: list[Column], named: Mapping[str, str]) -> float:
    found = candidates(columns, named)
    score: float = sum(role in found for role in MAIN_ROLES)
    score += 0.5 * (best_load(found) in ("power", "c_rate"))
    return score if "time" in found and score > 1 else 0


def _of_logger(columns: list[Column], named: Mapping[str, str]) -> float:
    is_timed = "time" in candidates(columns, named)
    return len(MAIN_ROLES) if is_timed and sensor_columns(columns) else 0


def best_load(found: Container[str]) -> str | None:
    return next((role for role in LOADS if role in found), None)
