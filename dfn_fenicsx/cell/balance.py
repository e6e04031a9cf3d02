"""How a cell's two electrodes and its lithium fit together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfn_fenicsx.cell.blend import Blend
from dfn_fenicsx.cell.composition import all_materials, has_hysteresis, is_half
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.equilibrium import RestState, RestStates
from dfn_fenicsx.cell.materials import CHARGING, DISCHARGING, Materials
from dfn_fenicsx.cell.parameters import ELECTRODES

# A plot shows this many volts of each potential beyond its window.
_BEYOND = 0.3


@dataclass(frozen=True)
class Balance:
    """A cell at rest. Capacities and lithium are in A.h, for the whole cell."""

    #: Between states of charge 0 and 1.
    capacity: float
    #: Of each electrode, from a stoichiometry of 0 to 1. That of lithium foil is infinite.
    negative_capacity: float
    positive_capacity: float
    #: Each electrode's stoichiometries, at states of charge 0 and 1.
    negative_window: tuple[float, float]
    positive_window: tuple[float, float]
    #: The open-circuit voltages there.
    voltage_window: tuple[float, float]
    #: In the particles of both electrodes, at the start.
    lithium: float
    #: For each material of a blend: its capacity, and its stoichiometries at 0% and 100%.
    materials: Mapping[str, tuple[float, float, float]] = field(hash=False)
    _materials: Materials = field(repr=False, compare=False)

    @property
    def ratio(self) -> float:
        """N/P: the negative electrode's capacity over the positive's."""
        return self.negative_capacity / self.positive_capacity

    def __str__(self) -> str:
        line = "{}: {:.4g} A.h, from {:.4g} at 0% to {:.4g}{} at 100%".format
        has_foil = is_half(self._materials.at)
        negative = line("Negative", self.negative_capacity, *self.negative_window, "")
        return "\n".join(
            [
                line("Cell", self.capacity, *self.voltage_window, " V"),
                "Negative: lithium foil" if has_foil else negative,
                line("Positive", self.positive_capacity, *self.positive_window, ""),
                *(line(name, *facts, "") for name, facts in self.materials.items()),
                f"N/P ratio {self.ratio:.4g}, and " * (not has_foil)
                + f"{self.lithium:.4g} A.h of lithium",
            ]
        )

    def plot(self) -> Any:
        """Both potentials and the voltage against the charge held. Gives matplotlib's figure."""
        from matplotlib import pyplot  # Slow to import.

        figure, axes = pyplot.subplots(figsize=(7, 4.5), layout="constrained")
        styles, own = {0: "-"}, self._materials
        if any(has_hysteresis(own, one) for one in all_materials(own.at)):
            styles = {DISCHARGING: "-", CHARGING: "--"}
        shown = [self._draw(axes, branch, style) for branch, style in styles.items()]
        axes.axvspan(0, self.capacity, color="0.93", zorder=0, label="0 to 100%")
        limits = np.min(shown) - _BEYOND, np.max(shown) + _BEYOND
        axes.set(xlabel="Charge held [A.h]", ylabel="Open-circuit potential [V]", ylim=limits)
        figure.legend(loc="outside upper center", ncols=5, frameon=False)
        return figure

    def _draw(self, axes: Any, branch: int, style: str) -> list[Any]:
        """Gives the potentials and the voltage within the window."""
        x, shares, inside = np.linspace(1e-4, 1 - 1e-4, 2000), np.linspace(0, 1, 1000), []
        windows = self.negative_window, self.positive_window
        for side, colour, (empty, full) in zip(ELECTRODES, ("C0", "C1"), windows, strict=True):
            blend = Blend(self._materials.on_branch(branch), side)
            charge = self.capacity * ((x - empty) / (full - empty) if blend.names else x)
            label = None if branch == CHARGING else side.capitalize()
            with np.errstate(all="ignore"):
                axes.plot(charge, blend.potential(x), style, color=colour, label=label)
                inside.append(blend.potential(empty + shares * (full - empty)))
        voltage, label = inside[1] - inside[0], "In charge" if branch == CHARGING else "Cell"
        axes.plot(self.capacity * shares, voltage, style, color="k", label=label)
        return [*inside, voltage]


def balance_of(materials: Materials, empty: RestState, full: RestState) -> Balance:
    at, states = materials.at, RestStates(materials)
    per_site = FARADAY / 3600 * at["cell.electrode_area"] * at["cell.electrode_pairs"]
    negative, positive = (per_site * one.sites for one in states.electrodes)
    low, high = states.means(empty), states.means(full)
    volts = (
        states.on_branch(DISCHARGING).exact_voltage(low),
        states.on_branch(CHARGING).exact_voltage(high),
    )
    lithium = states.start[0] * negative + states.start[1] * positive
    capacity, of_negative = positive * (low[1] - high[1]), (low[0], high[0])
    if is_half(at):
        negative, of_negative = math.inf, (1.0, 1.0)
    else:
        # A file's limits may leave the electrodes unequal room.
        capacity = min(capacity, negative * (high[0] - low[0]))
    of_materials = {
        name: (per_site * materials.sites(name), empty[name], full[name])
        for name in empty
        if name not in ELECTRODES
    }
    windows = of_negative, (low[1], high[1]), volts
    return Balance(capacity, negative, positive, *windows, lithium, of_materials, materials)
