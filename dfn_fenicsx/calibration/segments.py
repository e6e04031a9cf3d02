"""Cuts a pulse test at the ends of its rests, so that each part starts from its own voltage."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.measurements.measurement import amended, logged_rows

# A voltage that has gone this share of the way to that under load was read after the switch.
_ALREADY_LOADED = 0.75


def segments_of(file: Measurement, least_rest: float, resting: float) -> list[Measurement]:
    """Each begins with the last reading of a rest. `resting` is the most amperes at rest."""
    is_loaded = np.abs(file.current) > resting
    firsts = []
    for pulse in (np.flatnonzero(is_loaded[1:] & ~is_loaded[:-1]) + 1).tolist():
        earlier = np.flatnonzero(is_loaded[:pulse])
        since = earlier[-1] + 1 if earlier.size else 0
        if not since or file.time[pulse - 1] - file.time[since - 1] >= least_rest:
            firsts.append(_last_at_rest(file, since, pulse))
    if not firsts:
        raise InputError(f"segments: in {file.name}, no current follows a rest of {least_rest:g} s")
    spans = [slice(*ends) for ends in pairwise([*firsts, len(file.time)])]
    return [_part(file, rows, number) for number, rows in enumerate(spans, 1)]


def _last_at_rest(file: Measurement, since: int, pulse: int) -> int:
    """A cycler may log no current yet beside a voltage that has already jumped."""
    assert file.voltage is not None
    rows = since + np.flatnonzero(logged_rows(file)[since:pulse])
    rows = rows if rows.size else np.array([pulse - 1])
    gaps = np.abs(file.voltage[rows] - file.voltage[pulse])
    for last in range(len(rows) - 1, max(len(rows) - 4, 0), -1):
        if gaps[last] < (1 - _ALREADY_LOADED) * gaps[last - 1]:
            return int(rows[last - 1])
    return int(rows[-1])


def _part(file: Measurement, rows: slice, number: int) -> Measurement:
    def cut(value: object) -> object:
        if isinstance(value, Mapping):
            return {name: cut(member) for name, member in value.items()}
        return value[rows] if isinstance(value, np.ndarray) else value

    parts = {name: cut(value) for name, value in vars(file).items()}
    time, name = file.time[rows] - file.time[rows][0], f"{file.name} (segment {number})"
    return amended(file, **parts | {"time": time, "name": name, "_released": None})
