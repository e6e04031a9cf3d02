"""How the rows of a file count: by the time that they stand for, and by a robust loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.checks import one_of, positive_number
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True)
class Weighing:
    """It changes residuals so that their RMS is the error that was asked for."""

    by_time: bool = False
    #: A residual far beyond this many volts counts by its size, and not by its square.
    robust: float | None = None

    @classmethod
    def checked(cls, weight_by: Any, robust: Any) -> "Weighing":
        by_time = one_of("weight_by", weight_by, ("row", "time")) == "time"
        return cls(by_time, None if robust is None else positive_number("robust", robust))

    def applied(self, times: Array, residual: Array, jacobian: Any) -> tuple[Array, Any]:
        """Gives the residuals at these times, and their sparse Jacobian, as they count."""
        if self == Weighing():
            return residual, jacobian
        slopes = np.ones(len(residual))
        if self.robust:
            # The square becomes 2 s² (√(1 + r²/s²) - 1), the pseudo-Huber loss.
            root = np.hypot(1, residual / self.robust)
            shrink = np.sqrt(2 / (1 + root))
            residual, slopes = shrink * residual, 1 / (shrink * root)
        if self.by_time and times[-1] > times[0]:
            spans = np.diff(np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]])
            roots = np.sqrt(spans / spans.mean())
            residual, slopes = roots * residual, roots * slopes
        return residual, sparse.diags_array(slopes) @ jacobian
