"""A uniform cell at rest, as numbers that the initial values read."""

from functools import partial

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr, Output

#: Each electrode's stoichiometry, and then its potential.
REST_STATE = tuple(f"rest.{x}{end}" for end in ("", "_potential") for x in ELECTRODES)
REST_TEMPERATURE = "rest.temperature"


def _lithium_gained(at: Place) -> Expr:
    """Σ L ε_s c_max (x - x_0), in mol/m²: zero for every state that the cell can reach."""
    return sum(
        at.materials.sites(x) * (at[f"rest.{x}"] - at[f"{x}.initial_stoichiometry"])
        for x in ELECTRODES
    )


def _potential(electrode: str, at: Place) -> Expr:
    materials = at.materials
    materials.temperature = at[REST_TEMPERATURE]
    return materials.potential(electrode, at[f"rest.{electrode}"])


#: What a start is differentiated through: the lithium, and then each potential.
REST_OUTPUTS = (
    Output("lithium", ("cell",), "mol/m2", _lithium_gained, "integral"),
    *(Output(x, ("cell",), "V", partial(_potential, x), "integral") for x in ELECTRODES),
)
