"""The order of a long protocol: its cycles, the check-ups between them, and when it ends."""

import bisect
import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.checks import finite_number, whole_number
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.protocol.amounts import NUMBER, amount
from dfn_fenicsx.protocol.step import Step
from dfn_fenicsx.protocol.steps import MAX_STEPS, Steps, flattened, parse_steps

# A step of constant current that lasts at most so many seconds is a pulse.
_PULSE_SECONDS = 60.0


@dataclass(frozen=True)
class Checkup:
    """Steps that are run between cycles, to measure the cell.

    Args:
        steps: a protocol, as in `Model.solve`. An ambient that it sets lasts until its end.
        every: run it before the first cycle, and then after every so many cycles.
        after: or else, run it after each of these numbers of cycles. 0 is before the first.
    """

    steps: Steps
    _: KW_ONLY
    every: int | None = None
    after: Iterable[int] | None = None

    def __post_init__(self) -> None:
        with naming("the check-up"):
            object.__setattr__(self, "steps", tuple(flattened(self.steps)))
            if not self.steps:
                raise InputError("it has no steps")
            if (self.every is None) == (self.after is None):
                raise InputError("say when it runs, by either every or after")
            if self.after is None:
                whole_number("every", self.every)
                return
            after = self.after if isinstance(self.after, Iterable) else [self.after]
            numbers = tuple(whole_number("each of after", one, 0) for one in after)
            if not numbers or (np.diff(numbers) <= 0).any():
                raise InputError(f"after must be rising numbers of cycles, not {numbers!r:.80}")
            object.__setattr__(self, "after", numbers)


class CapacityEnd(NamedTuple):
    #: In A.h, or as a share of the first capacity.
    value: float
    is_share: bool

    @classmethod
    def of(cls, given: Any) -> "CapacityEnd":
        wanted = "until_capacity must be a share, such as 0.8 or '80%', or like '4 A.h'"
        if not isinstance(given, str):
            end = cls(finite_number("until_capacity", given), True)
        elif share := re.fullmatch(rf"({NUMBER}) ?(%?)", given.strip()):
            end = cls(float(share[1]) / (100 if share[2] else 1), True)
        elif re.fullmatch(r"(?i).*a.?h", given.strip()):
            with naming("until_capacity"):
                end = cls(amount(given.strip(), 1.0)[1], False)
        else:
            raise InputError(f"{wanted}, not {given!r:.80}")
        if not 0 < end.value < (1 if end.is_share else np.inf):
            raise InputError(f"{wanted}, not {given!r:.80}")
        return end

    def __str__(self) -> str:
        return f"{100 * self.value:g}% of its capacity" if self.is_share else f"{self.value:g} A.h"


@dataclass(frozen=True)
class Schedule:
    """Each step of the whole run is a *load*. A *part* is a cycle, or a check-up.

    The cycles are the parts from 0, and the check-ups those from `count`.
    """

    #: The steps in a cycle.
    period: int
    count: int = 1
    #: The steps in a check-up, and the number of cycles before each.
    checkup_length: int = 0
    checkups: tuple[int, ...] = ()
    skips: bool = False
    until: CapacityEnd | None = None

    @classmethod
    def of(
        cls, cycle: Sequence[Any], repeat: Any, skips: Any, checkup: Any, until: Any = None
    ) -> "Schedule":
        """From a user's arguments."""
        count = whole_number("repeat", repeat)
        if not cycle:
            parse_steps(cycle, 1.0)  # Which says that there are none.
        if not isinstance(checkup, Checkup | None):
            raise InputError(f"checkup must be a Checkup, not {checkup!r:.80}")
        after: Any = checkup and (checkup.after or range(0, count + 1, checkup.every or 1))
        length, after = len(steps_of(checkup)), after or ()
        if after and after[-1] > count:
            raise InputError(f"a check-up after {after[-1]} cycles needs a repeat of that many")
        if len(cycle) * count + length * len(after) > MAX_STEPS:
            raise InputError(f"repeat: that makes more than the limit of {MAX_STEPS:,} steps")
        if until is not None and count < 3:
            raise InputError("until_capacity needs repeat, the most cycles that may be run")
        if until is not None and after and count - after[-1] >= max(np.diff([0, *after]).max(), 1):
            raise InputError(
                f"until_capacity judges only check-ups, and the last is after {after[-1]} of "
                f"{count} cycles: add later ones, or lower repeat"
            )
        end = None if until is None else CapacityEnd.of(until)
        return cls(len(cycle), count, length, tuple(after), bool(skips), end)

    def arranged[T](self, cycle: Sequence[T], checkup: Sequence[T]) -> list[T]:
        """Something for each load, from something for each step."""
        steps = [*cycle, *checkup]
        return [steps[place] for place in self.places.tolist()] if checkup else self.count * steps

    def loads(self, part: int) -> range:
        if part < self.count:
            checkups = bisect.bisect_right(self.checkups, part)
            first = part * self.period + checkups * self.checkup_length
            return range(first, first + self.period)
        number = part - self.count
        first = self.checkups[number] * self.period + number * self.checkup_length
        return range(first, first + self.checkup_length)

    def next_break(self, cycle: int) -> int:
        """The number of cycles at the first check-up after this one, or at the end."""
        return (*self.checkups, self.count)[bisect.bisect_right(self.checkups, cycle)]

    @cached_property
    def parts(self) -> NDArray[np.int_]:
        """Of each load."""
        checkups = self.count + np.arange(len(self.checkups))
        order = np.insert(np.arange(self.count), [*self.checkups], checkups)
        return np.repeat(order, np.where(order < self.count, self.period, self.checkup_length))

    @cached_property
    def places(self) -> NDArray[np.int_]:
        """Each load's step: those of the cycle count from 0, and those of the check-up go on."""
        firsts = np.unique(self.parts, return_index=True)[1][self.parts]
        return np.asarray(np.arange(len(firsts)) - firsts + self.period * self.in_checkup)

    @cached_property
    def in_checkup(self) -> NDArray[np.bool_]:
        return self.parts >= self.count

    def setters(self, sets_ambient: Sequence[bool]) -> list[int]:
        """For each load, that whose ambient it has, or -1. A check-up's end with the check-up."""
        setters, lasting, own = [], -1, -1
        apart = self.in_checkup.tolist() if self.checkups else [False] * len(sets_ambient)
        for load, is_apart in enumerate(apart):
            own = load if sets_ambient[load] else own if is_apart else lasting
            lasting = lasting if is_apart else own
            setters.append(own)
        return setters

    def identity(self) -> list[Any]:
        """For a digest. It is empty for cycles that are simply run one after another."""
        later = [self.period, self.checkups, self.until] if self.checkups or self.until else []
        return [self.period] * self.skips + later


def steps_of(checkup: Checkup | None) -> list[Any]:
    return flattened(checkup.steps) if checkup else []


def resistance_step(steps: Sequence[Step | None]) -> tuple[int, bool] | None:
    """Which of some steps gives their resistance, and whether it is a pulse."""
    moving = [(n, one) for n, one in enumerate(steps) if one and one.direction]
    for number, one in moving:
        if one.control == "current" and (one.duration or np.inf) <= _PULSE_SECONDS:
            return number, True
    discharges = [number for number, one in moving if one.direction > 0]
    return ((discharges or [moving[0][0]])[0], False) if moving else None
