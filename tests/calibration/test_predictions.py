"""A better minimum, cross-validation, bands, sensitivities and the automatic fit."""

import json

import numpy as np
import pytest
from synthetic import synthetic

import dfn_fenicsx as dfn

OHMS, RATE, OTHER_RATE = (
    "cell.contact_resistance",
    "positive.rate_constant",
    "negative.rate_constant",
)


def pulse(model, rate, values=None, noise=0.0, **options):
    model, step = model.with_values(values or {}), f"Discharge at {rate}C for 2 minutes"
    return synthetic(model, step, noise, int(10 * rate), times=np.arange(0, 121, 2), **options)


def test_a_restart_finds_the_mirrored_minimum(marquis):
    """The negative electrode is the slow one, and the search starts with the positive slow."""
    truth, start = {OTHER_RATE: 1e-11, RATE: 4e-10}, {OTHER_RATE: 5e-10, RATE: 5e-12}
    steps = ("Discharge at 1C for 50 minutes", "Discharge at 2C for 20 minutes")
    files = [synthetic(marquis.with_values(truth), one, time_step=150) for one in steps]
    bounds = dict.fromkeys(truth, (5e-13, 5e-10)) | {"negative.initial_stoichiometry": (0.6, 0.9)}
    bounds |= {"positive.initial_stoichiometry": (0.4, 0.7)}
    problem = dfn.Calibration(marquis, files, bounds, time_step=150)
    alone, fit = (problem.solve(start=start, restarts=count) for count in (0, None))
    assert not alone.restarts and alone.rmse > 1e-3
    assert len(fit.restarts) == 4 and fit.rmse < 1e-5
    assert fit.values[OTHER_RATE] == pytest.approx(1e-11, rel=1e-2)
    assert (np.diff([one.rmse for one in fit.history]) <= 0).all()


def test_a_fit_that_leaves_only_noise_does_not_restart(marquis):
    fit = dfn.Calibration(marquis, pulse(marquis, 1, {OHMS: 0.02}, 1e-3), {OHMS: (0, 0.1)}).solve()
    assert not fit.restarts


def test_each_file_is_predicted_by_the_others(marquis, tmp_path):
    """The mean of RMSEs follows the file with the larger current, so each fold's value is known."""
    ohms, one_c = {1: 0.01, 2: 0.02, 4: 0.04}, marquis.cell["cell.nominal_capacity"]
    files = [pulse(marquis, rate, {OHMS: one}) for rate, one in ohms.items()]
    problem = dfn.Calibration(marquis, files, {OHMS: (0, 0.1)}, held_out=pulse(marquis, 3))
    fit = problem.solve("least-squares", restarts=0, cross_validate=True)
    found = fit.cross_validation
    assert [one[OHMS] for one in found.values] == pytest.approx([0.04, 0.04, 0.02], abs=5e-4)
    misses = one_c * np.array([0.03, 2 * 0.02, 4 * 0.02])
    assert [one.rmse for one in found.curves] == pytest.approx(misses, rel=0.03)
    assert found.rmse == pytest.approx(misses.mean(), rel=0.03)
    assert fit.standard_errors[OHMS] == pytest.approx(
        np.sqrt(2 * np.var([2, 2, 0])) / 100, rel=0.05
    )
    assert "The fit made the held-out" in fit.warnings[0]

    dfn.write_fit(fit, tmp_path, plots=False)
    record = json.loads((tmp_path / "fit.json").read_text())
    assert record["cross_validation"]["rmse_mV"] == pytest.approx(1e3 * found.rmse)
    page = (tmp_path / "report.html").read_text()
    assert page.index("held out and so a prediction") < page.index("WORSE") < page.index("fitted:")
    assert "Lowest voltage [V]" in (tmp_path / "curves.csv").read_text()


def test_a_left_out_file_takes_its_groups_value_or_else_the_shared_one(marquis):
    truths = [(1, 0.01), (2, 0.01), (1, 0.03), (1, 0.08)]
    files = [pulse(marquis, rate, {OHMS: ohms}, 1e-4) for rate, ohms in truths]
    problem = dfn.Calibration(marquis, files, {OHMS: (0, 0.1)}, per_file=[OHMS], groups=[*"aabc"])
    curves = problem.solve("least-squares", cross_validate=True).cross_validation.curves
    used = [one.own_values[OHMS] for one in curves]
    assert used == pytest.approx([0.01, 0.01, 0.045, 0.02], abs=5e-4)


