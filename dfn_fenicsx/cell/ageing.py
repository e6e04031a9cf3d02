"""The parameters of each mechanism of ageing. docs/ageing.md says what they mean."""

import math

from dfn_fenicsx.cell.specification import Specification, table

_BOTH = ("negative", "positive")
_THICKNESS = Specification("m", high=1e-4)
_VOLUME = Specification("m3/mol", high=1e-2)
_CONCENTRATION, _DIFFUSIVITY = Specification("mol/m3"), Specification("m2/s")
_EXPONENT = Specification(low=1.0, high=20.0, ends="[]")

_FILM = {
    "initial_thickness": _THICKNESS,
    "resistivity": Specification("ohm m", ends="[)"),
    "molar_volume": _VOLUME,
    "lithium_ratio": Specification(),
}
_GROWING = _FILM | {
    "potential": Specification("V", low=-1.0, high=5.0),
    "growth_activation_energy": Specification("J/mol", 0.0, -1e6, 1e6),
}
_REACTING = _GROWING | {"transfer_coefficient": Specification(default=0.5, high=1.0)}
_LAWS = {
    "constant": _FILM,
    "reaction": _REACTING | {"exchange_current": Specification("A/m2")},
    "solvent-diffusion": _GROWING
    | {"solvent_diffusivity": _DIFFUSIVITY, "solvent_concentration": _CONCENTRATION},
    "ec-reaction": _REACTING
    | {
        "rate_constant": Specification("m/s"),
        "ec_diffusivity": _DIFFUSIVITY,
        "ec_concentration": _CONCENTRATION,
    },
    "interstitial": _GROWING
    | {"interstitial_diffusivity": _DIFFUSIVITY, "interstitial_concentration": _CONCENTRATION},
}
_PLATING = {
    "rate_constant": Specification("m/s", ends="[)"),
    "transfer_coefficient": Specification(high=1.0),
}
_ELASTIC = {
    "youngs_modulus": Specification("Pa", low=1e3),
    "poissons_ratio": Specification(low=-1.0, high=0.5, ends="(]"),
    "partial_molar_volume": Specification("m3/mol", low=-1e-2, high=1e-2),
}
_UNSTRESSED = {"stress_free_concentration": Specification("mol/m3", ends="[)", implied=0.0)}
_SWELLING = {"volume_change": Specification(low=-1.0, high=math.inf, arguments=("x",))}
_PARIS = {
    "initial_crack_length": _THICKNESS,
    "cracking_rate": Specification(ends="[)"),
    "paris_factor": Specification(),
    "paris_exponent": _EXPONENT,
}
_CRACKS = {"crack_width": _THICKNESS, "crack_density": Specification("1/m2")}
_BY_STRESS = {
    "stress_loss_rate": Specification("1/s", ends="[)"),
    "stress_loss_exponent": _EXPONENT,
    "critical_stress": Specification("Pa", low=1e3),
    "stress_loss_activation_energy": Specification("J/mol", low=-1e6, high=1e6, implied=0.0),
    "stress_loss_slowing": Specification(ends="[)", implied=0.0),
    "stress_loss_lithiation_decay": Specification(low=-100.0, high=100.0, ends="[]", implied=0.0),
}
_BY_REACTION = {"reaction_loss_volume": Specification("m3/mol", ends="[)")}
_FIRST_FILM = {"initial_sei_scale": Specification(implied=1.0)}
_OWN_FILM = _FIRST_FILM | {"sei_growth_scale": Specification(implied=1.0)}

#: Those that each material has.
MECHANICS = _ELASTIC | _UNSTRESSED | _SWELLING | _PARIS | _CRACKS | _BY_STRESS | _BY_REACTION
MECHANICS |= _OWN_FILM
#: By the name of the submodel.
AGEING = {
    **{
        f"sei:{name}": table(
            (["sei"], own), (["negative"], _FIRST_FILM if own is _FILM else _OWN_FILM)
        )
        for name, own in _LAWS.items()
    },
    "plating:reversible": table((["plating"], _PLATING)),
    "plating:partially-reversible": table(
        (["plating"], _PLATING | {"dead_lithium_rate": Specification("1/s", ends="[)")})
    ),
    "plating:irreversible": table((["plating"], _PLATING)),
    "porosity-change": {"plating.molar_volume": _VOLUME},
    "swelling": table(
        (_BOTH, _ELASTIC | _SWELLING),
        (["cell"], {"thermal_expansion": Specification("m/K", 0.0, -1.0, 1.0)}),
    ),
    "stress-diffusion": table((_BOTH, _ELASTIC | _UNSTRESSED)),
    "cracking": table((["negative"], _ELASTIC | _PARIS)),
    "cracking:positive": table((["positive"], _ELASTIC | _PARIS)),
    "sei-on-cracks": table(
        (["negative"], _CRACKS), (["sei"], {"initial_crack_thickness": _THICKNESS})
    ),
    "material-loss:stress": table((_BOTH, _ELASTIC | _BY_STRESS)),
    "material-loss:reaction": table((["negative"], _BY_REACTION)),
}
OF_AGEING = frozenset(name for own in AGEING.values() for name in own)
#: Those of the loss by stress that a material need not have.
OPTIONAL_FACTORS = tuple(name for name, one in _BY_STRESS.items() if one.implied is not None)
