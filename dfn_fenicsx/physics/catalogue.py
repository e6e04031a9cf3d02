"""The submodels of the plain model, and those that a user can add by name."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import all_materials, has_hysteresis
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.submodel import BuiltIn, Submodel
from dfn_fenicsx.physics.ageing.material_loss import BY_REACTION, BY_STRESS, MaterialLoss
from dfn_fenicsx.physics.ageing.mechanics import Cracking, StressDiffusion, Swelling
from dfn_fenicsx.physics.ageing.mechanism import Mechanism
from dfn_fenicsx.physics.ageing.plating import KINDS, Plating
from dfn_fenicsx.physics.ageing.pores import PorosityChange
from dfn_fenicsx.physics.ageing.sei import GROWTH, Sei, SeiOnCracks
from dfn_fenicsx.physics.circuit import Circuit
from dfn_fenicsx.physics.double_layer import DoubleLayer
from dfn_fenicsx.physics.electrolyte import Electrolyte
from dfn_fenicsx.physics.heat import HeatOfMixing, Isothermal, LumpedHeat
from dfn_fenicsx.physics.hysteresis import Hysteresis
from dfn_fenicsx.physics.kinetics import Kinetics
from dfn_fenicsx.physics.lithium import check_foil, reacting
from dfn_fenicsx.physics.particles import Particles
from dfn_fenicsx.physics.populations import populations_of
from dfn_fenicsx.physics.radial import RadialBasis
from dfn_fenicsx.physics.reactions import Reactions
from dfn_fenicsx.physics.resolved_heat import ResolvedHeat
from dfn_fenicsx.physics.solid import Solid

#: The fields whose values count as a model's `unknowns`, beside each population's j.
MAIN_FIELDS = ("c_e", "phi_e", "phi_s")
THERMAL_MODELS = {"none": Isothermal, "lumped": LumpedHeat, "resolved": ResolvedHeat}
_OF_ONE_KIND = DoubleLayer, HeatOfMixing, PorosityChange, Swelling, StressDiffusion, SeiOnCracks
_OF_SEVERAL: dict[Any, Iterable[str]] = {
    Sei: ("sei:constant", *GROWTH),
    Plating: KINDS,
    Cracking: ("cracking", "cracking:positive"),
    MaterialLoss: (BY_STRESS, BY_REACTION),
}
ADDITIONS: dict[str, Callable[[], Submodel]] = {
    **{one.name: one for one in _OF_ONE_KIND},
    **{name: partial(kind, name) for kind, names in _OF_SEVERAL.items() for name in names},
}


def whole_model(
    cell: Cell, bases: Mapping[str, RadialBasis], heat: Submodel, added: Sequence[Submodel]
) -> list[Submodel]:
    """The plain submodels, and then those `added`. `bases` are those of each material."""
    for material in all_materials(cell.values):
        if f"{material}.ocp" not in cell and not has_hysteresis(cell, material):
            raise InputError(
                f"{material} has two branches of its potential, but no {material}.hysteresis_decay "
                "to move between them: set that, or an ocp to run without hysteresis"
            )
    check_foil(cell)
    names = built_in_names(added)
    own = populations_of(cell, bases, names)
    plain = [Kinetics(reacting(own)), Electrolyte(cell), Solid(cell, own), Particles(own)]
    return [
        *plain,
        Circuit(),
        heat,
        Reactions(reacting(own)),
        Hysteresis(own, isinstance(heat, LumpedHeat)),
        *(one.joined(cell, own, names) if isinstance(one, Mechanism) else one for one in added),
    ]


def built_in_names(physics: Iterable[Submodel]) -> list[str]:
    return [one.name for one in physics if isinstance(one, BuiltIn)]


def checked_physics(physics: Any) -> tuple[Submodel, ...]:
    """Users' objects are copied, so that a later change to one cannot reach a model."""
    is_list = isinstance(physics, Iterable) and not isinstance(physics, str)
    submodels: list[Submodel] = []
    for one in physics if is_list else [] if physics is None else [physics]:
        if isinstance(one, str):
            submodels.append(ADDITIONS[one_of("built-in physics", one, ADDITIONS)]())
        elif isinstance(one, Submodel):
            submodels.append(copy.copy(one))
        else:
            raise InputError(f"physics takes names and instances of Submodel, not {one!r:.80}")
    return tuple(submodels)
