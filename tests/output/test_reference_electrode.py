"""Each electrode against a lithium reference in the middle of the separator."""

import numpy as np
import pytest
from gradients import assert_exact
from slabs import write_slab

import dfn_fenicsx as dfn

POTENTIALS = ("negative_potential", "positive_potential")
COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 0.1}


@pytest.mark.filterwarnings("ignore:The default particle discretisation")
def test_the_potentials_are_pybamms_on_odd_and_even_meshes(chen):
    import pybamm

    times, theirs = np.linspace(30, 1500, 50), pybamm.lithium_ion.DFN()
    theirs.insert_reference_electrode()
    points = {"x_n": 40, "x_s": 20, "x_p": 40, "r_n": 12, "r_p": 12}
    values = pybamm.ParameterValues("Chen2020")
    run = pybamm.Simulation(theirs, parameter_values=values, var_pts=points).solve([0, 1500])
    names = (f"{side} electrode 3E potential [V]" for side in ("Negative", "Positive"))
    expected = np.array([run[name](times) for name in names])
    for cells in (3, 4):
        model = dfn.Model(chen.cell, resolution=dfn.Resolution(20, cells, 20, 12))
        result = model.solve("Discharge at 5 A for 1500 s", times=times)
        assert np.array([result[name] for name in POTENTIALS]) == pytest.approx(expected, abs=5e-4)


def test_they_are_means_where_the_electrodes_face_and_leave_out_foils_and_contact(marquis):
    cell = marquis.cell.with_values({"cell.contact_resistance": 0.02})
    steps, foils = "Discharge at 2C for 60 s", dfn.Collectors(5e-6, 5e-6)
    result = dfn.Model(cell, dfn.Stack(layers=2, collectors=foils, columns=(2, 2)), **COARSE)
    result = result.solve(steps)
    outside = result.losses["collectors"] + result.losses["contact"]
    assert result.losses["collectors"][-1] > 2e-3
    between = result["positive_potential"] - result["negative_potential"]
    assert between == pytest.approx(result.voltage + outside, abs=1e-9)

    result = dfn.Model(cell, dfn.Pouch(overhang=5e-3, columns=(2, 2)), **COARSE).solve(steps)
    middle = cell["negative.thickness"] + cell["separator.thickness"] / 2
    expected = result.profile("phi_s")[1][[0, -1]] - np.interp(middle, *result.profile("phi_e"))
    assert [result[name][-1] for name in POTENTIALS] == pytest.approx(expected, abs=1e-9)


def test_a_step_ends_on_one_and_the_gradients_are_exact(marquis):
    steps = ["Discharge at 2C until negative_potential > 0.25", "Rest for 60 s"]
    result = marquis.solve(steps)
    assert result["negative_potential"][result.step == 0][-1] == pytest.approx(0.25, abs=1e-5)

    def objective(run):
        return np.mean(run["negative_potential"] ** 2) + run.least("positive_potential")

    names = ["separator.thickness", "negative.rate_constant", "cell.electrode_area"]
    assert_exact(marquis.reduced_functional(steps, objective, [*names, "step0.current"]))


def test_they_are_the_last_columns_of_a_folder(marquis, tmp_path):
    result = marquis.solve("Discharge at 1C for 60 s")
    dfn.write_result(result, tmp_path, plots=False)
    head = (tmp_path / "timeseries.csv").read_text().partition("\n")[0]
    assert head.endswith("Plating margin [V],Negative potential [V],Positive potential [V]")
    for name in POTENTIALS:
        assert (dfn.load_result(tmp_path)[name] == result[name]).all()
    assert (dfn.read_measurement(tmp_path / "timeseries.csv").voltage == result.voltage).all()


def test_a_mesh_from_a_file_says_why_it_has_none(marquis, tmp_path):
    model = dfn.Model(marquis.cell, write_slab(tmp_path / "slab.msh"), accuracy=0.1)
    result = model.solve("Rest for 1 s")
    assert "negative_potential" not in result
    with pytest.raises(dfn.InputError, match="no middle of the separator"):
        result["negative_potential"]
    with pytest.raises(dfn.InputError, match="no middle of the separator"):
        model.solve("Discharge at 1C until positive_potential < 3.8")
