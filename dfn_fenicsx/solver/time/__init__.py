"""Implicit stages, time steps and their sizes."""
