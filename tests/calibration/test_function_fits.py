import curve_job
import numpy as np
import pytest
from launch import answers_of, on_ranks
from synthetic import assert_tangents_match_differences, synthetic

import dfn_fenicsx as dfn
from dfn_fenicsx.calibration.groups import fit_group
from dfn_fenicsx.cell import Table
from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.solver.assembly import compiler

# One set of forms serves all these tests.
FUNCTIONS = {"positive.ocp": {"points": 10}, "negative.diffusivity": {"points": 4}}
OHMS = {"cell.contact_resistance": (0, 0.1)}


@pytest.fixture(scope="module")
def coarse(marquis):
    return dfn.Model(marquis.cell, resolution=dfn.Resolution(4, 2, 4, 6), tolerance=5e-4)


def shifted(model, c_rate, shift):
    """A discharge whose positive potential is off by `shift` of its mean stoichiometry."""
    cell, times = model.cell, np.linspace(0, 3300 / c_rate, 200)
    file = synthetic(model, f"Discharge at {c_rate}C", times=times)
    sizes = ("thickness", "active_fraction", "max_concentration")
    coulombs = 96485 * cell["cell.electrode_area"] * np.prod([cell[f"positive.{n}"] for n in sizes])
    x = cell["positive.initial_stoichiometry"] + file.current * file.time / coulombs
    return dfn.Measurement(file.time, file.current, file.voltage + shift(x))


def tilt(x):
    return -0.05 * (x - 0.7)


@pytest.mark.parametrize("method", ["least-squares", "l-bfgs-b"])
def test_a_correction_to_a_potential_is_found(coarse, method):
    functions = FUNCTIONS | {"negative.diffusivity": {"points": 4, "smoothness": 1e4}}
    problem = dfn.Calibration(coarse, shifted(coarse, 0.05, tilt), {}, functions=functions)
    fit = problem.solve(method, target=4e-4)
    found = fit.functions["positive.ocp"]
    seen = (found.stoichiometry > 0.62) & (found.stoichiometry < 0.9)
    change = (found.fitted - found.initial)[seen]
    assert change == pytest.approx(tilt(found.stoichiometry[seen]), abs=1e-3)
    assert (found.low <= found.fitted).all()
    assert (found.fitted <= found.high).all()


def test_a_diffusivity_is_found_and_written_into_the_bpx(coarse, tmp_path):
    truth = coarse.with_values({"negative.diffusivity": 1e-14})
    files = [synthetic(truth, f"Discharge at {c}C", times=np.arange(0, 9000, 20)) for c in (0.5, 2)]
    functions = FUNCTIONS | {"positive.ocp": {"points": 10, "smoothness": 100}}
    fit = dfn.Calibration(coarse, files, {}, functions=functions).solve(
        "least-squares", target=3e-4
    )
    assert fit.rmse < 3e-4 < 0.02 < fit.initial_rmse
    with pytest.warns(dfn.InputWarning):
        fit.cell.save(tmp_path / "cell.json")
    saved = dfn.load_cell(tmp_path / "cell.json")
    assert saved["negative.diffusivity"](np.array([0.1, 0.2, 0.3])) == pytest.approx(
        1e-14, rel=0.1, abs=0
    )
    for name, function in fit.functions.items():
        assert saved[name](function.stoichiometry) == pytest.approx(
            function.fitted, rel=1e-9, abs=0
        )


def test_a_fitted_potential_does_not_rise(coarse):
    file = shifted(coarse, 0.05, lambda x: 0.08 * np.tanh((x - 0.85) / 0.05))
    functions = FUNCTIONS | {"positive.ocp": {"points": 10, "smoothness": 1e-3}}
    fit = dfn.Calibration(coarse, file, {}, functions=functions).solve(
        "least-squares", max_iterations=6
    )
    found = fit.functions["positive.ocp"]
    asked = found.initial + 0.08 * np.tanh((found.stoichiometry - 0.85) / 0.05)
    rises = [np.diff(one).clip(0).sum() for one in (asked, found.fitted, found.initial)]
    assert rises[0] > 0.05
    assert rises[1] < rises[2] + 1e-3
    assert fit.rmse < fit.initial_rmse


