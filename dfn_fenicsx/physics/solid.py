"""Electronic current in the electrodes and the collectors. Its equation is in amperes."""

from collections.abc import Iterator, Sequence
from operator import itemgetter

from ufl import dot

from dfn_fenicsx.cell import Cell, Formula, Table
from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import BuiltIn, Expr, Fixed, Quantity, State, Term, Variable
from dfn_fenicsx.geometry.domain import LITHIUM, ROLES
from dfn_fenicsx.physics.guards import within_unit_range
from dfn_fenicsx.physics.kinetics import KINETIC_WEIGHT
from dfn_fenicsx.physics.materials import number_or_function, parameter
from dfn_fenicsx.physics.populations import Population, mixtures, summed

CONDUCTORS = ROLES["conducting"]
_SURFACE = "conducting_stoichiometry"


class Solid(BuiltIn):
    name = "solid"

    def __init__(self, cell: Cell, populations: Sequence[Population]) -> None:
        self._populations = populations
        self._own_exponent = {x for x in ELECTRODES if f"{x}.solid_bruggeman" in cell}
        given = {x: cell[f"{x}.conductivity"] for x in ELECTRODES}
        self._of_lithium = tuple(x for x, one in given.items() if _depends_on_x(one))

    def states(self) -> Iterator[State]:
        yield Variable("phi_s", CONDUCTORS, "V", 1.0, _at_rest, carries_current=True)
        if self._of_lithium:
            # Conduction is along edges, and a particle is known only at its node.
            yield Variable(_SURFACE, self._of_lithium, "", 1.0, _resting, limits_step=False)

    def quantities(self) -> Iterator[Quantity]:
        for one in self._populations:
            yield Quantity(one.own("active_fraction"), one.electrode, one.active_fraction)
        for side, own in mixtures(self._populations):
            advice = f"change {' and '.join(one.own('active_fraction') for one in own)}"
            total = summed(own, itemgetter("active_fraction"))
            yield Fixed("active_fraction", side, total, advice=advice)
        yield Quantity("solid_conductivity", ELECTRODES, self._effective_conductivity)
        yield Quantity("solid_conductivity", COLLECTORS, parameter("conductivity"))
        yield Fixed("solid_current", CONDUCTORS, _current)

    def terms(self) -> Iterator[Term]:
        yield Term((*ELECTRODES, LITHIUM), lambda at: at["interfacial_current"] * at.test("phi_s"))
        yield Term(CONDUCTORS, _conduction, "edges")
        yield Term("positive", _terminal_current, "terminal")
        if self._of_lithium:
            yield Term(self._of_lithium, _follows_the_surface)

    def _effective_conductivity(self, at: Place) -> Expr:
        """ε_s^β σ."""
        if at.region in at.domain.metals:
            return number_or_function(at, f"{at.region}.conductivity", at["temperature"])
        name = "solid_bruggeman" if at.region in self._own_exponent else "bruggeman"
        exponent = at.standing_in("solid_bruggeman", f"{at.region}.{name}")
        x = within_unit_range(at[_SURFACE]) if at.region in self._of_lithium else at["temperature"]
        bulk = number_or_function(at, f"{at.region}.conductivity", x)
        return at["active_fraction"] ** exponent * bulk


def _depends_on_x(value: object) -> bool:
    return isinstance(value, Table) or (isinstance(value, Formula) and "x" in value.variables)


def _resting(at: Place) -> Expr:
    return at["surface_stoichiometry"]


def _follows_the_surface(at: Place) -> Expr:
    return KINETIC_WEIGHT * (at[_SURFACE] - at["surface_stoichiometry"]) * at.test(_SURFACE)


def _at_rest(at: Place) -> Expr:
    return 0.0 if at.region in ROLES["grounded"] else at["voltage"]


def _current(at: Place) -> Expr:
    """i_s = -σ grad φ_s."""
    has_resistance = at.region in at.domain.having("conducting")
    return -(at["solid_conductivity"] if has_resistance else 0.0) * at.grad(at["phi_s"])


def _conduction(at: Place) -> Expr:
    """div i_s."""
    return -dot(at["solid_current"], at.grad(at.test("phi_s")))


def _terminal_current(at: Place) -> Expr:
    """The meshed part's share of I leaves evenly through the positive tab."""
    return at["current"] * at["meshed_share"] / at["mesh.positive_tab_area"] * at.test("phi_s")
