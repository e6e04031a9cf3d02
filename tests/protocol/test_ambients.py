"""An ambient for each step, and that of a measured chamber."""

import numpy as np
import pytest
from gradients import assert_exact

import dfn_fenicsx as dfn
from dfn_fenicsx.measurements import LoadProfile

MESH = dfn.Resolution(5, 2, 5, 8)
AMBIENT = "cell.ambient_temperature"
#: It stores 20 J/K and gives off 0.1 W/K.
BODY = {
    "cell.volume": 1e-5,
    "cell.density": 2000.0,
    "cell.specific_heat_capacity": 1000.0,
    "cell.surface_area": 0.01,
    "cell.heat_transfer_coefficient": 10.0,
}
LAG = 200.0


@pytest.fixture(scope="module")
def plain():
    """At its reference temperature, where a run leaves out the entropic change."""
    return dfn.Model(dfn.load_cell("marquis2019"), resolution=MESH)


@pytest.fixture(scope="module")
def lumped(plain):
    return dfn.Model(plain.cell.with_values(BODY), thermal="lumped", resolution=MESH)


def rest_voltage(cell, kelvin):
    cell = cell.with_values({AMBIENT: kelvin})
    negative, positive = (
        cell.open_circuit_potential(side, cell[f"{side}.initial_stoichiometry"])
        for side in ("negative", "positive")
    )
    return positive - negative


def test_an_isothermal_cell_jumps_to_the_ambient_and_stays_there(plain):
    load = "Discharge at 2C for 5 minutes"
    file = dfn.Measurement([0, 60], [1, 0])
    result = plain.solve(["Rest for 1 s", "Rest for 1 s at -10 degC", load, file], time_step=5)
    expected = [rest_voltage(plain.cell, kelvin) for kelvin in (298.15, 263.15)]
    assert abs(expected[0] - expected[1]) > 5e-4
    assert [result.voltage[result.step == n][-1] for n in (0, 1)] == pytest.approx(
        expected, abs=1e-7
    )
    cold = plain.with_values({AMBIENT: 263.15}).solve([load, file], time_step=5)
    assert result.voltage[-1] == pytest.approx(cold.voltage[-1], abs=1e-8)
    # A particle's surface is worked out from the stored state, with the diffusivity at that time.
    surface, expected = result.field("c_surf", 12).x.array, cold.field("c_surf", 10).x.array
    assert surface == pytest.approx(expected, rel=1e-8)


def test_the_next_run_is_at_the_cells_own_ambient_again(plain):
    warm = plain.solve("Rest for 1 s at 60 degC")
    after = plain.solve("Rest for 1 s", initial=warm)
    assert after.voltage == pytest.approx(rest_voltage(plain.cell, 298.15), abs=1e-7)


def test_a_cell_with_heat_approaches_each_ambient_by_newtons_law(lumped):
    result = lumped.solve(["Rest for 300 s at 45 degC", "Rest until 290 K at 5 degC"])
    top = 318.15 - 20 * np.exp(-300 / LAG)
    assert result.temperature[result.step == 0][-1] == pytest.approx(top, abs=0.03)
    assert result.time[-1] == pytest.approx(300 + LAG * np.log((top - 278.15) / 11.85), rel=3e-3)
    outside = np.where(result.step == 0, 318.15, 278.15)
    assert result.heat["cooling"] == pytest.approx(0.1 * (result.temperature - outside), abs=1e-9)


def test_a_surface_with_an_ambient_of_its_own_keeps_it(plain):
    cell = plain.cell.with_values({"cell.tab_heat_transfer_coefficient": 1e3})
    geometry, mesh = dfn.Pouch(columns=(2, 2)), dfn.Resolution(3, 1, 3, 6)
    following = dfn.Model(cell, geometry, thermal="resolved", resolution=mesh)
    name, step = "cell.tab_ambient_temperature", "Rest for 1 day at 320 K"
    assert following.solve(step).temperature[-1] == pytest.approx(320, abs=1e-3)
    with pytest.raises(dfn.InputError, match="follows the ambient of the steps"):
        following.reduced_functional(step, lambda run: run.temperature[-1], [name])
    plate = following.with_values({name: 280.0, "cell.heat_transfer_coefficient": 0.0})
    plate = plate.with_values({"cell.edge_heat_transfer_coefficient": 0.0})
    assert plate.solve(step).temperature[-1] == pytest.approx(280, abs=1e-2)


@pytest.mark.parametrize("kind", ["current", "c_rate", "power"])
def test_a_cell_lags_behind_a_chamber_that_ramps_and_then_jumps(lumped, kind):
    time = np.r_[np.linspace(0, 600, 61), 600, 900]
    chamber, idle = np.r_[298.15 + time[:61] / 30, 290, 290], np.zeros(63)
    file = dfn.Measurement(time, idle, ambient=chamber)
    file = file if kind == "current" else LoadProfile("idle", time, idle, kind, ambient=chamber)
    result = lumped.solve([file, "Rest for 300 s"], times=[150, 600, 900, 1200])
    on_ramp = 298.15 + (result.time[:2] - LAG * (1 - np.exp(-result.time[:2] / LAG))) / 30
    after = 290 + (on_ramp[1] - 290) * np.exp((600 - result.time[2:]) / LAG)
    assert result.temperature == pytest.approx([*on_ramp, *after], abs=0.03)


