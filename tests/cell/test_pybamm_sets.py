"""Cells from PyBaMM's parameter sets. validation/pybamm_sets.py solves them all."""

import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import interpolate

import dfn_fenicsx as dfn
from dfn_fenicsx.cell import FARADAY, GAS_CONSTANT
from dfn_fenicsx.cell.properties import evaluate
from dfn_fenicsx.cli import main

pybamm = pytest.importorskip("pybamm")
pytestmark = pytest.mark.filterwarnings("ignore")
sys.path.append(str(Path(__file__).parents[2]))

from comparison.pybamm_sets import SETS, reference  # noqa: E402
from comparison.report import rms  # noqa: E402

OCP, DIFFUSIVITY = "Negative electrode OCP [V]", "Negative particle diffusivity [m2.s-1]"
EXCHANGE = "Negative electrode exchange-current density [A.m-2]"
ELECTROLYTE = {
    "diffusivity": "Electrolyte diffusivity [m2.s-1]",
    "conductivity": "Electrolyte conductivity [S.m-1]",
    "thermodynamic_factor": "Thermodynamic factor",
    "transference_number": "Cation transference number",
}


def edited(changes, name="Chen2020"):
    parameters = pybamm.ParameterValues(name)
    parameters.update(changes)
    return parameters


def whole(cell, name, x, kelvin, salt=None):
    """A property with its multiplier and its Arrhenius factor."""
    if salt and name not in cell:
        side = name.partition(".")[0]
        root = cell[f"{side}.max_concentration"] * math.sqrt(salt * x * (1 - x))
        return FARADAY * root * whole(cell, f"{side}.rate_constant", x, kelvin)
    value = cell[name]
    value = value(x, kelvin, salt) if salt and callable(value) else evaluate(value, x, kelvin)
    energy = cell.values.get(f"{name}_activation_energy", 0) / GAS_CONSTANT
    arrhenius = np.exp(energy * (1 / cell["cell.reference_temperature"] - 1 / kelvin))
    return value * arrhenius * cell.values.get(f"{name}_scale", 1)


def assert_same_properties(cell, parameters, error=2e-5):
    def check(value, key, *arguments):
        inputs = {str(i): pybamm.Scalar(argument) for i, argument in enumerate(arguments)}
        try:
            expected = np.ravel(parameters.evaluate(pybamm.FunctionParameter(key, inputs)))[0]
        except TypeError:  # It takes numbers, and no symbols.
            expected = parameters[key](*arguments)
        assert value == pytest.approx(expected, rel=error, abs=0), key

    for x, salt, kelvin in ((0.23, 1700, 318), (0.61, 300, 283), (0.94, 900, 300)):
        for name, key in ELECTROLYTE.items():
            check(whole(cell, f"electrolyte.{name}", salt, kelvin), key, salt, kelvin)
        for side in ("negative", "positive"):
            title, most = side.capitalize(), cell[f"{side}.max_concentration"]
            for name, key, arguments in (
                ("ocp", OCP, [x]),
                ("entropic_change", "Negative electrode OCP entropic change [V.K-1]", [x]),
                ("diffusivity", DIFFUSIVITY, [x, kelvin]),
                ("conductivity", "Negative electrode conductivity [S.m-1]", [x, kelvin]),
            ):
                value = whole(cell, f"{side}.{name}", x, kelvin)
                check(value, key.replace("Negative", title), *arguments)
            value = whole(cell, f"{side}.exchange_current", x, kelvin, salt)
            check(value, EXCHANGE.replace("Negative", title), salt, x * most, most, kelvin)


@pytest.mark.parametrize("name", SETS)
def test_a_set_keeps_its_functions_also_when_saved(name, written, load):
    cell = dfn.load_cell(f"pybamm:{name.lower()}")
    assert cell.name == f"pybamm:{name}"
    assert_same_properties(cell, pybamm.ParameterValues(name))
    assert load(written(cell)) == cell


