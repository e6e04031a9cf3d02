"""From a file to a measurement."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from .measurement import Measurement


def read_measurement(path: str | Path) -> Measurement:
    """Read a CSV file whose first columns are time (s), current (A) and voltage (V)."""
    try:
        time, current, voltage = np.loadtxt(
            path, delimiter=",", skiprows=1, usecols=(0, 1, 2), unpack=True, ndmin=2
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    if np.diff(current) @ np.diff(voltage) > 0:
        current = -current
    return Measurement(time, current, voltage, name=Path(path).name)
