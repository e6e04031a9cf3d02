"""The covariance of fitted values, for residuals that may be correlated in time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from dfn_fenicsx.calibration.misfit import rms
from dfn_fenicsx.calibration.noise import Noise, spread_of_origins
from dfn_fenicsx.calibration.objective import Linearised
from dfn_fenicsx.solver.assembly.layout import Array

#: Half the width of a 95% interval, in standard errors.
HALF_WIDTH = 1.959964
#: The inverse of the variance of a value that may lie anywhere from 0 to 1.
OF_BOUNDS = 12.0
# A direction whose curvature is below this share of its parameters' own is not seen at all.
_UNSEEN = 1e-12
_NOISE_PASSES = 5


@dataclass(frozen=True)
class Covariance:
    """In the variables of the Jacobians. Bounds are ignored."""

    #: Within the directions that the data see.
    covariance: Array
    #: The other directions, one in each column, in units that make all parameters equally strong.
    unseen: Array
    #: The rise of the squared error, in V², for one standard deviation: typically, and for each
    #: parameter when the others follow it.
    variance: float
    variances: Array
    #: How many independent values would say as much as all the residuals, for the parameter that
    #: their correlation costs the most.
    independent_rows: float
    #: The error, and how far its square is foreseen to fall if the search goes on.
    error: float = 0.0
    gain: float = 0.0
    #: In all directions, for variables that are known to lie between 0 and 1.
    bounded: Array | None = None

    @property
    def standard_errors(self) -> Array:
        errors = np.sqrt(np.diag(self.covariance).clip(0))
        return np.where((np.abs(self.unseen) > 1e-3).any(axis=1), np.inf, errors)

    @property
    def correlations(self) -> Array:
        errors = self.standard_errors
        errors[~((errors > 0) & (errors < np.inf))] = np.nan
        return np.asarray(np.clip(self.covariance / np.outer(errors, errors), -1, 1))

    def of_some(self, places: Sequence[int]) -> "Covariance":
        own = self.covariance[np.ix_(places, places)]
        return replace(self, covariance=own, unseen=self.unseen[places])

    def at_least(self, variances: Array) -> "Covariance":
        """With the same correlations."""
        own = np.diag(self.covariance)
        factors = np.sqrt(np.divide(variances, own, out=np.ones(len(own)), where=own > 0).clip(1))
        return replace(self, covariance=self.covariance * np.outer(factors, factors))

    def with_mean(self, place: int, members: Sequence[int], values: Array) -> "Covariance":
        """With one parameter as the mean of others, which are a sample with these values."""
        mean, count = np.eye(len(self.covariance)), len(members)
        mean[place] = mean[members].mean(axis=0)
        covariance = mean @ self.covariance @ mean.T
        if count > 1:
            covariance[place, place] += few_draws(count) * np.var(values, ddof=1) / count
        return replace(self, covariance=covariance, unseen=mean @ self.unseen)


def few_draws(count: float) -> float:
    """The factor on a variance that was estimated from so few draws, by Student's t."""
    return float(special.stdtrit(count - 1, 0.975) / HALF_WIDTH) ** 2


def spread(series: Sequence[Linearised], penalty: Array | float = 0.0) -> Covariance:
    """The sandwich estimate for a fit of the mean of the RMSEs, E.

    At its minimum that fit is least squares with the weight 1 / (rows · RMSE) on each series.
    `penalty` is the curvature that priors and smoothness add to E² / 2. They count as more data.
    """
    error = max(sum(one.share * rms(one.residual) for one in series), 1e-15)
    weights = [error * one.weight for one in series]
    of_data = sum(w * one.jacobian.T @ one.jacobian for w, one in zip(weights, series, strict=True))
    inverse, unseen = _inverse(of_data + penalty)
    strengths, noises = np.diag(of_data), [Noise(one) for one in series]
    absorbed, variance = np.zeros_like(inverse), error**2
    # Tables of check-ups have few rows, of which the fit uses some up.
    freedom = {
        n: max(len(one.residual) - weights[n] * np.sum(one.jacobian @ inverse * one.jacobian), 0.1)
        for n, one in enumerate(series)
        if one.origins is not None
    }
    few = few_draws(max(sum(freedom.values()), 1) + 1)
    for _ in range(_NOISE_PASSES):
        spreads, informations = zip(
            *(noise.spread_and_information(absorbed) for noise in noises), strict=True
        )
        own = {n: few * (spreads[n] + spread_of_origins(series[n], x)) for n, x in freedom.items()}
        scatter = sum(weight**2 * own.get(n, spreads[n]) for n, weight in enumerate(weights))
        if (felt := strengths > 0).any():
            variance = max(float(np.median(np.diag(scatter)[felt] / strengths[felt])), 1e-40)
        absorbed = _inverse(sum(informations) + penalty / variance)[0]
    covariance = inverse @ (scatter + variance * penalty) @ inverse
    each = np.full(len(inverse), variance)
    is_seen = ~(np.abs(unseen) > 1e-3).any(axis=1) & (np.diag(covariance) > 0)
    np.divide(np.diag(covariance), np.diag(inverse), out=each, where=is_seen)
    worst = np.max(np.diag(scatter)[felt] / strengths[felt], initial=variance)
    within = penalty + OF_BOUNDS * variance * np.eye(len(inverse))
    inverse = _inverse(of_data + within)[0]
    bounded = inverse @ (scatter + variance * within) @ inverse
    return Covariance(covariance, unseen, variance, each, error**2 / worst, error, bounded=bounded)


def _inverse(curvature: Any) -> tuple[Array, Array]:
    """Within the directions that have a curvature; and the other directions."""
    scales = np.sqrt(np.diag(curvature))
    scales[scales == 0] = 1.0
    strengths, directions = np.linalg.eigh(curvature / np.outer(scales, scales))
    seen = strengths > _UNSEEN
    inverse = (directions[:, seen] / strengths[seen]) @ directions[:, seen].T
    return inverse / np.outer(scales, scales), directions[:, ~seen]
