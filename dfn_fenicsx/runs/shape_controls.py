"""How a search comes to vary a model's shape: its cell carries the values, beside its own."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import provenance, revised
from dfn_fenicsx.cell.specification import Specification
from dfn_fenicsx.errors import naming
from dfn_fenicsx.geometry import Geometry
from dfn_fenicsx.geometry.building import FOIL_FIELDS
from dfn_fenicsx.geometry.controls import (
    check_offered,
    is_of_geometry,
    placed_tabs,
    reshaped,
    shape_values,
)
from dfn_fenicsx.runs.basis import Basis
from dfn_fenicsx.runs.discretisation import Discretisation

type Bounds = Mapping[str, tuple[float, float]]


def shape_among(
    names: Iterable[str], cell: Cell, geometry: Geometry, basis: Basis
) -> dict[str, float]:
    """The values of those names that are controls of this shape."""
    names = [name for name in names if isinstance(name, str)]
    asked = [x for x in names if is_of_geometry(x) or (x in FOIL_FIELDS and geometry)]
    if not (asked or any(name.endswith(".thickness") for name in names)):
        return {}
    offered = shape_values(basis.as_meshed(cell), geometry, basis.foils)
    check_offered(asked, offered, geometry)
    return {name: offered[name] for name in names if name in offered}


def carrying(cell: Cell, shape: Mapping[str, float]) -> Cell:
    """With those values as parameters that can be fitted."""
    known = provenance(cell).known
    own = {x: replace(known.get(x, Specification("m", high=100.0)), fittable=True) for x in shape}
    return revised(cell, shape, known={**known, **own}) if shape else cell


def without_geometry(cell: Cell) -> Cell:
    """As a user gets it back: a cell has no numbers of a geometry."""
    if not (names := [*filter(is_of_geometry, cell.values)]):
        return cell
    own = provenance(cell)
    known = {name: one for name, one in own.known.items() if name not in names}
    told = {kind: getattr(own, kind) - {*names} for kind in ("explicit", "altered")}
    return revised(cell, without=names, known=known, **told)


def meshed_at(
    cell: Cell, geometry: Geometry, basis: Basis, shape: Mapping[str, float]
) -> tuple[Geometry, Basis]:
    """For a mesh at these values, which can follow them as they change."""
    own, geometry, foils = reshaped(basis.as_meshed(cell), geometry, basis.foils, shape)
    cells_own = tuple((name, own.values[name]) for name in shape if name in own.values)
    return geometry, replace(basis, foils=foils, shape=(*shape.items(),), cells_own=cells_own)


def check_tabs_stay(cell: Cell, geometry: Geometry, basis: Basis, bounds: Bounds) -> None:
    """Within these bounds no tab may reach a corner, or another tab of its foil."""
    for corner in _corners([*shape_among(bounds, cell, geometry, basis)], bounds):
        # A little further, since a tab that only touches leaves no cell there to move.
        beyond = {x: one * (1 + 1e-4 * (-1) ** (one == bounds[x][0])) for x, one in corner.items()}
        with naming(f"the bounds leave no room at {_described(corner)}"):
            placed_tabs(*reshaped(basis.as_meshed(cell), geometry, basis.foils, beyond))


def check_mesh_follows(own: Discretisation, cell: Cell, bounds: Bounds) -> None:
    """A fit keeps its mesh, so that must be able to follow all over the bounds."""
    if own.metric:
        check_tabs_stay(cell, own.geometry, own.basis, bounds)
        for corner in _corners(own.metric.names, bounds):
            with naming("the bounds are too wide"):
                own.metric.at(revised(cell, corner))


def _corners(names: Sequence[str], bounds: Bounds) -> Iterator[dict[str, float]]:
    """Of the bounds: every one for each two tabs, with all other sizes least and greatest."""
    by_tab: dict[str, list[str]] = {}
    for name in filter(bounds.__contains__, names):
        by_tab.setdefault(_tab_of(name), []).append(name)
    if not by_tab:
        return
    others = by_tab.pop("", [])
    for tabs in itertools.combinations(by_tab.values(), min(len(by_tab), 2)):
        own = [*itertools.chain(*tabs)]
        for side, *ends in itertools.product(range(1 + bool(others)), *[(0, 1)] * len(own)):
            sides = dict.fromkeys(others, side) | dict(zip(own, ends, strict=True))
            yield {name: bounds[name][end] for name, end in sides.items()}


def _described(values: Mapping[str, float]) -> str:
    return " and ".join(f"{name} = {value:.6g}" for name, value in values.items())


def _tab_of(name: str) -> str:
    return name.split(".")[1] if name.startswith("geometry.tab") else ""
