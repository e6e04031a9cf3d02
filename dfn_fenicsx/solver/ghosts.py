"""Values that a rank owns, followed by its copies of some that others own."""

from typing import Any

from dfn_fenicsx.stack import PETSc


def copy_to_ghosts(vector: Any) -> None:
    vector.ghostUpdate(PETSc.InsertMode.INSERT_VALUES, PETSc.ScatterMode.FORWARD)


def sum_ghosts(vector: Any) -> None:
    """Add each ghost's value to its owner's."""
    vector.ghostUpdate(PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)
