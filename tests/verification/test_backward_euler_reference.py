"""The paper's scheme against a small solver that shares nothing with the package but the nodes.

It uses finite volumes around the nodes, collocation in the particles, kinetics in the sinh form,
and SciPy's root finder on the whole uncondensed system.
"""

import numpy as np
import paper_model as paper
import pytest
from numpy.polynomial import chebyshev
from paper_model import ELECTRODES, LAYERS, RT, F
from scipy import optimize

import dfn_fenicsx as dfn

CELLS = {"negative": 4, "separator": 2, "positive": 3}
RADIAL_POINTS = 12
C_RATE, TIME_STEP, STEPS = 2, 100.0, 6


class Reference:
    def __init__(self, cell, nodes, diffusivity_factor):
        self.cell, self.widths, self.factor = cell, np.diff(nodes), diffusivity_factor
        self.layer_of_cell = np.repeat(LAYERS, list(CELLS.values()))
        self.nodes = {
            "negative": slice(CELLS["negative"] + 1),
            "positive": slice(-CELLS["positive"] - 1, None),
        }
        # Chebyshev points in s = (r / R)², with the surface last.
        points = chebyshev.chebpts2(RADIAL_POINTS)
        slopes = chebyshev.chebval(points, chebyshev.chebder(np.eye(RADIAL_POINTS))).T
        self.s = (points + 1) / 2
        self.by_s = 2 * slopes @ np.linalg.inv(chebyshev.chebvander(points, RADIAL_POINTS - 1))

    def rest(self):
        """c_e in mol/l, φ_e, and for each electrode rows of (φ_s, F j, stoichiometries)."""
        cell, count = self.cell, len(self.widths) + 1
        x = {e: cell[f"{e}.initial_stoichiometry"] for e in ELECTRODES}
        u = {e: paper.open_circuit_potential(np, e, x[e]) for e in ELECTRODES}
        rows = [
            np.tile([u[e] - u["negative"], 0, *[x[e]] * RADIAL_POINTS], CELLS[e] + 1)
            for e in ELECTRODES
        ]
        return np.concatenate([np.ones(count), np.full(count, -u["negative"]), *rows])

    def split(self, state):
        count = len(self.widths) + 1
        rows = state[2 * count :].reshape(-1, 2 + RADIAL_POINTS)
        solids = {electrode: rows[nodes] for electrode, nodes in self.nodes.items()}
        return 1000 * state[:count], state[count : 2 * count], solids

    def residual(self, state, before):
        cell, widths = self.cell, self.widths
        (c, phi_e, solids), (c_before, _, solids_before) = self.split(state), self.split(before)
        anion_share = 1 - cell["electrolyte.transference_number"]
        openness = np.array([paper.transport_efficiency(cell, one) for one in self.layer_of_cell])
        porosity = np.array([cell[f"{one}.porosity"] for one in self.layer_of_cell])
        # Properties are averaged over two Gauss points between neighbouring nodes.
        between = c[:-1] + np.diff(c) * (0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3))
        kappa = paper.ionic_conductivity(between)
        salt_flux = -openness * paper.salt_diffusivity(np, between).mean(0) * np.diff(c) / widths
        diffusive = 2 * RT / F * anion_share * (kappa / between).mean(0) * np.diff(c)
        current = openness * (diffusive - kappa.mean(0) * np.diff(phi_e)) / widths
        salt = F * (_shared(porosity * widths) * (c - c_before) / TIME_STEP + _outflow(salt_flux))
        charge, equations = _outflow(current), []
        for electrode, nodes in self.nodes.items():
            phi_s, j, x = solids[electrode][:, 0], solids[electrode][:, 1], solids[electrode][:, 2:]
            own = widths[self.layer_of_cell == electrode]
            reacting = paper.specific_area(cell, electrode) * j * _shared(own)
            salt[nodes] -= anion_share * reacting
            charge[nodes] -= reacting
            conductivity = paper.solid_conductivity(cell, electrode)
            solid = _outflow(-conductivity * np.diff(phi_s) / own) + reacting
            if electrode == "negative":
                solid[0] = phi_s[0]
            else:
                solid[-1] += C_RATE * paper.one_c_density(cell)
            c_surf = cell[f"{electrode}.max_concentration"] * x[:, -1]
            i0 = paper.exchange_current(np, cell, electrode, c[nodes], c_surf)
            eta = phi_s - phi_e[nodes] - paper.open_circuit_potential(np, electrode, x[:, -1])
            particle = self._particle(electrode, x, solids_before[electrode][:, 2:], j)
            equations += [solid, j - 2 * i0 * np.sinh(F * eta / (2 * RT)), particle.ravel()]
        return np.concatenate([salt, charge, *equations])

    def _particle(self, electrode, x, x_before, j):
        """(1/r²) d/dr (r² D dx/dr) = (6 g + 4 s dg/ds) / R², where g = D dx/ds."""
        radius, c_max = (
            self.cell[f"{electrode}.{name}"] for name in ("particle_radius", "max_concentration")
        )
        g = self.cell[f"{electrode}.diffusivity"] * self.factor(x) * (x @ self.by_s.T)
        left = x - x_before - TIME_STEP * (6 * g + 4 * self.s * (g @ self.by_s.T)) / radius**2
        left[:, -1] = 2 * g[:, -1] / radius * c_max * F + j
        return left

    def run(self):
        state, voltages = self.rest(), []
        for _ in range(STEPS):
            state = optimize.root(self.residual, state, args=(state,), tol=1e-12).x
            voltages.append(self.split(state)[2]["positive"][-1, 0])
        return np.array(voltages), self.split(state)[0]


def _outflow(fluxes):
    return np.diff(np.pad(fluxes, 1))


def _shared(amounts):
    return np.convolve(amounts, [0.5, 0.5])


@pytest.mark.parametrize("varies", [False, True], ids=["constant", "varying diffusivity"])
def test_backward_euler_matches_an_independent_solver(plain_cell, varies):
    names = [f"{electrode}.diffusivity" for electrode in ELECTRODES] if varies else []
    cell = plain_cell.with_values({name: f"{plain_cell[name]} * exp(3 * x - 2)" for name in names})
    model = dfn.Model(cell, resolution=dfn.Resolution(**CELLS, particle=8))
    step = f"Discharge at {C_RATE}C for {STEPS * TIME_STEP} seconds"
    options = {"times": TIME_STEP * np.arange(1, STEPS + 1), "time_step": TIME_STEP}
    result = model.solve(step, scheme="backward-euler", **options)
    salt = result.field("c_e")
    nodes = salt.function_space.tabulate_dof_coordinates()[:, 0]

    factor = (lambda x: np.exp(3 * x - 2)) if varies else np.ones_like
    voltages, concentrations = Reference(plain_cell, np.sort(nodes), factor).run()

    np.testing.assert_allclose(result.voltage, voltages, rtol=0, atol=1e-7)
    np.testing.assert_allclose(salt.x.array[np.argsort(nodes)], concentrations, rtol=1e-6)
    # At steps this long, the comparison tells the schemes apart.
    assert np.abs(model.solve(step, **options).voltage - voltages).max() > 1e-3
