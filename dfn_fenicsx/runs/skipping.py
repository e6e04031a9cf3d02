"""Follows a cell's ageing over many cycles by running few of them: envelope following.

A skip adds to the state the sum of its drifts over the skipped cycles. That is a weighted sum of
earlier states, so it keeps every balance that they keep, and it is linear for the tape. Unevenness
that would spread out meanwhile follows its recent trend instead: see spreading.py. A cycle or
a few then let the fast states settle, and the next measures the drift anew. If that shows the skip
to have been too long, the run goes back and takes a shorter one. Otherwise the next skip also makes
good the error that it has shown.
"""

import json
from collections import Counter
from dataclasses import astuple, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.physics.circuit import UNIT_CURRENT
from dfn_fenicsx.physics.surface_heat import CLOCKS
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.envelope import interpolating, summing
from dfn_fenicsx.runs.spreading import Damping, Spreading
from dfn_fenicsx.runs.trajectory import Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import VOLTAGE
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.stack import MPI

#: By the number of a snapshot.
type Weights = dict[int, float]

# At the usual tolerance of a time step: what a skip may put a slow state off before it is made
# good, over all that this has moved. And what it may put off a cycle's two charges, its length,
# and its voltages.
_USUAL_TOLERANCE, _OF_STATES, _OF_TOTALS = 2e-4, 5e-3, np.array([3e-4, 3e-4, 3e-3])
_OF_VOLTAGES = 1.5e-3
# The most that making it good may move a stoichiometry.
_OF_PARTICLES = 1e-2
# The most by which a stoichiometry's trend and its drift may disagree, over a skip.
_OF_UNEVENNESS = 5e-3
# A slow state counts as having moved by at least this share of its scale.
_LEAST_MOVE = 0.05
# A skip extrapolates so many drifts, over at most so many times the span of the last two.
_ORDER, _GROWTH = 2, 1.5
_MOST_PATIENCE, _MOST_SETTLING = 16, 6


class Measured(NamedTuple):
    """A cycle that was run."""

    cycle: int
    #: The numbers of the snapshots before and after it.
    before: int
    after: int
    #: The charge that left and that entered, in A.h, its seconds, and some voltages: at each step's
    #: end, and the extremes.
    readings: tuple[float, ...]


class Skip(NamedTuple):
    #: The number of its row, which is that of the snapshot before it.
    row: int
    first: int
    stop: int
    weights: Weights
    #: The part of those that makes good the skip before.
    correction: Weights
    #: The part by which it departs from a line through the last two measured states.
    departure: Weights
    #: About how long its cycles last.
    seconds: float

    @property
    def cycles(self) -> range:
        return range(self.first, self.stop)


@dataclass
class _Memory:
    """All that it knows, as plain data for a checkpoint."""

    skips: list[Skip] = field(default_factory=list)
    #: The last few cycles that had settled.
    measured: list[Measured] = field(default_factory=list)
    #: While the last skip is on trial, the cycles since.
    trial: list[Measured] | None = None
    correction: Weights = field(default_factory=dict)
    #: The snapshot with which the present cycle began.
    began: int = 0
    size: float = 1.0
    #: The cycle before which it tries no skip, and how long it waits if that one fails too.
    waits_for: int = 0
    patience: int = 1
    #: The cycles that it gives the fast states after a skip.
    settling: int = 1
    #: The first cycle whose drift can be trusted, after the start or a check-up.
    settled: int = 1


