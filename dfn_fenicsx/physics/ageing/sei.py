"""The solid-electrolyte interphase: a film of the amount c and the thickness L = V̄ c / a.

    dc/dt = -a j_sei / (z F),    j_sei = -A / (α + β L).

The reaction's resistance α and the film's β differ between the laws. A is an Arrhenius factor.
"""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import ufl

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.forms.submodel import Expr, Fixed, Output, Quantity, State
from dfn_fenicsx.physics.ageing.mechanics import crack_area
from dfn_fenicsx.physics.ageing.mechanism import Mechanism, fresh_area
from dfn_fenicsx.physics.materials import arrhenius
from dfn_fenicsx.physics.populations import Within, averaged, summed
from dfn_fenicsx.physics.reactions import Reaction

#: α and β, at a place and for a thickness of the film.
type Resistances = Callable[[Within, Expr], tuple[Expr, Expr]]

# About a fresh film's, in mol/m³.
_USUAL_AMOUNT = 20.0
# A film resists as it will this many seconds later. Otherwise the thin one on fresh cracks can draw
# hundreds of C at the first instant, for which there is no voltage.
_LOOK_AHEAD = 0.1


def _tafel(at: Within, thickness: Expr) -> Expr:
    """exp(α F η / RT), where the film's drop is that of the intercalation current."""
    drop = at["sei.resistivity"] * thickness * at["j"]
    overpotential = at["potential_difference"] - at["sei.potential"] - drop
    return ufl.exp(at["sei.transfer_coefficient"] * overpotential / at["thermal_voltage"])


def _by_reaction(at: Within, thickness: Expr) -> tuple[Expr, Expr]:
    return _tafel(at, thickness) / at["sei.exchange_current"], 0.0


def _by_solvent(at: Within, _: Expr) -> tuple[Expr, Expr]:
    return 0.0, 1 / (FARADAY * at["sei.solvent_diffusivity"] * at["sei.solvent_concentration"])


def _by_ethylene_carbonate(at: Within, thickness: Expr) -> tuple[Expr, Expr]:
    supply = FARADAY * at["sei.ec_concentration"]
    reaction = _tafel(at, thickness) / (supply * at["sei.rate_constant"])
    return reaction, 1 / (supply * at["sei.ec_diffusivity"])


def _by_interstitials(at: Within, _: Expr) -> tuple[Expr, Expr]:
    supply = FARADAY * at["sei.interstitial_diffusivity"] * at["sei.interstitial_concentration"]
    return 0.0, ufl.exp(at["potential_difference"] / at["thermal_voltage"]) / supply


GROWTH: dict[str, Resistances] = {
    "sei:reaction": _by_reaction,
    "sei:solvent-diffusion": _by_solvent,
    "sei:ec-reaction": _by_ethylene_carbonate,
    "sei:interstitial": _by_interstitials,
}


class Sei(Mechanism):
    """On the particles' smooth surface. The current of all reactions there passes through it."""

    excludes = "sei:"

    def __init__(self, name: str) -> None:
        self.name, self._film = name, _Film("sei", itemgetter("specific_area"), GROWTH.get(name))

    def states(self) -> Iterator[State]:
        film = self._film
        return self.each_state("sei", "mol/m3", _USUAL_AMOUNT, _first_amount, film.growth)

    def quantities(self) -> Iterator[Any]:
        for one in self.populations:
            side, own, law = one.electrode, one.own, one.law
            potential = itemgetter("sei.potential") if self.name in GROWTH else 0.0
            current, area = law(self._film.current), own("specific_area")
            yield Reaction(own("sei_current"), side, current, potential, area)
            yield Fixed(own("side_current"), side, current)
            yield Fixed(own("sei_thickness"), side, law(self._film.thickness))
            yield Quantity(own("film_drop"), side, law(_drop), "add")

    def outputs(self) -> Iterator[Output]:
        own, area = self.populations, itemgetter("specific_area")
        thickness = averaged(own, "sei_thickness", area)
        yield Output("sei_thickness", "negative", "m", thickness, meaning="The film's mean")
        yield Output("sei_thickness", "negative", "m", thickness, "field")
        drops, areas = summed(own, lambda at: area(at) * _drop(at)), summed(own, area)
        yield Output("sei", "negative", "V", lambda at: drops(at) / areas(at), "loss")
        yield from self.lithium("lithium_in_sei", _in_new_film, "In the film that has grown")
        yield from self.lithium_loss(_in_new_film)


