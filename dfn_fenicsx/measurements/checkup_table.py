"""Finding a table of check-ups in a file, and its columns as numbers."""

import re
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from dfn_fenicsx.measurements import numerals
from dfn_fenicsx.measurements.ageing_test import WEIGHTS
from dfn_fenicsx.measurements.checkup_columns import AGES, Title, as_title, titles_by_role, unit_in
from dfn_fenicsx.measurements.columns import chosen, parse_header
from dfn_fenicsx.measurements.files import MAX_COLUMNS
from dfn_fenicsx.measurements.gaps import MISSING
from dfn_fenicsx.measurements.grid import Grid, Row
from dfn_fenicsx.measurements.header import MAX_PREAMBLE, NUMERIC, chosen_sheets, sheet_names
from dfn_fenicsx.measurements.measurement import Floats
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.report import Report, quote

MAX_CHECKUPS = 10_000

_NO_DATA = re.compile(r"\s*(# |#[a-z]|```|~|//|% |(total|sum|mean|average)\s*$)", re.IGNORECASE)
_MAY_MATTER = re.compile(r"cycl|time|day|week|month|hour|age|dur|zykl", re.IGNORECASE)
_TYPED_UNIT = re.compile(r"(.*?\d\.?)\s*([^\d\s.,][^\d]*)?")


class CheckupHeader(NamedTuple):
    grid: Grid
    line: int
    titles: list[Title]
    found: dict[str, list[Title]]


class Column(NamedTuple):
    title: Title
    #: As the file has them, with NaN in the gaps.
    values: Floats

    def __str__(self) -> str:
        return f"column {quote(self.title.text) if self.title.text else self.title.position + 1}"


def find_header(
    grids: list[Grid], named: Mapping[str, str], sheet: str | None, report: Report
) -> CheckupHeader | None:
    """The row that names an age and the most quantities."""
    headers = [x for grid in chosen_sheets(grids, sheet, report) if (x := _header_in(grid, named))]
    if len(headers) > 1 and headers[0].grid.sheet is not None:
        found = sheet_names([one.grid for one in headers])
        raise report.error(f"{found} all hold check-ups. Pick one with {option('sheet')}")
    return max(headers, key=lambda one: len(one.found), default=None)


def read_columns(
    header: CheckupHeader, decimal: str | None, report: Report
) -> tuple[dict[str, Column], list[int]]:
    """By role, and the line that each row came from."""
    for role, rivals in header.found.items():
        if len(rivals) > 1:
            listed = " or ".join(f"{quote(x.text)} (column {x.position + 1})" for x in rivals[:5])
            advice = (
                f"Pick one with {option('checkup_columns')}, like {role}={rivals[0].position + 1}"
            )
            raise report.error(f"it is open which to read: {listed}. {advice}", header.line)
    titles = {role: rivals[0] for role, rivals in header.found.items()}
    rows = _data_rows(header, titles, report)
    cells = {
        role: ["".join(row[title.position :][:1]).strip() for _, row in rows]
        for role, title in titles.items()
    }
    every = [cell for column in cells.values() for cell in column]
    if not (mark := decimal or numerals.only_mark(every, header.grid.separator)):
        raise report.error(
            f"the comma in {quote(next(cell for cell in every if ',' in cell))} may mark decimals "
            f"or thousands. Give point or comma with {option('decimal')}"
        )
    report.note(f"Format: table of check-ups; {header.grid.description}.")
    lines = [line for line, _ in rows]
    return {x: _column(titles[x], cells[x], lines, mark, report) for x in titles}, lines


