"""A known protocol, logged as cyclers log it: the charge of every step must come back."""

import numpy as np
import pytest

from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.measurements import read_load, read_measurement
from dfn_fenicsx.measurements.measurement import amended, as_released, logged_rows

pytestmark = pytest.mark.filterwarnings("error::dfn_fenicsx.errors.InputWarning")

AMPERES = np.array([0, 3, 0, -2, 1, 0, 3, -2, 0.0])


def logged(seed):
    """Each step's first row comes late, and its last is on time. Also the steps' lengths."""
    rng = np.random.default_rng(seed)
    lengths = rng.uniform(100, 400, len(AMPERES))
    step = np.repeat(np.arange(len(AMPERES)), 8)
    clock = np.concatenate([np.linspace(rng.uniform(5, 50), each, 8) for each in lengths])
    current = AMPERES[step]

    def total(rates):
        return np.r_[0, np.cumsum(rates * lengths)][step] + rates[step] * clock

    columns = {
        "Time [s]": total(np.ones(len(AMPERES))),
        "Current [A]": current,
        "Voltage [V]": 3.7 - 0.05 * current,
        "Step": step,
        "Step time [s]": clock,
        "Step time [h]": clock / 3600,
        "Capacity [mAh]": np.abs(current) * clock / 3.6,
        "Ah-Step": -current * clock / 3600,
        "(Q-Qo)/mA.h": -total(AMPERES) / 3.6,
        "Discharge capacity [A.h]": total(AMPERES) / 3600,
        "Charge_Capacity(Ah)": total(np.maximum(-AMPERES, 0)) / 3600,
        "Discharge_Capacity(Ah)": total(np.maximum(AMPERES, 0)) / 3600,
    }
    return columns, lengths


def saved(tmp_path, columns, extra):
    names = [*list(columns)[:3], *extra]
    rows = np.transpose([columns[name] for name in names])
    np.savetxt(tmp_path / "test.csv", rows, "%.12g", ",", header=",".join(names), comments="")
    return tmp_path / "test.csv"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "extra",
    [
        ["Step", "Step time [s]"],
        ["Step time [h]"],
        ["Step", "Capacity [mAh]"],
        ["Step", "Ah-Step"],
        ["(Q-Qo)/mA.h"],
        ["Step", "Discharge capacity [A.h]"],
        ["Step", "Charge_Capacity(Ah)", "Discharge_Capacity(Ah)"],
        ["Step", "Step time [s]", "Capacity [mAh]"],
    ],
    ids=", ".join,
)
def test_the_charge_is_the_protocols(tmp_path, seed, extra):
    columns, lengths = logged(seed)
    found = read_measurement(saved(tmp_path, columns, extra))
    for part in (np.maximum, np.minimum):
        moved = np.trapezoid(part(found.current, 0), found.time)
        assert moved == pytest.approx(part(AMPERES, 0) @ lengths, rel=1e-6)
    # Released checkpoints know the file by its own rows.
    released = as_released(amended(found, name="renamed"))
    assert released.time == pytest.approx(columns["Time [s]"] - columns["Time [s]"][0])
    assert np.array_equal(released.current, columns["Current [A]"])
    assert np.array_equal(found.time[logged_rows(found)], released.time)


def test_a_picked_step_begins_at_its_switch(tmp_path):
    columns, lengths = logged(0)
    found = read_measurement(saved(tmp_path, columns, ["Step", "Step time [s]"]), steps=1)
    assert (found.time[-1], set(found.current)) == (pytest.approx(lengths[1]), {3})
    assert len(as_released(found).time) == 8


def test_a_power_switches_like_a_current(tmp_path):
    columns, lengths = logged(0)
    columns = {name.replace("Current [A]", "Power [W]"): each for name, each in columns.items()}
    found = read_load(saved(tmp_path, columns, ["Step time [s]"]))
    assert np.trapezoid(found.values, found.time) == pytest.approx(AMPERES @ lengths)


def test_a_switch_that_nothing_dates_is_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="no step time or charge counter"):
        found = read_measurement(saved(tmp_path, logged(0)[0], ["Step"]))
    assert as_released(found) is found


def test_a_counter_that_disagrees_is_a_warning(tmp_path):
    columns, _ = logged(0)
    columns["Discharge capacity [A.h]"][20:] += 0.5  # a discharge that was cut from the file
    path = saved(tmp_path, columns, ["Step time [s]", "Discharge capacity [A.h]"])
    with pytest.warns(InputWarning, match=r"counter .* line 22 on, by up to 0\.5 A\.h"):
        read_measurement(path)
    columns["Current [A]"] *= 1000
    with pytest.warns(InputWarning, match="unit may be wrong"):
        read_measurement(saved(tmp_path, columns, ["Step", "Step time [s]", "Capacity [mAh]"]))


def test_a_true_ramp_with_a_rounded_counter_stays(tmp_path):
    time = np.arange(500.0)
    current = np.random.default_rng(0).normal(1, 2, 500).repeat(3)[:500]
    charge = np.r_[0, np.cumsum(current[1:] + current[:-1]) / 7200].round(4)
    columns = {"t [s]": time, "I [A]": current, "U [V]": 3.7 - 0.02 * current, "Q [Ah]": charge}
    assert np.array_equal(read_measurement(saved(tmp_path, columns, ["Q [Ah]"])).time, time)
