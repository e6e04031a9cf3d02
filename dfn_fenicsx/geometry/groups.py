"""Electrode pairs on shared foils, of which a few meshed ones may stand for all.

A meshed layer is as thick as all its copies together, so the mesh has the cell's true outline.
Currents and ions cross the copies side by side, and heat crosses them one after another.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dfn_fenicsx.cell.parameters import COLLECTORS, LAYERS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.extrusion import Layer


def stacked(layers: Mapping[str, Layer], pairs: int, groups: int | None) -> list[Layer]:
    """From a negative foil on. Each pair mirrors the one before, and shares its last foil."""
    foils = pairs // 2 + 1, math.ceil(pairs / 2)
    return grouped(layers, pairs, min(groups or pairs, pairs), foils)


def grouped(
    layers: Mapping[str, Layer], pairs: float, groups: int, foils: tuple[float, float]
) -> list[Layer]:
    """`foils` are how many negative and positive ones the cell has."""
    if groups < pairs and layers["negative"].is_metal:
        raise InputError("the pairs of a half cell cannot be grouped: leave out groups")
    size = pairs / groups
    # A foil has half of the group on each side, and an outer one a bare side too.
    shared = np.convolve([1.0, *[size] * groups, 1.0], [0.5, 0.5], "valid")
    for side, count in enumerate(foils):
        shared[side::2] *= count / shared[side::2].sum()
    found = []
    for number, copies in enumerate(shared.tolist()):
        found.append(replace(layers[COLLECTORS[number % 2]], copies=copies))
        if number < groups:
            found += [replace(layers[x], copies=size) for x in LAYERS[:: (-1) ** number]]
    return found


def groups_note(copies: Sequence[float], is_roll: bool) -> str:
    """From the copies of each meshed layer."""
    return (
        f"Each meshed pair stands for {copies[1]:.3g} of the cell's. The estimate of the error "
        "leaves that out: compare with more groups"
    ) + ". The plating margin misses the tightest turn, where it is least" * is_roll
