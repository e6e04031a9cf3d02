"""How the numbers of a mesh follow the controls of its shape.

They are the sizes of what each term is summed over, and scalars such as a tab's area. All are found
by the code that builds any mesh, so none can be overlooked. They are smooth and cost no solve, so
central differences give their slopes to about eight digits.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.declarations import CELL
from dfn_fenicsx.forms.equations import Equations
from dfn_fenicsx.forms.submodel import Submodel
from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.geometry.controls import is_of_geometry, reshaped
from dfn_fenicsx.geometry.moving import LinesCross, MovingMesh, Shaped
from dfn_fenicsx.physics.circuit import GROWTH
from dfn_fenicsx.physics.heat import LumpedHeat
from dfn_fenicsx.runs.probes import Probes
from dfn_fenicsx.runs.thermal_body import heated
from dfn_fenicsx.solver.assembly.entities import find_entities
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.layout import Array

#: Begins the name under which the parameters hold a control of the shape.
CONTROL = "mesh.control."
# The step of a difference, as a share of a size. It parts mesh lines that lay on one another.
_STEP = 5e-6

#: From the controls' values to their mesh, and the scalars that it gives the forms.
type Build = Callable[[Mapping[str, float]], tuple[Domain, Mapping[str, float]]]


def moving_places(equations: Equations, domain: Domain) -> list[Any]:
    """All that any of a model's forms may be summed over."""
    outputs = equations.reporting(one for parts in equations.outputs.values() for one in parts)
    forms = [form for form in (*equations.terms, *outputs) if form.at.region != CELL]
    for form in (form for form in forms if form.at.where == "cells"):
        raise InputError(
            f"a submodel has where='cells' in {form.at.region}, which cannot follow the controls "
            "of a shape: write it at nodes and on edges"
        )
    nodes = [("nodes", region) for region in (*domain.regions, *domain.interfaces)]
    return [*dict.fromkeys([*nodes, *(form.place for form in forms)])]


def moved_mesh(
    mesh: MovingMesh,
    meshed: Shaped,
    first: Domain,
    thermal: Submodel,
    probes: Probes,
    controls: Mapping[str, float],
) -> tuple[Domain, dict[str, float]]:
    """The mesh at these values of the shape's controls, and the scalars that follow them."""
    shaped = reshaped(*meshed, controls)
    domain, cell = replace(mesh.domain(shaped, first), is_moving=True), shaped[0]
    scalars = {name: cell.values[name] for name in controls if name in cell.values}
    if isinstance(thermal, LumpedHeat):
        domain, heat = heated(domain, cell, shaped[1], thermal)
        scalars |= heat.of_mesh
        if not heat.by_site and heat.has_own_surface != thermal.data.has_own_surface:
            raise InputError(
                "a lumped cell of its source's size is cooled over cell.surface_area, and one of "
                "any other size over its mesh. Begin at another size, or set cell.surface_area"
            )
    else:
        domain = probes.with_their_surfaces(domain, shaped[1])
    growth = domain.values["mesh.footprint"] / first.values["mesh.footprint"]
    growth = growth if domain.dimension == 3 else 1.0
    scalars |= {**domain.values, GROWTH: growth, "mesh.area_ratio": growth * first.area_ratio}
    return domain, scalars | {CONTROL + name: value for name, value in controls.items()}


class Metric:
    """Its vectors have some scalars, and then this rank's sizes. All ranks ask together."""

    def __init__(
        self,
        meshed: Mapping[str, float],
        build: Build,
        workspace: Workspace,
        index: Mapping[str, int],
    ) -> None:
        """`meshed` has the controls' values on the workspace's mesh."""
        self.names, self._build, self._workspace = [*meshed], build, workspace
        self._meshed, domain = (*meshed.values(),), workspace.layout.domain
        self._span = max(domain.comm.allgather(np.abs(domain.points).max(initial=0.0)))
        self.scalars = [*build(meshed)[1]]
        #: Where its vectors lie among all the parameters.
        self.places = np.r_[[index[x] for x in self.scalars], -workspace.size_count : 0]
        self._first = self._measured(self._meshed)
        self._latest, self._vector = self._meshed, self._first
        self._slopes: dict[tuple[float, ...], Array] = {}

    def at(self, cell: Cell) -> Array:
        """The cell carries the controls' values."""
        if (values := self._values(cell)) == self._meshed:
            return self._first
        if values != self._latest:
            self._vector, self._latest = self._measured(values), values
        return self._vector

    def scalar(self, name: str, cell: Cell) -> float:
        return float(self.at(cell)[self.scalars.index(name)])

    def slopes(self, cell: Cell) -> Array:
        """With a row for each control."""
        if (values := self._values(cell)) not in self._slopes:
            self._slopes = {values: np.array([self._slope(values, name) for name in self.names])}
        return self._slopes[values]

    def distortion(self, cell: Cell) -> float:
        """The largest factor by which a scalar or a node's volume has changed on this mesh."""
        workspace = self._workspace
        at_nodes = (x for x in workspace.first_size if x[0] == "nodes")
        count = len(self.scalars) + sum(workspace.entities(*x).sizes.size for x in at_nodes)
        try:
            now, first = self.at(cell)[:count], self._first[:count]
        except LinesCross:
            return np.inf
        ratios = now[both := (first > 0) & (now > 0)] / first[both]
        own = np.abs(np.log(ratios)).max(initial=0.0)
        return float(np.exp(max(self._workspace.layout.comm.allgather(own))))

    def _values(self, cell: Cell) -> tuple[float, ...]:
        pairs = zip(self.names, self._meshed, strict=True)
        return tuple(float(cell.values.get(name, meshed)) for name, meshed in pairs)

    def _slope(self, values: tuple[float, ...], name: str) -> Array:
        number = self.names.index(name)
        step = _STEP * max(values[number], self._span * is_of_geometry(name))
        change = step * np.eye(len(values))[number]
        try:
            above, below = (self._measured((*(values + side * change),)) for side in (1, -1))
        except LinesCross:
            raise InputError(
                f"{name} has no derivative at {values[number]:.6g}, since it would part two mesh "
                "lines that lie on one another. Keep each end of a tab a few millimetres from the "
                "corners, from the ends of other tabs on any edge or turn, and from a roll's ends; "
                "and keep a probe's point off the edges of its surface or its layer"
            ) from None
        except InputError as error:
            raise InputError(f"{name} has no derivative at {values[number]:.6g}: {error}") from None
        return (above - below) / (2 * step)

    def _measured(self, values: tuple[float, ...]) -> Array:
        named = dict(zip(self.names, map(float, values), strict=True))
        nodes, workspace = copy.copy(self._workspace.nodes), self._workspace
        try:
            nodes.domain, scalars = self._build(named)
            found = {place: find_entities(nodes, *place) for place in workspace.first_size}
            is_same = all(
                np.array_equal(one.nodes, workspace.entities(*place).nodes)
                for place, one in found.items()
            )
            if not all(workspace.layout.comm.allgather(is_same)):
                raise LinesCross
        except LinesCross:
            shown = ", ".join(f"{name} = {value:.6g}" for name, value in named.items())
            raise LinesCross(
                f"the mesh cannot follow to {shown}: its lines would cross, or leave a probe"
            ) from None
        sizes = (one.sizes.ravel() for one in found.values())
        return np.concatenate([[scalars[name] for name in self.scalars], *sizes])
