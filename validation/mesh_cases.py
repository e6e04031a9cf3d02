"""Random cases that are hard on a mesh: fast, cold, thick, pulsed, large or wound."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import dfn_fenicsx as dfn


@dataclass(frozen=True)
class Case:
    seed: int
    cell_name: str
    changes: dict[str, float]
    geometry: Any
    thermal: str
    steps: list[str]
    soc: float | None

    def model(self, **options: Any) -> dfn.Model:
        cell = dfn.load_cell(self.cell_name).with_values(self.changes)
        return dfn.Model(cell, **{"geometry": self.geometry, "thermal": self.thermal} | options)

    def solve(self, **options: Any) -> dfn.Result:
        return self.model(**options).solve(self.steps, initial=self.soc)


def draw(seed: int, cell_names: Sequence[str], shape: str = "p2d") -> Case:
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")

    name = cell_names[random.integers(len(cell_names))]
    cell = dfn.load_cell(name)
    kelvin = round(random.uniform(253.15, 328.15), 1) if random.random() < 0.6 else 298.15
    changes = {"cell.ambient_temperature": kelvin}
    if random.random() < 0.3:
        factor = between(1.3, 2.5)
        grown = ("negative.thickness", "positive.thickness", "cell.nominal_capacity", "cell.volume")
        changes |= {one: factor * cell[one] for one in grown if one in cell}
    for side in ("negative", "positive"):
        if random.random() < 0.2:
            changes[f"{side}.diffusivity_scale"] = between(1e-3, 3)
    has_heat = "cell.density" in cell or "negative.density" in cell
    thermal = "lumped" if random.random() < 0.25 and has_heat else "none"
    if thermal != "none":
        changes |= {"cell.initial_temperature": kelvin, "cell.heat_transfer_coefficient": 10.0}
    rate, top = between(0.3, 10), cell["cell.upper_voltage_limit"]
    kind, soc = random.integers(5), round(random.uniform(0.2, 0.9), 2)
    pulse = between(1, 60)
    steps, soc = [
        ([f"Discharge at {rate}C until {cell['cell.lower_voltage_limit']} V"], 1.0),
        ([f"Discharge at {rate}C for {between(100, 1500) / rate:.0f} s", "Rest for 600 s"], 0.9),
        ([f"Charge at {rate / 2}C until {top} V", f"Hold at {top} V for 600 s"], soc / 3),
        ([f"{random.choice(['Charge', 'Discharge'])} at {rate}C for {pulse} s"], soc),
        ([f"Discharge at {rate}C for {pulse} s", f"Rest for {3 * pulse:g} s"] * 3, soc**0.2),
    ][kind]
    return Case(seed, name, changes, _geometry(shape, cell, random, between), thermal, steps, soc)


def _geometry(shape: str, cell: dfn.Cell, random: Any, between: Any) -> Any:
    foils = dfn.Collectors(between(6e-6, 25e-6), between(8e-6, 25e-6))
    if shape == "roll":
        tabs: Any = "continuous" if random.random() < 0.25 else None
        return dfn.JellyRoll(0.065, between(4e-3, 2e-2), between(1.5, 4), tabs, foils)
    if shape == "pouch":
        width, height = between(0.08, 0.3), between(0.08, 0.5)
        size, edge = width * random.uniform(0.1, 0.3), random.choice(["top", "bottom"])
        length = float(random.choice([0, 0, 0.01]))
        tabs = [
            dfn.Tab("negative", "top", width / 4, size, length),
            dfn.Tab("positive", str(edge), 3 * width / 4, size, length),
        ]
        return dfn.Pouch(width, height, tabs, foils, overhang=float(random.choice([0, 0, 1e-3])))
    return None


def hard_inputs(lfp_file: str | None) -> dict[str, Case]:
    """On the mesh that runs begin with, each is several millivolts off."""

    def case(step: str, changes: Any = (), name: str = "chen2020", **others: Any) -> Case:
        usual: Any = {"geometry": None, "thermal": "none", "soc": None} | others
        return Case(0, name, dict(changes), steps=[step], **usual)

    tabs = [dfn.Tab("negative", "top", 0.05, 0.03), dfn.Tab("positive", "top", 0.15, 0.03)]
    pouch = dfn.Pouch(0.2, 0.5, tabs, dfn.Collectors(6e-6, 8e-6))
    thick = {
        "negative.thickness": 170e-6,
        "positive.thickness": 150e-6,
        "cell.nominal_capacity": 10,
    }
    cold, slow = {"cell.ambient_temperature": 253.15}, {"positive.diffusivity": 1e-19}
    charge, roll = "Charge at 2C for 60 s", dfn.JellyRoll(collectors=dfn.Collectors(12e-6, 16e-6))
    stack = dfn.Stack(0.06, 0.1, layers=41)
    cases = {
        "3C": case("Discharge at 3C until 2.5 V"),
        "5C": case("Discharge at 5C until 2.5 V"),
        "Thick electrodes": case("Discharge at 2C until 2.5 V", thick),
        "Cold": case("Discharge at 1.3C until 2.5 V", cold, "ecker2015"),
        "Slow diffusion": case("Discharge at 0.25 A until 2.5 V", slow),
        "Large pouch": case(charge, geometry=pouch, soc=0.3),
        "Large pouch with heat": case(charge, geometry=pouch, thermal="resolved", soc=0.3),
        "One-tab roll": case("Discharge at 2C for 60 s", geometry=roll),
        "Stack of 41": case("Charge at 1.5C for 700 s", geometry=stack, soc=0.1),
    }
    if lfp_file:
        cases["LFP pulse"] = case("Discharge at 2C for 2 s", name=lfp_file, soc=1.0)
    return cases
