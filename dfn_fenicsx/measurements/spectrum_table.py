"""Finding the table of a file of impedance spectra, and taking its columns out as text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, takewhile

import numpy as np

from dfn_fenicsx.measurements.files import MAX_COLUMNS
from dfn_fenicsx.measurements.grid import Grid, Row
from dfn_fenicsx.measurements.header import MAX_PREAMBLE, NUMERIC, chosen_sheets, sheet_names
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.spectrum_columns import (
    POLAR,
    RECTANGULAR,
    Title,
    as_title,
    bare_unit,
    named_title,
    titles_by_role,
    unit_of,
)

MAX_POINTS = 200_000

_MAKERS = {"EXPLAIN": "Gamry", "EC-Lab ASCII FILE": "BioLogic", "BT-Lab ASCII FILE": "BioLogic"}
_MAY_NAME_FREQUENCY = re.compile(r"fr[eé]q|omega|ω|(?<![a-z])f(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class SpectrumHeader:
    grid: Grid
    maker: str | None
    line: int
    cells: list[str]
    found: dict[str, list[Title]]


@dataclass(frozen=True)
class SpectrumTable:
    """The text of each role's column, and the line that each row came from."""

    separator: str | None
    titles: dict[str, Title]
    cells: dict[str, list[str]]
    lines: list[int]


def find_header(
    grids: list[Grid], named: Sequence[str] | None, sheet: str | None, report: Report
) -> SpectrumHeader | None:
    headers = []
    for grid in chosen_sheets(grids, sheet, report):
        if header := _header_in(grid, named):
            if grid.sheet is None:
                return header
            headers.append(header)
    if len(headers) > 1:
        found = sheet_names([one.grid for one in headers])
        raise report.error(f"{found} all hold spectra. Pick one with {option('sheet')}")
    return headers[0] if headers else None


def read_columns(header: SpectrumHeader, report: Report) -> SpectrumTable:
    for role in RECTANGULAR if _has(header.found, RECTANGULAR) else POLAR:
        if len(rivals := header.found[role]) > 1:
            listed = " or ".join(f"{quote(x.text)} (column {x.position + 1})" for x in rivals[:5])
            cause = f"it is open which to read: {listed}. Pick with {option('impedance_columns')}"
            raise report.error(cause, header.line)
    titles = {role: each[0] for role, each in header.found.items() if len(each) == 1}
    rows = rows_below(header)
    if (first := next(rows, None)) and not _take_units(first, titles, report):
        rows = chain([first], rows)
    report.note(f"Format: {header.maker or 'plain table'}; {header.grid.description}.")
    data = list(islice((row for row in rows if _is_data(row[1], titles)), MAX_POINTS + 1))
    if len(data) > MAX_POINTS:
        raise report.error(f"more than the limit of {MAX_POINTS:,} rows of spectra")
    if not data:
        raise report.error("there are no rows of data below the header")
    if header.grid.sheet is None:
        data = _whole_rows(data, len(header.cells), report)
    cells = {
        role: ["".join(row[title.position : title.position + 1]).strip() for _, row in data]
        for role, title in titles.items()
    }
    return SpectrumTable(header.grid.separator, titles, cells, [line for line, _ in data])


def rows_below(header: SpectrumHeader) -> Iterator[Row]:
    rows = (
        row for row in header.grid.rows() if row[0] > header.line and any(map(str.strip, row[1]))
    )
    # Gamry indents a table's rows, and may write other tables after it.
    is_indented = header.maker == "Gamry" and not header.cells[0]
    return takewhile(lambda row: not row[1][0].strip(), rows) if is_indented else rows


