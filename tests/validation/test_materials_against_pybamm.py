"""The quick part of validation/materials.py: one fine mesh of PyBaMM's stands for its limit."""

import numpy as np
import pytest

import dfn_fenicsx as dfn
from comparison import pybamm_materials as theirs
from comparison.report import rms

pytest.importorskip("pybamm")
pytestmark = pytest.mark.filterwarnings("ignore::dfn_fenicsx.errors.InputWarning")


@pytest.mark.parametrize("name", ["Both heats", "Xu2019"])
def test_discharge_rest_and_charge_are_pybamms(name):
    case = theirs.CASES[name]
    reference = theirs.on_mesh(case, theirs.Mesh(20, 6))
    run = dfn.Model(case.cell(), **case.model).solve(case.steps, times=reference.time)
    voltage = np.interp(reference.time, run.time, run.voltage, right=np.nan)
    assert rms(voltage - reference.voltage) < 1e-3
    if case.model:
        temperature = np.interp(reference.time, run.time, run.temperature)
        assert temperature == pytest.approx(reference.temperature, abs=0.1)


def test_a_file_that_lacks_its_decay_names_it_and_runs_once_it_is_set(data):
    cell = dfn.load_cell(data / theirs.HYSTERESIS_FILE)
    with pytest.raises(dfn.InputError, match=r"negative\.hysteresis_decay"):
        dfn.Model(cell)
    model = dfn.Model(cell.with_values({"negative.hysteresis_decay": theirs.DECAY}))
    # PyBaMM's, from the reference of validation/materials.py.
    assert model.solve("Discharge at 1C for 3490 s").voltage[-1] == pytest.approx(3.2277, abs=1e-3)


@pytest.mark.parametrize("soc", [0.2, 1.0])
def test_a_blend_with_hysteresis_starts_as_in_pybamm(soc):
    parameters = theirs.composite()
    cell = dfn.load_cell(parameters).at_soc(soc)
    for material, x in theirs.start(parameters, theirs.SILICON, soc).items():
        assert cell[f"{material}.initial_stoichiometry"] == pytest.approx(x, abs=2e-4)
