"""Whole simulations and calibrations, from their options to their folders, alone or in batches."""
