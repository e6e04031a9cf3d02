"""The numbers of a shape that can be varied by name, such as "geometry.tab0.centre".

Each stands for an argument of the geometry, so what that leaves out goes on following the rest.
"""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.checks import positive_number
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.geometry import outline
from dfn_fenicsx.geometry.building import FOIL_FIELDS, chosen_foils, foils_of, section_height
from dfn_fenicsx.geometry.extrusion import Layer
from dfn_fenicsx.geometry.shapes import (
    Collectors,
    FlatRoll,
    Geometry,
    JellyRoll,
    MeshFile,
    Pouch,
    Section,
    Stack,
    Tab,
    has_continuous_tabs,
)
from dfn_fenicsx.geometry.winding import Spiral

_PREFIX = "geometry."
_OF_A_TAB = ("centre", "width")


def is_of_geometry(name: object) -> bool:
    """Whether it names a number that only a geometry has, and no cell."""
    return isinstance(name, str) and name.startswith(_PREFIX)


def shape_values(cell: Cell, geometry: Geometry, foils: Collectors) -> dict[str, float]:
    """Of all that shape this geometry's mesh and can be varied. `foils` are the cell's."""
    if geometry is None:
        return {}
    sizes, tabs = _sizes_and_tabs(cell, geometry, foils)
    values = {f"{_PREFIX}{name}": size for name, size in sizes.items()}
    for number, tab in enumerate(tabs):
        values |= {f"{_PREFIX}tab{number}.{name}": getattr(tab, name) for name in _OF_A_TAB}
    if isinstance(geometry, JellyRoll):
        values |= {f"{layer}.thickness": cell[f"{layer}.thickness"] for layer in LAYERS}
    are_real, foils = geometry.collectors != "ideal", chosen_foils(geometry, foils)
    has = {
        "conductivity": are_real,
        "thickness": isinstance(geometry, Stack | JellyRoll)
        or (are_real and not isinstance(geometry, MeshFile)),
    }
    values |= {x: getattr(foils, one) for x, one in FOIL_FIELDS.items() if has[x.split(".")[1]]}
    return {name: float(value) for name, value in values.items()}


def check_offered(names: Iterable[str], offered: Mapping[str, float], geometry: Geometry) -> None:
    kind = "P2D" if geometry is None else f"this {type(geometry).__name__}"
    for name in names:
        if name not in offered:
            others = ", ".join(offered) or "nothing"
            raise InputError(f"{name} cannot be varied: of its shape, {kind} offers {others}")


def moves_the_plane(name: str, geometry: Geometry) -> bool:
    """Whether that number of the shape moves the electrodes' nodes along their plane."""
    return is_of_geometry(name) or (isinstance(geometry, JellyRoll) and name.endswith("thickness"))


def of_the_geometry(names: Iterable[str], geometry: Geometry) -> list[str]:
    """Those that change the geometry, and not the cell. A geometry's own foils win."""
    has_foils = geometry is not None and isinstance(geometry.collectors, Collectors)
    return [x for x in names if is_of_geometry(x) or (has_foils and x in FOIL_FIELDS)]


def reshaped(
    cell: Cell, geometry: Any, foils: Collectors, values: Mapping[str, Any]
) -> tuple[Cell, Geometry, Collectors]:
    """With these `shape_values`. Once one tab is set, all stay where they were assumed to be."""
    numbers = {name: positive_number(name, value) for name, value in values.items()}
    own = {name: numbers.pop(name) for name in of_the_geometry(values, geometry)}
    changes: dict[str, Any] = {}
    with naming(" and ".join(own)) if own else contextlib.nullcontext():
        for name, value in own.items():
            *part, field = name.removeprefix(_PREFIX).split(".")
            if name in FOIL_FIELDS:
                given = changes.get("collectors", geometry.collectors)
                changes["collectors"] = replace(given, **{FOIL_FIELDS[name]: value})
            elif part:
                tabs = changes.get("tabs") or [*_sizes_and_tabs(cell, geometry, foils)[1]]
                number = int(part[0].removeprefix("tab"))
                tabs[number], changes["tabs"] = replace(tabs[number], **{field: value}), tabs
            else:
                changes[field] = value
        geometry = replace(geometry, **changes) if changes else geometry
    foils = replace(foils, **{FOIL_FIELDS[x]: numbers[x] for x in numbers if x in FOIL_FIELDS})
    return revised(cell, numbers), geometry, foils


def with_shape(cell: Cell, geometry: Geometry, values: Mapping[str, Any]) -> Geometry:
    """With those of the values that are its own, which are checked."""
    own, foils = {name: values[name] for name in of_the_geometry(values, geometry)}, foils_of(cell)
    if names := [*filter(is_of_geometry, own)]:
        check_offered(names, shape_values(cell, geometry, foils), geometry)
    return reshaped(cell, geometry, foils, own)[1]


def placed_tabs(cell: Cell, geometry: Geometry, foils: Collectors) -> Sequence[Tab]:
    """Those that can be moved. It refuses any that leave their edge, or overlap."""
    return _sizes_and_tabs(cell, geometry, foils)[1]


def _sizes_and_tabs(
    cell: Cell, geometry: Geometry, foils: Collectors
) -> tuple[dict[str, float], Sequence[Tab]]:
    area = cell["cell.electrode_area"]
    if isinstance(geometry, Section):
        return {"height": section_height(geometry, area)}, ()
    if isinstance(geometry, Pouch):
        size = outline.pouch_size(geometry, area, [])
        return {"width": size[0], "height": size[1]}, outline.pouch_tabs(geometry, size, [])
    if not isinstance(geometry, JellyRoll):
        return {}, ()
    own = chosen_foils(geometry, foils)
    layers = {x: Layer(x, cell[f"{x}.thickness"]) for x in LAYERS}
    for name in (x.removesuffix(".thickness") for x in FOIL_FIELDS if x.endswith(".thickness")):
        layers[name] = Layer(name, getattr(own, FOIL_FIELDS[f"{name}.thickness"]))
    spiral = Spiral(geometry, layers, area * cell["cell.electrode_pairs"], [])
    sizes = {"flat_width": geometry.flat_width} if isinstance(geometry, FlatRoll) else {}
    return sizes | {"height": geometry.height}, () if has_continuous_tabs(geometry) else spiral.tabs