@pytest.mark.parametrize("robust", [None, 0.004])
def test_a_band_of_white_noise_is_two_deviations_wide(marquis, robust):
    files = [pulse(marquis, rate, {OHMS: 0.02}, 2e-3) for rate in (1, 2, 3, 2.5)]
    glitch = 0.4 * (np.arange(61) == 30) * bool(robust)
    fitted = [dfn.Measurement(one.time, one.current, one.voltage + glitch) for one in files[:3]]
    options = {"held_out": files[3], "robust": robust}
    fit = dfn.Calibration(marquis, fitted, {OHMS: (0, 0.1)}, **options).solve(restarts=0)
    low, high = fit.held_out[0].band
    assert (high - low) / 2 == pytest.approx(1.96 * 2e-3, rel=0.25)
    assert np.mean((low < files[3].voltage) & (files[3].voltage < high)) > 0.85


def test_the_sensitivity_ranks_and_names_what_is_confused(marquis):
    diffusion = "positive.diffusivity_activation_energy"
    bounds = {OHMS: (0, 0.1), "separator.bruggeman": (1.2, 3), diffusion: (0, 8e4)}
    file = pulse(marquis, 1)
    alone = dfn.Calibration(marquis, file, {OHMS: bounds[OHMS]}).sensitivity(noise=0.002)
    amperes = marquis.cell["cell.nominal_capacity"]
    assert alone.parameters[OHMS].effect == pytest.approx(0.01 * amperes, rel=1e-3)
    width = 2 * 1.96 * 0.002 / np.sqrt(20) / (0.1 * amperes)
    assert alone.parameters[OHMS].width == pytest.approx(width, rel=1e-2)

    found = dfn.Calibration(marquis, file, bounds | {RATE: (5e-13, 5e-10)}).sensitivity(noise=0.002)
    assert found.parameters[diffusion].verdict == "not determined"
    assert RATE in found.parameters[OHMS].confused_with
    helping = [one.description for one in found.further_tests if diffusion in one.helps]
    assert helping and all("°C" in one for one in helping)
    assert "cannot tell" in str(found)


@pytest.mark.long
def test_an_automatic_fit_finds_a_changed_cell_and_resumes(marquis, tmp_path):
    ocp = f"{marquis.cell['positive.ocp'].text} + 0.015 * tanh(12 * (x - 0.75))"
    truth = {"positive.ocp": ocp, RATE: 3e-12, "negative.active_fraction": 0.55}
    richer, files = marquis.with_values(truth), []
    for rate in (0.1, 0.5, 1, 2, 1.5):
        steps = ["Rest for 1 s", f"Discharge at {rate}C until 3.5 V"]
        times = np.r_[0, 1, 1.001, np.arange(30, 4000, 30) / rate]
        files.append(synthetic(richer, steps, 3e-4, times=times, initial="3.85 V"))
    problem = dfn.Calibration(marquis, files[:4], "auto", held_out=files[4])
    fit = problem.solve(checkpoint=tmp_path / "fit.json")
    assert fit.held_out_rmse < 1e-3 < 0.02 < fit.held_out[0].initial_rmse
    assert "positive.ocp" in fit.functions or "negative.ocp" in fit.functions
    assert not all(one.is_kept for one in fit.choices)
    # The fitted cell starts where the files did.
    assert dfn.Model(fit.cell).solve("Rest for 1 s").voltage[0] == pytest.approx(3.85, abs=2e-3)
    again = problem.solve(checkpoint=tmp_path / "fit.json")
    assert (again.values, again.choices) == (fit.values, fit.choices)
    assert again.evaluations == fit.evaluations


@pytest.mark.long
def test_an_automatic_fit_enlarges_a_cell_that_is_too_small(marquis):
    area = "cell.electrode_area"
    larger = marquis.with_values({area: 1.2 * marquis.cell[area]})
    files = [synthetic(larger, f"Discharge at {rate}C", initial=1.0) for rate in (0.2, 2)]
    fit = dfn.Calibration(marquis, files, "auto", initial=1.0).solve(cross_validate=False)
    assert fit.values[area] == pytest.approx(larger.cell[area], rel=0.03)
    assert fit.rmse < 2e-3


@pytest.mark.parametrize(
    ("bounds", "options", "cause"),
    [
        ({OHMS: (0, 1)}, {"cross_validate": True}, "two or more"),
        ({OHMS: (0, 1)}, {"restarts": -1}, "restarts"),
        ({OHMS: (0, 1)}, {"restarts": 2, "method": "differential-evolution"}, "gradient method"),
        ("auto", {"starts": 3}, "its own stages"),
        ("automatic", {}, "'auto'"),
    ],
)
def test_a_bad_plan_is_refused(marquis, bounds, options, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Calibration(marquis, pulse(marquis, 1), bounds).solve(**options)
