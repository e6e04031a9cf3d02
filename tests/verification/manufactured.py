"""A manufactured solution of the coupled model at 1C, and the sources that make it exact.

The sources are what the solution leaves over in the paper's strong equations. The particles need
none: their surface concentration is the exact response to the chosen flux.
"""

import math
from dataclasses import dataclass

import numpy as np
import paper_model as paper
import ufl
from paper_model import ELECTRODES, LAYERS, RT, F

import dfn_fenicsx as dfn
from dfn_fenicsx.forms.submodel import BuiltIn
from dfn_fenicsx.geometry.domain import REGIONS
from dfn_fenicsx.physics.kinetics import KINETIC_WEIGHT

DURATION = 200.0
# About as wide as thick, and with poor foils, so that transport in the plane matters.
WIDTH, HEIGHT = 300e-6, 250e-6
FOILS = dfn.Collectors(30e-6, 20e-6, 30.0, 20.0)
# The mesh is made for other thicknesses, so the stretch is tested too.
THICKNESSES = {"negative": 80e-6, "separator": 40e-6, "positive": 110e-6}


@dataclass(frozen=True)
class Solution:
    """Functions of the depth z from the negative electrode's outer face, x across, y up, and t."""

    cell: dfn.Cell
    dimension: int
    has_foils: bool

    def voltage(self, lib, t):
        return 3.8 - 0.05 * lib.sin(2 * t / DURATION)

    def fields(self, lib, layer, z, x, y, t):
        across = lib.cos(math.pi * x / WIDTH) if self.dimension == 3 else 1.0
        up = lib.cos(math.pi * y / HEIGHT) if self.dimension > 1 else 0.0
        electrode = layer.removesuffix("_collector")
        depth = (z - self.start(electrode)) / THICKNESSES[electrode]
        if layer != electrode:
            depth = float(electrode == "positive")
            return {"phi_s": self._solid_potential(lib, electrode, depth, across, up, t)}
        wave = lib.cos(math.pi * self._resistance_passed(layer, depth))
        swing = lib.sin(2 * t / DURATION)
        fields = {
            "c_e": 1000 + swing * (150 * wave + 60 * (1 + wave) * across * up),
            "phi_e": -0.17 + 0.01 * (1 + swing) * wave + 0.004 * (2 - wave) * across * up,
        }
        if layer in ELECTRODES:
            sign = 1 if layer == "negative" else -1
            peak = sign * 3e-5 * (1 + 0.5 * lib.sin(2 * depth) + 0.3 * across * up)
            fields["j"] = peak * (t / DURATION) ** 2
            fields["c_surf"] = self._surface_concentration(lib, layer, peak, t)
            fields["phi_s"] = self._solid_potential(lib, layer, depth, across, up, t)
        return fields

    def start(self, layer):
        return sum(THICKNESSES[before] for before in LAYERS[: LAYERS.index(layer)])

    def _resistance_passed(self, layer, depth):
        """From 0 to 1 through the cell. A function of it has a continuous flux between layers."""
        shares = [THICKNESSES[one] / paper.transport_efficiency(self.cell, one) for one in LAYERS]
        index = LAYERS.index(layer)
        return (sum(shares[:index]) + depth * shares[index]) / sum(shares)

    def _solid_potential(self, lib, electrode, depth, across, up, t):
        level = self.voltage(lib, t) if electrode == "positive" else 0.0
        if self.has_foils:
            # Level along the top edge, where the tabs are, and with no flux through any face.
            through = (1 + 0.5 * lib.cos(math.pi * depth)) * t / DURATION
            return level + 0.004 * (1 + up) * (1 + 0.5 * across) * through
        # Level on the outer face, through which a mean of 1C flows.
        inward = depth if electrode == "negative" else 1 - depth
        drop = paper.one_c_density(self.cell) * THICKNESSES[electrode]
        drop /= paper.solid_conductivity(self.cell, electrode)
        return level + drop * 2 / math.pi * lib.sin(math.pi * inward / 2) * (1 + 0.5 * across * up)

    def _surface_concentration(self, lib, electrode, peak, t):
        """Duhamel's integral of the sphere's step response, for the flux peak (t / DURATION)²."""
        radius = self.cell[f"{electrode}.particle_radius"]
        diffusivity = self.cell[f"{electrode}.diffusivity"]
        time_scale = radius**2 / diffusivity
        s = t / time_scale
        # The sums of 1/λ² and 1/λ⁴ over all the roots are 1/10 and 1/350.
        response = s**3 + s**2 / 5 - 4 * s / 350
        response += sum(4 * (1 - lib.exp(-r * r * s)) / r**6 for r in paper.sphere_roots(12))
        fall = peak * radius / diffusivity * (time_scale / DURATION) ** 2 * response
        return paper.initial_concentration(self.cell, electrode) - fall


