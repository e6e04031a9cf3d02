"""The options of `read_measurement` and `read_spectra`, and their command-line flags."""

import math
import operator
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.spectrum_columns import unit_of
from dfn_fenicsx.measurements.units import UNITS, normal_unit

DISCHARGE_POSITIVE, CHARGE_POSITIVE = "discharge-positive", "charge-positive"
CAPACITIVE_NEGATIVE, CAPACITIVE_POSITIVE = "capacitive-negative", "capacitive-positive"
MAX_PICKED = 100_000


class ReadOption(NamedTuple):
    """A keyword of a reader."""

    keyword: str
    metavar: str
    help: str
    convert: Callable[[Any], Any]

    @property
    def flag(self) -> str:
        return _flag(self.keyword)

    def parse(self, given: Any) -> Any:
        """Its value, from a value or from the flag's text."""
        try:
            return None if given is None else self.convert(given)
        except (ValueError, TypeError, KeyError, OverflowError):
            raise InputError(
                f"{option(self.keyword)} cannot be {given!r:.80}. It takes {self.help}"
            ) from None


def option(keyword: str) -> str:
    """An option as a message names it, for users of Python and of the command line."""
    return f"`{keyword}` ({_flag(keyword)})"


def checked(given: Mapping[str, Any], options: Iterable[ReadOption] = ()) -> dict[str, Any]:
    """Every option in its parsed form. Each may be given as a value, or as its flag's text."""
    return {
        entry.keyword: entry.parse(given.get(entry.keyword)) for entry in options or READ_OPTIONS
    }


def parsed(keyword: str, given: Any) -> Any:
    return next(entry for entry in READ_OPTIONS if entry.keyword == keyword).parse(given)


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _choice(*choices: str) -> Callable[[str], str]:
    return lambda text: choices[choices.index(str.lower(text))]


def _units(given: str | Iterable[str]) -> tuple[str, ...]:
    words = given.replace(",", " ").split() if isinstance(given, str) else tuple(given)
    quantities = [UNITS[normal_unit(word)].quantity for word in words]
    if len(set(quantities)) < len(quantities):
        raise ValueError("two units for one quantity")
    return tuple(words)


def _name(given: str | int) -> str:
    return given if isinstance(given, str) else str(operator.index(given))


def _path(given: str | os.PathLike[str]) -> str:
    if not (path := os.fspath(given)).strip() or "\0" in path:
        raise ValueError("no path")
    return path


def _finite(given: str | float) -> float:
    if not math.isfinite(value := float(given)):
        raise ValueError("not finite")
    return value


def _whole_numbers(given: str | int | Iterable[int]) -> tuple[int, ...]:
    if not isinstance(given, Iterable):
        return (operator.index(given),)
    parts: list[Iterable[int]] = [] if isinstance(given, str) else [given]
    if isinstance(given, str):
        for part in given.split(","):
            first, last = part.split("-") if "-" in part else (part, part)
            if int(last) < int(first):
                raise ValueError("a falling range")
            parts.append(range(int(first), int(last) + 1))
    numbers = []
    for number in (operator.index(number) for part in parts for number in part):
        numbers.append(number)
        if len(numbers) > MAX_PICKED or abs(number) > 2**53:
            raise ValueError("too many, or too large")
    return tuple(numbers)


def _window(given: str | Iterable[float | None]) -> tuple[float, float]:
    ends: Iterable[Any] = re.split("[:,]", given) if isinstance(given, str) else given
    first, last = ends
    start = 0.0 if first in (None, "") else float(first)
    end = math.inf if last in (None, "") else float(last)
    if not 0 <= start < end:
        raise ValueError("an empty window")
    return start, end


def _impedance_units(given: str | Iterable[str]) -> tuple[str, ...]:
    words = given.replace(",", " ").split() if isinstance(given, str) else tuple(given)
    quantities = {unit.quantity for unit in map(unit_of, words) if unit}
    if len(quantities & {"frequency", "impedance", "phase"}) < len(words):
        raise ValueError("an unknown unit, or two for one quantity")
    return tuple(words)


