import life_job
import numpy as np
import pytest
from balances import lithium
from gradients import assert_exact
from launch import assert_exact_on_two_ranks

import dfn_fenicsx as dfn
from dfn_fenicsx.runs import checkpoint

FARADAY = 96485.33212
SLOW = ["Discharge at C/2 until 3 V", "Charge at C/2 until 4.2 V"]
CYCLE = ["Discharge at 1C until 2.5 V", "Charge at 0.5C until 4.2 V", "Hold at 4.2 V until C/20"]


@pytest.fixture(scope="module")
def life(model):
    return model.solve(CYCLE, repeat=1000, skip_cycles=True)


def test_the_film_has_its_closed_form_in_cycles_run_and_skipped(life):
    cycles = life.cycles
    expected = np.sqrt(5e-9**2 + 2 * 9.585e-5 * 2.5e-22 * 2636 * cycles["end_time"])
    assert cycles["sei_thickness"] == pytest.approx(expected, rel=3e-3)
    assert len(expected) == 1000 and cycles["simulated"].sum() < 60


def test_a_skip_keeps_the_lithium(model, life):
    first, last = (lithium(life, model.cell, time) for time in (0, None))
    lost = sum(first[side] - last[side] for side in ("negative", "positive"))
    assert FARADAY / 3600 * lost == pytest.approx(life["lithium_loss"][-1], abs=1e-9)


def test_a_skip_keeps_the_salt_of_stretched_layers():
    thicker = {"separator.thickness": 60e-6, "negative.thickness": 70e-6}
    model = dfn.Model(dfn.load_cell("okane2022"), resolution=1, accuracy=1).with_values(thicker)
    steps = ["Discharge at 1C for 5 min", "Charge at 1C for 297 s"]
    life = model.solve(steps, repeat=60, initial=0.5, skip_cycles=True)
    first, last = (lithium(life, model.cell, time)["electrolyte"] for time in (0, None))
    assert last == pytest.approx(first, rel=1e-10) and not life.cycles["simulated"].all()


def test_a_skipped_cycle_has_no_rows_and_no_fields(life):
    ran = np.flatnonzero(life.cycles["simulated"])
    assert np.array_equal(np.unique(life.step // len(CYCLE)), ran)
    assert (np.diff(life.time) >= 0).all() and len(life.step_ends) == 3000
    skipped = np.flatnonzero(~life.cycles["simulated"])[-5]
    assert life.step_ends[3 * skipped].reason == "was skipped"
    with pytest.raises(dfn.InputError, match="cycle that was skipped"):
        life.profile("c_e", life.cycles["end_time"][skipped])


def test_skipping_follows_a_knee(model):
    fast = model.with_values({"sei.solvent_diffusivity": 8e-19, "negative.porosity": 0.2})
    every, some = (fast.solve(SLOW, repeat=50, skip_cycles=one) for one in (False, True))
    expected = every.cycles["discharge_capacity"]
    assert np.diff(expected)[-5] < 1.5 * np.diff(expected)[20] < 0
    assert some.cycles["discharge_capacity"][:-1] == pytest.approx(
        expected[:-1], abs=2e-3 * expected[1]
    )
    assert some.energy == pytest.approx(every.energy, rel=2e-3)
    assert some.cycles["simulated"].mean() < 0.9


def test_both_charges_of_a_shallow_cycle_are_followed(model):
    fast, steps = (
        model.with_values({"sei.solvent_diffusivity": 2e-21}),
        ["Discharge at 1C until 3.5 V", "Charge at 0.5C until 3.9 V"],
    )
    every, some = (fast.solve(steps, repeat=120, initial=0.5, skip_cycles=x).cycles for x in (0, 1))
    for name in ("discharge_capacity", "charge_capacity"):
        assert some[name] == pytest.approx(every[name], rel=2e-3)
    assert some["simulated"].mean() < 0.6


def test_skips_stay_long_where_salt_spreads_over_the_plane(model):
    """It goes from one row to the next within a few cycles."""
    coarse = {"resolution": dfn.Resolution(2, 1, 2, 6), "accuracy": 1, "physics": model.physics}
    narrow = dfn.Model(model.cell, dfn.Section(height=0.012, rows=2), **coarse)
    life = narrow.solve([*CYCLE, "Rest for 10 min"], repeat=300, skip_cycles=True)
    assert life.cycles["simulated"].sum() < 50


@pytest.mark.long
def test_a_pouchs_life_on_two_ranks():
    assert_exact_on_two_ranks(life_job)


def test_gradients_pass_through_skips(model):
    def objective(run):
        cycles = run.cycles
        skipped = np.flatnonzero(~cycles["simulated"])[-1]
        kept = cycles["discharge_capacity"][-1] + cycles["discharge_capacity"][skipped]
        return kept + 10 * cycles["lithium_loss"][skipped] + run.time[-1] / 1e6

    names = ["sei.solvent_diffusivity", "negative.thickness", "step1.current"]
    fast = model.with_values({"sei.solvent_diffusivity": 1e-21})
    assert_exact(fast.reduced_functional(CYCLE, objective, names, repeat=16, skip_cycles=True))


def test_a_killed_run_goes_on_with_the_same_skips(model, tmp_path, monkeypatch):
    steps, options = ["Rest for 100 hours"], {"repeat": 80, "skip_cycles": True}

    def kill(step, *_):
        if step >= 12:
            raise KeyboardInterrupt

    monkeypatch.setenv("DFN_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr(checkpoint, "_MOST_MILESTONES", 2)
    with pytest.raises(KeyboardInterrupt):
        model.solve(steps, progress=kill, checkpoint=tmp_path / "run.npz", **options)
    monkeypatch.delenv("DFN_CHECKPOINT_SECONDS")
    seen = []
    again = {"progress": lambda step, *_: seen.append(step), "checkpoint": tmp_path / "run.npz"}
    resumed, whole = model.solve(steps, **options, **again), model.solve(steps, **options)
    assert seen[0] >= 12
    assert np.array_equal(resumed.cycles["simulated"], whole.cycles["simulated"])
    assert resumed.cycles["lithium_loss"] == pytest.approx(whole.cycles["lithium_loss"], rel=1e-5)
    time = whole.time[len(whole.time) // 4]
    found, expected = (one.profile("porosity", time)[1] for one in (resumed, whole))
    assert found == pytest.approx(expected, rel=1e-7)


def test_a_stored_life_has_its_cycles(model, tmp_path):
    result = model.solve("Rest for 100 hours", repeat=30, skip_cycles=True)
    dfn.write_result(result, tmp_path, plots=False)
    stored = dfn.load_result(tmp_path).cycles
    assert np.array_equal(stored["simulated"], result.cycles["simulated"])
    table = np.genfromtxt(tmp_path / "cycles.csv", delimiter=",", names=True)
    assert table["Simulated"].sum() == stored["simulated"].sum() < 30
