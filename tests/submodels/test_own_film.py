"""The side reaction of demos/own_submodel.py, with all else that the package does."""

import json
import re
import runpy

import balances
import film_job
import launch
import numpy as np
import pytest
from examples import DEMO, Film
from gradients import assert_exact

import dfn_fenicsx as dfn

FARADAY, RATE = 96485.33212, "film.exchange_current"
STEPS = ["Rest for 1 hour", "Discharge at 1C for 10 minutes", "Rest for 1 hour"]


@pytest.fixture(scope="module")
def model(chen):
    return dfn.Model(chen.cell, physics=[Film()]).with_values({RATE: 5e-5})


@pytest.fixture(scope="module")
def result(model):
    return model.solve(STEPS)


def test_the_demo_finds_the_rate_that_made_its_data(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(DEMO), run_name="__main__")
    found = re.search(rf"{RATE} = (\S+) ± (\S+)", capsys.readouterr().out)
    assert abs(float(found[1]) - 5e-6) < 3 * float(found[2]) < 2e-7


def test_the_film_holds_the_lithium_that_the_particles_lose(model, result):
    before, after = (balances.lithium(result, model.cell, time) for time in (0, result.time[-1]))
    lost = (sum(before.values()) - sum(after.values())) * FARADAY / 3600
    assert lost > 0.05
    assert result["lithium_in_film"][-1] == pytest.approx(lost, rel=1e-6)
    assert after["electrolyte"] == pytest.approx(before["electrolyte"], rel=1e-9)


def test_no_current_crosses_the_separator_at_rest(model, result):
    assert np.abs(result.field("j", 1800).x.array).max() > 0.01
    assert np.abs(result.field("current_density", 1800).x.array).max() < 1e-7
    one_c = model.cell["cell.nominal_capacity"] / model.cell["cell.electrode_area"]
    assert result.field("current_density", 3900).x.array == pytest.approx(one_c, rel=1e-5)


def test_a_resting_cell_is_warmed_by_the_energy_that_its_lithium_loses(chen):
    """Lithium falls from the graphite's potential to the film's, and the cell is not cooled."""
    thermal = {"cell.density": 2000.0, "cell.specific_heat_capacity": 1000.0, "cell.volume": 2.5e-5}
    cell = chen.cell.with_values(thermal | {"cell.heat_transfer_coefficient": 0.0})
    model = dfn.Model(cell, thermal="lumped", physics=[Film(), "double-layer"], tolerance=1e-5)
    result = model.with_values({RATE: 5e-5}).solve("Rest for 1 hour")
    # It stays on one plateau of the graphite.
    graphite = cell.open_circuit_potential("negative", cell["negative.initial_stoichiometry"])
    joules = 3600 * result["lithium_in_film"][-1] * (0.4 - graphite)
    assert joules > 50
    assert 2e6 * 2.5e-5 * (result.temperature[-1] - 298.15) == pytest.approx(joules, rel=2e-3)
    assert np.trapezoid(result["reaction_heat"], result.time) == pytest.approx(joules, rel=2e-3)


@pytest.mark.long
def test_a_taylor_test_passes_in_3d_on_two_ranks():
    for answer in launch.answers_of(launch.on_ranks(2, film_job)):
        order, adjoint, tangent = answer["taylor"]
        assert order > 1.9
        assert tangent == pytest.approx(adjoint, rel=1e-5)
        assert answer["shared"] == pytest.approx(answer["alone"], rel=1e-6)
        assert answer["shared"][1] == pytest.approx(0.003, rel=1e-5)


@pytest.mark.parametrize(
    "geometry",
    [
        dfn.Section(collectors="ideal", rows=2),
        dfn.Stack(collectors="ideal", columns=(1, 1), layers=1),
    ],
)
def test_an_even_cell_in_2d_or_3d_equals_p2d(model, result, geometry):
    other = dfn.Model(model.cell, geometry, physics=[Film()]).solve(STEPS)
    for name in ("voltage", "lithium_in_film"):
        assert other[name][-1] == pytest.approx(result[name][-1], rel=1e-5)