def test_general_laws_with_heat_give_pybamms_voltage_and_temperature():
    changes = {
        "Negative electrode Butler-Volmer transfer coefficient": 0.6,
        "Positive electrode Butler-Volmer transfer coefficient": 0.35,
        "Contact resistance [Ohm]": 0.002,
        "Positive electrode conductivity [S.m-1]": lambda x, T: 0.3 * np.exp(-4 * x) * T / 298,
        # Its own have narrow peaks, which take PyBaMM long.
        DIFFUSIVITY: lambda x, T: 3e-14 * np.exp(0.5 - x),
        "Positive particle diffusivity [m2.s-1]": lambda x, T: 1e-14 * (0.5 + x) * T / 298,
    }
    parameters = edited(changes, "ORegan2022")
    mesh = dfn.Resolution(10, 2, 10, 12)
    model = dfn.Model(dfn.load_cell(parameters), thermal="lumped", resolution=mesh, accuracy=0.1)
    options = {"intercalation kinetics": "asymmetric Butler-Volmer", "contact resistance": "true"}
    theirs = reference(parameters, 1, 1500, 16, 6, **options)
    run = model.solve("Discharge at 1C for 1500 s", times=theirs.time)
    assert rms(run.voltage - theirs.voltage) < 1e-3
    assert np.abs(run.temperature - theirs.temperature).max() < 0.05 < 5 < np.ptp(run.temperature)


def test_the_usual_laws_are_recognised_so_that_their_numbers_can_be_fitted():
    cell = dfn.load_cell("pybamm:OKane2022")
    expected = {
        "negative.rate_constant": 6.48e-7 / FARADAY,
        "negative.rate_constant_activation_energy": 35000,
        "positive.diffusivity": 4e-15,
        "positive.diffusivity_activation_energy": 25000,
    }
    assert {name: cell.values[name] for name in expected} == pytest.approx(
        expected, rel=1e-9, abs=0
    )


def test_the_solid_conducts_as_in_pybamm():
    cell = dfn.load_cell("pybamm:Marquis2019")
    assert 0.6 ** cell["negative.solid_bruggeman"] == pytest.approx((1 - 0.3) ** 1.5)


def test_the_built_in_lfp_cell_is_pybamms():
    cell, theirs = dfn.load_cell("prada2013"), dfn.load_cell("pybamm:Prada2013")
    assert dict(cell.values) == pytest.approx(dict(theirs.values), rel=1e-8, abs=0)
    assert_same_properties(cell, pybamm.ParameterValues("Prada2013"), 1e-8)


SPLINE = interpolate.PchipInterpolator([0, 0.1, 0.5, 1], [1.0, 0.25, 0.13, 0.05])
DATA = np.array([0, 0.3, 0.7, 1]), np.array([3e-14, 1e-14, 4e-14, 2e-14])
FUNCTIONS = [
    {OCP: lambda x: SPLINE(x)},
    {OCP: ("measured", (SPLINE.x, SPLINE(SPLINE.x)))},
    {OCP: lambda x: 0.1 + (x < 0.5) * (0.5 - x) ** 2},
    {DIFFUSIVITY: lambda x, T: pybamm.Interpolant(*DATA, x, interpolator="pchip") * T / 300},
    {DIFFUSIVITY: lambda x, T: 1e-14 * pybamm.maximum(x, 0.5) * pybamm.exp(-T / 300)},
    {EXCHANGE: lambda c_e, c_s, most, T: np.interp(c_s, [0, most], [1, 3]) * (c_e / T) ** 0.3},
    {EXCHANGE: lambda c_e, c_s, most, T: 1e4 * pybamm.Parameter("Separator thickness [m]") * T},
]


@pytest.mark.parametrize("changes", FUNCTIONS)
def test_an_edited_function_is_followed_in_a_set_and_under_its_name(changes):
    parameters = edited(changes)
    warm = {"negative.diffusivity_activation_energy": 3e4, "negative.diffusivity_scale": 2}
    base = dfn.load_cell("chen2020").with_values(warm if DIFFUSIVITY in changes else {})
    for cell in (dfn.load_cell(parameters), base.with_values(changes)):
        assert_same_properties(cell, parameters, 5e-4)


def test_states_of_charge_and_the_balance_are_pybamms():
    parameters = edited({"Open-circuit voltage at 100% SOC [V]": 4.1})
    cell = dfn.load_cell(parameters)
    theirs = pybamm.lithium_ion.get_min_max_stoichiometries(parameters)
    balance, names = cell.balance(), pybamm.LithiumIonParameters()
    ours = *balance.negative_window, *balance.positive_window[::-1]
    assert ours == pytest.approx(theirs, abs=1e-6)
    assert balance.voltage_window == pytest.approx((2.5, 4.1))
    sizes = names.n.Q_init, names.p.Q_init, names.Q_Li_particles_init
    negative, positive, lithium = (float(parameters.evaluate(one)) for one in sizes)
    found = balance.negative_capacity, balance.positive_capacity, balance.lithium, balance.ratio
    assert found == pytest.approx((negative, positive, lithium, negative / positive))
    assert balance.capacity == pytest.approx(negative * (theirs[1] - theirs[0]), rel=1e-5)


