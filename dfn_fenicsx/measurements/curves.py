"""A file of two columns, as a material's function."""

import os
import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from dfn_fenicsx.cell import Table
from dfn_fenicsx.cell.table import MAX_POINTS
from dfn_fenicsx.checks import file_path
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import numerals
from dfn_fenicsx.measurements.columns import chosen, parse_header
from dfn_fenicsx.measurements.curve_units import (
    in_si_units,
    in_time,
    is_time,
    is_unit,
    refuse_stray_unit,
)
from dfn_fenicsx.measurements.files import open_grids
from dfn_fenicsx.measurements.grid import Grid, Row
from dfn_fenicsx.measurements.header import MAX_PREAMBLE, chosen_sheets, sheet_names
from dfn_fenicsx.measurements.measurement import Floats
from dfn_fenicsx.measurements.options import parsed
from dfn_fenicsx.measurements.report import Report, quote

_COMMENT = re.compile(
    r"\s*(#(?! ?(N/A|[A-Z/0]+[!?])$)|%|//|~|```)"
)  # but not a spreadsheet's error
# A number, and the unit that may be typed beside it.
_VALUE = re.compile(
    r"\s*([-+−]?[.,]?\d(?:[\d.,'’\u00a0\u202f]*\d)?\.?(?:[eE][-+−]?\d+)?)\s*(.*?)\s*"
)


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read a curve, such as a potential against stoichiometry, in SI units.

    The file has two columns of numbers, x and then y. A header may give their units.

    Args:
        path: the file.
        columns: the names of x and y, or their numbers from 1, in a file with other columns.
        decimal: "point" or "comma", where 1,200 could be either.
        sheet: a workbook sheet's name, or its number from 1.
    """
    report = Report(file_path(path))
    with open_grids(report) as grids:
        grid = _fullest(chosen_sheets(grids, parsed("sheet", sheet), report), report)
        filled = (row for row in grid.rows() if any(map(str.strip, row[1])))
        rows = list(islice(filled, MAX_POINTS + MAX_PREAMBLE))
        if next(filled, None):
            raise report.error(f"more than a table's limit of {MAX_POINTS:,} points")
    start = next(index for index, (_, cells) in enumerate(rows) if _is_data(cells))
    above, data = rows[:start], [row for row in rows[start:] if not _is_comment(row[1])]
    if above and not _is_comment(above[-1][1]) and any(map(_value, above[-1][1])):
        data.insert(0, above.pop())  # A damaged first row is no header.
    used = sorted({place for _, cells in data for place, cell in enumerate(cells) if cell.strip()})
    titles, above = _titles(above, used)
    places = _two_places(titles, used, columns, report)

    values = [[_cell(row, place, report) for row in data] for place in places]
    digits = [[value[1] for value in column] for column in values]
    mark = parsed("decimal", decimal) or _decimal_mark(digits, grid, report)
    axes, convert = [], in_time if is_time(titles[places[0]]) else in_si_units
    for axis, place, column, texts in zip("xy", places, values, digits, strict=True):
        numbers = numerals.numbers(texts, mark, largest=np.inf)[0]
        if (bad := np.flatnonzero(np.isnan(numbers))).size:
            cause = f"{quote(texts[bad[0]])} is not a number with a decimal {mark}"
            raise report.error(cause, data[bad[0]][0])
        typed = {value[2] for value in column} - {""}
        axes.append(convert(numbers, axis, titles[place], typed, report))
    refuse_stray_unit(above, [titles[place] for place in places], report)
    table = _one_curve(axes[0], axes[1], [line for line, _ in data], report)
    report.raise_warnings()
    return table


def _is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def _value(cell: str) -> re.Match[str] | None:
    parts = _VALUE.fullmatch(cell[:200])
    return parts if parts and (not parts[2] or is_unit(parts[2])) else None


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_value(cell)) for cell in cells) >= 2 and not _is_comment(cells)


def _fullest(grids: list[Grid], report: Report) -> Grid:
    """The one sheet that holds numbers, or the separator that gives the most rows of them."""
    counts = []
    for grid in grids:
        data = [cells for _, cells in islice(grid.rows(), MAX_PREAMBLE) if _is_data(cells)]
        # A row that is numbers throughout counts twice.
        counts.append(len(data) + sum(all(map(_value, filter(str.strip, row))) for row in data))
    filled = [grid for grid, rows in zip(grids, counts, strict=True) if rows]
    if not filled:
        raise report.error("no row holds two numbers, as a table's rows do")
    if len(filled) > 1 and filled[0].sheet is not None:
        raise report.error(f"{sheet_names(filled)} all hold numbers. Pick one with `sheet`")
    return grids[counts.index(max(counts))]


def _titles(above: list[Row], used: list[int]) -> tuple[dict[int, str], list[Row]]:
    """Each column's title, with its unit if a row of units follows, and the other rows above."""
    titles, rest = dict.fromkeys(used, ""), list(above)
    while rest:
        cells = [cell.strip() for cell in rest[-1][1]]
        cells[0] = re.sub(r"^(#+|//|~|%(?=.))\s*", "", cells[0])
        filled = {place for place, cell in enumerate(cells) if cell}
        are_units = not any(titles.values()) and all(is_unit(cells[place]) for place in filled)
        if not filled <= set(used) or not (are_units or filled >= set(used[1:])):
            break
        rest.pop()
        for place in filled:
            text = f"[{cells[place].strip('[]()')}]" if are_units else cells[place]
            titles[place] = f"{text} {titles[place]}".strip()
        if not are_units:
            break
    return titles, rest


