"""Old factors, parts and multigrid of the collectors' matrix, against dense solves of it."""

from ctypes import byref

import numpy as np
import pytest

from dfn_fenicsx.solver.linear import coarse, native
from dfn_fenicsx.solver.linear.sheets import Shares
from dfn_fenicsx.stack import MPI

SIZE = 1000
ALONG = np.cos(np.linspace(0, np.pi, SIZE))


def foil(leak):
    """A floating strip of total resistance 1. A drift makes it unsymmetric."""
    steps = np.diff(np.eye(SIZE), axis=0)
    drift = 0.1 * np.eye(SIZE, k=1)
    return SIZE * steps.T @ steps + leak / SIZE * (np.diag(1 + 0.3 * ALONG) + drift)


def solver_for(entries, modes, is_stored):
    size = len(is_stored)
    shares = Shares(MPI.COMM_SELF, size, np.zeros(0, int), *entries)
    return coarse.CoarseSolver(shares, modes, np.resize(ALONG, size), "test_", is_stored, SIZE)


def renew_and_solve(solver, values, right, transposed):
    library, solver.values[:] = native.library(MPI.COMM_SELF), values
    assert library.renew_coarse(byref(solver.shared)) == 0
    solver.right[:] = right
    assert library.solve_coarse(byref(solver.shared), transposed) == 0


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("leaks", "factorisations"),
    [((1e-3, 3e-3), 1), ((10, 30), 2), ((1e6, 1e2), 2), ((np.nan, 1e-3), 2), ((1, np.nan, 1), 2)],
)
def test_old_factors_are_kept_only_while_they_solve_the_new_matrix(
    leaks, factorisations, transposed
):
    entries, modes = foil(1).nonzero(), np.ones((1, SIZE))
    solver = solver_for(entries, modes, np.zeros(SIZE, bool))
    right = np.exp(ALONG)
    for matrix in map(foil, leaks):
        renew_and_solve(solver, matrix[entries], right, transposed)
    assert solver.shared.factorisations == factorisations
    expected = np.linalg.solve(matrix.T if transposed else matrix, right)
    assert solver.solution == pytest.approx(expected, rel=1e-3)


def heated_foil(storage, feedback):
    """The strip's potential heats it, and its temperature acts back."""
    same = np.eye(SIZE) / SIZE
    return np.block([[foil(1e-3), feedback * same], [5 * same, foil(storage)]])


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("by_multigrid", [False, True])
@pytest.mark.parametrize(("feedback", "whole"), [(1e-6, 0), (3.0, 2)])
def test_two_parts_are_solved_apart_only_if_that_solves_the_whole(
    feedback, whole, by_multigrid, transposed, monkeypatch
):
    if by_multigrid:
        monkeypatch.setattr(coarse, "_CUT_FOR_MULTIGRID", 0)
        monkeypatch.setattr(coarse, "_LEAST_TO_DIVIDE", 0)
    entries, modes = heated_foil(1, 1).nonzero(), np.kron(np.eye(2), np.ones(SIZE))
    solver, right = solver_for(entries, modes, modes[1] == 1), np.exp(np.tile(ALONG, 2))
    for storage in (10, 300):
        matrix = heated_foil(storage, feedback)
        renew_and_solve(solver, matrix[entries], right, transposed)
        expected = np.linalg.solve(matrix.T if transposed else matrix, right)
        assert solver.solution == pytest.approx(expected, rel=5e-3 if by_multigrid else 1e-3)
    assert (solver.split_factorisations, solver.shared.factorisations) == (2, whole)
