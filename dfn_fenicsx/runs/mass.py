"""The volume and the mass of the whole cell that a model stands for."""

import math
from collections.abc import Callable
from typing import Any

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES, LAYERS
from dfn_fenicsx.cell.thermal_parameters import METALS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.building import FOIL_FIELDS
from dfn_fenicsx.geometry.surfaces import casing_area
from dfn_fenicsx.runs.discretisation import Discretisation


class Amounts:
    """`number` gives one of the model's parameters by its name, plain or on the tape."""

    def __init__(
        self, discretisation: Discretisation, cell: Cell, number: Callable[[str], Any]
    ) -> None:
        self._discretisation, self._cell, self._number = discretisation, cell, number

    @classmethod
    def of(cls, discretisation: Discretisation, cell: Cell) -> "Amounts":
        parameters = discretisation.parameters(cell)
        return cls(discretisation, cell, lambda name: parameters[discretisation.index[name]])

    def volume(self) -> Any:
        return sum(self._volumes().values())

    def mass(self) -> Any:
        return sum(self._density(part) * volume for part, volume in self._volumes().items())

    def _volumes(self) -> dict[str, Any]:
        """By part. Foils that are not meshed count too, one of each kind for a pair."""
        number, domain = self._number, self._discretisation.domain
        area = number("cell.electrode_area") * number("cell.electrode_pairs")
        area *= number("mesh.area_ratio")
        share = number("mesh.footprint") / area
        volumes = {name: number(f"mesh.{name}_volume") / share for name in domain.regions}
        for name in LAYERS:
            volumes[name] *= number(f"{name}.thickness") / number(f"mesh.{name}_thickness")
        for name in (x for x in COLLECTORS if x not in volumes and domain.columns):
            assumed = getattr(self._discretisation.basis.foils, FOIL_FIELDS[f"{name}.thickness"])
            volumes[name] = area * self._value(f"{name}.thickness", assumed)
        for side in ELECTRODES:
            if f"{side}_tab.thickness" in self._cell:
                sizes = (number(f"{side}_tab.{x}") for x in ("thickness", "width", "length"))
                volumes[f"{side}_tab"] = math.prod(sizes)
        if domain.casing:
            volumes["casing"] = self._casing_area() / share * self._of_casing("thickness")
        return volumes

    def _casing_area(self) -> Any:
        """On the meshed part. One pair has its share of the cell's two faces."""
        number, domain, total = self._number, self._discretisation.domain, 0.0
        for where, region in domain.casing:
            area = number(casing_area(where, region))
            if where == "edges.faces" and not domain.is_whole:
                area = area / number("cell.electrode_pairs")
            elif where == "edges.rim" and region in LAYERS:
                area = area * number(f"{region}.thickness") / number(f"mesh.{region}_thickness")
            total = total + area
        return total

    def _of_casing(self, member: str) -> Any:
        geometry: Any = self._discretisation.geometry
        return self._value(f"casing.{member}", getattr(geometry.casing, member))

    def _density(self, part: str) -> Any:
        if part == "casing":
            return self._of_casing("density")
        name, (side, _, kind) = f"{part}.density", part.partition("_")
        metal = METALS[side]["density"] if side in METALS and kind else None
        density = self._value(name, metal)
        density = self._value("cell.density", None) if density is None else density
        if density is None:
            raise InputError(f"the mass of {self._cell.name} needs {name}, or else cell.density")
        return density

    def _value(self, name: str, otherwise: float | None) -> Any:
        """A function of the temperature is taken at that of reference."""
        if name in self._cell.functions:
            return float(self._cell[name](*[self._cell["cell.reference_temperature"]] * 2))
        return self._number(name) if name in self._discretisation.index else otherwise
