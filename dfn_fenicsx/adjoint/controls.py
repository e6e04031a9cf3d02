"""The block that turns controls into a run's parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock, as_vector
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
        # The cell's own shape may be one that a later mesh cannot move to.
        meshed = {name: one for name, one in discretisation.basis.shape if name in names}
        self._held = discretisation.parameters(revised(cell, meshed), varied=names)
        self._places = [discretisation.place_of(name) for name in names]
        self._metric = metric = discretisation.metric
        #: The controls of the shape, by their places among the metric's and among all.
        own = metric.names if metric else ()
        self._of_shape = {k: names.index(name) for k, name in enumerate(own) if name in names}
        self._comm, self._numbers = discretisation.layout.comm, len(discretisation.index)
        graded = discretisation.layout.graded
        self._weights = {name: self._grading.weights(name) for name in names if name in graded}

    def cell_at(self, parameters: Array) -> Cell:
        # A Taylor test steps to both sides of a value, which may be at the end of its range.
        return revised(self._cell, dict(zip(self._names, parameters[self._places], strict=True)))

    def forward(self, *inputs: Any) -> Sequence[Any]:
        parameters = self._fill(self._held.copy(), inputs)
        if self._metric:
            parameters[self._metric.places] = self._metric.at(self.cell_at(parameters))
        return [parameters]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        d_parameters = self._fill(np.zeros_like(self._held), changes)
        if self._metric:
            own = as_vector([changes[i] for i in self._of_shape.values()])
            d_parameters[self._metric.places] = own @ self._slopes(inputs)
        return [d_parameters]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        shares, graded = np.split(seeds[0], [self._numbers])
        shares = shares[self._places]
        if self._metric:
            by_shape = self._slopes(inputs) @ seeds[0][self._metric.places]
            shares[[*self._of_shape.values()]] = by_shape
        gradient, grading = self._comm.allreduce(shares).tolist(), self._grading
        for i, name in enumerate(self._names):
            if name in self._weights:
                through_mean = gradient[i] * self._weights[name]
                gradient[i] = through_mean + grading.gathered(name, graded[grading.span(name)])
        return list(gradient)

    def _slopes(self, inputs: Sequence[Any]) -> Array:
        assert self._metric
        cell = self.cell_at(self._fill(self._held.copy(), inputs))
        return self._metric.slopes(cell)[[*self._of_shape]]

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


class NumberBlock(ArrayBlock):
    """The vector of all parameters -> one that is the same on every rank."""

    def __init__(self, discretisation: Discretisation, name: str) -> None:
        super().__init__()
        self._place, self._ranks = discretisation.index[name], discretisation.layout.comm.size

    def forward(self, *inputs: Any) -> Sequence[Any]:
        return [float(inputs[0][self._place])]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return self.forward(*changes)

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        shares = np.zeros_like(inputs[0])
        shares[self._place] = float(seeds[0]) / self._ranks
        return [shares]
