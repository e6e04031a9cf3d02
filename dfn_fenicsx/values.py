"""The text of an option or of a file's key, as a value. A refusal goes on from its name."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError

_AMOUNT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(\D*)")
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6}


def keyword(text: str) -> str:
    """One of our own words, however it was typed."""
    return text.strip().lower().replace("_", "-")


def choice(*choices: str) -> Callable[[str], str]:
    return lambda text: one_of("it", keyword(text), choices)


def whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"\s*\d{1,18}\s*", text) or int(text) < least:
            raise _refusal(text, f"a whole number of at least {least}")
        return int(text)

    return parse


def factor(text: str) -> float:
    return _positive(text, {"": 1.0}, "a positive number, like 0.5 or 2")


def seconds(text: str) -> float:
    return _positive(text, {"": 1.0, "s": 1.0, "ms": 1e-3, "min": 60.0}, "a time, like 5 or 5s")


def tolerance(text: str) -> float:
    return _positive(text, {"": 1.0, **_VOLTS}, "a voltage, like 0.1mV, or 1e-4 in volts")


def error_level(text: str) -> float:
    """The unit is a must: Python takes volts here, and errors are printed in millivolts."""
    return _positive(text, _VOLTS, "a voltage with its unit, like 0.09mV")


def volts_a_kelvin(text: str) -> float:
    if _amount(text)[0] == 0:
        return 0.0
    units = _VOLTS | {f"{unit}/k": size for unit, size in _VOLTS.items()}
    return _positive(text, units, "a voltage with its unit, like 10mV, or 0")


def weight(text: str) -> float:
    return 0.0 if _amount(text) == (0, "") else _positive(text, {"": 1.0}, "a number, 0 or more")


def hertz(text: str) -> tuple[float, ...]:
    """A list, or a range from its top down, evenly in the logarithm."""
    wanted = "hertz, as LOW:HIGH, as LOW:HIGH:N for N a decade, or as a list like 0.1,1,10"
    parts = text.split(":" if ":" in text else ",")
    numbers = [_positive(one, {"": 1.0, "hz": 1.0, "khz": 1e3}, wanted) for one in parts]
    if ":" not in text:
        return tuple(numbers)
    low, high, *density = numbers
    steps = max(round(math.log10(high / low) * (density or [10])[0]), 1)
    if low >= high or len(density) > 1 or steps > 10_000:
        raise _refusal(text, wanted)
    return tuple(float(f"{high * (low / high) ** (n / steps):.10g}") for n in range(steps + 1))


def state_of_charge(text: str) -> float:
    number, unit = _amount(text)
    if unit not in ("", "%") or not 0 <= (soc := number / (100 if unit else 1)) <= 1:
        raise _refusal(text, "a state of charge from 0 to 1")
    return soc


def temperature(text: str) -> float:
    number, unit = _amount(text)
    if unit not in ("k", "c", "°c", "degc"):
        raise _refusal(text, "a temperature with its unit, like 298.15K or 25C")
    return number if unit == "k" else round(number + 273.15, 10)


def temperature_or_measured(text: str) -> float | str:
    return "measured" if text.strip().lower() == "measured" else temperature(text)


def columns(text: str) -> tuple[int, int]:
    if not (counts := re.fullmatch(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*", text)):
        raise _refusal(text, "the cells across and up, like 10x10")
    return int(counts[1]), int(counts[2])


def part(text: str) -> tuple[int, int]:
    counts = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not counts or not 1 <= int(counts[1]) <= int(counts[2]):
        raise _refusal(text, "a part and the number of parts, counted from 1, like 3/10")
    return int(counts[1]), int(counts[2])


def setting(text: str) -> tuple[str, float | str]:
    """Whatever is not a number or a `table_file` is for the cell to read as a formula."""
    name, value = _named(text, "NAME=VALUE, like negative.bruggeman=1.8")
    if table_file(value) is not None:
        path(value[1:])
    try:
        return name, float(value)
    except ValueError:
        return name, value


def table_file(value: float | str) -> str | None:
    """The file that a setting's value names, as in negative.ocp=@ocp.csv."""
    return value[1:].strip() if isinstance(value, str) and value.startswith("@") else None


