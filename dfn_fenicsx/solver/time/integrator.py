"""Takes time steps through ramps of load. integrator.c chooses them, some at a time."""

import ctypes
import warnings
import weakref
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.sweep import address
from dfn_fenicsx.solver.linkage import check
from dfn_fenicsx.solver.schemes import CONTROLS, STEP_WIDTH, TimeStep
from dfn_fenicsx.solver.time.native import ROW_EXTRAS, SharedIntegrator
from dfn_fenicsx.solver.time.ramps import Limit, Ramp, Ramps
from dfn_fenicsx.solver.time.stepper import Stepper

_FIRST_STEP = 0.125
# C comes back after so many steps or bytes of snapshots, for Ctrl-C, progress and checkpoints.
# Snapshots too large to come several at a time use old memory again.
_MOST_STEPS, _MOST_BYTES = 64, 8e6
# A step in 2D or 3D takes long enough for Python's part not to matter.
_MOST_MESHED_STEPS = 8
_NO_STEP = TimeStep.jump("current", 0.0).packed


@dataclass(frozen=True)
class Accuracy:
    """How steps are chosen and solved. Tolerances are in volts."""

    tolerance: float
    newton_tolerance: float
    fixed_step: float | None = None
    backward_euler: bool = False


@dataclass(slots=True)
class AcceptedSteps:
    """Some steps in a row, or one jump."""

    ramps: Ramps
    #: For each: the step, its ramp's number, and its row of a trajectory's table.
    rows: Array
    snapshots: Array
    #: At the end of the last, since the load began.
    time: float
    #: The limit that the last one met.
    met: Limit | None = None
    is_jump: bool = False

    @property
    def steps(self) -> Array:
        return self.rows[:, :STEP_WIDTH]

    @property
    def ramp_numbers(self) -> list[int]:
        return list(self.rows[:, STEP_WIDTH].astype(int).tolist())

    @property
    def table(self) -> Array:
        return self.rows[:, STEP_WIDTH + 1 :]

    @property
    def readings(self) -> Array:
        """By step, stage and reading."""
        return self.table[:, 1:-2].reshape(len(self.rows), 2, -1)


class StepFailure(SolverError):
    """No step, however short, could be solved."""


