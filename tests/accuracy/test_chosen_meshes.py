"""Default runs against mathematics and against far finer, even meshes."""

import json
import math

import numpy as np
import pytest
from slabs import write_slab

import dfn_fenicsx as dfn
from dfn_fenicsx import solving
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cli import main
from dfn_fenicsx.physics.radial import RadialBasis
from dfn_fenicsx.runs import memory
from dfn_fenicsx.runs.result import record_of

pytestmark = pytest.mark.filterwarnings("error:The voltage may be off")

CHEN = dfn.load_cell("chen2020")
FAST, EASY = "Discharge at 5C until 2.5 V", "Discharge at 0.3C for 600 s"
FINE = {"resolution": dfn.Resolution(400, 40, 400, 24), "tolerance": 1e-5, "accuracy": 1}
COARSE = dfn.Resolution(1, 1, 1, 4)
TABS = [dfn.Tab("negative", "top", 0.05, 0.03), dfn.Tab("positive", "top", 0.15, 0.03)]
LARGE = {"width": 0.2, "height": 0.5, "tabs": TABS, "collectors": dfn.Collectors(6e-6, 8e-6)}


def rmse(one, other):
    times = (np.arange(500) + 0.5) / 500 * min(one.time[-1], other.time[-1])
    first, second = (np.interp(times, run.time, run.voltage) for run in (one, other))
    return float(np.sqrt(np.mean((first - second) ** 2)))


@pytest.fixture(scope="module")
def converged():
    return dfn.Model(CHEN, **FINE).solve(FAST)


def test_a_fast_discharge_is_within_a_millivolt(chen, converged):
    result = chen.solve(FAST)
    assert rmse(result, converged) < 1e-3 and result.error_estimate < 1e-3
    assert result.time[-1] == pytest.approx(converged.time[-1], rel=3e-3)
    assert result.plating_margin.min() == pytest.approx(converged.plating_margin.min(), abs=1e-3)
    assert result.unknowns > chen.unknowns


def test_the_accuracy_sets_the_error_and_the_cost(chen, converged):
    loose = dfn.Model(CHEN, accuracy=1e-2).solve(FAST)
    assert 1e-3 < rmse(loose, converged) < 1e-2
    assert 1 / 3 < loose.error_estimate / rmse(loose, converged) < 3
    assert loose.unknowns < chen.solve(FAST).unknowns


def test_an_easy_run_stays_on_the_first_mesh_whatever_ran_before(chen):
    chen.solve(FAST)
    fixed = dfn.Model(CHEN, resolution=dfn.Resolution()).solve(EASY)
    assert chen.solve(EASY).voltage == pytest.approx(fixed.voltage, abs=1e-9)


def test_a_fixed_mesh_is_kept_and_its_error_is_told(converged):
    model = dfn.Model(CHEN, resolution=dfn.Resolution())
    with pytest.warns(dfn.InputWarning, match="through the layers. Leave resolution out"):
        result = model.solve(FAST)
    assert result.unknowns == model.unknowns
    assert result.error_estimate == pytest.approx(rmse(result, converged), rel=0.5)


def test_long_fixed_steps_are_named_as_the_cause(marquis):
    step = "Discharge at 1C for 3000 s"
    with pytest.warns(dfn.InputWarning, match="the time steps. Set a smaller time_step"):
        result = marquis.solve(step, time_step=500, scheme="backward-euler")
    exact = marquis.solve(step, times=result.time)
    error = np.sqrt(np.mean((result.voltage - exact.voltage)[1:] ** 2))
    assert 1 / 3 < result.error_estimate / error < 3


def test_a_thin_diffusion_layer_ends_at_sands_time():
    cell, current = CHEN.with_values({"positive.diffusivity": 1e-19}), 0.25
    of = {name: cell[f"positive.{name}"] for name in ("active_fraction", "thickness")}
    area = 3 * math.prod(of.values()) / cell["positive.particle_radius"]
    flux = current / (cell["cell.electrode_area"] * area * FARADAY)
    room = cell["positive.max_concentration"] * (1 - cell["positive.initial_stoichiometry"])
    sand = math.pi * 1e-19 * (room / (2 * flux)) ** 2
    result = dfn.Model(cell).solve(f"Discharge at {current} A until 2.5 V")
    assert result.time[-1] == pytest.approx(sand, rel=3e-3)


