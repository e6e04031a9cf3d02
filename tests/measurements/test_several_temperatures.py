"""Each sensor's temperature is linear in time, so interpolation must give it exactly."""

import numpy as np
import pytest

from dfn_fenicsx import InputError, Measurement, read_measurement

TIME = np.arange(0.0, 400, 10)


def core(time):
    return 25 + time / 100


def skin(time):
    return 24 + time / 200


def written(path, columns):
    rows = zip(*columns.values(), strict=True)
    lines = [",".join(title.rstrip("'") for title in columns)]
    path.write_text("\n".join(lines + [",".join(map(str, row)) for row in rows]))
    return path


def cycler(folder, more=(), time=TIME):
    own = {"Time [s]": time, "Current [A]": 1 + 0 * TIME, "Voltage [V]": 4 - TIME / 1000}
    return written(folder / "cycler.csv", own | dict(more))


def logger(folder, true, shown, title="Time [s]"):
    sensors = {"Core [degC]": core(true), "Surface temp [degC]": skin(true)}
    return written(folder / "logger.csv", {title: shown, **sensors, "Chamber [F]": 68 + 0 * true})


def dates(time):
    return [f"03/04/2025 10:{int(t) // 60:02}:{int(t) % 60:02}" for t in time + 600]


def test_every_sensor_is_kept_under_its_title(tmp_path):
    columns = {
        "Chamber [degC]": 20 + 0 * TIME,
        "Max temperature [K]": core(TIME) + 273.15,
        "Temp [C]": skin(TIME),
        "Temp [C]'": core(TIME),
        **{f"TC{n} [degC]": n + skin(TIME) for n in range(12)},
        "Temperature rise [degC]": TIME / 100,
        "Temp set [C]": 20 + 0 * TIME,
        "Charge [C]": TIME,
        "Spare [degC]": 0 * TIME,
        "Unplugged [degC]": -9999 + 0 * TIME,
    }
    found = read_measurement(cycler(tmp_path, columns), window=(100, 300))
    twins = ["Temp [C] (column 6)", "Temp [C] (column 7)"]
    assert [*found.temperatures] == [*[*columns][:2], *twins, *[*columns][4:16]]
    for kelvin, given in zip(found.temperatures.values(), columns.values(), strict=False):
        assert kelvin == pytest.approx(given[10:31] + 273.15 * (given[0] < 200))
    assert found.ambient is None


def test_a_sensor_that_stops_is_kept_only_where_it_has_readings(tmp_path):
    path = cycler(tmp_path, {"Core [degC]": np.where(TIME < 200, core(TIME), np.nan)})
    found = read_measurement(path)
    assert not found.temperatures
    assert any("'Core [degC]' has no readings from 210 s to 390 s" in x for x in found.notes)
    assert [*read_measurement(path, window=":190").temperatures] == ["Core [degC]"]


TRUE = np.arange(-33.0, 450, 7)
CLOCKS = {
    "one zero": ({"time": TIME + 50}, (TRUE + 50, "Time [s]"), {}),
    "minutes": ({}, ((TRUE + 33) / 60, "Time [min]"), {"logger_start": -33}),
    "dates": ({"more": {"Date": dates(TIME)}}, (dates(TRUE), "Timestamp"), {}),
    "time of day": ({}, ([x[11:] for x in dates(TRUE)], "Time"), {"logger_start": "-33"}),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_loggers_rows_are_put_on_the_cyclers_clock(tmp_path, clock):
    of_cycler, of_logger, options = CLOCKS[clock]
    found = read_measurement(
        cycler(tmp_path, **of_cycler),
        logger_file=logger(tmp_path, TRUE, *of_logger),
        ambient_column="Chamber",
        window=(100, None),
        **options,
    )
    assert found.temperatures["Core [degC]"] == pytest.approx(core(TIME[10:]) + 273.15)
    assert found.temperature == pytest.approx(skin(TIME[10:]) + 273.15)
    assert found.ambient == pytest.approx(293.15)


def test_the_cyclers_own_temperature_goes_first_unless_another_is_named(tmp_path):
    path = cycler(tmp_path, {"Surface temp [degC]": 30 + 0 * TIME})
    other = logger(tmp_path, TRUE, TRUE)
    found = read_measurement(path, logger_file=other)
    assert found.temperature == pytest.approx(303.15)
    assert found.temperatures["Surface temp [degC] (logger)"] == pytest.approx(skin(TIME) + 273.15)
    named = read_measurement(path, logger_file=other, temperature_column="core")
    assert named.temperature == pytest.approx(core(TIME) + 273.15)


@pytest.mark.parametrize(
    ("true", "shown", "title", "cause"),
    [
        (TRUE[:30], TRUE[:30], "Time [s]", "logger has no readings from 190 s to 390 s"),
        (TRUE, TRUE + 5000, "Time [s]", "outside this test. Say when it began"),
        (TRUE, dates(TRUE), "Time", "do not both have dates"),
        (TRUE, TRUE, "Sample", "logger.csv: no header names a time and a temperature"),
        (TRUE, TRUE, "Time [ticks]", "known unit of time. A logger's file takes no options"),
    ],
)
def test_a_logger_that_cannot_be_lined_up_is_refused(tmp_path, true, shown, title, cause):
    with pytest.raises(InputError, match=cause):
        read_measurement(cycler(tmp_path), logger_file=logger(tmp_path, true, shown, title))


def test_own_sensors_are_checked():
    for given, cause in (({"a": [25, 26]}, "in kelvin"), ({"a": [300]}, "1 values"), ([1], "dict")):
        with pytest.raises(InputError, match=cause):
            Measurement([0, 1], [0, 0], temperatures=given)
