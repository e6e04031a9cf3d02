"""Fits a cell's parameters to measured voltages."""

from dfn_fenicsx.calibration.fit import Fit
from dfn_fenicsx.calibration.problem import Calibration
from dfn_fenicsx.calibration.sensitivity import Sensitivity

__all__ = ["Calibration", "Fit", "Sensitivity"]
