"""The default settings against PyBaMM on its own parameter sets. `make validate` has more."""

import numpy as np
import pytest

import dfn_fenicsx as dfn
from comparison import pybamm_dfn
from comparison.fields import cell_a_fields
from comparison.report import rms

pytest.importorskip("pybamm")


@pytest.mark.parametrize("name", ["chen2020", "ecker2015", "ai2020"])
def test_a_published_cell_is_within_a_millivolt_down_to_the_cut_off(name):
    model = dfn.Model(dfn.load_cell(name))
    discharge = pybamm_dfn.converged_discharger(pybamm_dfn.published(name), finest=40)
    for rate in (0.1, 2):
        result = model.solve(f"Discharge at {rate}C")
        times = np.linspace(0, result.time[-1], 300)
        voltage, uncertainty = discharge(rate, times)
        assert rms(np.interp(times, result.time, result.voltage) - voltage) + uncertainty < 1e-3
        assert voltage[-1] == pytest.approx(model.cell["cell.lower_voltage_limit"], abs=5e-3)


def test_the_fields_of_a_pouch_have_the_shapes_of_pybamms():
    """Each solver's error on so few columns is 1 to 2% of the range."""
    parameters = pybamm_dfn.published("marquis2019")
    (x, y), theirs = pybamm_dfn.pouch_fields(parameters, (10, 10), rate=1, time=300)
    model = dfn.Model(dfn.load_cell("marquis2019"), dfn.Pouch())
    ours = cell_a_fields(model.solve("Discharge at 1C for 300 s"), x, y)
    for one, other in zip(ours, theirs, strict=True):
        assert np.std(one - other) < 0.04 * np.ptp(other)
    assert ours[0] == pytest.approx(theirs[0], abs=2e-4)
    assert ours[1] == pytest.approx(theirs[1], abs=2e-4)
