"""Fields that follow from a state at an electrode's nodes, and how even they are in the plane."""

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.place import Form, Place, Term
from dfn_fenicsx.physics.reaction import volumetric_current
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.functionals import Probe
from dfn_fenicsx.solver.assembly.layout import Array


class ElectrodeField:
    """At the nodes that this rank owns. It owns all of a column or none."""

    def __init__(self, discretisation: Discretisation, name: str, electrode: str) -> None:
        def form(at: Place) -> list[Form]:
            if name != "current_density":
                return [equations.field(at, name) * at.test("j") * at.point]
            sign = 1 if electrode == "negative" else -1
            return [sign * volumetric_current(at) * at["thickness"] * at.test("j") * at.point]

        workspace, domain = discretisation.workspace, discretisation.domain
        equations, entities = discretisation.equations, workspace.entities("nodes", electrode)
        nodes, self.volumes = entities.nodes.ravel(), entities.sizes.ravel()
        self.slots = workspace.layout.slots["j"][nodes, 0]
        self.probe = Probe(workspace, [Term("nodes", electrode, form)])
        self._name = name
        if domain.columns:
            columns = domain.columns.of(domain.node_ids[nodes])
            _, self._column = np.unique(columns, return_inverse=True)

    @classmethod
    def of(cls, discretisation: Discretisation, name: str, electrode: str) -> "ElectrodeField":
        return discretisation.once((name, electrode), lambda: cls(discretisation, name, electrode))

    def values(self, state: Array, parameters: Array) -> Array:
        values = self.probe.values(state, parameters)[self.slots]
        # The mean of L a j through an electrode is the current density across the separator.
        return self.column_means(values) if self._name == "current_density" else values

    def column_means(self, values: Array) -> Array:
        totals = np.bincount(self._column, self.volumes * values)
        return np.asarray((totals / np.bincount(self._column, self.volumes))[self._column])


class PlaneVariance:
    """Of a field's mean through an electrode, over the square of its mean over the whole."""

    def __init__(self, field: ElectrodeField) -> None:
        self._field, self._comm = field, field.probe.workspace.layout.comm
        self._weights = field.volumes / self._comm.allreduce(field.volumes.sum())

    def value(self, state: Array, parameters: Array) -> float:
        return self._moments(state, parameters)[2]

    def gradient(self, state: Array, parameters: Array) -> tuple[Array, Array]:
        ratios, mean, variance = self._moments(state, parameters)
        weights = 2 * self._weights * (ratios - 1 - variance) / mean
        return self._field.probe.gradient(state, parameters, self._field.slots, weights)

    def _moments(self, state: Array, parameters: Array) -> tuple[Array, float, float]:
        means = self._field.column_means(self._field.values(state, parameters))
        mean = float(self._comm.allreduce(self._weights @ means))
        if abs(mean) <= max(1e-3 * self._comm.allreduce(self._weights @ np.abs(means)), 1e-9):
            raise InputError("unevenness is relative to the mean, which is zero at this time")
        ratios = means / mean
        return ratios, mean, float(self._comm.allreduce(self._weights @ (ratios - 1) ** 2))
