"""Adams' methods over the cycle number: sums of a drift that is known at a few cycles.

A *drift* is the change of the state in one cycle. Each function gives weights on known values.
"""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.solver.assembly.layout import Array


def interpolating(known: Sequence[int], cycles: Any) -> Array:
    """Lagrange's, with a row for each of the `cycles`."""
    weights = np.ones((len(cycles), len(known)))
    for column, own in enumerate(known):
        for other in (one for one in known if one != own):
            weights[:, column] *= (np.asarray(cycles) - other) / (own - other)
    return weights


def summing(known: Sequence[int], cycles: range) -> Array:
    """For the sum over some cycles of the polynomial through the drifts of those `known`."""
    return np.asarray(interpolating(known, cycles).sum(axis=0))


def filling(gaps: Sequence[range], count: int, breaks: Sequence[int]) -> Any:
    """The matrix that gives each skipped cycle a value, and leaves the others theirs.

    It is a cubic through the cycles on which the skips rest, since others may still be settling. It
    reaches past none of the `breaks`, which count the cycles before a check-up or the end.
    """
    if not gaps:
        return sparse.eye_array(count, format="csr")
    matrix = sparse.eye_array(count, format="lil")
    settled = np.array(sorted({gap.start - 1 for gap in gaps} | {one - 1 for one in breaks}))
    for gap in gaps:
        place = bisect.bisect_right(breaks, gap.start)
        own = settled[(breaks[place - 1] <= settled) & (settled < breaks[place])]
        known = [gap.start - 1, gap.stop + 1]
        # Close neighbours would magnify the noise of the time steps.
        known += [*own[own <= known[0] - len(gap) / 4 - 1][-1:]]
        known += [*own[own >= known[1] + len(gap) / 4 + 1][:1]]
        matrix[np.array(gap), np.array(gap)] = 0
        matrix[np.ix_(gap, known)] = interpolating(known, gap)
    return matrix.tocsr()
