"""Age a cell by the losses of lithium and of material that a BPX file states.

The standard defines none of them. Here they are shares of the fresh cell's, as in PyBaMM's outputs:
of each active fraction, and of all the lithium in the particles.
"""

from typing import Any

from dfn_fenicsx.cell.blend import MARGIN
from dfn_fenicsx.cell.bpx.fields import TITLES, USER_DEFINED, KeyPath, Layout, at, unquoted
from dfn_fenicsx.cell.bpx.schema import section
from dfn_fenicsx.cell.composition import electrode_of, is_half
from dfn_fenicsx.cell.equilibrium import RestStates, window
from dfn_fenicsx.cell.limits import at_reference_temperature, limits_between, window_at
from dfn_fenicsx.cell.materials import CHARGING, DISCHARGING
from dfn_fenicsx.cell.parameter_set import ParameterSet, rest_states, revised
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError

FULL_SCALE = "Degradation full scale"
_PLACE, _LITHIUM = ("State", "Degradation"), "lithium"
_UNITS = {1.0: "fractions", 100.0: "per cent"}


def aged[C: ParameterSet](
    cell: C, document: dict[str, Any], layout: Layout, soc: float
) -> tuple[C, list[str]]:
    """The cell at that state of charge, and a message that says what was assumed."""
    amounts = _amounts(document, layout)
    if not any(amounts.values()):
        return cell, []
    scale = _full_scale(document, max(amounts.values()))
    with at(*_PLACE):
        if (most := max(amounts.values())) >= scale:
            raise InputError(f"a loss of {most:g}, in {_UNITS[scale]}, leaves nothing")
        if is_half(cell.values):
            raise InputError("a half cell has no store of lithium to lose")
        shares = {name: amount / scale for name, amount in amounts.items()}
        cell = _with_losses(cell, shares).at_soc(soc)
    losses = ", ".join(f"{100 * share:g}% of {name}" for name, share in shares.items() if share)
    return cell, [
        f"BPX does not define its degradation state. It is read in {_UNITS[scale]} of the fresh "
        f"cell's active materials, and of all the lithium in its particles. The cell has lost "
        f"{losses}, and is empty and full at the fresh cell's open-circuit voltages."
    ]


def _amounts(document: dict[str, Any], layout: Layout) -> dict[str, float]:
    if not section(document, *_PLACE):
        return {}
    places: dict[str, KeyPath] = {_LITHIUM: (*_PLACE, "LLI")}
    for material, key in layout.items():
        title = f"LAM: {TITLES[electrode_of(material)]}"
        places[material] = (*_PLACE, title) if key is None else (*_PLACE, title, key)
    amounts = {}
    for name, place in places.items():
        with at(*place):
            entry = unquoted(section(document, *place[:-1])[place[-1]])
            amounts[name] = finite_number("a loss", entry)
            if amounts[name] < 0:
                raise InputError(f"a loss must be at least 0, not {amounts[name]:g}")
    return amounts


def _full_scale(document: dict[str, Any], most: float) -> float:
    """The number that stands for a loss of everything."""
    if (stated := unquoted(section(document, *USER_DEFINED).get(FULL_SCALE))) is not None:
        with at(*USER_DEFINED, FULL_SCALE):
            if (scale := finite_number("the value", stated)) not in _UNITS:
                raise InputError(f"expected 1 for fractions or 100 for per cent, not {scale:g}")
        return scale
    with at(*_PLACE):
        if most < 1:
            raise InputError(
                f"BPX gives a degradation state no unit, so {most:g} may be {100 * most:g}% or "
                f'{most:g}%. Under Parameterisation > User-defined, add "{FULL_SCALE}": 1 for '
                "fractions, or 100 for per cent"
            )
    return 100.0


def _with_losses[C: ParameterSet](fresh: C, shares: dict[str, float]) -> C:
    materials, states = at_reference_temperature(fresh), rest_states(fresh)
    voltages = [
        RestStates(materials.on_branch(branch)).exact_voltage(states.means(end))
        for branch, end in zip((DISCHARGING, CHARGING), window(materials), strict=True)
    ]
    lithium = sum(x * one.sites for x, one in zip(states.start, states.electrodes, strict=True))
    left = {name: 1 - share for name, share in shares.items()}
    lithium *= left.pop(_LITHIUM)
    fractions = {f"{one}.active_fraction": share for one, share in left.items()}
    cell = revised(fresh, {name: fresh[name] * share for name, share in fractions.items()})

    # The search for the new limits may start from any state that holds this lithium.
    filled = lithium / sum(one.sites for one in rest_states(cell).electrodes)
    if not MARGIN < filled < 1 - MARGIN:
        raise InputError("the materials that are left have no room for the lithium that is left")
    cell = revised(cell, {f"{one}.initial_stoichiometry": filled for one in left})
    empty, full = window_at(cell, *voltages)
    start = {f"{one}.initial_stoichiometry": x for one, x in full.items()}
    return revised(cell, limits_between(empty, full) | start)
