import numpy as np
import pytest
from gradients import assert_exact
from synthetic import assert_tangents_match_differences, synthetic

import dfn_fenicsx as dfn

COOLING = "cell.heat_transfer_coefficient"
BOUNDS = {
    COOLING: (0.02, 2),
    "cell.specific_heat_capacity": (400, 1500),
    "positive.rate_constant_activation_energy": (1e4, 8e4),
    "negative.initial_stoichiometry": (0.5, 0.9),
}


@pytest.fixture(scope="module")
def warm(marquis):
    """Cooled so weakly that 2C heats it by tens of kelvin."""
    values = {COOLING: 0.2, "cell.density": 2800, "cell.specific_heat_capacity": 650}
    return dfn.Model(marquis.cell.with_values(values), thermal="lumped")


@pytest.fixture(scope="module")
def discharge(warm):
    return synthetic(warm, "Discharge at 2C", times=np.arange(0, 2000, 10))


def test_a_kelvin_counts_for_its_weight(warm, discharge):
    time, current = discharge.time, discharge.current
    off = dfn.Measurement(time, current, discharge.voltage + 0.003, discharge.temperature + 2)
    for weight, expected in ((None, 0.023), (0.1, 0.203), (0, 0.003)):
        problem = dfn.Calibration(warm, off, {COOLING: (0.02, 2)}, temperature_weight=weight)
        # The replay takes time steps of its own: this is a tenth of their tolerance.
        assert problem.value_and_gradient()[0] == pytest.approx(expected, rel=2e-3, abs=2e-5)


def test_a_fit_reports_voltage_and_temperature_apart(warm, discharge):
    time, current = discharge.time, discharge.current
    off = dfn.Measurement(time, current, discharge.voltage, discharge.temperature + 2, name="off")
    bare = dfn.Measurement(time, current, discharge.voltage + 0.004, name="bare")
    fit = dfn.Calibration(warm, [off, bare], {COOLING: (0.02, 2)}).solve("least-squares", target=1)
    assert fit.rmse == pytest.approx(0.002, abs=1e-5)
    assert fit.temperature_rmse == pytest.approx(2, abs=1e-3)
    assert fit.curves[1].temperature == pytest.approx(discharge.temperature, abs=1e-3)
    assert fit.curves[1].temperature_rmse is None
    assert any("off starts at 300." in warning for warning in fit.warnings)
    assert any("no temperature in bare, so" in warning for warning in fit.warnings)


def test_a_fit_that_ends_at_an_impossible_cell_warns(warm, discharge):
    bounds = {"positive.thickness": (300e-6, 400e-6), "positive.porosity": (0.6, 0.7)}
    with pytest.warns(dfn.InputWarning) as caught:
        fit = dfn.Calibration(warm, discharge, bounds).solve("least-squares", target=100)
    for said in (" ".join(fit.warnings), " ".join(str(one.message) for one in caught)):
        assert "fill 110.0% of the positive" in said
        assert "cell.volume is less" in said
        assert "no temperature" not in said


@pytest.mark.parametrize("stoichiometry", [0.83, 0.56])
def test_derivatives_with_temperature_are_exact_also_past_an_empty_cell(
    warm, discharge, stoichiometry
):
    model = warm.with_values({"negative.initial_stoichiometry": stoichiometry, COOLING: 0.3})
    problem = dfn.Calibration(
        model, discharge, BOUNDS, ambient=295, temperature_weight=1, time_step=40
    )
    assert_exact(problem.reduced_functional, size=1e-4)
    assert_tangents_match_differences(problem)


@pytest.mark.parametrize("method", ["l-bfgs-b", "least-squares"])
def test_thermal_parameters_are_recovered(warm, discharge, method):
    bounds = {name: BOUNDS[name] for name in (COOLING, "cell.specific_heat_capacity")}
    fit = dfn.Calibration(warm, discharge, bounds).solve(method, start="middle", target=2e-5)
    assert fit.values == pytest.approx({name: warm.cell[name] for name in bounds}, rel=5e-3)
    assert fit.temperature_rmse < 0.01 < 1 < fit.initial_temperature_rmse


@pytest.mark.parametrize("thermal", ["none", "lumped"])
def test_several_temperatures_give_activation_energies(marquis, warm, thermal):
    model, files = marquis if thermal == "none" else warm, []
    for kelvin in (278.0, 298.0, 318.0):
        there = model.with_values({"cell.ambient_temperature": kelvin})
        run = there.solve("Discharge at 2C for 5 minutes", times=np.arange(0, 301, 5))
        logged = np.full(len(run.time), kelvin) if thermal == "none" else run.temperature
        files.append(dfn.Measurement(run.time, run.current, run.voltage, logged))
    bounds = {
        "positive.rate_constant": (1e-12, 1e-10),
        "positive.rate_constant_activation_energy": (1e4, 9e4),
        "electrolyte.conductivity_activation_energy": (0, 9e4),
    }
    problem = dfn.Calibration(model, files, bounds, ambient="measured")
    fit = problem.solve("least-squares", start="middle")
    assert fit.values == pytest.approx({name: model.cell[name] for name in bounds}, rel=0.01, abs=0)
    assert [curve.ambient for curve in fit.curves] == pytest.approx([278, 298, 318])


def test_what_a_thermal_fit_cannot_mean_is_refused(marquis, warm, discharge):
    for model, bounds, options, cause in [
        (marquis, {"negative.porosity": (0.2, 0.4)}, {"temperature_weight": 1}, "needs a model"),
        (marquis, {COOLING: (0, 1)}, {}, "no effect on an isothermal"),
        (warm, BOUNDS, {"temperature_weight": -1}, "0 or more"),
        (warm, {"cell.initial_temperature": (290, 300)}, {"ambient": 295}, "is fitted"),
    ]:
        with pytest.raises(dfn.InputError, match=cause):
            dfn.Calibration(model, discharge, bounds, **options)
