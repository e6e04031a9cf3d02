"""One measurement, repeated by the model without a tape, and the tangents of that run."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.loads import Load
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.start import Start
from dfn_fenicsx.runs.trajectory import FrozenStep, StaleSteps, Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import VOLTAGE
from dfn_fenicsx.solver.time.integrator import Accuracy

# An earlier run's steps serve until the error of one is this many times the tolerance.
_STALE_ERROR = 3.0
# A run keeps this much of its states on a rank. Its tangents solve for the rest again.
_KEPT_MEGABYTES = 64


@dataclass(frozen=True)
class Series:
    """One measured quantity, at the rows of its measurement."""

    reading: int
    measured: Array
    #: What one unit of its RMSE counts for, in volts.
    volts: float = 1.0
    #: The latest matrix that interpolates a run at its rows.
    kept: dict[bytes, Any] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Experiment:
    """A measurement, and how the model repeats it."""

    measurement: Measurement
    #: The voltage is the first.
    series: Sequence[Series]
    load: Load
    #: The parameters in which this test differs from the cell.
    conditions: Mapping[str, float]
    #: Zero if it is held out.
    weight: float


@dataclass(frozen=True)
class Trial:
    """A run of one experiment."""

    cell: Cell
    trajectory: Trajectory
    steps: Sequence[FrozenStep]


@dataclass(frozen=True)
class Replay:
    discretisation: Discretisation
    test: Experiment
    start: Start
    #: For plain runs, and for taped ones.
    accuracies: tuple[Accuracy, Accuracy]

    @property
    def wanted(self) -> list[int]:
        return [series.reading for series in self.test.series]

    def run(self, cell: Cell, like: Sequence[FrozenStep] = ()) -> Trial:
        """On the steps `like` if they still serve, which makes the result smooth in the cell."""
        cell, stepper = revised(cell, self.test.conditions), self.discretisation.stepper
        trajectory = Trajectory(stepper, self.accuracies[0], _KEPT_MEGABYTES, False, self.wanted)
        parameters = self.discretisation.parameters(cell)
        trajectory.restart(start := self.start.snapshot(cell, parameters), parameters)
        if like and not like[-1].met:
            with contextlib.suppress(StaleSteps):
                for frozen in like:
                    trajectory.retake(frozen, _STALE_ERROR)
                return Trial(cell, trajectory, like)
            trajectory.restart(start, parameters)
        steps = list(trajectory.frozen(Run(trajectory, [self.test.load])))
        self.check_end(steps[-1])
        return Trial(cell, trajectory, steps)

    def check_end(self, last: FrozenStep) -> None:
        """Only past a limit on the voltage is it known which way the misfit would grow."""
        if last.met and last.met.reading != VOLTAGE:
            raise SolverError(f"in {self.test.measurement.name}, the run {last.met.reason}")

    def tangents(self, trial: Trial, names: Sequence[str]) -> Array:
        """The derivatives of the flattened rows of its trace, with a column for each name."""
        discretisation, trajectory = self.discretisation, trial.trajectory
        trajectory.parameters = parameters = discretisation.parameters(trial.cell, varied=names)
        d_parameters, d_timing = np.zeros((len(names), len(parameters))), np.zeros((len(names), 3))
        d_parameters[range(len(names)), [discretisation.index[name] for name in names]] = 1
        d_snapshot, d_rows = self.start.tangents(trial.cell, parameters, d_parameters), []
        for number in range(len(trial.steps)):
            d_snapshot, d_readings = trajectory.push_forward(
                number, (d_snapshot, d_parameters, d_timing)
            )
            d_rows += [np.zeros((1, len(names))), d_readings.reshape(len(names), -1).T]
        if not np.isfinite(jacobian := np.concatenate(d_rows)).all():
            raise SolverError(f"the derivatives of {self.test.measurement.name} are not finite")
        return jacobian
