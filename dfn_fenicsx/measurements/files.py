"""Opening a file of any kind as grids: unpacking it, and decoding and cutting its text."""

import bz2
import codecs
import csv
import gzip
import json
import lzma
import re
import stat
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import formats
from dfn_fenicsx.measurements.grid import Grid, Row
from dfn_fenicsx.measurements.report import Report, quote

MAX_BYTES = 2**30
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_LINE = 100_000

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# A unit in brackets stays with the name before it.
_SPACED_CELL = re.compile(r"[^\s#~%]\S*(?:\s[\[(][^\])]{0,20}[\])]|\s%(?!\S))?")
_LINES_IN_A_QUOTE = 20
_EXPORT = "Export it as text, CSV or .xlsx"


_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MAX_NESTING = 2


@contextmanager
def open_grids(report: Report) -> Iterator[list[Grid]]:
    """The file's content decides how it is read, not its extension."""
    with ExitStack() as stack:
        try:
            status = report.source.stat()
            if not stat.S_ISREG(status.st_mode):
                raise report.error("not a file, but a folder or a device")
            _check_size(status.st_size, report)
            grids = _grids(report.source, stack, report)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise report.error(f"cannot be read: {cause}") from None
        yield grids


def _grids(path: Path, stack: ExitStack, report: Report, depth: int = 0) -> list[Grid]:
    def unpacked(packed: IO[bytes]) -> list[Grid]:
        if depth == _MAX_NESTING:
            raise report.error("archives within archives. Unpack them first")
        copy = Path(stack.enter_context(TemporaryDirectory()), "unpacked")
        with packed, copy.open("wb") as file:
            while part := packed.read(2**20):
                _check_size(file.tell() + len(part), report)
                file.write(part)
        return _grids(copy, stack, report, depth + 1)

    with path.open("rb") as file:
        start = file.read(2**20)
    for mark, unpack in _PACKED.items():
        if start.startswith(mark):
            with _reading("archive", report):
                return unpacked(unpack(path))
    check_size = partial(_check_size, report=report)
    readers: dict[Any, tuple[str, Callable[[Path, ExitStack, Report], list[Grid]]]] = {
        b"\xd0\xcf\x11\xe0": (".xls workbook", formats.xls),
        b"PAR1\x15": ("Parquet file", partial(formats.parquet, check_size)),
        (b"MATLAB 5.0", b"MATLAB 7.3"): ("MATLAB file", partial(formats.matlab, check_size)),
        b"BIO-LOGIC MODULAR": (".mpr file", formats.biologic),
    }
    found = next((each for mark, each in readers.items() if start.startswith(mark)), None)
    if start.startswith(b"NEWARE") and b"\0" in start[:100]:
        found = ".nda file", partial(formats.neware, ".nda")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with _reading("workbook or .zip archive", report):
            archive = stack.enter_context(zipfile.ZipFile(path))
            check_size(sum(member.file_size for member in archive.infolist()))
            names = archive.namelist()
            if any(name.startswith("xl/") for name in names):
                found = "workbook", formats.xlsx
            elif any(name.endswith(".ndc") for name in names):
                found = ".ndax file", partial(formats.neware, ".ndax")
            else:
                return unpacked(archive.open(_only_member(names, report)))
    if found is None:
        return _texts(path, _encoding(start), report)
    kind, reader = found
    report.row_word = "row"
    with _reading(kind, report):
        grids = reader(path, stack, report)
    return [grid._replace(rows=partial(_guarded, grid, kind, report)) for grid in grids]


def _only_member(names: list[str], report: Report) -> str:
    if "content.xml" in names:
        raise report.error(f"an OpenDocument file. {_EXPORT}")
    files = [name for name in names if not re.search(r"/$|(^|/)(\.[^/]|__MACOSX)", name)]
    if len(files) != 1:
        listed = ", ".join(map(quote, files[:10])) or "none"
        raise report.error(
            f"a .zip archive is read if it holds one file, and this holds {len(files)} ({listed}). "
            "Unpack it first"
        )
    return files[0]


@contextmanager
def _reading(kind: str, report: Report) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries let through whatever their parsers raise.
        raise report.error(f"not a readable {kind} ({error!r:.100}). {_EXPORT}") from None


def _guarded(grid: Grid, kind: str, report: Report) -> Iterator[Row]:
    with _reading(kind, report):
        rows = grid.rows()
    while True:
        with _reading(kind, report):
            batch = [(line, cells[:MAX_COLUMNS]) for line, cells in islice(rows, 200)]
        if not batch:
            return
        if batch[-1][0] > MAX_ROWS:
            raise report.error(f"more than the limit of {MAX_ROWS:,} rows")
        yield from batch


def _check_size(size: int, report: Report) -> None:
    if size > MAX_BYTES:
        raise report.error(f"holds {size:,} bytes, more than the limit of {MAX_BYTES:,}")


def _encoding(start: bytes) -> str:
    if (marked := json.detect_encoding(start)) in ("utf-32", "utf-16", "utf-8-sig"):
        return marked.removesuffix("-sig").upper()  # These three are told by a byte-order mark.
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
        start = file.read(1000).removeprefix("\ufeff")
        if "\0" in "".join(start.split("\n")[:3]):
            raise report.error(f"a binary file of an unknown kind. {_EXPORT}")
        if re.match(r'\s*(\{\s*"|\[\s*[\[{])', start):
            try:
                grids = formats.json_arrays(json.loads(start + file.read()))
            except (ValueError, RecursionError) as error:
                # A table may have JSON above it.
                if report.source.suffix.lower() == ".json":
                    raise report.error(f"not valid JSON: {error}") from None
            else:
                if not grids:
                    raise report.error("JSON without lists of numbers under the columns' names")
                report.row_word = "row"
                return grids
    lines = partial(_lines, path, encoding, report)
    if not any(map(str.strip, lines())):
        raise report.error("the file is empty")
    return [
        Grid(f"{encoding} text with {name}", partial(_cut, lines, separator), None, separator)
        for separator, name in _SEPARATORS.items()
    ]


def _lines(path: Path, encoding: str, report: Report) -> Iterator[str]:
    """Read anew for each pass, so that a long file is never held whole."""
    with path.open(encoding=encoding, errors="replace") as file:
        read = partial(file.readline, MAX_LINE + 1)
        for number, line in enumerate(chain([read().removeprefix("\ufeff")], iter(read, "")), 1):
            if number > MAX_ROWS:
                raise report.error(f"more than the limit of {MAX_ROWS:,} lines")
            if len(line) > MAX_LINE:
                raise report.error(f"longer than the limit of {MAX_LINE:,} characters", number)
            yield line


def _cut(read: Callable[[], Iterator[str]], separator: str) -> Iterator[Row]:
    lines, ahead, number = read(), deque[str](), 1
    while line := ahead.popleft() if ahead else next(lines, ""):
        span = 1
        if separator == " ":
            cells = _SPACED_CELL.findall(line.replace('"', ""))
            if cells and line.lstrip().startswith(("#", "%")):
                cells[0] = f"# {cells[0]}"
        elif '"' not in line:
            cells = line.rstrip("\n").split(separator)
        else:
            ahead.extend(islice(lines, _LINES_IN_A_QUOTE - 1 - len(ahead)))
            cells, span = _unquote([line, *ahead], separator)
            for _ in range(span - 1):
                ahead.popleft()
            if len(cells) == 1 and separator in cells[0]:  # a whole row in quotes
                cells = _unquote([cells[0], ""], separator)[0]
        yield number, cells
        number += span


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
