"""Profiles, differential curves, tables, pictures, and a result that is read back."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import results_job
from launch import answers_of, on_ranks
from matplotlib import pyplot

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cli import main
from dfn_fenicsx.runs.rows import Rows
from dfn_fenicsx.runs.run import StepEnd

COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 0.1}
RELEASED = Path(__file__).resolve().parents[1] / "released" / "stored"


@pytest.fixture(autouse=True)
def _closed_figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def stack(marquis):
    cell = marquis.cell.with_values({"negative.ocp": "0.2 - 0.35 * x"})
    model = dfn.Model(cell, dfn.Stack(columns=(3, 2), layers=2), **COARSE)
    return model.solve("Charge at 2C for 900 s or until 4.5 V", initial=0.2)


def test_a_profile_on_graded_cells_keeps_the_salt(chen):
    result, cell = chen.solve("Discharge at 3C for 200 s"), chen.cell
    assert result.unknowns > chen.unknowns
    x, c = result.profile("c_e", 150)
    function = result.field("c_e", 150)
    depths = function.function_space.tabulate_dof_coordinates()[:, 0]
    assert x == pytest.approx(np.sort(depths), abs=1e-12)
    layers = ("negative", "separator", "positive")
    faces = np.cumsum([cell[f"{one}.thickness"] for one in layers])
    pores = np.array([cell[f"{one}.porosity"] for one in layers])[faces.searchsorted(x[1:] - 1e-9)]
    mean = np.average((c[1:] + c[:-1]) / 2, weights=pores * np.diff(x))
    assert mean == pytest.approx(1000, rel=1e-6) and np.ptp(c) > 1000


def test_a_particle_under_a_steady_flux_is_a_parabola(marquis):
    """c = c_mean - q R / D (ρ²/2 - 3/10), whatever the flux q of each place."""
    result, cell = marquis.solve("Discharge at 1C for 1000 s"), marquis.cell
    (r, c), radius = result.particle("positive"), cell["positive.particle_radius"]
    rate = 24 / (FARADAY * cell["positive.active_fraction"] * cell["positive.thickness"])
    mean = cell["positive.initial_stoichiometry"] * cell["positive.max_concentration"] + 1000 * rate
    bulge = rate * radius**2 / (3 * cell["positive.diffusivity"])
    assert c == pytest.approx(mean + bulge * ((r / radius) ** 2 / 2 - 0.3), abs=2e-3 * bulge)


def test_a_slow_step_gives_the_slope_of_the_open_circuit_voltage(marquis):
    cell = marquis.cell.with_values({"negative.ocp": "0.2 + 0 * x", "positive.ocp": "4.3 - x**2"})
    result = dfn.Model(cell).solve(["Rest for 1 s", "Discharge at C/500 for 300 hours"])
    sites, first = cell.balance().positive_capacity, cell["positive.initial_stoichiometry"]
    charge, slope = result.differential_voltage()
    # The first bin also has the onset of the losses.
    assert slope[1:] == pytest.approx(2 * (first + charge[1:] / sites) / sites, rel=0.01)
    voltage, slope = result.incremental_capacity(1)
    assert slope[:-1] == pytest.approx(sites / (2 * np.sqrt(4.1 - voltage[:-1])), rel=0.01)
    with pytest.raises(dfn.InputError, match="step 0, 'Rest for 1 s', has no dQ/dV"):
        result.incremental_capacity(0)


def test_plating_begins_where_the_field_is_zero(stack, marquis):
    onset = stack.plating_onset
    field = stack.field("plating_margin", onset.time)
    assert field.x.array.min() == pytest.approx(0, abs=2e-4)
    assert stack.plating_margin[stack.time < onset.time].min() > 0 > stack.plating_margin[-1]
    worst = field.function_space.tabulate_dof_coordinates()[field.x.array.argmin()]
    assert onset.point == pytest.approx(worst)
    assert marquis.solve("Discharge at 1C for 10 s").plating_onset is None


def test_a_cut_shows_the_values_on_its_plane(stack):
    field = stack.field("c_e")
    on_it = field.x.array[field.function_space.tabulate_dof_coordinates()[:, 1] < 1e-9]
    (drawn,) = stack.plot_map("c_e", y=0.001).axes[0].collections
    assert np.unique(drawn.get_array()).data == pytest.approx(np.unique(on_it))
    assert "least" in stack.plot_map("plating_margin").axes[0].get_title()
    for cause, options in {"x must be from": {"x": 1}, "one of x and y": {"z": 0}}.items():
        with pytest.raises(dfn.InputError, match=cause):
            stack.plot_map("c_e", **options)


def test_a_view_has_the_field(stack):
    (mesh,) = stack.view("c_e", 100).meshes
    assert mesh["c_e"] == pytest.approx(stack.field("c_e", 100).x.array)


def test_a_plot_has_a_panel_for_each_name(stack):
    names = ["losses", "cycles", "differential_voltage", "negative_particle", "c_e", "voltage"]
    *_, profiles, voltage = stack.plot(*names, times=[100]).axes
    assert voltage.lines[0].get_ydata() == pytest.approx(stack.voltage)
    assert profiles.lines[0].get_ydata() == pytest.approx(stack.profile("c_e", 100)[1][:4])
    assert len(stack.plot().axes) == 5
    with pytest.raises(dfn.InputError, match="Did you mean 'voltage'"):
        stack.plot("voltag")


def test_a_fit_and_an_optimum_show_their_numbers(marquis):
    name, step = "positive.bruggeman", "Discharge at 1C for 100 s"
    curve = marquis.solve(step)
    file = dfn.Measurement(curve.time, curve.current, curve.voltage, name="<b>$x$")
    fit = dfn.Calibration(marquis.with_values({name: 2}), [file], {name: (1.2, 2.5)}).solve()
    assert fit.plot().axes[0].lines[-1].get_ydata() == pytest.approx(fit.curves[0].voltage)
    assert "&lt;b&gt;$x$" in fit._repr_html_()
    with pytest.raises(dfn.InputError, match="one of voltage, convergence, not 'functions'"):
        fit.plot("functions")
    # The least tortuous electrode gives the most energy.
    optimum = dfn.Design(marquis, step, "energy", {name: (1.2, 2.5)}).solve()
    assert optimum.plot().axes[1].lines[0].get_xdata() == pytest.approx([0])
    assert ">1.2<" in optimum._repr_html_()


def test_a_users_text_stays_text_in_a_notebook(marquis):
    file = dfn.Measurement([0, 10], [0.1, 0.1], name="<script>x</script>")
    html = marquis.solve(file)._repr_html_()
    assert "&lt;script&gt;x" in html and "<script" not in html


def test_a_command_gives_the_cycles_and_losses_of_python(marquis, tmp_path):
    steps = ["Discharge at 1C for 100 s", "Charge at 1C for 50 s"]
    flags = ["--repeat", "2", "--losses", "--no-plots", "--out", str(tmp_path)]
    assert main(["simulate", "marquis2019", *steps, *flags]) == 0
    loaded, result = dfn.load_result(tmp_path), marquis.solve(steps, repeat=2)
    assert loaded.outputs == result.outputs and loaded.step_ends == result.step_ends
    assert loaded.to_dataframe(losses=True).equals(result.to_dataframe(losses=True))
    assert {k: [*v] for k, v in loaded.cycles.items()} == {
        k: [*v] for k, v in result.cycles.items()
    }
    assert (loaded.energy, loaded.efficiency) == (result.energy, result.efficiency)
    assert np.loadtxt(tmp_path / "cycles.csv", delimiter=",", skiprows=1)[:, -1] == pytest.approx(
        [150, 300]
    )
    rests = [marquis.solve("Rest for 1 s", initial=one).voltage for one in (loaded, result)]
    assert rests[0] == pytest.approx(rests[1])


def test_a_released_folder_is_read():
    loaded = dfn.load_result(RELEASED / "pouch")
    assert (
        loaded.voltage[-1] == 3.5914089893318164 and loaded.max_temperature[-1] == 298.8235629418416
    )
    assert loaded.cycles["discharge_capacity"] == pytest.approx([3 * 0.672 * 180 / 3600])
    assert loaded.energy == pytest.approx(
        np.trapezoid(loaded.voltage * loaded.current, loaded.time)
    )
    assert len(loaded.plot().axes) == 3 and "3.5914 V" in loaded._repr_html_()
    with pytest.raises(dfn.InputError, match="--losses"):
        loaded["open_circuit_voltage"]


def test_a_released_folder_has_the_cycles_of_its_repeat(tmp_path):
    shutil.copytree(RELEASED / "pouch", tmp_path, dirs_exist_ok=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary["metadata"] = {"arguments": {"repeat": 2}}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    cycles = dfn.load_result(tmp_path).cycles
    assert cycles["end_time"] == pytest.approx([10, 190])
    assert cycles["discharge_capacity"] == pytest.approx([0, 0.1008], abs=1e-9)


@pytest.mark.parametrize(
    "file, text, cause",
    [
        ("summary.json", "[]", "format_version"),
        ("summary.json", '{"format_version": 1}', "damaged"),
        ("timeseries.csv", "Time [s],Step\n0,0\n1", "not the table"),
        ("timeseries.csv", "Time [s]\n0", "no column for the voltage"),
        ("timeseries.csv", "", "not the table"),
    ],
)
def test_a_damaged_folder_is_refused_by_its_file(tmp_path, file, text, cause):
    shutil.copytree(RELEASED / "p2d", tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text(text)
    with pytest.raises(dfn.InputError, match=f"{file}.*{cause}"):
        dfn.load_result(tmp_path)


def test_two_ranks_give_the_numbers_of_one():
    answers, alone = answers_of(on_ranks(2, results_job)), results_job.numbers()
    assert [one["drawn"] for one in answers] == [pytest.approx(alone["drawn"]), None]
    for answer in answers:
        assert answer["numbers"] == pytest.approx(alone["numbers"], rel=1e-6, abs=1e-7)
        order, adjoint, tangent = answer["taylor"]
        assert order > 1.9 and tangent == pytest.approx(adjoint, rel=1e-5)


def test_a_margin_that_is_held_at_zero_is_no_plating(chen):
    steps = ["Charge at 3C until 0 mV plating margin", "Hold at 0 mV plating margin for 5 minutes"]
    assert chen.solve(steps, initial=0.1).plating_onset is None
    # Going on at the hold's first current, it plates from the end of the hold.
    result = chen.solve([steps[0], "Charge at 3C for 20 s"], initial=0.1)
    assert result.plating_onset.time == pytest.approx(result.step_ends[0].time, abs=0.05)


def test_a_narrow_peak_of_dq_dv_keeps_its_height():
    """V = 3.3 + 0.005 q + 0.5 q⁹ for q from -1 to 1, whose dQ/dV peaks at 200 A.h/V."""
    q = np.linspace(-1, 1, 2001)
    columns = {
        "time": 3600 * (q + 1),
        "voltage": 3.3 + 0.005 * q + 0.5 * q**9,
        "current": 0 * q - 1,
    }
    columns |= {"discharge_capacity": -1 - q, "step": np.zeros(len(q), int), "plating_margin": q}
    voltage, slope = Rows(columns, {}, "", [StepEnd("Charge", 7200.0, "")]).incremental_capacity()
    assert len(voltage) == 200
    assert slope.max() == pytest.approx(200, rel=1e-3)
    assert np.trapezoid(slope, voltage) == pytest.approx(2, rel=0.01)


def test_too_few_rows_for_dq_dv_are_named(marquis):
    result = marquis.solve(["Rest for 10 s", "Discharge at 1C for 10 s"], times=[0, 5, 15])
    with pytest.raises(dfn.InputError, match="give more"):
        result.incremental_capacity()


def test_times_ask_for_a_profile_or_are_refused(marquis):
    result = marquis.solve("Rest for 10 s")
    margin, salt = result.plot("plating_margin", "c_e", times=[5]).axes
    assert (
        "Depth" in margin.get_xlabel()
        and "Time" in result.plot("plating_margin").axes[0].get_xlabel()
    )
    assert np.ptp(salt.get_ylim()) > 0.05
    with pytest.raises(dfn.InputError, match="times are for the profiles of"):
        result.plot("voltage", times=[5])
    losses, cycles = result.plot("losses", "cycles").axes
    assert not losses.collections
    assert all(tick == round(tick) for tick in cycles.get_xticks())


def test_an_overhang_does_not_take_up_the_scale_of_the_margins_map():
    result = results_job.model().solve("Charge at 2C for 50 s", initial=0.2, time_step=50)
    levels = result.plot_map("plating_margin").axes[0].collections[1].levels
    everywhere = 1e3 * result.field("plating_margin").x.array
    assert levels[0] <= 1e3 * result.plating_margin[-1] <= levels[-1]
    assert np.ptp(levels) < 0.5 * np.ptp(everywhere[everywhere != 0])


def test_a_saved_result_has_its_extremes_and_says_that_it_has_no_fields(stack, tmp_path):
    dfn.write_result(stack, tmp_path, plots=False)
    loaded = dfn.load_result(tmp_path)
    assert loaded.least_plating_margin == stack.least_plating_margin
    assert (loaded.plating_onset.time, loaded.plating_onset.value) == (stack.plating_onset.time, 0)
    assert loaded.hottest is None
    with pytest.raises(AttributeError, match="'profile', which needs fields"):
        loaded.profile("c_e")
