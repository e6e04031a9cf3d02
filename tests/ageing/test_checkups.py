import numpy as np
import pytest
from gradients import assert_exact

import dfn_fenicsx as dfn

CYCLE = ["Discharge at 1C until 2.5 V", "Charge at 0.5C until 4.2 V", "Hold at 4.2 V until C/20"]
CHECKUP = [
    "Rest for 1 hour at 25 degC",
    "Discharge at 2C for 10 seconds",
    "Discharge at C/5 until 2.5 V",
    *CYCLE[1:],
]


@pytest.fixture(scope="module")
def hot(model):
    return model.with_values({"cell.ambient_temperature": 318.15, "sei.solvent_diffusivity": 1e-20})


def test_checkups_are_steps_like_any_others_and_give_the_ambient_back(hot):
    found = hot.solve(CYCLE, repeat=4, checkup=dfn.Checkup(CHECKUP, every=2))
    two = [f"{CYCLE[0]} at 45 degC", *CYCLE[1:], CYCLE]
    plain = hot.solve([CHECKUP, two, CHECKUP, two, CHECKUP])

    def changes(name, first, last):
        ends = np.searchsorted(plain.step, np.add.outer([0, 11, 22], [first, last]), "right") - 1
        return np.diff(plain[name][ends])[:, 0]

    checkups = found.checkups
    assert checkups["cycle"].tolist() == [0, 2, 4] and len(found.cycles["end_time"]) == 4
    assert checkups["capacity"] == pytest.approx(changes("discharge_capacity", 1, 2), rel=1e-6)
    assert checkups["resistance"] == pytest.approx(-changes("voltage", 0, 1) / 10, rel=1e-5)
    assert checkups["lithium_loss"][-1] == pytest.approx(plain["lithium_loss"][-1], rel=1e-6)
    assert found.energy == pytest.approx(plain.energy, rel=1e-5)


def test_a_cycles_resistance_has_a_resistor_that_is_added(model):
    ohms = [
        model.with_values({"cell.contact_resistance": one})
        .solve(["Rest for 1 minute", "Discharge at 1C for 5 minutes"], repeat=2)
        .cycles["resistance"]
        for one in (0.0, 0.004)
    ]
    assert ohms[1] - ohms[0] == pytest.approx(0.004, rel=1e-4)
    assert np.isnan(model.solve("Rest for 1 minute", repeat=2).cycles["resistance"]).all()


@pytest.mark.parametrize("end", [0.97, "97%", "4.85 A.h"])
def test_a_run_ends_with_the_first_cycle_below_a_capacity(hot, end):
    result = hot.solve(CYCLE, repeat=500, skip_cycles=True, until_capacity=end)
    capacity = result.cycles["discharge_capacity"]
    level = 4.85 if end == "4.85 A.h" else 0.97 * capacity[1]
    assert capacity[-1] <= level < capacity[1:-1].min()
    assert "fell to" in result.stop_reason and not result.cycles["simulated"].all()


def test_skipping_keeps_the_checkups_and_their_end(hot, tmp_path):
    life = {"repeat": 90, "checkup": dfn.Checkup(CHECKUP, every=15), "until_capacity": 0.985}
    every, some = (hot.solve(CYCLE, skip_cycles=one, **life) for one in (False, True))
    assert 2 < len(every.checkups["cycle"]) < 7 and some.cycles["simulated"].mean() < 0.7
    dfn.write_result(some, tmp_path, plots=False)
    stored = dfn.load_result(tmp_path)
    for name in ("capacity", "resistance", "end_time"):
        assert stored.checkups[name] == pytest.approx(every.checkups[name], rel=5e-4)
    for name in ("discharge_capacity", "resistance"):
        assert stored.cycles[name] == pytest.approx(every.cycles[name], rel=2e-3)
    assert stored.energy == pytest.approx(some.energy)
    assert "Capacity [A.h]" in (tmp_path / "checkups.csv").read_text()


def test_no_cycle_is_interpolated_across_a_checkup(hot):
    """The check-up leaves the cell full, from where these cycles take a while to come down."""
    steps = ["Discharge at 1C for 10 minutes", "Charge at 0.5C until 4.0 V"]
    life = {"repeat": 100, "checkup": dfn.Checkup(CHECKUP, every=50)}
    every, some = (hot.solve(steps, skip_cycles=one, **life).cycles for one in (False, True))
    for name in ("charge_capacity", "end_time"):
        assert some[name] == pytest.approx(every[name], rel=2e-3, abs=1e-9)
    assert not some["simulated"][:50].all()


def test_a_first_capacity_from_another_state_is_doubted(model):
    checkup = dfn.Checkup(CHECKUP, every=2)
    with pytest.warns(dfn.InputWarning, match="counts from the first check-up"):
        model.solve(CYCLE, repeat=3, initial=0.9, checkup=checkup, until_capacity=0.9)


def test_cycles_of_no_length_are_not_skipped_on_a_tape(hot):
    cycle = ["Discharge at 1C until 4.3 V"]
    life = {"repeat": 12, "skip_cycles": True, "checkup": dfn.Checkup(CHECKUP, every=12)}
    first = hot.reduced_functional(
        cycle, lambda run: run.checkups["lithium_loss"][0], ["sei.resistivity"], **life
    )
    expected = hot.solve(cycle, **life).checkups["lithium_loss"][0]
    assert first([hot.cell["sei.resistivity"]]) == pytest.approx(expected, rel=1e-3)


def test_gradients_pass_through_checkups(hot):
    def objective(run):
        ohms = run.checkups["resistance"][-1] + run.cycles["resistance"][-3]
        return run.checkups["capacity"][-1] + 30 * ohms

    cycle, checkup = [f"{CYCLE[0]} at 40 degC", *CYCLE[1:]], dfn.Checkup(CHECKUP, after=[2, 12])
    names = ["sei.resistivity", "step0.ambient", "step1.current"]
    life = {"repeat": 12, "skip_cycles": True, "checkup": checkup}
    assert_exact(hot.reduced_functional(cycle, objective, names, **life))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (lambda: {"checkup": CHECKUP}, "must be a Checkup"),
        (lambda: {"checkup": dfn.Checkup(CHECKUP)}, "either every or after"),
        (lambda: {"checkup": dfn.Checkup([], every=2)}, "no steps"),
        (lambda: {"checkup": dfn.Checkup(CHECKUP, after=[3, 3])}, "rising"),
        (lambda: {"checkup": dfn.Checkup(CHECKUP, after=[6])}, "after 6 cycles"),
        (
            lambda: {"until_capacity": 0.8, "checkup": dfn.Checkup(CHECKUP, after=[0, 2])},
            "last is after 2",
        ),
        (lambda: {"until_capacity": 80}, "must be a share"),
        (lambda: {"until_capacity": "3 V"}, "must be a share"),
        (lambda: {"until_capacity": 0.8}, "needs a discharge"),
    ],
)
def test_a_wrong_schedule_is_refused(model, options, cause):
    with pytest.raises(dfn.InputError, match=cause):
        model.solve("Rest for 1 hour", repeat=5, **options())
