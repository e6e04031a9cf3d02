"""A state through the layers and within the particles, as means over the electrodes' area."""

from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.levels import FACING, facing_areas
from dfn_fenicsx.physics.populations import Population
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.fields import NodalField, field_of, solved_for
from dfn_fenicsx.solver.assembly.layout import Array

_RADII = 101


def layer_profiles(
    discretisation: Discretisation, cell: Cell, name: str, moment: Any, parameters: Array
) -> dict[str, tuple[Array, Array]]:
    """For each layer that has the field: depths from the negative foil, and its values there.

    Only columns in which the electrodes face each other count, so an overhang does not.
    """
    domain, regions = discretisation.domain, field_of(discretisation, name).regions
    if not (columns := domain.columns):
        raise InputError("a mesh from a file has no layers to take a profile through: see field")
    if not (layers := [one for one in LAYERS if one in regions]):
        raise InputError(f"{name} lives only on the foils, so it has no profile: see field")
    facing = discretisation.workspace.entities("nodes", FACING)
    levels = np.unique(columns.grid.across.round(9))
    faces = np.cumsum([0.0, *(cell[f"{layer}.thickness"] for layer in LAYERS)])
    profiles = {}
    for layer in layers:
        nodes = discretisation.workspace.entities("nodes", layer).nodes.ravel()
        if variable := solved_for(discretisation, name):
            values = variable.scale * moment[0][discretisation.layout.slots[name][nodes, 0]]
        else:
            values = NodalField.of(discretisation, name, [layer]).values(moment, parameters)
        weights = facing_areas(domain, nodes, facing.nodes.ravel(), facing.sizes.ravel())
        level = levels.searchsorted(discretisation.across(layer, nodes))
        shares = [np.bincount(level, one, len(levels)) for one in (weights * values, weights)]
        sums, totals = domain.comm.allreduce(np.array(shares, dtype=float))
        depths = np.interp(levels[totals > 0], np.arange(len(faces)), faces)
        profiles[layer] = depths, sums[totals > 0] / totals[totals > 0]
    return profiles


def joined_layers(profiles: dict[str, tuple[Array, Array]]) -> tuple[Array, Array]:
    """A node between two layers has the mean of their values, as in a field."""
    depths, values = map(np.concatenate, zip(*profiles.values(), strict=True))
    distinct, which = np.unique(depths, return_inverse=True)
    return distinct, np.bincount(which, values) / np.bincount(which)


def particle_profile(
    discretisation: Discretisation, cell: Cell, population: Population, state: Array
) -> tuple[Array, Array]:
    """Radii, which crowd where the basis does, and the concentration's mean over the volume."""
    layout, basis = discretisation.layout, population.basis
    entities = discretisation.workspace.entities("nodes", population.electrode)
    volumes, slots = entities.sizes.ravel(), layout.slots[population.particle]
    sums = layout.comm.allreduce(volumes @ state[slots[entities.nodes.ravel()]])
    components, s = sums / layout.comm.allreduce(volumes.sum()), np.linspace(0, 1, _RADII) ** 2
    stoichiometry = basis.values(s, population.is_condensed) @ components
    radii = np.sqrt(np.append(0.0, basis.radius_squared(s[1:])))
    most = cell[f"{population.material}.max_concentration"]
    return float(population.radius(cell)) * radii, most * stoichiometry
