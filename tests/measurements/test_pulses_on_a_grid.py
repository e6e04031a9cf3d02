"""Ten pulses of 28 s at 5 A, logged every 10 s whenever they begin or end."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.measurements.measurement import as_released

SWITCHES = np.cumsum([0, 61] + [28, 62] * 10)
TIME = np.arange(0, SWITCHES[-1], 10.0)
STEP = SWITCHES.searchsorted(TIME, "right") - 1
CURRENT, SINCE = 5.0 * (STEP % 2), TIME - SWITCHES[STEP]
ELECTRIC = {"Current [A]": -CURRENT, "Voltage [V]": 4 - 0.03 * CURRENT}


def read(folder, columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    (folder / "log.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return dfn.read_measurement(folder / "log.csv")


def test_a_counter_that_is_reset_for_each_rest_cannot_date_a_pulses_end(tmp_path):
    counter = {"Step": STEP, "Capacity [Ah]": CURRENT * SINCE / 3600}
    with pytest.warns(dfn.InputWarning, match="may misplace"):
        read(tmp_path, {"Time [s]": TIME, **ELECTRIC, **counter})


def test_dates_give_the_time_that_a_step_clock_loses(tmp_path):
    dates = [datetime(2025, 6, 14) + timedelta(seconds=one) for one in TIME]
    with pytest.warns(dfn.InputWarning, match="restarts"):
        file = read(tmp_path, {"Timestamp": dates, "Step time [s]": SINCE, **ELECTRIC})
    # A second that is lost may be the dates' rounding, so it is not restored.
    assert file.time[-1] == pytest.approx(TIME[-1], abs=10)
    assert np.trapezoid(file.current, file.time) == pytest.approx(1400)
    assert as_released(file).time[-1] == 860


def test_a_set_point_is_not_the_cells_temperature(tmp_path):
    heat = {"Temperature SP [C]": 0 * TIME + 20, "Temperature PV [C]": 0 * TIME + 30}
    assert read(tmp_path, {"Time [s]": TIME, **ELECTRIC, **heat}).temperature[0] == 303.15


def test_celsius_under_a_header_of_kelvin_is_named(tmp_path):
    with pytest.warns(dfn.InputWarning, match="If it is in °C"):
        read(tmp_path, {"Time [s]": TIME, **ELECTRIC, "Temperature [K]": 0 * TIME + 25})
