import re

import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.runs import attempt

ONE_C = 0.680616


def measured(time, current, voltage=None):
    return dfn.Measurement(time, current, voltage)


def test_rows_are_close_enough_to_interpolate_between(marquis):
    steps = ["Discharge at 2C until 3.2 V", "Rest for 10 minutes"]
    result = marquis.solve(steps)
    times = np.linspace(0, 1700, 1000)
    fine = dfn.Model(marquis.cell, tolerance=1e-7).solve(steps, times=times)
    assert np.abs(np.interp(times, result.time, result.voltage) - fine.voltage).max() < 1e-3
    jump = np.flatnonzero(np.diff(result.time) == 0)
    assert result.current[[jump.item(), jump.item() + 1]] == pytest.approx([2 * ONE_C, 0])
    assert result.step[[0, jump.item(), jump.item() + 1]].tolist() == [0, 0, 1]


def test_a_long_rest_ends_at_the_open_circuit_voltage_of_the_charge_passed(marquis):
    result, cell = (
        marquis.solve(["Discharge at 1C for 30 minutes", "Rest for 10 hours"]),
        marquis.cell,
    )
    moles = 24 * 1800 / dfn.cell.FARADAY
    potentials = [
        cell.open_circuit_potential(
            e,
            cell[f"{e}.initial_stoichiometry"]
            + sign * moles / (1e-4 * cell[f"{e}.active_fraction"] * cell[f"{e}.max_concentration"]),
        )
        for e, sign in (("negative", -1), ("positive", 1))
    ]
    assert result.voltage[-1] == pytest.approx(potentials[1] - potentials[0], abs=2e-5)


def test_power_is_held(marquis):
    result = marquis.solve(["Discharge at 3 W for 20 minutes", "Charge at 2 W until 4 V"])
    assert result.current * result.voltage == pytest.approx(np.where(result.step, -2, 3), rel=1e-4)
    assert result.voltage[-1] == pytest.approx(4, abs=1e-6)


def test_contact_resistance_drops_ohms_law(marquis):
    step = "Discharge at 0.5 A for 1 minute"
    resistive = marquis.with_values({"cell.contact_resistance": 0.03}).solve(step)
    assert marquis.solve(step).voltage[-1] - resistive.voltage[-1] == pytest.approx(0.015, abs=1e-6)


@pytest.mark.parametrize("geometry", [None, dfn.Pouch(columns=(1, 2))])
def test_the_switch_into_a_hold_is_continuous(chen, geometry):
    steps = [
        "Discharge at 1C for 1 hour or until 2.5 V",
        "Rest for 10 minutes",
        "Charge at 3C until 4.2 V",
        "Hold at 4.2 V until C/50",
    ]
    result = dfn.Model(chen.cell, geometry).solve(steps)
    hold = result.step == 3
    assert result.current[hold][0] == pytest.approx(-15, abs=1e-3)
    assert result.current[-1] == pytest.approx(-0.1, abs=1e-5)
    assert result.voltage[hold] == pytest.approx(4.2, abs=1e-9)
    assert np.trapezoid(result.current, result.time) / 3600 == pytest.approx(
        result.discharge_capacity[-1], abs=2e-3
    )


@pytest.mark.parametrize("c_rate", [5, 10, 100])
def test_a_high_rate_ends_at_the_cut_off(chen, c_rate):
    result = chen.solve(f"Discharge at {c_rate}C until 2.5 V")
    assert np.isfinite(result.voltage).all()
    assert "2.5 V" in result.stop_reason
    assert result.time[-1] < 100


def test_a_step_that_starts_past_its_end_leaves_the_state_untouched(chen):
    result = chen.solve(["Charge at 1C until 4.1 V", "Discharge at 1C for 10 minutes"])
    assert result.step_ends[0].time == 0
    assert "no length" in result.step_ends[0].reason
    assert result.current[result.step == 0].tolist() == [0]
    assert result.voltage[-1] == pytest.approx(
        chen.solve("Discharge at 1C for 10 minutes").voltage[-1], abs=1e-9
    )


def test_the_cells_limit_ends_the_run(marquis):
    result = marquis.solve(["Discharge at 1C for 30 minutes"] * 4)
    assert "lower voltage limit" in result.stop_reason
    assert len(result.step_ends) == 3
    assert result.voltage[-1] == pytest.approx(3.105, abs=1e-6)


def test_a_steps_own_end_replaces_the_limit_which_never_acts_in_a_rest_or_against_the_current(
    marquis,
):
    steps = [
        "Discharge at C/2 until 2.5 V",
        "Rest for 1 second",
        "Charge at C/20 for 1 second",
        "Hold at 2.9 V for 1 second",
    ]
    result = marquis.solve(steps)
    assert result.voltage[result.step > 0].max() < 3.105
    assert result.time[-1] == pytest.approx(result.step_ends[0].time + 3)


def test_there_is_no_cap_on_time(marquis):
    assert marquis.solve("Discharge at C/200").time[-1] > 200 * 3600


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        ("Discharge at 1C until 5 V", "no length"),
        ("Discharge at 5000 W", "power|limit"),
        ("Discharge at 60 W until 0.01 V", "cannot give this power"),
        ("Charge at 1C until 9 V", "9 V"),
    ],
)
def test_an_end_that_never_comes_has_a_reason(marquis, step, reason):
    model = dfn.Model(marquis.cell, accuracy=0.1)
    assert re.search(reason, model.solve(step).stop_reason)


