import numpy as np
import pytest
from gradients import assert_exact
from synthetic import assert_tangents_match_differences, synthetic

import dfn_fenicsx as dfn
from dfn_fenicsx.calibration.search import StoppingRule
from dfn_fenicsx.optimise.scaling import Scaling

BOUNDS = {
    "negative.bruggeman": (1.2, 2.5),
    "positive.rate_constant": (5e-13, 5e-10),
    "negative.initial_stoichiometry": (0.5, 0.9),
}


@pytest.fixture(scope="module")
def curves(marquis):
    return [
        synthetic(marquis, f"Discharge at {c_rate}C", times=np.arange(0, 8000, 5))
        for c_rate in (0.5, 2)
    ]


def test_the_value_is_the_mean_of_the_files_rmses(marquis):
    offsets, times = (0.01, -0.03), np.linspace(0, 600, 50)
    result = marquis.solve("Discharge at 1C for 10 minutes", times=times)
    files = [dfn.Measurement(times, result.current, result.voltage + one) for one in offsets]
    value, gradient = dfn.Calibration(
        marquis, files, {"cell.contact_resistance": (0, 1)}
    ).value_and_gradient()
    assert value == pytest.approx(0.02, abs=1e-5)
    assert gradient["cell.contact_resistance"] == pytest.approx(0, abs=1e-4)
    value, gradient = dfn.Calibration(
        marquis, files[1], {"cell.contact_resistance": (0, 1)}
    ).value_and_gradient()
    assert gradient["cell.contact_resistance"] == pytest.approx(-0.680616, rel=1e-4)


# The emptied cell's error has a kink 1e-5 away. The other's remainders would be rounding so near.
@pytest.mark.parametrize(("stoichiometry", "size"), [(0.83, 1e-4), (0.56, 5e-6)])
def test_the_gradient_is_exact_also_when_the_cell_empties_early(
    marquis, curves, stoichiometry, size
):
    model = marquis.with_values({"negative.initial_stoichiometry": stoichiometry})
    assert_exact(dfn.Calibration(model, curves, BOUNDS).reduced_functional, size)
    assert_tangents_match_differences(dfn.Calibration(model, curves, BOUNDS, time_step=40))


def test_the_cost_is_continuous_and_points_back_from_an_empty_cell(marquis, curves):
    name = "negative.initial_stoichiometry"
    problem = dfn.Calibration(marquis, curves, {name: (0.05, 0.9)})
    grid = np.r_[0.06, 0.3, 0.56, np.linspace(0.74, 0.79, 11)]
    values, slopes = np.transpose(
        [(v, g[name]) for v, g in (problem.value_and_gradient({name: x}) for x in grid)]
    )
    assert (slopes < 0).all()
    assert (np.diff(values) < 0).all()
    assert np.abs(np.diff(values[3:])).max() < 0.025


def test_a_fit_recovers_from_a_cell_that_empties_early(marquis, curves):
    start = {"negative.initial_stoichiometry": 0.56, "negative.bruggeman": 2.0}
    fit = dfn.Calibration(marquis.with_values(start), curves, BOUNDS).solve(target=2e-4)
    assert fit.early_stops > 0
    assert fit.rmse < 2e-4 < 0.1 < fit.initial_rmse
    assert fit.values == pytest.approx(
        {name: marquis.cell[name] for name in BOUNDS}, rel=0.03, abs=0
    )
    assert fit.cell["negative.bruggeman"] == fit.values["negative.bruggeman"]


def test_noise_free_data_on_the_same_steps_are_recovered_in_two_stages(marquis):
    files = [synthetic(marquis, f"Discharge at {c_rate}C", time_step=120) for c_rate in (0.5, 2)]
    problem = dfn.Calibration(marquis, files, BOUNDS, time_step=120)
    fit = problem.solve(start="middle", two_stage=True)
    assert fit.values == pytest.approx(
        {name: marquis.cell[name] for name in BOUNDS}, rel=1e-5, abs=0
    )
    stages = {
        stage: [one for one in fit.history if one.stage == stage]
        for stage in ("thermodynamic", "kinetic", "all")
    }
    assert {one.values["negative.bruggeman"] for one in stages["thermodynamic"]} == {1.85}
    assert len({one.values["negative.initial_stoichiometry"] for one in stages["kinetic"]}) == 1
    assert fit.forward_runs < 4 * fit.evaluations


