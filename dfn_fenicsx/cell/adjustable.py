"""A function of stoichiometry with a smooth correction, whose coefficients are a cell's numbers.

The correction climbs from each coefficient to the next by a logistic step:

    f(x) = c_0 + Σ (c_{k+1} - c_k) / (1 + b_k z),    z = ((1 + δ - x) / (x + δ)) ** a.

So it stays between its least and greatest coefficient, all steps share one power, and BPX's
grammar can write it exactly. The steps crowd towards 0 and 1, where properties are steep.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.parameters import ELECTRODES, plain_name
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.cell.tracing import Traced, combine, text_of
from dfn_fenicsx.errors import InputError

_CURVES = ("ocp", "diffusivity", "lithiation_ocp", "delithiation_ocp", "entropic_change")
#: A blend's materials have them too.
ADJUSTABLE = tuple(f"{e}.{name}" for e in ELECTRODES for name in _CURVES)
#: With more, z squared would come near the largest float.
MOST_POINTS = 80

#: δ: the points are three times as close at the ends as in the middle.
MARGIN = 0.1
# The width of a step over their distance. Narrower ones would show as ripples in a slope.
_WIDTH = 0.45
_TABLE_ROWS = 4001


def is_adjustable(name: str) -> bool:
    return plain_name(name) in ADJUSTABLE


@dataclass(frozen=True)
class Adjustable:
    """A potential or an entropic change plus the correction, or a diffusivity times its exp."""

    name: str
    base: float | Formula | Table
    points: int

    @property
    def coefficient_names(self) -> list[str]:
        return [f"{self.name}[{k}]" for k in range(self.points)]

    @property
    def steps(self) -> tuple[float, list[float]]:
        """a and each b_k."""
        return _steps(self.points)

    @property
    def is_factor(self) -> bool:
        return self.name.endswith("diffusivity")

    def corrected(
        self, base: Any, x: Any, coefficients: Sequence[Any], exp: Callable[[Any], Any] = np.exp
    ) -> Any:
        """For arrays or text alike. Kernels have it from functions.c."""
        change = self._correction(x, coefficients)
        return base * exp(change) if self.is_factor else base + change

    def basis(self, x: ArrayLike) -> NDArray[np.float64]:
        """The correction's derivatives by the coefficients, with a row for each x."""
        column = np.asarray(x, dtype=float)[:, None]
        return np.asarray(self._correction(column, list(np.eye(self.points))))

    def grid(self, to_a_step: int) -> NDArray[np.float64]:
        """Stoichiometries from 0 to 1, which crowd as the steps do."""
        odds = np.geomspace(MARGIN / (1 + MARGIN), 1 / MARGIN + 1, to_a_step * self.points)
        return np.asarray((1 + 2 * MARGIN) * odds / (1 + odds) - MARGIN).clip(0, 1)

    def fixed(self, coefficients: Sequence[float]) -> Formula | Table:
        """As a plain function: a formula if the base is one, and else a fine table."""
        base = self.base
        if not isinstance(base, Table):
            with suppress(InputError):  # Many fits in a row make the formula too long.
                text = Traced(f"({base.text})") if isinstance(base, Formula) else base
                whole = self.corrected(
                    text, Traced("x"), coefficients, lambda one: combine("exp({})", one)
                )
                return Formula(text_of(whole))
        assert not isinstance(base, float)
        if isinstance(base, Formula) and "T" in base.variables:
            raise InputError(f"the formula of {self.name} is too long to take a correction")
        x = (1 - np.cos(np.linspace(0, np.pi, _TABLE_ROWS))) / 2
        if isinstance(base, Table):
            x = np.union1d(x, base.x.clip(0, 1))
        y = self.corrected(base(x), x, coefficients)
        return Table(x[np.isfinite(y)], y[np.isfinite(y)])

    def _correction(self, x: Any, coefficients: Sequence[Any]) -> Any:
        exponent, factors = _steps(self.points)
        shared = ((1 + MARGIN - x) / (x + MARGIN)) ** exponent
        if isinstance(shared, np.ndarray | float) and isinstance(coefficients[0], float):
            steps = 1 / (1 + np.multiply.outer(shared, factors))
            return coefficients[0] + steps @ np.diff(coefficients)
        total = coefficients[0]
        for k, factor in enumerate(factors):
            total = total + (coefficients[k + 1] - coefficients[k]) / (1 + factor * shared)
        return total


@cache
def _steps(points: int) -> tuple[float, list[float]]:
    """Rounded, to keep a fitted formula short."""
    spacing = 2 * math.log((1 + MARGIN) / MARGIN) / (points - 1)
    factors = (math.exp((k + 1 - points / 2) / _WIDTH) for k in range(points - 1))
    return float(f"{1 / (_WIDTH * spacing):.9e}"), [float(f"{one:.9e}") for one in factors]
