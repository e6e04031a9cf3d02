"""From terms to compiled kernels, and from those to residuals and their derivatives."""
