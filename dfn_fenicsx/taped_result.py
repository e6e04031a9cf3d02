"""What a user's objective sees of a taped run."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dfn_fenicsx.adjoint import sampling
from dfn_fenicsx.adjoint.array_block import MapBlock
from dfn_fenicsx.adjoint.recorder import Recorder, TapedRun
from dfn_fenicsx.adjoint.state_block import StateBlock
from dfn_fenicsx.adjoint.taped_number import TapedNumber
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.checks import one_of, whole_number
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.forms.place import Expr, Place
from dfn_fenicsx.physics.equations import PARTICLE_FIELDS
from dfn_fenicsx.runs.fields import regions_of
from dfn_fenicsx.runs.functionals import Functional, Integral
from dfn_fenicsx.runs.nodal import ElectrodeField, PlaneVariance
from dfn_fenicsx.runs.result import checked_times
from dfn_fenicsx.runs.trace import AT_END, AT_INNER, TIME, WIDTH, Trace
from dfn_fenicsx.runs.varied import overruled
from dfn_fenicsx.solver import outputs as gauges
from dfn_fenicsx.solver.assembly.layout import Array

_READINGS = {
    "voltage": gauges.VOLTAGE,
    "current": gauges.C_RATE,
    "discharge_capacity": gauges.CHARGE,
    "temperature": gauges.TEMPERATURE,
    "max_temperature": gauges.HOTTEST,
    "plating_margin": gauges.PLATING,
}


def _series(name: str) -> Any:
    def column(self: "TapedResult") -> NDArray[np.object_]:
        reading, unit = self._reading(name)
        return self._column(AT_END + reading, unit)

    return cached_property(column)


class TapedResult:
    """Like a `Result`, with arrays of taped numbers and a row for each time step."""

    def __init__(self, run: TapedRun, recorder: Recorder) -> None:
        self._run, self._recorder = run, recorder
        self._one_c = float(run.parameters.value[run.discretisation.index["model.one_c_current"]])
        self.step = run.loads

    voltage = _series("voltage")
    current = _series("current")
    discharge_capacity = _series("discharge_capacity")
    temperature = _series("temperature")
    max_temperature = _series("max_temperature")
    plating_margin = _series("plating_margin")

    @cached_property
    def time(self) -> NDArray[np.object_]:
        return self._column(TIME, 1.0)

    @cached_property
    def energy(self) -> Any:
        """∫ V I dt, in J."""
        inner = self._run.inner
        return self._one_c * self._mapped(lambda rows: sampling.energy(Trace(rows, inner)))[0]

    def parameter(self, name: str) -> Any:
        """A parameter or another control, as a taped number. Of a graded one, its mean."""
        controls, cell = self._recorder.controls, self._recorder.cell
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
            weights = discretisation.grading.nodes(name).weights[None]
        # Through a block even if it is one number: a control itself keeps its first value.
        block = MapBlock(lambda values: (weights @ values, weights))
        return TapedNumber(block.record([controls[name]])[0])

    def least(self, name: str, step: int | None = None) -> Any:
        """Of one of the arrays, over the run or over one step of the protocol."""
        return self._extreme(name, step, np.argmin)

    def highest(self, name: str, step: int | None = None) -> Any:
        return self._extreme(name, step, np.argmax)

    def voltage_at(self, times: ArrayLike) -> Any:
        """The voltage at one time or several, which stay put if the parameters move the steps."""
        wanted, inner = checked_times(times), self._run.inner

        def sample(rows: Array) -> tuple[Array, Any]:
            trace = Trace(rows, inner)
            return sampling.linearised(trace, gauges.VOLTAGE, *sampling.within(trace, wanted))

        voltages = self._mapped(sample)
        return voltages if np.ndim(times) else voltages[0]

    def mean(
        self,
        field: str,
        time: float | None = None,
        *,
        region: str | None = None,
        of: Callable[[Expr], Expr] = lambda value: value,
    ) -> Any:
        """The volume mean of a field, or of a UFL expression `of` it, by default at the end.

        `region` is one layer, such as "positive". Without it, all the field's layers count.
        """
        discretisation = self._run.discretisation
        if field == "current_density":
            raise InputError("current_density has no mean over a volume: see unevenness")
        regions = [
            r for r in regions_of(discretisation, field) if r in discretisation.domain.regions
        ]
        if region is not None:
            regions = [one_of(f"the region of {field}", region, regions)]

        def integral(integrand: Callable[[Place], Expr]) -> Any:
            return self._at(time, Integral(discretisation.workspace, "nodes", regions, integrand))

        total = integral(lambda at: of(discretisation.equations.field(at, field)))
        return total / integral(lambda at: 1.0)

    def unevenness(
        self, field: str = "current_density", time: float | None = None, *, region: str = "positive"
    ) -> Any:
        """The variance over the plane of a field's mean through an electrode, over its mean²."""
        discretisation = self._run.discretisation
        one_of("the field", field, ("current_density", "j", *PARTICLE_FIELDS))
        if discretisation.domain.dimension == 1 or not discretisation.domain.columns:
            raise InputError("unevenness needs a plane: P2D and a mesh from a file have none")
        values = ElectrodeField.of(discretisation, field, one_of("region", region, ELECTRODES))
        return self._at(time, PlaneVariance(values))

    def _at(self, time: float | None, functional: Functional) -> Any:
        run, times = self._run, None if time is None else checked_times([time])
        block = StateBlock(functional, run.history, run.inner, times)
        return TapedNumber(block.record([run.rows, run.parameters, *run.snapshots])[0])

    def _reading(self, name: str) -> tuple[int, float]:
        if (
            "temperature" in one_of("the array", name, _READINGS)
            and not self._run.discretisation.heat
        ):
            raise InputError(f"the objective asks for the {name}, which needs a thermal model")
        return _READINGS[name], self._one_c if name in ("current", "discharge_capacity") else 1.0

    def _extreme(self, name: str, step: int | None, choose: Callable[[Array], Any]) -> Any:
        reading, unit = self._reading(name)
        own = np.arange(len(self.step))
        if step is not None:
            own = own[self.step == whole_number("step", step, least=0)]
        entries = np.add.outer(own * WIDTH + reading, [AT_INNER, AT_END]).ravel()
        if step is not None and not len(own):
            if step > self._run.last_load:
                raise InputError(f"the objective asks for step {step}, which was not run")
            # A step of no length has the state that it found.
            entries = np.array([(self.step.searchsorted(step) - 1) * WIDTH + reading + AT_END])

        def pick(rows: Array) -> tuple[Array, Any]:
            entry = entries[choose(rows.take(entries))]
            return unit * rows.take([entry]), unit * sparse.eye_array(1, rows.size, k=entry)

        return self._mapped(pick)[0]

    def _column(self, column: int, unit: float) -> NDArray[np.object_]:
        rows = self._run.rows.value
        selection = unit * sparse.eye_array(rows.size, format="csr")[column::WIDTH]
        return self._mapped(lambda rows: (unit * rows[:, column], selection))

    def _mapped(self, function: Callable[[Array], tuple[Array, Any]]) -> NDArray[np.object_]:
        return np.array([*map(TapedNumber, MapBlock(function).record([self._run.rows]))])
