"""Design by gradient: an objective, controls with bounds, and constraints."""

from dfn_fenicsx.design.problem import Design, Optimum

__all__ = ["Design", "Optimum"]
