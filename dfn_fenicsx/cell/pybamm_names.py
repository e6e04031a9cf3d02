"""PyBaMM's name for each parameter. This needs no PyBaMM."""

import difflib

_SIDES = {"negative": "Negative", "positive": "Positive"}
_LAYERS = {
    "negative": "Negative electrode",
    "separator": "Separator",
    "positive": "Positive electrode",
}
_FOILS = {f"{side}_collector": f"{title} current collector" for side, title in _SIDES.items()}
_LAYER = {
    "thickness": "thickness [m]",
    "porosity": "porosity",
    "bruggeman": "Bruggeman coefficient (electrolyte)",
}
_ELECTRODE = {
    "conductivity": "electrode conductivity [S.m-1]",
    "double_layer_capacity": "electrode double-layer capacity [F.m-2]",
}
_MATERIAL = {
    "active_fraction": "electrode active material volume fraction",
    "particle_radius": "particle radius [m]",
    "diffusivity": "particle diffusivity [m2.s-1]",
    "exchange_current": "electrode exchange-current density [A.m-2]",
    "ocp": "electrode OCP [V]",
    "entropic_change": "electrode OCP entropic change [V.K-1]",
    "transfer_coefficient": "electrode Butler-Volmer transfer coefficient",
    "lithiation_ocp": "electrode lithiation OCP [V]",
    "delithiation_ocp": "electrode delithiation OCP [V]",
    "hysteresis_decay": "particle delithiation hysteresis decay rate",
    "lithiation_hysteresis_decay": "particle lithiation hysteresis decay rate",
}
_MECHANICS = {
    "youngs_modulus": "Young's modulus [Pa]",
    "poissons_ratio": "Poisson's ratio",
    "partial_molar_volume": "partial molar volume [m3.mol-1]",
    "stress_free_concentration": "reference concentration for free of deformation [mol.m-3]",
    "volume_change": "volume change",
    "initial_crack_length": "initial crack length [m]",
    "cracking_rate": "cracking rate",
    "paris_factor": "Paris' law constant b",
    "paris_exponent": "Paris' law constant m",
    "stress_loss_rate": "LAM constant proportional term [s-1]",
    "stress_loss_exponent": "LAM constant exponential term",
    "critical_stress": "critical stress [Pa]",
}
# They act through the SEI, which only the negative electrode has.
_WITH_SEI = {
    "crack_width": "initial crack width [m]",
    "crack_density": "number of cracks per unit area [m-2]",
    "reaction_loss_volume": "reaction-driven LAM factor [m3.mol-1]",
}
#: In a blend PyBaMM has each of these for each material.
SIDE_REACTIONS = {
    "Initial SEI thickness [m]": "sei.initial_thickness",
    "Initial SEI on cracks thickness [m]": "sei.initial_crack_thickness",
    "SEI resistivity [Ohm.m]": "sei.resistivity",
    "SEI partial molar volume [m3.mol-1]": "sei.molar_volume",
    "Ratio of lithium moles to SEI moles": "sei.lithium_ratio",
    "SEI open-circuit potential [V]": "sei.potential",
    "SEI growth activation energy [J.mol-1]": "sei.growth_activation_energy",
    "SEI growth transfer coefficient": "sei.transfer_coefficient",
    "SEI reaction exchange current density [A.m-2]": "sei.exchange_current",
    "SEI solvent diffusivity [m2.s-1]": "sei.solvent_diffusivity",
    "Bulk solvent concentration [mol.m-3]": "sei.solvent_concentration",
    "SEI kinetic rate constant [m.s-1]": "sei.rate_constant",
    "EC diffusivity [m2.s-1]": "sei.ec_diffusivity",
    "EC initial concentration in electrolyte [mol.m-3]": "sei.ec_concentration",
    "SEI lithium interstitial diffusivity [m2.s-1]": "sei.interstitial_diffusivity",
    "Lithium interstitial reference concentration [mol.m-3]": "sei.interstitial_concentration",
    "Lithium plating kinetic rate constant [m.s-1]": "plating.rate_constant",
    "Lithium plating transfer coefficient": "plating.transfer_coefficient",
    "Dead lithium decay constant [s-1]": "plating.dead_lithium_rate",
    "Lithium metal partial molar volume [m3.mol-1]": "plating.molar_volume",
}
PHASES = {"primary": "Primary: ", "secondary": "Secondary: "}
# Each material that PyBaMM can have: what its names begin with, and its electrode.
_MATERIALS = {side: ("", side) for side in _SIDES} | {
    f"{side}.{phase}": (start, side) for side in _SIDES for phase, start in PHASES.items()
}
_TITLES = {name: start + _SIDES[side] for name, (start, side) in _MATERIALS.items()}
_COATINGS = {name: f"{title} electrode" for name, title in _TITLES.items()}
_FOIL = {"thickness": "thickness [m]", "conductivity": "conductivity [S.m-1]"}
_THERMAL = {
    "density": "density [kg.m-3]",
    "specific_heat_capacity": "specific heat capacity [J.kg-1.K-1]",
    "thermal_conductivity": "thermal conductivity [W.m-1.K-1]",
}


