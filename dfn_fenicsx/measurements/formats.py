"""Workbooks and other structured files, each through its own library, imported when it is used."""

import datetime
import importlib
import io
import struct
import subprocess
import sys
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import accumulate, chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, TypeGuard

import numpy as np

from dfn_fenicsx.measurements.grid import Grid, Row
from dfn_fenicsx.measurements.report import Report, quote

_EXTRA = "pip install 'dfn-fenicsx[formats]'"
_BATCH = 10_000
_TOP = "top level"
_COMPRESSED = 15  # the type of an element in a MATLAB file


def xlsx(path: Path, stack: ExitStack, report: Report) -> list[Grid]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state a wrong size, which would hide rows
        return _numbered(sheet.iter_rows(values_only=True))

    file = stack.enter_context(path.open("rb"))
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    stack.callback(book.close)
    return [_sheet(sheet.title, partial(rows, sheet)) for sheet in book.worksheets]


def xls(path: Path, stack: ExitStack, report: Report) -> list[Grid]:
    xlrd = _library("xlrd", _EXTRA, report)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 3650:  # days: a duration
            return datetime.timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Iterator[Row]:
        return _numbered(map(value, row) for row in sheet.get_rows())

    book = xlrd.open_workbook(str(path), logfile=io.StringIO())
    return [_sheet(sheet.name, partial(rows, sheet)) for sheet in book.sheets()]


def parquet(
    check_size: Callable[[int], None], path: Path, stack: ExitStack, report: Report
) -> list[Grid]:
    library = _library("pyarrow.parquet", _EXTRA, report)
    file = library.ParquetFile(stack.enter_context(path.open("rb")))
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_size(sum(group.total_byte_size for group in groups))

    def rows() -> Iterator[Row]:
        batches = file.iter_batches(_BATCH, use_threads=False)
        lists = ([column.to_pylist() for column in batch.columns] for batch in batches)
        records = chain.from_iterable(zip(*columns, strict=True) for columns in lists)
        return _numbered(chain([file.schema_arrow.names], records))

    return [Grid("Parquet", rows, "table")]


def matlab(
    check_size: Callable[[int], None], path: Path, stack: ExitStack, report: Report
) -> list[Grid]:
    import scipy.io

    file = stack.enter_context(path.open("rb"))
    if file.read(10) == b"MATLAB 7.3":
        raise report.error("a MATLAB file of version 7.3. Save it with save(..., '-v7')")
    for size in accumulate(_inflated_sizes(file)):
        check_size(size)
    # SciPy's compiled reader can crash on a damaged file, so another process tries it first.
    trial = [sys.executable, "-Pc", "import sys, scipy.io; scipy.io.loadmat(sys.stdin.buffer)"]
    with path.open("rb") as again:
        if subprocess.run(trial, stdin=again, capture_output=True).returncode < 0:
            raise report.error("a damaged MATLAB file, or one too large for the memory")
    variables = scipy.io.loadmat(file, simplify_cells=True)
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    if grids := [*_arrays("MATLAB", _TOP, named, depth=3)]:
        return grids
    raise report.error(
        "a MATLAB file without vectors of one length. Save a table with writetable, or as "
        "table2struct(T, 'ToScalar', true)"
    )


def json_arrays(content: object) -> list[Grid]:
    """Lists by name, as PyBaMM saves a solution, or a list of rows."""
    return [*_arrays("JSON", _TOP, content, depth=1)]


