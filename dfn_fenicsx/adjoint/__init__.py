"""Runs on pyadjoint's tape: one block for each time step, with recompute, adjoint and tangent."""
