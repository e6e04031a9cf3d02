"""Totals of a result's fields, by DOLFINx's own assembler."""

import numpy as np
import ufl

from dfn_fenicsx.stack import dolfinx


def integral(function, weight=1.0):
    mesh = function.function_space.mesh
    form = dolfinx.fem.form(weight * function * ufl.dx)
    return mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))


def lithium(result, cell, time):
    """Moles in each electrode and in the electrolyte."""
    salt, solid = result.field("c_e", time), result.field("c_mean", time)
    layers = ("negative", "separator", "positive")
    faces = np.cumsum([0, *(cell[f"{layer}.thickness"] for layer in layers)])

    def by_layer(function, values):
        mesh = function.function_space.mesh
        axis = 2 if mesh.topology.dim == 3 else 0
        first = min(mesh.comm.allgather(mesh.geometry.x[:, axis].min(initial=np.inf)))
        weight = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        weight.interpolate(lambda x: np.array(values)[faces.searchsorted(x[axis] - first) - 1])
        return integral(function, weight)

    one = salt.copy()
    one.x.array[:] = 1
    copies = cell["cell.electrode_area"] * cell["cell.electrode_pairs"] * faces[-1] / integral(one)
    return {
        "electrolyte": copies * by_layer(salt, [cell[f"{layer}.porosity"] for layer in layers]),
        "negative": copies * by_layer(solid, [cell["negative.active_fraction"], 0.0, 0.0]),
        "positive": copies * by_layer(solid, [0.0, 0.0, cell["positive.active_fraction"]]),
    }