def neware(suffix: str, path: Path, stack: ExitStack, report: Report) -> list[Grid]:
    library = _library("NewareNDA", _EXTRA, report)
    if path.suffix != suffix:  # the library goes by the name
        link = Path(stack.enter_context(TemporaryDirectory()), "test" + suffix)
        link.symlink_to(path.resolve())
        path = link
    frame = library.read(str(path), log_level="CRITICAL")
    titles = {"Voltage": "Voltage (V)", "Step": "Step Count"}
    columns = {titles.get(name, name): frame[name].to_numpy() for name in frame if name != "Time"}
    # Dates run on while a test is paused. The clock does not, but some versions restart it.
    clock, step = frame["Time"].to_numpy(float), frame["Step"].to_numpy()
    is_new = step[1:] != step[:-1]
    if (np.diff(clock)[is_new] < 0).any():
        columns["Step Time (s)"] = clock
        clock = clock + np.cumsum(np.r_[0, clock[:-1] * is_new])
    columns["Total Time (s)"] = clock
    return [Grid("binary file", partial(_of_columns, columns), "records", maker="Neware")]


def biologic(path: Path, stack: ExitStack, report: Report) -> list[Grid]:
    install = "pip install galvani (its licence is the GPL, so no extra of ours brings it)"
    data = _library("galvani.BioLogic", install, report).MPRfile(str(path)).data
    columns = {name: data[name] for name in data.dtype.names}
    return [Grid("binary file", partial(_of_columns, columns), "records", maker="BioLogic")]


def _library(name: str, install: str, report: Report) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        raise report.error(
            f"this kind of file is read by {name.partition('.')[0]}, which is not installed. "
            f"Export the file as text, or run {install}"
        ) from None


def _inflated_sizes(file: BinaryIO) -> Iterator[int]:
    """Of a MATLAB file's compressed variables, piece by piece."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(order + "II", tag)
        end, inflater = file.tell() + size, zlib.decompressobj()
        while kind == _COMPRESSED and (part := file.read(min(2**14, end - file.tell()))):
            yield len(inflater.decompress(part))
        file.seek(end)
    file.seek(0)


def _sheet(name: str, rows: Callable[[], Iterator[Row]]) -> Grid:
    return Grid(f"workbook, sheet {quote(name)}", rows, name)


def _arrays(kind: str, name: str, value: object, depth: int) -> Iterator[Grid]:
    """A grid for each matrix, list of records, or set of equally long vectors."""
    description = f"{kind}, {quote(name)}" if name != _TOP else kind
    if isinstance(value, dict):
        vectors = {key: each for key, each in value.items() if _is_vector(each)}
        if len(vectors) > 1:
            usual = Counter(map(len, vectors.values())).most_common(1)[0][0]
            if odd := [quote(key) for key, each in vectors.items() if len(each) != usual]:
                description += f", without {', '.join(odd[:20])} of another length"
            columns = {key: each for key, each in vectors.items() if len(each) == usual}
            yield Grid(description, partial(_of_columns, columns), name)
        for key in [key for key in value if key not in vectors] if depth else ():
            yield from _arrays(kind, key, value[key], depth - 1)
    elif _is_list(value) and all(isinstance(row, dict) for row in value):
        keys = list(dict.fromkeys(chain.from_iterable(value)))
        if not any(_is_list(cell) for cell in value[0].values()):
            yield Grid(
                description,
                lambda: _numbered(chain([keys], (map(row.get, keys) for row in value))),
                name,
            )
    elif _is_list(value) and all(map(_is_vector, value)):
        yield Grid(description, partial(_numbered, value), name)


def _is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return (isinstance(value, list) or getattr(value, "ndim", 0) > 0) and len(value) > 1


def _is_vector(value: object) -> bool:
    return _is_list(value) and not isinstance(value[0], dict | list | np.ndarray)


def _of_columns(columns: Mapping[str, Any]) -> Iterator[Row]:
    return _numbered(chain([columns], zip(*columns.values(), strict=True)))


def _numbered(rows: Iterable[Iterable[object]]) -> Iterator[Row]:
    return ((line, list(map(_text, row))) for line, row in enumerate(rows, start=1))


def _text(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.16e}"  # exact, and never mistaken for a group of thousands
    if isinstance(value, datetime.timedelta):
        return f"{value.days}d 0:0:{value.seconds}.{value.microseconds:06}"
    return "" if value is None else str(value).encode(errors="replace").decode()
