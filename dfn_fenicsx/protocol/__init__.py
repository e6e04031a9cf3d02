"""What is done to a cell, as data. Current and power are positive in discharge."""

from .knots import current_knots
from .steps import Step, parse_steps

__all__ = ["Step", "current_knots", "parse_steps"]
