"""One measured series in time, repeated by the model: its residuals and their derivatives."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfn_fenicsx.adjoint.array_block import MapBlock
from dfn_fenicsx.adjoint.recorder import Recorder
from dfn_fenicsx.calibration import misfit
from dfn_fenicsx.calibration.experiment import Experiment
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.measurements.measurement import logged_rows, potentials_of
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.start import Start
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.runs.trajectory import FrozenStep, StaleSteps, Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import VOLTAGE
from dfn_fenicsx.solver.time.integrator import Accuracy
from dfn_fenicsx.solver.time.ramps import Limit

#: What a trial may raise. Bad input is, say, a rest voltage that these values cannot reach.
FAILURES = (SolverError, InputError)
# An earlier run's steps serve until the error of one is this many times the tolerance.
_STALE_ERROR = 3.0
# A run keeps this much of its states on a rank. Its tangents solve for the rest again.
_KEPT_MEGABYTES = 64


class Prediction(NamedTuple):
    #: The model at the rows of a measurement, by the outputs' names. NaN if the run failed.
    outputs: dict[str, Any]
    #: What cut the run short.
    trouble: str | None


@dataclass(frozen=True)
class Trial:
    """A run of one experiment."""

    cell: Cell
    trajectory: Trajectory
    steps: Sequence[FrozenStep]
    #: For each series, in volts, and their Jacobians by the rows of the run's trace.
    residuals: Sequence[Array]
    by_rows: Sequence[Any]

    @property
    def stopped_early(self) -> bool:
        return self.steps[-1].met is not None


@dataclass(frozen=True)
class Replay:
    discretisation: Discretisation
    test: Experiment
    start: Start
    #: For plain runs, and for taped ones.
    accuracies: tuple[Accuracy, Accuracy]

    @property
    def rows(self) -> int:
        return int(logged_rows(self.test.measurement).sum())

    @property
    def work(self) -> int:
        """To share the files out among ranks."""
        return len(self.test.load.ramps)

    @property
    def abscissa(self) -> Array:
        """Along which its residuals may be correlated."""
        return self.test.measurement.time[logged_rows(self.test.measurement)]

    def on(self, setup: Setup) -> "Replay":
        own = setup.discretisation
        return replace(self, discretisation=own, start=self.start.on(own))

    def run(self, cell: Cell, like: Sequence[FrozenStep] = ()) -> Trial:
        """On the steps `like` if they still serve, which makes the result smooth in the cell."""
        cell = revised(cell, self.test.conditions)
        trajectory, steps = self._solved(cell, self._wanted, like)
        found = misfit.residuals(trajectory.trace(), steps[-1].met, self.test)
        return Trial(cell, trajectory, steps, *zip(*found, strict=True))

    def jacobians(self, trial: Trial, names: Sequence[str]) -> list[Array]:
        """Of each series' residuals, with a column for each name."""
        discretisation, trajectory = self.discretisation, trial.trajectory
        trajectory.parameters = parameters = discretisation.parameters(trial.cell, varied=names)
        d_parameters, d_timing = (
            discretisation.changes(trial.cell, names),
            np.zeros((len(names), 3)),
        )
        d_snapshot, d_rows = self.start.tangents(trial.cell, parameters, d_parameters), []
        for number in range(len(trial.steps)):
            d_snapshot, d_readings = trajectory.push_forward(
                number, (d_snapshot, d_parameters, d_timing)
            )
            d_rows += [np.zeros((1, len(names))), d_readings.reshape(len(names), -1).T]
        if not np.isfinite(jacobian := np.concatenate(d_rows)).all():
            raise SolverError(f"the derivatives of {self.test.measurement.name} are not finite")
        return [by_rows.tocsr() @ jacobian for by_rows in trial.by_rows]

    def predict(self, cell: Cell) -> Prediction:
        """The voltage, the temperature if there is heat, and all else that was measured."""
        file, index = self.test.measurement, self.discretisation.stepper.outputs.index
        names = ["voltage", *["temperature"] * bool(self.discretisation.heat)]
        names += filter(index.__contains__, potentials_of(file))
        names += (self.test.sensors or {}).values()
        try:
            trajectory, steps = self._solved(
                revised(cell, self.test.conditions), [index[name] for name in names]
            )
        except FAILURES as error:
            nothing = dict.fromkeys(names, np.nan * file.time)
            return Prediction(nothing, f"could not be solved: {error}")
        trace, met = trajectory.trace(), steps[-1].met
        outputs = {
            name: misfit.model_series(trace, met, index[name], file.time)[0] for name in names
        }
        return Prediction(outputs, met.reason if met else None)

    def taped(self, cell: Cell, controls: Mapping[str, Any]) -> tuple[Any, bool]:
        """Its error on the tape, and whether the cell ran empty or full."""
        test, has = self.test, self.discretisation.has_control
        own = {name: control for name, control in controls.items() if has(name)}
        recorder = Recorder(self.discretisation, revised(cell, test.conditions), own)
        run = recorder.run(self.start, [test.load], self.accuracies[1], self._wanted)
        self._check_end(run.last)
        (error,) = MapBlock(partial(_error, run.trace, run.last.met, test)).record([run.rows])
        return error, run.last.met is not None

    def identity(self) -> tuple[Any, Any]:
        """Of its data and of its start, for a digest."""
        file = self.test.measurement
        series = [(one.measured, one.volts) for one in self.test.series]
        ambient = [] if file.ambient is None else [file.ambient]
        probes = [*(self.test.sensors or {}).values()]
        return [file.time, file.current, *series, *ambient, *probes], self.start.identity()

    @property
    def _wanted(self) -> list[int]:
        return [series.reading for series in self.test.series]

    def _solved(
        self, cell: Cell, wanted: Sequence[int], like: Sequence[FrozenStep] = ()
    ) -> tuple[Trajectory, Sequence[FrozenStep]]:
        stepper = self.discretisation.stepper
        trajectory = Trajectory(stepper, self.accuracies[0], _KEPT_MEGABYTES, False, wanted)
        parameters = self.discretisation.parameters(cell)
        trajectory.restart(start := self.start.snapshot(cell, parameters), parameters)
        if like and not like[-1].met:
            with contextlib.suppress(StaleSteps):
                for frozen in like:
                    trajectory.retake(frozen, _STALE_ERROR)
                return trajectory, like
            trajectory.restart(start, parameters)
        steps = list(trajectory.frozen(Run(trajectory, [self.test.load])))
        self._check_end(steps[-1])
        return trajectory, steps

    def _check_end(self, last: FrozenStep) -> None:
        """Only past a limit on the voltage is it known which way the misfit would grow."""
        if last.met and last.met.reading != VOLTAGE:
            raise SolverError(f"in {self.test.measurement.name}, the run {last.met.reason}")


def _error(trace: Trace, met: Limit | None, test: Experiment, rows: Array) -> Any:
    return misfit.error(trace.of(rows), met, test)
