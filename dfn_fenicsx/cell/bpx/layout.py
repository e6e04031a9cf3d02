"""Which materials a BPX document has, and what it calls them."""

import re
from collections.abc import Mapping
from typing import Any

from dfn_fenicsx.cell.bpx.fields import TITLES, USER_DEFINED, KeyPath, Layout, describe
from dfn_fenicsx.cell.bpx.schema import section
from dfn_fenicsx.cell.composition import BRANCHES, electrode_of, materials_of
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputError


def layout_in(document: dict[str, Any], is_half: bool, notes: list[str]) -> Layout:
    layout: dict[str, str | None] = {}
    for electrode in ELECTRODES[is_half:]:
        place = "Parameterisation", TITLES[electrode], "Particle"
        if not (keys := list(section(document, *place))) and place[2] in section(
            document, *place[:2]
        ):
            raise InputError(f"{describe(place)}: names no material")
        if len(keys) < 2:
            layout[electrode] = next(iter(keys), None)
            continue
        for number, key in enumerate(keys, start=1):
            name = "_".join(re.findall("[a-z0-9]+", key.lower()))
            if not name[:1].isalpha():
                name = f"material_{name or number}"
            while f"{electrode}.{name}" in layout:
                name += f"_{number}"
            layout[f"{electrode}.{name}"] = key
            if name != key.lower():
                notes.append(f"The material {key[:120]!r} is called {electrode}.{name}.")
    return layout


def layout_of(values: Mapping[str, float]) -> Layout:
    """PyBaMM takes the first material of a blend as its primary one."""

    def rank(material: str) -> tuple[bool, float]:
        return not material.endswith(".primary"), -values[f"{material}.active_fraction"]

    return {
        material: material.partition(".")[2] or None
        for electrode in ELECTRODES
        for material in sorted(materials_of(values, electrode), key=rank)
    }


def user_defined_branches(document: dict[str, Any], layout: Layout) -> dict[str, KeyPath]:
    """Before BPX 1.1, the two branches of a potential went under PyBaMM's names."""
    entries = {" ".join(key.casefold().split()): key for key in section(document, *USER_DEFINED)}
    places: dict[str, KeyPath] = {}
    for material, key in layout.items():
        electrode = electrode_of(material)
        number = [one for one in layout if electrode_of(one) == electrode].index(material)
        phases = [f"{one}: " for one in (key, *("Primary", "Secondary")[number : number + 1])]
        for branch in BRANCHES:
            for phase in phases if material != electrode else [""]:
                title = f"{phase}{TITLES[electrode]} {branch.removesuffix('_ocp')} OCP [V]"
                if found := entries.get(title.casefold()):
                    places[f"{material}.{branch}"] = (*USER_DEFINED, found)
    return places
