"""A cell's thermal data: which of them a model reads, and what stands in for those it lacks."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from dfn_fenicsx.cell.cell import Cell
from dfn_fenicsx.cell.conduction import Conduction, anisotropic_in
from dfn_fenicsx.cell.cooling import Cooling
from dfn_fenicsx.cell.parameter_set import has_new_surface
from dfn_fenicsx.cell.parameters import COLLECTORS, DEFAULTS, LAYERS
from dfn_fenicsx.cell.thermal_parameters import (
    METALS,
    OF_CASING,
    OF_SURFACES,
    PASSIVE,
    SOLID,
    SURFACES,
    listed_name,
    surface_of,
)
from dfn_fenicsx.errors import InputError, InputWarning

_CAPACITY = ("density", "specific_heat_capacity")
CELL_CAPACITY = tuple(f"cell.{name}" for name in _CAPACITY)
_FOILS = {f"{x}_collector.{name}": own[name] for x, own in METALS.items() for name in SOLID}
_INITIAL, _AMBIENT = "cell.initial_temperature", "cell.ambient_temperature"


@dataclass(frozen=True)
class Body:
    """What the thermal data need to know of a mesh."""

    #: For each collector that it holds, the thickness that falls to one electrode pair.
    foils: Mapping[str, float]
    #: The area of each site of its outside, over that of its electrodes. See `Cooling`.
    sites: Mapping[str, float]
    #: As in `Domain`.
    leaders: Mapping[str, str | None]
    #: The parameters of its casing, if it has one.
    casing: Mapping[str, float]
    #: The volume of each passive region.
    passive: Mapping[str, float]
    #: Those in which heat is conducted. A mesh file has none that its layers share.
    directions: tuple[str, ...]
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

    def __init__(self, cell: Cell, resolved: bool, body: Body, parts: Collection[str]) -> None:
        """`parts` are the tabs that have a metal or a bus bar of their own."""
        self.resolved, self._names, self.body = resolved, {*cell.values, *cell.functions}, body
        self._functions = dict(cell.functions)
        self._foils = dict(body.foils) if resolved else {}
        # The source's surface is that of a cell of the source's size.
        self.has_own_surface = "cell.surface_area" in cell and (
            body.outer_area is None or body.area_ratio == 1 or has_new_surface(cell)
        )
        known = [foil for foil in COLLECTORS if f"{foil}.thickness" in cell or foil in self._foils]
        #: Whether each part of the mesh's outside is cooled, and not `cell.surface_area`.
        self.by_site = resolved or any("." in site for site in body.sites)
        self.layers = (*LAYERS, *known)
        #: The values that the cell lacks, and the forms need.
        self.assumed = {
            name: value
            for name, value in _FOILS.items()
            if name not in cell and name.partition(".")[0] in known
        }
        self._has_assumed_foils = bool(self.assumed)
        self.assumed |= {name: one for name, one in body.casing.items() if name not in cell}
        self._names |= {*self.assumed}
        sites = [*(body.sites if self.by_site else ["faces"]), *parts]
        self.cooling = Cooling(self._names, sites, body.leaders, bool(body.casing))
        self.conduction = Conduction(self._names, self.layers, self.value, self.thickness)
        self.of_mesh = {"mesh.outer_area": body.outer_area or 0.0}
        self.of_mesh |= {f"mesh.{x}_perimeter": one for x, one in body.perimeters.items()}
        self.of_mesh |= {f"mesh.{x}_volume": one for x, one in body.passive.items()}
        if self.by_site and not resolved:
            self.of_mesh |= {f"mesh.{x}_share": one for x, one in body.sites.items()}
        self._is_uniform = self._has("cell", *_CAPACITY)
        self._check(cell)

    @property
    def initial(self) -> str:
        """The name of the first temperature."""
        return _INITIAL if _INITIAL in self._names else _AMBIENT

    @property
    def is_one_pair(self) -> bool:
        return self.body.outer_area is None

    def thickness(self, at: Any, layer: str) -> Any:
        return at[f"mesh.{layer}_thickness" if layer in self._foils else f"{layer}.thickness"]

    def surface_area(self, at: Any) -> Any:
        if self.has_own_surface:
            return at["cell.surface_area"]
        if self.body.outer_area is None:
            return 2 * _area(at)
        rims = (at[f"mesh.{x}_perimeter"] * at[f"{x}.thickness"] for x in self.body.perimeters)
        return sum(rims, at["mesh.outer_area"])

    def cooled_area(self, at: Any) -> Any:
        """Of a lumped model. One pair's surface grows with its area."""
        return self.surface_area(at) * (at["mesh.area_ratio"] if self.is_one_pair else 1.0)

    def heat_capacity(self, at: Any) -> Any:
        """Of the whole cell, in J/K."""
        volume = at["cell.volume"] if self._has("cell", "volume") else self._stack_volume(at)
        if self._is_uniform:
            return volume * self.capacity(at, "cell")
        return volume * self._mean(at, lambda layer: self.capacity(at, layer))

    def layer_capacity(self, at: Any, layer: str) -> Any:
        """In J/(m³ K). What the cell holds beyond its layers is spread over them."""
        if self._is_uniform:
            return self.heat_capacity(at) / self._stack_volume(at)
        swelling = at["cell.volume"] / self._stack_volume(at) if self._has("cell", "volume") else 1
        return swelling * self.capacity(at, layer)

    def in_plane_conductivity(self, cell: Cell) -> float:
        """Of the layers together, in the direction in which it is least."""
        own = self.conduction.implied(self._numbers(cell))
        return min(own[f"cell.{x}_thermal_conductivity"] for x in ("horizontal", "vertical"))

    def _excess(self, cell: Cell) -> float:
        """Of the heat capacity over that of the layers and foils as they are meshed, as a share."""
        at = self._numbers(cell)
        sizes = {x: self.thickness(at, x) for x in self.layers} | dict(self.body.foils)
        sheet = sum(
            size * self.capacity(at, "cell" if self._is_uniform else x)
            for x, size in sizes.items()
            if self._is_uniform or x in self.layers
        )
        return float(self.heat_capacity(at) / (sheet * _area(at) * at["cell.electrode_pairs"]) - 1)

    def _numbers(self, cell: Cell) -> dict[str, float]:
        foils = {f"mesh.{foil}_thickness": value for foil, value in self._foils.items()}
        return {**cell.values, **self.assumed, **self.of_mesh, **foils}

    def implied(self, cell: Cell) -> dict[str, float]:
        """Values for parameters that the cell lacks, which leave the model as it is."""
        at = self._numbers(cell)
        values = self.cooling.implied(at, self.body.leaders if self.by_site else ())
        values |= self.assumed | {_INITIAL: at[_AMBIENT]}
        if self.resolved and self.body.directions:
            values |= self.conduction.implied(at)
        values["cell.surface_area"] = self.surface_area(at)
        values["cell.volume"] = self._stack_volume(at)
        if not self._is_uniform:
            density = self._mean(at, lambda layer: self.value(at, f"{layer}.density"))
            capacity = self._mean(at, lambda layer: self.capacity(at, layer))
            values |= {"cell.density": density, "cell.specific_heat_capacity": capacity / density}
        return {name: value for name, value in values.items() if name not in cell}

    def value(self, at: Any, name: str) -> Any:
        """A function is taken at a place's own temperature, and among numbers at the ambient."""
        if name not in self._functions:
            return at[name]
        if isinstance(at, Mapping):
            return float(self._functions[name](*[at["cell.ambient_temperature"]] * 2))
        return at.function(name, at["temperature"])

    def capacity(self, at: Any, part: str) -> Any:
        density, specific = (self.value(at, f"{part}.{name}") for name in _CAPACITY)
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
        if self.resolved and not all(map(self.conduction.is_known, self._directions)):
            raise InputError(
                f"the resolved thermal model needs the thermal conductivity of {cell.name}: set "
                "cell.thermal_conductivity, or one for each layer, or one for each direction"
            )
        if self.resolved and not self.body.directions and (own := anisotropic_in(self._names)):
            raise InputError(
                f"{own[0]} needs a geometry whose layers are known to lie side by side. In a mesh "
                "file each region conducts alike in all directions"
            )
        needed = (f"{x}.{name}" for x in self.body.passive for name in SOLID)
        if lacking := [name for name in needed if name not in cell]:
            raise InputError(f"a passive region needs its thermal data: set {', '.join(lacking)}")

    @property
    def _directions(self) -> tuple[str, ...]:
        return self.body.directions or ("through",)

    def lacking(self, name: str) -> str | None:
        """What the geometry would need to have for this parameter to act."""
        is_listed = listed_name(name) in OF_CASING | OF_SURFACES
        if is_listed and name.startswith("casing.") and not self.body.casing:
            return "casing"
        if name.startswith(PASSIVE) and listed_name(name) != name:
            region = name.rpartition(".")[0]
            return (
                None
                if region in self.body.passive
                else f"passive region {region.removeprefix(PASSIVE)}"
            )
        if (surface := surface_of(name)) and surface not in (
            *self.body.leaders,
            *self.cooling.sites,
        ):
            return f"surface {surface}, only {', '.join(self.body.leaders)}"
        return None

    def check_geometry_has(self, names: Collection[str]) -> None:
        """A name that no built-in geometry has may be a slip of the pen."""
        for name in sorted(names):
            if lack := self.lacking(name):
                message = f"{name} has no effect: this geometry has no {lack}"
                if name.startswith(PASSIVE) or surface_of(name) not in (None, *SURFACES):
                    raise InputError(message)
                warnings.warn(message, InputWarning, stacklevel=1)

    def describe(self, cell: Cell) -> tuple[str, ...]:
        notes = []
        if self._has_assumed_foils and (self.resolved or not self._is_uniform):
            notes.append("Assumed the thermal data of copper and aluminium for the collectors")
        if self._is_uniform and any(self._has(x, name) for x in LAYERS for name in _CAPACITY):
            notes.append("The heat capacity is the whole cell's: the layers' own have no effect")
        if self.resolved and all(self._has(x, "thermal_conductivity") for x in ("cell", *LAYERS)):
            notes.append("cell.thermal_conductivity has no effect: each layer has its own")
        if (self.body.casing or self.body.passive) and abs(excess := self._excess(cell)) > 0.01:
            notes.append(
                f"Without its casing and passive regions, the cell's heat capacity is "
                f"{1 + excess:.2f} times that of the meshed layers. It goes with cell.volume"
            )
        given, read = [*cell.values, *cell.functions], self.cooling.read()
        unread = [x for x in given if listed_name(x) in OF_SURFACES and x not in (*read, *DEFAULTS)]
        unread += [x for x in given if x in OF_CASING and not self.body.casing]
        if self.resolved:
            unread += {*anisotropic_in(self._names)} - self.conduction.read(self._directions)
        if unread:
            notes.append(f"{' and '.join(sorted(unread))} will have no effect on this model")
        if not self.cooling.ambients(cell) and not any(x in cell.functions for x in read):
            notes.append("The cell is not cooled: cell.heat_transfer_coefficient is 0")
        if self.by_site and not self.resolved:
            notes.append("The cell is cooled surface by surface, and not over cell.surface_area")
        if self.body.outer_area is not None:
            if not (self.by_site or self.has_own_surface):
                outside = self.surface_area({**cell.values, **self.of_mesh})
                notes.append(f"The cell is cooled over the outside of its mesh, {outside:.4g} m²")
            return tuple(notes)
        faces, surface = 2 * _area(cell), self.surface_area(cell)
        if self.by_site and not 0.5 < faces / surface < 2:
            notes.append(
                f"The thermal model is flat, so its faces have {faces / surface:.3g} "
                "times the cell's surface area"
            )
        return tuple(notes)


def _area(at: Any) -> Any:
    return at["cell.electrode_area"]
