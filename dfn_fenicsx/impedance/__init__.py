"""A resting cell's impedance, the mesh that it needs, and its derivatives."""
