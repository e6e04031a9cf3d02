"""Measured tests as data: seconds, volts, kelvin, and amperes with discharge positive."""

from dfn_fenicsx.measurements.curves import read_table
from dfn_fenicsx.measurements.measurement import LoadProfile, Measurement
from dfn_fenicsx.measurements.options import READ_OPTIONS
from dfn_fenicsx.measurements.reader import read_load, read_measurement

__all__ = [
    "READ_OPTIONS",
    "LoadProfile",
    "Measurement",
    "read_load",
    "read_measurement",
    "read_table",
]
