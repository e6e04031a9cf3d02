"""Runs one load after another, and says why each ended."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dfn_fenicsx.simulation.loads import Load
from dfn_fenicsx.solver.marching import Limit, March, Ramp, StepFailure, Taken
from dfn_fenicsx.solver.stepper import C_RATE, END

COMPLETED = "completed all steps"
_TOO_MUCH_POWER = "the cell cannot give this power"


@dataclass(frozen=True)
class StepEnd:
    """When and why one step of a protocol ended."""

    step: str
    time: float
    reason: str


class Run:
    """Iterating gives (load number, time at its end, step). A jump that meets a limit is not made."""

    def __init__(self, march: March, loads: Sequence[Load]) -> None:
        self.march, self.time = march, 0.0
        self.ends: list[StepEnd] = []
        self.stop_reason = COMPLETED
        #: Whether it ended where no limit was met, at a time that has no derivative.
        self.gave_out = False
        self._loads, self._begun = loads, False

    def __iter__(self) -> Iterator[tuple[int, float, Taken]]:
        for number, load in enumerate(self._loads):
            began, met = self.time, None
            try:
                for taken in self._follow(load):
                    self.time, met = began + taken.time, taken.met
                    yield number, self.time, taken
            except StepFailure as failure:
                # Past the peak of V I there is no solution. Elsewhere there always is one.
                if load.ramps[0].control == "power" and load.ramps[0].setpoints[0] > 0:
                    self.gave_out = True
                    self._stop(load, _TOO_MUCH_POWER)
                    return
                where = f"at {self.time:.6g} s, in step {number} ({load.text})"
                self._stop(load, f"the solver failed {where}: {failure}")
                raise StepFailure(self.stop_reason) from None
            reason = met.reason if met else "reached its end time"
            if met and self.time == began:
                reason = f"had no length: at its start it had already {reason}"
            if met and met.ends_run:
                self._stop(load, met.reason)
                return
            self.ends.append(StepEnd(load.text, self.time, reason))
        self.stop_reason = f"{COMPLETED}: the last {self.ends[-1].reason}"

    def _stop(self, load: Load, reason: str) -> None:
        self.ends.append(StepEnd(load.text, self.time, reason))
        self.stop_reason = reason

    def _follow(self, load: Load) -> Iterator[Taken]:
        march, setpoint = self.march, None
        for ramp in load.ramps:
            if ramp.setpoints[0] != setpoint or _met(ramp, march.readings[END]):
                jump = march.jump(ramp)
                ramp = _oriented(ramp, jump.readings[END])
                if limit := _met(ramp, jump.readings[END]):
                    yield from self._settle_if_unbegun()
                    yield replace(jump, ramp=ramp, met=limit)
                    return
                self._begun = True
                yield march.accept(replace(jump, ramp=ramp))
            for taken in march.follow(ramp):
                yield taken
                if taken.met:
                    return
            setpoint = ramp.setpoints[1]

    def _settle_if_unbegun(self) -> Iterator[Taken]:
        """The potentials of a start are only a guess until they have been solved for."""
        if not self._begun:
            self._begun, c_rate = True, self.march.readings[END][C_RATE]
            yield self.march.accept(self.march.jump(Ramp("current", 0, 0, (c_rate, c_rate), ())))


def _met(ramp: Ramp, reading: Sequence[float]) -> Limit | None:
    return next((limit for limit in ramp.limits if limit.is_met(reading)), None)


def _oriented(ramp: Ramp, reading: Sequence[float]) -> Ramp:
    """Give each limit on a magnitude the sign that its reading starts with."""

    def orient(limit: Limit) -> Limit:
        if limit.side:
            return limit
        side = int(math.copysign(1, reading[limit.reading]))
        return replace(limit, threshold=side * limit.threshold, side=side)

    return replace(ramp, limits=tuple(map(orient, ramp.limits)))
