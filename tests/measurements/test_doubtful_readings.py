"""Temperatures under many names, and readings that deserve a warning."""

import datetime
import warnings

import numpy as np
import pytest

from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.measurements import read_measurement
from dfn_fenicsx.measurements.measurement import as_released

pytestmark = pytest.mark.filterwarnings("error::dfn_fenicsx.errors.InputWarning")

TIME = np.arange(0, 400, 10)
BASE = {"Time [s]": TIME, "Current [A]": 1 + 0 * TIME, "Voltage [V]": 4 - TIME / 2000}
WARM = 25 + TIME / 100


def read(tmp_path, columns, base=BASE, **options):
    columns = base | columns
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    (tmp_path / "test.csv").write_text("\n".join([",".join(columns), *rows]))
    return read_measurement(tmp_path / "test.csv", **options)


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
@pytest.mark.parametrize(
    "title",
    [
        "Core temperature [degC]",
        "Skin temperature [C]",
        "Thermocouple 1 (C)",
        "Cell surface temperature (°C)",
        "TC1 [°C]",
        "Probe [degC]",
        "surface_temperature_celsius",
        "Temp_can",
    ],
)
def test_a_temperature_by_any_name(tmp_path, title, case):
    found = read(tmp_path, {"Chamber temperature [C]": 0 * TIME + 20, case(title): WARM})
    assert found.temperature == pytest.approx(WARM + 273.15)
    is_old_name = title == "surface_temperature_celsius"
    assert (as_released(found).temperature is not None) == is_old_name


@pytest.mark.parametrize(
    "title",
    [
        "Temperature rise [K]",
        "Temp set [C]",
        "Attempt",
        "Thermistor [Ohm]",
    ],
)
def test_what_is_not_the_cells_temperature_is_named_as_unread(tmp_path, title):
    found = read(tmp_path, {title: WARM})
    assert found.temperature is None
    assert f"Not read: {title!r}." in found.notes


def test_the_surface_goes_before_the_core_which_is_named(tmp_path):
    found = read(tmp_path, {"Core temperature [C]": WARM + 3, "Skin temperature [C]": WARM})
    assert found.temperature == pytest.approx(WARM + 273.15)
    assert any("Other temperatures" in note and "Core" in note for note in found.notes)


def test_zeros_are_no_sensor_unless_named(tmp_path):
    zeros = {"T1 [C]": 0 * TIME}
    found = read(tmp_path, zeros)
    assert found.temperature is None
    assert any("0 throughout" in note for note in found.notes)
    assert set(read(tmp_path, zeros, temperature_column="T1").temperature) == {273.15}
    found = read(tmp_path, zeros | {"T2 [C]": WARM})
    assert found.temperature == pytest.approx(WARM + 273.15)
    assert set(as_released(found).temperature) == {273.15}


def test_a_sensors_step_is_a_warning_but_fast_heating_is_not(tmp_path):
    with pytest.warns(InputWarning, match="jumps by 12.9 K at line 22"):
        read(tmp_path, {"T [C]": WARM - 13 * (TIME >= 200)})
    assert read(tmp_path, {"T [C]": 25 + 0.6 * TIME}).temperature[1] == pytest.approx(304.15)


def test_a_potential_of_something_else_is_a_warning(tmp_path):
    base = {name.replace("Voltage", "Graphite potential"): each for name, each in BASE.items()}
    with pytest.warns(InputWarning, match="taken for the voltage of the whole cell"):
        read(tmp_path, {}, base)


def test_reversed_leads_are_turned_round(tmp_path):
    with pytest.warns(InputWarning, match="leads were reversed"):
        found = read(tmp_path, {"Voltage [V]": -BASE["Voltage [V]"]})
    assert (found.voltage[0], found.current[0]) == (4, 1)
    assert (as_released(found).voltage[0], as_released(found).current[0]) == (-4, -1)


def dated(start, shift):
    first = datetime.datetime.fromisoformat(start)
    moments = [first + datetime.timedelta(seconds=int(t + shift * (t >= 200))) for t in TIME]
    return {"Date": moments} | {name: BASE[name] for name in list(BASE)[1:]}


def test_dates_across_a_change_of_the_clocks(tmp_path):
    with pytest.warns(InputWarning, match="clocks were put back at line 22"):
        assert np.array_equal(read(tmp_path, {}, dated("2024-10-27 02:56:40", -3600)).time, TIME)
    with pytest.warns(InputWarning, match="clocks may have changed at line 22.*too long"):
        read(tmp_path, {}, dated("2024-03-31 01:56:40", 3600))
    for pause in ("2024-03-31 13:56:40", "2024-07-07 01:56:40", "2024-03-31 01:56:40+00:00"):
        assert read(tmp_path, {}, dated(pause, 3600)).time[-1] == 3990


def test_real_files_raise_no_false_alarm(data):
    alarms = set()
    for pattern in ("cyclers/*", "measured/lgm50_chen*/*", "materials/*/c10*", "temp*/*/*HEV1.csv"):
        for path in data.glob(pattern):
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                read_measurement(path)
            for word in ("jumps", "counter", "leads", "clocks"):
                alarms |= {(path.name, word) for one in said if word in str(one.message)}
    assert alarms == {
        ("lgm50_cell02_1.5C.csv", "jumps"),
        ("bdf_lgm50_rate_unsigned.bdf.csv", "jumps"),  # from which that file was cut
        ("biologic_decimal_comma_latin1.mpt", "leads"),  # voltammetry, mostly below 0 V
    }
