"""Which of a cell's parameters a model can differentiate by, and why not the others."""

from collections.abc import Sequence

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.thermal_data import CELL_CAPACITY
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Geometry
from dfn_fenicsx.simulation.discretisation import Discretisation, meshed_parameters
from dfn_fenicsx.simulation.start import start_parameters


def check_not_meshed(geometry: Geometry, names: Sequence[str]) -> None:
    if meshed := [name for name in meshed_parameters(geometry) if name in names]:
        shape = type(geometry).__name__
        raise InputError(f"{meshed[0]} sizes the mesh of a {shape}, so it has no derivative there")


def implied_values(
    discretisation: Discretisation, cell: Cell, names: Sequence[str]
) -> dict[str, float]:
    """For those names that the cell has no number of its own for, the one that stands in."""
    heat = discretisation.heat
    implied = heat.implied(cell) if heat else {}
    missing = [name for name in names if name not in cell.values]
    if heat and {*CELL_CAPACITY} & {*missing}:
        missing += CELL_CAPACITY  # A cell has both of these or neither.
    for name in missing:
        if name not in implied and not name.endswith(".solid_bruggeman"):
            raise InputError(f"{name} has no value in {cell.name} and {_kind(discretisation)}")
    return {name: implied[name] if name in implied else cell[name] for name in missing}


def check_effect(discretisation: Discretisation, names: Sequence[str]) -> None:
    read = {*discretisation.stage.equations.parameter_names, *start_parameters(discretisation)}
    for name in names:
        if name not in read:
            raise InputError(f"{name} has no effect on {_kind(discretisation)}")


def _kind(discretisation: Discretisation) -> str:
    if (heat := discretisation.heat) is None:
        return "an isothermal model"
    return f"the {'resolved' if heat.resolved else 'lumped'} thermal model"
