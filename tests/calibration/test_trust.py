"""Standard errors, warnings, priors, weights and profiles.

A contact resistance R lowers the voltage by I R, so its fit is a linear regression, whose
answers are known.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from synthetic import synthetic

import dfn_fenicsx as dfn
from dfn_fenicsx.calibration.objective import Linearised
from dfn_fenicsx.calibration.uncertainty import spread

OHMS, AMPERES, ROWS = "cell.contact_resistance", 0.5, 2000
BOUNDS = {OHMS: (0, 0.2)}


@pytest.fixture(scope="module")
def exact(marquis):
    return synthetic(marquis, f"Discharge at {AMPERES} A for 60 s", times=np.linspace(0, 60, ROWS))


def with_resistance(exact, ohms, noise=0.0):
    return dfn.Measurement(exact.time, exact.current, exact.voltage - AMPERES * ohms + noise)


def noise(seed, memory=0.0, rows=ROWS):
    """Of 2 mV, with this correlation from one row to the next."""
    kicks = np.random.default_rng(seed).normal(0, 2e-3, rows)
    kicks[1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], kicks)


@pytest.mark.parametrize("method", ["l-bfgs-b", "least-squares"])
def test_white_noise_gives_the_regressions_value_and_standard_error(marquis, exact, method):
    white = noise(1)
    fit = dfn.Calibration(marquis, with_resistance(exact, 0.05, white), BOUNDS).solve(method)
    error = white.std() / np.sqrt(ROWS) / AMPERES
    assert fit.values[OHMS] == pytest.approx(0.05 - white.mean() / AMPERES, abs=error / 10)
    assert fit.standard_errors[OHMS] == pytest.approx(error, rel=0.2)
    assert np.ptp(fit.intervals[OHMS]) == pytest.approx(3.92 * fit.standard_errors[OHMS], rel=1e-3)
    assert not fit.warnings


@pytest.mark.parametrize(("memory", "white_share"), [(0, 0), (0.9, 0), (0.98, 0.5)])
def test_intervals_cover_the_truth_whatever_the_noise_remembers(memory, white_share):
    time = np.linspace(0, 1, ROWS)
    jacobian = np.column_stack([np.ones(ROWS), time, np.exp(-20 * time)])
    covered = []
    for seed in range(200):
        errors = np.sqrt([1 - white_share, white_share]) @ [noise(seed, memory), noise(seed + 999)]
        miss = np.linalg.lstsq(jacobian, errors)[0]
        found = spread([Linearised(time, jacobian @ miss - errors, jacobian, 1.0)])
        covered.append(np.abs(miss) < 1.96 * found.standard_errors)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.035)


def test_correlations_are_those_of_the_regression():
    time = np.linspace(0, 1, ROWS)
    line = Linearised(time, noise(0), np.column_stack([np.ones(ROWS), time]), 1.0)
    assert spread([line]).correlations[0, 1] == pytest.approx(-np.sqrt(3) / 2, abs=0.01)
    halves = [replace(line, share=0.5), replace(line, residual=noise(1), share=0.5)]
    assert spread(halves).standard_errors == pytest.approx(
        spread([line]).standard_errors / np.sqrt(2), rel=0.15
    )


def test_a_prior_is_weighed_against_the_data_as_bayes_says(marquis, exact):
    file = with_resistance(exact, 0.05, noise(1))
    free = dfn.Calibration(marquis, file, BOUNDS).solve("least-squares")
    value, error = free.values[OHMS], free.standard_errors[OHMS]
    problem = dfn.Calibration(marquis, file, BOUNDS, priors={OHMS: (value + 2 * error, error)})
    for method in ("l-bfgs-b", "least-squares"):
        fit = problem.solve(method)
        assert fit.values[OHMS] == pytest.approx(value + error, abs=0.15 * error)
        assert fit.standard_errors[OHMS] == pytest.approx(error / np.sqrt(2), rel=0.1)


def test_a_prior_alone_sets_what_the_data_cannot_see(marquis, exact):
    name = "separator.bruggeman"  # Of a porosity of 1.
    file, bounds = with_resistance(exact, 0.05, noise(1)), BOUNDS | {name: (1, 3)}
    free = dfn.Calibration(marquis, file, bounds).solve("least-squares")
    assert free.standard_errors[name] == np.inf
    assert free.intervals[name] == (1, 3)
    assert [w for w in free.warnings if f"do not determine {name}" in w] == free.warnings != []
    fit = dfn.Calibration(marquis, file, bounds, priors={name: (2, 0.1)}).solve("least-squares")
    assert fit.values[name] == pytest.approx(2, abs=0.01)
    assert fit.standard_errors[name] == pytest.approx(0.1, rel=0.06)


def test_weights_give_a_weighted_mean_and_held_out_files_have_no_say(marquis, exact):
    low, high, far = (with_resistance(exact, ohms, noise(2)) for ohms in (0.02, 0.1, 0.2))
    for weights, ohms in (([3, 1], 0.02), ([1, 3], 0.1)):
        problem = dfn.Calibration(marquis, [low, high], BOUNDS, weights=weights, held_out=far)
        expected = np.average([0.01, 0.05], weights=weights)
        assert problem.value_and_gradient()[0] == pytest.approx(expected, abs=3e-4)
        fit = problem.solve("least-squares")
        # The mean of RMSEs is like a median: the heavier file wins.
        assert fit.values[OHMS] == pytest.approx(ohms, abs=2e-3)
        (held,) = fit.held_out
        assert held.rmse == pytest.approx(AMPERES * (0.2 - fit.values[OHMS]), abs=2e-4)
        assert (held.weight, len(fit.curves)) == (0, 2)


def test_a_combination_that_the_data_cannot_tell_apart_is_named(marquis):
    pair = {"positive.conductivity": (0.05, 100), "positive.solid_bruggeman": (0, 3)}
    file = synthetic(marquis, "Discharge at 2C for 60 s", noise=1e-3, times=np.arange(60))
    model = marquis.with_values({"positive.solid_bruggeman": 1.5})
    bounds = pair | {"positive.initial_stoichiometry": (0.55, 0.65)}
    fit = dfn.Calibration(model, file, bounds).solve("least-squares")
    assert any(
        "positive.conductivity and positive.solid_bruggeman apart" in w for w in fit.warnings
    )
    assert [fit.standard_errors[name] for name in pair] == [np.inf, np.inf]
    assert fit.standard_errors["positive.initial_stoichiometry"] < 0.02


def test_a_search_that_stopped_short_and_a_wrong_model_are_reported(marquis, exact):
    problem = dfn.Calibration(marquis, with_resistance(exact, 0.002, noise(1)), BOUNDS)
    assert any("stopped short" in warning for warning in problem.solve(target=1).warnings)
    bent = with_resistance(exact, 0.05, 0.01 * np.cos(exact.time / 20))
    (warning,) = dfn.Calibration(marquis, bent, BOUNDS).solve("least-squares").warnings
    assert "model's error" in warning


def test_a_profile_agrees_with_the_curvature_where_the_model_is_nearly_linear(marquis):
    steps, times = ["Discharge at 2C for 60 s", "Rest for 60 s"], np.r_[0:61, 60.001, 61:120]
    truth = marquis.with_values({OHMS: 0.05})
    file = synthetic(truth, steps, noise=1e-3, times=times)
    bounds = BOUNDS | {"positive.initial_stoichiometry": (0.55, 0.65)}
    fit = dfn.Calibration(marquis, file, bounds).solve("least-squares", profile=OHMS)
    profile, error = fit.profiles[OHMS], fit.standard_errors[OHMS]
    assert abs(fit.correlations[OHMS]["positive.initial_stoichiometry"]) > 0.5
    assert profile.interval == pytest.approx(fit.intervals[OHMS], abs=0.1 * error)
    parabola = ((profile.values - fit.values[OHMS]) / error) ** 2
    assert profile.deviance == pytest.approx(parabola, rel=0.1, abs=0.05)


def test_a_profile_shows_an_interval_that_is_open_on_one_side(marquis):
    name = "negative.rate_constant"
    fast = marquis.with_values({name: 1e-7})
    file = synthetic(fast, "Discharge at 1C for 60 s", noise=2e-3, times=np.arange(60), seed=3)
    fit = dfn.Calibration(marquis, file, {name: (1e-11, 1e-6)}).solve("least-squares", profile=True)
    low, high = fit.profiles[name].interval
    assert 1e-9 < low < 1e-7
    assert high == pytest.approx(1e-6, abs=0)