def test_a_replay_misses_no_pulse_and_moves_its_charge(marquis):
    time = [0, 500, 500, 10_000, 10_000, 10_000.1, 10_000.1, 11_000]
    result = marquis.solve(measured(time, ONE_C * np.array([1, 1, 0, 0, 5, 5, 0, 0])))
    assert result.discharge_capacity[-1] == pytest.approx(ONE_C * 500.5 / 3600, rel=1e-10)
    assert result.current.max() == pytest.approx(5 * ONE_C)


def test_a_noisy_replay_moves_exactly_its_charge(marquis):
    random = np.random.default_rng(0)
    time = np.cumsum(random.uniform(0.5, 2, 600))
    current = np.where(time % 200 < 30, random.normal(0, 1, 600), random.normal(0.4, 1e-4, 600))
    result = marquis.solve(measured(time, current))
    assert result.discharge_capacity[-1] == pytest.approx(
        np.trapezoid(current, time) / 3600, rel=1e-10
    )


def test_a_replay_passes_a_limit_only_where_its_measurement_does(marquis):
    deep = marquis.solve("Discharge at 1C until 2.9 V")
    weaker = marquis.with_values({"cell.lower_voltage_limit": 3.3})
    stronger_cell = weaker.with_values({"negative.initial_stoichiometry": 0.801})
    passing = stronger_cell.solve(measured(deep.time, deep.current, deep.voltage))
    assert passing.time[-1] == deep.time[-1]
    for voltage, soc in ((None, None), (deep.voltage, 0.5)):
        stopped = weaker.solve(measured(deep.time, deep.current, voltage), initial=soc)
        assert "lower voltage limit" in stopped.stop_reason
        assert stopped.voltage[-1] == pytest.approx(3.3, abs=1e-6)


def test_a_result_replays_to_itself(marquis):
    first = marquis.solve(
        ["Charge at 1C until 4.05 V", "Hold at 4.05 V until C/10", "Rest for 5 minutes"]
    )
    again = marquis.solve(measured(first.time, first.current, first.voltage), times=first.time)
    assert np.abs(again.voltage - first.voltage).max() < 4e-4


def test_a_run_starts_from_a_state_of_charge_or_a_rest_voltage(marquis):
    for initial, voltage in ((0, 3.105), (1.0, 4.1), ("3.7 V", 3.7)):
        result = marquis.solve("Rest for 1 minute", initial=initial)
        assert result.voltage == pytest.approx(voltage, abs=2e-5)
    with pytest.raises(dfn.InputError, match="initial_stoichiometry"):
        marquis.with_values({"positive.initial_stoichiometry": 0.7}).solve(
            "Rest for 1 s", initial=0.5
        )


def test_a_run_goes_on_from_the_end_of_another(marquis, tmp_path):
    steps = ["Discharge at 2C for 10 minutes", "Charge at 1C for 1 minute"]
    first, whole = marquis.solve(steps[0], time_step=10), marquis.solve(steps, time_step=10)
    dfn.write_result(first, tmp_path)
    for model, initial in ((marquis, first), (dfn.Model(marquis.cell), first), (marquis, tmp_path)):
        second = model.solve(steps[1], initial=initial, time_step=10)
        assert second.voltage == pytest.approx(whole.voltage[whole.step == 1], abs=1e-9)
        assert second.discharge_capacity[-1] == pytest.approx(-ONE_C / 60)
    with pytest.raises(dfn.InputError, match="another geometry, thermal model"):
        dfn.Model(marquis.cell, thermal="lumped").solve(steps[1], initial=first)
    (tmp_path / "state.npz").write_bytes(b"\x80\x04N.")
    with pytest.raises(dfn.InputError, match="not a saved state"):
        marquis.solve(steps[1], initial=tmp_path)


def test_fields_that_were_not_kept_are_solved_for_again(marquis, monkeypatch):
    steps = ["Discharge at 2C until 3.5 V", "Discharge at 2C until 3.6 V", "Rest for 5 minutes"]
    kept = marquis.solve(steps)
    monkeypatch.setattr(attempt, "_HISTORY_MEGABYTES", 0)
    thinned = marquis.solve(steps)
    assert thinned._record.trajectory.held <= 4
    for time in (1500, 3.0, 700, kept.time[-1] - 100, 0):
        expected = kept.field("c_e", time).x.array
        assert thinned.field("c_e", time).x.array == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": [2, 1]}, "never fall"),
        ({"time_step": 0}, "time_step must be positive"),
        ({"scheme": "backward-euler"}, "give a time_step"),
        ({"initial": 1.5}, "from 0 to 1"),
        ({"initial": "9 V"}, "cannot rest at 9 V"),
        ({"initial": "full"}, "no saved state"),
    ],
)
def test_bad_options_are_refused_by_their_cause(marquis, options, cause):
    with pytest.raises(dfn.InputError, match=cause):
        marquis.solve("Rest for 1 minute", **options)