def test_a_taped_run_has_the_same_outputs(model):
    expected, found = model.solve(STEPS, time_step=300), {}

    def objective(run):
        assert run.outputs == expected.outputs
        found.update({name: [float(f"{one:.17g}") for one in run[name]] for name in run.outputs})
        return run["lithium_in_film"][-1]

    assert_exact(
        model.reduced_functional(STEPS, objective, [RATE, "film.potential"], time_step=300)
    )
    assert expected.outputs["lithium_in_film"].unit == "A.h"
    for name in expected.outputs:
        assert found[name] == pytest.approx(expected[name], rel=1e-8, abs=1e-11), name
    with pytest.raises(dfn.InputError, match="Did you mean 'lithium_in_film'"):
        expected["lithium_in_flim"]


def test_its_files_hold_its_outputs_and_its_state(model, result, tmp_path):
    dfn.write_result(result, tmp_path, fields=[0, 60], plots=False)
    lines = (tmp_path / "timeseries.csv").read_text().splitlines()
    assert "Plating margin [V],Lithium in film [A.h]," in lines[0]
    assert float(lines[-1].split(",")[-3]) == result["lithium_in_film"][-1]
    assert json.loads((tmp_path / "summary.json").read_text())["inputs"]["physics"] == ["film"]
    assert (tmp_path / "fields/film_thickness.xdmf").is_file()

    later, whole = model.solve(STEPS, initial=tmp_path), model.solve(2 * STEPS)
    assert later["lithium_in_film"][-1] == pytest.approx(whole["lithium_in_film"][-1], rel=1e-4)
    plain = dfn.Model(dfn.load_cell("chen2020"))
    with pytest.raises(dfn.InputError, match="Only one of the two has film_thickness"):
        plain.solve(STEPS, initial=tmp_path)
    dfn.write_result(plain.solve("Rest for 1 s"), tmp_path, plots=False, overwrite=True)
    assert not (tmp_path / "fields").exists()


@pytest.mark.filterwarnings("ignore:BPX cannot hold")
def test_a_saved_cell_keeps_its_parameters(model, result, tmp_path):
    model.cell.save(tmp_path / "cell.json")
    cell = dfn.load_cell(tmp_path / "cell.json")
    assert cell == model.cell
    assert dfn.Model(cell, physics=[Film()]).solve(STEPS).voltage[-1] == result.voltage[-1]
    assert f"{RATE} has no effect without the submodel that declares it" in dfn.Model(cell).notes
    with pytest.raises(dfn.InputError, match=f"{RATE} must be at least 0"):
        dfn.Model(cell.with_values({RATE: -1.0}), physics=[Film()])


def test_a_killed_run_resumes_unless_a_law_has_changed(model, result, tmp_path, monkeypatch):
    class Faster(Film):
        def current(self, at):
            return 1.01 * super().current(at)

    def kill(step, *_):
        if step == 2:
            raise KeyboardInterrupt

    monkeypatch.setenv("DFN_CHECKPOINT_SECONDS", "0")
    file, calls = tmp_path / "run.npz", []
    with pytest.raises(KeyboardInterrupt):
        model.solve(STEPS, checkpoint=file, progress=kill)
    with pytest.raises(dfn.InputError, match="other inputs"):
        dfn.Model(model.cell, physics=[Faster()]).solve(STEPS, checkpoint=file)
    again = dfn.Model(model.cell, physics=[Film()])
    resumed = again.solve(STEPS, checkpoint=file, progress=lambda step, *_: calls.append(step))
    assert 0 not in calls
    for name in result.outputs:
        assert resumed[name] == pytest.approx(result[name], rel=1e-6, abs=1e-9), name


def test_its_state_counts_in_the_estimate_of_memory(chen, monkeypatch):
    monkeypatch.setenv("DFN_MEMORY_GB", "0.1")
    needs = []
    for physics in ([], [Film()]):
        with pytest.raises(dfn.InputError, match="needs about") as refusal:
            dfn.Model(chen.cell, dfn.Pouch(columns=(300, 300)), physics=physics)
        needs.append(float(re.search(r"needs about (\S+) GB", str(refusal.value))[1]))
    assert 1.2 < needs[1] / needs[0] < 1.5
