import json

import ageing_job
import numpy as np
import pytest
from ageing_job import BOUNDS, CHECKUP, CYCLE, ENERGY, RATE, TRUTH, ageing_model, cycled
from gradients import assert_exact
from launch import answers_of, on_ranks

import dfn_fenicsx as dfn
from dfn_fenicsx.calibration.objective import Linearised
from dfn_fenicsx.calibration.uncertainty import HALF_WIDTH, spread

FARADAY, GAS_CONSTANT = 96485.33212, 8.314462618
GIVEN = {"initial": 0.8, "ambient": "measured"}


@pytest.fixture(scope="module")
def model():
    return ageing_model()


@pytest.fixture(scope="module")
def tables(model):
    return [cycled(model, kelvin) for kelvin in (300, 320)]


def stored(model, kelvin, days=(0, 3, 10)):
    """Its film follows the closed form, from the end of the first check-up at 25 °C."""
    cell, checkup = model.cell, ["Discharge at 1C for 6 minutes", "Charge at 1C for 6 minutes"]
    speed = np.exp(TRUTH[ENERGY] / GAS_CONSTANT * (1 / 298.15 - 1 / kelvin))
    growth = 2 * cell["sei.molar_volume"] * TRUTH[RATE] * cell["sei.solvent_concentration"] * speed
    seconds = 86400 * np.array(days) + 720 * np.arange(1, len(days) + 1)
    film = np.sqrt(cell["sei.initial_thickness"] ** 2 + growth * seconds)
    area = 3 * cell["negative.active_fraction"] / cell["negative.particle_radius"]
    area *= cell["negative.thickness"] * cell["cell.electrode_area"]
    lost = (film - film[0]) * area / cell["sei.molar_volume"] * FARADAY / 3600
    # Its check-up passes 0.5 A.h.
    own = {"lithium_loss": lost / 0.5, "temperature": kelvin, "checkup": checkup}
    return dfn.AgeingTest(days=days, **own)


def test_stored_cells_give_back_the_film_of_the_closed_form(model, tmp_path):
    cold, cool, between = (stored(model, kelvin) for kelvin in (270, 290, 280))
    problem = dfn.Calibration(
        model, [cold, cool], BOUNDS, held_out=between, **GIVEN | {"initial": 0.4}
    )
    fit = problem.solve("least-squares", target=1e-4)
    assert fit.values == pytest.approx(TRUTH, rel=0.01, abs=0)
    (held,) = fit.held_out_ageing_tests
    assert held.quantities["lithium_loss"].rmse < 1e-3 < held.initial_error / 10
    assert held.days == pytest.approx([0, 3, 10], abs=0.03)

    dfn.write_fit(fit, tmp_path, plots=False)
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert saved["held_out_ageing_error_percent"] == pytest.approx(100 * held.error)
    assert "Check-ups, held out" in (tmp_path / "report.html").read_text()
    assert len((tmp_path / "fit_checkups.csv").read_text().splitlines()) == 10


def test_the_gradient_of_a_table_is_exact_and_its_jacobian_agrees(model, tables):
    problem = dfn.Calibration(model, tables[1], BOUNDS, **GIVEN)
    assert_exact(problem.reduced_functional)
    value, gradient = problem.value_and_gradient()
    (replay,) = problem._task.replays
    trial = replay.run(model.cell)
    (residual,), (jacobian,) = trial.residuals, replay.jacobians(trial, [*BOUNDS])
    by_tangents = jacobian.T @ residual / (len(residual) * value)
    assert by_tangents == pytest.approx([*gradient.values()], rel=1e-4, abs=0)


@pytest.mark.long
@pytest.mark.parametrize("method", ["l-bfgs-b", "least-squares"])
def test_cycled_cells_and_a_discharge_give_back_their_values(model, tables, method):
    truth = TRUTH | {"cell.contact_resistance": 0.004}
    aged = [cycled(model.with_values(truth), kelvin) for kelvin in (300, 320)]
    run = model.with_values(truth).solve("Discharge at 1C for 10 minutes", initial=0.8)
    series = dfn.Measurement(run.time, run.current, run.voltage)
    bounds = BOUNDS | {"cell.contact_resistance": (0, 0.02)}
    problem = dfn.Calibration(model, [*aged, series], bounds, initial=0.8, ambient=[300, 320, None])
    fit = problem.solve(method, target=1e-4)
    assert fit.values == pytest.approx(truth, rel=0.02, abs=0)
    assert fit.ageing_error < 5e-4
    assert fit.plot("ageing").get_axes()


@pytest.mark.long
@pytest.mark.parametrize("method", ["l-bfgs-b", "least-squares"])
@pytest.mark.parametrize("start", [3e-17, 1e-14])
def test_a_fit_comes_back_from_a_cell_that_clogs(model, tables, method, start):
    problem = dfn.Calibration(model.with_values(TRUTH), tables[1], {RATE: BOUNDS[RATE]}, **GIVEN)
    fit = problem.solve(method, start={RATE: start}, target=5e-4)
    assert fit.early_stops
    assert fit.values[RATE] == pytest.approx(TRUTH[RATE], rel=0.03, abs=0)


