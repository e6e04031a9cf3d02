"""The search alone, on a problem whose optimum is known."""

import numpy as np
import pytest

from dfn_fenicsx.design.optimisers import Scaled, minimise


def test_only_constraints_within_reach_cost_gradients():
    """The point of a circle that is nearest to (1, 1). The circle is far off at the start."""
    sweeps = np.zeros(3)

    def values(x):
        return np.array([0.1 * np.sum((x - 1) ** 2), x @ x, x[0] ** 2 - x[1]])

    def gradient(x, weights):
        sweeps[:] += weights
        return weights @ np.array([0.2 * (x - 1), 2 * x, [2 * x[0], -1]])

    low, high = np.full(2, -np.inf), np.array([1.0, 5.0])
    problem = Scaled(values, gradient, low, high, np.ones(2), np.zeros(2))
    best, converged = minimise(problem, np.array([0.1, 0.3]), 1e-12, 100, lambda x: None)
    assert converged
    assert best == pytest.approx([0.5**0.5] * 2, abs=1e-5)
    assert sweeps[2] == 1 < sweeps[1] < sweeps[0]