def test_a_population_method_finds_a_resistance(marquis):
    result = marquis.solve("Discharge at 0.5 A for 10 seconds")
    file = dfn.Measurement(result.time, result.current, result.voltage - 0.02)
    problem = dfn.Calibration(marquis, file, {"cell.contact_resistance": (0, 0.2)})
    fit = problem.solve("differential-evolution", max_iterations=2)
    assert fit.values["cell.contact_resistance"] == pytest.approx(0.04, abs=1e-3)
    assert fit.forward_runs == 64 * 3


def test_a_value_at_its_bound_is_reported(marquis, curves):
    fit = dfn.Calibration(marquis, curves, {"negative.bruggeman": (1.8, 2.5)}).solve()
    assert fit.values == {"negative.bruggeman": pytest.approx(1.8)}
    assert any("lower bound" in warning for warning in fit.warnings)


def test_scaling_is_the_papers():
    scaling = Scaling({"negative.bruggeman": (1.5, 2.5), "negative.rate_constant": (5e-12, 5e-10)})
    assert scaling.values(np.ones(2)) == pytest.approx([1.5, 5e-12], rel=1e-12, abs=0)
    assert scaling.values(np.full(2, 0.5)) == pytest.approx([2, 5e-11], rel=1e-12, abs=0)


def test_stagnation_is_the_mean_distance_from_nine_predecessors():
    rule = StoppingRule(100, 0, 0.09e-3)
    assert rule.reason([0.01] * 9, 0.01) is None
    assert rule.reason([0.01082] + [0.01] * 9, 0.01) is None
    assert "stagnated" in rule.reason([0.0108] + [0.01] * 9, 0.01)


@pytest.mark.parametrize(
    ("bounds", "options", "cause"),
    [
        ({}, {}, "at least one"),
        ({"negative.porosity": (0.5, 0.2)}, {}, "below the upper"),
        ({"negative.porosity": 0.3}, {}, "low, high"),
        (BOUNDS, {"initial": 0.5}, "initial_stoichiometry"),
        (BOUNDS, {"initial": [None]}, "1 entries for 2"),
    ],
)
def test_a_bad_problem_is_refused(marquis, curves, bounds, options, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Calibration(marquis, curves, bounds, **options)


def test_a_fit_goes_on_past_a_cliff_where_the_cell_runs_empty(chen):
    rows = {  # The bounds, the start and the truth.
        "negative.diffusivity_scale": ((0.2, 5), 0.2, 2.022224),
        "positive.conductivity": ((0.05, 50), 50, 50),
        "negative.rate_constant": ((1e-12, 1e-10), 3.3764e-11, 4.87057e-11),
        "positive.rate_constant": ((3e-12, 3e-10), 1.58554e-11, 1.8009e-10),
        "negative.thickness": ((7e-5, 1e-4), 1e-4, 7e-5),
        "positive.diffusivity_scale": ((0.2, 5), 0.2, 4.184565),
    }
    bounds, start, truth = ({name: row[k] for name, row in rows.items()} for k in range(3))
    file = synthetic(chen.with_values(truth), ["Discharge at 1C until 3 V", "Rest for 5 minutes"])
    fit = dfn.Calibration(chen, file, bounds).solve(start=start)
    assert fit.early_stops and fit.rmse < 2e-4


@pytest.mark.parametrize("method", ["l-bfgs-b", "least-squares", "differential-evolution"])
def test_a_stop_iteration_in_progress_is_the_users(marquis, curves, method):
    turns = iter(range(1))
    with pytest.raises(StopIteration):
        dfn.Calibration(marquis, curves[1], BOUNDS).solve(method, progress=lambda _: next(turns))
