"""Measured tests as data: seconds, volts, kelvin, and amperes with discharge positive."""

from dfn_fenicsx.measurements.measurement import Measurement
from dfn_fenicsx.measurements.options import READ_OPTIONS
from dfn_fenicsx.measurements.reader import read_measurement

__all__ = ["READ_OPTIONS", "Measurement", "read_measurement"]
