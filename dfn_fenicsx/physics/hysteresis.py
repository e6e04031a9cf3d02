"""One state h for each material and point, between the two branches of its potential (Plett).

    U = (1 + h)/2 U_delithiation + (1 - h)/2 U_lithiation,    dh/dt = γ/2 (r - |r| h),

where r = -dx̄/dt is the rate at which the particles there give up lithium.
"""

from collections.abc import Iterator, Sequence
from operator import methodcaller

import ufl

from dfn_fenicsx.forms.submodel import BuiltIn, Expr, Fixed, Output, Quantity, State, Variable
from dfn_fenicsx.physics.guards import within_unit_range
from dfn_fenicsx.physics.heat import further_flow
from dfn_fenicsx.physics.particles import outflow
from dfn_fenicsx.physics.populations import Population, Within, by_electrode, summed

# Below this rate, about C/30,000, h moves ever less. That smooths the kink of |r| at rest.
_SLOWEST = 1e-8  # 1/s


class Hysteresis(BuiltIn):
    name = "hysteresis"

    def __init__(self, populations: Sequence[Population], has_heat: bool) -> None:
        self._populations = [one for one in populations if one.has_hysteresis]
        self._flows = [
            further_flow("hysteresis_heat", side, summed(own, _heat))
            for side, own in by_electrode(self._populations).items()
            if has_heat
        ]

    def states(self) -> Iterator[State]:
        for one in self._populations:
            first, update = (
                one.law(_initial),
                one.law(_next_in_a_sine if one.basis.is_harmonic else _next),
            )
            yield Variable(one.state("hysteresis"), (one.electrode,), "", 1.0, first, update=update)

    def quantities(self) -> Iterator[Quantity]:
        for one in self._populations:
            yield Fixed(
                one.own("hysteresis"), one.electrode, methodcaller("value", one.state("hysteresis"))
            )
        yield from (source for source, _ in self._flows)

    def outputs(self) -> Iterator[Output]:
        return (output for _, output in self._flows)


def _initial(at: Within) -> Expr:
    return at.materials.resting_hysteresis(at.material)


def _decays(at: Within) -> tuple[Expr, Expr]:
    """γ in lithiation, and in delithiation."""
    has_own = at.has(f"{at.material}.lithiation_hysteresis_decay")
    return at["lithiation_hysteresis_decay" if has_own else "hysteresis_decay"], at[
        "hysteresis_decay"
    ]


def _next(at: Within) -> Expr:
    """The implicit stage, solved for h. The smoothing slows both terms, so h stays within ±1."""
    rate = 3 * outflow(at)
    decay = ufl.conditional(ufl.lt(rate, 0), *_decays(at))
    branch = ufl.conditional(ufl.lt(rate, 0), -1.0, 1.0)
    pull = at["stage.tau"] * decay / 2 * rate**2 / ufl.sqrt(rate**2 + _SLOWEST**2)
    return (at.history(at.population.state("hysteresis")) + pull * branch) / (1 + pull)


def _next_in_a_sine(at: Within) -> Expr:
    """At the frequency of a small sine in r, each half period gives half of its own slope."""
    history, (lithiating, delithiating) = at.history(at.population.state("hysteresis")), _decays(at)
    slope = (lithiating * (1 + history) + delithiating * (1 - history)) / 4
    return history + at["stage.tau"] * slope * 3 * outflow(at)


def _heat(at: Within) -> Expr:
    """a j (U - U_eq)."""
    x, materials = within_unit_range(at["surface_stoichiometry"]), at.materials
    beyond = materials.bare_potential(at.material, x, at["hysteresis"])
    beyond -= materials.equilibrium_potential(at.material, x)
    return at["specific_area"] * at["j"] * beyond
