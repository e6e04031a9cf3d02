"""How a cell's two electrodes and its lithium fit together."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.equilibrium import Stoichiometries
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameters import ELECTRODES

# A plot shows this many volts of each potential beyond its window.
_BEYOND = 0.3


@dataclass(frozen=True)
class Balance:
    """A cell at rest. Capacities and lithium are in A.h, for the whole cell."""

    #: Between states of charge 0 and 1.
    capacity: float
    #: Of each electrode, from a stoichiometry of 0 to 1.
    negative_capacity: float
    positive_capacity: float
    #: Each electrode's stoichiometries, at states of charge 0 and 1.
    negative_window: tuple[float, float]
    positive_window: tuple[float, float]
    #: The open-circuit voltages there.
    voltage_window: tuple[float, float]
    #: In the particles of both electrodes, at the start.
    lithium: float
    _materials: Materials = field(repr=False, compare=False)

    @property
    def ratio(self) -> float:
        """N/P: the negative electrode's capacity over the positive's."""
        return self.negative_capacity / self.positive_capacity

    def __str__(self) -> str:
        line = "{}: {:.4g} A.h, from {:.4g} at 0% to {:.4g}{} at 100%".format
        return "\n".join(
            [
                line("Cell", self.capacity, *self.voltage_window, " V"),
                line("Negative", self.negative_capacity, *self.negative_window, ""),
                line("Positive", self.positive_capacity, *self.positive_window, ""),
                f"N/P ratio {self.ratio:.4g}, and {self.lithium:.4g} A.h of lithium",
            ]
        )

    def plot(self) -> Any:
        """Both potentials and the voltage against the charge held. Gives matplotlib's figure."""
        from matplotlib import pyplot  # Slow to import.

        figure, axes = pyplot.subplots(figsize=(7, 4.5), layout="constrained")
        x, shares, inside = np.linspace(1e-4, 1 - 1e-4, 2000), np.linspace(0, 1, 1000), []
        windows = self.negative_window, self.positive_window
        with np.errstate(all="ignore"):
            for side, (empty, full) in zip(ELECTRODES, windows, strict=True):
                charge = self.capacity * (x - empty) / (full - empty)
                axes.plot(charge, self._materials.potential(side, x), label=side.capitalize())
                inside.append(self._materials.potential(side, empty + shares * (full - empty)))
        voltage = inside[1] - inside[0]
        axes.plot(self.capacity * shares, voltage, "k", label="Cell")
        axes.axvspan(0, self.capacity, color="0.93", zorder=0, label="0 to 100%")
        limits = np.min([*inside, voltage]) - _BEYOND, np.max([*inside, voltage]) + _BEYOND
        axes.set(xlabel="Charge held [A.h]", ylabel="Open-circuit potential [V]", ylim=limits)
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
        return figure


def balance_of(materials: Materials, empty: Stoichiometries, full: Stoichiometries) -> Balance:
    at = materials.at
    per_site = FARADAY / 3600 * at["cell.electrode_area"] * at["cell.electrode_pairs"]
    negative, positive = (per_site * materials.sites(side) for side in ELECTRODES)
    x_n, x_p = (at[f"{side}.initial_stoichiometry"] for side in ELECTRODES)
    low, high = (
        float(materials.potential("positive", end[1]) - materials.potential("negative", end[0]))
        for end in (empty, full)
    )
    # A file's limits may leave the electrodes unequal room.
    capacity = min(negative * (full[0] - empty[0]), positive * (empty[1] - full[1]))
    windows = (empty[0], full[0]), (empty[1], full[1]), (low, high)
    return Balance(
        capacity, negative, positive, *windows, x_n * negative + x_p * positive, materials
    )
