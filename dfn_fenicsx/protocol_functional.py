"""A user's objective of a protocol's run, as a ReducedFunctional on the mesh that it needs."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dfn_fenicsx.accuracy.choice import Choice, choose_mesh
from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.adjoint.recorder import Recorder
from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.protocol.controls import step_values, with_step_values
from dfn_fenicsx.protocol.steps import Step, Steps
from dfn_fenicsx.runs.replays import protocol_loads
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solving import Request
from dfn_fenicsx.taped_result import TapedResult


class ProtocolFunctional(StepwiseFunctional):
    """It keeps its mesh, so that it is smooth in its controls, until it is told to `refine`."""

    def __init__(
        self,
        setup: Setup,
        steps: Steps,
        checkup: Steps,
        objective: Callable[[TapedResult], Any],
        names: Sequence[str],
        request: Request,
    ) -> None:
        self._setup, self._steps, self._objective = setup, setup.parsed(steps), objective
        assert request.schedule
        self._schedule = request.schedule
        self._checkup = setup.parsed(checkup) if checkup else ()
        self._of_steps = step_values(self._steps, names)
        setup.accuracy(request.time_step, request.scheme)
        self._duty = request.duty(setup, self._arranged({}), names)
        self._first = choose_mesh(setup, [self._duty.for_the_mesh])
        self._take(self._first)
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
        latest = dict(zip(self._values, values, strict=True))
        setup = self._setup.revised(
            {k: one for k, one in latest.items() if k not in self._of_steps}
        )
        steps, schedule = self._arranged(latest), self._schedule
        loads = protocol_loads(steps, setup.discretisation, setup.cell, setup.tolerance, schedule)
        kept = self._choice.setup.refinement
        self._take(choose_mesh(setup, [replace(self._duty, loads=loads).for_the_mesh], kept))
        if is_finer := self._choice.setup.refinement != kept:
            self.taped_at = []
            self.tape_at(values)
        return is_finer

    def begin_again(self) -> None:
        """On the mesh that it began with."""
        if self._choice.setup.refinement != self._first.setup.refinement:
            self._take(self._first)
            self._retape()

    @property
    def warning(self) -> str | None:
        return self._choice.warning

    def _arranged(self, values: Mapping[str, Any]) -> list[Step]:
        return self._schedule.arranged(with_step_values(self._steps, values), self._checkup)

    def _take(self, choice: Choice) -> None:
        self._choice, self._discretisation = choice, choice.setup.discretisation
        self._start = self._duty.start.on(self._discretisation)

    def _run(self, recorder: Recorder) -> Any:
        setup, duty = self._choice.setup, self._duty
        latest = {
            x: float(recorder.controls[x].block_variable.saved_output) for x in self._of_steps
        }
        steps, schedule = self._arranged(latest), self._schedule
        loads = protocol_loads(
            steps, self._discretisation, recorder.cell, setup.tolerance, schedule
        )
        accuracy = setup.accuracy(duty.time_step, duty.scheme, exact=True)
        run = recorder.run(self._start, loads, accuracy, None, schedule)
        return self._objective(TapedResult(run, recorder))

    def _warn(self) -> None:
        if self.warning:
            warnings.warn(self.warning, InputWarning, stacklevel=4)
