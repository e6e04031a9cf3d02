"""The intercalation reaction, whose current density is j."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import ufl

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import BuiltIn, Expr, Fixed, Quantity, State, Term, Variable
from dfn_fenicsx.physics.guards import (
    dry_resistance,
    occupied_times_vacant,
    salt_concentration,
    within_unit_range,
)
from dfn_fenicsx.physics.materials import arrhenius, transport_property
from dfn_fenicsx.physics.reactions import Reaction

#: Gives the kinetic equation the units and about the size of the balances, in S/m³.
KINETIC_WEIGHT = 1e7
_BARRIER = 1e3  # volts for each unit of stoichiometry past empty or full


class Kinetics(BuiltIn):
    name = "kinetics"

    def states(self) -> Iterator[State]:
        yield Variable(
            "j", ELECTRODES, "A/m2", 100.0, limits_step=False, mismatch_weight=KINETIC_WEIGHT
        )

    def quantities(self) -> Iterator[Any]:
        # A start at rest works out its state from the cell's own potentials.
        advice = "set the electrode's ocp, or add to film_drop"
        yield Fixed("open_circuit_potential", ELECTRODES, _surface_potential, advice=advice)
        yield Quantity("film_drop", ELECTRODES, lambda at: 0.0)
        yield Fixed("overpotential", ELECTRODES, _overpotential, advice="add to film_drop")
        yield Quantity("exchange_current", ELECTRODES, _exchange_current)
        yield Quantity("kinetics", ELECTRODES, _butler_volmer)
        yield Quantity("reversible_heat", ELECTRODES, _reversible_heat)
        potential = itemgetter("open_circuit_potential")
        yield Reaction("intercalation_current", ELECTRODES, itemgetter("j"), potential)

    def terms(self) -> Iterator[Term]:
        yield Term(ELECTRODES, lambda at: KINETIC_WEIGHT * _mismatch(at) * at.test("j"))


def _surface_potential(at: Place) -> Expr:
    """U, with a steep wall past an empty or a full particle."""
    x = within_unit_range(at["surface_stoichiometry"])
    return at.materials.potential(at.region, x) + _BARRIER * (x - at["surface_stoichiometry"])


def _overpotential(at: Place) -> Expr:
    """η = φ_s - φ_e - U, less the drop across any film."""
    drop = at["film_drop"] + dry_resistance(at) * at["j"]
    return at["potential_difference"] - at["open_circuit_potential"] - drop


def _exchange_current(at: Place) -> Expr:
    """i0 = k F sqrt(c_e c_surf (c_max - c_surf)), unless the cell has another law."""
    own, rate = f"{at.region}.exchange_current", f"{at.region}.rate_constant"
    if at.materials.varies(own) or at.has(own):
        if at.has(rate):
            raise InputError(f"{rate} has no effect beside {own}, so it cannot be graded")
        given = transport_property(at, own, within_unit_range(at["surface_stoichiometry"]))
        # Below zero it would turn the reaction round. This makes the step fail instead.
        return given + 1e-300 * ufl.sqrt(given)
    rate_constant = at["rate_constant"] * arrhenius(at, rate)
    reactants = salt_concentration(at) * occupied_times_vacant(at["surface_stoichiometry"])
    return FARADAY * rate_constant * at["max_concentration"] * ufl.sqrt(reactants)


def _butler_volmer(at: Place) -> Expr:
    """j = i0 (exp(α F η / RT) - exp(-(1 - α) F η / RT)), where α is 1/2 unless it is given."""
    if _has_own_transfer(at):
        drive, alpha = at["overpotential"] / at["thermal_voltage"], at["transfer_coefficient"]
        return at["exchange_current"] * (ufl.exp(alpha * drive) - ufl.exp((alpha - 1) * drive))
    growth = ufl.exp(at["overpotential"] / (2 * at["thermal_voltage"]))
    return at["exchange_current"] * (growth - 1 / growth)


def _has_own_transfer(at: Place) -> bool:
    return at.has(f"{at.region}.transfer_coefficient")


def _mismatch(at: Place) -> Expr:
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


def _reversible_heat(at: Place) -> Expr:
    """a j T dU/dT."""
    slope = at.function("entropic_change", within_unit_range(at["surface_stoichiometry"]))
    return at["specific_area"] * at["j"] * at["temperature"] * slope