class AdaptiveIntegrator:
    """For one run at a time. Without `land`, a step that passes a limit is kept whole."""

    def __init__(self, stepper: Stepper, accuracy: Accuracy, land: bool) -> None:
        stage, self._outputs = stepper.stage, stepper.outputs
        self._stage, self._functions = stage.shared, stage.functions
        self._shape = 3, stepper.layout.size
        self._spare: deque[Array] = deque(maxlen=1)
        #: Of the last step, at its inner stage and at its end.
        self.readings = np.zeros_like(stepper.outputs.readings)
        self._shared = SharedIntegrator(
            readings=address(self.readings),
            tolerance=accuracy.tolerance,
            newton_tolerance=accuracy.newton_tolerance,
            fixed_step=accuracy.fixed_step or 0.0,
            backward_euler=accuracy.backward_euler,
            lands=land,
        )
        self._pointers = stage.pointer, ctypes.addressof(self._shared)
        most = _MOST_STEPS if stepper.layout.domain.dimension == 1 else _MOST_MESHED_STEPS
        #: How many steps `follow` gives at once.
        self.room = max(min(int(_MOST_BYTES / (24 * stepper.layout.largest_size)), most), 1)

    def use(self, parameters: Array, wanted: Collection[int]) -> None:
        """From now on, with these parameters. It reads what is `wanted`."""
        self._parameters = parameters
        self._shared.parameters = address(parameters)
        self._shared.groups = self._outputs.groups_for(wanted)

    def start(self, snapshot: Array) -> None:
        """A run from a state at rest."""
        self._shared.before, self.sizes = address(snapshot), (_FIRST_STEP, _FIRST_STEP)
        check(self._functions.read_start(*self._pointers, _NO_STEP))

    def begin_load(self, number: int, time: float) -> None:
        self._shared.load, self._shared.began = number, time

    @property
    def sizes(self) -> Sequence[float]:
        """What it has learnt: the next step's size, that after a jump, and the last one's error."""
        return self._shared.size, self._shared.size_after_jump, self._shared.last_error

    @sizes.setter
    def sizes(self, sizes: Sequence[float]) -> None:
        shared = self._shared
        shared.size, shared.size_after_jump, shared.last_error = (*sizes, 0.0)[:3]

    def jump(self, before: Array, ramp: Ramp) -> AcceptedSteps:
        """The state just after the load changes to the start of `ramp`. `accept` makes it ours."""
        ramps, (rows, after) = ramp.alone(), self._room_for(1, before)
        step, self._shared.ramps = TimeStep.jump(ramp.control, *ramp.at(0)), address(ramps.table)
        check(self._functions.jump(*self._pointers, step.packed, address(rows)))
        if not self._stage.is_solved:
            raise StepFailure("the cell could not take up the new load")
        return AcceptedSteps(ramps, rows, after, ramp.start, is_jump=True)

    def accept(self, jump: AcceptedSteps) -> AcceptedSteps:
        self.readings[:], self._shared.size = jump.readings[0], self._shared.size_after_jump
        return jump

    def follow(
        self,
        before: Array,
        last: bytes,
        ramps: Ramps,
        number: int,
        elapsed: float,
        one_by_one: bool,
    ) -> Iterator[AcceptedSteps]:
        """The steps after `last`, until a limit is met or a ramp needs a jump.

        They begin `elapsed` seconds into the ramp `number`, and end in that of `reached`.
        """
        shared, limits = self._shared, np.frombuffer(bytearray(ramps.packed_limits))
        shared.last = type(shared.last).from_buffer_copy(last)
        shared.ramps, shared.ramp_count, shared.ramp_number = (
            address(ramps.table),
            len(ramps),
            number,
        )
        shared.limits, shared.common = address(limits), ramps.common
        shared.control, shared.elapsed, shared.met = CONTROLS.index(ramps.control), elapsed, -1
        shared.failures = shared.was_refused = shared.was_cut = shared.has_ended = 0
        shared.too_short = -1
        while not shared.has_ended and shared.met < 0:
            rows, after = self._room_for(1 if one_by_one else self.room, before)
            check(self._functions.follow(*self._pointers, len(rows), address(rows)))
            if shared.was_cut and shared.fixed_step:
                message = "the fixed time step was too long to solve in places, and was cut"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
                shared.was_cut = 0
            if count := shared.count:
                after.resize((count, *self._shape), refcheck=False)
                met, before = ramps.limits[shared.met] if shared.met >= 0 else None, after[-1]
                yield AcceptedSteps(ramps, rows[:count], after, shared.time, met)
        if shared.too_short >= 0:
            raise StepFailure(f"the time step fell to {shared.too_short:.1e} s")

    @property
    def reached(self) -> int:
        return int(self._shared.ramp_number)

    def retake(
        self, step: bytes, before: Array, ramp: Ramp, met: Limit | None, slack: float
    ) -> tuple[Array, Array] | None:
        """The snapshot after a step of an earlier run, and its readings, if it can be solved.

        Unless `slack` is 0, it must meet the limit that it `met` and no other, with an error of at
        most so many times the tolerance.
        """
        after, limit = np.empty(self._shape), ramp.limits.index(met) if met else -1
        arrays = address(before), address(after)
        check(self._functions.retake(*self._pointers, step, *arrays, *ramp.packed, limit, slack))
        return (after, self._outputs.readings.copy()) if self._stage.is_solved else None

    def _room_for(self, steps: int, before: Array) -> tuple[Array, Array]:
        after = self._large_snapshot() if self.room == 1 else np.empty((steps, *self._shape))
        self._shared.before, self._shared.after = address(before), address(after)
        return np.empty((steps, ROW_EXTRAS + self.readings.size)), after

    def _large_snapshot(self) -> Array:
        """In the memory of one that was let go. To clear new pages would take a tenth of a run."""
        memory = self._spare.pop() if self._spare else np.empty((1, *self._shape))
        # Through a buffer, so that every view of the snapshot keeps this very array alive.
        snapshot = np.asarray(memory.data)
        weakref.finalize(snapshot, self._spare.append, memory)
        return snapshot
