"""The default settings against COMSOL's solutions of the Marquis cell."""

import numpy as np
import pytest

import dfn_fenicsx as dfn


@pytest.mark.parametrize(
    ("name", "c_rate"), [("01", 0.1), ("05", 0.5), ("1", 1), ("2", 2), ("3", 3)]
)
def test_voltage_is_within_a_millivolt_down_to_the_cut_off(data, marquis, name, c_rate):
    file = data / "comsol" / f"comsol_{name}C_voltage.csv"
    time, voltage = np.loadtxt(file, delimiter=",", skiprows=1).T
    result = marquis.solve(f"Discharge at {c_rate}C until 3.105 V")

    reached = time <= result.time[-1]
    assert np.array_equal(reached, voltage > 3.105)
    error = np.interp(time[reached], result.time, result.voltage) - voltage[reached]
    assert np.sqrt(np.mean(error**2)) < 1e-3
    assert result.voltage[-1] == pytest.approx(3.105, abs=1e-6)


@pytest.mark.parametrize(
    ("cell", "step", "c_rate", "end", "voltages"),
    [
        ("marquis2019", "Discharge", 0.2, 18470, [3.8320, 3.7444, 3.6946, 3.6646]),
        ("marquis2019", "Discharge", 2.0, 1765, [3.7249, 3.6083, 3.5522, 3.5170]),
        ("xu2025", "Charge", 0.2, 17497, [3.1056, 3.8278, 3.9346, 4.1786]),
        ("xu2025", "Charge", 1.5, 2116, [3.2206, 3.9374, 4.0370, 4.2836]),
    ],
)
def test_the_papers_cells_match_pybamm(cell, step, c_rate, end, voltages):
    """The figures are PyBaMM 26.12's, with 40/20/40 cells and 30 radial points."""
    result = dfn.Model(dfn.load_cell(cell)).solve(f"{step} at {c_rate}C")
    times = np.array([0, 900, 1800, 2700]) / c_rate
    assert np.interp(times, result.time, result.voltage) == pytest.approx(voltages, abs=1e-3)
    assert result.time[-1] == pytest.approx(end, rel=5e-4)
