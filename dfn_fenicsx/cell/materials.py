"""A cell's material functions and its lithium, stated once for arrays and for UFL expressions."""

import math
from collections.abc import Mapping
from typing import Any

from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.cell.properties import evaluate


class Materials:
    """On arrays. `at` gives a parameter by name, and `functions` has those that are not numbers."""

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

    def potential(self, electrode: str, x: Any) -> Any:
        """U(x) + (T - T_ref) dU/dT."""
        warming = self.temperature - self.at["cell.reference_temperature"]
        return self.value(f"{electrode}.ocp", x) + self._shift(electrode, x, warming)

    def sites(self, electrode: str) -> Any:
        """L ε_s c_max, in mol/m²."""
        sizes = ("thickness", "active_fraction", "max_concentration")
        return math.prod(self.at[f"{electrode}.{size}"] for size in sizes)

    def capacity(self) -> float:
        """Of the smaller electrode, from empty to full, in A.h."""
        area = self.at["cell.electrode_area"] * self.at["cell.electrode_pairs"]
        return float(FARADAY / 3600 * min(map(self.sites, ELECTRODES)) * area)

    def _shift(self, electrode: str, x: Any, warming: Any) -> Any:
        return warming and warming * self.value(f"{electrode}.entropic_change", x)
