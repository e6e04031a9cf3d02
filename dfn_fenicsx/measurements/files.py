"""Text files and workbooks as numbered rows of text cells."""

import codecs
import csv
import datetime
import re
import stat
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.report import Report, quote

MAX_BYTES = 2**30
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_LINE = 100_000

type Row = tuple[int, list[str]]

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
# A unit in brackets stays with the name before it.
_SPACED_CELL = re.compile(r"[^\s#~%]\S*(?:\s[\[(][^\])]{0,20}[\])]|\s%(?!\S))?")
_LINES_IN_A_QUOTE = 20
_EXPORT = "Export it as text, CSV or .xlsx"


class Grid(NamedTuple):
    """One way to see a file: a sheet of a workbook, or text cut at one separator."""

    description: str
    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    separator: str | None = None


@contextmanager
def open_grids(report: Report) -> Iterator[list[Grid]]:
    """The file's content decides how it is read, not its extension."""
    path = report.source
    with ExitStack() as stack:
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise report.error("not a file, but a folder or a device")
            _check_size(status.st_size, report)
            with path.open("rb") as file:
                start = file.read(2**20)
            if start.startswith(b"PK\x03\x04"):
                grids = _sheets(path, stack, report)
            else:
                grids = _texts(path, _encoding(start), report)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise report.error(f"cannot be read: {cause}") from None
        yield grids


def _check_size(size: int, report: Report) -> None:
    if size > MAX_BYTES:
        raise report.error(f"holds {size:,} bytes, more than the limit of {MAX_BYTES:,}")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for zeros, encoding in ((start[1:400:2], "UTF-16-LE"), (start[:400:2], "UTF-16-BE")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    try:
        codecs.getincrementaldecoder("UTF-8")().decode(start)
    except UnicodeDecodeError:
        # Numbers are the same in every code page, and a unit that comes out wrong is refused.
        return "Windows-1252"
    return "UTF-8"


def _texts(path: Path, encoding: str, report: Report) -> list[Grid]:
    with path.open(encoding=encoding, errors="replace") as file:
        lines = list(islice(file, MAX_ROWS + 1))
    if not any(line.strip("\ufeff \t\n") for line in lines):
        raise report.error("the file is empty")
    if "\0" in "".join(lines[:3])[:1000]:
        raise report.error(f"a binary file, such as .xls, .mpr, .nda or .res. {_EXPORT}")
    if len(lines) > MAX_ROWS:
        raise report.error(f"more than the limit of {MAX_ROWS:,} lines")
    if len(longest := max(lines, key=len)) > MAX_LINE:
        cause = f"longer than the limit of {MAX_LINE:,} characters"
        raise report.error(cause, lines.index(longest) + 1)
    lines[0] = lines[0].removeprefix("\ufeff")
    return [
        Grid(f"{encoding} text with {name}", partial(_cut, lines, separator), None, separator)
        for separator, name in _SEPARATORS.items()
    ]


def _cut(lines: list[str], separator: str) -> Iterator[Row]:
    resume = 0
    for index, line in enumerate(lines):
        if index < resume:
            continue
        if separator == " ":
            cells = _SPACED_CELL.findall(line.replace('"', ""))
            if cells and line.lstrip().startswith(("#", "%")):
                cells[0] = f"# {cells[0]}"
        elif '"' not in line:
            cells = line.rstrip("\n").split(separator)
        else:
            cells, span = _unquote(lines[index : index + _LINES_IN_A_QUOTE], separator)
            resume = index + span
        yield index + 1, cells


def _unquote(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The first record, and the lines it takes. A stray quote must not swallow later rows."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
        if not any(separator in cell.partition("\n")[2] for cell in cells):
            return cells, reader.line_num
        if reader.line_num < len(lines) and len(cells) > lines[1].count(separator) + 1:
            return cells, reader.line_num
    except csv.Error:
        pass
    return lines[0].rstrip("\n").replace('"', "").split(separator), 1


@contextmanager
def _reading_workbook(report: Report) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise report.error(f"not a readable workbook ({error!r:.100}). {_EXPORT}") from None


def _sheets(path: Path, stack: ExitStack, report: Report) -> list[Grid]:
    import openpyxl

    report.row_word = "row"
    file = stack.enter_context(path.open("rb"))
    with _reading_workbook(report):
        with zipfile.ZipFile(file) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), report)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        stack.callback(book.close)
        return [
            Grid(f"workbook, sheet {quote(each.title)}", partial(_cells, each, report), each.title)
            for each in book.worksheets
        ]


def _cells(sheet: Any, report: Report) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would hide rows
    rows = enumerate(sheet.iter_rows(values_only=True), start=1)
    while True:
        with _reading_workbook(report):
            batch = [(line, list(map(_text, row[:MAX_COLUMNS]))) for line, row in islice(rows, 200)]
        if not batch:
            return
        if batch[-1][0] > MAX_ROWS:
            raise report.error(f"more than the limit of {MAX_ROWS:,} rows")
        yield from batch


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.16e}"  # exact, and never mistaken for a group of thousands
    if isinstance(value, datetime.timedelta):
        return f"{value.days}d 0:0:{value.seconds}.{value.microseconds:06}"
    return "" if value is None else str(value)
