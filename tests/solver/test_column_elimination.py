"""The elimination of blocks, against dense linear algebra."""

from ctypes import c_int64, c_void_p

import numpy as np
import pytest

from dfn_fenicsx.solver.linear import native
from dfn_fenicsx.solver.linear.elimination import ColumnElimination, Entries
from dfn_fenicsx.stack import MPI

BORDER = 5


def bordered_matrix(sizes, random):
    """Unsymmetric blocks, each with a pattern and a border of its own."""
    inner = sum(sizes)
    matrix = np.zeros((inner + BORDER,) * 2)
    for first, size in zip(np.cumsum([0, *sizes]), sizes, strict=False):
        own = np.r_[first : first + size, inner + random.choice(BORDER, size % 3, replace=False)]
        present = (random.random((len(own),) * 2) < 0.3) | np.eye(len(own), k=1, dtype=bool)
        matrix[np.ix_(own, own)] = present * random.normal(size=present.shape)
    matrix[inner:, inner:] = 0
    return matrix + np.diag(np.r_[np.full(inner, 9.0), np.zeros(BORDER)])


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("sizes", [[], [1], [7] * 8, [7] * 19 + [5, 6, 1, 5, 12]])
def test_a_solve_in_two_halves_is_that_of_the_whole_matrix(sizes, transposed):
    random, inner = np.random.default_rng(0), sum(sizes)
    matrix = bordered_matrix(sizes, random)
    rows, columns = matrix.nonzero()
    # Each entry is the sum of one of our own and one that was received.
    own = random.normal(size=len(rows))
    received = matrix[rows, columns] - own
    codes = np.r_[:inner, ~np.arange(BORDER)]
    entries = Entries(*np.tile([codes[rows], codes[columns]], 2), np.r_[: len(own), -len(own) : 0])
    slots = random.permutation(inner)
    blocks, library = (
        ColumnElimination(entries, slots, np.zeros(inner)),
        native.library(MPI.COMM_SELF),
    )
    families = blocks.families, c_int64(len(blocks.families))
    library.factor_blocks(*families, own.ctypes, c_void_p(received.ctypes.data + received.nbytes))

    schur = random.normal(size=(BORDER, BORDER)) + 9 * np.eye(BORDER)
    matrix[inner:, inner:] = schur
    np.add.at(schur, (blocks.rows, blocks.columns), blocks.complements)
    right, border_right = random.normal(size=inner), random.normal(size=BORDER)
    expected = np.linalg.solve(
        matrix.T if transposed else matrix, np.r_[right[slots], border_right]
    )
    library.eliminate(*families, transposed, right.ctypes, border_right.ctypes)
    border, solution = np.linalg.solve(schur.T if transposed else schur, border_right), 0 * right
    library.substitute(*families, transposed, border.ctypes, solution.ctypes)
    assert np.r_[solution[slots], border] == pytest.approx(expected, abs=1e-12)