@pytest.mark.parametrize("level, earliest", [(0, 1e-3), (1, 1e-6), (2, 1e-8), (3, 1e-11)])
def test_each_level_of_a_particle_follows_a_step_in_flux_from_earlier_on(level, earliest):
    decays, gains = np.array(RadialBasis.at_level(12, level, True, False).decays_and_gains()[1:]).T
    for time in np.geomspace(earliest, 1e-2, 9):
        # The surface of a sphere, until its centre is felt.
        exact = math.exp(time) * (1 + math.erf(math.sqrt(time))) - 1
        surface = 3 * time - gains @ (np.expm1(-decays * time) / decays)
        assert surface == pytest.approx(exact, rel=0.01)


def killed(model, file, monkeypatch):
    """Early in the fast discharge."""

    def kill(step, time, voltage):
        if time > 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("DFN_CHECKPOINT_SECONDS", "0")
        model.solve(FAST, checkpoint=file, progress=kill)
    return file


def test_progress_and_checkpoints_see_only_the_run_on_the_chosen_mesh(tmp_path, monkeypatch):
    model, times = dfn.Model(CHEN, accuracy=1e-2), []
    whole = model.solve(FAST, progress=lambda step, time, voltage: times.append(time))
    assert times == sorted(times) and times[-1] == whole.time[-1]
    file = killed(model, tmp_path / "run.npz", monkeypatch)
    times.clear()
    resumed = model.solve(FAST, checkpoint=file, progress=lambda *call: times.append(call[1]))
    assert times[0] > 1 and resumed.unknowns == whole.unknowns > model.unknowns
    assert rmse(resumed, whole) < 1e-4


def test_a_checkpoint_keeps_its_mesh_and_says_if_that_is_coarse(chen, tmp_path, monkeypatch):
    file = killed(dfn.Model(CHEN, resolution=1), tmp_path / "run.npz", monkeypatch)
    with pytest.warns(dfn.InputWarning, match="from a checkpoint on its mesh: start afresh"):
        assert chen.solve(FAST, checkpoint=file).unknowns == chen.unknowns


def test_a_hard_part_after_the_trial_runs_is_not_missed(chen, monkeypatch):
    steps, times = [*["Discharge at 0.1C for 5 s", "Rest for 5 s"] * 6, FAST], []
    whole = chen.solve(steps)
    monkeypatch.setattr(solving, "_TRIAL_STEPS", 20)
    late = chen.solve(steps, progress=lambda step, time, voltage: times.append(time))
    assert rmse(late, whole) < 1e-3 and times == sorted(times)


def charged(geometry, **options):
    model = dfn.Model(CHEN, geometry, resolution=COARSE, **options)
    return model.solve("Charge at 2C for 1 s", initial=0.3)


@pytest.mark.long
def test_a_large_pouch_reaches_the_limit_of_ever_finer_even_planes():
    with pytest.warns(dfn.InputWarning, match="the mesh over the plane.*Leave columns out"):
        first = charged(dfn.Pouch(**LARGE, columns=(10, 10)))
    planes = (dfn.Pouch(**LARGE, columns=(n, n)) for n in (20, 40, 80))
    coarse, middle, fine = (charged(one, accuracy=1) for one in planes)
    ends = np.array([one.voltage[-1] for one in (coarse, middle, fine)])
    # Aitken's rule.
    limit = ends[2] - np.diff(ends)[1] ** 2 / np.diff(ends, 2)[0]
    with pytest.warns(dfn.InputWarning, match="particles. Leave resolution out"):
        chosen = charged(dfn.Pouch(**LARGE))
    assert abs(ends[0] - limit) > 2e-3 and abs(chosen.voltage[-1] - limit) < 3e-4
    estimate = record_of(first).inputs["mesh"]()["errors_V"]["plane"]
    assert estimate == pytest.approx(limit - first.voltage[-1], rel=0.2)
    assert chosen.unknowns < middle.unknowns / 2
    assert chosen.plating_margin.min() == pytest.approx(fine.plating_margin.min(), abs=1e-3)


@pytest.mark.filterwarnings("ignore:The voltage may be off")
def test_a_number_as_the_resolution_refines_only_a_plane_that_was_left_open():
    def rows(geometry, factor):
        result = dfn.Model(CHEN, geometry, resolution=factor).solve("Rest for 1 s")
        return len(np.unique(result.field("c_e").function_space.mesh.geometry.x[:, 1])) - 1

    assert [rows(dfn.Section(), 1), rows(dfn.Section(), 2), rows(dfn.Section(rows=10), 2)] == [
        10,
        20,
        10,
    ]


