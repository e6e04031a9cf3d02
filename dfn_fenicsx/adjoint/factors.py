"""The blocks that give a load's factors: from the controls of steps, and from where it begins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock, as_vector
from dfn_fenicsx.adjoint.controls import ParameterBlock
from dfn_fenicsx.adjoint.step_blocks import LEAST_STRETCH, MOST_STRETCH
from dfn_fenicsx.protocol.controls import step_control
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.runs.loads import Load
from dfn_fenicsx.runs.trajectory import (
    GAIN,
    SHIFTS,
    STRETCH,
    UNCHANGED,
    WARMING,
    StaleSteps,
    Trajectory,
)
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END

_PLACES = {"duration": STRETCH, "value": GAIN, "ambient": WARMING}


def asked_factors(
    controls: Mapping[str, Any], loads: Sequence[Load], schedule: Schedule, growth: Any
) -> dict[int, list[Any]]:
    """For each load that a control acts on. An ambient acts until another step sets one.

    `growth` is the taped size of the cell, if the shape has controls.
    """
    by_load = {number: {GAIN: growth} for number, load in enumerate(loads) if load.follows_one_c}
    for name, control in controls.items():
        if found := step_control(name):
            first, field = found
            acts = schedule.places == first
            if field == "ambient":
                setters = schedule.setters([one.sets_ambient for one in loads])
                acts = acts[setters] & (np.array(setters) >= 0)
            for load in np.flatnonzero(acts).tolist():
                by_load.setdefault(load, {})[_PLACES[field]] = control
    asked = {}
    for load, own in by_load.items():
        taped = {place: float(one.block_variable.saved_output) for place, one in own.items()}
        is_inverse = loads[load].ramps.control == "conductance"
        asked[load] = FactorBlock(taped, is_inverse).record(list(own.values()))
    return asked


class FactorBlock(ArrayBlock):
    """Some of a step's duration, value and ambient -> their ratios to those that were taped."""

    def __init__(self, taped: Mapping[int, float], is_inverse: bool) -> None:
        """`taped` is by the place among the factors. A set point may be the value's inverse."""
        super().__init__()
        self._places, self._taped = list(taped), np.array(list(taped.values()))
        self._powers = np.array([-1.0 if is_inverse and one == GAIN else 1.0 for one in taped])

    def forward(self, *inputs: Any) -> Sequence[Any]:
        factors = UNCHANGED.copy()
        if not ((ratios := as_vector(inputs) / self._taped) > 0).all():
            raise StaleSteps
        factors[self._places] = ratios**self._powers
        if not LEAST_STRETCH <= factors[STRETCH] <= MOST_STRETCH:
            raise StaleSteps
        return [factors]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        d_factors = np.zeros_like(UNCHANGED)
        d_factors[self._places] = as_vector(changes) * self._slopes(inputs)
        return [d_factors]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        return list((seeds[0][self._places] * self._slopes(inputs)).tolist())

    def _slopes(self, inputs: Sequence[Any]) -> Array:
        return self._powers * (as_vector(inputs) / self._taped) ** (self._powers - 1) / self._taped


class AnchorBlock(ArrayBlock):
    """(snapshot, parameters[, factors]) -> those factors, with the shifts of the load's anchors.

    `number` steps precede the load, and its anchors were `taped` at these values.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        number: int,
        load: Load,
        taped: Sequence[float],
        values: ParameterBlock,
    ) -> None:
        super().__init__()
        assert load.anchors
        self._trajectory, self._number, self._anchors = trajectory, number, load.anchors
        self._taped, self._cell_at = np.array(taped), values.cell_at

    def forward(self, *inputs: Any) -> Sequence[Any]:
        factors, state = (*inputs, UNCHANGED)[2].copy(), self._trajectory.last[END]
        factors[SHIFTS] = self._anchors.values(state, inputs[1], self._cell_at(inputs[1]))
        factors[SHIFTS] -= self._taped
        return [factors]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        asked, comm = (*changes, None)[2], self._trajectory.stepper.layout.comm
        d_factors = np.zeros_like(UNCHANGED) if asked is None else asked.copy()
        for number, seeds in enumerate(np.eye(len(self._taped))):
            pairs = zip(self._gradient(inputs[1], seeds), changes, strict=False)
            share = sum(float(np.vdot(by, change)) for by, change in pairs if change is not None)
            d_factors[SHIFTS][number] = comm.allreduce(share)
        return [d_factors]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        return *self._gradient(inputs[1], seeds[0][SHIFTS]), seeds[0]

    def _gradient(self, parameters: Array, seeds: Array) -> tuple[Array, Array]:
        snapshot, cell = self._trajectory.snapshot(self._number), self._cell_at(parameters)
        by_snapshot = np.zeros_like(snapshot)
        by_snapshot[END], shares = self._anchors.gradient(snapshot[END], parameters, cell, seeds)
        return by_snapshot, shares