def leftovers(solution, layer, point, t):
    """For each unknown's equation, the left side minus the right, in the package's units."""
    cell, fields = solution.cell, solution.fields(ufl, layer, *point, t)
    axes = [point[0], *point[:0:-1]][: solution.dimension]

    def div_grad(factor, field):
        return sum(ufl.diff(factor * ufl.diff(field, axis), axis) for axis in axes)

    if layer not in LAYERS:
        conductivity = getattr(FOILS, layer.replace("collector", "conductivity"))
        return {"phi_s": -div_grad(conductivity, fields["phi_s"])}
    c, phi_e = fields["c_e"], fields["phi_e"]
    anion_share = 1 - cell["electrolyte.transference_number"]
    diffusivity = paper.transport_efficiency(cell, layer) * paper.salt_diffusivity(ufl, c)
    kappa = paper.transport_efficiency(cell, layer) * paper.ionic_conductivity(c)
    reacting = paper.specific_area(cell, layer) * fields["j"] if layer in ELECTRODES else 0.0
    accumulation = cell[f"{layer}.porosity"] * ufl.diff(c, t)
    left = {
        "c_e": F * (accumulation - div_grad(diffusivity, c) - anion_share * reacting),
        "phi_e": div_grad(2 * RT * anion_share * kappa / F, ufl.ln(c))
        - div_grad(kappa, phi_e)
        - F * reacting,
    }
    if layer in ELECTRODES:
        phi_s, c_surf = fields["phi_s"], fields["c_surf"]
        left["phi_s"] = F * reacting - div_grad(paper.solid_conductivity(cell, layer), phi_s)
        sinh = F * fields["j"] / (2 * paper.exchange_current(ufl, cell, layer, c, c_surf))
        eta = 2 * RT / F * ufl.ln(sinh + ufl.sqrt(sinh**2 + 1))
        rest = paper.open_circuit_potential(ufl, layer, c_surf / cell[f"{layer}.max_concentration"])
        left["j"] = KINETIC_WEIGHT * (eta - (phi_s - phi_e - rest))
    return left


def split_coordinates(solution, coordinates):
    """(z, x, y) from a mesh's own coordinates."""
    foil = FOILS.negative_thickness if solution.has_foils else 0.0
    if solution.dimension == 3:
        return coordinates[2] - foil, coordinates[0], coordinates[1]
    return coordinates[0] - foil, 0.0, coordinates[1] if solution.dimension == 2 else 0.0


class Sources(BuiltIn):
    """Adds to the equations of other submodels, which `at.test` would refuse."""

    name = "sources"

    def __init__(self, solution):
        self._solution = solution

    def terms(self):
        yield dfn.Term(REGIONS, self._sources, "cells")
        if self._solution.has_foils:
            yield dfn.Term("positive", self._tab_source, "terminal")

    def _sources(self, at):
        solution, meshed = self._solution, at.domain.thickness
        z, x, y = split_coordinates(solution, ufl.SpatialCoordinate(at.mesh))
        if at.region in LAYERS:
            start = sum(meshed[one] for one in LAYERS[: LAYERS.index(at.region)])
            z = solution.start(at.region) + THICKNESSES[at.region] / meshed[at.region] * (z - start)
        point = [ufl.variable(ufl.as_ufl(one)) for one in (z, x, y)]
        # At 1C, the charge passed is a clock.
        sources = leftovers(solution, at.region, point, ufl.variable(3600 * at["charge"]))
        return [-one * at.weight("test", name) for name, one in sources.items()]

    def _tab_source(self, at):
        """The solution has no flux at the tab, which leaves the applied current over."""
        applied = paper.one_c_density(self._solution.cell) * HEIGHT / FOILS.positive_thickness
        return -applied * at["c_rate"] * at.weight("test", "phi_s")


def errors(solution, result):
    """The largest nodal error of each field at the end of a run, and that of the voltage."""
    found = {"voltage": abs(result.voltage[-1] - solution.voltage(np, DURATION))}
    for name in ("c_e", "phi_e", "phi_s", "j", "c_surf"):
        function = result.field(name)
        values = function.x.array / (F if name == "j" else 1)
        z, x, y = split_coordinates(solution, function.function_space.tabulate_dof_coordinates().T)
        exact = np.full(len(values), np.nan)
        for layer in ("negative_collector", *LAYERS, "positive_collector"):
            fields = solution.fields(np, layer, z, x, y, DURATION)
            if name in fields:
                exact = np.where(_is_in(solution, layer, z), fields[name], exact)
        found[name] = np.abs(values - exact).max()
    return found


def _is_in(solution, layer, z):
    if layer not in LAYERS:
        return z < 0 if layer == "negative_collector" else z > sum(THICKNESSES.values())
    return np.abs((z - solution.start(layer)) / THICKNESSES[layer] - 0.5) < 0.5 + 1e-9
