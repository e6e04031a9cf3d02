"""Particles that lose contact, and take their lithium with them: ε_s = ε_s0 (1 - f).

dε_s/dt = -β A exp(-k_x x) / (1 + k_f f) (σ_h / σ_c)^m in tension,    and    β_sei a j_sei / F.
"""

from collections.abc import Iterator
from functools import partial

import ufl

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.forms.submodel import Ending, Expr, Output, Quantity, State, Variable
from dfn_fenicsx.physics.ageing.mechanics import hoop_stress, in_tension
from dfn_fenicsx.physics.ageing.mechanism import Mechanism, fresh_fraction, nothing
from dfn_fenicsx.physics.ageing.sei import GROWTH
from dfn_fenicsx.physics.materials import arrhenius
from dfn_fenicsx.physics.populations import Within, by_electrode, summed

BY_STRESS, BY_REACTION = "material-loss:stress", "material-loss:reaction"
_USUAL_SHARE, _EXHAUSTED = 1e-3, 0.99


class MaterialLoss(Mechanism):
    """If a model has both causes, that by stress declares all, and the other only its numbers."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.electrodes = ELECTRODES if name == BY_STRESS else ("negative",)
        self.needs = (tuple(GROWTH),) * (name == BY_REACTION)

    def states(self) -> Iterator[State]:
        if self.has(BY_STRESS):
            return
        yield from self.each_state("material_loss", "", _USUAL_SHARE, nothing, self._rate)
        for one in self.populations:
            own = one.state("lithium_had_none_been_lost"), (one.electrode,), "mol/m3", 1e4
            yield Variable(*own, one.law(_held), update=one.law(_by_intercalation), is_field=False)

    def quantities(self) -> Iterator[Quantity]:
        for one in () if self.has(BY_STRESS) else self.populations:
            gone = one.law(lambda at: -fresh_fraction(at) * at.state("material_loss"))
            yield Quantity(one.own("active_fraction"), one.electrode, gone, "add")

    def outputs(self) -> Iterator[Output]:
        if self.has(BY_STRESS):
            return
        for side, own in by_electrode(self.populations).items():
            share = partial(_share_lost, {one.material for one in own})
            meaning = "The share of the electrode's room for lithium"
            yield Output(f"{side}_material_loss", side, "", summed(own, share), meaning=meaning)
        for one in self.populations:
            name = f"{one.name.replace('.', '_')}_worst_loss"
            law, meaning = one.law(lambda at: at.state("material_loss")), "At the worst place"
            reason = "exhausted the active material"
            facts = one.electrode, "", law, "highest", meaning, (None, _EXHAUSTED)
            yield Ending(name, *facts, reason=reason)
        yield from self.lithium("lithium_in_lost_material", _taken, "In particles that were lost")
        yield from self.lithium_loss(_taken)

    def _rate(self, at: Within) -> Expr:
        rate = 0
        if self.name == BY_STRESS:
            hydrostatic = 2 / 3 * hoop_stress(at) / at["critical_stress"]
            own_rate = self.share(at, fresh_fraction) * _stress_loss_rate(at)
            rate += own_rate * in_tension(hydrostatic, at["stress_loss_exponent"])
        if at.region == "negative" and (self.name == BY_REACTION or self.has(BY_REACTION)):
            reacted = -at["specific_area"] * at.own("sei_current") / FARADAY
            rate += at["reaction_loss_volume"] * reacted
        return rate / fresh_fraction(at)


def _stress_loss_rate(at: Within) -> Expr:
    """β, with those of its factors that the material has."""
    rate, own = at["stress_loss_rate"], f"{at.material}.stress_loss"
    if at.has(f"{own}_activation_energy"):
        rate *= arrhenius(at, own)
    if at.has(f"{own}_lithiation_decay"):
        rate *= ufl.exp(-at["stress_loss_lithiation_decay"] * at["mean_stoichiometry"])
    if at.has(f"{own}_slowing"):
        rate /= 1 + at["stress_loss_slowing"] * at.state("material_loss")
    return rate


def _held(at: Within) -> Expr:
    return at["active_fraction"] * at["c_mean"]


def _by_intercalation(at: Within) -> Expr:
    earlier = at.history(at.population.state("lithium_had_none_been_lost"))
    return earlier - at["stage.tau"] * at["specific_area"] * at["j"] / FARADAY


def _taken(at: Within) -> Expr:
    """As a difference, so that the cell's lithium adds up exactly."""
    return at.state("lithium_had_none_been_lost") - _held(at)


def _share_lost(materials: set[str], at: Within) -> Expr:
    """Over the electrode's mean room, which a grading leaves as one number."""
    room = sum(
        at.standing_in(f"mean of {one}", f"{one}.active_fraction") * at[f"{one}.max_concentration"]
        for one in sorted(materials)
    )
    return fresh_fraction(at) * at["max_concentration"] * at.state("material_loss") / room
