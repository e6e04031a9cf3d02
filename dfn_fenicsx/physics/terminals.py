"""Between the foils and the cycler, on each side: a weld, a tab of its own metal, and a bus bar.

They add to the cell's resistance. In a thermal model the tab and the bar each have one temperature:

    foils --R_tab / 2-- tab --(R_tab / 2 + R_bar / 3)-- bar

A tab passes heat from end to end, while a bar stores it and gives it off all along its length.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from operator import itemgetter

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.cell.thermal_parameters import OF_PARTS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr, Output, Term

_SIZES = ("thickness", "width", "length")
# A metal's electrical resistance over its thermal one at 25 °C, by Wiedemann and Franz, in V²/K.
_WIEDEMANN_FRANZ = 7.3e-6
# In K/W, for a bar without resistance.
_LEAST_RESISTANCE = 1e-3


def series_resistance(at: Place) -> Expr:
    """All that lies between the foils and the terminals, in ohms."""
    parts = (one.resistance(at) for one in parts_in(at.has))
    welds = (weld_resistance(at, side) for side in ELECTRODES)
    return sum((*welds, *parts), at["cell.contact_resistance"])


def weld_resistance(at: Place, side: str) -> Expr:
    return _number(at, f"{side}_tab.weld_resistance")


def _number(at: Place, name: str) -> Expr:
    return at[name] if at.has(name) else OF_PARTS[name].implied


@dataclass(frozen=True)
class BusBar:
    side: str
    kind = "busbar"

    @property
    def state(self) -> str:
        return f"{self.side}_{self.kind}_temperature"

    def resistance(self, at: Place) -> Expr:
        return self._own(at, "resistance")

    def heat_capacity(self, at: Place) -> Expr:
        return self._own(at, "heat_capacity")

    def cooled_area(self, at: Place) -> Expr:
        return self._own(at, "cooled_area")

    def ohmic_heat(self, at: Place) -> Expr:
        return at["current"] ** 2 * self.resistance(at)

    def to_its_end(self, at: Place) -> Expr:
        """The thermal resistance, in K/W."""
        return self.resistance(at) / _WIEDEMANN_FRANZ / 3 + _LEAST_RESISTANCE

    def _own(self, at: Place, member: str) -> Expr:
        return _number(at, f"{self.side}_{self.kind}.{member}")


class MetalTab(BusBar):
    kind = "tab"

    def resistance(self, at: Place) -> Expr:
        return self._length_over_section(at) / self._own(at, "conductivity")

    def mass(self, at: Place) -> Expr:
        thickness, width, length = (self._own(at, one) for one in _SIZES)
        return self._own(at, "density") * thickness * width * length

    def heat_capacity(self, at: Place) -> Expr:
        return self.mass(at) * self._own(at, "specific_heat_capacity")

    def cooled_area(self, at: Place) -> Expr:
        thickness, width, length = (self._own(at, one) for one in _SIZES)
        return 2 * (width + thickness) * length

    def to_its_end(self, at: Place) -> Expr:
        return self._length_over_section(at) / self._own(at, "thermal_conductivity") / 2

    def _length_over_section(self, at: Place) -> Expr:
        thickness, width, length = (self._own(at, one) for one in _SIZES)
        return length / (thickness * width)


def parts_in(is_set: Callable[[str], bool]) -> list[BusBar]:
    """Those that any parameter is set for, from the foils outwards."""
    parts: list[BusBar] = []
    for side in ELECTRODES:
        for part in (MetalTab(side), BusBar(side)):
            own = (x for x in OF_PARTS if x.startswith(f"{side}_{part.kind}.") and "weld" not in x)
            if given := [*filter(is_set, own)]:
                parts.append(part)
                sizes = [f"{side}_tab.{one}" for one in _SIZES if part.kind == "tab"]
                if lacking := [name for name in sizes if not is_set(name)]:
                    raise InputError(
                        f"{given[0]} describes a tab of its own metal: set {' and '.join(lacking)}"
                    )
    return parts


def heat_terms(parts: Collection[BusBar], temperature: str) -> Iterator[Term]:
    """Storage, and conduction from part to part. `temperature` is the state of the foils."""
    for side in ELECTRODES:
        chain = [one for one in parts if one.side == side]
        for inner, part in zip([None, *chain], chain, strict=False):
            yield Term("cell", _storage(part))
            if inner:
                yield Term("cell", _link(inner, part))
            else:
                yield Term(side, _joint(part, temperature), "terminal")


def temperatures(parts: Collection[BusBar]) -> Iterator[Output]:
    for one in parts:
        meaning = f"Of the {one.side} {one.kind.replace('busbar', 'bus bar')}"
        yield Output(one.state, "cell", "K", itemgetter(one.state), meaning=meaning)


def _storage(part: BusBar) -> Callable[[Place], Expr]:
    return lambda at: (
        at["meshed_share"] * part.heat_capacity(at) * at.rate(part.state) * at.test(part.state)
    )


def _link(inner: BusBar, outer: BusBar) -> Callable[[Place], Expr]:
    def law(at: Place) -> Expr:
        watts = (at[inner.state] - at[outer.state]) / (inner.to_its_end(at) + outer.to_its_end(at))
        return at["meshed_share"] * watts * (at.test(inner.state) - at.test(outer.state))

    return law


def _joint(part: BusBar, temperature: str) -> Callable[[Place], Expr]:
    """Spread over the ends of the foils."""

    def law(at: Place) -> Expr:
        watts = (at["temperature"] - at[part.state]) / part.to_its_end(at)
        density = watts * at["meshed_share"] / at[f"mesh.{part.side}_tab_area"]
        return density * (at.test(temperature) - at.test(part.state))

    return law
