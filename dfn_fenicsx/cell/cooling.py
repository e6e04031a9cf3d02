"""Which of a cell's parameters cool each surface: its own, or those that it follows."""

from collections.abc import Collection, Iterator, Mapping

from dfn_fenicsx.cell.cell import Cell
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.cell.thermal_parameters import (
    AMBIENT,
    COEFFICIENT,
    CONTACT,
    EMISSIVITY,
    GROUPS,
    TABS,
    of_surface,
)

#: In a site's name: the part of a group that lies under the casing, and is not set apart.
CASED = "_cased"
_LEADERS = {"edge": "", "tab": "", **dict.fromkeys(TABS, "tab")}


class Cooling:
    """A site is a part of the outside that is cooled alike: a group, as in "rim", or one of its
    named surfaces, as in "rim.left". A tab's metal and its bus bar are the site "negative_tab".
    """

    def __init__(
        self,
        names: Collection[str],
        sites: Collection[str],
        leaders: Mapping[str, str | None],
        has_casing: bool,
    ) -> None:
        """`leaders` has what each named surface follows, or None if it is insulated until set."""
        self.sites, self._names, self._has_casing = tuple(sites), names, has_casing
        self._leaders = {**_LEADERS, **leaders}

    def is_cased(self, site: str) -> bool:
        kind, _, name = site.partition(".")
        is_outer = bool(name) and self._leaders.get(name, "") is not None
        return self._has_casing and is_outer and kind != "tab_surface"

    def name(self, site: str, quantity: str) -> str | None:
        """Of the parameter that holds there. Without one, nothing is given off in that way."""
        kind, _, name = site.partition(".")
        surface = GROUPS.get(kind, kind) if name in ("", CASED) else name
        chain = [*self._chain(surface)]
        if kind == "tab_surface" and self._has_casing:
            chain.remove("")  # The casing covers the foils' ends.
        chain += [""] * (quantity == AMBIENT)
        return next((x for one in chain if (x := of_surface(one, quantity)) in self._names), None)

    def read(self) -> set[str]:
        """The parameters that act on any site."""
        return {
            name
            for site in self.sites
            for quantity in (COEFFICIENT, AMBIENT, EMISSIVITY, *[CONTACT] * self.is_cased(site))
            if (name := self.name(site, quantity))
        }

    def coefficient(self, cell: Cell, site: str) -> float:
        """The most that it reaches."""
        name = self.name(site, COEFFICIENT)
        value = cell[name] if name else 0.0
        return float(value.y.max() if isinstance(value, Table) else value)

    def ambients(self, cell: Cell) -> list[float]:
        """The temperatures around the sites that are cooled, after any table has ended."""

        def last(site: str, quantity: str) -> float:
            value = cell[name] if (name := self.name(site, quantity)) else 0.0
            return float(value.y[-1] if isinstance(value, Table) else value)

        cooled = (x for x in self.sites if last(x, COEFFICIENT) or last(x, EMISSIVITY))
        return [last(site, AMBIENT) for site in cooled]

    def implied(self, values: Mapping[str, float], named: Collection[str]) -> dict[str, float]:
        """The numbers that the groups and these named surfaces follow."""
        implied = {}
        for surface in (*GROUPS.values(), *named):
            is_tab = surface in ("tab", *TABS)
            is_covered = is_tab and self._has_casing and not {*TABS} & {*self.sites}
            for quantity in (COEFFICIENT, AMBIENT, EMISSIVITY, *[CONTACT] * self._has_casing):
                name = self.name(f"tab_surface.{surface}" if is_covered else surface, quantity)
                if name is None or name in values:
                    implied[of_surface(surface, quantity)] = values[name] if name else 0.0
        return implied

    def _chain(self, surface: str | None) -> Iterator[str]:
        while surface is not None:
            yield surface
            surface = self._leaders.get(surface)
