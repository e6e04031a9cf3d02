"""Measured tests as data: seconds, volts, kelvin, and amperes with discharge positive."""

from .measurement import Measurement
from .options import READ_OPTIONS
from .reader import read_measurement

__all__ = ["READ_OPTIONS", "Measurement", "read_measurement"]