def _three_names(given: str | Iterable[str | int]) -> tuple[str, ...]:
    first, second, third = given.split(",") if isinstance(given, str) else given
    return tuple(_name(one).strip() for one in (first, second, third))


def _spectra(given: str | int | Iterable[str | int]) -> tuple[int | float, ...]:
    """Numbers as integers, and states of charge as floats."""
    words = given.split(",") if isinstance(given, str) else given
    picked: list[int | float] = []
    for word in words if isinstance(words, Iterable) else [words]:
        if isinstance(word, str) and word.strip().endswith("%"):
            picked.append(_finite(word.strip()[:-1]) / 100)
        else:
            picked += _whole_numbers(word)
    if not picked:
        raise ValueError("none")
    return tuple(picked)


READ_OPTIONS: tuple[ReadOption, ...] = (
    ReadOption(
        "sign",
        "SIGN",
        f"the sign of the file's current: {DISCHARGE_POSITIVE} or {CHARGE_POSITIVE}",
        _choice(DISCHARGE_POSITIVE, CHARGE_POSITIVE),
    ),
    ReadOption("units", "UNITS", "units that replace the file's, like h,mA,mV,degC", _units),
    ReadOption("decimal", "MARK", "the decimal mark: point or comma", _choice("point", "comma")),
    *(
        ReadOption(f"{quantity}_column", "NAME", f"the {quantity} column's name or number", _name)
        for quantity in ("time", "current", "voltage", "temperature")
    ),
    ReadOption(
        "constant_current",
        "AMPERES",
        "the current in A, discharge positive, of a file that has no current column",
        _finite,
    ),
    ReadOption("cycles", "LIST", "the cycles to keep, like 2 or 2-5", _whole_numbers),
    ReadOption("steps", "LIST", "the steps to keep, like 4 or 4,6-8", _whole_numbers),
    ReadOption("window", "START:END", "the seconds to keep, like 600:4200 or :4200", _window),
    ReadOption("sheet", "NAME", "a workbook sheet's name or number", _name),
    ReadOption(
        "ambient_column", "NAME", "the name or number of a chamber's column, to follow", _name
    ),
    *(
        ReadOption(
            f"{side}_potential_column",
            "NAME",
            f"the name or number of the {side} electrode's column, against a lithium reference",
            _name,
        )
        for side in ("negative", "positive")
    ),
    ReadOption("logger_file", "FILE", "the path of a logger's file of temperatures", _path),
    ReadOption(
        "logger_start",
        "SECONDS",
        "the time of the logger's first row, in seconds after the cycler's first row",
        _finite,
    ),
)
SPECTRUM_OPTIONS: tuple[ReadOption, ...] = (
    ReadOption("spectra", "LIST", "the spectra to keep, like 2-4 or 30%,70%", _spectra),
    ReadOption(
        "band", "LOW:HIGH", "the frequencies to keep in Hz, like 0.01:1000 or :1000", _window
    ),
    ReadOption(
        "impedance_units",
        "UNITS",
        "units that replace a spectrum's, like mOhm,kHz,deg",
        _impedance_units,
    ),
    ReadOption(
        "impedance_columns",
        "NAMES",
        "the names or numbers of the frequency, the real and the imaginary part, like 1,2,3",
        _three_names,
    ),
    ReadOption(
        "imaginary_sign",
        "SIGN",
        f"the sign of the imaginary part or phase: {CAPACITIVE_NEGATIVE} or {CAPACITIVE_POSITIVE}",
        _choice(CAPACITIVE_NEGATIVE, CAPACITIVE_POSITIVE),
    ),
    *(one for one in READ_OPTIONS if one.keyword in ("decimal", "sheet")),
)
