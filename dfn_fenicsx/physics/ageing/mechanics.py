"""Stress in the particles, the cell's swelling, and cracks, after Ai et al. (2020)."""

import math
from collections.abc import Iterator

import ufl

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Ending, Expr, Output, State, Variable
from dfn_fenicsx.physics.ageing.mechanism import Mechanism
from dfn_fenicsx.physics.guards import within_unit_range
from dfn_fenicsx.physics.populations import STRESS_DIFFUSION, Within, by_electrode, summed

_USUAL_CRACK = 1e-8  # m


def hoop_stress(at: Within) -> Expr:
    """At the surface, Ω E (c̄ - c_surf) / (3 (1 - ν)). Tension is positive."""
    stiffness = at["youngs_modulus"] / (3 * (1 - at["poissons_ratio"]))
    return at["partial_molar_volume"] * stiffness * (at["c_mean"] - at["c_surf"])


def in_tension(stress: Expr, exponent: Expr) -> Expr:
    """A power of the stress, and 0 in compression."""
    return ufl.conditional(ufl.gt(stress, 0), stress**exponent, 0.0)


def crack_area(at: Within) -> Expr:
    """2 l w n a, in m²/m³."""
    length = at.state("crack_length")
    return 2 * length * at["crack_width"] * at["crack_density"] * at["specific_area"]


class StressDiffusion(Mechanism):
    """Its law is in particles.py, since it changes how a particle is solved."""

    name, electrodes = STRESS_DIFFUSION, ELECTRODES


class Swelling(Mechanism):
    """It only reports: the mesh, the pores and the stack's pressure stay as they are."""

    name, electrodes = "swelling", ELECTRODES

    def states(self) -> Iterator[State]:
        def kept(at: Within) -> Expr:
            return at.history(at.population.state("first_volume"))

        for one in self.populations:
            own = one.state("first_volume"), (one.electrode,), "", 1.0
            yield Variable(*own, one.law(_volume), update=one.law(kept), is_field=False)

    def outputs(self) -> Iterator[Output]:
        def swollen(at: Within) -> Expr:
            area = at["cell.electrode_area"] * at["mesh.area_ratio"]
            return at["active_fraction"] * (_volume(at) - at.state("first_volume")) / area

        meaning = "Of the whole stack, by the particles' lithium and by heat"
        parts = {side: summed(own, swollen) for side, own in by_electrode(self.populations).items()}
        for region, law in (parts | {"cell": _by_heat}).items():
            yield Output("thickness_change", region, "m", law, "integral", meaning)
        for one in self.populations:
            yield Output(one.state("stress"), one.electrode, "Pa", one.law(hoop_stress), "field")


def _volume(at: Within) -> Expr:
    x = within_unit_range(at["mean_stoichiometry"])
    return at.function(f"{at.material}.volume_change", x)


def _by_heat(at: Place) -> Expr:
    return at["cell.thermal_expansion"] * (at["temperature"] - at["cell.reference_temperature"])


class Cracking(Mechanism):
    """By Paris' law, dl/dt = k / 3600 s · (b σ √(π l))^m. Cracks add no area for intercalation."""

    def __init__(self, name: str) -> None:
        self.name, self.electrodes = name, (name.partition(":")[2] or "negative",)

    def states(self) -> Iterator[State]:
        def first(at: Within) -> Expr:
            return at["initial_crack_length"]

        return self.each_state("crack_length", "m", _USUAL_CRACK, first, _paris)

    def outputs(self) -> Iterator[Output]:
        for one in self.populations:
            name = f"{one.name.replace('.', '_')}_crack_depth"
            depth = one.law(lambda at: at.state("crack_length") / at["radius"])
            own = (
                one.electrode,
                "",
                depth,
                "highest",
                "The longest crack over its particle's radius",
            )
            yield Ending(name, *own, (None, 1.0), reason="cracked the particles through")


def _paris(at: Within) -> Expr:
    intensity = at["paris_factor"] * hoop_stress(at) * ufl.sqrt(math.pi * at.state("crack_length"))
    return at["cracking_rate"] / 3600 * in_tension(intensity, at["paris_exponent"])
