"""The stoichiometry limits that a source implies, where it states voltages in their place."""

from collections.abc import Mapping

from dfn_fenicsx.cell.equilibrium import RestState, window
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameter_set import ParameterSet

# A material of a blend may be full, or empty, at both ends. Its limits must still differ.
_LEAST_RANGE = 1e-9


def at_reference_temperature(cell: ParameterSet, *left_out: str) -> Materials:
    """BPX and PyBaMM define states of charge there. `left_out` are the endings of names."""
    values = {name: one for name, one in cell.values.items() if not name.endswith(left_out)}
    return Materials(values, cell.functions, cell["cell.reference_temperature"])


def window_at(cell: ParameterSet, lower: float, upper: float) -> tuple[RestState, RestState]:
    """The empty and full states at these voltages, with the lithium that the cell starts with."""
    materials = at_reference_temperature(cell, ".min_stoichiometry", ".max_stoichiometry")
    materials.at |= {"cell.lower_voltage_limit": lower, "cell.upper_voltage_limit": upper}
    return window(materials)


def limits_between(empty: Mapping[str, float], full: Mapping[str, float]) -> dict[str, float]:
    """Each material's `min_stoichiometry` and `max_stoichiometry`. The full end is kept exactly."""
    limits: dict[str, float] = {}
    for one, x in full.items():
        if one.startswith("negative"):
            low, high = max(min(empty[one], x - _LEAST_RANGE), 0.0), x
        else:
            low, high = x, min(max(empty[one], x + _LEAST_RANGE), 1.0)
        limits |= {f"{one}.min_stoichiometry": low, f"{one}.max_stoichiometry": high}
    return limits
