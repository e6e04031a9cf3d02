"""The mean of the files' RMSEs, as a function of some parameters."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import MapBlock
from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.adjoint.recorder import Recorder, TapedRun
from dfn_fenicsx.calibration import misfit
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.simulation.discretisation import Discretisation
from dfn_fenicsx.simulation.loads import Load
from dfn_fenicsx.simulation.run import Run
from dfn_fenicsx.simulation.start import Start
from dfn_fenicsx.simulation.trace import Trace
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.marching import Accuracy, Limit, March


@dataclass(frozen=True)
class Test:
    """A measurement, and how the model repeats it."""

    measurement: Measurement
    load: Load
    start: Start


@dataclass(frozen=True)
class Objective:
    discretisation: Discretisation
    #: It holds the parameters that are not in `names`, and the first values of those that are.
    cell: Cell
    names: Sequence[str]
    tests: Sequence[Test]
    #: For plain runs, and for taped ones.
    accuracies: tuple[Accuracy, Accuracy]
    #: The work of a whole calibration, by kind.
    counts: Counter[str]

    @cached_property
    def functional(self) -> StepwiseFunctional:
        # It must not refer back to this object, or dropping that would not free the tape.
        record = partial(_record, self.tests, self.accuracies[1], self._runs)
        return StepwiseFunctional(self.discretisation, self.cell, self.names, record)

    def value_and_gradient(self, values: Array) -> tuple[float, Array]:
        self.counts["evaluations"] += 1
        self.counts["forward runs"] += 2 * len(self.tests)
        value = self._move_to(values)
        self.counts["early stops"] += any(run.met for run in self._runs)
        return value, np.array([float(part) for part in self.functional.derivative()])

    def value(self, values: Array) -> float:
        """With steps of its own, and no tape."""
        self.counts["evaluations"] += 1
        self.counts["forward runs"] += len(self.tests)
        traces = self._traces(values)
        self.counts["early stops"] += any(met for _, met in traces)
        pairs = zip(traces, self.tests, strict=True)
        return float(np.mean([misfit.rmse(*trace, test.measurement)[0] for trace, test in pairs]))

    def voltages(self, values: Array) -> list[tuple[Array, Limit | None]]:
        """For each test, the model's voltage at its rows, and the limit that cut the run short."""
        return [
            (misfit.model_voltage(trace, met, test.measurement.time)[0], met)
            for (trace, met), test in zip(self._traces(values), self.tests, strict=True)
        ]

    def sensitivities(self, values: Array) -> list[Array]:
        """For each test, the derivatives of the voltage at its rows by the parameters."""
        self._move_to(values)
        columns = []
        for direction in np.eye(len(values)):
            self.functional.tlm(direction.tolist())
            columns.append([run.rows.block_variable.tlm_value.ravel() for run in self._runs])
        return [
            misfit.model_voltage(Trace(run.rows.value, run.inner), run.met, test.measurement.time)[
                1
            ]
            @ np.transpose(changes)
            for run, test, *changes in zip(self._runs, self.tests, *columns, strict=True)
        ]

    def cell_at(self, values: Array) -> Cell:
        return self.cell.with_values(dict(zip(self.names, values.tolist(), strict=True)))

    @cached_property
    def _runs(self) -> list[TapedRun]:
        return []

    def _move_to(self, values: Array) -> float:
        functional = self.functional
        latest = [float(control.tape_value()) for control in functional.controls]
        if not functional.is_solved or latest != values.tolist():
            functional(values)
        return float(functional.functional.block_variable.saved_output)

    def _traces(self, values: Array) -> list[tuple[Trace, Limit | None]]:
        cell, traces = self.cell_at(values), []
        stepper, parameters = self.discretisation.stepper, self.discretisation.parameters(cell)
        for test in self.tests:
            march = March(stepper, test.start.snapshot(cell), parameters, self.accuracies[0], False)
            rows = []
            for _, time, taken in Run(march, [test.load]):
                rows.append(
                    (time, *taken.readings[0], *taken.readings[1], taken.step.scheme.times[0])
                )
            table = np.array(rows)
            traces.append((Trace(table[:, :-1].copy(), table[:, -1]), taken.met))
        return traces


def _record(
    tests: Sequence[Test], accuracy: Accuracy, latest: list[TapedRun], recorder: Recorder
) -> Any:
    runs = [recorder.run(test.start, [test.load], accuracy, land=False) for test in tests]
    latest[:] = runs
    errors = [
        MapBlock(partial(_rmse, run.inner, run.met, test.measurement)).record([run.rows])[0]
        for run, test in zip(runs, tests, strict=True)
    ]
    return sum(errors[1:], errors[0]) / len(errors)


def _rmse(inner: Array, met: Limit | None, measurement: Measurement, rows: Array) -> Any:
    return misfit.rmse(Trace(rows, inner), met, measurement)
