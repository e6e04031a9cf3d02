"""Finding the table in a file, and taking the columns that matter out of it."""

import re
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.measurements.columns import (
    Column,
    candidates,
    chosen,
    is_one_electrode,
    maker,
    parse_header,
    potential_columns,
    ranked,
    sensor_columns,
)
from dfn_fenicsx.measurements.grid import Grid, Row
from dfn_fenicsx.measurements.header import (
    LOADS,
    MAIN_ROLES,
    NUMERIC,
    best_header,
    best_load,
    chosen_sheets,
)
from dfn_fenicsx.measurements.measurement import POTENTIALS, RowIndices
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.units import UNITS, normal_unit

_OTHER_HALVES = {"chargecurrent": "i?d(is)?ch.*", "ewe": "ece"}
# Of these roles, up to this many columns are taken: the second as "temperature 2", and so on.
_SEVERAL = {"temperature": 8, "counter": 2}
#: The columns of temperature beyond those are "sensor 1" and so on.
_MOST_SENSORS = 100
_OF_A_LOGGER = ("time", "date", "temperature", "ambient")
_TOTALS = {"total", "sum", "mean", "average"}
_BATCH = 20_000


@dataclass
class TextTable:
    """The text of each role's column, and the line that each row came from."""

    maker: str | None
    separator: str | None
    columns: dict[str, Column]
    cells: dict[str, NDArray[Any]]
    lines: RowIndices
    titles: list[Column]
    #: The roles whose columns the user chose.
    named: Mapping[str, str]

    def several(self, role: str) -> list[str]:
        """The roles under which the columns of one kind are held, best first."""
        return [each for each in self.columns if each.partition(" ")[0] == role]


def find_table(
    grids: list[Grid],
    named: Mapping[str, str],
    sheet: str | None,
    report: Report,
    is_logger: bool = False,
) -> TextTable:
    """A logger's has temperatures against time. It need not hold the columns that are `named`."""
    header = best_header(chosen_sheets(grids, sheet, report), named, report, is_logger)
    above = [row[1] for row in takewhile(lambda row: row[0] <= header.line, header.grid.rows())]
    rows: Iterator[Row] = islice(header.grid.rows(), len(above), None)
    titles = header.columns
    if _is_nested(above):
        rows = _flatten_nested(above, rows)
        titles = parse_header(["Cycle Index", "Step Index", "Step Type", *above[-1][2:]])
    if is_logger:
        named = {role: choice for role, choice in named.items() if chosen(titles, choice)}
    columns = _one_for_each_role(titles, named, header.line, report, is_logger)

    rows = (row for row in rows if any(map(str.strip, row[1])))
    if (first := next(rows, None)) and not _take_units(first, columns, report):
        rows = chain([first], rows)
    elif first:
        units = (normal_unit("".join(first[1][one.position :][:1])).strip("-") for one in titles)
        titles = [x._replace(unit=x.unit or unit) for x, unit in zip(titles, units, strict=True)]
    taken = {one.position for one in columns.values()}
    sensors = [one for one in sensor_columns(titles) if one.position not in taken]
    columns |= {f"sensor {n}": one for n, one in enumerate(sensors[:_MOST_SENSORS], 1)}
    source = header.grid.maker or maker(titles)
    report.note(f"Format: {source or 'plain table'}; {header.grid.description}.")
    cells, lines = _collect(rows, titles, columns, header.grid, report)
    return TextTable(source, header.grid.separator, columns, cells, lines, titles, named)


