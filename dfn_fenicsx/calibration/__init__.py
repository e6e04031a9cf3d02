"""Fits a cell's parameters to measured voltages."""

from dfn_fenicsx.calibration.fit import Fit
from dfn_fenicsx.calibration.problem import Calibration

__all__ = ["Calibration", "Fit"]
