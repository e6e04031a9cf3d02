"""One measurement, repeated by the model without a tape, and the tangents of that run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.loads import Load
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.start import Start
from dfn_fenicsx.runs.trace import AT_INNER, WIDTH, Trace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.time.integrator import Accuracy, AdaptiveIntegrator, Limit, Ramp, step_error
from dfn_fenicsx.solver.time.stepper import END, RATE, TimeStep

# An earlier run's steps serve until the error of one is this many times the tolerance.
_STALE_ERROR = 3.0
# A run keeps this much of its states on a rank. Its tangents solve for the rest again.
_KEPT_BYTES = 64e6


@dataclass(frozen=True)
class Series:
    """One measured quantity, at the rows of its measurement."""

    reading: int
    measured: Array
    #: What one unit of its RMSE counts for, in volts.
    volts: float = 1.0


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


@dataclass
class Outcome:
    """A run of one test."""

    cell: Cell
    steps: list[tuple[TimeStep, Ramp]] = field(default_factory=list)
    #: The time at the end of each step, and its readings.
    rows: list[tuple[float, ...]] = field(default_factory=list)
    #: After each of the first steps.
    snapshots: list[Array] = field(default_factory=list)
    met: Limit | None = None

    def trace(self) -> Trace:
        return Trace(np.array(self.rows), np.array([one.scheme.times[0] for one, _ in self.steps]))


@dataclass(frozen=True)
class Replay:
    discretisation: Discretisation
    test: Experiment
    start: Start
    #: For plain runs, and for taped ones.
    accuracies: tuple[Accuracy, Accuracy]

    def cell_in_test(self, cell: Cell) -> Cell:
        return cell._unchecked(self.test.conditions)

    def run(self, cell: Cell, like: Outcome | None = None) -> Outcome:
        """On the steps of `like` if they still serve, which makes the result smooth in the cell."""
        cell = self.cell_in_test(cell)
        if like and not like.met and (outcome := self._repeat(cell, like)):
            return outcome
        stepper, parameters = self.discretisation.stepper, self.discretisation.parameters(cell)
        march = AdaptiveIntegrator(
            stepper, self.start.snapshot(cell), parameters, self.accuracies[0], False
        )
        outcome = Outcome(cell)
        for _, time, taken in Run(march, [self.test.load]):
            row = (time, *taken.readings[0], *taken.readings[1])
            self._add(outcome, taken.step, taken.ramp, row, taken.after)
            outcome.met = taken.met
        return outcome

    def tangents(self, outcome: Outcome, names: Sequence[str]) -> Array:
        """The derivatives of the flattened rows of its trace, with a column for each name."""
        discretisation, cell = self.discretisation, outcome.cell
        stepper, parameters = discretisation.stepper, discretisation.parameters(cell, varied=names)
        d_parameters = np.zeros((len(names), len(parameters)))
        d_parameters[range(len(names)), [discretisation.index[name] for name in names]] = 1
        d_timing = np.zeros((len(names), 3))
        before = self.start.snapshot(cell)
        d_snapshot = np.array([self.start.tangent(cell, one) for one in d_parameters])
        d_rows = np.zeros((len(outcome.steps), WIDTH, len(names)))
        for number, (step, _) in enumerate(outcome.steps):
            if number < len(outcome.snapshots):
                after = outcome.snapshots[number]
            else:
                after = stepper.repeat(
                    step, before, parameters, self.accuracies[0].newton_tolerance
                )
            changes = (d_snapshot, d_parameters, d_timing)
            d_snapshot = stepper.tangents(step, (before, after), parameters, changes)
            d_readings = stepper.gauges.tangents(after[:RATE], d_snapshot[:, :RATE])
            d_rows[number, AT_INNER:] = d_readings.reshape(len(names), -1).T
            before = after
        if not np.isfinite(d_rows).all():
            raise SolverError(f"the derivatives of {self.test.measurement.name} are not finite")
        return d_rows.reshape(-1, len(names))

    def _repeat(self, cell: Cell, like: Outcome) -> Outcome | None:
        stepper, parameters = self.discretisation.stepper, self.discretisation.parameters(cell)
        accuracy, outcome, snapshot = self.accuracies[0], Outcome(cell), self.start.snapshot(cell)
        earlier = stepper.readings(snapshot).tolist()
        for (step, ramp), (time, *_) in zip(like.steps, like.rows, strict=True):
            after = stepper.advance(step, snapshot, parameters, accuracy.newton_tolerance)
            if after is None:
                return None
            readings = stepper.readings(after).tolist()
            if any(limit.is_met(one) for limit in ramp.limits for one in readings):
                return None
            if not (step.is_jump or accuracy.fixed_step):
                error = step_error(stepper, step, ramp, earlier + readings, accuracy.tolerance)
                if error > _STALE_ERROR:
                    return None
            self._add(outcome, step, ramp, (time, *readings[0], *readings[END]), after)
            snapshot, earlier = after, readings
        return outcome

    def _add(
        self, outcome: Outcome, step: TimeStep, ramp: Ramp, row: tuple[float, ...], after: Array
    ) -> None:
        outcome.steps.append((step, ramp))
        outcome.rows.append(row)
        # By the largest share of the mesh, so that every rank keeps the same ones.
        size = after.itemsize * len(after) * self.discretisation.layout.largest_size
        if len(outcome.steps) * size <= _KEPT_BYTES:
            outcome.snapshots.append(after)
