"""What a user's objective sees of a taped run."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dfn_fenicsx.adjoint import sampling
from dfn_fenicsx.adjoint.array_block import ArrayBlock, MapBlock
from dfn_fenicsx.adjoint.recorder import TapedRun
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.physics.equations import PARTICLE_FIELDS
from dfn_fenicsx.physics.terms import Expr, Place
from dfn_fenicsx.simulation.discretisation import Functional
from dfn_fenicsx.simulation.fields import FIELD_REGIONS
from dfn_fenicsx.simulation.result import checked_times
from dfn_fenicsx.simulation.trace import AT_END, TIME, WIDTH, Trace
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.stepper import C_RATE, CHARGE, END, INNER, VOLTAGE


class TapedResult:
    """Like a `Result`, with arrays of pyadjoint's `AdjFloat` and a row for each time step."""

    def __init__(self, run: TapedRun) -> None:
        self._run = run
        self._one_c = float(run.parameters.value[run.discretisation.index["model.one_c_current"]])

    @cached_property
    def time(self) -> NDArray[np.object_]:
        return self._column(TIME, 1.0)

    @cached_property
    def voltage(self) -> NDArray[np.object_]:
        return self._column(AT_END + VOLTAGE, 1.0)

    @cached_property
    def current(self) -> NDArray[np.object_]:
        return self._column(AT_END + C_RATE, self._one_c)

    @cached_property
    def discharge_capacity(self) -> NDArray[np.object_]:
        return self._column(AT_END + CHARGE, self._one_c)

    def voltage_at(self, times: ArrayLike) -> Any:
        """The voltage at one time or several, which stay put if the parameters move the steps."""
        wanted, inner = checked_times(times), self._run.inner

        def sample(rows: Array) -> tuple[Array, Any]:
            trace = Trace(rows, inner)
            return sampling.linearised(trace, VOLTAGE, *_locate_within(trace, wanted))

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
        """The mean over the volume of a field, or of a UFL expression `of` it, by default at the end.

        `region` is one layer, such as "positive". Without it, all the field's layers count.
        """
        run, discretisation = self._run, self._run.discretisation
        one_of("the field", field, [name for name in FIELD_REGIONS if name != "current_density"])
        regions = [name for name in FIELD_REGIONS[field] if name in discretisation.domain.regions]
        if region is not None:
            regions = [one_of(f"the region of {field}", region, regions)]
        where = "nodes" if field in PARTICLE_FIELDS else "cells"
        times = None if time is None else checked_times([time])

        def integral(integrand: Callable[[Place], Expr]) -> Any:
            functional = Functional(discretisation, where, regions, integrand)
            block = _IntegralBlock(functional, run.inner, times)
            return block.record([run.rows, run.parameters, *run.snapshots])[0]

        total = integral(lambda at: of(discretisation.equations.field(at, field)))
        return total / integral(lambda at: 1.0)

    def _column(self, column: int, unit: float) -> NDArray[np.object_]:
        rows = self._run.rows.value
        selection = unit * sparse.eye_array(rows.size, format="csr")[column::WIDTH]
        return self._mapped(lambda rows: (unit * rows[:, column], selection))

    def _mapped(self, function: Callable[[Array], tuple[Array, Any]]) -> NDArray[np.object_]:
        return np.array(MapBlock(function).record([self._run.rows]), dtype=object)


def _locate_within(trace: Trace, times: Array) -> tuple[Any, Array]:
    if len(times) and times[-1] > trace.ends[-1] * (1 + 1e-9):
        raise InputError(
            f"the objective asks for {times[-1]:g} s, but the run ends at {trace.ends[-1]:g} s"
        )
    return trace.locate(times)


class _IntegralBlock(ArrayBlock):
    """(rows, parameters, every snapshot) -> a functional of the state at one time."""

    def __init__(self, functional: Functional, inner: Array, times: Array | None) -> None:
        super().__init__()
        self._functional, self._inner, self._times = functional, inner, times

    def forward(self, *inputs: Any) -> Sequence[Any]:
        return [self._functional.value(self._state(inputs)[0], inputs[1])]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        pairs = zip(self.adjoint(inputs, [1.0]), changes, strict=True)
        parts = [0.0 if a is None or b is None else float(np.vdot(a, b)) for a, b in pairs]
        return [sum(parts[:2]) + self._functional.comm.allreduce(sum(parts[2:]))]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        state, stages, steps, fractions = self._state(inputs)
        by_state, by_parameters = (
            float(seeds[0]) * part for part in self._functional.gradient(state, inputs[1])
        )
        step, inner = int(steps[0]), self._inner[steps[0]]
        by_snapshots: list[Any] = [None] * len(self._inner)
        for which in {max(step - 1, 0), step}:
            by_snapshots[which] = np.zeros_like(inputs[2])
        places = ((max(step - 1, 0), END), (step, INNER), (step, END))
        for (which, row), weight in zip(places, curve.weights(inner, fractions[0]), strict=True):
            by_snapshots[which][row] += weight * by_state
        by_rows = np.zeros_like(inputs[0])
        if self._times is not None:
            by_fraction = by_state @ curve.slope(inner, stages, fractions[0])
            by_ends, entries = sampling.by_step_ends(
                Trace(inputs[0], self._inner), steps, fractions
            )
            np.add.at(
                by_rows.ravel(), entries, self._functional.comm.allreduce(by_fraction) * by_ends
            )
        return [by_rows, by_parameters, *by_snapshots]

    def _state(self, inputs: Sequence[Any]) -> tuple[Array, list[Array], Any, Array]:
        steps, fractions = np.array([len(self._inner) - 1]), np.ones(1)
        if self._times is not None:
            steps, fractions = _locate_within(Trace(inputs[0], self._inner), self._times)
        before, after = inputs[2 + max(steps[0] - 1, 0)], inputs[2 + steps[0]]
        stages = [before[END], after[INNER], after[END]]
        return curve.value(self._inner[steps[0]], stages, fractions[0]), stages, steps, fractions
