"""Heat conduction through a meshed electrode pair that stands for a group of them."""

from collections.abc import Callable

from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr


def in_series(at: Place, conductivity: Callable[[str], Expr]) -> Expr:
    """The conductivity for this edge, from a function that gives each region's own.

    An edge through n copies has n times the area of one, and should have n times its length
    instead. The group's resistance is spread evenly over its layers, as it is in the cell: all in
    the separator, it would make the temperature rise in steps.
    """
    own, copies = conductivity(at.region), at.copies
    if isinstance(copies, int):
        return own
    if at.region not in LAYERS:
        return own / copies**2
    sizes = {layer: at[f"{layer}.thickness"] for layer in LAYERS}
    mean = sum(size / conductivity(layer) for layer, size in sizes.items()) / sum(sizes.values())
    return 1 / (copies * (1 / own + (copies - 1) * mean))