class CycleSkipper:
    """For one run."""

    @classmethod
    def of(
        cls, discretisation: Discretisation, trajectory: Trajectory, schedule: Schedule | None
    ) -> "CycleSkipper | None":
        return cls(discretisation, trajectory, schedule) if schedule and schedule.skips else None

    def __init__(
        self, discretisation: Discretisation, trajectory: Trajectory, schedule: Schedule
    ) -> None:
        if CLOCKS[0] in discretisation.layout.variables:
            raise InputError("skip_cycles cannot follow cooling that varies in time")
        self._schedule, self._trajectory = schedule, trajectory
        self._own, self._layout = _Memory(), discretisation.layout
        self._slow = [self._layout.slots[name] for name in _slow_states(discretisation)]
        self._particles = [self._layout.slots[x.particle] for x in discretisation.populations]
        self._spreading = Spreading(discretisation, trajectory.parameters)
        #: Of each skip that was taken since the run began or resumed, by its row.
        self.dampings: dict[int, Damping] = {}
        self._looseness = trajectory.accuracy.tolerance / _USUAL_TOLERANCE
        least_charge = 0.01 * trajectory.parameters[discretisation.index[UNIT_CURRENT]]
        self._least = least_charge, least_charge, 1e-9
        self._charge = discretisation.stepper.outputs.index["discharge_capacity"]

    @property
    def skips(self) -> list[Skip]:
        return self._own.skips

    @property
    def is_on_trial(self) -> bool:
        """If so, the last skip may be why the run cannot go on."""
        return self._own.trial is not None

    def load_of(self, skip: Skip) -> int:
        return self._schedule.loads(skip.first).start

    def after(self, part: int) -> int:
        """Gives the next load to run, and leaves the trajectory at its start."""
        own, schedule = self._own, self._schedule
        if part >= schedule.count:
            cycle = schedule.checkups[part - schedule.count]
            own.settled = cycle + own.settling
            own.waits_for = max(own.waits_for, own.settled + 1)
            self._mark()
            return schedule.loads(part).stop
        found = self._measured(part)
        if own.trial is not None:
            own.trial.append(found)
            if len(own.trial) > own.settling and (error := self._judge(own.trial[0], found)) > 1:
                return self._retreat(error)
        elif part >= own.settled:
            # Neighbours on both sides of a check-up would magnify the noise of the time steps.
            is_renewed = part == own.settled and len(own.measured) > _ORDER
            own.measured = [*own.measured[: -1 if is_renewed else None], found][-_ORDER - 1 :]
        return self._begin(part + 1)

    def after_trouble(self) -> int:
        """The same, going back on the skip that is on trial."""
        return self._retreat(np.inf)

    def take(self, skip: Skip) -> None:
        trajectory = self._trajectory
        spread = self.dampings[skip.row].removed(trajectory.combined(skip.departure))
        trajectory.skip(
            trajectory.combined(skip.weights) - spread, skip.weights, self.load_of(skip)
        )

    def slow_error(self, correction: Weights) -> float:
        """What it moves the slow states by, over what is allowed."""
        trajectory = self._trajectory
        wrong = self._largest(trajectory.combined(correction), self._slow) / self._looseness
        moved = self._largest(trajectory.last[END] - trajectory.first[END], self._slow)
        return float((wrong / (moved + _LEAST_MOVE)).max(initial=0) / _OF_STATES)

    def stored(self) -> Any:
        return np.frombuffer(json.dumps(astuple(self._own)).encode(), np.uint8)

    def take_up(self, stored: Array) -> None:
        """After the trajectory has taken up its steps and its snapshots."""

        def weights(given: dict[str, float]) -> Weights:
            return {int(number): float(one) for number, one in given.items()}

        skips, measured, trial, correction, *others = json.loads(stored.astype(np.uint8).tobytes())
        self._own = _Memory(
            [Skip._make([*one[:3], *map(weights, one[3:6]), one[6]]) for one in skips],
            [Measured(*one) for one in measured],
            None if trial is None else [Measured(*one) for one in trial],
            weights(correction),
            *others,
        )

    def _begin(self, cycle: int) -> int:
        """With a skip, if one is due. The last cycles before a check-up or the end are run."""
        own, schedule = self._own, self._schedule
        is_due = own.trial is None and len(own.measured) > _ORDER and cycle >= own.waits_for
        # A cell that is at its limits at once does not age, and its cycles leave no rows on a tape.
        if is_due and own.measured[-1].readings[2] > 0:
            span = own.measured[-1].cycle - own.measured[-2].cycle
            count = int(min(own.size, _GROWTH * span + 1))
            count = int(count / max(self._unevenness(range(cycle, cycle + count)), 1))
            left = schedule.next_break(cycle - 1) - cycle - own.settling - 1
            # Two even skips, rather than a long one and a stub.
            count = left if left <= count else min(count, max((left - 1) // 2, 1))
            if count > 0:
                skip, damping = self._planned(range(cycle, cycle + count))
                own.skips.append(skip)
                own.trial, self.dampings[skip.row] = [], damping
                self.take(skip)
                cycle += count
        self._mark()
        return schedule.loads(cycle - 1).stop

    def _mark(self) -> None:
        own = self._own
        own.began = len(self._trajectory.steps)
        needed = [number for one in (*own.measured, *(own.trial or ())) for number in one[1:3]]
        self._trajectory.hold([*needed, *own.correction, own.began])

    def _planned(self, cycles: range) -> tuple[Skip, Damping]:
        own, row = self._own, len(self._trajectory.steps)
        known = own.measured[-_ORDER:]
        weights: Any = Counter(_of_drifts(known, summing([one.cycle for one in known], cycles)))
        weights.update(own.correction)
        (earlier, last), departure = own.measured[-2:], weights.copy()
        ratio = len(cycles) / (last.cycle - earlier.cycle)
        departure.update({last.after: -ratio, earlier.after: ratio})
        # The tape takes a skip's inputs from its weights, so they name all of them.
        weights.update(dict.fromkeys(departure, 0.0) | {row: 1.0})
        parts = dict(weights), own.correction, dict(departure), len(cycles) * last.readings[2]
        skip = Skip(row, cycles.start, cycles.stop, *parts)
        return skip, self._spreading.over(skip.seconds, self._trajectory.combined(skip.weights))

    def _unevenness(self, cycles: range) -> float:
        """What damping takes from a skip, over what is allowed. No later cycle shows that error."""
        skip, damping = self._planned(cycles)
        removed = damping.removed(self._trajectory.combined(skip.departure))
        # A drift has the noise of the time steps, which is about their tolerance.
        noise = len(cycles) * self._trajectory.accuracy.tolerance
        disagreement = self._largest(removed, self._particles).max() - noise
        return float(disagreement / _OF_UNEVENNESS / self._looseness)

    def _jolt(self, correction: Weights, seconds: float) -> float:
        """What it moves the particles by, over what is allowed."""
        wrong = self._trajectory.combined(correction)
        wrong -= self._spreading.over(seconds, self._trajectory.last[END]).removed(wrong)
        return float(self._largest(wrong, self._particles).max() / _OF_PARTICLES / self._looseness)

    def _largest(self, change: Array, slots: list[Any]) -> Array:
        sizes = np.array([np.abs(change[at]).max(initial=0) for at in slots], float)
        self._layout.comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        return sizes

    def _judge(self, settling: Measured, new: Measured) -> float:
        """The last skip's error over what is allowed. Within that, it is accepted."""
        own, cycles = self._own, self._own.skips[-1].cycles
        known = [*own.measured, new]
        numbers = [one.cycle for one in known]
        better = summing(numbers[-_ORDER - 1 :], cycles)
        better[:-1] -= summing(numbers[-_ORDER - 1 : -1], cycles)
        correction = _of_drifts(known[-_ORDER - 1 :], better)
        # Within the gap, by a polynomial through all these cycles, and by one without the first.
        readings, inside = np.array([one.readings for one in known]), [*cycles, settling.cycle]
        curve = interpolating(numbers, inside) @ readings
        doubt = np.abs(curve - interpolating(numbers[1:], inside) @ readings[1:]).max(axis=0)
        allowed = np.full(len(doubt), _OF_VOLTAGES)
        allowed[:3] = _OF_TOTALS * np.maximum(readings[:, :3].max(axis=0), self._least)
        allowed *= self._looseness
        slow, fast = self.slow_error(correction), self._jolt(correction, own.skips[-1].seconds)
        error = max(slow, *doubt / allowed)
        unsettled = (np.abs(curve[-1] - settling.readings) / allowed).max()
        if unsettled > max(5 * error, 0.3):
            own.settling = min(own.settling + 1, _MOST_SETTLING)
        error = (
            max(error, unsettled)
            if np.isfinite([error, unsettled]).all() and settling.readings[2]
            else np.inf
        )
        if error <= 1:
            # One that would jolt the particles is mostly noise, or a fast state's ringing.
            own.measured, own.trial, own.correction = (
                known[1:],
                None,
                correction if fast < 1 else {},
            )
            own.size = max((len(cycles) + 2) * min(0.8 * (error + 1e-9) ** (-1 / 3), 3.0) - 2, 1)
            own.patience = 1
        return float(error)

    def _retreat(self, error: float) -> int:
        own, skip = self._own, self._own.skips.pop()
        self._trajectory.rewind(skip.row)
        own.trial, own.size = None, len(skip.cycles) * min(max(0.7 * error ** (-1 / 3), 0.3), 0.6)
        if own.size < 1:
            own.size, own.waits_for, own.correction = 1.0, skip.first + own.patience, {}
            own.patience = min(2 * own.patience, _MOST_PATIENCE)
        return self._begin(skip.first)

    def _measured(self, cycle: int) -> Measured:
        trajectory, before = self._trajectory, self._own.began
        rows, loads = trajectory.rows_of(own := self._schedule.loads(cycle))
        times, readings = trajectory.ends([max(rows.start - 1, 0), *rows])
        passed, voltages = np.diff(readings[:, self._charge]), readings[:, VOLTAGE]
        totals = passed.clip(0).sum(), (-passed).clip(0).sum(), times[-1] - times[0]
        ends = voltages[loads.searchsorted(own, "right")]
        facts = *totals, *ends, *np.sort(voltages[bool(rows) :])[[0, -1]]
        return Measured(cycle, before, len(trajectory.steps), tuple(map(float, facts)))


def _of_drifts(cycles: list[Measured], factors: Any) -> Weights:
    weights: Any = Counter()
    for one, factor in zip(cycles, factors.tolist(), strict=True):
        weights.update({one.after: factor})
        weights.update({one.before: -factor})
    return dict(weights)


def _slow_states(discretisation: Discretisation) -> list[str]:
    """Those of ageing, and all of users' that have a rate. The others settle within a cycle."""
    declared = discretisation.equations.declared
    return [
        name
        for name, one in discretisation.layout.variables.items()
        if one.has_rate and name != "charge" and name in declared.variables
        if one.rate or declared.owners["state", name] not in declared.built_in
    ]
