"""Finding the table in a file, and taking the columns that matter out of it."""

import re
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from dfn_fenicsx.measurements.columns import (
    Column,
    candidates,
    is_one_electrode,
    maker,
    parse_header,
)
from dfn_fenicsx.measurements.files import MAX_COLUMNS, Grid, Row
from dfn_fenicsx.measurements.measurement import Indices
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.units import UNITS, normal_unit

MAX_PREAMBLE = 2_000

_MAIN_ROLES = ("time", "current", "voltage")
_LOADS = ("current", "power", "c_rate")  # in order of preference
_OTHER_HALVES = {"chargecurrent": "i?d(is)?ch.*", "ewe": "ece"}
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d")
_RECORD_SHEET = re.compile("channel|record|detail", re.IGNORECASE)


@dataclass
class TextTable:
    """The text of each role's column, and the line that each row came from."""

    maker: str | None
    separator: str | None
    columns: dict[str, Column]
    cells: dict[str, list[str]]
    lines: Indices


class _Header(NamedTuple):
    grid: Grid
    line: int
    columns: list[Column]
    score: float


def find_table(
    grids: list[Grid], named: Mapping[str, str], sheet: str | None, report: Report
) -> TextTable:
    header = _best_header(chosen_sheets(grids, sheet, report), named, report)
    rows = header.grid.rows()
    above = [cells for _, cells in islice(rows, _rows_until(header))]
    titles = header.columns
    if _is_nested(above):
        rows = _flatten_nested(above, rows)
        titles = parse_header(["Cycle Index", "Step Index", "Step Type", *above[-1][2:]])
    columns = _one_for_each_role(titles, named, header.line, report)

    rows = (row for row in rows if any(map(str.strip, row[1])))
    if (first := next(rows, None)) and not _take_units(first, columns, report):
        rows = chain([first], rows)
    source = maker(titles)
    report.note(f"Format: {source or 'plain table'}; {header.grid.description}.")
    cells, lines = _collect(rows, titles, columns, header.grid, report)
    return TextTable(source, header.grid.separator, columns, cells, lines)


def _rows_until(header: _Header) -> int:
    """A quoted cell may span lines, so rows and lines count differently."""
    return sum(line <= header.line for line, _ in islice(header.grid.rows(), header.line))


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


def _best_header(grids: list[Grid], named: Mapping[str, str], report: Report) -> _Header:
    headers = []
    for grid in grids:
        if header := _find_header(grid, named):
            headers.append(header)
            if grid.sheet is None and header.score == len(_MAIN_ROLES):
                break
    if not headers:
        raise report.error(
            f"no header in the first {MAX_PREAMBLE:,} {report.row_word}s names a time and a "
            f"current, power or voltage, like 'Time [s],Current [A],Voltage [V]'. {_seen(grids)}Give the "
            f"columns' names, or their numbers if they have none, with {option('time_column')}, "
            f"{option('current_column')} and {option('voltage_column')}"
        )
    top = max(header.score for header in headers)
    best = [header for header in headers if header.score == top]
    if best[0].grid.sheet is not None and len(best) > 1:
        # Cyclers put sheets of statistics, with the same columns, beside the records.
        records = [header for header in best if _RECORD_SHEET.match(str(header.grid.sheet))]
        if len(records) != 1:
            found = sheet_names([header.grid for header in best])
            raise report.error(f"{found} all hold measurements. Pick one with {option('sheet')}")
        return records[0]
    return best[0]


def _seen(grids: list[Grid]) -> str:
    for grid in grids:
        for _, cells in islice(grid.rows(), 20):
            if text := " ".join(cells).strip():
                return f"The file begins {quote(text)}. "
    return ""


def _find_header(grid: Grid, named: Mapping[str, str]) -> _Header | None:
    """The first row that names most of time, current and voltage."""
    best = None
    by_number = "time" in named and all(choice.isdecimal() for choice in named.values())
    above: Row = (0, [])
    for line, cells in islice(grid.rows(), MAX_PREAMBLE):
        if not 2 <= len(cells) <= MAX_COLUMNS:
            continue
        numbers = sum(bool(_NUMERIC.match(cell)) for cell in cells)
        if by_number and numbers >= 2:
            # Numbers match any row, so the header is the one above the data, if there is one.
            has_names = len(above[1]) >= len(cells)
            titles = above[1] if has_names else [""] * len(cells)
            if header := _scored(grid, above[0] if has_names else line - 1, titles, named):
                return header
        elif not by_number and numbers < len(cells) - 1:
            header = _scored(grid, line, cells, named)
            if header and (best is None or header.score > best.score):
                best = header
        elif best and line > best.line + 20:
            break  # well into the data
        if best and best.score == len(_MAIN_ROLES):
            break
        if not (numbers == 0 and any(normal_unit(cell) in UNITS for cell in cells) and above[1]):
            above = (line, cells)
    return best


def _scored(grid: Grid, line: int, cells: list[str], named: Mapping[str, str]) -> _Header | None:
    columns = parse_header(cells)
    found = candidates(columns, named)
    score: float = sum(role in found for role in _MAIN_ROLES)
    score += 0.5 * (_load(found) in ("power", "c_rate"))
    return _Header(grid, line, columns, score) if "time" in found and score > 1 else None


def _load(found: Container[str]) -> str | None:
    return next((role for role in _LOADS if role in found), None)


