import pytest

import dfn_fenicsx as dfn


@pytest.fixture(scope="session")
def plain_cell():
    """The Marquis cell with smooth potentials, and solids resistive enough to show in them."""
    return dfn.load_cell("marquis2019").with_values(
        {
            "negative.ocp": "0.1 + 0.6 * exp(-3 * x)",
            "positive.ocp": "4.4 - 1.2 * x * x",
            "negative.entropic_change": 0,
            "positive.entropic_change": 0,
            "negative.conductivity": 0.8,
            "positive.conductivity": 0.5,
            "negative.bruggeman": 1.7,
            "separator.porosity": 0.5,
            "positive.porosity": 0.35,
            "positive.particle_radius": 8e-6,
        }
    )
