"""Several materials and hysteresis, against the closed form and differences."""

import warnings

import numpy as np
import pytest
import transmission_line as line
from blends import with_silicon
from gradients import assert_exact

import dfn_fenicsx as dfn

HERTZ = np.logspace(-5, 3, 9)
OMEGA = 2 * np.pi * HERTZ
GRAPHITE, SILICON = "negative.graphite", "negative.silicon"
pytestmark = pytest.mark.filterwarnings("error::dfn_fenicsx.InputWarning")


@pytest.fixture(scope="module")
def model():
    changes = {f"{SILICON}.lithiation_hysteresis_decay": 4}
    with warnings.catch_warnings(action="ignore"):
        cell = with_silicon().with_values(line.EVEN_SALT | changes)
    return dfn.Model(cell)


def test_materials_are_in_parallel_and_hysteresis_steepens_its_potential(model):
    cell = model.cell.at_soc(0.15)
    x, h = cell[f"{SILICON}.initial_stoichiometry"], -0.5
    up, down = (cell[f"{SILICON}.{name}_ocp"] for name in ("delithiation", "lithiation"))
    slope = (1 + h) / 2 * line.slope(up, x) + (1 - h) / 2 * line.slope(down, x)
    frozen = line.interface(cell, SILICON, OMEGA, slope)
    # The lithium that leaves moves h, by the mean of the two directions' rates.
    sites = line.FARADAY * cell[f"{SILICON}.max_concentration"] * cell[f"{SILICON}.particle_radius"]
    moved = (10 * (1 - h) + 4 * (1 + h)) / 4 * 3 / (1j * OMEGA * sites)

    def expected(ohms):
        both = line.admittance(cell, SILICON, OMEGA, ohms) + line.admittance(cell, GRAPHITE, OMEGA)
        return line.whole(cell, OMEGA, negative=both)

    found = model.impedance(HERTZ, 0.15)
    assert found == pytest.approx(expected(frozen + (up(x) - down(x)) / 2 * moved), rel=1e-3)
    assert found != pytest.approx(expected(frozen), rel=1e-2)


def test_its_gradient_passes_the_taylor_test(model):
    names = ["active_fraction", "hysteresis_decay", "initial_hysteresis", "particle_radius"]
    names = [f"{SILICON}.{name}" for name in names] + ["cell.ambient_temperature"]
    functional = model.impedance_functional(
        [1e-4, 1], lambda real, imag: np.sum(real - 2 * imag), names, initial=0.15
    )
    assert_exact(functional, 2e-4)
