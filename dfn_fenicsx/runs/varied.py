"""Which of a cell's parameters a model can differentiate by, and why not the others."""

from collections.abc import Iterable, Sequence

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.ageing import OPTIONAL_FACTORS
from dfn_fenicsx.cell.composition import HYSTERESIS, initial_stoichiometries
from dfn_fenicsx.cell.parameters import (
    COLLECTORS,
    OPTIONAL,
    is_free_name,
    look_up,
    material_of,
    plain_name,
)
from dfn_fenicsx.cell.thermal_data import CELL_CAPACITY
from dfn_fenicsx.cell.thermal_parameters import OF_PARTS, surface_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.equations import parameters_in
from dfn_fenicsx.geometry import Collectors, Geometry
from dfn_fenicsx.runs.discretisation import Discretisation, meshed_parameters
from dfn_fenicsx.runs.start import Start
from dfn_fenicsx.runs.uniform_start import UniformStart

_OF_SIZE = tuple(
    f"cell.{name}"
    for name in ("electrode_area", "electrode_pairs", "nominal_capacity", "volume", "surface_area")
)
_IMPLIED = (
    ".solid_bruggeman",
    ".transfer_coefficient",
    ".initial_hysteresis",
    "free_concentration",
    *OPTIONAL_FACTORS,
)
_OWNERS = {
    name: "physics " + " or ".join(repr(key) for key, own in OPTIONAL.items() if name in own)
    for table in OPTIONAL.values()
    for name in table
}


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
        if heat and (lack := heat.lacking(name)):
            raise InputError(f"{name} has no effect: this geometry has no {lack}")
        if name not in implied and not (name.endswith(_IMPLIED) or _is_implied_part(name)):
            may_be_set = material_of(name) or name in OF_PARTS or (heat and surface_of(name))
            lack = ": set it first" if may_be_set else f" and {_kind(discretisation)}"
            raise InputError(f"{name} has no value in {cell.name}{lack}")
    return {name: implied[name] if name in implied else cell[name] for name in missing}


def _is_implied_part(name: str) -> bool:
    return name in OF_PARTS and OF_PARTS[name].implied is not None


def on_surfaces(
    discretisation: Discretisation, cell: Cell, graded: Iterable[str]
) -> dict[str, float]:
    """For each of these that belongs to a surface, a number that keeps the place of its mean."""
    numbers, heat = {}, discretisation.heat
    for name in filter(surface_of, graded):
        if heat is None or surface_of(name) not in heat.body.leaders:
            own = f"this geometry, which has {', '.join(heat.body.leaders)}" if heat else ""
            raise InputError(f"{name} has no surface to vary on in {own or _kind(discretisation)}")
        numbers[name] = cell.values.get(name, look_up(name).low)
    return numbers


def undeclared(discretisation: Discretisation, names: Iterable[str]) -> list[str]:
    """A message for each parameter of a submodel that the model lacks, hysteresis among them."""
    names = set(names)
    declared = discretisation.equations.declared.parameters
    return _without_hysteresis(discretisation, names) + [
        f"{name} has no effect without {_OWNERS.get(plain, 'the submodel that declares it')}"
        for name in sorted(names)
        if (plain := plain_name(name)) not in declared and (plain in _OWNERS or is_free_name(name))
    ]


def _without_hysteresis(discretisation: Discretisation, names: set[str]) -> list[str]:
    messages, held = [], {*discretisation.index, *discretisation.functions}
    for material in discretisation.materials:
        lacking = [name for one in HYSTERESIS if (name := f"{material}.{one}") not in held]
        members = *HYSTERESIS, "lithiation_hysteresis_decay", "initial_hysteresis"
        idle = [name for one in members if (name := f"{material}.{one}") in names - {*lacking}]
        if lacking and idle:
            messages.append(f"{idle[0]} has no effect without {' and '.join(lacking)}")
    return messages


def check_declared(discretisation: Discretisation, names: Sequence[str]) -> None:
    for message in undeclared(discretisation, names):
        raise InputError(message)


def check_effect(discretisation: Discretisation, names: Sequence[str], for_fit: bool) -> None:
    """A fit sees only the state, and an objective the outputs too."""
    read = {*discretisation.acting, *discretisation.initial_values}
    for name in names:
        if name not in read and (for_fit or name not in _reported(discretisation)):
            raise InputError(f"{name} has no effect on {_kind(discretisation)}")


def _reported(discretisation: Discretisation) -> set[str]:
    fields = discretisation.equations.reporting(discretisation.equations.fields.values())
    return discretisation.stepper.outputs.parameter_names | parameters_in(fields)


def overruled(discretisation: Discretisation, start: Start, cell: Cell, name: str) -> str | None:
    """Why a run does not use this value of its cell, if it does not."""
    domain, is_uniform = discretisation.domain, isinstance(start, UniformStart)
    if name in _OF_SIZE and domain.area_ratio != 1:
        return f"the geometry has {domain.area_ratio:.4g} times the cell's electrode area"
    if name in discretisation.initial_values and not is_uniform:
        return "the run starts from a saved state"
    if name in initial_stoichiometries(cell.values) and start.identity() != (None, None):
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
