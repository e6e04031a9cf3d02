"""The heat that a cell makes, stores, conducts and gives off. Each equation is in watts."""

from collections.abc import Iterator
from functools import partial
from operator import itemgetter

from ufl import dot

from dfn_fenicsx.cell.constants import FARADAY, GAS_CONSTANT
from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS
from dfn_fenicsx.cell.thermal_data import ThermalData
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
from dfn_fenicsx.physics.grouped_heat import in_series
from dfn_fenicsx.physics.solid import CONDUCTORS

#: A time step's tolerance of 0.2 mV stands for 5 mK.
KELVIN_A_VOLT = 25.0
_AMBIENT = "cell.ambient_temperature"
#: The outputs that are flows of heat. The last one leaves the cell.
FLOWS = {
    "ohmic_heat": "Made by the currents in the electrolyte, the solids and the contact",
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
type _Flow = tuple[str, Regions, Where, Law]


class Isothermal(BuiltIn):
    """At the ambient temperature, which a protocol may change.

    A stage is told of that change. The state `ambient_shift` keeps it, for whatever is worked out
    from the stage later. No equation reads that state, so it adds nothing to the Jacobian's rows.
    """

    name = "heat"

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
    """One temperature for the cell."""

    #: Set once there is a mesh. Only the laws read it.
    data: ThermalData
    _STATE = "mean_temperature"
    _REGIONS: Regions = "cell"

    def states(self) -> Iterator[State]:
        yield State("mean_temperature", "cell", "K", KELVIN_A_VOLT, self._initial)
        yield from super().states()

    def terms(self) -> Iterator[Term]:
        """Storage + cooling - sources = 0."""

        def flow(name: str, density: Law, at: Place) -> Expr:
            share = at["meshed_share"] if at.region == "cell" else 1
            return (1 if name == "cooling" else -1) * share * density(at) * at.test(self._STATE)

        yield from super().terms()
        yield from self._storage()
        further: _Flow = (_FURTHER, ELECTRODES, "nodes", itemgetter(_FURTHER))
        for name, regions, where, density in (*_SOURCES, further, *self._cooling()):
            yield Term(regions, partial(flow, name, density), where)

    def outputs(self) -> Iterator[Output]:
        mean, own = itemgetter("mean_temperature"), itemgetter("temperature")
        yield Output("temperature", "cell", "K", mean, meaning="The mean over the volume")
        yield Output("max_temperature", self._REGIONS, "K", own, "highest", "At the hottest point")
        for name, regions, where, density in (*_SOURCES, *self._cooling()):
            yield Output(name, regions, "W", density, "integral", FLOWS[name], where=where)

    def _temperature(self, at: Place) -> Expr:
        return at.value("mean_temperature" if at.region == "cell" else self._STATE)

    def _initial(self, at: Place) -> Expr:
        return at[self.data.name("cell.initial_temperature")]

    def _storage(self) -> Iterator[Term]:
        def storage(at: Place) -> Expr:
            """C dT/dt, with the heat capacity of the meshed part."""
            capacity = self.data.heat_capacity(at) * at["mesh.area_ratio"] * at["meshed_share"]
            return capacity * at.rate("mean_temperature") * at.test("mean_temperature")

        yield Term("cell", storage)

    def _cooling(self) -> Iterator[_Flow]:
        yield (
            "cooling",
            "cell",
            "nodes",
            lambda at: self._loss(at, "faces") * self.data.cooled_area(at),
        )

    def _loss(self, at: Place, surface: str) -> Expr:
        """h (T - T_ambient). A surface with an ambient of its own keeps that in every step."""
        coefficient, ambient = self.data.cooling(surface)
        outside = at["ambient_temperature" if ambient == _AMBIENT else ambient]
        return at[coefficient] * (at["temperature"] - outside)


class ResolvedHeat(LumpedHeat):
    """A field over all the layers."""

    _STATE, _REGIONS = "temperature", REGIONS

    def states(self) -> Iterator[State]:
        yield Variable("temperature", REGIONS, "K", KELVIN_A_VOLT, self._initial)
        yield from super().states()

    def _storage(self) -> Iterator[Term]:
        yield Term(REGIONS, self._storage_and_mean)
        yield Term(REGIONS, self._conduction, "edges")
        yield Term(ELECTRODES, self._foil_storage, "faces")

    def _storage_and_mean(self, at: Place) -> list[Expr]:
        """ρc dT/dt; and ∫ (T_mean - T) dx = 0, at about the size of that balance."""
        capacity = self.data.layer_capacity(at, at.region)
        return [
            capacity * at.rate("temperature") * at.test("temperature"),
            1e5 * (at["mean_temperature"] - at["temperature"]) * at.test("mean_temperature"),
        ]

    def _conduction(self, at: Place) -> Expr:
        """div q, with q = -k grad T."""
        gradients = dot(at.grad(at["temperature"]), at.grad(at.test("temperature")))
        return in_series(at, partial(self.data.conductivity, at)) * gradients

    def _foil_storage(self, at: Place) -> Expr:
        """P2D does not mesh the foils, but they hold heat."""
        if (foil := f"{at.region}_collector") in at.domain.regions or foil not in self.data.layers:
            return 0.0
        capacity = self.data.layer_capacity(at, foil) * self.data.thickness(at, foil)
        return capacity * at.rate("temperature") * at.test("temperature")

    def _cooling(self) -> Iterator[_Flow]:
        def loss(at: Place) -> Expr:
            # The pairs of a cell are taken to be alike, so they share its two outer faces.
            is_shared = at.where == "faces" and not at.domain.is_whole
            return self._loss(at, at.where) / (at["cell.electrode_pairs"] if is_shared else 1)

        yield "cooling", REGIONS, "faces", loss
        yield "cooling", REGIONS, "rim", loss
        yield "cooling", REGIONS, "tab_surface", loss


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


def _contact(at: Place) -> Expr:
    """I² R, spread over the positive tab."""
    watts = at["current"] ** 2 * at["cell.contact_resistance"]
    return watts * at["meshed_share"] / at["mesh.positive_tab_area"]


# With LITHIUM among its regions, a source leaves out the inside of the foil, which has no pores.
_SOURCES: tuple[_Flow, ...] = (
    ("ohmic_heat", (*LAYERS, LITHIUM), "edges", _ohmic("ionic_current", "phi_e")),
    ("ohmic_heat", CONDUCTORS, "edges", _ohmic("solid_current", "phi_s")),
    ("ohmic_heat", "positive", "terminal", _contact),
    ("reaction_heat", (*LAYERS, LITHIUM), "nodes", itemgetter("reaction_heat")),
    ("reversible_heat", (*ELECTRODES, LITHIUM), "nodes", itemgetter("reversible_heat")),
)
