"""What a run gives back."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import finite_number, one_of
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.physics.heat import KELVIN_A_VOLT
from dfn_fenicsx.physics.reference import POTENTIALS
from dfn_fenicsx.runs.aged_cell import aged_cell
from dfn_fenicsx.runs.fields import as_function, needs_rate
from dfn_fenicsx.runs.losses import Losses
from dfn_fenicsx.runs.mass import Amounts
from dfn_fenicsx.runs.profiles import joined_layers, layer_profiles, particle_profile
from dfn_fenicsx.runs.record import RunRecord, added_outputs, described_outputs
from dfn_fenicsx.runs.rows import OPEN_CIRCUIT, Extreme, Rows
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.throughput import READ, TOTALS, Throughput, efficiencies
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.schemes import END


class Result(Rows):
    """One run of a model, as `Model.solve` gives it.

    Its NumPy arrays have a value for each row, and are the same on every rank. A jump in the
    current has a row on each side. Its methods and properties are worked out on request, and all
    ranks must ask together. It keeps up to 64 MB of states on a rank, and solves again for a field
    at any other time.

    Attributes:
        time: in s.
        voltage: at the terminals, in V.
        current: in A, positive in a discharge.
        discharge_capacity: the net charge that has left the cell, in A.h.
        step: the protocol's step that each row belongs to, counted from 0 across all cycles.
        plating_margin: the least φ_s − φ_e in the negative electrode, in V.
        temperature: the mean over the cell's volume, in K. None without a thermal model.
        max_temperature: that of the hottest point, in K. None without a thermal model.
        heat: each source of heat and the "cooling", by name, in W. None without a thermal model.
        outputs: the `unit` and the `meaning` of each name that `result[name]` takes.
        stop_reason: why the run ended, in words.
        step_ends: for each step, its text `step`, the `time` at which it ended and the `reason`.
        error_estimate: what the mesh and the time steps are thought to add, in V RMS.
        unknowns: the number of values of c_e, φ_e, φ_s and j on the mesh that the run used.
        solve_seconds: how long the solve took, in s.
    """

    def __init__(
        self, record: RunRecord, run: Run, times: Array | None, seconds: float, error: float
    ) -> None:
        self._record, self._progress = record, (run.schedule, len(run.ends), run.finished)
        self._steps, self._fractions, columns = _tabulated(record, times)
        outputs = described_outputs(record.discretisation)
        super().__init__(columns, outputs, run.stop_reason, run.ends)
        self.unknowns: int = record.discretisation.unknowns
        self.solve_seconds: float = seconds
        self.error_estimate = error

    def __repr__(self) -> str:
        return f"<Result of {self._record.trace.ends[-1]:.6g} s: {self.stop_reason}>"

    def __contains__(self, name: object) -> bool:
        return name in self.outputs or name == OPEN_CIRCUIT

    @property
    def energy(self) -> float:
        """∫ V I dt over the whole run, in J."""
        return float(self._totals[2].sum() - self._totals[3].sum())

    @property
    def mass(self) -> float:
        """Of the whole cell, in kg: the `volume` of each of its parts, times its density."""
        return float(Amounts.of(self._record.discretisation, self._record.cell).mass())

    @property
    def volume(self) -> float:
        """Of the whole cell's layers, foils and further parts, in m³."""
        return float(Amounts.of(self._record.discretisation, self._record.cell).volume())

    @property
    def efficiency(self) -> float:
        """The energy of all discharges over that of all charges. NaN if there was no charge."""
        whole = self._totals.sum(axis=1, keepdims=True)
        return float(self._efficiencies(whole)["energy_efficiency"][0])

    @property
    def cycles(self) -> Mapping[str, Array]:
        """A table of arrays by name, with an entry for each cycle that began.

        It has the capacity (A.h) and the energy (J) of the discharges and of the charges, their
        ratios, the resistance (Ω), and the time (s) and the outputs of submodels at the cycle's
        end. With `skip_cycles`, "simulated" marks the cycles that were run, and the others' entries
        are interpolated.
        """
        return self._tables[0]

    @property
    def checkups(self) -> Mapping[str, Array]:
        """As `cycles`, for each check-up that was finished. Empty if the run had no `checkup`.

        "cycle" counts the cycles before it, and "capacity" is that of its largest discharge step.
        """
        return self._tables[1]

    @property
    def losses(self) -> Mapping[str, Array]:
        """By cause, the volts by which the voltage is below `result["open_circuit_voltage"]`."""
        return {name: one for name, one in self._voltages.items() if name != OPEN_CIRCUIT}

    def profile(self, name: str, time: float | None = None) -> tuple[Array, Array]:
        """The arrays (x, values) of a field through the layers, with x in m from the negative foil.

        In 2D and 3D it is the mean over the area where the electrodes face each other.

        Args:
            name: one of the `field_names`.
            time: in s. By default, the end.
        """
        return joined_layers(profiles_of(self, name, time))

    def particle(self, electrode: str, time: float | None = None) -> tuple[Array, Array]:
        """The arrays (r, c) within a particle, in m and mol/m³, as the mean over an electrode.

        Args:
            electrode: "negative" or "positive", or one material or size, as in "negative.silicon".
            time: in s. By default, the end.
        """
        record = self._record
        kinds = {one.name: one for one in record.discretisation.populations}
        population = kinds[one_of("the electrode or material", electrode, kinds)]
        state, _ = self._moment(time, with_rate=False)
        return particle_profile(record.discretisation, record.cell, population, state)

    def aged_cell(self, time: float | None = None) -> Cell:
        """The cell as it has aged: to run, to fit, or to `save` as BPX.

        It has the means of the active material, lithium, pores, salt, films and cracks.

        Args:
            time: in s. By default, the end.
        """
        record, (state, _) = self._record, self._moment(time, with_rate=False)
        days = float(record.trace.ends[-1] if time is None else time) / 86400
        parameters = record.trajectory.parameters
        return aged_cell(record.discretisation, record.cell, state, parameters, days)

    def plot_map(
        self,
        name: str,
        time: float | None = None,
        *,
        region: str | None = None,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
    ) -> Any:
        """Draw a field over the plane, or in a cut. Gives matplotlib's figure, on the first rank.

        Args:
            name: one of the `field_names`.
            time: in s. By default, the end.
            region: one layer, such as "positive". By default, all that have the field.
            x: cut a pouch or a stack through its thickness, at the mesh line nearest to this, in m.
            y: the same, along the other axis.
            z: cut a roll at this height, in m.
        """
        from dfn_fenicsx.output.maps import plot_map

        cut = {axis: one for axis, one in zip("xyz", (x, y, z), strict=True) if one is not None}
        return plot_map(self, name, time, region, cut)

    def view(self, name: str, time: float | None = None, *, stretch: float | None = None) -> Any:
        """A field in 3D, as a PyVista plotter to `show()`, on the first rank only.

        Args:
            name: one of the `field_names`.
            time: in s. By default, the end.
            stretch: the factor by which the thickness is enlarged. By default, enough to be seen.
        """
        from dfn_fenicsx.output.view_3d import view

        return view(self, name, time, stretch)

    def field(self, name: str, time: float | None = None) -> Any:
        """A field in SI units, as a DOLFINx function on the layers where it lives.

        Args:
            name: one of the `field_names`.
            time: in s. By default, the end.
        """
        return field_in(self, name, time, ())

    @property
    def field_names(self) -> tuple[str, ...]:
        """The fields that this run has.

        They are `c_e` and the particles' `c_surf` and `c_mean` (mol/m³), `phi_e`, `phi_s` and
        `plating_margin` (V), and the reaction's `j` (A/m²). Where they exist, there are also the
        `current_density` across the separator (A/m²), a resolved `temperature` (K), and the fields
        of submodels.
        """
        return tuple(self._record.discretisation.equations.fields)

    @cached_property
    def hottest(self) -> Extreme | None:
        """The highest temperature's `value` (K), `time` and `point`. None without heat."""
        return None if self.temperature is None else self._extreme("max_temperature", np.argmax)

    @cached_property
    def least_plating_margin(self) -> Extreme:
        """The least plating margin's `value` (V), `time` and `point`."""
        return self._extreme("plating_margin", np.argmin)

    @cached_property
    def plating_onset(self) -> Extreme | None:
        """The `time` and `point` at which the plating margin first falls below zero, or None."""
        trajectory = self._record.trajectory
        reading = trajectory.stepper.outputs.index["plating_margin"]
        if not (found := self._record.trace.first_below_zero(reading)):
            return None
        state, _ = trajectory.moment(found.step, found.fraction, with_rate=False)
        return Extreme(found.value, found.time, self._point(reading, state))

    def _extreme(self, name: str, choose: Callable[[Array], Any]) -> Extreme:
        trace, trajectory = self._record.trace, self._record.trajectory
        reading = trajectory.stepper.outputs.index[name]
        values = trace.readings[..., reading]
        step, stage = divmod(int(choose(values)), 2)
        fraction = 1.0 if stage == END else float(trace.inner[step])
        time = trace.starts[step] + fraction * (trace.ends[step] - trace.starts[step])
        point = self._point(reading, trajectory.snapshot(step + 1)[stage])
        return Extreme(float(values[step, stage]), float(time), point)

    def _point(self, reading: int, state: Array) -> tuple[float, ...] | None:
        trajectory, domain = self._record.trajectory, self._record.discretisation.domain
        # Neither the margin nor the temperature holds a rate.
        node = trajectory.stepper.outputs.node_of(reading, (state, 0.0), trajectory.parameters)
        sizes = domain.thicknesses(self._record.cell.values)
        mine = [] if node < 0 else domain.stretched_points(domain.points[[node]], sizes).tolist()
        found = [tuple(point) for part in domain.comm.allgather(mine) for point in part]
        return found[0] if found else None

    def _moment(self, time: float | None, with_rate: bool) -> tuple[Array, Any]:
        trace = self._record.trace
        steps, fractions = np.array([len(trace.rows) - 1]), np.ones(1)
        if time is not None:
            time, end = finite_number("time", time), trace.ends[-1]
            if time < 0 or not trace.reaches(time):
                raise InputError(f"time {time:g} s is outside the run, which lasts {end:g} s")
            if trace.skips(time):
                raise InputError(f"time {time:g} s is in a cycle that was skipped: see cycles")
            steps, fractions = trace.locate(np.array([min(time, end)]))
        return self._record.trajectory.moment(int(steps[0]), float(fractions[0]), with_rate)

    @cached_property
    def _throughput(self) -> Throughput:
        record = self._record
        readings = [record.trajectory.stepper.outputs.index[name] for name in READ]
        return Throughput(record.trace, readings, *self._progress)

    @cached_property
    def _tables(self) -> tuple[dict[str, Array], dict[str, Array]]:
        record, throughput = self._record, self._throughput
        trace, last, filling = record.trace, throughput.last_rows, throughput.filling
        ends, index = filling @ trace.readings[last, END], record.trajectory.stepper.outputs.index
        own = {"capacity": throughput.largest_discharges() @ trace.rows.ravel()}
        own |= dict(zip(TOTALS, self._totals, strict=True)) | self._efficiencies(self._totals)
        own["resistance"], _ = throughput.resistances(record.inputs["steps"])(trace.rows)
        own["end_time"] = filling @ trace.ends[last]
        added = (name for name in added_outputs(record.discretisation) if name not in own)
        return throughput.tables(own | {name: ends[:, index[name]] for name in added})

    @cached_property
    def _totals(self) -> Array:
        return self._throughput.totals(self._record.trace.rows)

    def _efficiencies(self, totals: Array) -> dict[str, Array]:
        capacity = self._record.discretisation.one_c_current(self._record.cell)
        return efficiencies(totals, totals[1], capacity)

    @cached_property
    def _voltages(self) -> dict[str, Array]:
        losses, trajectory = Losses.of(self._record.discretisation), self._record.trajectory
        rows = [
            losses.values(trajectory.moment(step, share, losses.has_rates), trajectory.parameters)
            for step, share in zip(self._steps.tolist(), self._fractions.tolist(), strict=True)
        ]
        table = np.reshape(rows, (-1, len(losses.names)))
        # A state that was solved again is off by Newton's tolerance. The largest loss takes that.
        missing = table[:, 0] - table[:, 1:].sum(axis=1) - self.voltage
        table[np.arange(len(table)), 1 + np.abs(table[:, 1:]).argmax(axis=1)] += missing
        return dict(zip(losses.names, table.T, strict=True))

    def _open_circuit_voltage(self) -> Array:
        return self._voltages[OPEN_CIRCUIT]