def bounds(text: str) -> tuple[str, tuple[float, ...]]:
    if keyword(text) == "auto":
        return "auto", ()
    return _named_pair(text, "NAME=LOW:HIGH, like negative.bruggeman=1.2:2.5, or auto")


def prior(text: str) -> tuple[str, tuple[float, float]]:
    return _named_pair(text, "NAME=MEAN:DEVIATION, like negative.bruggeman=1.5:0.1")


def function(text: str) -> tuple[str, dict[str, float]]:
    wanted = "NAME or NAME:OPTIONS, like negative.ocp:points=32,smoothness=1"
    own, _, rest = text.partition(":")
    try:
        pairs = [_named(option, wanted) for option in rest.split(",") if rest]
        options = {key: int(one) if one.isdecimal() else float(one) for key, one in pairs}
    except ValueError:
        raise _refusal(text, wanted) from None
    if len(options) < len(pairs) or "=" in own:
        raise _refusal(text, wanted)
    return name(own), options


def labels(text: str) -> tuple[str, list[str]]:
    """A name alone has no labels."""
    own, has_labels, rest = text.partition("=")
    found = [one.strip() for one in rest.split(",")] if has_labels else []
    if not all(found):
        raise _refusal(text, "NAME, or NAME=LABELS with one for each file, like NAME=a,a,b")
    return name(own), found


def settings(text: str) -> tuple[str, list[float | None]]:
    wanted = "NAME=VALUES with a number or a blank for each file, like NAME=10,,25"
    own, listed = _named(text, wanted)
    try:
        return own, [float(one) if one.strip() else None for one in listed.split(",")]
    except ValueError:
        raise _refusal(text, wanted) from None


def probe(text: str) -> tuple[str, dict[str, Any]]:
    """Its name, and the arguments of a `Probe`."""
    wanted = "NAME=FIELD[:SURFACE][:highest][@X,Y,Z], like hot=temperature:front@0.075,0.167"
    own, _, rest = map(str.strip, text.partition("="))
    words, has_point, point = rest.partition("@")
    field, *others = map(str.strip, words.split(":"))
    arguments: dict[str, Any] = {"field": field}
    if others and others[-1] in ("mean", "highest", "least"):
        arguments["kind"] = others.pop()
    if not own or not field or len(others) > 1:
        raise _refusal(text, wanted)
    try:
        place = {"point": [*map(float, point.split(","))]} if has_point else {}
    except ValueError:
        raise _refusal(text, wanted) from None
    return own, arguments | place | dict(zip(["surface"], others, strict=False))


def sensor(text: str) -> tuple[str, str]:
    """A column's title may hold anything, so the last = divides."""
    column, _, probe = map(str.strip, text.rpartition("="))
    if not column or not probe:
        raise _refusal(text, "COLUMN=PROBE, like 'Core temperature=core'")
    return column, probe


def name(text: str) -> str:
    return path(text).strip().lower()


def path(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise _refusal(text, "a name or a path")
    return text


def _named_pair(text: str, wanted: str) -> tuple[str, tuple[float, float]]:
    own, value = _named(text, wanted)
    try:
        first, second = map(float, value.split(":"))
    except ValueError:
        raise _refusal(text, wanted) from None
    return own, (first, second)


def _named(text: str, wanted: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not name or not value:
        raise _refusal(text, wanted)
    return name.lower(), value


def _amount(text: str) -> tuple[float, str | None]:
    parts = _AMOUNT.fullmatch(text.strip().lower()) if len(text) < 100 else None
    return (float(parts[1]), parts[2]) if parts else (math.nan, None)


def _positive(text: str, units: Mapping[str, float], wanted: str) -> float:
    number, unit = _amount(text)
    if unit is None or unit not in units or not 0 < number < 1e100:
        raise _refusal(text, wanted)
    return number * units[unit]


def _refusal(text: str, wanted: str) -> InputError:
    return InputError(f"it takes {wanted}, not {text[:80]!r}")
