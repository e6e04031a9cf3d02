"""The snapshots of a run, in bounded memory: some are kept, and the rest are solved for again."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.curve import StepCurve
from dfn_fenicsx.solver.schemes import CONTROLS, END, SCHEMES, STEP_WIDTH, TimeStep
from dfn_fenicsx.solver.time.stepper import Stepper

_LEAST_ROOM = 4
#: Stands for a row that leaves the state as it is.
NO_STEP = np.full(STEP_WIDTH, -1.0).tobytes()


class TimeSteps:
    """The steps of a run, packed one after another. Checkpoints store them as rows of numbers."""

    def __init__(self, rows: Any = None) -> None:
        self.bytes = bytearray()
        if rows is not None:
            table = np.array(rows, dtype=float)
            if table.shape[1:] == (STEP_WIDTH - 2,):
                # From before steps had ambients.
                table = np.column_stack([table, *[np.minimum(table[:, 0], 0)] * 2])
            table = table.reshape(-1, STEP_WIDTH)
            kinds = table[(table != -1).any(axis=1), :2]
            if not ((kinds >= 0) & (kinds < (len(SCHEMES), len(CONTROLS)))).all():
                raise ValueError("a time step of no known kind")
            self.bytes += table.tobytes()

    def __len__(self) -> int:
        return len(self.bytes) // len(NO_STEP)

    def __getitem__(self, number: int) -> TimeStep | None:
        packed = self.packed(range(len(self))[number])
        return None if packed == NO_STEP else TimeStep.unpacked(packed)

    def packed(self, number: int) -> bytes:
        return bytes(self.bytes[number * len(NO_STEP) : (number + 1) * len(NO_STEP)])

    def rows(self) -> Array:
        return np.frombuffer(bytes(self.bytes)).reshape(-1, STEP_WIDTH)


class History:
    """Snapshot n follows n steps. Every rank keeps the same ones, and all must ask together.

    The length of a run is not known beforehand, so evenly spaced milestones are thinned as it
    goes. Between two of them, Revolve's binomial schedule places spare snapshots, which makes a
    sweep backwards as cheap as the room allows.
    """

    def __init__(self, stepper: Stepper, megabytes: float, tolerance: float) -> None:
        self.stepper, self._tolerance = stepper, tolerance
        fitting = int(1e6 * megabytes / (3 * 8 * stepper.layout.largest_size))
        self.room = max(fitting, _LEAST_ROOM)
        # Room beyond the budget is taken only once a snapshot has to be solved for again.
        self._most_milestones = max(fitting, _LEAST_ROOM // 2)
        self.restart(np.zeros(0), np.zeros(0))

    def restart(self, start: Array, parameters: Array) -> None:
        self.steps = TimeSteps()
        self.first = self.last = start
        self.parameters = parameters
        self._milestones, self._stride = {0: start}, 1
        self._spares: dict[int, Array] = {}
        self._pinned: dict[Any, tuple[int, Array]] = {}
        #: The state with which a skip over cycles ended, by its row. It cannot be solved for.
        self._landings: dict[int, Array] = {}

    @property
    def held(self) -> int:
        return len(self._milestones) + len(self._spares)

    def add(self, steps: bytes, snapshots: Any) -> None:
        """Some packed steps, and the snapshot after each."""
        first, stride = len(self.steps) + 1, self._stride
        self.steps.bytes += steps
        self.last, skipped = snapshots[-1], -first % stride
        kept = (
            snapshots[skipped::stride] if stride == 1 else map(_alone, snapshots[skipped::stride])
        )
        self._milestones.update(zip(itertools.count(first + skipped, stride), kept, strict=False))
        self._thin(self._most_milestones)

    def pin(self, purpose: Any, number: int, snapshot: Array) -> None:
        """Keep a snapshot, until another is pinned for the same purpose."""
        self._pinned[purpose] = number, snapshot

    def hold(self, numbers: Iterable[int]) -> None:
        """Keep these snapshots, until others are held."""
        held = {("held", number): (number, _alone(self.snapshot(number))) for number in numbers}
        self._pinned = {k: x for k, x in self._pinned.items() if not isinstance(k, tuple)} | held

    def combined(self, weights: Mapping[int, float]) -> Array:
        """A weighted sum of the states of some snapshots, by their numbers."""
        # From differences, so that what has not moved keeps all its digits.
        last, total = self.last[END], round(sum(weights.values()))
        parts = (weight * (self.snapshot(n)[END] - last) for n, weight in sorted(weights.items()))
        return np.asarray(total * last + sum(parts))

    def land(self, state: Array) -> None:
        """Go on to a state that no time step leads to."""
        self._landings[len(self.steps)] = state
        self.add(NO_STEP, [at_a_standstill(state)])

    def rewind(self, number: int) -> None:
        """Forget all that followed a snapshot."""
        self.last = self.snapshot(number)
        del self.steps.bytes[number * len(NO_STEP) :]
        self._milestones = {n: one for n, one in self._milestones.items() if n <= number}
        self._landings = {row: one for row, one in self._landings.items() if row < number}
        self._pinned = {k: one for k, one in self._pinned.items() if one[0] <= number}
        self._spares = {}

    def kept(self) -> list[int]:
        """The numbers of the snapshots that cost no solve."""
        return sorted({*self._milestones, *dict(self._pinned.values()), len(self.steps)})

    def milestones(self, most: int) -> dict[int, Array]:
        """Some of those after the start, evenly spaced, what skips need, and the last snapshot."""
        stride = self._stride
        while len(self.steps) // stride >= most:
            stride *= 2
        spaced = {n: s for n, s in self._milestones.items() if n and n % stride == 0}
        spaced |= {row + 1: at_a_standstill(one) for row, one in self._landings.items()}
        spaced |= {k[1]: one for k, (_, one) in self._pinned.items() if isinstance(k, tuple)}
        return {n: one for n, one in spaced.items() if n} | {len(self.steps): self.last}

    def resume(self, steps: TimeSteps, milestones: dict[int, Array], gaps: Iterable[int]) -> None:
        """Take up the steps and the `milestones` of an earlier run from the same start.

        `gaps` are the rows of its skips.
        """
        self.steps, self.last = steps, milestones[len(steps)]
        self._landings = {row: milestones[row + 1][END].copy() for row in gaps}
        self._milestones |= milestones
        self._thin(self._most_milestones)

    def snapshot(self, number: int) -> Array:
        if number == len(self.steps):
            return self.last
        if number in self._milestones:
            return self._milestones[number]
        if number in (pinned := dict(self._pinned.values())):
            return pinned[number]
        if number not in self._spares:
            self._recover(number)
        return self._spares[number]

    def end_states(self, numbers: Sequence[int]) -> Array:
        """Of these snapshots, as rows."""
        kept = self._milestones
        return np.array([(kept[n] if n in kept else self.snapshot(n))[END] for n in numbers])

    def around(self, number: int) -> tuple[Array, Array]:
        """The snapshots before and after a step."""
        # The later one first: recovering the earlier one frees it.
        after = self.snapshot(number + 1)
        return self.snapshot(number), after

    def moment(self, number: int, fraction: float, with_rate: bool) -> tuple[Array, Any]:
        """The state part of the way through a step, and its rate. That needs the state before."""
        if fraction == 1 and not with_rate:
            return self.snapshot(number + 1)[END], None
        before = self.snapshot(number + (number in self._landings))
        return StepCurve(self.steps[number], before, self.snapshot(number + 1)).at(fraction)

    def _thin(self, most: int) -> None:
        while len(self._milestones) > most:
            self._stride *= 2
            every = self._milestones.items()
            self._milestones = {n: _alone(one) for n, one in every if n % self._stride == 0}

    def _recover(self, number: int) -> None:
        from checkpoint_schedules.multistage import n_advance

        self._thin(self.room // 2)
        milestone = number - number % self._stride
        if milestone not in self._milestones:
            milestone = max(n for n in self._milestones if n <= number)
        spares = self._spares = {n: s for n, s in self._spares.items() if milestone < n < number}
        reached = max(spares, default=milestone)
        snapshot = spares[reached] if spares else self._milestones[milestone]
        while reached < number:
            free = self.room - self.held
            stop = reached + n_advance(number + 1 - reached, free) if free > 1 else number
            for step in range(reached, stop):
                snapshot = self._redo(step, snapshot)
            if not free:
                del spares[min(spares)]
            reached, spares[stop] = stop, snapshot

    def _redo(self, step: int, before: Array) -> Array:
        if (made := self.steps.packed(step)) == NO_STEP:
            return at_a_standstill(self._landings[step]) if step in self._landings else before
        return self.stepper.repeat(made, before, self.parameters, self._tolerance)


def at_a_standstill(state: Array) -> Array:
    """The snapshot of a state that has no past. A jump must follow it."""
    return np.array([state, state, np.zeros_like(state)])


def _alone(snapshot: Array) -> Array:
    """Steps are taken several at a time into one array, all of which a view would keep alive."""
    is_shared = snapshot.base is not None and snapshot.base.size > snapshot.size
    return snapshot.copy() if is_shared else snapshot
