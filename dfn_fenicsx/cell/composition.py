"""What each electrode is made of: one material, a blend of several, or lithium foil.

A material goes by the prefix of its parameters: "negative" alone, or "negative.silicon" in a blend.
"""

from collections.abc import Collection, Container, Iterable, Mapping
from typing import Any

from dfn_fenicsx.cell.parameters import DEFAULTS, ELECTRODES, OF_A_MATERIAL, material_of
from dfn_fenicsx.errors import InputError

BRANCHES = ("lithiation_ocp", "delithiation_ocp")
HYSTERESIS = (*BRANCHES, "hysteresis_decay")
_NEEDED = ("particle_radius", "max_concentration", "diffusivity")
_OF_THE_FOIL = (
    *("exchange_current", "exchange_current_scale", "exchange_current_activation_energy"),
    *("transfer_coefficient", "thickness", "conductivity", "double_layer_capacity"),
    *("density", "specific_heat_capacity", "thermal_conductivity"),
)


def materials_of(names: Collection[str], electrode: str) -> tuple[str, ...]:
    """`names` are those of a cell's numbers. Lithium foil has no material."""
    if f"{electrode}.active_fraction" in names:
        return (electrode,)
    return tuple(sorted(_named(names, electrode)))


def all_materials(names: Collection[str]) -> tuple[str, ...]:
    return materials_of(names, "negative") + materials_of(names, "positive")


def is_half(names: Collection[str]) -> bool:
    return not materials_of(names, "negative")


def porous(names: Collection[str], layers: Iterable[str]) -> tuple[str, ...]:
    """Those of the `layers` that are not lithium foil."""
    return tuple(one for one in layers if one not in ELECTRODES or materials_of(names, one))


def electrode_of(material: str) -> str:
    return material.partition(".")[0]


def initial_stoichiometries(names: Collection[str]) -> list[str]:
    return [f"{one}.initial_stoichiometry" for one in all_materials(names)]


def has_hysteresis(parameters: Container[str], material: str) -> bool:
    return all(f"{material}.{name}" in parameters for name in HYSTERESIS)


def make_room(
    changes: Mapping[str, Any], values: dict[str, Any], curves: dict[str, Any]
) -> list[str]:
    """Give a cell the new materials that `changes` name, each with its defaults, and list them.

    Where they split an electrode of one material, each starts as a copy of that.
    """
    is_blank, added = not all_materials(values), []
    if not (is_blank or any(name.endswith(".active_fraction") for name in changes)):
        return []
    for electrode in ELECTRODES:
        before = materials_of(values, electrode)
        named = materials_of(changes, electrode) if is_blank else _named(changes, electrode)
        new = [one for one in named if one not in before and (before or is_blank)]
        added += new
        if new and before == (electrode,):
            _split(electrode, new, values, curves)
            continue
        defaults = {name: DEFAULTS.get(f"{electrode}.{name}") for name in OF_A_MATERIAL}
        # The fraction is set next. Until then, it marks the material.
        defaults["active_fraction"] = 0.0
        values |= {f"{x}.{k}": one for x in new for k, one in defaults.items() if one is not None}
    if is_blank and not added:
        raise InputError("the cell needs positive.active_fraction")
    return added


def check_names(names: Iterable[str], values: Collection[str]) -> None:
    """Refuse a parameter of a material that a cell with these `values` does not have."""
    for name in names:
        electrode, material = electrode_of(name), material_of(name)
        if electrode not in ELECTRODES:
            continue
        own, member = materials_of(values, electrode), name.rpartition(".")[2]
        is_of_submodel = name.count(".") > 1 and not material
        if not own and name.partition(".")[2] not in _OF_THE_FOIL and not is_of_submodel:
            raise InputError(f"the {electrode} electrode is lithium foil, which has no {name}")
        if own and material and material not in own:
            advice = " or ".join(f"{one}.{member}" for one in own)
            kind = "a blend" if material == electrode else f"without a material {material}"
            raise InputError(
                f"there is no {name}, since the {electrode} electrode is {kind}: try {advice}"
                + ". A new material needs its active_fraction" * (material != electrode)
            )


def check_complete(values: Collection[str], curves: Collection[str]) -> None:
    names = {*values, *curves}
    if is_half(values) and "negative.exchange_current" not in names:
        raise InputError("the cell needs negative.active_fraction, or a foil's exchange_current")
    if not materials_of(values, "positive"):
        raise InputError("the cell needs positive.active_fraction")
    for electrode in ELECTRODES:
        if len(own := materials_of(values, electrode)) == 1 and own != (electrode,):
            raise InputError(
                f"{own[0]} is its electrode's only material, so it has no name of its own: "
                f"write {electrode}.active_fraction and so on"
            )
    for material in all_materials(values):
        members = {name.rpartition(".")[2] for name in names if material_of(name) == material}
        needed = [*_NEEDED, *["ocp"] * (not members.issuperset(BRANCHES))]
        needed += ["rate_constant"] * ("exchange_current" not in members)
        if missing := [name for name in needed if name not in members]:
            raise InputError(f"the material {material} needs its {', '.join(missing)}")


def _named(names: Iterable[str], electrode: str) -> list[str]:
    fractions = (name for name in names if name.endswith(".active_fraction"))
    found = filter(None, map(material_of, fractions))
    return [one for one in found if one.startswith(f"{electrode}.")]


def _split(electrode: str, new: list[str], *tables: dict[str, Any]) -> None:
    if len(new) == 1:
        raise InputError(
            f"{new[0]} would be the electrode's only material. To make a blend, name today's "
            f"material too, by giving it a fraction such as {electrode}.primary.active_fraction"
        )
    for table in tables:
        for member in OF_A_MATERIAL:
            if (name := f"{electrode}.{member}") in table:
                table |= dict.fromkeys((f"{one}.{member}" for one in new), table.pop(name))
