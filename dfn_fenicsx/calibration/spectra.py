"""One measured spectrum, repeated by the model: its residuals and their derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock, as_vector
from dfn_fenicsx.calibration import misfit
from dfn_fenicsx.calibration.life import LifeReplay
from dfn_fenicsx.calibration.replay import FAILURES, Prediction, Replay
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.impedance.meshes import chosen_sweep
from dfn_fenicsx.impedance.sweep import FrequencySweep
from dfn_fenicsx.measurements import Spectrum
from dfn_fenicsx.measurements.spectrum import Complexes
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solver.assembly.layout import Array

#: What a relative error of 1 counts for in a fit's error: so 1% is 10 mV.
VOLTS_PER_UNIT = 1.0


@dataclass(frozen=True)
class SpectrumTest:
    measurement: Spectrum
    #: A state of charge, a rest voltage, or None for the cell's own state.
    initial: float | str | None
    #: The parameters in which this test differs from the cell.
    conditions: Mapping[str, float]
    #: Zero if it is held out.
    weight: float


@dataclass(frozen=True)
class SpectrumTrial:
    response: Any
    residuals: list[Array]
    #: As a run in time has them.
    steps: tuple[()] = ()
    stopped_early: bool = False


@dataclass(frozen=True)
class SpectrumReplay:
    """Its residuals are the real and then the imaginary parts of ΔZ / |Z|, by rising frequency."""

    sweep: FrequencySweep
    test: SpectrumTest
    #: The fitted parameters that its model has.
    names: Sequence[str]
    #: Of the model's impedance, where one column stands for a cell of another size.
    factor: float = 1.0

    @classmethod
    def of(cls, setup: Setup, test: SpectrumTest, names: Sequence[str]) -> "SpectrumReplay":
        """On the mesh that `setup` has."""
        frequency = test.measurement.frequency
        sweep = FrequencySweep(setup.revised(test.conditions), frequency, test.initial, names)
        return cls(sweep, test, names)

    @property
    def discretisation(self) -> Discretisation:
        return self.sweep.setup.discretisation

    @property
    def rows(self) -> int:
        return 2 * len(self.test.measurement.frequency)

    @property
    def work(self) -> int:
        return len(self.test.measurement.frequency)

    @cached_property
    def abscissa(self) -> Array:
        """Residuals are correlated along the logarithm of the frequency, as others are in time."""
        decades = np.sort(np.log10(self.test.measurement.frequency))
        decades -= decades[0]
        return np.concatenate([decades, decades[-1] + 1 + decades])

    def meshed_for(self, setup: Setup) -> "SpectrumReplay":
        """On the mesh that suits these values. `setup` is on the model's own."""
        test = self.test
        given = setup.revised(test.conditions), test.measurement.frequency, test.initial
        return replace(self, sweep=chosen_sweep(*given, self.names))

    def on(self, setup: Setup) -> "SpectrumReplay":
        """On other ranks, or on one column of the cell."""
        here = self.sweep.setup
        sizes = [one.discretisation.one_c_current(here.cell) for one in (setup, here)]
        return replace(self.of(setup, self.test, self.names), factor=sizes[0] / sizes[1])

    def run(self, cell: Cell, like: Any = ()) -> SpectrumTrial:
        response = self.sweep.at({name: cell.values[name] for name in self.names})
        misses = self.factor * response.impedance - self.test.measurement.impedance
        return SpectrumTrial(response, [self._stacked(misses[:, None])[:, 0]])

    def jacobians(self, trial: SpectrumTrial, names: Sequence[str]) -> list[Array]:
        own = np.array([name in self.names for name in names], bool)
        jacobian = np.zeros((self.rows, len(names)))
        if own.any():
            slopes = trial.response.jacobian([name for name in names if name in self.names])
            jacobian[:, own] = self._stacked(self.factor * slopes)
        if not np.isfinite(jacobian).all():
            raise SolverError(f"the derivatives of {self.test.measurement.name} are not finite")
        return [jacobian]

    def predict(self, cell: Cell) -> Prediction:
        try:
            return Prediction({"impedance": self.factor * self.run(cell).response.impedance}, None)
        except FAILURES as error:
            nothing = np.nan * self.test.measurement.impedance
            return Prediction({"impedance": nothing}, f"could not be solved: {error}")

    def taped(self, cell: Cell, controls: Mapping[str, Any]) -> tuple[Any, bool]:
        (error,) = _ErrorBlock(self, cell, list(controls)).record(list(controls.values()))
        return error, False

    def identity(self) -> tuple[Any, Any]:
        frequency, ohms = self.test.measurement.frequency, self.test.measurement.impedance
        return [np.array([frequency, ohms.real, ohms.imag])], self.test.initial

    def _stacked(self, ohms: Complexes) -> Array:
        """Rows whose mean square is that of |ohms| / |Z|, in volts."""
        spectrum = self.test.measurement
        relative = (ohms / np.abs(spectrum.impedance)[:, None])[np.argsort(spectrum.frequency)]
        return np.asarray(VOLTS_PER_UNIT * np.sqrt(2) * np.vstack([relative.real, relative.imag]))


type AnyReplay = Replay | SpectrumReplay | LifeReplay


class _ErrorBlock(ArrayBlock):
    """The controls -> one spectrum's error."""

    def __init__(self, replay: SpectrumReplay, cell: Cell, names: Sequence[str]) -> None:
        super().__init__()
        self._replay, self._cell, self._names = replay, cell, names

    def forward(self, *inputs: Any) -> Sequence[Any]:
        values = dict(zip(self._names, map(float, inputs), strict=True))
        self._trial = self._replay.run(revised(self._cell, values))
        return [misfit.rms(self._trial.residuals[0])]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return [float(self._gradient() @ as_vector(changes))]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        return list((as_vector(seeds)[0] * self._gradient()).tolist())

    def _gradient(self) -> Array:
        (jacobian,) = self._replay.jacobians(self._trial, self._names)
        return misfit.rms_gradient(self._trial.residuals[0], jacobian)
