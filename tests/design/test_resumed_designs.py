import json

import killed_design
import pytest
from launch import answers_of, on_ranks

import dfn_fenicsx as dfn
from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.design import optimisers

THICKNESS = "positive.thickness"


def short_by(run):
    return (run.time[-1] / 400 - 1) ** 2 + 1e3 * run.parameter(THICKNESS)


def design(model, **changes):
    inputs = {
        "steps": "Discharge at 2 A until 3.6 V",
        "objective": short_by,
        "controls": {THICKNESS: (50e-6, 200e-6), "step0.current": (0.5, 3)},
        "constraints": [("charge", 0.15, None)],
    }
    return dfn.Design(model, **inputs | changes)


@pytest.fixture(scope="module")
def model(marquis):
    return dfn.Model(marquis.cell, resolution=0.25, tolerance=2e-3)


@pytest.mark.parametrize("most_for_slsqp", [200, 0], ids=["slsqp", "augmented lagrangian"])
def test_an_interrupted_design_repeats_one_run_and_takes_the_same_path(
    model, tmp_path, monkeypatch, most_for_slsqp
):
    monkeypatch.setattr(optimisers, "_MOST_FOR_SLSQP", most_for_slsqp)
    options, seen, calls = {"checkpoint": tmp_path / "design.json", "max_iterations": 7}, [], []
    whole = design(model).solve(max_iterations=7)

    def interrupt(objective):
        seen.append(objective)
        if len(seen) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        (first := design(model)).solve(progress=interrupt, **options)
    assert first.reduced_functional.tapings > 1
    finished = len(json.loads(options["checkpoint"].read_text())["records"]["meshes"][0]["runs"])
    call = StepwiseFunctional.__call__
    monkeypatch.setattr(StepwiseFunctional, "__call__", lambda *a: calls.append(1) or call(*a))
    best = design(model).solve(progress=seen.append, **options)
    assert (best.resumed, whole.resumed) == (True, False)
    assert best.values == pytest.approx(whole.values, rel=1e-6, abs=0)
    assert seen == pytest.approx(whole.history[1:], rel=1e-6)
    assert len(calls) <= whole.evaluations - finished + 1


@pytest.mark.long
def test_a_design_killed_on_two_ranks_ends_on_one_or_two_with_the_same_answer(tmp_path):
    _, expected = killed_design.search()
    file, copy = tmp_path / "design.json", tmp_path / "copy.json"
    assert on_ranks(2, killed_design, file, "die").returncode != 0
    copy.write_bytes(file.read_bytes())
    kept = json.loads(file.read_text())["records"]["meshes"][0]["runs"]
    assert len(kept) > 3
    answers = [killed_design.search(checkpoint=copy), *answers_of(on_ranks(2, killed_design, file))]
    assert json.loads(copy.read_text())["records"]["meshes"][0]["runs"][:3] == kept[:3]
    for resumed, figures in answers:
        assert resumed
        assert figures == pytest.approx(expected, rel=1e-5)


def test_the_checkpoint_of_another_design_is_refused_by_name_and_kept(model, tmp_path):
    file = tmp_path / "design.json"
    design(model).solve(max_iterations=1, checkpoint=file)
    saved = file.read_text()
    for other, cause in [
        (design(model.with_values({"negative.porosity": 0.25})), "differs in: cell\\."),
        (design(model, steps="Discharge at 2 A until 3.61 V"), "differs in: steps\\."),
        (design(model, initial=0.9, constraints=[]), "differs in: constraints, initial\\."),
        (design(model, objective=lambda run: 1.001 * short_by(run)), "differs in: the objective"),
    ]:
        with pytest.raises(dfn.InputError, match=cause):
            other.solve(checkpoint=file)
        assert file.read_text() == saved
    same = design(model, steps="Discharge at 2000 mA until 3.6 V")
    assert len(same.solve(max_iterations=2, checkpoint=file).history) == 3
    for text, cause in [
        (saved.replace('"values": [', '"values": [1, ', 1), "is damaged"),
        (saved.replace("design checkpoint", "calibration checkpoint"), "not a checkpoint of a des"),
        (saved.replace('"format_version": 1', '"format_version": 2'), "needs a later"),
    ]:
        file.write_text(text)
        with pytest.raises(dfn.InputError, match=cause):
            same.solve(checkpoint=file)