def test_an_isothermal_cell_is_at_the_chambers_temperature_between_the_currents_knots(plain):
    time = np.linspace(0, 1000, 201)
    chamber = 298.15 + 25 * np.sin(time / 100)
    result = plain.solve(dfn.Measurement(time, 0 * time, ambient=chamber), times=time[::10])
    expected = [rest_voltage(plain.cell, kelvin) for kelvin in chamber[::10]]
    assert result.voltage == pytest.approx(expected, abs=5e-6)


def test_a_file_gives_its_chamber_only_when_that_is_named(tmp_path, plain):
    path = tmp_path / "test at 5 K.csv"
    rows = "0,1,3.8,25,10\n10,1,3.7,26,\n20,1,3.6,27,30\n"
    path.write_text(f"Time [s],Current [A],Voltage [V],Temperature [degC],Chamber [degC]\n{rows}")
    assert dfn.read_measurement(path).ambient is None
    file = dfn.read_measurement(path, ambient_column="Chamber")
    assert file.ambient == pytest.approx([283.15, 293.15, 303.15])
    assert file.temperature == pytest.approx([298.15, 299.15, 300.15])
    for wrong, cause in (("Oven", "the columns are"), ("Voltage", "ambient_column")):
        with pytest.raises(dfn.InputError, match=cause):
            dfn.read_measurement(path, ambient_column=wrong)
    expected = plain.with_values({AMBIENT: 273.15}).solve(f"Follow {path}").voltage[-1]
    assert plain.solve(f"Follow {path} at 0 degC").voltage[-1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("which", ["plain", "lumped"])
def test_ambients_pass_the_taylor_test(which, request):
    """The last ramp of the chamber is cut short by the voltage limit, at a time that moves."""
    chamber = dfn.Measurement([0, 100, 4000], [1, 2, 2], ambient=[300, 310, 280])
    steps = ["Discharge at 1C for 1 minute", "Discharge at 2C until 3.68 V at 10 degC"]
    steps += [dfn.Measurement([0, 20, 40], [1, 0, 1]), "Rest for 1 minute", chamber]
    names = [AMBIENT, "step1.ambient", "step3.duration", "negative.diffusivity_activation_energy"]

    def objective(run):
        return (
            run.time[-1] / 1e3
            + run.voltage_at(70.0)
            + run.mean("c_surf", 90.0, region="negative") / 1e4
        )

    assert_exact(request.getfixturevalue(which).reduced_functional(steps, objective, names), 2e-4)


def test_a_replay_of_power_in_a_chamber_is_resumed_and_differentiated(plain, tmp_path, monkeypatch):
    monkeypatch.setenv("DFN_CHECKPOINT_SECONDS", "0")
    file = LoadProfile(
        "drive", [0, 40, 40, 200], [2, 5, -1, 3], "power", ambient=[280, 290, 310, 270]
    )
    whole = plain.solve(file)

    def stop(_, time, __):
        if time > 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        plain.solve(file, checkpoint=tmp_path / "run", progress=stop)
    resumed = plain.solve(file, checkpoint=tmp_path / "run")
    assert resumed.voltage == pytest.approx(whole.voltage, abs=1e-7)
    assert resumed.field("c_surf", 20).x.array == pytest.approx(whole.field("c_surf", 20).x.array)
    names = ["negative.rate_constant_activation_energy", "positive.thickness"]
    assert_exact(plain.reduced_functional(file, lambda run: run["discharge_capacity"][-1], names))


@pytest.mark.parametrize("method", ["least-squares", "l-bfgs-b"])
def test_a_fit_finds_the_cooling_from_a_cell_that_follows_a_chamber(lumped, method):
    time = np.linspace(0, 900, 31)
    kelvin = 298.15 + (time - 1.5 * LAG * (1 - np.exp(-time / (1.5 * LAG)))) / 30
    volts = [rest_voltage(lumped.cell, one) for one in kelvin]
    file = dfn.Measurement(time, 0 * time, volts, kelvin, ambient=298.15 + time / 30)
    name = "cell.heat_transfer_coefficient"
    fit = dfn.Calibration(lumped, file, {name: (2, 50)}).solve(method=method)
    assert fit.values[name] == pytest.approx(10 / 1.5, rel=5e-3)


def test_a_file_of_c_rate_takes_the_readers_options(chen, tmp_path):
    (file := tmp_path / "c.csv").write_text("Time [s],C-rate\n0,-1\n360,-1\n")
    with pytest.raises(dfn.InputError, match="read_load reads it as a step"):
        dfn.read_measurement(file, sign="charge-positive")
    result = chen.solve(dfn.read_load(file, sign="charge-positive"), initial=0.5)
    assert result.discharge_capacity[-1] == pytest.approx(0.5)