def field_in(result: Result, name: str, time: float | None, regions: tuple[str, ...]) -> Any:
    """`Result.field` on some of its regions, whose neighbours then leave their edges alone."""
    record = result._record
    moment = result._moment(time, needs_rate(record.discretisation, name))
    parameters = record.trajectory.parameters
    return as_function(record.discretisation, name, record.cell, moment, parameters, regions)


def profiles_of(result: Result, name: str, time: float | None) -> dict[str, tuple[Array, Array]]:
    """`Result.profile`, layer by layer."""
    record = result._record
    moment = result._moment(time, needs_rate(record.discretisation, name))
    parameters = record.trajectory.parameters
    return layer_profiles(record.discretisation, record.cell, name, moment, parameters)


def record_of(result: Result) -> RunRecord:
    return result._record


def _tabulated(record: RunRecord, times: Array | None) -> tuple[Any, Array, dict[str, Any]]:
    """Each row's time step, how far through that it is, and the columns."""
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
        times = times[trace.reaches(times) & ~trace.skips(times)]
        steps, fractions = trace.locate(times)
    values = trace.at(np.arange(len(index))[:, None], steps, fractions)
    columns = {"time": times, "step": trace.loads[steps], **dict(zip(index, values, strict=True))}
    # Rounded, so that a rest reads 0 A and not the solver's round-off.
    unit = record.discretisation.unit_current(record.cell)
    columns["current"] = unit * columns.pop("c_rate").round(13) + 0.0
    for name in itertools.compress(index, ~np.isfinite(values).all(axis=1)):
        owner = record.discretisation.equations.declared.owners["output", name]
        if name not in POTENTIALS:  # A checkpoint that lacks them has said so.
            warnings.warn(f"the output {name} of {owner} is not always finite", InputWarning, 5)
    return steps, fractions, columns


def checked_times(times: ArrayLike) -> Array:
    try:
        array = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"times must be numbers, in seconds, not {times!r}") from None
    if array.ndim > 1 or not np.isfinite(array).all() or (array < np.append(0, array[:-1])).any():
        raise InputError("times must be a list of seconds that start at 0 or later and never fall")
    return array
