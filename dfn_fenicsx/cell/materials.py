"""A cell's material functions and its lithium, stated once for arrays and for UFL expressions."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.cell.composition import BRANCHES, electrode_of, has_hysteresis, materials_of
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.cell.properties import evaluate

#: The branches that a cell with hysteresis may rest on. On 0, it has its `initial_hysteresis`.
CHARGING, DISCHARGING = 1, -1
_WALL_VOLTS, _WALL_WIDTH = 5.0, 1.2e-4
#: In widths of a wall. Beyond that it is nothing, and its exponential would be slow to underflow.
DEEPEST = 60.0


class Materials:
    """On arrays. `at` gives a parameter by name, and `functions` has those that are not numbers."""

    branch: Any = 0

    def __init__(self, at: Any, functions: Mapping[str, Any], temperature: Any = None) -> None:
        self.at, self._functions = at, functions
        self.temperature = at["cell.ambient_temperature"] if temperature is None else temperature

    def value(self, name: str, x: Any) -> Any:
        """Of a property at the stoichiometry or the concentration x."""
        function = self._functions.get(name)
        if not isinstance(function, Adjustable):
            return evaluate(self.at[name] if function is None else function, x, self.temperature)
        # It is being fitted: U(x) + f(x) or D(x) exp f(x), with run-time coefficients in f.
        coefficients = [self.at[one] for one in function.coefficient_names]
        return function.corrected(evaluate(function.base, x, self.temperature), x, coefficients)

    def varies(self, name: str) -> bool:
        return name in self._functions

    def __contains__(self, name: object) -> bool:
        return name in self._functions or name in self.at

    def on_branch(self, branch: Any) -> Self:
        other = copy.copy(self)
        other.branch = branch
        return other

    def potential(self, material: str, x: Any, hysteresis: Any = None) -> Any:
        return self.bare_potential(material, x, hysteresis) + self.walls(material, x)

    def walls(self, material: str, x: Any) -> Any:
        """A material of a blend stays between empty and full, whatever potential the others set.

        So its own rises steeply at x = 0, and falls at 1. At 0.001 from either end that is 1 mV.
        """
        if material in ELECTRODES:
            return 0.0
        return _WALL_VOLTS * (self._wall(x / _WALL_WIDTH) - self._wall((1 - x) / _WALL_WIDTH))

    def bare_potential(self, material: str, x: Any, hysteresis: Any = None) -> Any:
        """U(x) + (T - T_ref) dU/dT. With hysteresis h, U is between its two branches."""
        if not has_hysteresis(self, material):
            return self.equilibrium_potential(material, x)
        h = self.resting_hysteresis(material) if hysteresis is None else hysteresis
        return self._between_branches(material, x, h) + self._shift(material, x)

    def equilibrium_potential(self, material: str, x: Any) -> Any:
        """The same without hysteresis: the material's `ocp`, or else the mean of its branches."""
        if (name := f"{material}.ocp") in self:
            return self.value(name, x) + self._shift(material, x)
        return self._between_branches(material, x, 0) + self._shift(material, x)

    def resting_hysteresis(self, material: str) -> Any:
        """h is 1 after delithiation, which a charge brings about in the positive electrode."""
        name = f"{material}.initial_hysteresis"
        own = (1 - self.branch**2) * self.at[name] if name in self else 0.0
        return own + self.branch * (1 if electrode_of(material) == "positive" else -1)

    def sites(self, material: str) -> Any:
        """L ε_s c_max, in mol/m²."""
        solid = self.at[f"{electrode_of(material)}.thickness"]
        solid = solid * self.at[f"{material}.active_fraction"]
        return solid * self.at[f"{material}.max_concentration"]

    def capacity(self) -> float:
        """Of the smaller electrode, from empty to full, in A.h. Lithium foil does not count."""
        area = self.at["cell.electrode_area"] * self.at["cell.electrode_pairs"]
        blends = filter(None, (materials_of(self.at, side) for side in ELECTRODES))
        return float(FARADAY / 3600 * min(sum(map(self.sites, one)) for one in blends) * area)

    def _wall(self, depth: Any) -> Any:
        """exp(-depth), and its tangent below 0."""
        return np.exp(-np.clip(depth, 0, DEEPEST)) - np.minimum(depth, 0)

    def _between_branches(self, material: str, x: Any, h: Any) -> Any:
        low, high = (self.value(f"{material}.{name}", x) for name in BRANCHES)
        return (1 - h) / 2 * low + (1 + h) / 2 * high

    def _shift(self, material: str, x: Any) -> Any:
        warming = self.temperature - self.at["cell.reference_temperature"]
        return warming and warming * self.value(f"{material}.entropic_change", x)
