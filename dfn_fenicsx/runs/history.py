"""The snapshots of a run, in bounded memory: some are kept, and the rest are solved for again."""

from array import array
from typing import Any, get_args

import numpy as np

from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.curve import StepCurve
from dfn_fenicsx.solver.schemes import END, SCHEMES, Control, TimeStep
from dfn_fenicsx.solver.time.stepper import Stepper

_LEAST_ROOM = 4
_CONTROLS = get_args(Control.__value__)


class TimeSteps:
    """The steps of a run as rows of numbers, a fifth of the memory of as many objects.

    None stands for a row that leaves the state as it is. Checkpoints store the rows as they are.
    """

    _WIDTH = 7

    def __init__(self, rows: Any = ()) -> None:
        table = np.reshape(rows, (-1, self._WIDTH))
        if not (table[:, :2] < (len(SCHEMES), len(_CONTROLS))).all():
            raise ValueError("a time step of no known kind")
        self._numbers = array("d", table.ravel())

    def __len__(self) -> int:
        return len(self._numbers) // self._WIDTH

    def __getitem__(self, number: int) -> TimeStep | None:
        first = range(0, len(self._numbers), self._WIDTH)[number]
        scheme, control, is_jump, size, lookback, start, end = self._numbers[
            first : first + self._WIDTH
        ]
        if scheme < 0:
            return None
        kinds = SCHEMES[int(scheme)], _CONTROLS[int(control)]
        return TimeStep(kinds[0], size, kinds[1], (start, end), lookback, bool(is_jump))

    def append(self, step: TimeStep | None) -> None:
        if step is None:
            self._numbers.extend([-1.0] * self._WIDTH)
            return
        kinds = SCHEMES.index(step.scheme), _CONTROLS.index(step.control), step.is_jump
        self._numbers.extend((*kinds, step.size, step.lookback, *step.setpoints))

    def rows(self) -> Array:
        return np.array(self._numbers).reshape(-1, self._WIDTH)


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
        self.last, self.parameters = start, parameters
        self._milestones, self._stride = {0: start}, 1
        self._spares: dict[int, Array] = {}
        self._pinned: dict[Any, tuple[int, Array]] = {}

    @property
    def held(self) -> int:
        return len(self._milestones) + len(self._spares)

    def add(self, step: TimeStep | None, after: Array) -> None:
        self.steps.append(step)
        self.last = after
        if len(self.steps) % self._stride == 0:
            self._milestones[len(self.steps)] = after
            self._thin(self._most_milestones)

    def pin(self, purpose: Any) -> None:
        """Keep the last snapshot, until another is pinned for the same purpose."""
        self._pinned[purpose] = len(self.steps), self.last

    def kept(self) -> list[int]:
        """The numbers of the snapshots that cost no solve."""
        return sorted({*self._milestones, *dict(self._pinned.values()), len(self.steps)})

    def milestones(self, most: int) -> dict[int, Array]:
        """Some of those after the start, evenly spaced, and the last snapshot."""
        stride = self._stride
        while len(self.steps) // stride >= most:
            stride *= 2
        spaced = {n: s for n, s in self._milestones.items() if n and n % stride == 0}
        return spaced | {len(self.steps): self.last}

    def resume(self, steps: TimeSteps, milestones: dict[int, Array]) -> None:
        """Take up the steps and the `milestones` of an earlier run from the same start."""
        self.steps, self.last = steps, milestones[len(steps)]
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

    def around(self, number: int) -> tuple[Any, Array, Array]:
        """A step, and the snapshots before and after it."""
        # The later one first: recovering the earlier one frees it.
        after = self.snapshot(number + 1)
        return self.steps[number], self.snapshot(number), after

    def moment(self, number: int, fraction: float, with_rate: bool) -> tuple[Array, Any]:
        """The state part of the way through a step, and its rate. That needs the state before."""
        if fraction == 1 and not with_rate:
            return self.snapshot(number + 1)[END], None
        before = self.snapshot(number)
        return StepCurve(self.steps[number], before, self.snapshot(number + 1)).at(fraction)

    def _thin(self, most: int) -> None:
        while len(self._milestones) > most:
            self._stride *= 2
            self._milestones = {n: s for n, s in self._milestones.items() if n % self._stride == 0}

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
        if (made := self.steps[step]) is None:
            return before
        return self.stepper.repeat(made, before, self.parameters, self._tolerance)
