import csv
import json
from pathlib import Path

import numpy as np
import pytest

from dfn_fenicsx import load_cell, read_measurement

LAYERS = ("negative_collector", "negative", "separator", "positive", "positive_collector")


def columns(folder):
    with Path(folder, "timeseries.csv").open() as file:
        return {name: np.array(rows, float) for name, *rows in zip(*csv.reader(file), strict=True)}


def test_the_written_heats_add_up_to_the_written_temperature(dfn):
    words = ("Discharge at 3C until 30 degC", "--set", "cell.heat_transfer_coefficient=0.5")
    said = dfn("simulate", "marquis2019", *words, "--thermal", "lumped", "--out", "a", "--no-plots")
    assert "30.00 °C" in said.out
    assert said.err == ""
    table, cell = columns("a"), load_cell("marquis2019")
    net = sum(table[f"{kind} heat [W]"] for kind in ("Ohmic", "Reaction", "Reversible"))
    net -= table["Cooling [W]"]
    capacities = [cell[f"{x}.density"] * cell[f"{x}.specific_heat_capacity"] for x in LAYERS]
    mean = np.average(capacities, weights=[cell[f"{x}.thickness"] for x in LAYERS])
    assert np.trapezoid(net, table["Time [s]"]) == pytest.approx(
        5 * mean * cell["cell.volume"], rel=2e-3
    )
    measurement = read_measurement("a/timeseries.csv")
    assert np.array_equal(measurement.temperature, table["Temperature [K]"])
    assert np.array_equal(measurement.voltage, table["Voltage [V]"])


def test_a_tab_cooled_pouch_is_hottest_far_from_its_tabs_and_plates_first_at_its_separator(dfn):
    cooling = ("cell.heat_transfer_coefficient=0", "cell.tab_heat_transfer_coefficient=1e5")
    words = ["Charge at 3C for 2 minutes", "--soc=0.2", *(f"--set={one}" for one in cooling)]
    words += ["--thermal=resolved", "--geometry=pouch", "--columns=3x3", "--resolution=0.5"]
    dfn("simulate", "marquis2019", *words, "--fields", "--out", "a")
    summary, table = json.loads(Path("a/summary.json").read_text()), columns("a")
    hottest, least = summary["hottest"], summary["least_plating_margin"]
    assert hottest["temperature_K"] == pytest.approx(table["Hottest point [K]"].max())
    assert hottest["temperature_K"] > table["Temperature [K]"].max() + 0.1
    assert hottest["point_m"][1] == pytest.approx(0)
    assert least["margin_V"] == pytest.approx(table["Plating margin [V]"].min())
    assert least["point_m"][2] == pytest.approx(25e-6 + 100e-6)
    for name in ("temperature", "temperature_distribution", "plating_margin"):
        assert Path(f"a/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert 'Name="temperature"' in Path("a/fields/temperature.xdmf").read_text()


def test_a_thermal_parameter_without_a_thermal_model_gets_a_warning(dfn):
    words = ("--set", "cell.tab_heat_transfer_coefficient=5", "--no-plots", "--out", "a")
    assert "no effect" in dfn("simulate", "marquis2019", "Rest for 1 s", *words).err
    assert "Temperature [K]" not in columns("a")


def test_a_fit_of_temperature_finds_the_cooling_and_reports_it(dfn):
    name, heat = "cell.heat_transfer_coefficient", ("--thermal", "lumped")
    words = (
        "Discharge at 3C for 5 minutes",
        "--set",
        f"{name}=2",
        "--ambient",
        "15C",
        "--no-plots",
    )
    dfn("simulate", "marquis2019", *words, *heat, "--out", "true")
    words = ("--fit", f"{name}=0.5:20", "--ambient", "measured", "--temperature-weight", "20mV")
    words += ("--max-iterations", 5)
    dfn("calibrate", "marquis2019", "true/timeseries.csv", *words, *heat, "--out", "fit")
    fit = json.loads(Path("fit/fit.json").read_text())
    assert fit["values"][name] == pytest.approx(2, rel=0.01)
    assert fit["inputs"]["temperature_weight"] == 0.02
    assert fit["temperature_rmse_K"] < 0.02 < 1 < fit["initial_temperature_rmse_K"]
    assert "modelled temperature" in Path("fit/report.html").read_text(encoding="utf-8")
