"""The heat that a cell makes, stores, conducts and gives off. Each equation is in watts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

from ufl import dot

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.constants import FARADAY, GAS_CONSTANT
from dfn_fenicsx.cell.cooling import CASED
from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS
from dfn_fenicsx.cell.thermal_data import ThermalData
from dfn_fenicsx.cell.thermal_parameters import GROUPS, surfaces_in
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import (
    BuiltIn,
    Expr,
    Fixed,
    Law,
    Output,
    Quantity,
    Regions,
    State,
    Term,
    Variable,
    Where,
)
from dfn_fenicsx.geometry.domain import LITHIUM, REGIONS
from dfn_fenicsx.physics import terminals
from dfn_fenicsx.physics.solid import CONDUCTORS
from dfn_fenicsx.physics.surface_heat import SurfaceHeat, clocks, tables_in

#: A time step's tolerance of 0.2 mV stands for 5 mK.
KELVIN_A_VOLT = 25.0
_AMBIENT = "cell.ambient_temperature"
#: The outputs that are flows of heat. The last one leaves the cell.
FLOWS = {
    "ohmic_heat": "Made by the currents in the electrolyte, the solids and the contacts",
    "reaction_heat": "Made by the reactions' overpotentials",
    "reversible_heat": "Made by the change of entropy",
    "cooling": "The heat that the cell gives off",
}

#: Those that only some models have.
FURTHER_FLOWS = {
    "hysteresis_heat": "Made by the potentials' distance from equilibrium, in hysteresis",
    "mixing_heat": "Made by diffusion within the particles",
}
_FURTHER = "further_heat"

#: One of `FLOWS`, where it acts, and its density there.
type Flow = tuple[str, Regions, Where, Law]


@dataclass(frozen=True)
class Construction:
    """What a thermal model knows before there is a mesh."""

    cell: Cell
    has_casing: bool = False
    #: The regions of a mesh file that only conduct and store heat.
    passive: tuple[str, ...] = ()
    #: Whether its mesh is one column that stands for a cell in 2D or 3D.
    is_column: bool = False


class Isothermal(BuiltIn):
    """At the ambient temperature, which a protocol may change.

    A stage is told of that change. The state `ambient_shift` keeps it, for whatever is worked out
    from the stage later. No equation reads that state, so it adds nothing to the Jacobian's rows.
    """

    name = "heat"

    def __init__(self, construction: Construction) -> None:
        self._built = construction

    def states(self) -> Iterator[State]:
        # On a scale so large that a new ambient does not pass for the progress of Newton's method.
        yield Variable("ambient_shift", ("cell",), "K", 1e3, limits_step=False)

    def quantities(self) -> Iterator[Quantity]:
        yield Fixed("ambient_temperature", "cell", _ambient, advice="set it in the protocol")
        yield Fixed("temperature", "cell", self._temperature, advice="use a thermal model")
        yield Fixed(_FURTHER, ELECTRODES, lambda at: 0.0, advice="add to reaction_heat")
        yield Fixed(
            "thermal_voltage", "cell", lambda at: GAS_CONSTANT / FARADAY * at["temperature"]
        )

    def terms(self) -> Iterator[Term]:
        yield Term("cell", _kept_ambient)

    def _temperature(self, at: Place) -> Expr:
        return at["ambient_temperature"]


def _ambient(at: Place) -> Expr:
    if at.is_in_stage:
        return at["stage.ambient"] + (1 - at["stage.sets_ambient"]) * at[_AMBIENT]
    return at[_AMBIENT] + at["ambient_shift"]


def _kept_ambient(at: Place) -> Expr:
    shift = at["ambient_temperature"] - at[_AMBIENT]
    return (at["ambient_shift"] - shift) / 1e3 * at.test("ambient_shift")


class LumpedHeat(Isothermal):
    """One temperature for the cell, its casing and its passive regions."""

    #: Set once there is a mesh. Only the laws read it.
    data: ThermalData
    _STATE = "mean_temperature"
    _REGIONS: Regions = "cell"

    def __init__(self, construction: Construction) -> None:
        super().__init__(construction)
        cell = construction.cell
        self._tables, self._parts = tables_in(cell), terminals.parts_in(cell.__contains__)
        #: The surfaces that have parameters of their own, and the tabs that have parts.
        self.apart = surfaces_in([*cell.values, *cell.functions])
        self.tabs = tuple(dict.fromkeys(f"{one.side}_tab" for one in self._parts))
        self._solids = (*REGIONS, *construction.passive)

    def states(self) -> Iterator[State]:
        for name in ("mean_temperature", *(one.state for one in self._parts)):
            yield State(name, "cell", "K", KELVIN_A_VOLT, self._initial)
        yield from clocks(self._tables)
        yield from super().states()

    def terms(self) -> Iterator[Term]:
        """Storage + cooling - sources = 0."""

        def flow(name: str, density: Law, state: str, at: Place) -> Expr:
            share = at["meshed_share"] if at.region == "cell" else 1
            return (1 if name == "cooling" else -1) * share * density(at) * at.test(state)

        yield from super().terms()
        yield from self._storage()
        yield from terminals.heat_terms(self._parts, self._STATE)
        further: Flow = (_FURTHER, ELECTRODES, "nodes", itemgetter(_FURTHER))
        for (name, regions, where, density), state in ((further, self._STATE), *self._flows()):
            yield Term(regions, partial(flow, name, density, state), where)

    def outputs(self) -> Iterator[Output]:
        mean, own = itemgetter("mean_temperature"), itemgetter("temperature")
        yield Output("temperature", "cell", "K", mean, meaning="The mean over the volume")
        yield Output("max_temperature", self._REGIONS, "K", own, "highest", "At the hottest point")
        yield from terminals.temperatures(self._parts)
        for (name, regions, where, density), _ in self._flows():
            yield Output(name, regions, "W", density, "integral", FLOWS[name], where=where)

    @property
    def _outside(self) -> SurfaceHeat:
        return SurfaceHeat(self.data.cooling, self._tables)

    def _temperature(self, at: Place) -> Expr:
        return at.value("mean_temperature" if at.region == "cell" else self._STATE)

    def _initial(self, at: Place) -> Expr:
        return at[self.data.initial]

    def _flows(self) -> Iterator[tuple[Flow, str]]:
        """Each with the temperature whose balance it enters."""
        yield from ((one, self._STATE) for one in _SOURCES)
        yield from self._cooling()
        for part in self._parts:
            yield ("ohmic_heat", "cell", "nodes", part.ohmic_heat), part.state
            yield ("cooling", "cell", "nodes", partial(self._part_loss, part)), part.state

    def _part_loss(self, part: terminals.BusBar, at: Place) -> Expr:
        return part.cooled_area(at) * self._outside.loss(at, f"{part.side}_tab", at[part.state])

    def _storage(self) -> Iterator[Term]:
        def storage(at: Place) -> Expr:
            """C dT/dt, with the heat capacity of the meshed part."""
            capacity = self.data.heat_capacity(at) * at["mesh.area_ratio"]
            for region in self._built.passive:
                capacity += at[f"mesh.{region}_volume"] * self.data.capacity(at, region)
            return at["meshed_share"] * warming(at, capacity)

        def warming(at: Place, capacity: Expr) -> Expr:
            return capacity * at.rate("mean_temperature") * at.test("mean_temperature")

        def of_casing(law: Law, at: Place) -> Expr:
            return warming(at, law(at) * (at["meshed_share"] if at.region == "cell" else 1))

        yield Term("cell", storage)
        if self._built.has_casing:
            for regions, where, law in self._on_sites(self._casing_capacity):
                yield Term(regions, partial(of_casing, law), where)

    def _casing_capacity(self, at: Place, site: str) -> Expr:
        """In J/(m² K)."""
        is_cased = self.data.cooling.is_cased(site)
        return at["casing.thickness"] * self.data.capacity(at, "casing") if is_cased else 0.0

    def _cooling(self) -> Iterator[tuple[Flow, str]]:
        def on_site(at: Place, site: str) -> Expr:
            return self._outside.loss(at, site, at["temperature"], self.data.cooling.is_cased(site))

        def as_a_whole(at: Place) -> Expr:
            return 0.0 if self.data.by_site else on_site(at, "faces") * self.data.cooled_area(at)

        yield ("cooling", "cell", "nodes", as_a_whole), self._STATE
        if self.apart or self._built.has_casing:
            yield from ((("cooling", *one), self._STATE) for one in self._on_sites(on_site))

    def _on_sites(
        self, density: Callable[[Place, str], Expr]
    ) -> Iterator[tuple[Regions, Where, Law]]:
        """The integrals of a density over all the outside."""

        def on(site: str, at: Place) -> Expr:
            if not (self.data.by_site and site in self.data.cooling.sites):
                return 0.0
            value = density(at, site) / self._sharers(at, site)
            if self._built.is_column:
                area = at["cell.electrode_area"] * at["cell.electrode_pairs"]
                value *= at[f"mesh.{site}_share"] * area * at["mesh.area_ratio"]
            return value

        names = ("", *self.apart, *[CASED] * self._built.has_casing)
        for site in (f"{group}.{name}".rstrip(".") for group in GROUPS for name in names):
            regions, where = ("cell", "nodes") if self._built.is_column else (self._solids, site)
            yield regions, where, partial(on, site)

    def _sharers(self, at: Place, where: str) -> Expr:
        """The pairs of a cell are taken to be alike, so they share its two outer faces."""
        is_shared = "faces" in where.split(".")[: 1 + where.startswith("edges")]
        return at["cell.electrode_pairs"] if is_shared and self.data.is_one_pair else 1


class HeatOfMixing(BuiltIn):
    """Its law is in particles.py."""

    name = "heat-of-mixing"

    def __init__(self) -> None:
        self._source, self._output = further_flow("mixing_heat", ELECTRODES, _mixing)

    def quantities(self) -> Iterator[Quantity]:
        yield self._source

    def outputs(self) -> Iterator[Output]:
        yield self._output


def _mixing(at: Place) -> Expr:
    try:
        at.value("mean_temperature")
    except InputError:
        raise InputError("heat-of-mixing needs a thermal model, such as 'lumped'") from None
    return at["mixing_heat"] if at.has(f"{at.region}.porosity") else 0.0


def further_flow(name: str, regions: Regions, density: Law) -> tuple[Quantity, Output]:
    """Declares one of `FURTHER_FLOWS`."""
    output = Output(name, regions, "W", density, "integral", FURTHER_FLOWS[name])
    return Fixed(_FURTHER, regions, density, "add"), output


def _ohmic(current: str, potential: str) -> Law:
    """-i · grad φ."""
    return lambda at: -dot(at[current], at.grad(at[potential]))


def _contact(side: str, at: Place) -> Expr:
    """I² R of a weld, spread over its tab. The contact resistance counts as the positive one's."""
    resistance = terminals.weld_resistance(at, side)
    if side == "positive":
        resistance += at["cell.contact_resistance"]
    return at["current"] ** 2 * resistance * at["meshed_share"] / at[f"mesh.{side}_tab_area"]


# With LITHIUM among its regions, a source leaves out the inside of the foil, which has no pores.
_SOURCES: tuple[Flow, ...] = (
    ("ohmic_heat", (*LAYERS, LITHIUM), "edges", _ohmic("ionic_current", "phi_e")),
    ("ohmic_heat", CONDUCTORS, "edges", _ohmic("solid_current", "phi_s")),
    *(("ohmic_heat", side, "terminal", partial(_contact, side)) for side in ELECTRODES),
    ("reaction_heat", (*LAYERS, LITHIUM), "nodes", itemgetter("reaction_heat")),
    ("reversible_heat", (*ELECTRODES, LITHIUM), "nodes", itemgetter("reversible_heat")),
)
