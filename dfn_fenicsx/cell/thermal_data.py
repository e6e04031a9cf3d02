"""A cell's thermal data: which of them a model reads, and what stands in for those it lacks."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from dfn_fenicsx.cell.cell import Cell
from dfn_fenicsx.cell.parameter_set import has_new_surface
from dfn_fenicsx.cell.parameters import COLLECTORS, LAYERS
from dfn_fenicsx.errors import InputError, InputWarning

_CAPACITY = ("density", "specific_heat_capacity")
CELL_CAPACITY = tuple(f"cell.{name}" for name in _CAPACITY)
# Copper and aluminium, as in Marquis et al. (2019).
_FOILS = {
    f"{foil}.{name}": value
    for foil, values in zip(
        COLLECTORS, ((8954.0, 385.0, 401.0), (2707.0, 897.0, 237.0)), strict=True
    )
    for name, value in zip((*_CAPACITY, "thermal_conductivity"), values, strict=True)
}
_SURFACE_PREFIXES = {"faces": "", "rim": "edge_", "tab_surface": "tab_"}
#: Each of these follows the other unless it is set.
FOLLOWERS = {
    **{
        f"cell.{prefix}{name}": f"cell.{name}"
        for prefix in ("edge_", "tab_")
        for name in ("heat_transfer_coefficient", "ambient_temperature")
    },
    "cell.initial_temperature": "cell.ambient_temperature",
}


@dataclass(frozen=True)
class Body:
    """What the thermal data need to know of a mesh."""

    #: For each collector that it holds, the thickness that falls to one electrode pair.
    foils: Mapping[str, float]
    #: The kinds of surface that it has.
    surfaces: tuple[str, ...]
    #: Its electrode area over the cell's.
    area_ratio: float
    #: All its outside, if it is the whole cell and not one pair.
    outer_area: float | None
    #: For each layer whose thickness can change on this mesh, its rim's area over that thickness.
    #: Those rims are not in `outer_area`.
    perimeters: Mapping[str, float]


def warn_if_overfull(cell: Cell) -> None:
    """A cell that was enlarged without its volume would heat up too fast."""
    thickness = sum(cell[f"{layer}.thickness"] for layer in LAYERS)
    layers = thickness * _area(cell) * cell["cell.electrode_pairs"]
    if "cell.volume" in cell and cell["cell.volume"] < 0.99 * layers:
        # Without figures, so that Python shows it once for a whole sweep of sizes.
        warnings.warn(
            "cell.volume is less than that of the electrodes and separators, so the heat capacity "
            "is too low. When a cell's size changes, set cell.volume and cell.surface_area too.",
            InputWarning,
            stacklevel=1,
        )


class ThermalData:
    """Its methods take `at`, which gives a number or a symbol for each parameter's name."""

    def __init__(self, cell: Cell, resolved: bool, body: Body) -> None:
        self.resolved, self._names, self._body = resolved, {*cell.values, *cell.functions}, body
        self._functions = dict(cell.functions)
        self._foils = dict(body.foils) if resolved else {}
        # The source's surface is that of a cell of the source's size.
        self._has_own_surface = "cell.surface_area" in cell and (
            body.outer_area is None or body.area_ratio == 1 or has_new_surface(cell)
        )
        known = [foil for foil in COLLECTORS if f"{foil}.thickness" in cell or foil in self._foils]
        self._surfaces = body.surfaces if resolved else ("faces",)
        self.layers = (*LAYERS, *known)
        #: The values that the cell lacks, and the forms need.
        self.assumed = {
            name: value
            for name, value in _FOILS.items()
            if name not in cell and name.partition(".")[0] in known
        }
        self.of_mesh = {"mesh.outer_area": body.outer_area or 0.0}
        self.of_mesh |= {f"mesh.{x}_perimeter": one for x, one in body.perimeters.items()}
        self._is_uniform = self._has("cell", *_CAPACITY)
        self._check(cell)

    def name(self, follower: str) -> str:
        return follower if follower in self._names else FOLLOWERS.get(follower, follower)

    def cooling(self, surface: str) -> tuple[str, str]:
        """The names of a surface's coefficient and ambient temperature."""
        prefix = f"cell.{_SURFACE_PREFIXES[surface]}"
        return (
            self.name(f"{prefix}heat_transfer_coefficient"),
            self.name(f"{prefix}ambient_temperature"),
        )

    def ambients(self, cell: Cell) -> list[float]:
        """The temperatures of the surfaces that are cooled."""
        pairs = map(self.cooling, self._surfaces)
        return [cell[ambient] for coefficient, ambient in pairs if cell[coefficient] > 0]

    def thickness(self, at: Any, layer: str) -> Any:
        return at[f"mesh.{layer}_thickness" if layer in self._foils else f"{layer}.thickness"]

    def surface_area(self, at: Any) -> Any:
        if self._has_own_surface:
            return at["cell.surface_area"]
        if self._body.outer_area is None:
            return 2 * _area(at)
        rims = (at[f"mesh.{x}_perimeter"] * at[f"{x}.thickness"] for x in self._body.perimeters)
        return sum(rims, at["mesh.outer_area"])

    def cooled_area(self, at: Any) -> Any:
        """Of a lumped model. One pair's surface grows with its area."""
        is_pair = self._body.outer_area is None
        return self.surface_area(at) * (at["mesh.area_ratio"] if is_pair else 1.0)

    def heat_capacity(self, at: Any) -> Any:
        """Of the whole cell, in J/K."""
        volume = at["cell.volume"] if self._has("cell", "volume") else self._stack_volume(at)
        if self._is_uniform:
            return volume * self._capacity(at, "cell")
        return volume * self._mean(at, lambda layer: self._capacity(at, layer))

    def layer_capacity(self, at: Any, layer: str) -> Any:
        """In J/(m³ K). What the cell holds beyond its layers is spread over them."""
        if self._is_uniform:
            return self.heat_capacity(at) / self._stack_volume(at)
        swelling = at["cell.volume"] / self._stack_volume(at) if self._has("cell", "volume") else 1
        return swelling * self._capacity(at, layer)

    def conductivity(self, at: Any, layer: str) -> Any:
        is_own = layer in COLLECTORS or self._has(layer, "thermal_conductivity")
        return self._value(at, f"{layer if is_own else 'cell'}.thermal_conductivity")

    def implied(self, cell: Cell) -> dict[str, float]:
        """Values for parameters that the cell lacks, which leave a lumped model as it is."""
        at = {**cell.values, **self.assumed, **self.of_mesh}
        at |= {f"mesh.{foil}_thickness": value for foil, value in self._foils.items()}
        values = {name: at[leader] for name, leader in FOLLOWERS.items()} | self.assumed
        values["cell.surface_area"] = self.surface_area(at)
        values["cell.volume"] = self._stack_volume(at)
        if not self._is_uniform:
            density = self._mean(at, lambda layer: self._value(at, f"{layer}.density"))
            capacity = self._mean(at, lambda layer: self._capacity(at, layer))
            values |= {"cell.density": density, "cell.specific_heat_capacity": capacity / density}
        return {name: value for name, value in values.items() if name not in cell}

    def _value(self, at: Any, name: str) -> Any:
        """A function is taken at a place's own temperature, and among numbers at the ambient."""
        if name not in self._functions:
            return at[name]
        if isinstance(at, Mapping):
            return float(self._functions[name](*[at["cell.ambient_temperature"]] * 2))
        return at.function(name, at["temperature"])

    def _capacity(self, at: Any, part: str) -> Any:
        density, specific = (self._value(at, f"{part}.{name}") for name in _CAPACITY)
        return density * specific

    def _has(self, part: str, *names: str) -> bool:
        return all(f"{part}.{name}" in self._names for name in names)

    def _stack_volume(self, at: Any) -> Any:
        stack = sum(self.thickness(at, layer) for layer in self.layers)
        return stack * _area(at) * at["cell.electrode_pairs"]

    def _mean(self, at: Any, value: Callable[[str], Any]) -> Any:
        total = sum(self.thickness(at, layer) * value(layer) for layer in self.layers)
        return total / sum(self.thickness(at, layer) for layer in self.layers)

    def _check(self, cell: Cell) -> None:
        is_half = not self._is_uniform and any(self._has("cell", name) for name in _CAPACITY)
        if is_half or not (self._is_uniform or all(self._has(x, *_CAPACITY) for x in LAYERS)):
            raise InputError(
                f"a thermal model needs the heat capacity of {cell.name}: set both cell.density "
                "and cell.specific_heat_capacity, or both for each layer and neither for the cell"
            )
        conducts = all(self._has(layer, "thermal_conductivity") for layer in LAYERS)
        if self.resolved and not (conducts or self._has("cell", "thermal_conductivity")):
            raise InputError(
                f"the resolved thermal model needs the thermal conductivity of {cell.name}: set "
                "cell.thermal_conductivity, or one for each layer"
            )

    def describe(self, cell: Cell) -> tuple[str, ...]:
        notes = []
        if self.assumed and (self.resolved or not self._is_uniform):
            notes.append("Assumed the thermal data of copper and aluminium for the collectors")
        if self._is_uniform and any(self._has(x, name) for x in LAYERS for name in _CAPACITY):
            notes.append("The heat capacity is the whole cell's: the layers' own have no effect")
        if self.resolved and all(self._has(x, "thermal_conductivity") for x in ("cell", *LAYERS)):
            notes.append("cell.thermal_conductivity has no effect: each layer has its own")
        read = {name for surface in self._surfaces for name in self.cooling(surface)}
        if unread := [n for n in FOLLOWERS if n in cell and n not in read and "initial" not in n]:
            notes.append(
                f"{' and '.join(unread)} will have no effect: this thermal model and geometry "
                f"have only {' and '.join(self._surfaces).replace('tab_surface', 'tabs')}"
            )
        if not any(cell[name] for name in read if name.endswith("coefficient")):
            notes.append("The cell is not cooled: cell.heat_transfer_coefficient is 0")
        if self._body.outer_area is not None:
            if not (self.resolved or self._has_own_surface):
                outside = self.surface_area({**cell.values, **self.of_mesh})
                notes.append(f"The cell is cooled over the outside of its mesh, {outside:.4g} m²")
            return tuple(notes)
        faces, surface = 2 * _area(cell), self.surface_area(cell)
        if self.resolved and not 0.5 < faces / surface < 2:
            notes.append(
                f"The resolved thermal model is flat, so its faces have {faces / surface:.3g} "
                "times the cell's surface area"
            )
        return tuple(notes)


def _area(at: Any) -> Any:
    return at["cell.electrode_area"]
