"""Measured tests as data: seconds, volts, kelvin, and amperes with discharge positive."""

from dfn_fenicsx.measurements.ageing_test import AgeingTest
from dfn_fenicsx.measurements.checkup_reader import CHECKUP_OPTIONS, read_checkups
from dfn_fenicsx.measurements.curves import read_table
from dfn_fenicsx.measurements.measurement import LoadProfile, Measurement
from dfn_fenicsx.measurements.options import READ_OPTIONS, SPECTRUM_OPTIONS
from dfn_fenicsx.measurements.reader import read_load, read_measurement
from dfn_fenicsx.measurements.spectrum import Spectrum
from dfn_fenicsx.measurements.spectrum_reader import read_spectra

__all__ = [
    "CHECKUP_OPTIONS",
    "READ_OPTIONS",
    "SPECTRUM_OPTIONS",
    "AgeingTest",
    "LoadProfile",
    "Measurement",
    "Spectrum",
    "read_checkups",
    "read_load",
    "read_measurement",
    "read_spectra",
    "read_table",
]
