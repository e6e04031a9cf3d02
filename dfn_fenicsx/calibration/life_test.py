"""An ageing test as a protocol: its steps, and when its check-ups are run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.measurements.ageing_test import AgeingTest
from dfn_fenicsx.protocol.schedule import Checkup, Schedule
from dfn_fenicsx.protocol.steps import Step, flattened
from dfn_fenicsx.runs.attempt import Duty
from dfn_fenicsx.runs.replays import protocol_loads
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.start import Start

_DAY = 86400.0
# A check-up may be moved by this share of the test's length, to fall between two cycles.
_ROUNDING = 0.005


@dataclass(frozen=True)
class LifeTest:
    measurement: AgeingTest
    #: Those of the cycle, and then those of the check-up.
    steps: Sequence[Step]
    schedule: Schedule
    #: The parameters in which this test differs from the cell.
    conditions: Mapping[str, float]
    #: Zero if it is held out.
    weight: float
    #: As the user gave it.
    initial: Any

    @classmethod
    def of(
        cls, setup: Setup, table: AgeingTest, conditions: Any, weight: float, initial: Any
    ) -> "LifeTest":
        with naming(table.name):
            if setup.basis.shape:
                names = ", ".join(name for name, _ in setup.basis.shape)
                raise InputError(f"check-ups cannot be fitted together with the shape: {names}")
            if not any(table.weights[name] for name in table.measured):
                raise InputError("every quantity that it has is given a weight of 0")
            checkup = _parsed(setup, table.checkup, "checkup", "a check-up")
            if not any(one.direction > 0 or one.control == "replay" for one in checkup):
                raise InputError("its check-up has no discharge, and so gives no capacity")
            cycle, counts = _cycle_and_counts(setup, table)
            between = Checkup(checkup, after=sorted({0, *counts}))
            schedule = Schedule.of(cycle, counts[-1], True, between)
        return cls(table, [*cycle, *checkup], schedule, conditions, weight, initial)

    def duty(self, setup: Setup, start: Start, time_step: float | None, scheme: str) -> Duty:
        own, period = setup.revised(self.conditions), self.schedule.period
        steps = self.schedule.arranged(self.steps[:period], self.steps[period:])
        with naming(self.measurement.name):
            loads = protocol_loads(
                steps, own.discretisation, own.cell, own.tolerance, self.schedule
            )
        return Duty(loads, start, time_step, scheme, None, self.conditions, None, self.schedule)


def _parsed(setup: Setup, steps: Any, keyword: str, what: str) -> tuple[Step, ...]:
    with naming(keyword):
        if steps is not None and flattened(steps):
            return setup.parsed(steps)
    raise InputError(f"give the steps of {what}, with `{keyword}` (--{keyword})")


def _cycle_and_counts(setup: Setup, table: AgeingTest) -> tuple[Sequence[Step], list[int]]:
    """The cycles before each check-up. A stored cell's cycle is a rest."""
    if table.cycles is not None:
        return _parsed(setup, table.cycle, "cycle", "a cycle"), [*map(int, table.cycles)]
    seconds = _DAY * table.ages
    if table.cycle is None or not flattened(table.cycle):
        fitting = (one for one in (_DAY, 3600.0, 60.0) if _counts(seconds, one))
        cycle = setup.parsed(f"Rest for {next(fitting, 1.0)} s")
    else:
        cycle = _parsed(setup, table.cycle, "cycle", "a cycle")
    lengths = [one.duration for one in cycle if one.duration and not _has_other_ends(one)]
    if len(lengths) < len(cycle):
        raise InputError(
            "it counts days and no cycles, so each step of its cycle must end only on a duration"
        )
    if not (counts := _counts(seconds, sum(lengths))):
        raise InputError(f"its check-ups do not fall between cycles of {sum(lengths):g} s")
    return cycle, counts


def _has_other_ends(step: Step) -> bool:
    bare = Step(step.text, step.control, step.value, step.duration, ambient=step.ambient)
    return step.control != "replay" and step != bare


def _counts(seconds: Any, length: float) -> list[int] | None:
    counts = np.round(seconds / length)
    is_near = np.abs(counts * length - seconds).max() <= _ROUNDING * seconds[-1]
    is_apart = (np.diff(counts) > 0).all() and bool(counts[0]) == bool(seconds[0])
    return [*map(int, counts)] if is_near and is_apart else None
