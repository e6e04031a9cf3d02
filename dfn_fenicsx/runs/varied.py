"""Which of a cell's parameters a model can differentiate by, and why not the others."""

from collections.abc import Sequence

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.notes import STOICHIOMETRIES
from dfn_fenicsx.cell.parameters import COLLECTORS
from dfn_fenicsx.cell.thermal_data import CELL_CAPACITY
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Collectors, Geometry
from dfn_fenicsx.runs.discretisation import Discretisation, meshed_parameters
from dfn_fenicsx.runs.saved_state import INITIAL_VALUES
from dfn_fenicsx.runs.start import Start, UniformStart, start_identity, start_parameters

_OF_SIZE = tuple(
    f"cell.{name}"
    for name in ("electrode_area", "electrode_pairs", "nominal_capacity", "volume", "surface_area")
)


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


def overruled(discretisation: Discretisation, start: Start, cell: Cell, name: str) -> str | None:
    """Why a run does not use this value of its cell, if it does not."""
    domain, is_uniform = discretisation.domain, isinstance(start, UniformStart)
    if name in _OF_SIZE and domain.area_ratio != 1:
        return f"the geometry has {domain.area_ratio:.4g} times the cell's electrode area"
    if name in INITIAL_VALUES and not is_uniform:
        return "the run starts from a saved state"
    if name in STOICHIOMETRIES and start_identity(start, discretisation, cell) != (None, None):
        return "the run starts from a state of charge or a rest voltage"
    part, _, quantity = name.partition(".")
    given = discretisation.geometry and discretisation.geometry.collectors
    if part in COLLECTORS and isinstance(given, Collectors):
        own = getattr(given, f"{part.removesuffix('_collector')}_{quantity}", cell[name])
        return None if own == cell[name] else f"the geometry's collectors have {own:g}"
    return None


def _kind(discretisation: Discretisation) -> str:
    if (heat := discretisation.heat) is None:
        return "an isothermal model"
    return f"the {'resolved' if heat.resolved else 'lumped'} thermal model"
