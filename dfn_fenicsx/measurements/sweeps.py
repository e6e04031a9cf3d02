"""Which rows of a table belong to one spectrum."""

from collections.abc import Mapping

import numpy as np

from dfn_fenicsx.measurements.measurement import Floats, RowIndices
from dfn_fenicsx.measurements.report import Report

_KEYS = ("soc", "label", "temperature", "voltage")
# Of the steps between rows, the share that must go one way in a file of whole sweeps.
_IN_ORDER = 0.6


def sweeps(frequency: Floats, state: Mapping[str, Floats], report: Report) -> list[RowIndices]:
    """By where the frequency starts again, or in a sorted file by the state's columns."""
    rows, decades = np.arange(len(frequency)), np.log10(frequency)
    steps = np.diff(decades)
    if (steps < 0).sum() > (steps > 0).sum():
        steps = -steps
    restarts = np.flatnonzero(steps < -min(1, np.ptp(decades) / 2)) + 1
    in_order = np.split(rows, restarts)
    is_whole = min(map(len, in_order)) > 2
    if is_whole and np.mean(steps > 0) > _IN_ORDER:
        return in_order

    keys = [np.nan_to_num(state[key]) for key in _KEYS if key in state]
    for used in range(int("soc" in state), len(keys) + 1):
        table = np.column_stack([np.zeros(len(rows)), *keys[:used]])
        _, firsts, group_of_row = np.unique(table, axis=0, return_index=True, return_inverse=True)
        if len(firsts) > max(len(rows) / 2, 1):
            break
        if len(np.unique(np.column_stack([group_of_row, decades]), axis=0)) == len(rows):
            return [rows[group_of_row == group] for group in np.argsort(firsts)]
    if is_whole and (np.delete(steps, restarts - 1) >= 0).all():
        report.warn("Frequencies are repeated within a sweep, and all their rows are kept.")
        return in_order
    raise report.error(
        "frequencies are repeated, and it is open which rows make one spectrum. Keep each sweep's "
        "rows together and in order, or add a column 'SOC [%]' or 'Spectrum'"
    )
