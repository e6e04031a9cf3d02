"""What the optimisers minimise: the error E with its penalties, over the design variables.

    C² = E² (1 + |A p|²) + |B p - b|²

A p is the roughness of the fitted functions. As a factor, it weighs the same against an error of
any size. B p - b holds the priors, in volts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfn_fenicsx.calibration.objective import Objective
from dfn_fenicsx.calibration.scaling import Scaling
from dfn_fenicsx.solver.layout import Array


class Point(NamedTuple):
    """E and C, in volts."""

    error: float
    cost: float


@dataclass(frozen=True)
class Penalties:
    """Each is a matrix on the values, with its offset as the last column."""

    roughness: Array
    #: In standard deviations.
    priors: Array
    #: The rise of C², in V², that the data take for one squared standard deviation.
    variance: float

    def of_some(self, free: list[int], values: Array) -> "Penalties":
        """With all other parameters held at these values."""
        held = np.append(values, 1.0)
        held[free] = 0
        roughness, priors = (
            np.column_stack([rows[:, free], rows @ held]) for rows in (self.roughness, self.priors)
        )
        return Penalties(roughness, priors, self.variance)

    def point(self, error: float, values: Array) -> Point:
        rough, off = self._rows(values)
        squared = error**2 * (1 + rough @ rough) + self.variance * off @ off
        return Point(error, float(np.sqrt(squared)))

    def factor(self, values: Array) -> float:
        """On E²."""
        return float(1 + np.sum(self._rows(values)[0] ** 2))

    def gradient(self, error: float, values: Array) -> Array:
        """Of C² / 2, with E held."""
        rough, off = self._rows(values)
        whole = error**2 * rough @ self.roughness + self.variance * off @ self.priors
        return np.asarray(whole[:-1])

    def curvature(self, error: float) -> Array:
        rough, off = self.roughness[:, :-1], self.priors[:, :-1]
        return np.asarray(error**2 * rough.T @ rough + self.variance * off.T @ off)

    def _rows(self, values: Array) -> tuple[Array, Array]:
        extended = np.append(values, 1.0)
        return self.roughness @ extended, self.priors @ extended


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
        error, gradient = self.objective.value_and_gradient(values)
        return self.penalties.point(error, values), self._gradient(design, error, gradient)

    def gradient_and_curvature(self, design: Array, error: float) -> tuple[Array, Array]:
        """At the design last given to `at`, which had this error."""
        gradient, curvature = self.objective.gradient_and_curvature()
        factor = self.penalties.factor(self.scaling.values(design))
        curvature = factor * error * curvature + self.penalties.curvature(error)
        slopes = self.scaling.values_by_design(design)
        return self._gradient(design, error, gradient), curvature * np.outer(slopes, slopes)

    def _gradient(self, design: Array, error: float, of_error: Array) -> Array:
        values = self.scaling.values(design)
        by_values = self.penalties.factor(values) * error * of_error
        by_values += self.penalties.gradient(error, values)
        return by_values * self.scaling.values_by_design(design)
