"""Adams' methods over the cycle number: sums of a drift that is known at a few cycles.

A *drift* is the change of the state in one cycle. Each function gives weights on known values.
"""

from collections.abc import Iterable, Sequence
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


def filling(gaps: Sequence[range], count: int, unsettled: Iterable[int]) -> Any:
    """The matrix that gives each skipped cycle a value, and leaves the others theirs.

    It is a cubic through the cycles on which the skips rest. The first after a skip is still
    settling, as are those that are `unsettled`.
    """
    if not gaps:
        return sparse.eye_array(count, format="csr")
    settling = {*unsettled, *(gap.stop for gap in gaps)}
    settled = np.array(sorted({*range(count)}.difference(settling, *gaps)))
    matrix = sparse.eye_array(count, format="lil")
    for gap in gaps:
        earlier, later = settled[settled < gap.start], settled[settled > gap.stop]
        known = [*earlier[-1:], *later[:1]]
        # Close neighbours would magnify the noise of the time steps.
        known += [*earlier[earlier <= known[0] - len(gap) / 4 - 1][-1:]]
        known += [*later[later >= known[1] + len(gap) / 4 + 1][:1]] if later.size else []
        matrix[np.array(gap), np.array(gap)] = 0
        matrix[np.ix_(gap, known)] = interpolating(known, gap)
    return matrix.tocsr()