def _one_for_each_role(
    titles: list[Column], named: Mapping[str, str], line: int, report: Report, is_logger: bool
) -> dict[str, Column]:
    found = candidates(titles, named)
    if is_logger:
        found = {role: found[role] for role in _OF_A_LOGGER if role in found}
    for role, choice in named.items():
        if role not in found:
            listed = ", ".join(quote(column.title) for column in titles[:40] if column.title)
            cause = f"{option(role + '_column')} is {quote(choice)}, but the columns are {listed}"
            raise report.error(cause, line)
    found = {
        role: each for role, each in found.items() if role not in LOADS or role == best_load(found)
    }
    for role in filter(found.__contains__, (*MAIN_ROLES, *LOADS[1:])):
        partial = None if role in named else _why_partial(role, found[role][0], titles)
        if doubt := partial or _why_ambiguous(role, found[role]):
            raise report.error(doubt, line)
    guess = found["voltage"][0] if "voltage" in found and "voltage" not in named else None
    if guess and "potential" in guess.name and guess.name not in ("potential", "cellpotential"):
        report.warn(
            f"{quote(guess.title)} is taken for the voltage of the whole cell. If it is, name it "
            f"with {option('voltage_column')}."
        )
    used = [found[role][0].position for role in MAIN_ROLES if role in found]
    if len(set(used)) < len(used):
        raise report.error("one column is given for two quantities", line)
    columns = {role: each[0] for role, each in found.items()}
    voltage = columns.get("voltage")
    is_of_cell = voltage and voltage.name != "ewe" and not is_one_electrode(voltage)
    # Simulated results have this column. A fit to them stands for a fit to an ordinary cell.
    is_simulated = "discharged" in columns and columns["discharged"].unit == "a.h"
    for role in POTENTIALS if is_of_cell and not is_simulated else ():
        free = [one for one in potential_columns(titles, role) if one not in columns.values()]
        if role not in columns and len(free) == 1:
            columns[role] = free[0]
    for role, most in _SEVERAL.items():
        if role in found and role not in named:
            others = [one for one in ranked(titles, role) if one not in columns.values()]
            columns |= {f"{role} {n}": one for n, one in enumerate(others[: most - 1], start=2)}
    return columns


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
    advice = f"Pick one with {option(role + '_column')}" if role in MAIN_ROLES else "Keep one"
    return f"the {role} may be {listed}. {advice}"


def _take_units(row: Row, columns: dict[str, Column], report: Report) -> bool:
    """If `row` is a row of units, give them to the columns."""
    line, cells = row
    below = {role: "".join(cells[c.position : c.position + 1]) for role, c in columns.items()}
    if any(NUMERIC.match(below.get(role, "")) for role in (*MAIN_ROLES, *LOADS)):
        return False
    for role, text in below.items():
        stated, unit = columns[role].unit, normal_unit(text)
        if not stated:
            columns[role] = columns[role]._replace(unit=unit.strip("-"))
        elif (
            " " not in role and stated in UNITS and UNITS.get(unit, UNITS[stated]) != UNITS[stated]
        ):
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
) -> tuple[dict[str, NDArray[Any]], RowIndices]:
    """Take the columns out, and refuse rows whose cells may have slid into other columns."""
    width, clock = len(titles), columns["time"]
    pick = itemgetter(*(column.position for column in columns.values()))
    picked: list[str] = []
    batches: list[list[NDArray[Any]]] = []
    lines, widths = array("q"), array("h")

    def pack() -> None:
        batches.append([np.array(picked[at :: len(columns)], "T") for at in range(len(columns))])
        picked.clear()

    for line, cells in rows:
        size = len(cells)
        if size < width:
            cells = cells + [""] * (width - size)
        elif size > width and grid.sheet is None and any(map(NUMERIC.match, cells[width:])):
            raise report.error(
                f"{size} cells under a header of {width}. A separator inside a value, such as a "
                "decimal comma, needs quotes around the value",
                line,
            )
        is_comment = cells[0].startswith(("# ", "```", "~"))
        if is_comment or cells[clock.position].strip() == clock.title != "":
            continue  # files that were joined repeat their header
        if cells[0].lower() in _TOTALS:
            cells[clock.position] = ""  # which makes it a footer
        picked += pick(cells)
        lines.append(line)
        widths.append(size if size < width else width)
        if len(lines) % _BATCH == 0:
            pack()
    if not lines:
        raise report.error("there are no rows of data below the header")

    pack()
    taken = {role: np.concatenate([batch.pop(0) for batch in batches]) for role in columns}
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


def _is_timed(taken: dict[str, NDArray[Any]], index: int | np.intp) -> bool:
    return bool(NUMERIC.match(taken["time"][index]))