def _two_places(
    titles: dict[int, str], used: list[int], columns: Sequence[str | int] | None, report: Report
) -> list[int]:
    listed = ", ".join(quote(titles[place]) if titles[place] else "?" for place in used[:20])
    if columns is None:
        if len(used) == 3 and not titles[used[0]] and titles[used[1]]:
            return used[1:]  # pandas numbers its rows in a column without a name
        if len(used) == 2:
            return used
        names = f" ({listed})" if any(titles.values()) else ""
        raise report.error(
            f"there are {len(used)} columns{names}, and a table has two. Keep two in the file, "
            "or name x and y with read_table's `columns`"
        )
    header = parse_header([titles.get(place, "") for place in range(used[-1] + 1)])
    choices = columns if isinstance(columns, list | tuple) else ()
    found = [chosen(header, str(choice)) for choice in choices]
    places = [each[0].position for each in found if len(each) == 1 and each[0].position in used]
    if len(choices) != 2 or len(set(places)) != 2:
        raise report.error(f"`columns` must name two of {listed}, or number them from 1")
    return places


def _cell(row: Row, place: int, report: Report) -> re.Match[str]:
    line, cells = row
    text = cells[place] if place < len(cells) else ""
    if value := _value(text):
        return value
    cause = f"holds {quote(text)}, not a number" if text.strip() else "is empty"
    raise report.error(f"column {place + 1} {cause}", line)


def _decimal_mark(columns: list[list[str]], grid: Grid, report: Report) -> str:
    cells = columns[0] + columns[1]
    if mark := numerals.only_mark(cells, grid.separator):
        return mark
    comma = next(cell for cell in cells if "," in cell)
    raise report.error(
        f"the comma in {quote(comma)} may mark decimals or thousands. Write decimal points, or "
        "give read_table's `decimal`"
    )


def _one_curve(x: Floats, y: Floats, lines: list[int], report: Report) -> Table:
    """Sorting two branches of a loop together would give a saw, so they are refused."""
    order = np.argsort(x, kind="stable")
    repeats, gaps = np.diff(x[order]) == 0, np.abs(np.diff(y[order]))
    # Where x was rounded, neighbouring rows may share it.
    is_rounded = (np.diff(order) == 1) & (gaps <= 0.01 * np.ptp(y))
    if (clashes := np.flatnonzero(repeats & (gaps > 0) & ~is_rounded)).size:
        first, second = order[clashes[0] : clashes[0] + 2]
        cause = f"x = {x[first]:g} is repeated from {report.place(lines[first])}, with another y"
        raise report.error(f"{cause}. Keep one of them", lines[second])
    if (merged := order[1:][repeats & (gaps > 0)]).size:
        first = report.place(lines[merged.min()])
        report.warn(f"x is repeated, first at {first}, with nearly the same y: the mean is taken.")
    if (turn := _first_turn(x)) is not None and _first_turn(y[order]) is not None:
        cause = "x turns back, as in a file of two branches. Keep one, or sort the rows by x"
        raise report.error(cause, lines[turn])
    points, point_of_row, rows = np.unique(x, return_inverse=True, return_counts=True)
    try:
        return Table(points, np.bincount(point_of_row, y) / rows)
    except InputError as error:
        raise report.error(str(error)) from None


def _first_turn(values: Floats) -> int | None:
    moves = np.flatnonzero(np.diff(values))
    turns = np.flatnonzero(np.diff(np.sign(np.diff(values)[moves])))
    return int(moves[turns[0] + 1]) + 1 if turns.size else None
