"""What a run gives back."""

import time as clock
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.physics.thermal import FLOWS
from dfn_fenicsx.runs.checkpoint import Checkpoint
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.fields import Fields, field_regions
from dfn_fenicsx.runs.logbook import FLOWS_FROM, INNER_FRACTION, STEP_NUMBER, Logbook
from dfn_fenicsx.runs.saved_state import SavedState, what_a_state_means
from dfn_fenicsx.runs.trace import AT_END, AT_INNER, WIDTH, Trace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, CHARGE, HOTTEST, PLATING, TEMPERATURE, VOLTAGE
from dfn_fenicsx.solver.time import curve
from dfn_fenicsx.solver.time.integrator import Accuracy, StepFailure
from dfn_fenicsx.solver.time.stepper import END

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


@dataclass(frozen=True)
class Extreme:
    """The highest or the least value of a whole run, with its time and its coordinates in m."""

    value: float
    time: float
    #: None for a lumped temperature.
    point: tuple[float, ...] | None


class Result:
    """A run. Its arrays have a row for each time, and are the same on every rank.

    `time` is in s, `current` in A, `voltage` in V and `discharge_capacity` in A.h; `step` counts
    the protocol's steps from 0. `step_ends` says when and why each ended. `plating_margin` is the
    least φ_s - φ_e in the negative electrode. With a thermal model, `temperature` is the mean over
    the volume and `max_temperature` the highest, in K, and `heat` has the cell's "ohmic",
    "reaction" and "reversible" heat and its "cooling", in W. Without one these three are None.
    """

    def __init__(
        self,
        setting: Setting,
        log: Logbook,
        times: Array | None,
        progress: Progress | None,
        checkpoint: Checkpoint | None,
    ) -> None:
        began, run, failure = clock.perf_counter(), log.run, None
        self._setting, self._history = setting, log.history
        try:
            for number, time, taken in run:
                log.note(number, time, taken)
                if checkpoint:
                    checkpoint.save_if_due(number, taken)
                if progress:
                    progress(number, time, run.march.readings[END][VOLTAGE])
        except StepFailure as error:
            failure = error
        if not log.history.steps:
            log.note_unchanged(0, 0.0)
        table = log.table()
        self._trace = Trace(np.ascontiguousarray(table[:, :WIDTH]), table[:, INNER_FRACTION].copy())
        self._tabulate(times, table)
        self.stop_reason: str = run.stop_reason
        self.step_ends = tuple(run.ends)
        #: The live values of c_e, φ_e, φ_s and j.
        self.unknowns: int = setting.discretisation.unknowns
        self.solve_seconds: float = clock.perf_counter() - began
        if failure:
            raise SolverError(str(failure), self)

    def __repr__(self) -> str:
        return f"<Result of {self._trace.ends[-1]:.6g} s: {self.stop_reason}>"

    def field(self, name: str, time: float | None = None) -> Any:
        """A DOLFINx function on the layers where the field lives, by default at the end.

        The fields are c_e, phi_e, phi_s, j, the particles' c_surf and c_mean, the current_density
        across the separator, and a resolved temperature. All ranks must ask together.
        """
        steps, fractions = np.array([len(self._trace.rows) - 1]), np.ones(1)
        if time is not None:
            time, end = finite_number("time", time), self._trace.ends[-1]
            if time < 0 or not self._trace.reaches(time):
                raise InputError(f"time {time:g} s is outside the run, which lasts {end:g} s")
            steps, fractions = self._trace.locate(np.array([min(time, end)]))
        state = self._history.state(int(steps[0]), float(fractions[0]))
        return self._setting.fields.function(
            name, self._setting.cell, state, self._history.parameters
        )

    @property
    def field_names(self) -> tuple[str, ...]:
        return tuple(field_regions(self._setting.discretisation))

    @cached_property
    def hottest(self) -> Extreme | None:
        """The highest temperature, if there is a thermal model. All ranks must ask together."""
        return None if self.temperature is None else self._extreme(HOTTEST, np.argmax)

    @cached_property
    def least_plating_margin(self) -> Extreme:
        """Below zero, lithium can plate. All ranks must ask together."""
        return self._extreme(PLATING, np.argmin)

    def _extreme(self, reading: int, choose: Callable[[Array], Any]) -> Extreme:
        trace, discretisation = self._trace, self._setting.discretisation
        values = trace.rows[:, [AT_INNER + reading, AT_END + reading]]
        step, stage = divmod(int(choose(values)), 2)
        fraction = 1.0 if stage == END else float(trace.inner[step])
        time = trace.starts[step] + fraction * (trace.ends[step] - trace.starts[step])
        state = self._history.snapshot(step + 1)[stage]
        node = discretisation.stepper.gauges.node_of(reading, state)
        domain = discretisation.domain
        sizes = domain.thicknesses(self._setting.cell.values)
        mine = (
            [] if node is None else domain.stretched_points(domain.points[[node]], sizes).tolist()
        )
        found = [tuple(point) for part in domain.comm.allgather(mine) for point in part]
        return Extreme(float(values[step, stage]), float(time), found[0] if found else None)

    def _kept_times(self) -> Array:
        """Those at which a field costs no solve."""
        ends, kept = self._trace.ends, np.array(self._history.kept()[1:], dtype=int) - 1
        # A time stands for the first of the rows that have it.
        return np.asarray(ends[kept[ends.searchsorted(ends[kept]) == kept]])

    def _end_state(self, everywhere: bool = False) -> SavedState:
        setting = self._setting
        state = SavedState.of(setting.discretisation, self._history.last[END], everywhere)
        return replace(state, cell=what_a_state_means(setting.cell))

    def _end_state_on(self, discretisation: Discretisation) -> Array:
        own = self._setting.discretisation
        if discretisation.layout is not own.layout or discretisation.basis != own.basis:
            return self._end_state(everywhere=True).on(discretisation)
        return np.array(self._history.last[END])

    def _tabulate(self, times: Array | None, table: Array) -> None:
        trace, accuracy = self._trace, self._setting.accuracy
        if times is None:
            allowed = {
                VOLTAGE: accuracy.tolerance / 2,
                C_RATE: accuracy.tolerance * np.abs(trace.rows[:, AT_END + C_RATE]).clip(1e-3),
                TEMPERATURE: 25 * accuracy.tolerance,
            }
            steps, fractions = trace.subdivided({} if accuracy.fixed_step else allowed)
            start, end = trace.starts[steps], trace.ends[steps]
            times = np.where(fractions == 1, end, start + fractions * (end - start))
        else:
            times = times[trace.reaches(times)]
            steps, fractions = trace.locate(times)
        unit = self._setting.discretisation.unit_current(self._setting.cell)
        self.time: Array = times
        self.voltage: Array = trace.at(VOLTAGE, steps, fractions)
        # Rounded, so that a rest reads 0 A and not the solver's round-off.
        self.current: Array = unit * trace.at(C_RATE, steps, fractions).round(13) + 0.0
        self.discharge_capacity: Array = unit * trace.at(CHARGE, steps, fractions)
        self.step: Any = table[steps, STEP_NUMBER].astype(int)
        self.plating_margin: Array = trace.at(PLATING, steps, fractions)
        self.temperature: Array | None = None
        self.max_temperature: Array | None = None
        self.heat: dict[str, Array] | None = None
        if self._setting.discretisation.heat:
            self.temperature = trace.at(TEMPERATURE, steps, fractions)
            self.max_temperature = trace.at(HOTTEST, steps, fractions)
            inner, end = np.split(table[:, FLOWS_FROM:].T, 2)
            points = end[:, np.maximum(steps - 1, 0)], inner[:, steps], end[:, steps]
            flows = curve.value(trace.inner[steps], points, fractions)
            self.heat = dict(zip(FLOWS, flows, strict=True))


def checked_times(times: ArrayLike) -> Array:
    try:
        array = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"times must be numbers, in seconds, not {times!r}") from None
    if array.ndim > 1 or not np.isfinite(array).all() or (np.diff(array, prepend=0) < 0).any():
        raise InputError("times must be a list of seconds that start at 0 or later and never fall")
    return array
