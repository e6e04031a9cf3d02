"""Starts, warm starts, each file's own conditions, and checkpoints."""

import json

import numpy as np
import pytest
from synthetic import assert_tangents_match_differences, synthetic

import dfn_fenicsx as dfn

BOUNDS = {"positive.rate_constant": (5e-13, 5e-10), "positive.bruggeman": (1.2, 3)}
STEP = "Discharge at 2C for 2 minutes"


class Killed(Exception):
    pass


def kill_after(count):
    left = iter(range(count))

    def progress(iteration):
        if next(left, None) is None:
            raise Killed

    return progress


@pytest.fixture(scope="module")
def problem(marquis):
    file = synthetic(marquis, STEP, noise=1e-3, times=np.arange(120))
    return dfn.Calibration(marquis, file, BOUNDS)


def test_each_file_has_its_own_temperature_and_start(marquis):
    cases, files = [(278.0, 0.9), (298.15, "3.7 V"), (313.0, 0.4)], []
    for kelvin, initial in cases:
        there = marquis.with_values({"cell.ambient_temperature": kelvin})
        steps, times = ["Rest for 1 s", STEP], np.r_[0, 1, 1.0001, 2:120]
        files.append(synthetic(there, steps, initial=initial, times=times))
    ambient, initial = zip(*cases, strict=True)
    for starts in (initial, "measured"):
        problem = dfn.Calibration(
            marquis, files[:2], BOUNDS, held_out=files[2], ambient=ambient, initial=starts
        )
        assert problem.value_and_gradient()[0] < 1e-4
        assert problem.solve(target=1).held_out[0].rmse < 1e-4
    bounds = BOUNDS | {"negative.max_concentration": (2e4, 3e4)}
    assert_tangents_match_differences(
        dfn.Calibration(marquis, files, bounds, ambient=ambient, initial=initial)
    )


def test_the_best_start_is_kept_and_one_that_fails_stops_no_other(marquis):
    """With too much lithium, the cell cannot rest at the starting voltage."""
    name = "negative.initial_stoichiometry"
    file = synthetic(marquis, STEP, initial="3.95 V", times=np.arange(120))
    bounds = {name: (0.01, 0.99), "positive.initial_stoichiometry": (0.01, 0.7)}
    problem = dfn.Calibration(marquis, file, bounds, initial="3.95 V")
    options = {"start": {name: 0.99, "positive.initial_stoichiometry": 0.7}, "max_iterations": 2}
    with pytest.raises(dfn.InputError, match="cannot rest"):
        problem.solve("least-squares", **options)
    few, many = (problem.solve("least-squares", starts=n, **options) for n in (3, 5))
    assert many.starts[:3] == few.starts
    assert many.starts[0].rmse == np.inf
    assert "cannot rest" in many.starts[0].stop_reason
    assert len({one.initial_values[name] for one in many.starts}) == 5
    assert many.values == min(many.starts, key=lambda one: one.rmse).values


def test_a_p2d_fit_warms_up_a_3d_one(marquis):
    model = dfn.Model(marquis.cell, dfn.Pouch(columns=(2, 2)), resolution=0.25)
    problem = dfn.Calibration(model, synthetic(model, STEP, time_step=30), BOUNDS, time_step=30)
    options = {"start": "middle", "target": 1e-6}
    warm, cold = (problem.solve("least-squares", warm_start=w, **options) for w in (True, False))
    assert warm.values == pytest.approx({n: model.cell[n] for n in BOUNDS}, rel=1e-3, abs=0)
    in_3d = [one for one in warm.history if one.stage == "all"]
    assert warm.history[0].stage == "p2d"
    assert in_3d[0].rmse < cold.history[0].rmse / 20
    assert len(in_3d) < len(cold.history)


@pytest.mark.parametrize(
    ("options", "iterations"),
    [
        ({"method": "least-squares"}, 2),
        ({"method": "least-squares", "starts": 2, "two_stage": True}, 9),
        ({"method": "l-bfgs-b"}, 3),
    ],
)
def test_an_interrupted_fit_goes_on_to_the_same_answer(problem, tmp_path, options, iterations):
    options = options | {"start": "middle"}
    file, seen = tmp_path / "fit.checkpoint", []
    whole = problem.solve(**options)
    with pytest.raises(Killed):
        problem.solve(checkpoint=file, progress=kill_after(iterations), **options)
    fit = problem.solve(checkpoint=file, progress=seen.append, **options)
    assert fit.resumed
    for name, value in fit.values.items():
        assert value == pytest.approx(whole.values[name], abs=whole.standard_errors[name] / 10)
    assert seen[0].rmse < whole.history[0].rmse
    assert fit.history[0] == whole.history[0]
    again = problem.solve(checkpoint=file, progress=kill_after(0), **options)
    assert (again.values, again.evaluations) == (fit.values, fit.evaluations)


def test_a_foreign_or_damaged_checkpoint_is_refused_and_left_alone(problem, tmp_path):
    file = tmp_path / "fit.checkpoint"
    problem.solve(checkpoint=file, target=1)
    whole = file.read_text()
    saved = json.loads(whole)
    for text, options, cause in [
        (whole, {"seed": 1}, "differs in: seed"),
        (whole[:200], {}, "damaged"),
        (json.dumps(saved | {"records": {}}), {}, "damaged"),
        (json.dumps(saved | {"format_version": 2}), {}, "later"),
        ("Time,Voltage", {}, "not a checkpoint"),
    ]:
        file.write_text(text)
        with pytest.raises(dfn.InputError, match=cause):
            problem.solve(checkpoint=file, target=1, **options)
        assert file.read_text() == text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "least-square"}, "least-squares"),
        ({"starts": 0}, "starts"),
        ({"warm_start": True}, "P2D already"),
        ({"profile": ["positive.brugeman"]}, "positive.bruggeman"),
        ({"checkpoint": "."}, "must be a file"),
    ],
)
def test_a_bad_plan_is_refused(problem, options, cause):
    with pytest.raises(dfn.InputError, match=cause):
        problem.solve(**options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ambient": 25}, "at least 150"),
        ({"ambient": "measured"}, "has no temperature"),
        ({"initial": "measured"}, "does not begin at rest"),
        ({"weights": [0]}, "positive"),
        ({"priors": {"negative.bruggeman": (2, 1)}}, "prior"),
        ({"priors": {"positive.bruggeman": (2, 0)}}, "positive"),
    ],
)
def test_bad_conditions_are_refused(marquis, options, cause):
    file = dfn.Measurement([0, 1], [1, 1], [3.8, 3.8])
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Calibration(marquis, file, BOUNDS, **options)
