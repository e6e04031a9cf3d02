"""Plain warnings about a fit. All figures are in design variables, where the bounds are 0 and 1."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from dfn_fenicsx.calibration.fit import CrossValidation
from dfn_fenicsx.calibration.uncertainty import HALF_WIDTH, Covariance
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.text import count

# A trust region comes ever closer to a bound, and never reaches it.
AT_BOUND = 1e-3
# Parameters are confused if they are correlated like this, and known no better than this.
_CORRELATED, _VAGUE = 0.98, 0.1
_FEW_ROWS = 100
# What a search has left undone looks like a drift, so this share of E² always counts.
_MUCH = 0.1
_WORSE = 1.02
# Each kind of prediction and its error, how that is shown, and the least rise that matters.
_PREDICTED = (
    ("held_out", "rmse", "voltage's RMSE", 1e3, "mV", 1e-4),
    ("held_out", "temperature_rmse", "temperature's RMSE", 1, "K", 0.01),
    ("held_out_spectra", "error", "error", 100, "%", 1e-4),
    ("held_out_ageing_tests", "error", "error", 100, "%", 1e-4),
)


def at_bounds(names: Sequence[str], design: Array) -> list[str]:
    return [
        f"{name} ended at its {'lower' if place > 0.5 else 'upper'} bound: the data ask for a "
        "value beyond it, or the model lacks something that it stands in for"
        for name, place in zip(names, design[: len(names)], strict=True)
        if min(place, 1 - place) < AT_BOUND
    ]


def undetermined(names: Sequence[str], spread: Covariance) -> list[str]:
    """`names` are the first of the spread's parameters."""
    count = len(names)
    widths = 2 * HALF_WIDTH * spread.standard_errors[:count]
    correlations = np.nan_to_num(spread.correlations[:count, :count])
    linked = np.abs(spread.unseen[:count] @ spread.unseen[:count].T) > 1e-3
    linked |= (np.abs(correlations) > _CORRELATED) & np.outer(widths > _VAGUE, widths > _VAGUE)
    # Three can stand in for each other though no two do: each is then set by the other two.
    vague = np.flatnonzero((widths > _VAGUE) & (widths < np.inf))
    strengths, directions = np.linalg.eigh(spread.covariance[np.ix_(vague, vague)])
    for direction in directions.T[2 * HALF_WIDTH * np.sqrt(strengths.clip(0)) > 1]:
        members = vague[np.abs(direction) > 0.3 * np.abs(direction).max()]
        pairs = np.ix_(members, members)
        linked[pairs] |= np.abs(correlations[pairs]) > 0.6
    groups, labels = connected_components(linked, directed=False) if count else (0, widths)
    warnings = []
    for members in (np.flatnonzero(labels == group) for group in range(groups)):
        *others, last = (names[member] for member in members.tolist())
        if others:
            warnings.append(
                f"The data cannot tell {', '.join(others)} and {last} apart: a change of one is "
                "made up by the rest. Hold one, give it a prior, or add another kind of test"
            )
        elif widths[members[0]] > 1:
            warnings.append(f"The data do not determine {last}: its interval outspans its bounds")
    return warnings


def systematic(spread: Covariance, rows: int, is_cross_validated: bool) -> list[str]:
    if spread.independent_rows > min(_FEW_ROWS, rows / 20):
        return []
    return [
        f"The residuals are mostly the model's error, not noise: the {rows:,} rows count as about "
        f"{count(max(round(spread.independent_rows), 1), 'independent one')}, and the intervals "
        "are rough" + ". Cross-validation widens them to suit" * (not is_cross_validated)
    ]


def worse_predictions(fields: Mapping[str, Any], left_out: CrossValidation | None) -> list[str]:
    """`fields` are those of a `Fit`."""
    warnings = []
    for kind, name, what, factor, unit, least in _PREDICTED:
        for one in fields[kind]:
            after, before = getattr(one, name), getattr(one, f"initial_{name}")
            if after is not None and after > max(_WORSE * before, before + least):
                warnings.append(
                    f"The fit made the held-out {one.measurement.name} worse: its {what} went from "
                    f"{factor * before:.3g} to {factor * after:.3g} {unit}"
                )
    if left_out and left_out.rmse > max(_WORSE * fields["initial_rmse"], 1e-4):
        warnings.append(
            f"A file that is left out of the fit is predicted to {1e3 * left_out.rmse:.3g} mV, and "
            f"by the cell before the fit to {1e3 * fields['initial_rmse']:.3g} mV. Fit less"
        )
    return warnings


def unfinished(spread: Covariance, parameters: int) -> list[str]:
    """If the best fit is further off than noise alone would move it, or far better."""
    by_noise = max(parameters, HALF_WIDTH**2) * spread.variance
    if spread.gain <= min(by_noise, _MUCH * spread.error**2):
        return []
    better = np.sqrt(max(spread.error**2 - spread.gain, 0))
    return [
        f"The search stopped short: an error of {1e3 * better:.4g} mV seems within reach, against "
        f"{1e3 * spread.error:.4g} mV. Go on from these values with the method least-squares"
    ]
