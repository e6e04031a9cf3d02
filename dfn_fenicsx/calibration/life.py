"""One ageing test, repeated by the model: its residuals and their derivatives."""

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.adjoint import tangents
from dfn_fenicsx.adjoint.array_block import MapBlock
from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.adjoint.recorder import Recorder, TapedRun
from dfn_fenicsx.adjoint.step_blocks import ChoiceBlock
from dfn_fenicsx.calibration import misfit
from dfn_fenicsx.calibration.checkups import RunCheckups
from dfn_fenicsx.calibration.life_test import LifeTest
from dfn_fenicsx.calibration.replay import FAILURES, Prediction
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.measurements.ageing_test import RATIOS
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.protocol.steps import step_identity
from dfn_fenicsx.runs.anchors import ChargeAnchors
from dfn_fenicsx.runs.attempt import Attempt, Duty
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.loads import Load
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.throughput import READ
from dfn_fenicsx.runs.trace import TIME
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.time.interrupts import deferred_on_ranks

#: What an error of the whole first capacity counts for in a fit's error: so 1% is 10 mV.
VOLTS_PER_UNIT = 1.0
_DAY = 86400.0


@dataclass(frozen=True)
class LifeTrial:
    values: list[float]
    residuals: list[Array]
    #: Its time steps and skips, which a later trial may have taken again.
    steps: "_LifeTape"
    stopped_early: bool