def test_derivatives_by_the_coefficients_are_exact_also_through_a_rest_voltage(coarse):
    file = synthetic(coarse, "Discharge at 2C for 10 minutes", times=np.arange(0, 600, 20))
    problem = dfn.Calibration(coarse, file, OHMS, functions=FUNCTIONS, initial="3.8 V")
    assert_tangents_match_differences(problem)
    names = problem.value_and_gradient()[1]
    values = np.linspace(0.002, 0.01, len(names))
    change = 1e-3 * values * (-1) ** np.arange(len(names))
    (high, _), (low, _), (_, gradient) = (
        problem.value_and_gradient(dict(zip(names, values + side * change, strict=True)))
        for side in (1, -1, 0)
    )
    assert list(gradient.values()) @ change == pytest.approx((high - low) / 2, rel=1e-5, abs=0)
    assert list(names)[:2] == ["cell.contact_resistance", "positive.ocp[0]"]


def test_curves_of_any_size_and_kind_need_only_the_kernels_of_a_plain_fit(coarse):
    model = coarse.with_values({"negative.diffusivity": "4e-14 * exp(1 - 2 * x) * T / 298"})
    file = synthetic(model, "Discharge at 2C for 1 minute")
    for method in ("least-squares", "l-bfgs-b"):
        dfn.Calibration(model, file, OHMS, initial="3.8 V").solve(method, max_iterations=1)
    before = set(compiler._loaded)
    tabled = model.with_values({"negative.ocp": ([0, 0.3, 1], [0.9, 0.2, 0.1])})
    for one, points in ((model, 5), (tabled, 80)):
        names = ("negative.ocp", "positive.ocp", "negative.diffusivity")
        for found, expected in curve_job.slopes(one, {name: {"points": points} for name in names}):
            assert found == pytest.approx(expected, rel=1e-5, abs=0)
    assert set(compiler._loaded) == before


@pytest.mark.long
def test_derivatives_by_the_coefficients_are_exact_in_3d_on_two_ranks():
    first, second = answers_of(on_ranks(2, curve_job))
    assert first == second
    for found, expected in first:
        assert found == pytest.approx(expected, rel=1e-5, abs=0)


def test_a_run_has_the_curve_that_the_fitted_cell_is_given(coarse):
    form = Adjustable("negative.diffusivity", coarse.cell["negative.diffusivity"], 6)
    shift = Adjustable("positive.ocp", coarse.cell["positive.ocp"], 11)
    values = {form: np.array([0.5, -1, 1, -2, 0, -1]), shift: 0.02 * np.cos(np.arange(11))}
    truth = coarse.with_values({one.name: one.fixed(own.tolist()) for one, own in values.items()})
    file = synthetic(truth, "Discharge at 2C for 20 minutes", time_step=60)
    functions = {one.name: {"points": one.points} for one in values}
    task = dfn.Calibration(coarse, file, {}, functions=functions, time_step=60)._task
    with fit_group(task.model, task.replays, jobs=1) as together:
        objective = task.objective(together, task.fitted, task.names, np.zeros(17))
        objective.value(np.concatenate(list(values.values())), False)
        objective.keep()
        assert np.abs(objective.linearised()[0].residual).max() < 1e-7


@pytest.mark.parametrize("base", [3e-14, Table([0, 0.4, 1], [1e-14, 5e-14, 2e-14])])
def test_a_corrected_function_is_written_as_it_was_fitted(base):
    form, x = Adjustable("negative.diffusivity", base, 12), np.linspace(0, 1, 777)
    coefficients = np.random.default_rng(0).normal(0, 1, 12)
    change = form.basis(x) @ coefficients
    plain = base(x) if isinstance(base, Table) else base
    assert form.fixed(coefficients.tolist())(x) == pytest.approx(
        plain * np.exp(change), rel=1e-4, abs=0
    )
    assert coefficients.min() <= change.min() < change.max() <= coefficients.max()


@pytest.mark.parametrize(
    ("bounds", "functions", "cause"),
    [
        ({}, "negative.opc", "negative.ocp"),
        ({}, {"negative.ocp": {"point": 9}}, "points"),
        ({}, {"negative.ocp": {"points": 2}}, "from 4 to"),
        ({}, {"negative.diffusivity": {"limit": 0.5}}, "a factor"),
        ({"negative.diffusivity": (1e-15, 1e-13)}, ["negative.diffusivity"], "both as a number"),
    ],
)
def test_bad_functions_are_refused(marquis, bounds, functions, cause):
    file = dfn.Measurement([0, 1], [1, 1], [3.8, 3.8])
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Calibration(marquis, file, bounds, functions=functions)
