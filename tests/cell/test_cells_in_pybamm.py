"""PyBaMM solves both its own parameter sets and our written cells, so only parameters differ."""

import tempfile

import numpy as np
import pytest

from dfn_fenicsx.cell import BUILT_IN_CELLS, FARADAY, GAS_CONSTANT, load_cell
from dfn_fenicsx.cell.bpx.layout import layout_of
from dfn_fenicsx.cell.composition import electrode_of
from dfn_fenicsx.cell.properties import evaluate

pybamm = pytest.importorskip("pybamm")
pytestmark = pytest.mark.filterwarnings("ignore")

PUBLISHED = ["marquis2019", "chen2020", "ecker2015", "ai2020"]


@pytest.fixture(autouse=True)
def contain_the_files_that_bpx_leaves(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def discharge(parameters, rate, **options):
    parameters["Current function [A]"] = rate * parameters["Nominal cell capacity [A.h]"]
    times = np.linspace(0, 3300 / rate, 200)
    simulation = pybamm.Simulation(pybamm.lithium_ion.DFN(options), parameter_values=parameters)
    return simulation.solve([0, times[-1]], t_interp=times)["Voltage [V]"].entries


def rmse(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


@pytest.mark.parametrize("rate", [0.1, 2])
@pytest.mark.parametrize("name", PUBLISHED)
def test_a_written_cell_gives_the_voltage_of_pybamms_own_set(name, rate, written):
    ours = pybamm.ParameterValues.create_from_bpx_obj(written(load_cell(name)))
    theirs = pybamm.ParameterValues(name.capitalize())
    if name == "ai2020":  # PyBaMM cannot read this function from any BPX file.
        ours["Thermodynamic factor"] = theirs["Thermodynamic factor"]
    # The paper's rounding and its rule for solid conduction are worth 0.2 mV.
    limit = 3e-4 if name == "marquis2019" else 5e-5
    assert rmse(discharge(ours, rate), discharge(theirs, rate)) < limit


def test_pybamm_reads_the_contact_resistance(written):
    cell = load_cell("chen2020")
    without, with_it = (
        discharge(pybamm.ParameterValues.create_from_bpx_obj(written(c)), 1, **options)
        for c, options in [
            (cell, {}),
            (cell.with_values({"cell.contact_resistance": 0.01}), {"contact resistance": "true"}),
        ]
    )
    assert without - with_it == pytest.approx(5 * 0.01, abs=1e-5)


@pytest.mark.parametrize(("specific_heat", "kelvins"), [(700, 6.70), (1400, 4.02)])
def test_pybamm_warms_by_the_heat_capacity_of_the_whole_cell(written, specific_heat, kelvins):
    changes = {"cell.density": 2800, "cell.specific_heat_capacity": specific_heat}
    document = written(load_cell("chen2020").with_values(changes))
    model = pybamm.lithium_ion.DFN({"thermal": "lumped", "heat of mixing": "false"})
    parameters = pybamm.ParameterValues.create_from_bpx_obj(document)
    solution = pybamm.Simulation(model, parameter_values=parameters).solve([0, 600])
    warming = solution["Volume-averaged cell temperature [K]"].entries[-1] - 298.15
    assert warming == pytest.approx(kelvins, rel=5e-3)


@pytest.mark.parametrize("name", PUBLISHED)
def test_properties_match_pybamm_away_from_the_reference_temperature(name):
    cell, theirs, kelvin = load_cell(name), pybamm.ParameterValues(name.capitalize()), 318.0

    def ours(name, x):
        energy = cell.values.get(f"{name}_activation_energy", 0) / GAS_CONSTANT
        arrhenius = np.exp(energy * (1 / cell["cell.reference_temperature"] - 1 / kelvin))
        return evaluate(cell[name], x, kelvin) * arrhenius

    def check(value, key, *arguments):
        inputs = {str(i): pybamm.Scalar(argument) for i, argument in enumerate(arguments)}
        expected = float(theirs.evaluate(pybamm.FunctionParameter(key, inputs)))
        assert value == pytest.approx(expected, rel=3e-5, abs=0), key

    for c in (300, 1700):
        for name, key in [
            ("diffusivity", "Electrolyte diffusivity [m2.s-1]"),
            ("conductivity", "Electrolyte conductivity [S.m-1]"),
            ("thermodynamic_factor", "Thermodynamic factor"),
        ]:
            check(ours(f"electrolyte.{name}", c), key, c, kelvin)
    for e in ("negative", "positive"):
        title = e.capitalize()
        for x in (0.03, 0.12, 0.28, 0.5, 0.62, 0.9, 0.97):
            check(ours(f"{e}.diffusivity", x), f"{title} particle diffusivity [m2.s-1]", x, kelvin)
            check(
                ours(f"{e}.entropic_change", x), f"{title} electrode OCP entropic change [V.K-1]", x
            )
        key = f"{title} electrode exchange-current density [A.m-2]"
        check(FARADAY * ours(f"{e}.rate_constant", 0), key, 1, 1, 2, kelvin)


def assert_starts_alike(cell, document):
    parameters = pybamm.ParameterValues.create_from_bpx_obj(document)
    for material, key in layout_of(cell.values).items():
        e, phase = electrode_of(material), {"graphite": "Primary: ", "silicon": "Secondary: "}
        start = parameters[f"{phase.get(key, '')}Initial concentration in {e} electrode [mol.m-3]"]
        x = start / cell[f"{material}.max_concentration"]
        assert x == pytest.approx(cell[f"{material}.initial_stoichiometry"], abs=1e-5)


@pytest.mark.parametrize("name", BUILT_IN_CELLS)
def test_pybamm_starts_a_built_in_cell_from_our_state(name, written):
    warm = load_cell(name).with_values({"cell.ambient_temperature": 318})
    for cell in (load_cell(name), warm.at_soc(0.6)):
        assert_starts_alike(cell, written(cell))


def test_pybamm_starts_a_blend_from_our_state_of_charge(written):
    branches = {
        f"negative.silicon.{x}lithiation_ocp": "0.1 + 0.02 / x - 0.005 / (1 - x)"
        for x in ("", "de")
    }
    cell = load_cell("chen2020_composite").with_values(branches).at_soc(0.3)
    document = written(cell)
    assert document["State"]["Initial conditions"]["Initial state-of-charge"] == pytest.approx(0.3)
    assert_starts_alike(cell, document)


@pytest.mark.parametrize("name", ["nmc_pouch_cell_BPX", "lfp_18650_cell_BPX"])
@pytest.mark.parametrize("factors", [(1, 1), (0.9, 1.1), (1.1, 0.9), (0.92, 0.95), (0.001, 2)])
def test_pybamm_starts_a_fitted_cell_from_our_state(data, name, factors, written):
    cell = load_cell(data / "bpx" / f"{name}.json")
    names = ("negative.initial_stoichiometry", "positive.initial_stoichiometry")
    cell = cell.with_values({n: cell[n] * factor for n, factor in zip(names, factors, strict=True)})
    assert_starts_alike(cell, written(cell))