def test_a_pulse_in_a_long_file_is_resolved(chen):
    file = dfn.Measurement([0, 2e4, 2e4, 20_060, 20_060, 4e4], [0, 0, 20, 20, 0, 0])
    runs = (one.solve(file, initial=0.9, times=[20_059]) for one in (chen, dfn.Model(CHEN, **FINE)))
    assert abs(np.subtract(*(one.voltage[0] for one in runs))) < 3e-3


def test_a_hold_is_refined_for_its_current(chen):
    runs = (
        one.solve("Hold at 3.3 V until 75% SOC", initial=0.9)
        for one in (chen, dfn.Model(CHEN, **FINE))
    )
    assert np.divide(*(one.time[-1] for one in runs)) == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize("cause", ["grading", pytest.param("cooling", marks=pytest.mark.long)])
def test_a_plane_follows_what_varies_along_it(marquis, cause):
    edges = {"cell.edge_heat_transfer_coefficient": 5e3, "cell.edge_ambient_temperature": 313.15}
    cold = dict.fromkeys(("cell.ambient_temperature", "cell.initial_temperature"), 263.15)

    def stripes(x):
        return np.interp(x[1], np.linspace(0, 0.3, 11), [0.3, 0.1] * 5 + [0.3])

    def run(accuracy=None, **rows):
        thermal = "resolved" if cause == "cooling" else "none"
        model = dfn.Model(
            marquis.cell, dfn.Section(0.3, **rows), thermal=thermal, accuracy=accuracy
        )
        changes = edges | cold if cause == "cooling" else {"negative.porosity": stripes}
        return model.with_values(changes).solve("Charge at 1C for 200 s", initial=0.1)

    fine = run(rows=160, accuracy=0.1)
    with pytest.warns(dfn.InputWarning, match="over the plane. Leave rows out"):
        fixed = run(rows=10)
    assert 1 / 3 < fixed.error_estimate / rmse(fixed, fine) < 3
    assert rmse(run(), fine) < 1e-3


def test_a_mesh_that_would_not_fit_gives_way_to_a_warning(monkeypatch):
    monkeypatch.setenv("DFN_MEMORY_GB", "0.4")
    model = dfn.Model(CHEN, dfn.Section(rows=150, collectors="ideal"))
    with pytest.warns(dfn.InputWarning, match="would not fit in memory"):
        result = model.solve("Discharge at 5C for 50 s")
    assert model.unknowns < result.unknowns < 20_000 * 4 and result.error_estimate > 1e-3


def test_a_model_that_only_just_fits_runs_on_its_first_mesh(monkeypatch):
    model = dfn.Model(CHEN, dfn.Pouch(**LARGE), resolution=COARSE)
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setenv("DFN_MEMORY_GB", "0.35")
    with pytest.warns(dfn.InputWarning, match="would not fit in memory"):
        assert model.solve("Charge at 2C for 1 s", initial=0.3).unknowns == model.unknowns


@pytest.mark.parametrize("tetrahedra", [False, True])
def test_a_mesh_file_is_judged_by_the_size_of_its_cells(marquis, tmp_path, tetrahedra):
    step, model = (
        "Discharge at 6C for 200 s",
        dfn.Model(marquis.cell, write_slab(tmp_path / "a.msh", tetrahedra), accuracy=3e-4),
    )
    with pytest.warns(dfn.InputWarning, match="Give the mesh file more cells"):
        result = model.solve(step)
    error = rmse(result, dfn.Model(marquis.cell, **FINE).solve(step))
    assert 1 / 2 < result.error_estimate / error < 2
    other = dfn.Model(
        marquis.cell, model.geometry, resolution=dfn.Resolution(particle=8), accuracy=1
    )
    again = other.solve("Discharge at 6C for 1e-3 s", initial=result)
    assert again.voltage[0] == pytest.approx(result.voltage[-1], abs=1e-4)


def test_the_command_line_takes_an_accuracy_and_the_summary_holds_the_estimate(tmp_path):
    words = [
        "simulate",
        "chen2020",
        FAST,
        "--accuracy",
        "10mV",
        "--no-plots",
        "--out",
        str(tmp_path),
    ]
    assert main(words) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    estimate = dfn.Model(CHEN, accuracy=1e-2).solve(FAST).error_estimate
    assert summary["error_estimate"] == pytest.approx(estimate, rel=1e-6)
    assert summary["mesh"]["cells"]["negative"] > 10 and summary["inputs"]["accuracy"] == 1e-2


@pytest.mark.parametrize("accuracy", [0, -1, "fine", math.nan, 1e-9, 100])
def test_an_accuracy_that_is_none_is_refused(accuracy):
    with pytest.raises(dfn.InputError, match="accuracy"):
        dfn.Model(CHEN, accuracy=accuracy)
