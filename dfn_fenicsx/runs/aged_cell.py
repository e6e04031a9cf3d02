"""A cell whose parameters are the means of an aged state."""

from collections.abc import Mapping
from operator import itemgetter

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.ageing import AGEING
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.submodel import Expr, Law, Output
from dfn_fenicsx.geometry.levels import FACING, facing_areas
from dfn_fenicsx.physics.losses import IN_MATERIALS
from dfn_fenicsx.physics.populations import Within, summed
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import NodalValues

# The fullest that stripped metal may leave a material.
_FULL = 0.999


def has_ageing(discretisation: Discretisation) -> bool:
    return not AGEING.keys().isdisjoint(discretisation.equations.declared.built_in)


def aged_cell(
    discretisation: Discretisation, cell: Cell, state: Array, parameters: Array, days: float
) -> Cell:
    """It has the state's active material, lithium, pores, salt, films and cracks, spread evenly."""
    if not has_ageing(discretisation):
        raise InputError("aged_cell needs a model with a mechanism of ageing in its physics")
    means = _means(discretisation, state, parameters)
    changes = _electrolyte(cell, means) | _films(cell, means)
    for material in discretisation.materials:
        changes |= _solid(cell, material, means)
    # Stated limits hold the fresh cell's lithium. Without them, the voltage limits give 0 and 100%.
    limits = [x for x in cell.values if x.endswith((".min_stoichiometry", ".max_stoichiometry"))]
    header = {**cell.header, "Description": f"{cell.name}, aged in a run of {days:.4g} days"}
    aged = revised(cell, without=limits, header=header).with_values(changes)
    # As if it were loaded: a value that is set by hand keeps a state of charge from replacing it.
    return revised(aged, explicit=frozenset(), altered=frozenset())


def _means(discretisation: Discretisation, state: Array, parameters: Array) -> dict[str, float]:
    """Over the volume in which the electrodes face each other, so an overhang does not count."""
    outputs, domain, workspace = (
        _outputs(discretisation),
        discretisation.domain,
        discretisation.workspace,
    )
    nodal = discretisation.once(
        "aged", lambda: NodalValues(workspace, discretisation.equations, outputs)
    )
    values, facing, sums = (
        nodal.shares((state, 0.0), parameters),
        workspace.entities("nodes", FACING),
        [],
    )
    for output, start in zip(outputs, nodal.starts, strict=True):
        own = workspace.entities("nodes", output.regions[0])
        nodes, weights = own.nodes.ravel(), own.sizes.ravel()
        if domain.columns:
            shares = facing_areas(domain, nodes, facing.nodes.ravel(), facing.sizes.ravel())
            weights = weights * shares / facing_areas(domain, nodes, nodes, weights)
        sums.append((weights @ values[start : start + len(nodes)], weights.sum()))
    totals, volumes = domain.comm.allreduce(np.array(sums)).T
    return dict(zip((one.name for one in outputs), (totals / volumes).tolist(), strict=True))


def _outputs(discretisation: Discretisation) -> list[Output]:
    states, laws = discretisation.layout.variables, dict[tuple[str, str], Law]()
    for layer in LAYERS:
        laws |= {(f"{layer}.{name}", layer): itemgetter(name) for name in ("porosity", "salt")}
    for material in discretisation.materials:
        own = [one for one in discretisation.populations if one.material == material]
        wanted = {
            x: law for x, law in IN_MATERIALS.items() if x != "hysteresis" or own[0].has_hysteresis
        }
        wanted |= {x: law for x, law in _OF_STATES.items() if own[0].state(x) in states}
        wanted["area"] = itemgetter("specific_area")
        laws |= {
            (f"{material}.{x}", own[0].electrode): summed(own, law) for x, law in wanted.items()
        }
    return [Output(name, (region,), "", law, "field") for (name, region), law in laws.items()]


def _state(name: str) -> Law:
    return lambda at: at.state(name)


def _cracks(at: Within) -> Expr:
    return at["specific_area"] * at.state("crack_length")


_OF_STATES: dict[str, Law] = {x: _state(x) for x in ("sei", "crack_sei", "plated")}
_OF_STATES["crack_length"] = _cracks


def _electrolyte(cell: Cell, means: Mapping[str, float]) -> dict[str, float]:
    salt, pores = (
        sum(cell[f"{layer}.thickness"] * means[f"{layer}.{name}"] for layer in LAYERS)
        for name in ("salt", "porosity")
    )
    return {
        "negative.porosity": means["negative.porosity"],
        "electrolyte.initial_concentration": salt / pores,
    }


def _films(cell: Cell, means: Mapping[str, float]) -> dict[str, float]:
    """The mean thicknesses, and in a blend each material's over that mean."""
    if not (materials := [name[:-4] for name in means if name.endswith(".sei")]):
        return {}
    areas, films, cracked = (
        np.array([means.get(f"{one}.{kind}", 0.0) for one in materials])
        for kind in ("area", "sei", "crack_sei")
    )
    volume, scales = cell["sei.molar_volume"], films / areas * areas.sum() / films.sum()
    changes = {"sei.initial_thickness": volume * films.sum() / areas.sum()}
    if cracked.any():
        changes["sei.initial_crack_thickness"] = volume * cracked.sum() / areas.sum()
    for one, scale in zip(materials, scales, strict=True):
        if len(materials) > 1 or f"{one}.initial_sei_scale" in cell:
            changes[f"{one}.initial_sei_scale"] = scale
    if "plating.dead_lithium_rate" in cell:
        # That rate is for a film of the first thickness.
        thinness = cell["sei.initial_thickness"] / changes["sei.initial_thickness"]
        changes["plating.dead_lithium_rate"] = thinness * cell["plating.dead_lithium_rate"]
    return changes


def _solid(cell: Cell, material: str, means: Mapping[str, float]) -> dict[str, float]:
    def mean(kind: str) -> float:
        return means.get(f"{material}.{kind}", 0.0)

    # Metal that can still be stripped is lithium that the cell can use.
    metal = mean("plated") / cell[f"{material}.max_concentration"]
    held, usable = mean("lithium") / mean("solid"), (mean("lithium") + metal) / mean("solid")
    changes = {
        "active_fraction": mean("solid"),
        "initial_stoichiometry": min(usable, max(held, _FULL)),
    }
    if f"{material}.hysteresis" in means:
        changes["initial_hysteresis"] = min(max(mean("hysteresis") / mean("solid"), -1), 1)
    if f"{material}.crack_length" in means:
        changes["initial_crack_length"] = mean("crack_length") / mean("area")
    if slowing := cell.values.get(f"{material}.stress_loss_slowing"):
        # So that the loss goes on as it would have, although it is counted from here.
        left = mean("solid") / cell[f"{material}.active_fraction"]
        slowed = 1 + slowing * (1 - left)
        changes["stress_loss_rate"] = cell[f"{material}.stress_loss_rate"] / slowed
        changes["stress_loss_slowing"] = slowing * left / slowed
    return {f"{material}.{name}": value for name, value in changes.items()}
