"""What a user's objective sees of a taped run."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dfn_fenicsx.adjoint import sampling
from dfn_fenicsx.adjoint.array_block import MapBlock
from dfn_fenicsx.adjoint.recorder import Recorder, TapedRun
from dfn_fenicsx.adjoint.rows_block import EveryRowBlock
from dfn_fenicsx.adjoint.state_block import StateBlock
from dfn_fenicsx.adjoint.taped_number import TapedNumber
from dfn_fenicsx.checks import one_of, whole_number
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.forms.submodel import Expr
from dfn_fenicsx.geometry.controls import is_of_geometry
from dfn_fenicsx.physics.reference import checked_output
from dfn_fenicsx.runs.fields import NodalField, PlaneVariance, field_of
from dfn_fenicsx.runs.losses import Losses
from dfn_fenicsx.runs.mass import Amounts
from dfn_fenicsx.runs.record import added_outputs, described_outputs
from dfn_fenicsx.runs.result import checked_times
from dfn_fenicsx.runs.rows import OPEN_CIRCUIT, Description
from dfn_fenicsx.runs.throughput import READ, TOTALS, Throughput, efficiencies
from dfn_fenicsx.runs.trace import GAP, TIME, Trace
from dfn_fenicsx.runs.varied import overruled
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import Functionals, Sums


def _series(name: str) -> Any:
    return property(lambda self: self[name])


class TapedResult:
    """The run that an objective is given. It is like a `Result`, but its numbers are taped.

    Each array has a row for each time step.

    Attributes:
        time: in s.
        voltage: in V.
        current: in A.
        discharge_capacity: in A.h.
        temperature: the mean over the cell's volume, in K.
        max_temperature: that of the hottest point, in K.
        plating_margin: in V.
        step: the protocol's step that each row belongs to, as plain numbers from 0.
        outputs: the `unit` and the `meaning` of each name that `run[name]` takes.
    """

    def __init__(self, run: TapedRun, recorder: Recorder) -> None:
        self._run, self._recorder, self._trace = run, recorder, run.trace
        self.outputs: Mapping[str, Description] = described_outputs(run.discretisation)
        self.step = run.trace.loads
        self._columns: dict[str, Any] = {"step": self.step}

    time = _series("time")
    voltage = _series("voltage")
    current = _series("current")
    discharge_capacity = _series("discharge_capacity")
    temperature = _series("temperature")
    max_temperature = _series("max_temperature")
    plating_margin = _series("plating_margin")

    def __getitem__(self, name: str) -> NDArray[np.object_]:
        """An output, with a value for each row.

        Args:
            name: one of the `outputs`, or "open_circuit_voltage".
        """
        if isinstance(name, str) and name == OPEN_CIRCUIT:
            return self._voltages[name]
        if not (isinstance(name, str) and name in self._columns):
            self._columns[name] = self._column(name, np.arange(len(self.step)))
        return self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self.outputs or name == OPEN_CIRCUIT

    @cached_property
    def energy(self) -> Any:
        """∫ V I dt, in J."""
        return self._totals[2].sum() - self._totals[3].sum()

    @cached_property
    def efficiency(self) -> Any:
        """The energy of all discharges over that of all charges."""
        whole = (one.sum(axis=1, keepdims=True) for one in (self._totals, self._plain_totals))
        (ratio,) = self._efficiencies(*whole)["energy_efficiency"]
        if not isinstance(ratio, TapedNumber):
            raise InputError("the objective asks for the efficiency of a run that has no charge")
        return ratio

    @property
    def cycles(self) -> Mapping[str, NDArray[np.object_]]:
        """As a `Result`'s."""
        return self._tables[0]

    @property
    def checkups(self) -> Mapping[str, NDArray[np.object_]]:
        """As a `Result`'s."""
        return self._tables[1]

    @property
    def losses(self) -> Mapping[str, NDArray[np.object_]]:
        """As a `Result`'s."""
        return {name: one for name, one in self._voltages.items() if name != OPEN_CIRCUIT}

    @cached_property
    def mass(self) -> Any:
        """That of the whole cell, in kg."""
        return self._amounts.mass()

    @cached_property
    def volume(self) -> Any:
        """That of the whole cell, in m³."""
        return self._amounts.volume()

    def parameter(self, name: str) -> Any:
        """A parameter or another control, as a taped number. Of a graded one, its mean.

        Args:
            name: such as "negative.thickness" or "step0.current".
        """
        controls, cell = self._recorder.controls, self._recorder.cell
        if name not in controls and is_of_geometry(name):
            raise InputError(f"parameter({name!r}) is known only if it is one of the controls")
        if name not in controls:
            value = cell[name]
            if cause := overruled(self._run.discretisation, self._run.start, cell, name):
                message = f"parameter({name!r}) is the cell's value, but {cause}"
                warnings.warn(message, InputWarning, stacklevel=2)
            if name not in cell:
                name = name.replace("solid_bruggeman", "bruggeman")  # Which it follows until set.
            if name not in controls:
                return value
        discretisation, weights = self._run.discretisation, np.ones((1, 1))
        if name in discretisation.fields:
            weights = discretisation.grading.weights(name)[None]
        # Through a block even if it is one number: a control itself keeps its first value.
        block = MapBlock(lambda values: (weights @ values, weights))
        return TapedNumber(block.record([controls[name]])[0])

    def least(self, name: str, step: int | None = None) -> Any:
        """The least value of an output.

        Args:
            name: one of the `outputs`.
            step: one step of the protocol, by its number from 0. By default, the whole run.
        """
        return self._extreme(name, step, np.argmin)

    def highest(self, name: str, step: int | None = None) -> Any:
        """The highest value of an output.

        Args:
            name: one of the `outputs`.
            step: one step of the protocol, by its number from 0. By default, the whole run.
        """
        return self._extreme(name, step, np.argmax)

    def voltage_at(self, times: ArrayLike) -> Any:
        """The voltage in V at fixed times, which stay put if the parameters move the time steps.

        Args:
            times: one time or several, in s.
        """
        wanted, reading = checked_times(times), self._reading("voltage")
        voltages = self._mapped(
            lambda trace: sampling.linearised(trace, reading, *sampling.within(trace, wanted))
        )
        return voltages if np.ndim(times) else voltages[0]

    def mean(
        self,
        field: str,
        time: float | None = None,
        *,
        region: str | None = None,
        of: Callable[[Expr], Expr] = lambda value: value,
    ) -> Any:
        """The mean of a field over the volume.

        Args:
            field: such as "c_e".
            time: in s. By default, the end.
            region: one layer, such as "positive". By default, all that have the field.
            of: a function from the field to a UFL expression, whose mean is taken instead.
        """
        discretisation, whole = self._run.discretisation, field_of(self._run.discretisation, field)
        if whole.kind == "column":
            raise InputError(f"{field} has no mean over a volume: see unevenness")
        regions = (
            whole.regions
            if region is None
            else [one_of(f"the region of {field}", region, whole.regions)]
        )
        mean = replace(
            whole, regions=regions, law=lambda at: ufl.as_ufl(of(whole.law(at))), kind="mean"
        )
        return self._at(time, Sums(discretisation.workspace, discretisation.equations, [[mean]]))

    def unevenness(
        self, field: str = "current_density", time: float | None = None, *, region: str = "positive"
    ) -> Any:
        """The variance over the plane of a field's mean through a layer, over its mean squared.

        Args:
            field: by default, the current across the separator.
            time: in s. By default, the end.
            region: the layer.
        """
        discretisation, domain = self._run.discretisation, self._run.discretisation.domain
        if domain.dimension == 1 or not domain.columns:
            raise InputError("unevenness needs a plane: P2D and a mesh from a file have none")
        layers = [
            x for x in field_of(discretisation, field).regions if x in domain.having("porous")
        ]
        values = NodalField.of(discretisation, field, [one_of("region", region, layers)])
        return self._at(time, PlaneVariance(values))

    def _column(self, name: str, rows: Any, filling: Any = None) -> NDArray[np.object_]:
        size, width = self._trace.rows.size, self._trace.rows.shape[1]
        entries = rows * width + (TIME if name == "time" else 1 + width // 2 + self._reading(name))
        selection = sparse.eye_array(size, format="csr")[entries]
        selection = selection if filling is None else filling @ selection
        return self._mapped(lambda trace: (selection @ trace.rows.ravel(), selection))

    @cached_property
    def _throughput(self) -> Throughput:
        run, readings = self._run, [*map(self._reading, READ)]
        return Throughput(self._trace, readings, run.schedule, run.last.load + 1, run.finished)

    @cached_property
    def _tables(self) -> tuple[dict[str, Any], dict[str, Any]]:
        throughput, own = self._throughput, {}
        last, filling = throughput.last_rows, throughput.filling
        if self._run.schedule.checkups:
            largest = throughput.largest_discharges()
            own["capacity"] = self._mapped(lambda trace: (largest @ trace.rows.ravel(), largest))
        own |= dict(zip(TOTALS, self._totals, strict=True))
        own |= self._efficiencies(self._totals, self._plain_totals)
        resistances = throughput.resistances(self._run.steps)
        own["resistance"] = self._mapped(lambda trace: resistances(trace.rows))
        own["resistance"][np.isnan(resistances(self._trace.rows)[0])] = np.nan
        own["end_time"] = self._column("time", last, filling)
        added = (name for name in added_outputs(self._run.discretisation) if name not in own)
        return throughput.tables(own | {name: self._column(name, last, filling) for name in added})

    @cached_property
    def _totals(self) -> NDArray[np.object_]:
        throughput = self._throughput
        totals = self._mapped(lambda trace: throughput.linearised(trace.rows))
        return totals.reshape(len(TOTALS), -1)

    @property
    def _amounts(self) -> Amounts:
        recorder = self._recorder
        number = cache(lambda name: TapedNumber(recorder.number(name)))
        return Amounts(self._run.discretisation, recorder.cell, number)

    @property
    def _plain_totals(self) -> Array:
        return self._throughput.totals(self._trace.rows)

    def _efficiencies(self, totals: Any, plain: Any) -> dict[str, Any]:
        capacity = self._run.discretisation.one_c_current(self._recorder.cell)
        return efficiencies(totals, plain[1], capacity)

    @cached_property
    def _voltages(self) -> dict[str, NDArray[np.object_]]:
        run, losses = self._run, Losses.of(self._run.discretisation)
        if losses.has_rates:
            raise InputError("a submodel's loss holds a rate, so the losses cannot be taped")
        block = EveryRowBlock(losses, len(losses.names), run)
        rows = np.array([*map(TapedNumber, block.record([run.parameters, *run.snapshots]))])
        return dict(zip(losses.names, rows.reshape(-1, len(losses.names)).T, strict=True))

    def _at(self, time: float | None, functional: Functionals) -> Any:
        run, times = self._run, None if time is None else checked_times([time])
        block = StateBlock(functional, run, times)
        return TapedNumber(block.record([run.rows, run.parameters, *run.snapshots])[0])

    def _reading(self, name: str) -> int:
        discretisation = self._run.discretisation
        if name in ("temperature", "max_temperature") and not discretisation.heat:
            raise InputError(f"the objective asks for the {name}, which needs a thermal model")
        reading = discretisation.stepper.outputs.index[
            checked_output("the output", name, discretisation.output_names)
        ]
        self._run.trajectory.wanted.add(reading)
        return reading

    def _extreme(self, name: str, step: int | None, choose: Callable[[Array], Any]) -> Any:
        reading, own = self._reading(name), np.arange(len(self.step))
        if step is not None:
            own = own[(self.step == whole_number("step", step, 0)) & (self._trace.inner != GAP)]
        entries = self._trace.entries(reading, own)[1:].T.ravel()
        if step is not None and not len(own):
            if step > self._run.last.load:
                raise InputError(f"the objective asks for step {step}, which was not run")
            parts = self._run.schedule.parts
            if any(parts[step] in gap for gap in self._trace.gaps(parts)):
                raise InputError(f"the objective asks for step {step}, whose cycle was skipped")
            # A step of no length has the state that it found.
            entries = self._trace.entries(reading, self.step.searchsorted([step]) - 1)[2]

        def pick(trace: Trace) -> tuple[Array, Any]:
            entry = entries[choose(trace.rows.take(entries))]
            return trace.rows.take([entry]), sparse.eye_array(1, trace.rows.size, k=entry)

        return self._mapped(pick)[0]

    def _mapped(self, function: Callable[[Trace], tuple[Array, Any]]) -> NDArray[np.object_]:
        trace = self._trace
        block = MapBlock(lambda rows: function(trace.of(rows)))
        return np.array([*map(TapedNumber, block.record([self._run.rows]))])
