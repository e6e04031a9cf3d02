import json

import numpy as np
import pytest
from gradients import assert_exact
from synthetic import assert_tangents_match_differences, synthetic

import dfn_fenicsx as dfn

HERTZ = np.geomspace(100, 0.01, 5)
LAYER, RATE = "negative.double_layer_capacity", "positive.rate_constant"
BOUNDS = {LAYER: (0.02, 5), RATE: (5e-13, 5e-10), "cell.contact_resistance": (0, 0.1)}
TRUTH = {LAYER: 0.8, RATE: 2e-11, "cell.contact_resistance": 0.02}


def spectrum(model, soc, factor=1.0):
    return dfn.Spectrum(HERTZ, factor * model.impedance(HERTZ, soc), soc=soc, name=f"at {soc}")


@pytest.fixture(scope="module")
def coarse(marquis):
    return dfn.Model(marquis.cell, resolution=dfn.Resolution(3, 1, 3), accuracy=1)


@pytest.fixture(scope="module")
def spectra(coarse):
    with pytest.warns(dfn.InputWarning, match="double_layer_capacity has no effect"):
        true = coarse.with_values(TRUTH)
    return [spectrum(true, soc) for soc in (0.3, 0.7, 0.5)]


@pytest.fixture(scope="module")
def pulse(coarse):
    true = coarse.with_values({name: TRUTH[name] for name in TRUTH if name != LAYER})
    return synthetic(true, "Discharge at 1C for 1 minute", initial=0.9, times=np.arange(60))


def test_one_percent_counts_as_ten_millivolts(coarse, pulse):
    off = spectrum(coarse, 0.5, 1 / (1 + 0.03j))
    assert dfn.Calibration(coarse, off, BOUNDS).value_and_gradient()[0] == pytest.approx(0.03)
    alone = dfn.Calibration(coarse, pulse, {RATE: BOUNDS[RATE]}, initial=0.9)
    # The one start for all files leaves the spectrum at its own state of charge.
    both = dfn.Calibration(coarse, [pulse, off], BOUNDS, initial=0.9, weights=[3, 1])
    expected = 0.75 * alone.value_and_gradient()[0] + 0.25 * 0.03
    assert both.value_and_gradient()[0] == pytest.approx(expected)


def test_derivatives_are_exact_with_a_series_a_rest_voltage_and_an_ambient(coarse, spectra, pulse):
    bounds = BOUNDS | {
        "negative.diffusivity": (1e-14, 1e-13),
        "positive.active_fraction": (0.4, 0.6),
    }
    problem = dfn.Calibration(
        coarse,
        [spectra[0], pulse, spectra[1]],
        bounds,
        initial=[None, 0.9, "3.8 V"],
        ambient=[None, None, 288.15],
    )
    assert_exact(problem.reduced_functional)
    assert_tangents_match_differences(problem)


@pytest.mark.parametrize("method", ["least-squares", "l-bfgs-b"])
def test_spectra_give_back_the_values_that_made_them(coarse, spectra, method, tmp_path):
    problem = dfn.Calibration(coarse, spectra[:2], BOUNDS, held_out=spectra[2])
    fit = problem.solve(method, target=2e-4, checkpoint=tmp_path / "saved")
    assert fit.values == pytest.approx(TRUTH, rel=0.02, abs=0)
    assert fit.cell[LAYER] == fit.values[LAYER]
    (held,) = fit.held_out_spectra
    misses = np.abs(held.impedance - spectra[2].impedance) / np.abs(spectra[2].impedance)
    assert held.error == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert held.error < 2e-3 < 0.1 < held.initial_error
    assert problem.solve(method, target=2e-4, checkpoint=tmp_path / "saved").resumed
    other = dfn.Calibration(coarse, spectra[1:], BOUNDS, held_out=spectra[0])
    with pytest.raises(dfn.InputError, match="measurements"):
        other.solve(method, target=2e-4, checkpoint=tmp_path / "saved")


def test_the_standard_error_of_a_resistance_is_that_of_a_weighted_mean(coarse):
    hertz, name = np.geomspace(100, 0.01, 120), "cell.contact_resistance"
    ohms = coarse.impedance(hertz) + 0.02
    noise = 0.01 * np.abs(ohms) * (np.random.default_rng(0).normal(size=(120, 2)) @ [1, 1j])
    noisy = dfn.Spectrum(hertz, ohms + noise, soc=0.5)
    fit = dfn.Calibration(coarse, noisy, {name: BOUNDS[name]}).solve("least-squares")
    weights = np.abs(noisy.impedance) ** -2
    assert fit.values[name] == pytest.approx(
        0.02 + np.average(noise.real, weights=weights), rel=1e-3
    )
    assert fit.standard_errors[name] == pytest.approx(0.01 / np.sqrt(weights.sum()), rel=0.3)


def test_doubtful_spectra_are_named(coarse, spectra, pulse):
    wrong = dfn.Spectrum(HERTZ, 1e3 * spectra[0].impedance.conj(), name="odd")
    fit = dfn.Calibration(coarse, spectra[0], BOUNDS, held_out=wrong).solve(target=1)
    said = " ".join(fit.warnings)
    for doubt in ("odd does not say at what state", "Check its unit", "Check the sign"):
        assert doubt in said
    with pytest.raises(dfn.InputError, match="no effect without physics 'double-layer'"):
        dfn.Calibration(coarse, pulse, BOUNDS, held_out=spectra[0])
    with pytest.raises(dfn.InputError, match="slowest series in time"):
        dfn.Calibration(coarse, spectra, BOUNDS).solve(two_stage=True)


def test_each_electrode_tells_what_the_voltage_cannot(coarse, tmp_path):
    truth = {"negative.rate_constant": 5e-11, RATE: 2e-11}
    run = coarse.with_values(truth).solve("Discharge at 1C for 10 s", times=np.arange(10))
    potentials = {name: run[name] for name in ("negative_potential", "positive_potential")}
    file = dfn.Measurement(run.time, run.current, run.voltage, **potentials)
    bounds = dict.fromkeys(truth, (1e-12, 1e-9))
    problem = dfn.Calibration(coarse, file, bounds)
    assert_exact(problem.reduced_functional)
    fit = problem.solve("least-squares")
    assert fit.values == pytest.approx(truth, rel=0.01, abs=0)

    before = coarse.solve("Discharge at 1C for 10 s", times=np.arange(10))
    errors = [np.sqrt(np.mean((before[x] - run[x]) ** 2)) for x in ("voltage", *potentials)]
    for weight in (0, 2):
        weighed = dfn.Calibration(coarse, file, bounds, potential_weight=weight)
        expected = errors[0] + weight * sum(errors[1:])
        assert weighed.value_and_gradient()[0] == pytest.approx(expected, rel=0.01)
    with pytest.warns(dfn.InputWarning, match="BPX cannot hold all"):
        dfn.write_fit(fit, tmp_path, plots=False)
    (record,) = json.loads((tmp_path / "fit.json").read_text())["measurements"]
    assert record["negative_initial_rmse_mV"] == pytest.approx(1e3 * errors[1], rel=0.01)
    table = np.genfromtxt(tmp_path / "curves.csv", delimiter=",", names=True)
    assert table["Fitted_positive_potential_V"] == pytest.approx(
        run["positive_potential"], abs=2e-4
    )
