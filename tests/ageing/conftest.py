import pytest

import dfn_fenicsx as dfn


@pytest.fixture(scope="session")
def model():
    physics = ["sei:solvent-diffusion", "porosity-change"]
    return dfn.Model(dfn.load_cell("okane2022"), physics=physics, resolution=1, accuracy=1)
