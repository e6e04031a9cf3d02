"""Functionals, fits and designs keep one mesh, and check it where they end."""

import meshes_job
import numpy as np
import pytest
from gradients import assert_exact, mean_square_voltage
from launch import answers_of, on_ranks

import dfn_fenicsx as dfn

CHEN = dfn.load_cell("chen2020")
FINE = {"resolution": dfn.Resolution(300, 30, 300, 24), "tolerance": 1e-5, "accuracy": 1}
HARD, POROSITY = "Discharge at 4C for 60 s", "positive.porosity"


def last_voltage(run):
    return run.voltage[-1]


def test_a_graded_parameter_stays_on_the_given_nodes_and_has_an_exact_gradient(chen):
    def porosity(x):
        return 0.4 - 1200 * (x[0] - 97e-6)

    model, fine = (one.with_values({POROSITY: porosity}) for one in (chen, dfn.Model(CHEN, **FINE)))
    functional = model.reduced_functional(HARD, mean_square_voltage, [POROSITY])
    exact = fine.reduced_functional(HARD, last_voltage, [POROSITY])
    assert len(functional.derivative()[0]) == len(model.points("positive")) == 11
    assert_exact(functional)
    result = model.solve(HARD)
    assert result.unknowns > model.unknowns
    assert result.voltage[-1] == pytest.approx(float(exact.functional), abs=2e-3)


def test_a_functional_keeps_its_mesh_until_it_is_told_to_refine(chen):
    functional = chen.reduced_functional(
        "Discharge at 1 A for 60 s", last_voltage, ["step0.current"]
    )
    exact = dfn.Model(CHEN, **FINE).solve(HARD).voltage[-1]
    assert not functional.refine()
    assert abs(functional([20.0]) - exact) > 5e-3
    assert functional.refine() and not functional.refine()
    assert functional([20.0]) == pytest.approx(exact, abs=2e-3)
    assert functional.error_estimate < 1e-3


@pytest.mark.long
def test_a_fit_goes_on_with_the_mesh_that_its_optimum_needs(chen, tmp_path):
    name, times = "electrolyte.diffusivity_scale", np.linspace(0, 120, 61)
    truth = dfn.Model(CHEN.with_values({name: 0.25}), **FINE)
    run = truth.solve("Discharge at 2C for 120 s", times=times)
    file = dfn.Measurement(run.time, run.current, run.voltage)

    def fit(model, **options):
        return dfn.Calibration(model, file, {name: (0.1, 3)}).solve("least-squares", **options)

    chosen, fixed = fit(chen, checkpoint=tmp_path / "fit.json"), fit(dfn.Model(CHEN, resolution=1))
    assert chosen.history[-1].stage == "finer mesh" and chosen.error_estimate < 1e-3
    assert abs(chosen.values[name] - 0.25) < 0.2 * abs(fixed.values[name] - 0.25)
    assert [any("may be off" in x for x in one.warnings) for one in (chosen, fixed)] == [
        False,
        True,
    ]
    assert fit(chen, checkpoint=tmp_path / "fit.json").values == chosen.values


def test_a_design_meets_its_constraint_on_a_converged_mesh(chen, tmp_path):
    def design():
        steps, controls = "Discharge at 1 A for 60 s", {"step0.current": (1, 30)}
        return dfn.Design(chen, steps, "charge", controls, [(last_voltage, 3.2, None)])

    best = design().solve(checkpoint=tmp_path / "design.json")
    exact = dfn.Model(CHEN, **FINE).solve(best.steps)
    assert best.feasible and exact.voltage[-1] == pytest.approx(3.2, abs=2e-3)
    again = design().solve(checkpoint=tmp_path / "design.json")
    assert again.resumed and again.values == pytest.approx(best.values)


@pytest.mark.long
def test_a_refined_cell_gives_the_same_on_two_ranks_and_exact_gradients():
    serial = meshes_job.answers()
    assert serial["unknowns"] > 2 * serial["given unknowns"]
    for answer in answers_of(on_ranks(2, meshes_job)):
        assert answer["unknowns"] == serial["unknowns"]
        assert answer["voltage"] == pytest.approx(serial["voltage"], abs=2e-6)
        assert answer["slope"] == pytest.approx(serial["slope"], rel=1e-5)
        assert answer["order"] > 1.9
