"""What is done to a cell, as data. Current and power are positive in discharge."""

from dfn_fenicsx.protocol.knots import current_knots
from dfn_fenicsx.protocol.step import Step
from dfn_fenicsx.protocol.steps import parse_steps

__all__ = ["Step", "current_knots", "parse_steps"]
