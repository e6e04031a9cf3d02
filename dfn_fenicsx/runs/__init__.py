"""Puts a cell, a mesh and a protocol together, runs them, and keeps the result."""
