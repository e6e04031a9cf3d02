"""A differentiable Doyle-Fuller-Newman battery solver. Units are SI; discharge is positive."""
