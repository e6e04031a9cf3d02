"""Chooses the mesh of a run by its error, and says what that error is."""
