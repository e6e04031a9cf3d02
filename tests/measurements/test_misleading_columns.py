import numpy as np
import pytest

from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements import read_measurement

TIME = np.arange(0, 10_000, 10)
VOLTAGE, ONES = 4 - TIME / 20_000, np.ones(len(TIME))


def read(tmp_path, columns, **options):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    (tmp_path / "test.csv").write_text("\n".join([",".join(columns), *rows]))
    return read_measurement(tmp_path / "test.csv", **options)


def test_the_state_column_signs_even_a_brief_charge(tmp_path):
    charging = (TIME >= 5000) & (TIME < 5050)
    columns = {"Time [s]": TIME, "Current [A]": ONES, "Voltage [V]": VOLTAGE + 0.1 * charging}
    columns["State"] = np.where(charging, "C", "D")
    expected = np.where(charging, -1, 1)
    assert read(tmp_path, columns).current == pytest.approx(expected)
    with pytest.warns(InputWarning, match="has no sign"):
        assert read(tmp_path, columns, sign="discharge-positive").current == pytest.approx(expected)


def test_a_bare_t_beside_a_clock_is_not_the_time(tmp_path):
    columns = {"Step Time [s]": TIME, "T": 25 + TIME / 1e3, "I [A]": ONES, "U [V]": VOLTAGE}
    assert read(tmp_path, columns).time == pytest.approx(TIME)


def test_fahrenheit_in_words(tmp_path):
    columns = {
        "Time [s]": TIME,
        "I [A]": ONES,
        "U [V]": VOLTAGE,
        "Temperature [degrees F]": 77 * ONES,
    }
    assert read(tmp_path, columns).temperature == pytest.approx(298.15)


@pytest.mark.parametrize(
    "columns",
    [
        {"Charge current [A]": 0 * ONES, "Dischg current [A]": ONES, "Voltage [V]": VOLTAGE},
        {"I/mA": -1e3 * ONES, "Ewe/V": VOLTAGE, "Ece/V": 0.1 * ONES},
    ],
)
def test_half_of_a_quantity_is_not_taken_for_the_whole(tmp_path, columns):
    with pytest.raises(InputError, match="is split between"):
        read(tmp_path, {"Time [s]": TIME, **columns})


@pytest.mark.parametrize(
    "title",
    [
        "Anode potential [V]",
        "Positive electrode voltage (mV)",
        "U_neg/V",
        "CathodeVoltage_V",
        "Potential vs. Li/Li+ [V]",
        "<Ece>/V",
    ],
)
def test_one_electrodes_potential_is_not_the_cells_voltage(tmp_path, title):
    columns = {"Time [s]": TIME, "Current [A]": ONES, title: VOLTAGE + 0.1}
    with pytest.raises(InputError, match=r"one electrode.*'Voltage \[V\]'.*--voltage-column"):
        read(tmp_path, columns)
    named = read(tmp_path, columns, voltage_column=title, units="V")
    assert named.voltage == pytest.approx(VOLTAGE + 0.1)
    for whole in ("Full cell [V]", "Cathode - anode [V]"):
        assert read(tmp_path, columns | {whole: VOLTAGE}).voltage == pytest.approx(VOLTAGE)


@pytest.mark.parametrize(
    ("titles", "scale"),
    [
        (("Voltage [V]", "Negative potential [V]", "Positive potential [V]"), 1),
        (("U [V]", "Anode vs Li (mV)", "Cathode vs Li (mV)"), 1e3),
        (("Ewe-Ece/V", "Ece/V", "Ewe/V"), 1),
    ],
)
def test_each_electrode_against_a_reference(tmp_path, titles, scale):
    negative = 0.1 + TIME / 1e5
    columns = {"Time [s]": TIME, "Current [A]": ONES, "Anode overpotential [V]": 0.01 * ONES}
    columns |= zip(titles, (VOLTAGE, scale * negative, scale * (VOLTAGE + negative)), strict=True)
    found = read(tmp_path, columns, window=(100, None))
    assert found.voltage == pytest.approx(VOLTAGE[10:])
    assert found.negative_potential == pytest.approx(negative[10:])
    assert found.positive_potential == pytest.approx((VOLTAGE + negative)[10:])


def test_potentials_that_do_not_give_the_voltage_are_left_out(tmp_path):
    columns = {"Time [s]": TIME, "Current [A]": ONES, "Voltage [V]": VOLTAGE}
    columns |= {"Anode [V]": -0.1 * ONES, "Cathode [V]": VOLTAGE + 0.1}
    with pytest.warns(InputWarning, match="misses the cell's voltage by 200 mV"):
        assert read(tmp_path, columns).negative_potential is None
    with pytest.warns(InputWarning, match="misses"):
        named = read(tmp_path, columns, positive_potential_column="Cathode")
    assert named.positive_potential == pytest.approx(VOLTAGE + 0.1)