def _one_for_each_role(
    titles: list[Column], named: Mapping[str, str], line: int, report: Report
) -> dict[str, Column]:
    found = candidates(titles, named)
    for role, choice in named.items():
        if role not in found:
            listed = ", ".join(quote(column.title) for column in titles[:40] if column.title)
            cause = f"{option(role + '_column')} is {quote(choice)}, but the columns are {listed}"
            raise report.error(cause, line)
    found = {
        role: each for role, each in found.items() if role not in _LOADS or role == _load(found)
    }
    for role in filter(found.__contains__, (*_MAIN_ROLES, *_LOADS[1:])):
        partial = None if role in named else _why_partial(role, found[role][0], titles)
        if doubt := partial or _why_ambiguous(role, found[role]):
            raise report.error(doubt, line)
    used = [found[role][0].position for role in _MAIN_ROLES if role in found]
    if len(set(used)) < len(used):
        raise report.error("one column is given for two quantities", line)
    return {role: columns[0] for role, columns in found.items()}


def _why_partial(role: str, column: Column, titles: list[Column]) -> str | None:
    """If the best column holds only a part of the cell's current or voltage."""
    pick = option(role + "_column")
    if role == "voltage" and is_one_electrode(column):
        return (
            f"{quote(column.title)} is the potential of one electrode, and no column is the "
            f"voltage of the cell. Add one named 'Voltage [V]', or name it with {pick}"
        )
    if other_half := _OTHER_HALVES.get(column.name):
        for other in titles:
            if other.unit == column.unit and re.fullmatch(other_half, other.name):
                return (
                    f"the {role} is split between {quote(column.title)} and {quote(other.title)}. "
                    f"Add a column of their difference, or pick one with {pick}"
                )
    return None


def _why_ambiguous(role: str, rivals: list[Column]) -> str | None:
    names, units = {rival.name for rival in rivals}, {rival.unit for rival in rivals}
    if len(names) == 1 and len(units) == len(rivals):  # One quantity, in one unit or several.
        return None
    listed = " or ".join(f"{quote(one.title)} (column {one.position + 1})" for one in rivals[:5])
    advice = f"Pick one with {option(role + '_column')}" if role in _MAIN_ROLES else "Keep one"
    return f"the {role} may be {listed}. {advice}"


def _take_units(row: Row, columns: dict[str, Column], report: Report) -> bool:
    """If `row` is a row of units, give them to the columns."""
    line, cells = row
    below = {role: "".join(cells[c.position : c.position + 1]) for role, c in columns.items()}
    if any(_NUMERIC.match(below.get(role, "")) for role in (*_MAIN_ROLES, *_LOADS)):
        return False
    for role, text in below.items():
        stated, unit = columns[role].unit, normal_unit(text)
        if not stated:
            columns[role] = columns[role]._replace(unit=unit.strip("-"))
        elif stated in UNITS and UNITS.get(unit, UNITS[stated]) != UNITS[stated]:
            cause = f"the unit {quote(text)} contradicts the name {quote(columns[role].title)}"
            raise report.error(cause, line)
    return True


def _is_nested(above: list[list[str]]) -> bool:
    """Neware heads cycles, steps and records with three rows, each indented one more cell."""
    starts = ["".join(f"{cell.strip().casefold()}|" for cell in cells[:2]) for cells in above[-3:]]
    return len(starts) == 3 and all(map(str.startswith, starts, ("cycle", "|step", "||")))


def _flatten_nested(above: list[list[str]], rows: Iterator[Row]) -> Iterator[Row]:
    cycle_width = max(column.position for column in parse_header(above[-3]) if column.title) + 1
    states = candidates(parse_header(above[-2]), {}).get("state")
    cycle = step = state = ""
    for line, cells in rows:
        if cells and cells[0].strip():  # a cycle's row, which its first step's row may continue
            cycle, cells = cells[0], ["", *cells[cycle_width:], ""]
            if not cells[1].strip():
                continue
        if len(cells) > 1 and cells[1].strip():
            step = cells[1]
            state = "".join(cells[states[0].position :][:1]) if states else ""
        elif any(map(str.strip, cells)):
            yield line, [cycle, step, state, *cells[2:]]


def _collect(
    rows: Iterator[Row],
    titles: list[Column],
    columns: dict[str, Column],
    grid: Grid,
    report: Report,
) -> tuple[dict[str, list[str]], Indices]:
    """Take the columns out, and refuse rows whose cells may have slid into other columns."""
    width, clock = len(titles), columns["time"]
    pick = itemgetter(*(column.position for column in columns.values()))
    picked: list[str] = []
    lines, widths = [], []
    for line, cells in rows:
        size = len(cells)
        if size < width:
            cells = cells + [""] * (width - size)
        elif size > width and grid.sheet is None and any(map(_NUMERIC.match, cells[width:])):
            raise report.error(
                f"{size} cells under a header of {width}. A separator inside a value, such as a "
                "decimal comma, needs quotes around the value",
                line,
            )
        is_comment = cells[0].startswith(("# ", "```", "~"))
        if is_comment or cells[clock.position].strip() == clock.title != "":
            continue  # files that were joined repeat their header
        picked += pick(cells)
        lines.append(line)
        widths.append(min(size, width))
    if not lines:
        raise report.error("there are no rows of data below the header")

    taken = {role: picked[index :: len(columns)] for index, role in enumerate(columns)}
    if grid.sheet is None:
        usual = width if grid.separator == " " else int(np.median(widths))
        timed = (index for index in reversed(range(len(lines))) if _is_timed(taken, index))
        last = next(timed, 0)
        for index in np.flatnonzero(np.array(widths) < usual):
            if index < last and _is_timed(taken, index):
                cause = f"{widths[index]} cells, where {usual} are expected"
                raise report.error(cause, lines[index])
            if index == last:  # cut off, perhaps within a number
                taken["time"][index] = ""
    return taken, np.array(lines)


def _is_timed(taken: dict[str, list[str]], index: int | np.intp) -> bool:
    return bool(_NUMERIC.match(taken["time"][index]))
