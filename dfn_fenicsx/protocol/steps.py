"""Steps, and the sentences that describe them."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Literal

from dfn_fenicsx.digests import canonical, digest
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import LoadProfile, Measurement, read_load

type Steps = str | Measurement | LoadProfile | Step | Iterable[Steps]

MAX_STEPS = 1_000_000
#: A start at rest, such as "3.7 V".
REST_VOLTAGE = re.compile(r"\s*(\d*\.?\d+)\s*[vV]\s*")
MAX_NESTING = 20
MAX_SENTENCE = 5000

_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_AMOUNT = re.compile(rf"({_NUMBER}) ?([^\W\d]+)", re.IGNORECASE)
_C_FRACTION = re.compile(rf"({_NUMBER})? ?c ?/ ?({_NUMBER})", re.IGNORECASE)
_SENTENCE = re.compile(
    r"(?:rest|(?P<verb>discharge|charge|hold) at (?P<level>.+?))"
    r"(?: for (?P<duration>.+?))?(?:,?(?: or)? until (?P<ends>.+?))?"
    r"(?: ?\((?P<period>[^()]+) period ?\))?\.?",
    re.IGNORECASE,
)
_TEMPERATURE = re.compile(rf"({_NUMBER}) ?(?:(k)|(?:[°º]|deg(?:rees?)?) ?c|℃)", re.IGNORECASE)
_OUTPUT = re.compile(r"([a-z]\w*) ?([<>]) ?(.+)", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_ELECTRIC_UNITS = {
    prefix + symbol: (quantity, factor)
    for symbol, quantity in (("a", "current"), ("w", "power"), ("v", "voltage"))
    for prefix, factor in _PREFIXES.items()
}
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("ms millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("m min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86400.0),
        ("week weeks", 604800.0),
    )
    for name in names.split()
}
_EXAMPLES = {
    "discharge": "'Discharge at 1C for 1 hour or until 3.0 V'",
    "charge": "'Charge at 2.5 A for 30 minutes or until 4.2 V'",
    "hold": "'Hold at 4.2 V until C/50'",
    "rest": "'Rest for 10 minutes'",
    "follow": "'Follow drive_cycle.csv'",
}


@dataclass(frozen=True)
class Step:
    """One step. It ends at the first of its `duration` and its ends, in s, V, A and K.

    `value` is in A, W or V, as `control` says; a rest is a current of 0. `end_current` is a
    magnitude. A replay follows the current of `measurement`, or else `power`, and has value 0.
    """

    text: str
    control: Literal["current", "power", "voltage", "replay"]
    value: float
    duration: float | None = None
    end_voltage: float | None = None
    end_current: float | None = None
    measurement: Measurement | None = None
    end_temperature: float | None = None
    power: LoadProfile | None = None
    #: Further ends: an output's name, 1 if it rises to its end or -1 if it falls, and that end.
    end_outputs: tuple[tuple[str, int, float], ...] = ()


def parse_steps(steps: Steps, capacity: float) -> tuple[Step, ...]:
    """Flatten sentences, measurements and nested cycles of them. 1C is `capacity` amperes."""
    if not 0 < capacity < math.inf:
        raise InputError(f"the capacity behind C-rates must be positive, not {capacity} A.h")
    known: dict[str | int, Step] = {}
    parsed: list[Step] = []
    for item in flattened(steps):
        if isinstance(item, str):
            if item not in known:
                try:
                    known[item] = _parse(item.strip(), capacity)
                except InputError as error:
                    raise InputError(f"step {len(parsed)}, {item[:200]!r}: {error}") from None
            item = known[item]
        elif not isinstance(item, Step):
            if id(item) not in known:
                known[id(item)] = _replay(f"Follow {item.name}", item, capacity)
            item = known[id(item)]
        parsed.append(item)
    if not parsed:
        raise InputError(f"steps: there are none. Give at least one, like {_EXAMPLES['discharge']}")
    return tuple(parsed)


def step_identity(steps: Sequence[Step]) -> list[str]:
    """For a digest: what each step does, however it was worded."""
    known = {}
    for key, step in {id(step): step for step in steps}.items():
        ends = (
            step.duration,
            step.end_voltage,
            step.end_current,
            step.end_temperature,
            *step.end_outputs,
        )
        file = (one := step.measurement) and [one.time, one.current, one.voltage]
        power = step.power and [step.power.time, step.power.values]
        known[key] = digest(canonical([step.control, step.value, ends, file, power]))
    return [known[id(step)] for step in steps]


def flattened(steps: Steps) -> list[str | Measurement | LoadProfile | Step]:
    items = list(itertools.islice(_flatten(steps, 0), MAX_STEPS + 1))
    if len(items) > MAX_STEPS:
        raise InputError(f"steps: more than the limit of {MAX_STEPS:,} steps")
    return items


def _flatten(steps: Steps, depth: int) -> Iterator[str | Measurement | LoadProfile | Step]:
    if isinstance(steps, str | Measurement | LoadProfile | Step):
        yield steps
        return
    if not isinstance(steps, Iterable) or isinstance(steps, bytes | Mapping | Set):
        raise InputError(
            f"steps: found a value of type {type(steps).__name__}. A step is a measurement or a "
            f"sentence like {_EXAMPLES['discharge']}, and several go in a list"
        )
    if depth == MAX_NESTING:
        raise InputError(f"steps: lists are nested deeper than the limit of {MAX_NESTING}")
    for item in steps:
        yield from _flatten(item, depth + 1)


def _replay(text: str, file: Measurement | LoadProfile, capacity: float) -> Step:
    if isinstance(file, LoadProfile):
        if file.quantity == "power":
            return Step(text, "replay", 0.0, float(file.time[-1]), power=file)
        file = Measurement(file.time, capacity * file.values, name=file.name, notes=file.notes)
    return Step(text, "replay", 0.0, float(file.time[-1]), measurement=file)


def _parse(text: str, capacity: float) -> Step:
    if len(text) > MAX_SENTENCE:
        raise InputError(f"longer than the limit of {MAX_SENTENCE} characters")
    words = text.split()
    verb = words[0].lower() if words else ""
    if verb == "follow" and len(words) > 1:
        path = text[len(verb) :].strip()
        if len(path) > 2 and path[0] == path[-1] and path[0] in "'\"":
            path = path[1:-1]
        return _replay(text, read_load(path), capacity)
    try:
        parts = _SENTENCE.fullmatch(" ".join(words)) if len(words) < 30 else None
        if parts is None:
            raise InputError("not understood")
        return _build(text, parts, capacity)
    except InputError as error:
        example = _EXAMPLES.get(verb) or ", ".join(_EXAMPLES.values())
        raise InputError(f"{error}. Write it like {example}") from None


def _build(text: str, parts: re.Match[str], capacity: float) -> Step:
    verb = (parts["verb"] or "rest").lower()
    quantity, value = ("current", 0.0) if verb == "rest" else _electric(parts["level"], capacity)
    duration = _seconds(parts["duration"]) if parts["duration"] else None
    if parts["period"]:
        _seconds(parts["period"].strip())  # PyBaMM's output spacing: it changes no result
    texts = (
        re.split(r",? or (?:until )?", parts["ends"], flags=re.IGNORECASE) if parts["ends"] else []
    )
    outputs = tuple(_output_end(*one.groups()) for one in map(_OUTPUT.fullmatch, texts) if one)
    ends = _ends([one for one in texts if not _OUTPUT.fullmatch(one)], capacity)
    return replace(_step(text, verb, quantity, value, duration, ends), end_outputs=outputs)


def _step(
    text: str,
    verb: str,
    quantity: str,
    value: float,
    duration: float | None,
    ends: dict[str, float],
) -> Step:
    warmth = ends.pop("temperature", None)

    if quantity == "voltage":
        if value == 0:
            raise InputError("the voltage must be above zero")
        if "voltage" in ends:
            raise InputError("a held voltage cannot end on a voltage")
        if duration is None and not ends and warmth is None:
            raise InputError("a hold needs a duration, an end current or an end temperature")
        return Step(
            text,
            "voltage",
            value,
            duration,
            end_current=ends.get("current"),
            end_temperature=warmth,
        )
    if value == 0:
        if ends:
            raise InputError("without a current only a duration or a temperature can end the step")
        if duration is None and warmth is None:
            raise InputError("a step without a current needs a duration")
        return Step(text, "current", 0.0, duration, end_temperature=warmth)
    if verb == "hold":
        raise InputError(f"a hold takes a voltage; for a {quantity}, say Charge or Discharge")
    if "current" in ends:
        raise InputError(
            "only a held voltage can end on a current; a temperature is '45 degC' or '318 K'"
        )
    control: Literal["current", "power"] = "power" if quantity == "power" else "current"
    value = -value if verb == "charge" else value
    return Step(text, control, value, duration, ends.get("voltage"), end_temperature=warmth)


def _output_end(name: str, sign: str, number: str) -> tuple[str, int, float]:
    if not (re.fullmatch(_NUMBER, number, re.IGNORECASE) and math.isfinite(float(number))):
        raise InputError(f"the end of {name} must be a bare number in its unit, not {number!r}")
    return name.lower(), 1 if sign == ">" else -1, float(number)


def _ends(texts: Sequence[str], capacity: float) -> dict[str, float]:
    ends = {}
    for part in texts:
        quantity, value = _end(part, capacity)
        if quantity in ends:
            raise InputError(f"it has two ends on a {quantity}")
        ends[quantity] = value
    return ends


def _end(text: str, capacity: float) -> tuple[str, float]:
    if warmth := _TEMPERATURE.fullmatch(text):
        kelvin = float(warmth[1]) + (0 if warmth[2] else 273.15)
        if not 150 <= kelvin <= 500:
            raise InputError(f"the end temperature must be from 150 to 500 K, not {kelvin:g} K")
        return "temperature", kelvin
    quantity, value = _electric(text, capacity)
    if quantity == "power":
        raise InputError("a step ends on a voltage, a current or a temperature, not on a power")
    if value == 0:
        raise InputError(f"the end {quantity} must be above zero")
    return quantity, value


def _electric(text: str, capacity: float) -> tuple[str, float]:
    """The quantity and SI magnitude of '2.5 A', '10 mW', '4.2V', '0.5 C' or 'C/20'."""
    if fraction := _C_FRACTION.fullmatch(text):
        divisor = float(fraction[2])
        quantity = "current"
        value = capacity * float(fraction[1] or 1) / divisor if divisor else math.inf
    elif (amount := _AMOUNT.fullmatch(text)) and amount[2].lower() == "c":
        quantity, value = "current", capacity * float(amount[1])
    elif amount and amount[2] in ("MW", "Mw"):
        # No cell takes megaamperes or megavolts, so "MA" and "MV" are "mA" and "mV" in capitals.
        quantity, value = "power", 1e6 * float(amount[1])
    elif amount and amount[2].lower() in _ELECTRIC_UNITS:
        quantity, factor = _ELECTRIC_UNITS[amount[2].lower()]
        value = float(amount[1]) * factor
    else:
        raise InputError(f"{text!r} is not a C-rate, nor a number with a unit of A, W or V")
    if value < 0:
        raise InputError(f"{text!r} is negative, but the first word sets the direction")
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not finite")
    return quantity, value


def _seconds(text: str) -> float:
    amount = _AMOUNT.fullmatch(text)
    if not amount or amount[2].lower() not in _SECONDS:
        raise InputError(f"{text!r} is not a number of seconds, minutes, hours or days")
    seconds = float(amount[1]) * _SECONDS[amount[2].lower()]
    if not 0 < seconds < math.inf:
        raise InputError(f"the time {text!r} must be positive and finite")
    return seconds