@dataclass(frozen=True)
class LifeReplay:
    """Its residuals are those of each quantity in turn. Their RMS is √Σ (weight · RMSE)²."""

    setup: Setup
    test: LifeTest
    duty: Duty
    #: The fitted parameters that its model has.
    names: Sequence[str]

    @property
    def discretisation(self) -> Discretisation:
        return self.setup.discretisation

    @property
    def rows(self) -> int:
        return len(self.abscissa)

    @property
    def work(self) -> int:
        """To share the files out. A check-up and its cycles cost about 1,000 ramps of a series."""
        return 1000 * len(self.test.measurement.ages)

    @cached_property
    def abscissa(self) -> Array:
        """Residuals are correlated along the cell's age, as others are in time."""
        table = self.test.measurement
        ages = table.ages / table.ages[-1]
        return np.concatenate([2 * n + ages[table.compared(x)] for n, x in enumerate(self._fitted)])

    @property
    def origins(self) -> Array:
        """The number of each residual's quantity."""
        return self.abscissa // 2

    def on(self, setup: Setup) -> "LifeReplay":
        duty = replace(self.duty, start=self.duty.start.on(setup.discretisation))
        return replace(self, setup=setup, duty=duty)

    def run(self, cell: Cell, like: Any = ()) -> LifeTrial:
        """On the steps and skips `like` if they still serve."""
        values = [cell.values[name] for name in self.names]
        tape = like or _LifeTape(self, cell)
        residual = tape.at(values)[0]
        return LifeTrial(values, [residual], tape, tape.stopped_early)

    def jacobians(self, trial: LifeTrial, names: Sequence[str]) -> list[Array]:
        own = np.array([name in self.names for name in names], bool)
        jacobian, by_rows = np.zeros((self.rows, len(names))), trial.steps.at(trial.values)[1]
        if own.any():
            jacobian[:, own] = by_rows @ trial.steps.tangents([x for x in names if x in self.names])
        if not np.isfinite(jacobian).all():
            raise SolverError(f"the derivatives of {self.test.measurement.name} are not finite")
        return [jacobian]

    def predict(self, cell: Cell) -> Prediction:
        """Each quantity as the table's `relative`, and the model's own first values and "days"."""
        table, cell = self.test.measurement, revised(cell, self.test.conditions)
        outputs: dict[str, Any] = {
            x: np.full(len(table.ages), np.nan) for x in (*table.measured, "days")
        }
        try:
            duty = replace(self.duty, loads=self._loads(cell), conditions={})
            attempt = Attempt(replace(self.setup, cell=cell), duty).advance()
            run, rows = attempt.run, attempt.trace.rows
            checkups = self._checkups(attempt.trace, self.test.schedule, run.finished)
            for name in table.measured:
                outputs[name][: checkups.reached] = checkups.relative(name, rows)[0]
        except FAILURES as error:
            return Prediction(outputs, f"could not be solved: {error}")
        if checkups.reached:
            outputs["days"][: checkups.reached] = checkups.times[-checkups.reached :] / 86400
            outputs |= {f"first_{x}": checkups.absolute(x, rows)[0][0] for x in RATIOS}
        is_whole = checkups.reached == len(table.ages)
        where = f"finished only {checkups.reached} of {len(table.ages)} check-ups"
        return Prediction(outputs, None if is_whole else f"{where}: {run.stop_reason}")

    def taped(self, cell: Cell, controls: Mapping[str, Any]) -> tuple[Any, bool]:
        """Its error on the tape, and whether the cell gave out before its last check-up."""
        run, residuals = self.record(cell, controls)
        return residuals.taped_error(run), residuals.stopped_early

    def record(self, cell: Cell, controls: Mapping[str, Any]) -> tuple[TapedRun, "_Residuals"]:
        """If the cell ages until it cannot be solved, as much of its life as can be."""
        own = {name: control for name, control in controls.items() if name in self.names}
        recorder = Recorder(self.discretisation, revised(cell, self.test.conditions), own)
        schedule, failures = self.test.schedule, []
        while schedule.count:
            try:
                found = self._record(recorder, schedule)
            except FAILURES as error:
                failures.append(error)
                after = tuple(one for one in schedule.checkups if one <= schedule.count // 2)
                schedule = replace(schedule, count=schedule.count // 2, checkups=after)
                continue
            if failures:  # Other values may live longer, so this tape serves no others.
                ChoiceBlock(lambda values: values.tobytes()).record([recorder.parameters])
            return found
        raise failures[0]

    def identity(self) -> tuple[Any, Any]:
        table, schedule = self.test.measurement, self.test.schedule
        columns = [(x, table.weights[x], table.relative(x)) for x in table.measured]
        steps = step_identity(self.test.steps)
        return [*columns, steps, schedule.identity()], self.duty.start.identity()

    @cached_property
    def _fitted(self) -> list[str]:
        table = self.test.measurement
        return [name for name in table.measured if table.weights[name]]

    def _loads(self, cell: Cell) -> list[Load]:
        """An end at a state of charge depends on the fitted values."""

        def own(load: Load) -> Load:
            if not (load.anchors and load.step):
                return load
            anchors = ChargeAnchors(self.discretisation, cell, load.step.end_soc)
            return replace(load, anchors=anchors)

        known = {key: own(load) for key, load in {id(x): x for x in self.duty.loads}.items()}
        return [known[id(load)] for load in self.duty.loads]

    def _record(self, recorder: Recorder, schedule: Schedule) -> tuple[TapedRun, "_Residuals"]:
        duty, index = self.duty, self.discretisation.stepper.outputs.index
        accuracy = self.setup.accuracy(duty.time_step, duty.scheme, exact=True)
        loads = self._loads(recorder.cell)[: len(schedule.parts)]
        run = recorder.run(duty.start, loads, accuracy, None, schedule)
        read = [*READ, *self._fitted, "lithium_loss"]
        run.trajectory.wanted |= {index[name] for name in read if name in index}
        checkups = self._checkups(run.trace, schedule, run.finished)
        residuals = _Residuals(self.test, self._fitted, checkups, run)
        residuals(run.trace.rows)
        return run, residuals

    def _checkups(self, trace: Any, schedule: Schedule, finished: int) -> RunCheckups:
        steps = [one.step for one in self.duty.loads[: len(schedule.parts)]]
        index = self.discretisation.stepper.outputs.index
        return RunCheckups(self.test.measurement, trace, index, schedule, steps, finished)


class _Residuals:
    """The function from a taped run's rows to the residuals in volts, and to their Jacobian."""

    def __init__(
        self, test: LifeTest, names: Sequence[str], checkups: RunCheckups, run: TapedRun
    ) -> None:
        self._table, self._names, self._checkups = test.measurement, names, checkups
        self.stopped_early = checkups.reached < len(self._table.ages)
        self._shortfall = _shortfall(test, run) if self.stopped_early else None

    def __call__(self, rows: Array) -> tuple[Array, Any]:
        table, residuals, jacobians = self._table, [], []
        total = sum(len(table.compared(name)) for name in self._names)
        for name in self._names:
            wanted, (values, jacobian) = table.compared(name), self._checkups.relative(name, rows)
            volts = VOLTS_PER_UNIT * table.weights[name] * math.sqrt(total / len(wanted))
            reached = wanted[wanted < len(values)]
            residuals.append(volts * (values[reached] - table.relative(name)[reached]))
            jacobians.append(volts * jacobian[reached])
            if self._shortfall and (missed := len(wanted) - len(reached)):
                value, slope = self._shortfall(rows)
                residuals.append(np.full(missed, volts * value))
                jacobians += [volts * slope] * missed
        if not np.isfinite(residual := np.concatenate(residuals)).all():
            raise SolverError(f"in {table.name}, a check-up gives no resistance")
        return residual, sparse.vstack(jacobians, format="csr")

    def taped_error(self, run: TapedRun) -> Any:
        def error(rows: Array) -> tuple[Array, Array]:
            residual, jacobian = self(rows)
            return np.array([misfit.rms(residual)]), misfit.rms_gradient(residual, jacobian)[None]

        return MapBlock(error).record([run.rows])[0]


def _shortfall(test: LifeTest, run: TapedRun) -> Callable[[Array], tuple[float, Any]]:
    """The miss of a check-up that the cell did not live to see: 100%, or more if it died early.

    The cycle in which it died has no derivative. The lithium that it had lost a cycle earlier
    stands in for that, so the gradient points to slower ageing. Without any, its last time does.
    """
    trace, index, parts = run.trace, run.discretisation.stepper.outputs.index, run.schedule.parts
    miss = 1 + math.log(len(test.schedule.parts) / (run.finished + 1))
    last = run.schedule.loads(parts[min(run.finished, len(parts) - 1)])
    row = trace.loads.searchsorted([last.start]) - 1
    if has_lost := row >= 0 and "lithium_loss" in index:
        (entry,) = trace.entries(index["lithium_loss"], row)[2]
        # It counts against a hundredth of the charge that the cell has moved.
        moved = np.ptp(trace.readings[..., index["discharge_capacity"]])
        scale, power = max(0.01 * moved, 1e-12), 1
    if not has_lost or trace.rows.take(entry) <= 0:
        entry, scale, power = (len(trace.rows) - 1) * trace.rows.shape[1] + TIME, _DAY, -1
    pick = sparse.eye_array(1, trace.rows.size, k=int(entry), format="csr")

    def linearised(rows: Array) -> tuple[float, Any]:
        if (value := rows.take(entry)) <= 0:
            reason = run.last.met.reason if run.last.met else "ended"
            raise SolverError(f"in {test.measurement.name}, the run {reason} at once")
        share = (value / scale) ** power
        return miss + math.log1p(share), pick * (power * share / (1 + share) / value)

    return linearised


class _LifeTape(StepwiseFunctional):
    """Of one test, for its residuals and their tangents."""

    def __init__(self, replay: LifeReplay, cell: Cell) -> None:
        self._replay = replay
        # Weakly, or dropping this object would not free the tape at once.
        weak: Any = weakref.proxy(self)
        record = partial(_LifeTape._record_test, weak)
        super().__init__(replay.discretisation, cell, replay.names, record)

    @property
    def stopped_early(self) -> bool:
        return self._residuals.stopped_early

    def at(self, values: list[float]) -> tuple[Array, Any]:
        if not self.is_solved or self.latest() != values:
            self(values)
        return self._residuals(self._rows.value)

    def tangents(self, names: Sequence[str]) -> Array:
        """Of the run's flattened rows, with a column for each name."""
        with deferred_on_ranks(self._discretisation.layout.comm):
            found = tangents.jacobian(self.tape, [self._values[x] for x in names], self._rows)
        return found.reshape(len(names), -1).T

    def _recorder(self) -> None:
        """The test makes its own."""

    def _record_test(self, _: Any) -> Any:
        run, self._residuals = self._replay.record(self._cell, self._values)
        self._rows = run.rows
        return self._residuals.taped_error(run)
