"""The double layer against PyBaMM, a closed form and differences."""

import json

import numpy as np
import pytest
from gradients import assert_exact

import dfn_fenicsx as dfn
from dfn_fenicsx.cli import main

PULSE = ["Discharge at 1C for 0.1 s", "Rest for 0.1 s"]
CAPACITIES = ["negative.double_layer_capacity", "positive.double_layer_capacity"]


@pytest.fixture(scope="module")
def model(chen):
    return dfn.Model(chen.cell, physics=["double-layer"])


def test_a_pulse_matches_pybamm(chen, model):
    pybamm = pytest.importorskip("pybamm")
    times, values = (
        np.array([1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1]),
        pybamm.ParameterValues("Chen2020"),
    )
    theirs = pybamm.lithium_ion.DFN({"surface form": "differential"})
    solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-8)
    # So short a pulse reaches only the particles' skin, which both must resolve.
    points = theirs.default_var_pts | {"r_n": 24, "r_p": 24}
    simulation = pybamm.Simulation(theirs, parameter_values=values, solver=solver, var_pts=points)
    solution = simulation.solve([0, 0.1], t_interp=[0, *times])
    fine = dfn.Model(chen.cell, physics=["double-layer"], resolution=dfn.Resolution(10, 2, 10, 24))
    found = fine.solve(PULSE[0], times=times).voltage
    assert found == pytest.approx(solution["Voltage [V]"](times), abs=3e-4)
    assert found[0] - chen.solve(PULSE[0], times=times).voltage[0] > 0.05


def test_without_reactions_it_is_two_capacitors_in_series(model):
    cell, inverse = model.cell, 0.0
    for side in ("negative", "positive"):
        area = 3 * cell[f"{side}.active_fraction"] / cell[f"{side}.particle_radius"]
        inverse += 1 / (0.2 * area * cell[f"{side}.thickness"] * cell["cell.electrode_area"])
    inert = model.with_values({"negative.rate_constant": 1e-20, "positive.rate_constant": 1e-20})
    voltage = inert.solve("Discharge at 0.1 A for 0.2 s", times=[0.1, 0.2]).voltage
    assert voltage[0] - voltage[1] == pytest.approx(0.1 * 0.1 * inverse, rel=1e-3)


@pytest.mark.parametrize("initial", [None, "3.9 V", 0.5])
def test_the_gradient_is_right_2_ms_after_the_start(model, initial):
    names = [CAPACITIES[0], "negative.thickness", "cell.ambient_temperature"]
    names += ["positive.initial_stoichiometry"] * (initial != 0.5)
    step, how = "Discharge at 1C for 2 ms", {"initial": initial, "time_step": 2e-4}
    functional = model.reduced_functional(step, lambda run: run.voltage[-1], names, **how)
    for name, slope in zip(names, functional.derivative(), strict=True):
        values = model.cell[name] * np.array([1 + 1e-4, 1 - 1e-4])
        above, below = (model.with_values({name: x}).solve(step, **how).voltage[-1] for x in values)
        assert slope == pytest.approx((above - below) / np.ptp(values), rel=1e-4), name
    assert_exact(functional)


def test_a_warm_start_rests_at_its_own_voltage(marquis):
    """The potentials are states now, so they must be those at the first temperature."""
    values = {"cell.initial_temperature": 318.15, "negative.entropic_change": -3e-4}
    cell = marquis.cell.with_values(values | {"cell.heat_transfer_coefficient": 0.0})
    model = dfn.Model(cell, thermal="lumped", physics=["double-layer"])
    assert model.solve("Rest for 1 s", initial="3.8 V").voltage == pytest.approx(3.8, abs=1e-8)


def test_all_the_current_crosses_the_separator_from_the_first_moment(model):
    result, one_c = model.solve(PULSE), 5 / model.cell["cell.electrode_area"]
    assert np.abs(result.field("j", 0).x.array).max() < 1e-3
    for time in (0, 1e-3, 0.05):
        assert result.field("current_density", time).x.array == pytest.approx(one_c, rel=1e-2)


def test_narrow_columns_in_3d_equal_p2d(model):
    """They have too many unknowns for the direct solver to be chosen by their size."""
    pouch = dfn.Pouch(300e-6, 300e-6, collectors="ideal", columns=(7, 7))
    narrow = dfn.Model(model.cell, pouch, physics=["double-layer"])
    assert narrow.unknowns > 5000
    found, expected = (
        one.solve("Discharge at 1C for 4 ms", time_step=1e-3) for one in (narrow, model)
    )
    assert found.voltage == pytest.approx(expected.voltage, abs=1e-7)


def test_the_command_line_and_a_case_file_add_it(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["simulate", "chen2020", PULSE[0], "--physics", "double-layer", "--no-plots"]
    assert main([*words, "--set", f"{CAPACITIES[1]}=3", "--out", "a"]) == 0
    (tmp_path / "case.toml").write_text(
        f'command = "simulate"\ncell = "chen2020"\nsteps = ["{PULSE[0]}"]\nno_plots = true\n'
        f'physics = ["double-layer"]\nout = "b"\n[set]\n"{CAPACITIES[1]}" = 3\n'
    )
    assert main(["run", "case.toml"]) == 0
    expected = model.with_values({CAPACITIES[1]: 3}).solve(PULSE[0]).voltage[-1]
    for folder in "ab":
        summary = json.loads((tmp_path / folder / "summary.json").read_text())
        assert summary["end_voltage_V"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.filterwarnings("ignore:BPX cannot hold")
def test_its_capacity_is_saved_under_pybamms_name(model, tmp_path):
    cell = model.cell.with_values({CAPACITIES[0]: 0.7})
    cell.save(tmp_path / "cell.json")
    stated = json.loads((tmp_path / "cell.json").read_text())["Parameterisation"]["User-defined"]
    assert stated["Negative electrode double-layer capacity [F.m-2]"] == 0.7
    assert dfn.load_cell(tmp_path / "cell.json") == cell


def test_a_hold_that_ends_in_its_spike_says_so(model):
    steps = ["Charge at 2C until 4.2 V", "Hold at 4.15 V until C/20"]
    with pytest.warns(dfn.InputWarning, match="ended at once"):
        assert np.ptp([end.time for end in model.solve(steps, initial=0.3).step_ends]) < 1
    assert model.solve([steps[0], "Hold at 4.15 V for 5 s", steps[1]], initial=0.3).time[-1] > 3000
