"""A user's objective of a protocol's run, as a ReducedFunctional on the mesh that it needs."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfn_fenicsx.accuracy.choice import Choice, choose_mesh
from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.adjoint.recorder import Recorder
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.geometry.moving import LinesCross
from dfn_fenicsx.protocol.controls import step_values, with_step_values
from dfn_fenicsx.protocol.steps import Step, Steps, parse_steps
from dfn_fenicsx.runs.c_rates import following_one_c
from dfn_fenicsx.runs.loads import Load
from dfn_fenicsx.runs.replays import protocol_loads
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solving import Request
from dfn_fenicsx.taped_result import TapedResult

# How often a search goes on because its shape has a new mesh.
_MOST_MESHES = 4


class ProtocolFunctional(StepwiseFunctional):
    """It keeps its mesh, so that it is smooth in its controls, until it is told to `refine`.

    The mesh moves with the controls of a shape. Only where it cannot follow is a new one made.
    """

    def __init__(
        self,
        setup: Setup,
        steps: Steps,
        checkup: Steps,
        objective: Callable[[TapedResult], Any],
        names: Sequence[str],
        request: Request,
    ) -> None:
        assert request.schedule
        self._schedule, self._objective, self._given = request.schedule, objective, (steps, checkup)
        self._one_c = setup.discretisation.one_c_current(setup.cell)
        self._steps, self._checkup = self._parsed(self._one_c)
        self._of_steps = step_values(self._steps, names)
        setup.accuracy(request.time_step, request.scheme)
        self._duty = request.duty(setup, self._arranged({}, self._one_c), names)
        self._first = setup, choose_mesh(setup, [self._duty.for_the_mesh])
        self._take(*self._first)
        #: The controls at which the shape was last meshed again, and how often `check_at` saw that.
        self._meshed_at: list[Any] = []
        self._checked: list[list[Any]] = [[]]
        super().__init__(self._discretisation, setup.cell, names, self._run, self._of_steps)
        self._warn()

    @property
    def error_estimate(self) -> float:
        """In volts RMS, at the first controls or at those of the last `refine`."""
        return self._choice.estimate.voltage

    def refine(self) -> bool:
        """Check the mesh at the latest controls. If they need a finer one, take it, and say so."""
        is_finer = self.check_at(self.latest())
        self._warn()
        return is_finer

    def check_at(self, values: Sequence[Any]) -> bool:
        """As `refine`, at these controls and without a warning."""
        earlier = self._choice.setup
        self._choose(values, if_distorted=len(self._checked) <= _MOST_MESHES)
        own = self._choice.setup
        if is_new := (own.refinement, own.basis) != (earlier.refinement, earlier.basis):
            self.taped_at = []
            self.tape_at(values)
        # A search that went from one mesh to another may have stalled on the step between them.
        if self._meshed_at != self._checked[-1] and len(self._checked) <= _MOST_MESHES:
            self._checked.append(self._meshed_at)
            return True
        return is_new

    def tape_at(self, values: Sequence[Any]) -> None:
        own, meshed_at = values[: len(self._values)], values[len(self._values) :]
        if meshed_at and meshed_at != self._meshed_at:
            self._choose(meshed_at)
        super().tape_at(own)

    def begin_again(self) -> None:
        """On the mesh that it began with."""
        setup, choice = self._first
        if self._meshed_at or self._choice.setup.refinement != choice.setup.refinement:
            self._take(setup, choice)
            self._meshed_at, self._checked, self.taped_at = [], [[]], []
            self.tape_at([np.asarray(one).tolist() for one in self._values.values()])

    @property
    def warning(self) -> str | None:
        return self._choice.warning

    def _parsed(self, one_c: float) -> list[tuple[Step, ...]]:
        steps, checkup = self._given
        return [parse_steps(steps, one_c), parse_steps(checkup, one_c) if checkup else ()]

    def _arranged(self, values: Mapping[str, Any], one_c: float) -> list[Step]:
        """With these controls of steps, for a cell whose 1C is so many amperes."""
        steps, checkup = self._steps, self._checkup
        if one_c != self._one_c:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                steps, checkup = self._parsed(one_c)
        return self._schedule.arranged(with_step_values(steps, values), checkup)

    def _loads(self, setup: Setup, cell: Cell, values: Mapping[str, Any]) -> list[Load]:
        own = setup.discretisation
        steps = self._arranged(values, own.one_c_current(cell))
        return protocol_loads(steps, own, cell, setup.tolerance, self._schedule)

    def _choose(self, values: Sequence[Any], if_distorted: bool = True) -> None:
        """The mesh for these controls. It gets no coarser, but a new shape has a new plane."""
        latest, kept = dict(zip(self._values, values, strict=True)), self._choice.setup.refinement
        of_cell = {name: one for name, one in latest.items() if name not in self._of_steps}
        meshed = self._setup.remeshed(of_cell, if_distorted)
        setup, is_moved = meshed.revised(of_cell), meshed is not self._setup
        duty = replace(self._duty, loads=self._loads(setup, setup.cell, latest)).for_the_mesh
        self._take(meshed, choose_mesh(setup, [duty], kept.in_a_column if is_moved else kept))
        self._meshed_at = list(values) if is_moved else self._meshed_at

    def _take(self, setup: Setup, choice: Choice) -> None:
        self._setup, self._choice, self._discretisation = setup, choice, choice.setup.discretisation
        self._start = self._duty.start.on(self._discretisation)

    def _retape(self) -> None:
        try:
            super()._retape()
        except LinesCross:
            self._choose(self.latest())
            super()._retape()
        self.taped_at += self._meshed_at

    def _run(self, recorder: Recorder) -> Any:
        setup, duty, schedule, cell = self._choice.setup, self._duty, self._schedule, recorder.cell
        latest = {
            x: float(recorder.controls[x].block_variable.saved_output) for x in self._of_steps
        }
        loads, own = self._loads(setup, cell, latest), self._discretisation
        if own.metric:
            steps, others = (self._arranged(latest, n * own.one_c_current(cell)) for n in (1, 2))
            loads = following_one_c(loads, [*zip(steps, others, strict=True)], own, cell)
        accuracy = setup.accuracy(duty.time_step, duty.scheme, exact=True)
        run = recorder.run(self._start, loads, accuracy, None, schedule)
        return self._objective(TapedResult(run, recorder))

    def _warn(self) -> None:
        if self.warning:
            warnings.warn(self.warning, InputWarning, stacklevel=4)
