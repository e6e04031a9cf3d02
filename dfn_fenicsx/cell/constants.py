"""Physical constants, exact in the SI since 2019 (CODATA 2018)."""

FARADAY = 96485.33212331001  # C/mol
GAS_CONSTANT = 8.31446261815324  # J/(mol K)
