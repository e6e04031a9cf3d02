"""What a run gives back."""

import time as clock
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.simulation.discretisation import Discretisation
from dfn_fenicsx.simulation.fields import Fields
from dfn_fenicsx.simulation.history import History
from dfn_fenicsx.simulation.run import Run
from dfn_fenicsx.simulation.saved_state import SavedState
from dfn_fenicsx.simulation.trace import AT_END, WIDTH, Trace
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.marching import Accuracy, StepFailure
from dfn_fenicsx.solver.stepper import C_RATE, CHARGE, END, VOLTAGE

#: Called after each time step with the protocol step's number, the time and the voltage.
type Progress = Callable[[int, float, float], None]


@dataclass(frozen=True)
class Setting:
    """What a run is made with, and a result needs later on."""

    cell: Cell
    discretisation: Discretisation
    fields: Fields
    accuracy: Accuracy
    #: The model's. A P2D mesh has its own, since each rank solves all of it.
    comm: Any
    #: What was asked for, for the record.
    inputs: dict[str, Any]


class Result:
    """A run. Its arrays have a row for each time, and are the same on every rank.

    `time` is in s, `current` in A, `voltage` in V and `discharge_capacity` in A.h; `step` counts
    the protocol's steps from 0. `step_ends` says when and why each ended.
    """

    def __init__(
        self, setting: Setting, run: Run, times: Array | None, progress: Progress | None
    ) -> None:
        began = clock.perf_counter()
        self._setting, discretisation = setting, setting.discretisation
        self._parameters = discretisation.parameters(setting.cell)
        self._history = History(
            discretisation.stepper,
            run.march.snapshot,
            self._parameters,
            setting.accuracy.newton_tolerance,
        )
        rows, failure = [], None
        try:
            for number, time, taken in run:
                step, after, readings = taken.step, taken.after, taken.readings
                if step.is_jump and taken.met:
                    if rows and rows[-1][-1] == number:
                        continue
                    # The step leaves one row, of the state as it found it.
                    step, after, readings = None, run.march.snapshot, [run.march.readings[END]] * 2
                self._history.add(step, after)
                inner = taken.step.scheme.times[0]
                rows.append((time, *readings[0], *readings[1], inner, number))
                if progress:
                    progress(number, time, readings[END][VOLTAGE])
        except StepFailure as error:
            failure = error
        if not rows:
            self._history.add(None, run.march.snapshot)
            rows.append((0.0, *run.march.readings[END] * 2, 1.0, 0))
        table = np.array(rows)
        self._trace = Trace(np.ascontiguousarray(table[:, :WIDTH]), table[:, WIDTH])
        self._tabulate(times, table[:, -1].astype(int))
        self.stop_reason: str = run.stop_reason
        self.step_ends = tuple(run.ends)
        #: The live values of c_e, φ_e, φ_s and j.
        self.unknowns: int = discretisation.unknowns
        self.solve_seconds: float = clock.perf_counter() - began
        if failure:
            raise SolverError(str(failure), self)

    def __repr__(self) -> str:
        return f"<Result of {self._trace.ends[-1]:.6g} s: {self.stop_reason}>"

    def field(self, name: str, time: float | None = None) -> Any:
        """A DOLFINx function on the layers where the field lives, by default at the end.

        The fields are c_e, phi_e, phi_s, j, the particles' c_surf and c_mean, and the
        current_density across the separator. All ranks must ask together.
        """
        steps, fractions = np.array([len(self._trace.rows) - 1]), np.ones(1)
        if time is not None:
            time, end = finite_number("time", time), self._trace.ends[-1]
            if not 0 <= time <= end * (1 + 1e-9):
                raise InputError(f"time {time:g} s is outside the run, which lasts {end:g} s")
            steps, fractions = self._trace.locate(np.array([min(time, end)]))
        state = self._history.state(int(steps[0]), float(fractions[0]))
        return self._setting.fields.function(name, state, self._parameters)

    def _end_state(self) -> SavedState:
        return SavedState.of(self._setting.discretisation, self._history.last[END])

    def _end_state_on(self, discretisation: Discretisation) -> Array:
        if discretisation is not self._setting.discretisation:
            return self._end_state().on(discretisation)
        state = self._history.last[END].copy()
        state[discretisation.layout.slots["charge"]] = 0
        return np.asarray(state)

    def _tabulate(self, times: Array | None, numbers: Any) -> None:
        trace, accuracy = self._trace, self._setting.accuracy
        if times is None:
            allowed = {
                VOLTAGE: accuracy.tolerance / 2,
                C_RATE: accuracy.tolerance * np.abs(trace.rows[:, AT_END + C_RATE]).clip(1e-3),
            }
            steps, fractions = trace.subdivided({} if accuracy.fixed_step else allowed)
            start, end = trace.starts[steps], trace.ends[steps]
            times = np.where(fractions == 1, end, start + fractions * (end - start))
        else:
            times = times[times <= trace.ends[-1] * (1 + 1e-9)]
            steps, fractions = trace.locate(times)
        one_c = self._setting.discretisation.one_c_current(self._setting.cell)
        self.time: Array = times
        self.voltage: Array = trace.at(VOLTAGE, steps, fractions)
        # Rounded, so that a rest reads 0 A and not the solver's round-off.
        self.current: Array = one_c * trace.at(C_RATE, steps, fractions).round(13) + 0.0
        self.discharge_capacity: Array = one_c * trace.at(CHARGE, steps, fractions)
        self.step: Any = numbers[steps]


def checked_times(times: ArrayLike) -> Array:
    try:
        array = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"times must be numbers, in seconds, not {times!r}") from None
    if array.ndim > 1 or not np.isfinite(array).all() or (np.diff(array, prepend=0) < 0).any():
        raise InputError("times must be a list of seconds that start at 0 or later and never fall")
    return array
