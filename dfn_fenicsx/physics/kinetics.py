"""The intercalation reaction, whose current density is j."""

from collections.abc import Iterator, Sequence
from operator import itemgetter, methodcaller
from typing import Any

import ufl

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.submodel import BuiltIn, Expr, Fixed, Output, Quantity, State, Term, Variable
from dfn_fenicsx.geometry.domain import LITHIUM
from dfn_fenicsx.physics.guards import (
    dry_foil_drop,
    dry_resistance,
    occupied_times_vacant,
    salt_concentration,
    within_unit_range,
)
from dfn_fenicsx.physics.materials import arrhenius, transport_property
from dfn_fenicsx.physics.populations import (
    Population,
    Within,
    averaged,
    by_electrode,
    mixtures,
    summed,
)
from dfn_fenicsx.physics.reactions import Reaction

#: Gives the kinetic equation the units and about the size of the balances, in S/m³.
KINETIC_WEIGHT = 1e7
_BARRIER = 1e3  # volts for each unit of stoichiometry past empty or full
# A start at rest works out its state from the cell's own potentials.
_OF_POTENTIAL = "set the electrode's ocp, or add to film_drop"


class Kinetics(BuiltIn):
    name = "kinetics"

    def __init__(self, populations: Sequence[Population]) -> None:
        self._populations = populations

    def states(self) -> Iterator[State]:
        for name in dict.fromkeys(one.current for one in self._populations):
            own = tuple(one.electrode for one in self._populations if one.current == name)
            yield Variable(
                name, own, "A/m2", 100.0, limits_step=False, mismatch_weight=KINETIC_WEIGHT
            )

    def quantities(self) -> Iterator[Any]:
        yield Quantity("film_drop", [*by_electrode(self._populations)], lambda at: 0.0)
        for one in self._populations:
            yield from _of_a_population(one)
        for side, own in by_electrode(self._populations).items():
            yield Quantity("reversible_heat", side, summed(own, _reversible_heat))
        for side, own in mixtures(self._populations):
            yield Fixed("j", side, averaged(own, "j", itemgetter("specific_area")))
            # So weighted, the reaction's loss is 0 at rest, even beside an empty material.
            potential = averaged(own, "open_circuit_potential", _readiness)
            yield Fixed("open_circuit_potential", side, potential, advice=_OF_POTENTIAL)

    def terms(self) -> Iterator[Term]:
        for one in self._populations:
            yield Term(one.electrode, one.law(_kinetic_equation))

    def outputs(self) -> Iterator[Output]:
        for side, _ in mixtures(self._populations):
            yield Output("j", side, "A/m2", itemgetter("j"), "field")


def _of_a_population(one: Population) -> Iterator[Any]:
    side, own, law = one.electrode, one.own, one.law
    if not one.is_alone:
        yield Fixed(own("j"), side, methodcaller("value", one.current))
        yield Quantity(own("film_drop"), side, itemgetter("film_drop"))
    yield Fixed(own("open_circuit_potential"), side, law(_surface_potential), advice=_OF_POTENTIAL)
    yield Fixed(own("overpotential"), side, law(_overpotential), advice="add to film_drop")
    yield Quantity(own("exchange_current"), side, law(_exchange_current))
    yield Quantity(own("kinetics"), side, law(_butler_volmer))
    current, potential = (itemgetter(own(name)) for name in ("j", "open_circuit_potential"))
    yield Reaction(own("intercalation_current"), side, current, potential, own("specific_area"))


def _surface_potential(at: Within) -> Expr:
    """U, with a steep wall past an empty or a full particle."""
    if at.region == LITHIUM:
        return 0.0
    x = within_unit_range(at["surface_stoichiometry"])
    h = at["hysteresis"] if at.population.has_hysteresis else None
    materials, bare = at.materials, at["surface_stoichiometry"]
    wall = materials.walls(at.material, bare) + _BARRIER * (x - bare)
    return materials.bare_potential(at.material, x, h) + wall


def _readiness(at: Within) -> Expr:
    return at["specific_area"] * at["exchange_current"]


def _kinetic_equation(at: Within) -> Expr:
    return KINETIC_WEIGHT * _mismatch(at) * at.test(at.population.current)


def _overpotential(at: Within) -> Expr:
    """η = φ_s - φ_e - U, less the drop across any film."""
    dry = dry_foil_drop(at) if at.region == LITHIUM else dry_resistance(at) * at["j"]
    drop = at["film_drop"] + dry
    return at["potential_difference"] - at["open_circuit_potential"] - drop


def _exchange_current(at: Within) -> Expr:
    """i0 = k F sqrt(c_e c_surf (c_max - c_surf)), unless the cell has another law."""
    own, rate = f"{at.material}.exchange_current", f"{at.material}.rate_constant"
    if at.materials.varies(own) or at.has(own):
        if at.has(rate):
            raise InputError(f"{rate} has no effect beside {own}, so it cannot be graded")
        x = 1.0 if at.region == LITHIUM else within_unit_range(at["surface_stoichiometry"])
        given = transport_property(at, own, x)
        # Below zero it would turn the reaction round. This makes the step fail instead.
        return given + 1e-300 * ufl.sqrt(given)
    rate_constant = at["rate_constant"] * arrhenius(at, rate)
    reactants = salt_concentration(at) * occupied_times_vacant(at["surface_stoichiometry"])
    return FARADAY * rate_constant * at["max_concentration"] * ufl.sqrt(reactants)


def _butler_volmer(at: Within) -> Expr:
    """j = i0 (exp(α F η / RT) - exp(-(1 - α) F η / RT)), where α is 1/2 unless it is given."""
    if _has_own_transfer(at):
        drive, alpha = at["overpotential"] / at["thermal_voltage"], at["transfer_coefficient"]
        return at["exchange_current"] * (ufl.exp(alpha * drive) - ufl.exp((alpha - 1) * drive))
    growth = ufl.exp(at["overpotential"] / (2 * at["thermal_voltage"]))
    return at["exchange_current"] * (growth - 1 / growth)


def _has_own_transfer(at: Within) -> bool:
    return at.has(f"{at.material}.transfer_coefficient")


def _mismatch(at: Within) -> Expr:
    """Between j and its law, in volts. Both pass through the inverse of Butler-Volmer.

    So Newton's method meets no exponential, and the symmetric law, which gives η, cannot overflow.
    """

    def volts(current: Expr) -> Expr:
        x = current / (2 * at["exchange_current"])
        sign = ufl.conditional(ufl.lt(x, 0), -1.0, 1.0)
        return 2 * at["thermal_voltage"] * (sign * ufl.ln(sign * x + ufl.sqrt(x * x + 1)))

    is_symmetric = not (at.is_changed("kinetics") or _has_own_transfer(at))
    wanted = at["overpotential"] if is_symmetric else volts(at["kinetics"])
    return volts(at["j"]) - wanted


def _reversible_heat(at: Within) -> Expr:
    """a j T dU/dT. Potentials are against lithium, so the foil has none."""
    if at.region == LITHIUM:
        return 0.0
    x = within_unit_range(at["surface_stoichiometry"])
    slope = at.function(f"{at.material}.entropic_change", x)
    return at["specific_area"] * at["j"] * at["temperature"] * slope
