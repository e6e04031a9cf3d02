"""The thermal conductivity of each layer, in each direction."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from dfn_fenicsx.cell.parameters import COLLECTORS, LAYERS
from dfn_fenicsx.cell.thermal_parameters import ANISOTROPIC, DIRECTIONS

_ISOTROPIC = "thermal_conductivity"


def anisotropic_in(names: Collection[str]) -> list[str]:
    parts = ("cell", *LAYERS, *COLLECTORS)
    return [name for part in parts for one in ANISOTROPIC if (name := f"{part}.{one}") in names]


@dataclass(frozen=True)
class Conduction:
    """A conductivity of the cell in one direction is that of its layers and foils together.

    They are all scaled by one factor to reach it. So the foils still carry most of the heat along
    the plane, which the column preconditioner relies on.
    """

    names: Collection[str]
    layers: Sequence[str]
    #: Of a parameter, and of a layer, at a place or among numbers.
    value: Callable[[Any, str], Any]
    thickness: Callable[[Any, str], Any]

    def of(self, at: Any, direction: str, layer: str) -> Any:
        own = self._own(at, direction, layer)
        if name := self._directed("cell", direction):
            return own * at[name] / self._together(at, direction)
        return own

    def is_known(self, direction: str) -> bool:
        own = all(self._name(direction, layer) for layer in LAYERS)
        return own or bool(self._directed("cell", direction))

    def read(self, directions: Collection[str]) -> set[str | None]:
        own = {self._name(one, layer) for one in directions for layer in self.layers}
        return own | {self._directed("cell", one) for one in directions}

    def implied(self, at: Any) -> dict[str, float]:
        """In the plane, only where its two directions agree."""
        implied: dict[str, float] = {}
        for part in ("cell", *self.layers):
            values = {one: self._implied(at, one, part) for one in DIRECTIONS}
            if values["horizontal"] == values["vertical"]:
                values["in_plane"] = values["vertical"]
            implied |= {f"{part}.{one}_{_ISOTROPIC}": value for one, value in values.items()}
        return implied

    def _implied(self, at: Any, direction: str, part: str) -> Any:
        if part != "cell":
            return self._own(at, direction, part)
        name = self._directed(part, direction)
        return at[name] if name else self._together(at, direction)

    def _directed(self, part: str, direction: str) -> str | None:
        names = (f"{part}.{prefix}_{_ISOTROPIC}" for prefix in DIRECTIONS[direction])
        return next(filter(self.names.__contains__, names), None)

    def _name(self, direction: str, layer: str) -> str | None:
        isotropic = filter(self.names.__contains__, (f"{layer}.{_ISOTROPIC}", f"cell.{_ISOTROPIC}"))
        return self._directed(layer, direction) or next(isotropic, None)

    def _own(self, at: Any, direction: str, layer: str) -> Any:
        """A layer without one is like a usual electrode, before it is scaled."""
        return self.value(at, name) if (name := self._name(direction, layer)) else 1.0

    def _together(self, at: Any, direction: str) -> Any:
        """In series through the layers, and side by side along them."""
        parts = [(self.thickness(at, x), self._own(at, direction, x)) for x in self.layers]
        total = sum(size for size, _ in parts)
        if direction == "through":
            return total / sum(size / one for size, one in parts)
        return sum(size * one for size, one in parts) / total
