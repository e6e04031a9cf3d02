"""What is kept of a run as it goes: a row for each step, and the history of its states."""

import math
from array import array
from collections.abc import Callable

import numpy as np

from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.functionals import HeatFlows
from dfn_fenicsx.runs.history import History
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.trace import AT_END, AT_INNER, WIDTH
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import HOTTEST, PLATING
from dfn_fenicsx.solver.time.integrator import AcceptedStep
from dfn_fenicsx.solver.time.stepper import END, RATE, TimeStep

#: The columns after those of a `Trace`. With heat, the flows at both stages follow.
INNER_FRACTION, STEP_NUMBER, FLOWS_FROM = WIDTH, WIDTH + 1, WIDTH + 2
_HISTORY_MEGABYTES = 64


class Logbook:
    def __init__(
        self, discretisation: Discretisation, run: Run, parameters: Array, tolerance: float
    ) -> None:
        self.run, self.discretisation = run, discretisation
        self.history = History(discretisation.stepper, _HISTORY_MEGABYTES, tolerance)
        self.history.restart(run.march.snapshot, parameters)
        self._flows: Callable[[Array, Array], Array] | None = None
        if thermal := discretisation.equations.thermal:
            workspace = discretisation.workspace
            self._flows = discretisation.once("heat", lambda: HeatFlows(workspace, thermal))
        self._numbers = array("d")
        self._number = -1
        self._highest, self._least = -math.inf, math.inf

    def note(self, number: int, time: float, taken: AcceptedStep) -> None:
        if not (taken.step.is_jump and taken.met):
            self._add(number, time, taken.step, taken.after, taken.readings)
        elif number != self._number:
            self.note_unchanged(number, time)

    def note_unchanged(self, number: int, time: float) -> None:
        """A step of no length leaves one row, of the state as it found it."""
        march = self.run.march
        self._add(number, time, None, march.snapshot, [march.readings[END]] * 2)

    def table(self) -> Array:
        return np.array(self._numbers).reshape(len(self.history.steps), -1)

    def resume(self, table: Array) -> None:
        self._numbers, self._number = array("d", table.ravel()), int(table[-1, STEP_NUMBER])
        stages = np.array([AT_INNER, AT_END])
        self._highest, self._least = (
            table[:, stages + HOTTEST].max(),
            table[:, stages + PLATING].min(),
        )

    def _add(
        self, number: int, time: float, step: TimeStep | None, after: Array, readings: list
    ) -> None:
        self.history.add(step, after)
        # A summary says where the extremes lie, and should not have to solve for them again.
        if (highest := max(readings[0][HOTTEST], readings[1][HOTTEST])) > self._highest:
            self._highest = highest
            self.history.pin(HOTTEST)
        if (least := min(readings[0][PLATING], readings[1][PLATING])) < self._least:
            self._least = least
            self.history.pin(PLATING)
        row = (time, *readings[0], *readings[1], step.scheme.times[0] if step else 1.0, number)
        if self._flows:
            stages = after[:RATE] if step else after[[END, END]]
            row += tuple(self._flows(stages, self.history.parameters).ravel())
        self._numbers.extend(row)
        self._number = number
