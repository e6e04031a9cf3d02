"""Seeded random runs, what must hold in each, and pairs of routes that must give one answer."""
