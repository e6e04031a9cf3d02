"""Values that the equations can take, but that no real cell has."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.composition import materials_of
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.notes import Note
from dfn_fenicsx.cell.parameters import ELECTRODES, look_up

# Rounded fractions may add up to this.
_FULL = 1.001
_WIDEST = 0.5
# The least and the greatest size in real cells, with room to spare, and what another size suggests.
# The first ending that a name has counts.
_USUAL = {
    "entropic_change": (0, 2e-3, "mV/K"),
    "ocp": (0, 10, "mV"),
    "activation_energy": (500, math.inf, "kJ/mol or eV"),
    "electrolyte.diffusivity": (0, 3e-8, "cm2/s"),
    "diffusivity": (0, 5e-10, "cm2/s"),
    "electrolyte.conductivity": (0, 4, "mS/cm"),
    "collector.conductivity": (1e3, math.inf, "MS/m"),
    "rate_constant": (0, 3e-8, "the unit of BPX or of PyBaMM"),
    "initial_concentration": (20, math.inf, "mol/L"),
    "max_concentration": (500, math.inf, "mol/L"),
    "tab.thickness": (0, 1e-2, "mm"),
    "casing.thickness": (0, 1e-2, "mm"),
    "cooled_area": (0, 1, "cm2"),
    "thickness": (0, 2e-3, "mm"),
    "tab.conductivity": (1e3, math.inf, "MS/m"),
    "particle_radius": (0, 2e-4, "mm"),
    "density": (30, math.inf, "g/cm3"),
    "specific_heat_capacity": (30, math.inf, "J/(g K)"),
    "electrode_area": (0, 50, "cm2"),
    "surface_area": (0, 20, "cm2"),
    "volume": (0, 0.02, "litres or cm3"),
}


def overfilled(values: Mapping[str, ArrayLike]) -> list[str]:
    """A message for each electrode whose porosity and active fractions add up to more than 1.

    Either may be an array of nodal values, and then the fullest node counts.
    """
    messages: list[str] = []
    for electrode in ELECTRODES:
        solids = [f"{one}.active_fraction" for one in materials_of(values, electrode)]
        names = [f"{electrode}.porosity", *solids] if solids else []
        filled = np.asarray(sum(np.asarray(values[name]) for name in names))
        if (most := filled.max()) > _FULL:
            share = f"{'up to ' if filled.ndim else ''}{most:.1%}"
            text = f"Pores and particles fill {share} of the {electrode} electrode."
            messages.append(Note(text, names))
    return messages


def doubts(name: str, samples: NDArray[np.float64], values: Mapping[str, float]) -> list[str]:
    """What looks like a slip in the parameter `name` of a cell with these `values`.

    `samples` is its one number, or a function's values at even steps over the range in use.
    """
    texts = []
    size = np.abs(samples).mean()
    low, high, suspect = _usual(name, values)
    if size and not low <= size <= high:
        unit = look_up(name).unit
        texts.append(
            f"{name} is {size:.3g} {unit} in size, far from that of real cells. "
            f"Was it given in {suspect}? It is read in {unit}."
        )
    # By halves, so that noise in a measured table neither hides the trend nor makes one.
    half = len(samples) // 2
    if name.endswith("ocp") and half and samples[-half:].mean() > samples[:half].mean() + 1e-6:
        texts.append(
            f"{name} rises with x, but a potential falls as lithium enters. Its x is the "
            "stoichiometry, which is 1 when the electrode is full, and not the state of charge."
        )
    if name.endswith("radius_spread") and size > _WIDEST:
        texts.append(
            f"{name} is above {_WIDEST}, where its five sizes can be 2 mV off. For a finer "
            "distribution, give the sizes as the materials of a blend."
        )
    return [Note(text, [name]) for text in texts]


def _usual(name: str, values: Mapping[str, float]) -> tuple[float, float, str]:
    if name == "cell.nominal_capacity":
        return 0, 100 * _capacity(values), "mA.h"
    if look_up(name).unit == "ohm":  # It would take 2 V at 1C.
        return 0, 2 / _capacity(values), "milliohms"
    return next((one for end, one in _USUAL.items() if name.endswith(end)), (0, math.inf, ""))


def _capacity(values: Mapping[str, float]) -> float:
    return max(Materials(values, {}).capacity(), math.ulp(0))
