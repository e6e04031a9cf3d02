"""A uniform cell at rest. Its stoichiometries are the scalars named in `REST_STOICHIOMETRIES`."""

from dfn_fenicsx.forms.place import Expr, Place
from dfn_fenicsx.physics.materials import Materials

REST_STOICHIOMETRIES = {"negative": "rest.negative", "positive": "rest.positive"}


def open_circuit_voltage(at: Place, materials: Materials) -> Expr:
    """U_p - U_n."""
    negative, positive = (
        materials.open_circuit_potential(at, electrode, at[name])
        for electrode, name in REST_STOICHIOMETRIES.items()
    )
    return positive - negative


def lithium_gained(at: Place) -> Expr:
    """Σ L ε_s c_max (x - x_0), in mol/m²: zero for every state that the cell can reach."""
    return sum(
        at[f"{electrode}.thickness"]
        * at[f"{electrode}.active_fraction"]
        * at[f"{electrode}.max_concentration"]
        * (at[name] - at[f"{electrode}.initial_stoichiometry"])
        for electrode, name in REST_STOICHIOMETRIES.items()
    )
