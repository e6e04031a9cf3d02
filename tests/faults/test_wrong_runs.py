"""Runs that once gave a wrong number in silence, against the same answer by another route."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import dfn_fenicsx as dfn

DATA = Path(__file__).parent / "data"
ROLL = {"turns": 1.5, "columns": (4, 1)}
COARSE = dfn.Resolution(2, 1, 2, 12)


def pulses(amperes, on, off, count=2):
    """As a measurement, and as sentences."""
    ends = np.cumsum([0] + [on, off] * count)
    file = dfn.Measurement(np.repeat(ends, 2)[1:-1], np.repeat([amperes, 0] * count, 2))
    return file, [f"Discharge at {amperes} A for {on} s", f"Rest for {off} s"] * count


@pytest.mark.parametrize(
    ("changes", "amperes", "seconds", "before"),
    [
        ({"cell.electrode_area": 1.54e-4}, 3.75e-3, 600, []),
        ({"cell.nominal_capacity": 1e4}, 2.0, 600, []),
        ({"cell.nominal_capacity": 1e-4}, 2.0, 600, []),
        # Too faint to move the voltage at once, but they last for days.
        ({}, 4e-3, 5 * 86400, [5.0]),
        # A cell that is slow to react feels a faint current.
        ({"negative.rate_constant": 1e-13}, 4e-3, 60, [1.0]),
    ],
)
def test_faint_pulses_are_replayed_as_the_same_sentences_are(
    chen, changes, amperes, seconds, before
):
    model, (file, steps) = chen.with_values(changes), pulses(amperes, seconds, 2 * seconds)
    for strong in before:
        file = dfn.Measurement(np.r_[0, 1, file.time + 1], np.r_[strong, strong, file.current])
        steps = [f"Discharge at {strong} A for 1 s", *steps]
    times = seconds * np.arange(0.25, 6, 0.5)
    found, expected = (model.solve(one, times=times, initial="3.9 V") for one in (file, steps))
    assert len(found.time) == len(times)
    assert found.voltage == pytest.approx(expected.voltage, abs=4e-4)


@pytest.mark.parametrize("nominal", [1e-4, 1e4])
def test_no_result_hangs_on_the_nominal_capacity(chen, nominal):
    steps = [
        "Discharge at 20 W until 3.3 V",
        "Charge at 5 A until 4.1 V",
        "Hold at 4.1 V until 5 mA",
    ]
    found = chen.with_values({"cell.nominal_capacity": nominal}).solve(steps)
    expected = chen.solve(steps)
    ends = [[end.time for end in one.step_ends] for one in (found, expected)]
    assert ends[0] == pytest.approx(ends[1], rel=2e-3)
    assert found.discharge_capacity[-1] == pytest.approx(expected.discharge_capacity[-1], abs=1e-3)
    assert found.current[-1] == pytest.approx(-5e-3, rel=3e-3)


@pytest.mark.parametrize(
    ("time", "current", "initial", "end", "volts"),
    [
        ([0, 1200], [10, -1], 0.25, 529.6, 2.5),
        ([0, 60 * 86400], [0.004, 0.004], None, 4.589e6, 2.5),
        # After a strong pulse, beside which the same current is next to nothing.
        ([0, 1, 1, 60 * 86400], [5, 5, 0.004, 0.004], None, 4.588e6, 2.5),
        ([0, 2400], [-10, 1], 0.5, None, 4.2),
        ([0, 2400], [1, -20], 0.5, None, 4.2),
    ],
)
def test_a_replay_stops_at_the_cells_limit(chen, time, current, initial, end, volts):
    result = chen.solve(dfn.Measurement(time, current), initial=initial)
    assert result.voltage[-1] == pytest.approx(volts, abs=1e-5)
    assert result.voltage.min() > 2.4999 and result.voltage.max() < 4.2001
    assert "voltage limit" in result.stop_reason
    assert result.time[-1] == pytest.approx(end or result.time[-1], rel=5e-3)


def test_the_noise_of_a_rest_ends_no_run_of_a_full_cell(chen):
    noise = np.random.default_rng(0).normal(0, 2e-4, 100)
    file = dfn.Measurement(np.r_[np.arange(100), 99, 200], np.r_[noise, 5, 5])
    assert chen.solve(file, initial=1.0).time[-1] == 200


@pytest.mark.parametrize("times", [[14.8], None])
def test_the_voltage_between_two_rows_is_under_error_control(chen, times):
    file = dfn.Measurement([0, 10, 20, 30], [-15, 15, -15, 15])
    result = chen.solve(file, initial=0.5, times=times)
    assert np.interp(14.8, result.time, result.voltage) == pytest.approx(3.7022, abs=5e-4)


def test_a_limit_that_is_passed_only_briefly_is_found(chen):
    free = chen.with_values({"cell.lower_voltage_limit": 1.0})
    file = dfn.Measurement([0, 600], [5, 2])
    lowest = free.solve(file, initial=0.2).voltage.min()
    limited = chen.with_values({"cell.lower_voltage_limit": lowest + 1e-3})
    result = limited.solve(file, initial=free.solve("Rest for 1 s", initial=0.2), times=[0, 600])
    assert "lower voltage limit" in result.stop_reason


@pytest.fixture(scope="module")
def lumped():
    return dfn.Model(dfn.load_cell("chen2020"), thermal="lumped")


def test_a_cold_cell_rests_towards_its_ambient(lumped):
    cold = lumped.with_values({"cell.initial_temperature": 273.15})
    result = cold.solve("Rest for 1 hour or until 25 degC")
    assert result.time[-1] == 3600
    assert result.temperature[-1] == pytest.approx(297.87, abs=0.02)


@pytest.mark.parametrize(
    ("start", "end", "reached"),
    [(0, 20, 20), (45, 30, 30), (0, 26, None), (45, 20, None), (45, 25, None), (27, 30, 27),
     (24.8, 30, 24.8), (22, 20, 22)],
)  # fmt: skip
def test_a_rest_ends_on_a_temperature_from_either_side(lumped, start, end, reached):
    model = lumped.with_values({"cell.initial_temperature": 273.15 + start})
    result = model.solve(f"Rest for 1 hour or until {end} degC")
    if reached is None:
        assert result.time[-1] == 3600
    else:
        assert result.temperature[-1] - 273.15 == pytest.approx(reached, abs=1e-3)


def test_a_rest_that_can_never_end_says_so(lumped):
    cold = lumped.with_values({"cell.initial_temperature": 273.15})
    assert "could never reach" in cold.solve("Rest until 26 degC").stop_reason


def test_a_hold_ends_on_a_temperature_or_says_that_it_never_will(lumped):
    result = lumped.solve("Hold at 4.1 V until 45 degC", initial=0.1)
    assert result.temperature[-1] == pytest.approx(318.15, abs=1e-3)
    result = lumped.solve("Hold at 4.1 V until 45 degC", initial=0.85)
    assert "died away" in result.stop_reason
    assert abs(result.current[-1]) < 1e-3


def test_the_foils_are_the_given_ones_and_else_the_cells_own(tmp_path):
    cell = dfn.load_cell("chen2020")
    again = cell.with_values({name: cell[name] for name in cell.values if "_collector" in name})
    with warnings.catch_warnings(action="ignore"):
        cell.save(tmp_path / "cell.json")
    own = dfn.Collectors(12e-6, 16e-6, 5.8411e7, 3.6914e7)

    def voltage(cell, collectors=None):
        model = dfn.Model(cell, dfn.JellyRoll(**ROLL, collectors=collectors), resolution=COARSE)
        return model.solve("Discharge at 2C for 1 s").voltage[-1]

    expected = voltage(cell, own)
    for same in (cell, again, dfn.load_cell(tmp_path / "cell.json")):
        assert voltage(same) == pytest.approx(expected, abs=1e-9)
    assert voltage(again, dfn.Collectors()) > expected + 1e-5


def test_a_state_of_another_cell_is_named(chen, marquis, tmp_path):
    result = chen.solve("Discharge at 1C for 1 minute")
    dfn.write_result(result, tmp_path / "run", plots=False)
    for initial in (result, tmp_path / "run"):
        with pytest.warns(dfn.InputWarning, match="another negative.max_concentration, .*ocp"):
            marquis.solve("Rest for 1 s", initial=initial)
        for name in ("negative.initial_stoichiometry", "electrolyte.initial_concentration"):
            changed = chen.with_values({name: 0.9 * chen.cell[name]})
            with pytest.warns(dfn.InputWarning, match=f"{name} has no effect"):
                changed.solve("Rest for 1 s", initial=initial)
        with warnings.catch_warnings(action="error"):
            colder = chen.with_values({"cell.ambient_temperature": 280, "negative.bruggeman": 2})
            colder.solve("Rest for 1 s", initial=initial)


def test_an_initial_temperature_that_an_isothermal_model_cannot_use_is_named(chen):
    with pytest.warns(dfn.InputWarning, match="initial_temperature has no effect"):
        chen.with_values({"cell.initial_temperature": 273.15}).solve("Rest for 1 s")


def test_a_megawatt_is_no_milliwatt(chen):
    for text, watts in (("1 MW", 1e6), ("1 mW", 1e-3), ("1 mw", 1e-3), ("1 KW", 1e3)):
        (step,) = dfn.protocol.parse_steps(f"Discharge at {text}", 1.0)
        assert step.value == watts
    assert "cannot give this power" in chen.solve("Discharge at 1 MW").stop_reason


def test_a_file_of_power_is_followed(chen):
    file = DATA / "power_profile.csv"
    time, kilowatts = np.loadtxt(file, delimiter=",", unpack=True)
    result = chen.solve(f"Follow {file}", initial=0.5, times=time)
    assert result.voltage * result.current == pytest.approx(1e3 * kilowatts, abs=5e-3)
    energy = chen.reduced_functional(
        f"Follow {file}", lambda run: run.energy, ["negative.thickness"], initial=0.5
    )
    expected = json.loads((DATA / "expected.json").read_text())[file.name]["net_discharge_Wh"]
    assert float(energy.functional) / 3600 == pytest.approx(expected, rel=1e-4)


def test_a_file_of_power_meets_the_limits_and_the_peak(chen, tmp_path):
    (tmp_path / "p.csv").write_text("Time [s],Power [W]\n0,30\n1200,-3\n")
    result = chen.solve(f"Follow {tmp_path / 'p.csv'}", initial=0.25)
    assert result.voltage[-1] == pytest.approx(2.5, abs=1e-5)
    (tmp_path / "q.csv").write_text("Time [s],Power [kW]\n0,0\n1,0\n2,50\n")
    free = chen.with_values({"cell.lower_voltage_limit": 0.1})
    assert "cannot give this power" in free.solve(f"Follow {tmp_path / 'q.csv'}").stop_reason


def test_a_file_of_c_rates_is_followed(chen, tmp_path):
    (tmp_path / "c.csv").write_text("Time [s],C-rate\n0,2\n60,2\n")
    found = chen.solve(f"Follow {tmp_path / 'c.csv'}")
    assert found.current == pytest.approx(10.0)
    expected = chen.solve("Discharge at 2C for 60 s")
    assert found.voltage[-1] == pytest.approx(expected.voltage[-1], abs=1e-6)


def test_a_fit_does_not_take_the_rows_added_at_a_switch_for_readings(chen, tmp_path):
    """The file is the model's own, logged every 20 s but never at a switch."""
    times = np.arange(10.0, 240, 20)
    steps = ["Rest for 60 s", "Discharge at 2C for 60 s", "Rest for 120 s"]
    run = chen.solve(steps, initial=0.5, times=times)
    since = times - np.array([0, 60, 120])[run.step]
    table = np.c_[times, run.step, since, run.current, run.voltage]
    header = "Time [s],Step,Step time [s],Current [A],Voltage [V]"
    np.savetxt(tmp_path / "sparse.csv", table, delimiter=",", header=header, comments="")
    file = dfn.read_measurement(tmp_path / "sparse.csv")
    assert len(file.time) > len(times)
    problem = dfn.Calibration(chen, file, {"positive.bruggeman": (1.0, 2.5)}, initial=0.5)
    fit = problem.solve("least-squares", start="middle")
    assert fit.rmse < 3e-4 and problem.value_and_gradient()[0] < 3e-4
    assert fit.values["positive.bruggeman"] == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize(
    ("name", "geometry", "initial", "cause"),
    [
        ("cell.electrode_area", dfn.Pouch(0.1, 0.2, columns=(1, 1)), None, "0.1947 times"),
        ("negative_collector.thickness", dfn.Section(collectors=dfn.Collectors()), None, "2.5e-05"),
        ("negative.initial_stoichiometry", None, 0.3, "state of charge"),
    ],
)
def test_an_objective_is_told_of_a_parameter_that_its_run_does_not_use(
    name, geometry, initial, cause
):
    model = dfn.Model(dfn.load_cell("chen2020"), geometry, resolution=COARSE)
    with pytest.warns(dfn.InputWarning, match=f"{name}.*cell's value, but .*{cause}"):
        model.reduced_functional(
            "Discharge at 1C for 1 s",
            lambda run: run.energy / run.parameter(name),
            ["negative.porosity"],
            initial=initial,
        )
