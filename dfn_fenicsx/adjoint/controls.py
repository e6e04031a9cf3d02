"""The block that turns controls into a run's parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.assembly.layout import Array


class ParameterBlock(ArrayBlock):
    """The controls -> the vector of all parameters. A graded one's mean stands for the cell."""

    def __init__(self, discretisation: Discretisation, cell: Cell, names: Sequence[str]) -> None:
        super().__init__()
        self._cell, self._names, self._grading = cell, names, discretisation.grading
        self._held = discretisation.parameters(cell, varied=names)
        self._places = [discretisation.index[name] for name in names]
        self._comm, self._numbers = discretisation.layout.comm, len(discretisation.index)
        graded = discretisation.layout.graded
        self._weights = {name: self._grading.weights(name) for name in names if name in graded}

    def cell_at(self, parameters: Array) -> Cell:
        # A Taylor test steps to both sides of a value, which may be at the end of its range.
        return revised(self._cell, dict(zip(self._names, parameters[self._places], strict=True)))

    def forward(self, *inputs: Any) -> Sequence[Any]:
        return [self._fill(self._held.copy(), inputs)]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return [self._fill(np.zeros_like(self._held), changes)]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        shares, graded = np.split(seeds[0], [self._numbers])
        gradient, grading = self._comm.allreduce(shares[self._places]).tolist(), self._grading
        for i, name in enumerate(self._names):
            if name in self._weights:
                through_mean = gradient[i] * self._weights[name]
                gradient[i] = through_mean + grading.gathered(name, graded[grading.span(name)])
        return list(gradient)

    def _fill(self, parameters: Array, values: Sequence[Any]) -> Array:
        graded, grading = parameters[self._numbers :], self._grading
        for name, place, value in zip(self._names, self._places, values, strict=True):
            if value is not None and name in self._weights:
                field, weights = np.asarray(value, dtype=float), self._weights[name]
                if field.shape != weights.shape:
                    raise InputError(f"{name} needs {len(weights)} values, not {field.shape}")
                graded[grading.span(name)] = grading.local(name, field)
                parameters[place] = weights @ field
            elif value is not None:
                parameters[place] = float(value)
        return parameters