def _header_in(grid: Grid, named: Sequence[str] | None) -> SpectrumHeader | None:
    first = next(grid.rows(), (0, []))[1]
    maker = grid.maker or _MAKERS.get("".join(first[:1]).strip())
    by_number, above = named and all(map(str.isdecimal, named)), (0, list[str]())
    # Above Gamry's spectrum is the whole of the rest that came before it.
    for line, cells in islice(grid.rows(), None if maker == "Gamry" else MAX_PREAMBLE):
        if not 3 <= len(cells) <= MAX_COLUMNS:
            continue
        if named and by_number:
            if all(NUMERIC.match("".join(cells[int(one) - 1 :][:1])) for one in named):
                line, cells = (
                    above if len(above[1]) >= len(cells) else (line - 1, [""] * len(cells))
                )
                return SpectrumHeader(grid, maker, line, cells, _with_named(cells, named))
            if not (above[1] and any(unit_of(bare_unit(cell)) for cell in cells)):
                above = line, cells
        elif named or _MAY_NAME_FREQUENCY.search(" ".join(cells)):
            found = _with_named(cells, named) if named else titles_by_role(cells)
            if _has(found, RECTANGULAR) or _has(found, POLAR):
                return SpectrumHeader(grid, maker, line, cells, found)
    return None


def _has(found: dict[str, list[Title]], roles: Sequence[str]) -> bool:
    return all(role in found for role in roles)


def _with_named(cells: list[str], named: Sequence[str]) -> dict[str, list[Title]]:
    """The three that the user chose, and the columns that give the cell's state."""
    texts = [cell.strip().casefold() for cell in cells]
    places = [
        int(one) - 1 if one.isdecimal() else texts.index(one.casefold())
        for one in named
        if one.casefold() in texts or (one.isdecimal() and 0 < int(one) <= len(cells))
    ]
    if len(set(places)) < 3:
        return {}
    last = named_title(places[2], cells[places[2]], "phase")
    is_polar = as_title(0, last.text, "phase") or unit_of(last.unit, "phase")
    state = {
        role: each
        for role, each in titles_by_role(cells).items()
        if role not in (*RECTANGULAR, *POLAR) and each[0].position not in places
    }
    roles = zip(POLAR if is_polar else RECTANGULAR, places, strict=True)
    return state | {role: [named_title(at, cells[at], role)] for role, at in roles}


def _take_units(row: Row, titles: dict[str, Title], report: Report) -> bool:
    """If `row` is a row of units, give them to the columns."""
    line, cells = row
    below = {role: "".join(cells[x.position : x.position + 1]) for role, x in titles.items()}
    if any(NUMERIC.match(below.get(role, "")) for role in (*RECTANGULAR, *POLAR)):
        return False
    for role, text in below.items():
        title, unit = titles[role], bare_unit(text)
        if not title.unit:
            titles[role] = title._replace(unit=unit)
        elif unit_of(unit) not in (None, unit_of(title.unit)):
            cause = f"the unit {quote(text)} contradicts the name {quote(title.text)}"
            raise report.error(cause, line)
    return True


def _is_data(cells: list[str], titles: dict[str, Title]) -> bool:
    """Not a comment, a heading, a repeated header or a total."""
    if cells[0].lstrip().startswith(("# ", "```", "~", "//", "% ")):
        return False
    if cells[0].strip().casefold() in ("total", "sum", "mean", "average"):
        return False
    places = [titles[role].position for role in (*RECTANGULAR, *POLAR[1:]) if role in titles]
    return sum(bool(NUMERIC.match("".join(cells[at : at + 1]))) for at in places) > 1 or (
        sum(bool(NUMERIC.match(cell)) for cell in cells) > 1
        or bool(NUMERIC.match("".join(cells[places[0] :][:1])) and len(cells) >= len(places))
    )


def _whole_rows(data: list[Row], width: int, report: Report) -> list[Row]:
    """Refuses rows whose cells may have slid into other columns."""
    usual = min(width, int(np.median([len(cells) for _, cells in data])))
    if len(data[-1][1]) < usual:
        report.warn(f"Left out {report.place(data[-1][0])}, which is cut short.")
        data = data[:-1]
    for line, cells in data:
        if len(cells) < usual:
            raise report.error(f"{len(cells)} cells, where {usual} are expected", line)
        if any(map(NUMERIC.match, cells[width:])):
            raise report.error(
                f"{len(cells)} cells under a header of {width}. A separator inside a value, such "
                "as a decimal comma, needs quotes around the value",
                line,
            )
    return data
