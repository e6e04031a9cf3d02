"""What the release stored goes on with its own mesh and foils, though fresh runs have others."""

import json
import shutil
from pathlib import Path

import numpy as np
import own_foils
import pytest

import dfn_fenicsx as dfn

STORED = Path(__file__).parent / "own_foils"
#: What the release gave for each run, unbroken.
ENDS = json.loads((STORED / "ends.json").read_text())


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def resumed(name, cause, **options):
    with np.load(f"{name}.npz") as saved:
        rows = len(saved["steps"])
    (model, steps), calls = own_foils.run(name), []
    options = {"progress": lambda *step: calls.append(step)} | options
    with pytest.warns(dfn.InputWarning, match=f"release 0.1.0.*{cause}"):
        result = model.solve(steps, checkpoint=f"{name}.npz", **options)
    assert len(calls) == len(result._record.trace.rows) - rows
    return result


@pytest.mark.parametrize("name", ["roll", "ideal_roll", "stack", "section"])
def test_a_checkpoint_goes_on_with_the_foils_that_it_had(name):
    result = resumed(name, "foils")
    assert result.discharge_capacity[-1] == pytest.approx(ENDS[name][2], rel=3e-5, abs=0)
    model, steps = own_foils.run(name)
    fresh = model.solve(steps).discharge_capacity[-1]
    assert fresh != pytest.approx(ENDS[name][2], rel=3e-4, abs=0)


def test_a_checkpoint_that_was_resumed_and_killed_again_still_has_those_foils(monkeypatch):
    monkeypatch.setenv("DFN_CHECKPOINT_SECONDS", "0")
    with pytest.raises(own_foils.Killed):
        resumed("section", "foils", progress=own_foils.killing(3))
    found = resumed("section", "foils").discharge_capacity[-1]
    assert found == pytest.approx(ENDS["section"][2], rel=3e-5)


@pytest.mark.parametrize(("name", "cause"), [("coin", "pulses"), ("switches", "read it")])
def test_a_checkpoint_of_a_replay_that_was_wrong_goes_on_and_says_so(name, cause):
    assert resumed(name, cause).time[-1] == pytest.approx(ENDS[name][0])


def test_the_state_of_a_roll_goes_on_on_its_own_mesh():
    model, _ = own_foils.run("roll")
    with pytest.warns(dfn.InputWarning, match="release 0.1.0.*foils"):
        result = model.solve("Discharge at 1C for 10 s", initial="roll")
        later = model.solve("Rest for 1 s", initial=result)
    assert result.voltage[-1] == pytest.approx(ENDS["after_roll"], abs=1e-5)
    assert later.voltage[-1] > result.voltage[-1]


def test_a_stored_state_names_its_cell_through_its_summary():
    model, _ = own_foils.run("roll")
    other = model.with_values({"negative.max_concentration": 30_000})
    with pytest.warns(dfn.InputWarning) as caught:
        other.solve("Rest for 1 s", initial="roll")
    assert any("another negative.max_concentration." in str(one.message) for one in caught)


def test_a_fit_goes_on_with_the_foils_that_it_had():
    fit = own_foils.calibration().solve(checkpoint="fit.json")
    assert fit.resumed
    assert any("release 0.1.0" in text and "foils" in text for text in fit.warnings)
    assert fit.values == pytest.approx(ENDS["fit"], rel=1e-3, abs=0)
