"""Readings and states between the stages of a step: a parabola through all three."""

from typing import Any

import numpy as np

from dfn_fenicsx.solver.schemes import END, INNER, TimeStep


def weights(inner: Any, at: Any) -> tuple[Any, Any, Any]:
    """Of the start, the inner stage and the end, at the fraction `at` of a step.

    `inner` is the inner stage's fraction. It is 1 if there is none, which gives a line.
    """
    has_inner = inner < 1
    bulge = has_inner * at * (1 - at) / (inner * (1 - inner) + (1 - has_inner))
    return 1 - at - (1 - inner) * bulge, bulge, at - inner * bulge


def value(inner: Any, points: Any, at: Any) -> Any:
    start, middle, end = weights(inner, at)
    return start * points[0] + middle * points[1] + end * points[2]


def slope(inner: Any, points: Any, at: Any) -> Any:
    # A central difference is exact for a parabola.
    return value(inner, points, at + 0.5) - value(inner, points, at - 0.5)


def first_zero(inner: float, points: Any) -> float | None:
    """Where values that start above zero reach it, if they have by the inner stage or the end."""
    if min(points[1:]) > 0:
        return None
    low, high = (0.0, inner) if points[1] <= 0 else (inner, 1.0)
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if value(inner, points, middle) > 0 else (low, middle)
    return high


class StepCurve:
    """The states within a step, and their rates. Without a step they stay as they were."""

    def __init__(self, step: TimeStep | None, before: Any, after: Any) -> None:
        self.before, self.after = before, after if step else before[[END] * 3]
        self.inner, self.size = (step.scheme.times[0], step.size) if step else (1.0, 1.0)

    @property
    def states(self) -> tuple[Any, Any, Any]:
        return self.before[END], self.after[INNER], self.after[END]

    def at(self, fraction: float) -> tuple[Any, Any]:
        # From differences, which keep the digits of a small change.
        rises = [one - self.states[0] for one in self.states]
        rate = slope(self.inner, rises, fraction) / self.size
        return self.states[2] if fraction == 1 else value(self.inner, self.states, fraction), rate

    def pull_back(self, fraction: float, by_moment: Any) -> tuple[Any, float, float]:
        """The gradient of by_moment · `at`: by the three states, the fraction and the size."""
        by_state, by_rate = by_moment[0], by_moment[1] / self.size
        by_states = np.outer(weights(self.inner, fraction), by_state)
        by_states += np.outer(slope(self.inner, np.eye(3), fraction), by_rate)
        rate, later = self.at(fraction)[1], self.at(fraction + 1)[1]
        by_fraction = self.size * (by_state @ rate + by_rate @ (later - rate))
        return by_states, float(by_fraction), -float(by_rate @ rate)
