"""What a run gives back."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.checks import finite_number, one_of
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.physics.heat import FLOWS, KELVIN_A_VOLT
from dfn_fenicsx.runs.fields import as_function, needs_rate
from dfn_fenicsx.runs.record import Description, RunRecord, described_outputs
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.schemes import END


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
    `result[name]` gives each of these, and the outputs of submodels.
    """

    def __init__(
        self, record: RunRecord, run: Run, times: Array | None, seconds: float, error: float
    ) -> None:
        self._record = record
        #: The unit and the meaning of each name that `result[name]` takes.
        self.outputs: Mapping[str, Description] = described_outputs(record.discretisation)
        self._columns = columns = _tabulated(record, times)
        self.time: Array = columns["time"]
        self.voltage: Array = columns["voltage"]
        self.current: Array = columns["current"]
        self.discharge_capacity: Array = columns["discharge_capacity"]
        self.step: Any = columns["step"]
        self.plating_margin: Array = columns["plating_margin"]
        self.temperature: Array | None = None
        self.max_temperature: Array | None = None
        self.heat: dict[str, Array] | None = None
        if record.discretisation.heat:
            self.temperature, self.max_temperature = (
                columns["temperature"],
                columns["max_temperature"],
            )
            self.heat = {name.removesuffix("_heat"): columns[name] for name in FLOWS}
        self.stop_reason: str = run.stop_reason
        self.step_ends = tuple(run.ends)
        #: The live values of c_e, φ_e, φ_s and j.
        self.unknowns: int = record.discretisation.unknowns
        self.solve_seconds: float = seconds
        #: In volts RMS: what the mesh, the particles and the time steps are thought to add.
        self.error_estimate: float = error

    def __repr__(self) -> str:
        return f"<Result of {self._record.trace.ends[-1]:.6g} s: {self.stop_reason}>"

    def __getitem__(self, name: str) -> Array:
        """One of the `outputs`, with a value for each row."""
        return self._columns[one_of("the output", name, self.outputs)]

    def __contains__(self, name: object) -> bool:
        return name in self.outputs

    def field(self, name: str, time: float | None = None) -> Any:
        """A DOLFINx function on the layers where the field lives, by default at the end.

        The fields are c_e, phi_e, phi_s, j, the particles' c_surf and c_mean, the current_density
        across the separator, a resolved temperature, and those of submodels. All ranks must ask
        together.
        """
        record, trace, trajectory = self._record, self._record.trace, self._record.trajectory
        steps, fractions = np.array([len(trace.rows) - 1]), np.ones(1)
        if time is not None:
            time, end = finite_number("time", time), trace.ends[-1]
            if time < 0 or not trace.reaches(time):
                raise InputError(f"time {time:g} s is outside the run, which lasts {end:g} s")
            steps, fractions = trace.locate(np.array([min(time, end)]))
        with_rate = needs_rate(record.discretisation, name)
        moment = trajectory.moment(int(steps[0]), float(fractions[0]), with_rate)
        return as_function(record.discretisation, name, record.cell, moment, trajectory.parameters)

    @property
    def field_names(self) -> tuple[str, ...]:
        return tuple(self._record.discretisation.equations.fields)

    @cached_property
    def hottest(self) -> Extreme | None:
        """The highest temperature, if there is a thermal model. All ranks must ask together."""
        return None if self.temperature is None else self._extreme("max_temperature", np.argmax)

    @cached_property
    def least_plating_margin(self) -> Extreme:
        """Below zero, lithium can plate. All ranks must ask together."""
        return self._extreme("plating_margin", np.argmin)

    def _extreme(self, name: str, choose: Callable[[Array], Any]) -> Extreme:
        trace, trajectory = self._record.trace, self._record.trajectory
        outputs, domain = trajectory.stepper.outputs, self._record.discretisation.domain
        values = trace.readings[..., outputs.index[name]]
        step, stage = divmod(int(choose(values)), 2)
        fraction = 1.0 if stage == END else float(trace.inner[step])
        time = trace.starts[step] + fraction * (trace.ends[step] - trace.starts[step])
        moment = trajectory.snapshot(step + 1)[stage], 0.0  # Neither of the two holds a rate.
        node = outputs.node_of(outputs.index[name], moment, trajectory.parameters)
        sizes = domain.thicknesses(self._record.cell.values)
        mine = [] if node < 0 else domain.stretched_points(domain.points[[node]], sizes).tolist()
        found = [tuple(point) for part in domain.comm.allgather(mine) for point in part]
        return Extreme(float(values[step, stage]), float(time), found[0] if found else None)


def record_of(result: Result) -> RunRecord:
    return result._record


def _tabulated(record: RunRecord, times: Array | None) -> dict[str, Any]:
    trace, accuracy = record.trace, record.trajectory.accuracy
    index = record.trajectory.stepper.outputs.index
    if times is None:
        allowed = {
            VOLTAGE: accuracy.tolerance / 2,
            C_RATE: accuracy.tolerance * np.abs(trace.readings[:, END, C_RATE]).clip(1e-3),
        }
        if record.discretisation.heat:
            allowed[index["temperature"]] = KELVIN_A_VOLT * accuracy.tolerance
        steps, fractions = trace.subdivided({} if accuracy.fixed_step else allowed)
        start, end = trace.starts[steps], trace.ends[steps]
        times = np.where(fractions == 1, end, start + fractions * (end - start))
    else:
        times = times[trace.reaches(times)]
        steps, fractions = trace.locate(times)
    values = trace.at(np.arange(len(index))[:, None], steps, fractions)
    columns = {"time": times, "step": trace.loads[steps], **dict(zip(index, values, strict=True))}
    # Rounded, so that a rest reads 0 A and not the solver's round-off.
    unit = record.discretisation.unit_current(record.cell)
    columns["current"] = unit * columns.pop("c_rate").round(13) + 0.0
    for name in itertools.compress(index, ~np.isfinite(values).all(axis=1)):
        owner = record.discretisation.equations.declared.owners["output", name]
        warnings.warn(f"the output {name} of {owner} is not always finite", InputWarning, 5)
    return columns


def checked_times(times: ArrayLike) -> Array:
    try:
        array = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"times must be numbers, in seconds, not {times!r}") from None
    if array.ndim > 1 or not np.isfinite(array).all() or (array < np.append(0, array[:-1])).any():
        raise InputError("times must be a list of seconds that start at 0 or later and never fall")
    return array
