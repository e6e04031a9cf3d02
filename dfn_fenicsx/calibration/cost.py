"""What the optimisers minimise: the error E with its penalties, over the design variables.

    C² = E² (1 + |A p|² + |max(R p - r, 0)|²) + |B p - b|²

A p is the roughness of the fitted functions, and how far each group's value is from the shared one.
It takes rates by their logarithms. R p - r is the rise of a fitted potential. As a factor, they
weigh the same against an error of any size. B p - b holds the priors, in volts.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dfn_fenicsx.calibration.objective import Objective
from dfn_fenicsx.optimise.scaling import Scaling
from dfn_fenicsx.solver.assembly.layout import Array


class Point(NamedTuple):
    """E and C, in volts."""

    error: float
    cost: float


@dataclass(frozen=True)
class Quadratic:
    """C² after a step s, but for a constant: 2 g·s + s·H s + |max(heights + walls s, 0)|²."""

    design: Array
    gradient: Array
    curvature: Array
    walls: Array
    heights: Array

    def fall(self, step: Array) -> float:
        before, after = self.heights.clip(0), (self.heights + self.walls @ step).clip(0)
        smooth = 2 * self.gradient @ step + step @ self.curvature @ step
        return float(before @ before - after @ after - smooth)


@dataclass(frozen=True)
class Penalties:
    """Each is a matrix on the values, with its offset as the last column."""

    roughness: Array
    rises: Array
    #: In standard deviations.
    priors: Array
    #: The rise of C², in V², that the data take for one squared standard deviation.
    variance: float
    #: The values that `roughness` takes by their logarithms.
    is_logarithmic: Any

    def of_some(self, free: list[int], values: Array) -> "Penalties":
        """With all other parameters held at these values."""

        def reduced(rows: Array, held: Array) -> Array:
            held[free] = 0
            return np.column_stack([rows[:, free], _apply(rows, held)])

        return Penalties(
            reduced(self.roughness, self._levels(values)),
            reduced(self.rises, values.copy()),
            reduced(self.priors, values.copy()),
            self.variance,
            self.is_logarithmic[free],
        )

    def point(self, error: float, values: Array) -> Point:
        off = _apply(self.priors, values)
        squared = error**2 * self.factor(values) + self.variance * off @ off
        return Point(error, float(np.sqrt(squared)))

    def factor(self, values: Array) -> float:
        """On E²."""
        rough = _apply(self.roughness, self._levels(values))
        risen = _apply(self.rises, values).clip(0)
        return float(1 + rough @ rough + risen @ risen)

    def gradient(self, error: float, values: Array) -> Array:
        """Of C² / 2, with E held. This and the curvature leave the rises out."""
        rough, off = _apply(self.roughness, self._levels(values)), _apply(self.priors, values)
        of_priors = self.variance * off @ self.priors[:, :-1]
        return np.asarray(error**2 * rough @ self._roughness_by(values) + of_priors)

    def curvature(self, error: float, values: Array) -> Array:
        rough, off = self._roughness_by(values), self.priors[:, :-1]
        return np.asarray(error**2 * rough.T @ rough + self.variance * off.T @ off)

    def linearised(self, values: Array) -> tuple[Array, Array]:
        """The terms of the factor on E², and the priors' in volts: slopes, and then values."""
        rough = _apply(self.roughness, self._levels(values))
        risen, off = _apply(self.rises, values), _apply(self.priors, values)
        slopes = np.vstack([self._roughness_by(values), self.rises[risen > 0, :-1]])
        priors = np.sqrt(self.variance) * np.column_stack([self.priors[:, :-1], off])
        return np.column_stack([slopes, np.r_[rough, risen[risen > 0]]]), priors

    def _levels(self, values: Array) -> Array:
        return np.asarray(np.log(values, out=values.copy(), where=self.is_logarithmic))

    def _roughness_by(self, values: Array) -> Array:
        return np.asarray(self.roughness[:, :-1] / np.where(self.is_logarithmic, values, 1.0))


@dataclass(frozen=True)
class Cost:
    """Gradients and curvatures are those of C² / 2, which has no cusp at zero."""

    objective: Objective
    scaling: Scaling
    penalties: Penalties

    def at(self, design: Array, same_steps: bool = False) -> Point:
        values = self.scaling.values(design)
        return self.penalties.point(self.objective.value(values, same_steps), values)

    def with_gradient(self, design: Array) -> tuple[Point, Array]:
        values = self.scaling.values(design)
        error, of_error = self.objective.value_and_gradient(values)
        walls, heights = self._walls(design, error)
        gradient = self._gradient(design, error, of_error) + heights.clip(0) @ walls
        return self.penalties.point(error, values), gradient

    def quadratic(self, design: Array, error: float, fresh: bool = True) -> Quadratic:
        """About the design that the objective has kept, or else about its latest."""
        gradient, curvature = self.objective.gradient_and_curvature(fresh)
        factor = self.penalties.factor(values := self.scaling.values(design))
        curvature = factor * error * curvature + self.penalties.curvature(error, values)
        slopes = self.scaling.values_by_design(design)
        return Quadratic(
            design,
            self._gradient(design, error, gradient),
            curvature * np.outer(slopes, slopes),
            *self._walls(design, error),
        )

    def _gradient(self, design: Array, error: float, of_error: Array) -> Array:
        values = self.scaling.values(design)
        by_values = self.penalties.factor(values) * error * of_error
        by_values += self.penalties.gradient(error, values)
        return by_values * self.scaling.values_by_design(design)

    def _walls(self, design: Array, error: float) -> tuple[Array, Array]:
        rises, slopes = error * self.penalties.rises, self.scaling.values_by_design(design)
        return rises[:, :-1] * slopes, _apply(rises, self.scaling.values(design))


def _apply(rows: Array, values: Array) -> Array:
    return np.asarray(rows @ np.append(values, 1.0))
