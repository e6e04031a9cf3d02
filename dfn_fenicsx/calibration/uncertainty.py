"""Standard errors of fitted values, for residuals that may be correlated in time."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from dfn_fenicsx.solver.layout import Array


def standard_errors(residuals: Sequence[Array], sensitivities: Sequence[Array]) -> Array:
    """The sandwich estimate for a fit of the mean of the files' RMSEs.

    At its minimum that fit is least squares with the weight 1 / (rows · RMSE) on each file. Each
    file's residuals are taken as a first-order autoregression with their own lag-one correlation.
    Bounds are ignored.
    """
    count = sensitivities[0].shape[1]
    curvature, spread = np.zeros((count, count)), np.zeros((count, count))
    for residual, jacobian in zip(residuals, sensitivities, strict=True):
        variance = max(float(np.mean(residual**2)), 1e-30)
        memory = np.clip(residual[1:] @ residual[:-1] / (len(residual) * variance), 0, 1)
        weighted = jacobian / (len(residual) * np.sqrt(variance))
        # The sum over all lags of memory**|lag| times the rows, from one filter each way.
        earlier = signal.lfilter([1], [1, -memory], weighted, axis=0)
        curvature += weighted.T @ jacobian
        spread += variance * (weighted.T @ earlier + earlier.T @ weighted - weighted.T @ weighted)

    scales = np.sqrt(np.diag(curvature))
    scales[scales == 0] = 1.0
    strengths, directions = np.linalg.eigh(curvature / np.outer(scales, scales))
    seen = strengths > 1e-12
    inverse = (directions[:, seen] / strengths[seen]) @ directions[:, seen].T
    covariance = inverse @ (spread / np.outer(scales, scales)) @ inverse
    errors = np.sqrt(np.diag(covariance).clip(0)) / scales
    return np.where((np.abs(directions[:, ~seen]) > 1e-3).any(axis=1), np.inf, errors)