def _each(parts: dict[str, str], members: dict[str, str]) -> dict[str, str]:
    return {
        f"{title} {key}": f"{part}.{name}"
        for part, title in parts.items()
        for name, key in members.items()
    }


def _within(template: str) -> dict[str, str]:
    return {name: start + template.format(side) for name, (start, side) in _MATERIALS.items()}


#: Those that mean the same here.
SAME = {
    "Number of electrodes connected in parallel to make a cell": "cell.electrode_pairs",
    "Nominal cell capacity [A.h]": "cell.nominal_capacity",
    "Lower voltage cut-off [V]": "cell.lower_voltage_limit",
    "Upper voltage cut-off [V]": "cell.upper_voltage_limit",
    "Contact resistance [Ohm]": "cell.contact_resistance",
    "Reference temperature [K]": "cell.reference_temperature",
    "Ambient temperature [K]": "cell.ambient_temperature",
    "Initial temperature [K]": "cell.initial_temperature",
    "Total heat transfer coefficient [W.m-2.K-1]": "cell.heat_transfer_coefficient",
    "Cell volume [m3]": "cell.volume",
    "Cell cooling surface area [m2]": "cell.surface_area",
    "Initial concentration in electrolyte [mol.m-3]": "electrolyte.initial_concentration",
    "Cation transference number": "electrolyte.transference_number",
    "Thermodynamic factor": "electrolyte.thermodynamic_factor",
    "Electrolyte diffusivity [m2.s-1]": "electrolyte.diffusivity",
    "Electrolyte conductivity [S.m-1]": "electrolyte.conductivity",
    **_each(_LAYERS, _LAYER),
    **_each(_SIDES, _ELECTRODE),
    **_each(_TITLES, _MATERIAL),
    **{
        key: f"{material}.initial_hysteresis"
        for material, key in _within("Initial hysteresis state in {} electrode").items()
    },
    **_each(_COATINGS, _MECHANICS),
    **_each({x: one for x, one in _COATINGS.items() if x.startswith("negative")}, _WITH_SEI),
    **SIDE_REACTIONS,
    "Cell thermal expansion coefficient [m.K-1]": "cell.thermal_expansion",
    **_each(_FOILS, _FOIL),
    **_each(_LAYERS | _FOILS, _THERMAL),
}
HEIGHT, WIDTH = "Electrode height [m]", "Electrode width [m]"
LITHIUM_METAL = "Exchange-current density for lithium metal electrode [A.m-2]"
LITHIUM_VOLUME = "Lithium metal partial molar volume [m3.mol-1]"
#: By material.
MOST = _within("Maximum concentration in {} electrode [mol.m-3]")
INITIAL = _within("Initial concentration in {} electrode [mol.m-3]")
DISTRIBUTION = {
    material: (
        f"{title} area-weighted particle-size distribution [m-1]",
        *(f"{title} {end} particle radius [m]" for end in ("minimum", "maximum")),
    )
    for material, title in _TITLES.items()
}
#: By electrode.
SOLID = {side: f"{_LAYERS[side]} Bruggeman coefficient (electrode)" for side in _SIDES}

_OURS = {
    **SAME,
    **dict.fromkeys((HEIGHT, WIDTH), "cell.electrode_area, which is the height times the width"),
    **{
        key: f"{side}.{ours}"
        for keys, ours in (
            (MOST, "max_concentration, whose change keeps the initial stoichiometry"),
            (INITIAL, "initial_stoichiometry, which is that over the maximum concentration"),
            (SOLID, "solid_bruggeman, a power of the active fraction and not of 1 - porosity"),
        )
        for side, key in keys.items()
    },
    **{f"{t} electrode diffusivity [m2.s-1]": f"{x}.diffusivity" for x, t in _TITLES.items()},
    **{
        key: f"what {material}.particle_radius_spread sets, as a lognormal distribution"
        for material, keys in DISTRIBUTION.items()
        for key in keys
    },
    LITHIUM_METAL: "negative.exchange_current of a half cell, a function of c_e and T",
    "Edge heat transfer coefficient [W.m-2.K-1]": "cell.edge_heat_transfer_coefficient",
    **{
        f"{title} tab heat transfer coefficient [W.m-2.K-1]": "cell.tab_heat_transfer_coefficient"
        for title in _SIDES.values()
    },
}
_SPELLINGS = {key.lower(): key for key in _OURS}


def respelt(name: str) -> str:
    """The command line gives names in small letters."""
    return _SPELLINGS.get(name.lower(), name) if isinstance(name, str) else name


def advice_on(name: str) -> str | None:
    """What to write instead, if it looks like one of PyBaMM's names."""
    if (name := respelt(name)) in _OURS:
        return f"that is PyBaMM's name for {_OURS[name]}"
    if name.lower() == "current function [a]":
        return "give the current in a step, such as 'Discharge at 5 A'"
    if " " not in name.strip() or "." in name.partition("[")[0]:
        return None
    for nearest in difflib.get_close_matches(name, _OURS, n=1, cutoff=0.85):
        return f"PyBaMM's {nearest!r} is {_OURS[nearest]}"
    if name.count(" ") > 2:
        return "if that is PyBaMM's name, this model has no such parameter"
    return None
