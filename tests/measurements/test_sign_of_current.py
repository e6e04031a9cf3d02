"""The true current is known here: it drives an equivalent circuit that gives the voltage."""

import warnings

import numpy as np
import pytest

from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements import read_measurement

HEADER = "Time [s],Current [A],Voltage [V]"


def read(tmp_path, header, *columns, **options):
    path = tmp_path / "test.csv"
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]))
    return read_measurement(path, **options)


def circuit(rng, levels, rests):
    """A 1 A.h cell with a resistor and a slow RC pair, under steps of the given currents."""
    charge, slow, now, rows = 0.9 if max(levels) > 0 else 0.1, 0.0, 0.0, []
    resistance, interval = rng.uniform(0.01, 0.08), rng.choice([1.0, 10.0, 30.0])
    for level in np.c_[np.zeros(len(levels)), levels].ravel():
        if level == 0 and rng.random() > rests:
            continue
        duration = rng.choice([30, 300, 1800])
        for elapsed in np.r_[0.01, np.full(int(duration / interval), interval)]:
            if not 0.02 < charge - level * elapsed / 3600 < 0.98:
                break
            now += elapsed
            charge -= level * elapsed / 3600
            slow += (2 * resistance * level - slow) * -np.expm1(-elapsed / 100)
            rest_voltage = 3.4 + 0.8 * charge - 0.6 * np.exp(-15 * charge)
            rows.append((now, level, rest_voltage - resistance * level - slow))
    time, current, voltage = np.transpose(rows)
    return time, current, np.round(voltage + rng.normal(0, 1e-4, len(time)), 4)


@pytest.mark.parametrize("directions", [[1], [-1], [1, -1]])
@pytest.mark.parametrize("seed", range(20))
def test_either_convention_is_worked_out(tmp_path, seed, directions):
    rng = np.random.default_rng(seed)
    levels = rng.choice([0.1, 0.5, 1, 3], 6) * rng.choice(directions, 6)
    time, current, voltage = circuit(rng, levels, rests=0.6)
    found = read(tmp_path, HEADER, time, rng.choice([-1, 1]) * current, voltage)
    assert (found.current == current).all()


@pytest.mark.filterwarnings("ignore::dfn_fenicsx.errors.InputWarning")
def test_an_unsigned_current_between_rests_is_worked_out_or_refused(tmp_path):
    refused = 0
    for rng in map(np.random.default_rng, range(40)):
        levels = rng.choice([0.5, 1, 3], 6) * rng.permutation([1, -1] * 3)
        time, current, voltage = circuit(rng, levels, rests=1)
        try:
            assert (read(tmp_path, HEADER, time, np.abs(current), voltage).current == current).all()
        except InputError:
            refused += 1
    assert refused <= 4


def test_a_falling_voltage_makes_a_negative_current_a_discharge(tmp_path):
    found = read(tmp_path, HEADER, [0, 10, 20], [-5] * 3, [4.0, 3.9, 3.8])
    assert list(found.current) == [5, 5, 5]
    assert any("discharge is negative" in note for note in found.notes)


def test_a_flat_voltage_names_the_option(tmp_path):
    hold = HEADER, [0, 10, 20], [3, 2, 1], [4.2] * 3
    with pytest.raises(InputError, match=r"`sign` \(--sign\)"):
        read(tmp_path, *hold)
    assert list(read(tmp_path, *hold, sign="charge-positive").current) == [-3, -2, -1]


def test_a_given_sign_wins_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="opposite"):
        found = read(tmp_path, HEADER, [0, 1], [0, 5], [4, 3.9], sign="charge-positive")
    assert list(found.current) == [0, -5]


def test_a_state_column_signs_an_unsigned_current(tmp_path):
    states = ["Rest", "CC_DChg", "CC_DChg", "CC_Chg"]
    found = read(tmp_path, HEADER + ",Status", range(4), [0, 2, 2, 2], [3.3] * 4, states)
    assert list(found.current) == [0, 2, 2, -2]


def test_an_unmarked_reversal_is_not_read_as_one_direction(tmp_path):
    time, size, falling = np.arange(90) * 60, np.ones(90), np.linspace(4.1, 3, 50)
    with pytest.raises(InputError, match=r"both charge and discharge.*--sign"):
        read(tmp_path, HEADER, time, size, np.r_[falling, np.linspace(3.0, 4.2, 40)])
    with pytest.warns(InputWarning, match="told apart"):
        found = read(tmp_path, HEADER, time, size, np.r_[falling, np.linspace(3.2, 4.2, 40)])
    assert list(found.current) == [1] * 50 + [-1] * 40


def test_a_current_alone_is_taken_as_discharge_positive(tmp_path):
    found = read(tmp_path, "# time [s],current [A]", [0, 1, 2], [2, -1, 3])
    assert (list(found.current), found.voltage) == ([2, -1, 3], None)
    with pytest.warns(InputWarning, match="charges the cell"):
        read(tmp_path, "time [s],current [A]", [0, 1, 2], [-2, 1, -3])


@pytest.mark.parametrize(
    ("current", "voltage"),
    [
        ([0, 0, 0, 0], [3.1, 3.2, 3.2, 3.3]),
        ([-2, -1 / 3, -1 / 3, -1e-7], [4.2] * 4),
        ([2, 1, 1, 0.5], [2.5] * 4),
        ([0.1] * 4, [2.6, 3.0, 3.0, 3.3]),  # recovering from an earlier run
        ([1, 1, -1, -1], [4, 3.9, 4.0, 4.1]),
    ],
)
def test_our_own_results_read_back_exactly(tmp_path, current, voltage):
    time = [0, 0.1 + 0.2, 0.1 + 0.2, 1e4 / 3]
    charge = [np.trapezoid(current[:row], time[:row]) / 3600 for row in range(1, 5)]
    header = HEADER + ",Discharge capacity [A.h],Step,Temperature [K]"
    with warnings.catch_warnings(action="error"):
        found = read(tmp_path, header, time, current, voltage, charge, [0, 0, 1, 1], [298.15] * 4)
    assert (list(found.time), list(found.current), list(found.voltage)) == (time, current, voltage)
    assert list(found.temperature) == [298.15] * 4


@pytest.mark.parametrize("options", [{}, {"sign": "discharge-positive"}])
def test_a_small_charge_after_a_discharge_is_warned_of(tmp_path, options):
    time = np.arange(0, 3600, 10.0)
    since, size = (time - 1800).clip(0), np.where(time < 1800, 1, 0.1)

    def voltage(later_current):
        current = np.where(time < 1800, 1, later_current)
        slow = (1 - later_current) * np.exp(-since / 100) + later_current
        return 4 - 0.8 * np.cumsum(current) * 10 / 3600 - 0.03 * (current + slow)

    with pytest.warns(InputWarning, match="from line 182 the voltage moves against"):
        read(tmp_path, HEADER, time, size, voltage(-0.1), **options)
    with warnings.catch_warnings(action="error"):
        read(tmp_path, HEADER, time, size, voltage(-0.1), window=(0, 1700), **options)
        read(tmp_path, HEADER, time, size, voltage(0.1), **options)


def test_braking_in_an_unsigned_drive_cycle_is_warned_of(tmp_path):
    current = np.r_[np.zeros(12), np.tile([2, 3, 1, -0.2, -0.8, 1.5], 8)]
    voltage = 4 - 1e-3 * np.cumsum(current) - 0.03 * current
    with pytest.warns(InputWarning, match="from line 18 the voltage moves against"):
        read(tmp_path, HEADER, range(60), np.abs(current), voltage)
