"""A protocol as a list of steps, from sentences, files and nested cycles of them."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set

import numpy as np

from dfn_fenicsx.digests import canonical, digest
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import LoadProfile, Measurement, read_load
from dfn_fenicsx.measurements.measurement import amended
from dfn_fenicsx.protocol.amounts import TEMPERATURE, kelvin
from dfn_fenicsx.protocol.sentences import EXAMPLES, read_sentence
from dfn_fenicsx.protocol.step import Step

type Steps = str | Measurement | LoadProfile | Step | Iterable[Steps]

MAX_STEPS = 1_000_000
#: A start at rest, such as "3.7 V".
REST_VOLTAGE = re.compile(r"\s*(\d*\.?\d+)\s*[vV]\s*")
MAX_NESTING = 20
MAX_SENTENCE = 5000
# An end comes after a file's suffix. With a later suffix, its words are part of the file's name.
_WITH_AN_END = r""".*\.[a-z]\w*['"]?(?:\s+at\s.{1,20}?)?\s+(?:for|until)\s(?!.*\.[a-z]\w)"""
#: Its groups are a quote, the path, and the ambient if it has one.
FOLLOW = re.compile(
    rf"""(?is)follow\s(?!{_WITH_AN_END})\s*(['"]?)(.+?)\1(?:\s+at\s+({TEMPERATURE}))?"""
)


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
                known[id(item)] = _replay(_following(item), item, capacity)
            item = known[id(item)]
        parsed.append(item)
    if not parsed:
        raise InputError(f"steps: there are none. Give at least one, like {EXAMPLES['discharge']}")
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
        followed = step.measurement or step.power
        later = step.end_charge, step.end_soc, followed.ambient if followed else step.ambient
        # Only where they are used, so that stored checkpoints keep their digests.
        added = [later] * any(one is not None for one in later)
        known[key] = digest(canonical([step.control, step.value, ends, file, power, *added]))
    return [known[id(step)] for step in steps]


def at_ambient[T: Measurement | LoadProfile](file: T, ambient: str | None) -> T:
    """With the `ambient` that `FOLLOW` found."""
    if ambient is None:
        return file
    if file.ambient is not None:
        raise InputError(f"{file.name} has an ambient of its own, so it cannot be at {ambient}")
    return amended(file, ambient=np.full(len(file.time), kelvin(ambient)))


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
            f"sentence like {EXAMPLES['discharge']}, and several go in a list"
        )
    if depth == MAX_NESTING:
        raise InputError(f"steps: lists are nested deeper than the limit of {MAX_NESTING}")
    for item in steps:
        yield from _flatten(item, depth + 1)


def _following(file: Measurement | LoadProfile) -> str:
    if file.ambient is None:
        return f"Follow {file.name}"
    ambient = "its ambient" if np.ptp(file.ambient) else f"{file.ambient[0]:g} K"
    return f"Follow {file.name} at {ambient}"


def _replay(text: str, file: Measurement | LoadProfile, capacity: float) -> Step:
    if isinstance(file, LoadProfile):
        if file.quantity == "power":
            return Step(text, "replay", 0.0, float(file.time[-1]), power=file)
        amperes, ambient = capacity * file.values, file.ambient
        file = Measurement(file.time, amperes, name=file.name, notes=file.notes, ambient=ambient)
    return Step(text, "replay", 0.0, float(file.time[-1]), measurement=file)


def _parse(text: str, capacity: float) -> Step:
    if len(text) > MAX_SENTENCE:
        raise InputError(f"longer than the limit of {MAX_SENTENCE} characters")
    if follow := FOLLOW.fullmatch(text):
        return _replay(text, at_ambient(read_load(follow[2]), follow[3]), capacity)
    if re.match(rf"(?is)follow\s{_WITH_AN_END}", text):
        raise InputError(
            "a replay takes no ends: it lasts as long as its file. To follow a part of that, read "
            "it with a window"
        )
    return read_sentence(text, capacity)
