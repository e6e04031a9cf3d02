"""A user's objective of the impedance, as a ReducedFunctional."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.adjoint.array_block import ArrayBlock, as_vector
from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.adjoint.recorder import Recorder
from dfn_fenicsx.adjoint.taped_number import TapedNumber
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.impedance.meshes import chosen_sweep
from dfn_fenicsx.impedance.sweep import FrequencySweep, Response, small_signal
from dfn_fenicsx.protocol.controls import step_control
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.start import Initial
from dfn_fenicsx.solver.assembly.layout import Array


def impedance_functional(
    setup: Setup,
    frequencies: ArrayLike,
    objective: Callable[[Any, Any], Any],
    names: Sequence[str],
    initial: Initial,
) -> StepwiseFunctional:
    for name in filter(step_control, names):
        raise InputError(f"{name} belongs to a protocol, and an impedance has none")
    setup = small_signal(setup).with_controls(names, for_fit=False)
    sweep = chosen_sweep(setup, frequencies, initial, names)

    def record(recorder: Recorder) -> Any:
        parts = _ImpedanceBlock(sweep, recorder.cell_at).record([recorder.parameters])
        return objective(*np.array([TapedNumber(one) for one in parts]).reshape(2, -1))

    return StepwiseFunctional(sweep.setup.discretisation, setup.cell, names, record)


class _ImpedanceBlock(ArrayBlock):
    """The parameters -> the real part at each frequency, and then the imaginary parts."""

    def __init__(self, sweep: FrequencySweep, cell_at: Callable[[Array], Cell]) -> None:
        super().__init__()
        self._sweep, self._cell_at = sweep, cell_at

    def forward(self, *inputs: Any) -> Sequence[Any]:
        return _parts(self._response(inputs[0]).impedance)

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return _parts(self._response(inputs[0]).tangents(changes[0][None])[:, 0])

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        real, imag = as_vector(seeds).reshape(2, -1)
        return [self._response(inputs[0]).adjoint(real + 1j * imag)]

    def _response(self, parameters: Array) -> Response:
        return Response(self._sweep, self._cell_at(parameters), parameters)


def _parts(values: Any) -> list[float]:
    return [*values.real.tolist(), *values.imag.tolist()]
