"""How much of a series' residuals is correlated in time, and over how long.

The rows are averaged in blocks. The means are taken as white noise plus noise that forgets
exponentially, whose share and memory are weighed on a grid by their restricted likelihood.
Within the blocks, the residuals are a first-order autoregression.
"""

import numpy as np
from scipy import linalg

from dfn_fenicsx.calibration.objective import Linearised
from dfn_fenicsx.solver.assembly.layout import Array

_BLOCKS = 64
# In lengths of the series. The longest are a drift.
_MEMORIES = np.geomspace(1 / 128, 4, 10)
# The share of white noise in the variance of the blocks' means.
_WHITE = np.array([1.0, 0.9, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01, 1e-3])
# Noise counts as white unless a memory raises the log-likelihood by more than this.
_EVIDENCE = 1.5


class Noise:
    def __init__(self, series: Linearised) -> None:
        rows = len(series.residual)
        firsts = np.linspace(0, rows, min(_BLOCKS, rows), endpoint=False).astype(int)
        sizes = np.diff(firsts, append=rows)
        table = np.column_stack([series.time, series.residual, series.jacobian])
        means = np.add.reduceat(table, firsts) / sizes[:, None]
        self._within = _autoregressive_spread(table[:, 1:] - means[:, 1:].repeat(sizes, axis=0))

        roots, apart = np.sqrt(sizes), np.abs(means[:, :1] - means[:, 0]) / series.time[-1]
        kernels = np.exp(-apart / _MEMORIES[:, None, None]) * np.outer(roots, roots) / sizes.mean()
        strengths, modes = np.linalg.eigh(kernels)
        # By memory and mode. In these modes every share of white noise is uncorrelated.
        turned = modes.transpose(0, 2, 1) @ (roots[:, None] * means[:, 1:])
        self._residual, self._jacobian = turned[..., 0], turned[..., 1:]
        self._spectra = _WHITE[:, None] + (1 - _WHITE[:, None]) * strengths.clip(0)[:, None, :]

    def spread_and_information(self, covariance: Array) -> tuple[Array, Array]:
        """JᵀΣJ and JᵀΣ⁻¹J, allowing for the noise that a fit of this covariance has absorbed."""
        jacobian, spectra = self._jacobian, self._spectra
        power = self._residual**2 + np.sum((jacobian @ covariance) * jacobian, axis=-1).clip(0)
        variances = np.mean(power[:, None, :] / spectra, axis=-1).clip(1e-30)
        variances = variances[..., None] * spectra
        likelihood = -np.log(variances).sum(axis=-1) / 2
        weights = np.exp(likelihood - likelihood.max())
        if likelihood.max() - likelihood[0, 0] < _EVIDENCE:
            weights[:, 1:] = 0
        weights = weights[..., None] / weights.sum()
        flat = jacobian.reshape(-1, jacobian.shape[-1])
        spread, information = (
            flat.T @ (flat * np.sum(weights * each, axis=1).reshape(-1, 1))
            for each in (variances, 1 / variances)
        )
        return spread + self._within, information


def spread_of_origins(series: Linearised, freedom: float) -> Array:
    """What the noise of the first values adds to JᵀΣJ, with so many degrees of `freedom` left.

    It shifts all the rows that count from one alike. A fit absorbs much of such a shift, so its
    size is taken from the scatter of those rows and the first value about their mean.
    """
    assert series.origins is not None
    labels = np.equal.outer(np.unique(series.origins), series.origins)
    sums, shifts = labels @ series.residual, labels @ series.jacobian
    squares = series.residual @ series.residual - np.sum(sums**2 / (labels.sum(axis=1) + 1))
    return np.asarray(squares / freedom * shifts.T @ shifts)


def _autoregressive_spread(table: Array) -> Array:
    """JᵀΣJ, for residuals in the first column and J in the others."""
    residual, jacobian = table[:, 0], table[:, 1:]
    variance = max(float(np.mean(residual**2)), 1e-30)
    memory = np.clip(residual[1:] @ residual[:-1] / (len(residual) * variance), 0, 1)
    # Each row plus memory**lag times the earlier ones.
    bands = np.array([np.ones(len(residual)), np.full(len(residual), -memory)])
    one_way = jacobian.T @ linalg.solve_banded((1, 0), bands, jacobian)
    return np.asarray(variance * (one_way + one_way.T - jacobian.T @ jacobian))
