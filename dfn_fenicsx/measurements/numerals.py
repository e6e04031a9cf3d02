"""Cells of text as numbers, durations and dates. What cannot be read becomes NaN."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.measurements.measurement import LARGEST_VALUE, Floats
from dfn_fenicsx.measurements.units import UNITS, normal_unit

# Long columns are arrays of NumPy's strings, which take a quarter of the memory of a list.
type Cells = NDArray[Any] | list[str]


def batches(cells: Cells) -> Iterator[list[str]]:
    for start in range(0, len(cells), 20_000):
        part = cells[start : start + 20_000]
        yield part if isinstance(part, list) else part.tolist()


def _shows_decimal(mark: str) -> re.Pattern[str]:
    """A mark that cannot be separating thousands, as it can in 1,234."""
    m = re.escape(mark)
    return re.compile(rf"{m}(?!\d\d\d(?![\deE]))\d|(?<![\d.,])0?{m}\d|\d{{4}}{m}\d|[.,]\d+{m}\d")


_DECIMAL = {"point": _shows_decimal("."), "comma": _shows_decimal(",")}
_REPEATED = re.compile(r"([.,])\d\d\d\1")
_GROUPED = {
    decimal: re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}(?:[{marks}]\d\d\d)+(?![\d{marks}])")
    for decimal, marks in (("point", ", '’"), ("comma", ". '’"))
}
_WITH_UNIT = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(°?[^\W\d]+)\s*")
_CLOCK = re.compile(
    r"\s*(?:(\d{1,6})(?: ?d(?:ays?)?,? *|[-.]))?"
    r"(\d{1,9}):(\d\d?):(\d{1,5}(?:[.,]\d+)?|\d\d:\d{3})\s*"
)
_MINUTES_AND_SECONDS = re.compile(r"\s*(\d{1,9}):(\d\d[.,]\d+)\s*")
_TIME_OF_DAY = r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?"
_LOCAL_DATE = re.compile(rf"\s*(\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}),? +{_TIME_OF_DAY}\s*", re.I)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def decimal_marks(cells: Cells) -> set[str]:
    """The decimal marks that the cells prove to be in use."""
    texts = (_REPEATED.sub(" 9999 ", "\n".join(part)) for part in batches(cells))
    marks = (("point", "."), ("comma", ","))
    return {
        name
        for text in texts
        for name, mark in marks
        if mark in text and _DECIMAL[name].search(text)
    }


def only_mark(cells: list[str], separator: str | None) -> str | None:
    """The decimal mark of all these cells, or None if a comma could be either."""
    if not any("," in cell for cell in cells):
        return "point"
    marks = decimal_marks(cells) or ({"comma"} if separator == ";" else set())
    return marks.pop() if len(marks) == 1 else None


def numbers(cells: Cells, decimal: str, largest: float = LARGEST_VALUE) -> tuple[Floats, set[str]]:
    """The values, and the units that were typed beside them."""
    units: set[str] = set()
    values = np.concatenate([_numbers(part, decimal, units) for part in batches(cells)])
    return np.where(np.abs(values) < largest, values, np.nan), units


def _numbers(cells: list[str], decimal: str, units: set[str]) -> Floats:
    text = unicodedata.normalize("NFKC", "\0".join(cells)).replace("−", "-").replace("_", "?")
    if any(mark in text for mark in (".' ’" if decimal == "comma" else ",' ’")):
        text = _GROUPED[decimal].sub(lambda group: re.sub(r"\D", "", group[0]), text)
    if decimal == "comma":
        text = text.replace(",", ".")
    plain = text.split("\0")
    if len(plain) != len(cells):
        return _numbers([cell.replace("\0", "?") for cell in cells], decimal, units)
    try:
        return np.array(plain, dtype=float)
    except ValueError:
        return np.array([_number(cell, units) for cell in plain])


def _number(cell: str, units: set[str]) -> float:
    try:
        return float(cell)
    except ValueError:
        parts = _WITH_UNIT.fullmatch(cell[:100])
        if parts and normal_unit(parts[2]) in UNITS:
            units.add(normal_unit(parts[2]))
            return _number(parts[1], units)
        return math.nan


def durations(cells: Cells) -> Floats:
    """Seconds from '54:13:27', '3d 18:47:23.42', '1.02:03:04', '0:00:01:500' or '12:34.5'."""
    return np.fromiter(map(_duration, cells), float)


def _duration(cell: str) -> float:
    if parts := _CLOCK.fullmatch(cell):
        days, hours, minutes, seconds = parts.groups("0")
        whole = (int(days) * 24 + int(hours)) * 3600 + int(minutes) * 60
        return whole + float(seconds.replace(",", ".").replace(":", "."))
    if parts := _MINUTES_AND_SECONDS.fullmatch(cell):
        return int(parts[1]) * 60 + float(parts[2].replace(",", "."))
    return math.nan


def dates(cells: Cells, day_first: bool) -> Floats:
    """Seconds since the first date. `day_first` decides what 01/02/2024 means."""
    origin = next(filter(None, (moment(cell, day_first) for cell in cells)), _UNIX_EPOCH)
    moments = (moment(cell, day_first) for cell in cells)
    return np.fromiter(((m - origin).total_seconds() if m else math.nan for m in moments), float)


def moment(cell: str, day_first: bool) -> datetime.datetime | None:
    try:
        if parts := _LOCAL_DATE.fullmatch(cell):
            date, hour, minute, second, half = parts.groups()
            hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
            seconds = hours * 3600 + int(minute) * 60 + float(second.replace(",", "."))
            return _midnight(date, day_first) + datetime.timedelta(seconds=seconds)
        found = datetime.datetime.fromisoformat(cell.strip() if ":" in cell else "")
        return found if found.tzinfo else found.replace(tzinfo=datetime.UTC)
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=64)
def _midnight(date: str, day_first: bool) -> datetime.datetime:
    first, second, third = map(int, re.split("[-./]", date))
    if first > 31:
        return datetime.datetime(first, second, third, tzinfo=datetime.UTC)
    day, month = (first, second) if day_first or "." in date else (second, first)
    return datetime.datetime(third + 2000 * (third < 100), month, day, tzinfo=datetime.UTC)
