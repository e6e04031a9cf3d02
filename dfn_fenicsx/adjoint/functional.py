"""A ReducedFunctional over runs whose time steps stay frozen for as long as they serve."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyadjoint
from pyadjoint import AdjFloat, Control, ReducedFunctional, Tape

from dfn_fenicsx.adjoint.nodal_values import ControlNumber, NodalValues
from dfn_fenicsx.adjoint.recorder import Recorder, release
from dfn_fenicsx.adjoint.taped_number import on_tape
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import provenance
from dfn_fenicsx.cell.parameters import Specifications, checked_number
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.geometry.moving import LinesCross
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.trajectory import StaleSteps
from dfn_fenicsx.solver.time.interrupts import deferred_on_ranks


class StepwiseFunctional(ReducedFunctional):
    """Smooth in its controls, since a new evaluation takes the taped steps again.

    Where those would give a wrong value, it chooses new steps and tapes them in their place.
    """

    functional: Any
    #: False while the tape holds an evaluation that failed.
    is_solved: bool
    tape: Any = None
    taped_at: list[Any]

    def __init__(
        self,
        discretisation: Discretisation,
        cell: Cell,
        names: Sequence[str],
        record: Callable[[Recorder], Any],
        others: Mapping[str, float] | None = None,
    ) -> None:
        """`others` has the values of the controls that are not the cell's."""
        self._discretisation, self._cell, self._record = discretisation, cell, record
        numbers, fields = {**cell.values, **(others or {})}, discretisation.fields
        self._values = {
            name: NodalValues(fields[name]) if name in fields else ControlNumber(numbers[name])
            for name in names
        }
        for value in self._values.values():
            value.comm = discretisation.layout.comm
        controls = [Control(value) for value in self._values.values()]
        #: How many times steps were chosen.
        self.tapings = 0
        self._retape()
        super().__init__(self.functional, controls, tape=self.tape)

    def __call__(self, values: Any) -> Any:
        values = self._as_controls(values)
        for name, value in zip(self._values, values, strict=True):
            _check_range(name, value, provenance(self._cell).known)
        self.is_solved = False
        try:
            with deferred_on_ranks(self._discretisation.layout.comm):
                value = super().__call__(values)
        except (StaleSteps, LinesCross):
            self._retape()
            value = AdjFloat(self.scale * float(self.functional.block_variable.saved_output))
            self.eval_cb_post(value, values)
        self.is_solved = True
        return value

    def derivative(self, *args: Any, **kwargs: Any) -> Any:
        self._require_solved()
        with deferred_on_ranks(self._discretisation.layout.comm):
            parts = super().derivative(*args, **kwargs)
        # The zero for a control that has no effect would be an array.
        return [ControlNumber(part) if np.ndim(part) == 0 else part for part in parts]

    def tlm(self, m_dot: Any) -> Any:
        self._require_solved()
        with deferred_on_ranks(self._discretisation.layout.comm):
            return super().tlm(self._as_controls(m_dot))

    def optimize_tape(self) -> None:
        """Keeps every block: those that add nothing to the value check that the steps serve."""

    def _as_controls(self, values: Any) -> list[Any]:
        kinds = [type(control) for control in self._values.values()]
        is_number = np.isscalar(values) or getattr(values, "shape", None) == ()
        if is_number or (kinds == [NodalValues] and np.ndim(values) == 1):
            values = [values]
        try:
            return [kind(value) for kind, value in zip(kinds, values, strict=True)]
        except (TypeError, ValueError):
            raise InputError(
                f"expected a list with a value for each of {len(kinds)} controls: {values!r:.80}"
            ) from None

    def _require_solved(self) -> None:
        if not self.is_solved:
            raise SolverError("the last evaluation failed, so there is nothing to differentiate")

    def latest(self) -> list[Any]:
        """The controls' values, as plain numbers and lists."""
        return [
            np.asarray(one.block_variable.saved_output).tolist() for one in self._values.values()
        ]

    def tape_at(self, values: Sequence[Any]) -> None:
        """Take up the steps of another functional, which gave these as its `taped_at`."""
        if values != self.taped_at:
            for control, value in zip(self.controls, self._as_controls(values), strict=True):
                control.update(value)
            self._retape()

    def _recorder(self) -> Any:
        return Recorder(self._discretisation, self._cell, self._values)

    def _retape(self) -> None:
        """Choose the steps anew, at the controls' latest values."""
        self.is_solved = False
        if self.tape is not None:
            release(self.tape)
        with deferred_on_ranks(self._discretisation.layout.comm), _taping() as tape:
            functional = on_tape(self._record(self._recorder()))
        self.functional, self.tape, self.is_solved = functional, tape, True
        self.taped_at = self.latest()
        self.tapings += 1


def _check_range(name: str, values: Any, known: Specifications) -> None:
    if (parameter := known.get(name)) is None:
        return
    numbers = np.asarray(values, dtype=float)
    for value in (float(numbers.min()), float(numbers.max())):
        # A Taylor test steps to both sides of a value, which may be the very end of its range.
        nearest = min(max(value, parameter.low), parameter.high)
        is_near = abs(value - nearest) < 0.05 and parameter.admits(nearest)
        checked_number(name, nearest if is_near else value, known)


@contextmanager
def _taping() -> Iterator[Tape]:
    """A tape of our own, which leaves the caller's as it was."""
    was_annotating = pyadjoint.annotate_tape()
    with pyadjoint.set_working_tape(Tape()) as tape:
        pyadjoint.continue_annotation()
        try:
            yield tape
        finally:
            if not was_annotating:
                pyadjoint.pause_annotation()