class SeiOnCracks(Mechanism):
    """A second film, which adds no resistance. New cracks thin it, since its amount stays."""

    name, needs = "sei-on-cracks", (tuple(GROWTH), ("cracking",))

    @property
    def _film(self) -> "_Film":
        return _Film("crack_sei", crack_area, next(GROWTH[x] for x in self.others if x in GROWTH))

    def states(self) -> Iterator[State]:
        laws = _first_on_cracks, self._film.growth
        return self.each_state("crack_sei", "mol/m3", _USUAL_AMOUNT, *laws)

    def quantities(self) -> Iterator[Any]:
        def on_smooth_area(at: Within) -> Expr:
            return crack_area(at) / at["specific_area"] * at.own("crack_sei_current")

        for one in self.populations:
            side, own, law = one.electrode, one.own, one.law
            yield Fixed(own("crack_area"), side, law(crack_area))
            reaction = law(self._film.current), itemgetter("sei.potential"), own("crack_area")
            yield Reaction(own("crack_sei_current"), side, *reaction)
            yield Fixed(own("side_current"), side, law(on_smooth_area), "add")

    def outputs(self) -> Iterator[Output]:
        def lithium(at: Within) -> Expr:
            return at["sei.lithium_ratio"] * new_on_cracks(at)

        yield from self.lithium("lithium_in_crack_sei", lithium, "In the film on cracks")
        yield from self.lithium_loss(lithium)


class _Film:
    def __init__(self, state: str, area: Callable[[Within], Expr], law: Resistances | None) -> None:
        self._state, self._area, self._resistances = state, area, law

    def thickness(self, at: Within) -> Expr:
        return at["sei.molar_volume"] * at.state(self._state) / self._area(at)

    def growth(self, at: Within) -> Expr:
        current = at.own(f"{self._state}_current")
        return -self._area(at) * current / (at["sei.lithium_ratio"] * FARADAY)

    def current(self, at: Within) -> Expr:
        """A stage's equation is a quadratic in c, and is solved here.

        So Newton's method need not follow a thin film, which doubles within a millisecond.
        """
        if self._resistances is None:
            return 0.0
        thickness, speed = self.thickness(at), arrhenius(at, "sei.growth")
        if at.has(f"{at.material}.sei_growth_scale"):
            speed *= at["sei_growth_scale"]
        alpha, beta = self._resistances(at, thickness)
        seconds, earlier = _LOOK_AHEAD, thickness
        if at.is_in_stage:
            amount = at.history(at.population.state(self._state))
            seconds += at["stage.tau"]
            earlier = at["sei.molar_volume"] * amount / self._area(at)
        before = alpha + beta * earlier
        gain = seconds * speed * at["sei.molar_volume"] / (at["sei.lithium_ratio"] * FARADAY)
        return -2 * speed / (before + ufl.sqrt(before**2 + 4 * beta * gain))


def first_thickness(at: Within, name: str = "sei.initial_thickness") -> Expr:
    has_own = at.has(f"{at.material}.initial_sei_scale")
    return at[name] * at["initial_sei_scale"] if has_own else at[name]


def _first_amount(at: Within) -> Expr:
    return fresh_area(at) * first_thickness(at) / at["sei.molar_volume"]


def _first_on_cracks(at: Within) -> Expr:
    """As in PyBaMM, that thickness times the smooth area, and not the cracks' own."""
    return (
        fresh_area(at) * first_thickness(at, "sei.initial_crack_thickness") / at["sei.molar_volume"]
    )


def new_on_cracks(at: Within) -> Expr:
    return at.state("crack_sei") - _first_on_cracks(at)


def _in_new_film(at: Within) -> Expr:
    return at["sei.lithium_ratio"] * (at.state("sei") - _first_amount(at))


def _drop(at: Within) -> Expr:
    """ρ L j, for all the current through the film."""
    return at["sei.resistivity"] * at.own("sei_thickness") * (at["j"] + at.own("side_current"))
