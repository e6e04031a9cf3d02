"""The runs that a design's search asks for, and their record, from which a killed one goes on.

The optimisers are deterministic. So a search that starts again asks for the same runs in the same
order, and gets them from the record until that ends. It needs none of the optimiser's own state.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfn_fenicsx.design.quantities import TapedQuantities
from dfn_fenicsx.design.space import Space
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.optimise.checkpoint import CheckpointFile
from dfn_fenicsx.solver.assembly.layout import Array

# Other numbers of ranks, and other machines, agree on a run to this share.
_SAME_VALUE = 1e-6


@dataclass
class _Run:
    """As JSON holds it."""

    variables: list[float]
    #: Of the taped quantities. Empty if the run failed.
    values: list[float] = field(default_factory=list)
    failure: str | None = None
    #: Pairs of weights and the gradient of weights · values.
    gradients: list[list[list[float]]] = field(default_factory=list)


class Runs:
    """The taped quantities and their gradients. The latest run is not made again."""

    def __init__(
        self, functional: Any, quantities: TapedQuantities, space: Space, file: CheckpointFile
    ) -> None:
        self._functional, self._quantities = functional, quantities
        self._space, self._file = space, file
        #: For each mesh that the search has been on.
        self._records: list[dict[str, Any]] = list((file.found or {}).get("meshes", ()))
        self._mesh, self._earlier, self._count = -1, 0, 0
        self.begin_mesh()

    @property
    def count(self) -> int:
        """How many the search has asked for."""
        return self._earlier + self._count

    def begin_mesh(self) -> None:
        """The runs from now on are on the functional's next mesh."""
        self._mesh, self._earlier, self._count = self._mesh + 1, self.count, 0
        found = self._records[self._mesh] if self._mesh < len(self._records) else {}
        self._runs = [_Run(**one) for one in found.get("runs", ())]
        self._variables, self._error = np.zeros(0), Exception()
        #: Whether all those on this mesh came from the record.
        self.is_replaying = bool(found) or not self._mesh
        if solved := [one for one in self._runs if one.values]:
            self._take_up(found["taped_at"], solved)

    def values(self, variables: Array) -> Array:
        return np.array(self._run_at(variables).values)

    def gradient(self, variables: Array, weights: Array) -> Array:
        """Of weights · values, by one adjoint sweep."""
        run = self._run_at(variables)
        for known, gradient in run.gradients:
            if np.allclose(known, weights, rtol=1e-9, atol=0):
                return np.array(gradient)
        self.is_replaying = False
        self._solve(variables)
        with self._quantities.weighted(weights):
            parts = self._functional.derivative()
        found = self._space.gradient(dict(zip(self._space.names, parts, strict=True)))
        run.gradients.append([weights.tolist(), found.tolist()])
        self._changed()
        return found

    def controls(self, variables: Array) -> list[Any]:
        return [np.asarray(one).tolist() for one in self._space.controls(variables).values()]

    def save(self) -> None:
        runs = [vars(one) for one in self._runs]
        record = {"taped_at": self._functional.taped_at, "runs": runs}
        self._records[self._mesh : self._mesh + 1] = [record]
        self._file.save({"meshes": self._records})

    def _run_at(self, variables: Array) -> _Run:
        if not np.array_equal(variables, self._variables):
            self._variables, self._count = variables.copy(), self._count + 1
            if self._is_recorded(variables):
                self._error = SolverError(str(self._runs[self._count - 1].failure))
            else:
                self._runs[self._count - 1 :] = [self._new_run(variables)]
                self._changed()
        if (run := self._runs[self._count - 1]).failure is not None:
            raise self._error
        return run

    def _is_recorded(self, variables: Array) -> bool:
        if self._count > len(self._runs):
            return False
        distance = np.linalg.norm(variables - self._runs[self._count - 1].variables)
        return bool(distance < 1e-9)

    def _new_run(self, variables: Array) -> _Run:
        self.is_replaying = False
        try:
            return _Run(variables.tolist(), self._solve(variables).tolist())
        except (SolverError, InputError) as error:
            self._error = error
            return _Run(variables.tolist(), failure=str(error))

    def _solve(self, variables: Array) -> Array:
        controls = self.controls(variables)
        if not (self._functional.is_solved and self._functional.latest() == controls):
            self._functional(controls)
        return self._quantities.values

    def _take_up(self, taped_at: list[Any], solved: list[_Run]) -> None:
        """Repeat the last run on its time steps: no digest can tell if a function has changed."""
        try:
            self._functional.tape_at(taped_at)
            values = self._solve(np.array(solved[-1].variables))
        except (SolverError, InputError, ValueError):
            values = np.array(np.nan)
        sizes = np.abs([solved[0].values, solved[-1].values]).max(axis=0)
        if not (np.abs(values - solved[-1].values) <= _SAME_VALUE * sizes).all():
            raise self._file.refusal("the objective, a constraint or the initial state")

    def _changed(self) -> None:
        if self._file.is_due:
            self.save()