@pytest.mark.long
def test_two_ranks_and_a_resumed_fit_end_as_a_plain_one(model, tables, tmp_path):
    problem = dfn.Calibration(model, tables, BOUNDS, **GIVEN)
    plain = problem.solve("least-squares", max_iterations=2).values
    assert answers_of(on_ranks(2, ageing_job)) == pytest.approx(plain, rel=1e-6, abs=0)

    def kill(iteration):
        if iteration.forward_runs > 2:
            raise KeyboardInterrupt

    options = {"max_iterations": 2, "checkpoint": tmp_path / "fit.json"}
    with pytest.raises(KeyboardInterrupt):
        problem.solve("least-squares", progress=kill, **options)
    fit = problem.solve("least-squares", **options)
    assert fit.resumed
    assert fit.values == pytest.approx(plain, rel=1e-3, abs=0)
    with pytest.raises(dfn.InputError, match="measurements"):
        dfn.Calibration(model, tables[::-1], BOUNDS, **GIVEN).solve("least-squares", **options)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"cycles": [0, 5], "checkup": CHECKUP}, "give the steps of a cycle"),
        ({"cycles": [0, 5], "cycle": CYCLE}, "give the steps of a check-up"),
        ({"days": [0, 5], "checkup": "Rest for 1 hour"}, "has no discharge"),
        ({"days": [0, 5], "cycle": CYCLE, "checkup": CHECKUP}, "only on a duration"),
        ({"days": [0, 5], "cycle": "Rest for 2 days", "checkup": CHECKUP}, "between cycles"),
        ({"days": [0, 5], "checkup": CHECKUP, "weights": {"capacity": 0}}, "weight of 0"),
    ],
)
def test_a_test_that_cannot_be_repeated_is_refused(model, given, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Calibration(model, dfn.AgeingTest(capacity=[5, 4.9], **given), BOUNDS)


@pytest.mark.long
def test_a_section_fits_tables_of_two_cells_beside_a_spectrum(model):
    # A thin film would grow too fast for the cell to be at rest.
    thick = TRUTH | {"sei.initial_thickness": 2e-6, "sei.resistivity": 1e3}
    model = model.with_values(thick)
    fast = stored(model, 290)
    slow = dfn.AgeingTest(
        days=fast.days, temperature=290, checkup=fast.checkup, **stored(model, 280).measured
    )
    hertz = np.geomspace(1, 1e3, 4)
    section = ageing_model(dfn.Section(rows=2)).with_values(thick)
    spectrum = dfn.Spectrum(hertz, section.impedance(hertz), soc=0.5)
    given = {"initial": [0.4, 0.4, None], "ambient": [290, 290, None], "per_file": [RATE]}
    problem = dfn.Calibration(
        section, [fast, slow], {RATE: BOUNDS[RATE]}, held_out=spectrum, **given
    )
    fit = problem.solve("least-squares", start={RATE: 1e-19}, warm_start=True, target=2e-5)
    first, second = fit.per_file[RATE]
    colder = np.exp(TRUTH[ENERGY] / GAS_CONSTANT * (1 / 290 - 1 / 280))
    assert second / first == pytest.approx(colder, rel=0.02)


@pytest.mark.parametrize("rows", [2, 4, 12])
def test_intervals_allow_for_a_noisy_first_value_and_for_few_rows(rows):
    """Of the slope of a root in time, whose true value is 0."""
    random, ages, held = np.random.default_rng(0), np.arange(1, rows + 1) / rows, []
    jacobian = np.sqrt(ages)[:, None]
    for first, *later in random.normal(size=(150, rows + 1)):
        (slope,), *_ = np.linalg.lstsq(jacobian, measured := np.array(later) - first)
        series = Linearised(ages, slope * jacobian[:, 0] - measured, jacobian, 1.0, 0 * ages)
        held.append(abs(slope) / (HALF_WIDTH * spread([series]).standard_errors[0]))
    assert np.mean(np.less(held, 1)) > 0.9
    assert np.mean(np.less(held, 0.2)) < 0.9


def test_a_test_that_is_repeated_otherwise_than_it_was_run_is_doubted(model):
    measured = {"cycles": [0, 2], "days": [0, 30], "capacity": [2, 1.9], "resistance": [1, 1.1]}
    table = dfn.AgeingTest(**measured, cycle=CYCLE[0], checkup=CYCLE[::-1])
    fit = dfn.Calibration(model, table, BOUNDS, initial=0.5).solve("least-squares", target=10)
    for doubt in ("has no pulse", "only discharges", "begins at 2 A.h", "took 30 days"):
        assert doubt in " ".join(fit.warnings)
