"""Salt and ionic current in the pores. Each equation is in amperes."""

from collections.abc import Iterator
from operator import itemgetter

from ufl import dot

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import porous
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import BuiltIn, Expr, Fixed, Quantity, State, Term
from dfn_fenicsx.geometry.domain import LITHIUM
from dfn_fenicsx.physics.guards import salt_concentration, salt_log_gradient
from dfn_fenicsx.physics.materials import number_or_function, parameter, transport_property

_TRANSFERENCE = "electrolyte.transference_number"


class Electrolyte(BuiltIn):
    name = "electrolyte"

    def __init__(self, cell: Cell) -> None:
        self._layers = porous(cell.values, LAYERS)

    def states(self) -> Iterator[State]:
        layers = self._layers
        yield State("c_e", layers, "mol/m3", 2e4, itemgetter("electrolyte.initial_concentration"))
        yield State("phi_e", layers, "V", 1.0, lambda at: -at["rest.negative_potential"])

    def quantities(self) -> Iterator[Quantity]:
        layers = self._layers
        yield Quantity("porosity", layers, parameter("porosity"))
        yield Quantity("salt_diffusivity", layers, lambda at: _effective(at, "diffusivity"))
        yield Quantity("ionic_conductivity", layers, lambda at: _effective(at, "conductivity"))
        yield Fixed("salt", layers, lambda at: at["porosity"] * at["c_e"])
        yield Fixed("ionic_current", layers, _ionic_current)

    def terms(self) -> Iterator[Term]:
        yield Term((*LAYERS, LITHIUM), _storage_and_sources)
        yield Term(self._layers, _transport, "edges")


def _effective(at: Place, name: str) -> Expr:
    """ε^β D or ε^β κ."""
    bulk = transport_property(at, f"electrolyte.{name}", salt_concentration(at))
    return at["porosity"] ** at["bruggeman"] * bulk


def _ionic_current(at: Place) -> Expr:
    """i_e = -ε^β κ (grad φ_e - 2RT/F (1 - t+) χ grad ln c)."""
    activity = at.function("electrolyte.thermodynamic_factor", salt_concentration(at))
    anion_share = 1 - number_or_function(at, _TRANSFERENCE, salt_concentration(at))
    junction = 2 * at["thermal_voltage"] * anion_share * activity
    return -at["ionic_conductivity"] * (at.grad(at["phi_e"]) - junction * salt_log_gradient(at))


def _storage_and_sources(at: Place) -> list[Expr]:
    """F d(ε c)/dt - J, and -J. With a constant t+, migration is the source -t+ div i_e = -t+ J."""
    current = at["interfacial_current"]
    anion_share = 1 if at.materials.varies(_TRANSFERENCE) else 1 - at[_TRANSFERENCE]
    storage = 0 if at.region == LITHIUM else FARADAY * at.rate("salt")
    return [
        (storage - anion_share * current) * at.test("c_e"),
        -current * at.test("phi_e"),
    ]


def _transport(at: Place) -> list[Expr]:
    """F div N, with N = -ε^β D grad c + t+ i_e / F; and div i_e."""
    flux = -at["salt_diffusivity"] * at.grad(at["c_e"])
    if at.materials.varies(_TRANSFERENCE):
        # One t+ for the whole edge, since only the mean of i_e along it is accurate.
        materials = at.materials
        materials.temperature = at.halfway(at["temperature"])
        share = materials.value(_TRANSFERENCE, salt_concentration(at, halfway=True))
        flux += share / FARADAY * at["ionic_current"]
    return [
        -FARADAY * dot(flux, at.grad(at.test("c_e"))),
        -dot(at["ionic_current"], at.grad(at.test("phi_e"))),
    ]
