"""The open-circuit states that a cell can reach with the lithium it holds."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameters import ELECTRODES

# A stoichiometry of exactly 0 or 1 has no exchange current, so the states stop just short.
_MARGIN = 1e-6

type Stoichiometries = tuple[float, float]


class RestStates:
    """The line of stoichiometries (x_n, x_p) through `start` on which lithium is conserved."""

    def __init__(self, materials: Materials) -> None:
        self._potential, at, tiny = materials.potential, materials.at, np.finfo(float).tiny
        self.start = at["negative.initial_stoichiometry"], at["positive.initial_stoichiometry"]
        negative, positive = map(materials.sites, ELECTRODES)
        self.capacity_ratio = max(negative / max(positive, tiny), tiny)

    def positive(self, x_n: ArrayLike) -> NDArray[np.float64]:
        return self.start[1] - self.capacity_ratio * (np.asarray(x_n) - self.start[0])

    def state(self, x_n: float) -> Stoichiometries:
        return float(x_n), float(self.positive(x_n))

    def end(self, *, charged: bool, margin: float = _MARGIN) -> Stoichiometries:
        """The state in which the first electrode is `margin` short of empty or full."""
        x_n, x_p = self.start
        if charged:
            room = min(1 - margin - x_n, (x_p - margin) / self.capacity_ratio)
            return self.state(x_n + max(room, 0.0))
        room = min(x_n - margin, (1 - margin - x_p) / self.capacity_ratio)
        return self.state(x_n - max(room, 0.0))

    def voltage(self, x_n: ArrayLike) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            positive = self._potential("positive", self.positive(x_n))
            return np.asarray(positive - self._potential("negative", np.asarray(x_n)))

    def find(self, voltage: float) -> Stoichiometries | None:
        """The first state with that voltage in a slow charge or discharge from the start.

        A fitted potential need not be monotonic, so this scans where a root finder would jump.
        """
        gap = voltage - float(self.voltage(self.start[0]))
        if abs(gap) < 1e-10:
            return self.start
        near, far = self.start[0], self.end(charged=gap > 0)[0]
        for points in (4097, 257, 257, 257, 257):
            x_n = np.linspace(near, far, points)
            passed = np.sign(gap) * (self.voltage(x_n[1:]) - voltage) >= 0
            if not passed.any():
                return None
            first = int(passed.argmax())
            near, far = x_n[first], x_n[first + 1]
        # A pole or the edge of a gap in a formula is a crossing too, but not a solution.
        return self.state(far) if abs(self.voltage(far) - voltage) < 1e-6 else None

    def window(self, lower: float, upper: float) -> tuple[Stoichiometries, Stoichiometries]:
        """The empty and full states: at the voltage limits, or where an electrode runs out."""
        empty = self.find(lower) or self.end(charged=False, margin=2e-3)
        full = self.find(upper) or self.end(charged=True, margin=2e-3)
        return empty, full
