"""A ReducedFunctional over runs whose time steps stay frozen for as long as they serve."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyadjoint
from pyadjoint import AdjFloat, Control, ReducedFunctional, Tape

from dfn_fenicsx.adjoint.recorder import Recorder
from dfn_fenicsx.adjoint.step_blocks import StaleSteps
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.simulation.discretisation import Discretisation


class StepwiseFunctional(ReducedFunctional):
    """Smooth in its controls, since a new evaluation takes the taped steps again.

    Where those would give a wrong value, it chooses new steps and tapes them in their place.
    """

    functional: Any
    tape: Any

    def __init__(
        self,
        discretisation: Discretisation,
        cell: Cell,
        names: Sequence[str],
        record: Callable[[Recorder], Any],
    ) -> None:
        self._discretisation, self._cell, self._record = discretisation, cell, record
        self._values = {name: AdjFloat(cell.values[name]) for name in names}
        controls = [Control(value) for value in self._values.values()]
        #: How many times steps were chosen.
        self.tapings = 0
        self._retape()
        super().__init__(self.functional, controls, tape=self.tape)

    def __call__(self, values: Any) -> Any:
        if hasattr(values, "tolist"):
            values = values.tolist()
        self.is_solved = False
        try:
            value = super().__call__(values)
        except StaleSteps:
            self._retape()
            value = AdjFloat(self.scale * float(self.functional.block_variable.saved_output))
            self.eval_cb_post(value, values)
        self.is_solved = True
        return value

    def derivative(self, *args: Any, **kwargs: Any) -> Any:
        self._require_solved()
        return super().derivative(*args, **kwargs)

    def tlm(self, m_dot: Any) -> Any:
        self._require_solved()
        return super().tlm(m_dot)

    def _require_solved(self) -> None:
        if not self.is_solved:
            raise SolverError("the last evaluation failed, so there is nothing to differentiate")

    def _retape(self) -> None:
        """Choose the steps anew, at the controls' latest values."""
        self.is_solved = False
        with _taping() as tape:
            functional = self._record(Recorder(self._discretisation, self._cell, self._values))
        if not isinstance(functional, AdjFloat):
            raise InputError(
                f"the objective gave a {type(functional).__name__}, not one taped number. Work on "
                "the result's entries with operators, sum and NumPy; float() drops the derivative"
            )
        self.functional, self.tape, self.is_solved = functional, tape, True
        self.tapings += 1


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