def test_what_is_left_unused_is_said():
    changes = {"Mine": 1.0, "My factor": 2.0, "Negative electrode charge transfer coefficient": 0.7}
    changes[DIFFUSIVITY] = lambda x, T: 1e-14 * pybamm.Parameter("My factor")
    with pytest.warns(dfn.InputWarning, match="not used: '[^']*charge transfer[^']*', 'Mine'.$"):
        cell = dfn.load_cell(edited(changes))
    assert cell["negative.diffusivity"] == 2e-14
    assert "entry on SEI" in cell.notes[0]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("pybamm:MSMR_Example", "MSMR"),
        ("pybamm:Sulzer2019", "no DFN model"),
        ("pybamm:Okane22", "try pybamm:OKane2022"),
        ("Mohtat2020", "write pybamm:Mohtat2020"),
        ({"Separator porosity": lambda x, y, z: 0.4 + x}, "varies in space"),
        ({"Ambient temperature [K]": lambda y, z, t: 298 + t}, "varies in time"),
        ({"Separator thickness [m]": "[input]"}, "rests on the input"),
        ({"Separator thickness [m]": 25}, r"'Separator thickness \[m\]'.*below 0.1 m"),
        ({"Contact resistance [Ohm]": lambda T: 1e-5 * T}, "depends on the temperature"),
        ({OCP: 0, "Negative electrode lithiation OCP [V]": 0.1}, "hysteresis"),
        ({OCP: lambda x: pybamm.Parameter("Absent") * x}, "Absent"),
    ],
)
def test_what_cannot_be_followed_is_refused_by_name(given, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.load_cell(given if isinstance(given, str) else edited(given))


def test_a_set_is_run_and_inspected_from_the_command_line(tmp_path, capsys):
    assert main(["inspect", "pybamm:Mohtat2020", "--json"]) == 0
    lithium = json.loads(capsys.readouterr().out)["balance"]["lithium_Ah"]
    theirs = pybamm.LithiumIonParameters().Q_Li_particles_init
    assert lithium == pytest.approx(pybamm.ParameterValues("Mohtat2020").evaluate(theirs))
    words = ["pybamm:Chen2020", "Discharge at 1C for 1 minute", "--no-plots"]
    setting = "--set=Contact resistance [Ohm]=0.01"
    assert main(["simulate", *words, setting, "--out", str(tmp_path / "run")]) == 0
    found = dfn.read_measurement(tmp_path / "run" / "timeseries.csv").voltage[-1]
    plain = dfn.Model(dfn.load_cell("chen2020")).solve(words[1]).voltage[-1]
    assert found == pytest.approx(plain - 5 * 0.01, abs=1e-4)


def test_without_pybamm_its_name_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "pybamm", None)
    with pytest.raises(dfn.InputError, match="pip install pybamm"):
        dfn.load_cell("pybamm:Chen2020")


@pytest.mark.parametrize(
    ("name", "edit", "cause"),
    [
        ("Ai2020", {"Cation transference number": 0.2}, "'Thermodynamic factor' is worked out"),
        ("Ecker2015", {"Electrolyte conductivity [S.m-1]": 0.5}, "'Electrolyte diffusivity"),
        ("Marquis2019", {"Positive electrode porosity": 0.45}, "positive.solid_bruggeman"),
        ("Marquis2019", {"Reference temperature [K]": 283.15}, "Arrhenius"),
    ],
)
def test_an_edit_that_would_change_other_entries_in_pybamm_warns(name, edit, cause):
    with warnings.catch_warnings(action="ignore"):
        cell = dfn.load_cell(f"pybamm:{name}")
    with pytest.warns(dfn.InputWarning, match=f"{cause}.* edit the ParameterValues"):
        cell.with_values(edit)
    with warnings.catch_warnings(action="error"):
        cell.with_values({"Separator porosity": 0.4})


def test_pybamms_ambient_leaves_the_initial_temperature():
    cell = dfn.load_cell("chen2020").with_values({"Ambient temperature [K]": 268.15})
    assert (cell["cell.ambient_temperature"], cell["cell.initial_temperature"]) == (268.15, 298.15)
