"""A uniform cell at rest, as numbers that the initial values read."""

from collections.abc import Sequence
from functools import partial

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr, Output

REST_POTENTIALS = tuple(f"rest.{x}_potential" for x in ELECTRODES)
REST_TEMPERATURE = "rest.temperature"


def rest_stoichiometry(material: str) -> str:
    return f"rest.{material}.stoichiometry"


def rest_hysteresis(material: str) -> str:
    return f"rest.{material}.hysteresis"


def rest_numbers(materials: Sequence[str]) -> list[str]:
    own = [*map(rest_stoichiometry, materials), *map(rest_hysteresis, materials)]
    return [*own, *REST_POTENTIALS, REST_TEMPERATURE]


def resting_potential(material: str) -> Output:
    """What a rest state is differentiated through."""
    return Output(material, ("cell",), "V", partial(_potential, material), "integral")


def _potential(material: str, at: Place) -> Expr:
    materials = at.materials
    materials.temperature = at[REST_TEMPERATURE]
    x, h = at[rest_stoichiometry(material)], at[rest_hysteresis(material)]
    return materials.potential(material, x, h)