def _header_in(grid: Grid, named: Mapping[str, str]) -> CheckupHeader | None:
    best = None
    for line, cells in islice(grid.rows(), MAX_PREAMBLE):
        if not 2 <= len(cells) <= MAX_COLUMNS:
            continue
        numbers = sum(bool(NUMERIC.match(cell)) for cell in cells)
        if best and numbers > 1:
            return best
        if numbers > len(cells) / 2:
            if not (named.keys() & AGES and all(map(str.isdecimal, named.values()))):
                continue
            line, cells = line - 1, [""] * len(cells)
        elif not (named.keys() & AGES or _MAY_MATTER.search(" ".join(cells))):
            continue
        titles, plain = [as_title(*one) for one in enumerate(cells)], parse_header(cells)
        picked = {
            role: [titles[one.position] for one in chosen(plain, choice)]
            for role, choice in named.items()
            if choice
        }
        taken = [one for each in picked.values() for one in each]
        found = titles_by_role([one for one in titles if one not in taken])
        found = {role: each for role, each in found.items() if role not in named} | picked
        is_whole = all(found.values()) and found.keys() & AGES and found.keys() & WEIGHTS
        if is_whole and (best is None or len(found) > len(best.found)):
            best = CheckupHeader(grid, line, titles, found)
    # A header with spaces in its titles may seem to be one of a table with spaces.
    return None if grid.separator == " " else best


def _data_rows(header: CheckupHeader, titles: dict[str, Title], report: Report) -> list[Row]:
    """A row of units gives those to the `titles`."""
    age, width = next(titles[x] for x in AGES if x in titles), len(header.titles)
    rows: list[Row] = []
    for line, cells in header.grid.rows():
        if line <= header.line or not any(map(str.strip, cells)) or _NO_DATA.match(cells[0]):
            continue
        own = {role: "".join(cells[one.position :][:1]) for role, one in titles.items()}
        if not any(map(NUMERIC.match, own.values())):
            for role, text in own.items() if not rows else ():
                titles[role] = _with_unit(titles[role], {unit_in(text)}, line, report)
            continue
        if (
            len(cells) == 1
            or as_title(0, "".join(cells[age.position :][:1])).text == age.text != ""
        ):
            continue  # A footer, or the header once more.
        is_text = header.grid.sheet is None
        if is_text and any(map(NUMERIC.match, cells[width:])):
            raise report.error(
                f"{len(cells)} cells under a header of {width}. A separator inside a value, such "
                "as a decimal comma, needs quotes around the value",
                line,
            )
        if is_text and any(map(str.strip, (one.text for one in header.titles[len(cells) :]))):
            cause = f"{len(cells)} cells, where {width} are expected. Write nan for a gap"
            raise report.error(cause, line)
        rows.append((line, cells))
        if len(rows) > MAX_CHECKUPS:
            raise report.error(f"more than the limit of {MAX_CHECKUPS:,} check-ups")
    if not rows:
        raise report.error("there are no rows of data below the header")
    return rows


def _column(title: Title, cells: list[str], lines: list[int], mark: str, report: Report) -> Column:
    parts = [_TYPED_UNIT.fullmatch(cell[:100]) for cell in cells]
    values = numerals.numbers([one[1] if one else "" for one in parts], mark)[0]
    for row in np.flatnonzero(np.isnan(values)):
        if not MISSING.fullmatch(cells[row]):
            cause = f"{quote(cells[row])} in {Column(title, values)} is not a number"
            raise report.error(cause, lines[row])
    typed = {
        unit_in(x[2] or "") for x, one in zip(parts, values, strict=True) if x and abs(one) > 0
    }
    return Column(_with_unit(title, typed, None, report), values)


def _with_unit(title: Title, others: set[str], line: int | None, report: Report) -> Title:
    """With the unit that stands below it, or beside its numbers."""
    units = {title.unit, *others} - {""}
    if len({one.rstrip("s") or one for one in units}) > 1 or (len(others) > 1 and not title.unit):
        listed = " and ".join(quote(one) if one else "none" for one in sorted(units | others))
        raise report.error(f"column {quote(title.text)} mixes the units {listed}", line)
    return title._replace(unit=min(units, default=""))
