"""The scaling of a fit, which designs share."""

from dfn_fenicsx.optimise.scaling import Scaling

__all__ = ["Scaling"]
