import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from dfn_fenicsx.cell import BUILT_IN_CELLS, Table, load_cell
from dfn_fenicsx.errors import InputError

ELECTRODES = ("negative", "positive")


def start(cell):
    return [cell[f"{e}.initial_stoichiometry"] for e in ELECTRODES]


def rest_voltage(cell, state):
    negative, positive = map(cell.open_circuit_potential, ELECTRODES, state)
    return positive - negative


def lithium(cell, state):
    sizes = ("thickness", "active_fraction", "max_concentration")
    return np.dot(state, [math.prod(cell[f"{e}.{size}"] for size in sizes) for e in ELECTRODES])


@pytest.mark.parametrize(
    ("name", "volts", "density"), [("marquis2019", 3.8518, 24), ("xu2025", 3.0415, 18.04)]
)
def test_the_papers_cells_rest_where_pybamm_finds_them(name, volts, density):
    cell = load_cell(name)
    assert rest_voltage(cell, start(cell)) == pytest.approx(volts, abs=5e-5)
    assert cell["cell.nominal_capacity"] / cell["cell.electrode_area"] == pytest.approx(density)


def test_a_built_in_cell_loads_no_heavy_library():
    script = (
        "import sys; from dfn_fenicsx.cell import load_cell; load_cell('chen2020').at_soc(0.5);"
        "print(sorted({'bpx', 'scipy', 'pydantic', 'ufl', 'dolfinx'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_changing_one_name_holds_the_others():
    cell = load_cell("marquis2019")
    changed = cell.with_values({"negative.porosity": 0.5}).with_values({"negative.bruggeman": 2})
    assert changed.values == {**cell.values, "negative.porosity": 0.5, "negative.bruggeman": 2}
    assert changed.explicit == {"negative.porosity", "negative.bruggeman"}
    assert (cell["negative.porosity"], cell.explicit) == (0.3, frozenset())
    assert changed["negative.solid_bruggeman"] == 2
    assert pickle.loads(pickle.dumps(changed)) == changed != cell
    with pytest.raises(TypeError):
        cell.values["negative.porosity"] = 0.1


def test_a_property_is_either_a_value_or_a_function():
    name = "negative.diffusivity"
    tabulated = load_cell("chen2020").with_values({name: ([0, 1], [1e-14, 3e-14])})
    assert tabulated.functions[name] == Table([0, 1], [1e-14, 3e-14])
    assert name not in tabulated.values
    constant = tabulated.with_values({name: "2 * 1e-14"})
    assert constant.values[name] == 2e-14
    assert name not in constant.functions


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("negative.brugeman", 1.5, "try negative.bruggeman"),
        ("anode.thickness", 1e-4, "try negative.thickness"),
        ("negative.initial_stoichiometry", 0, "above 0 and below 1"),
        ("negative.initial_stoichiometry", 1, "above 0 and below 1"),
        ("positive.initial_stoichiometry", 1.2, "positive.initial_stoichiometry"),
        ("separator.thickness", 25, "below 0.1 m"),
        ("cell.ambient_temperature", 25, "at least 150"),
        ("cell.electrode_pairs", 1.5, "whole number"),
        ("cell.lower_voltage_limit", 4.5, "must be below cell.upper_voltage_limit"),
        ("negative.min_stoichiometry", 0.1, "all four"),
        ("negative.porosity", math.nan, "finite"),
        ("negative.porosity", 10**400, "finite"),
        ("negative.porosity", True, "must be a number"),
        ("negative.porosity", "0.3 * x", "must be a number"),
        ("negative.diffusivity", None, "must be a number"),
        ("negative.diffusivity", [1, 2, 3], "a pair"),
        ("negative.diffusivity", "1e-14 * (x - 0.5)", "must be above 0"),
        ("negative.ocp", "log(x - 0.5)", "must be finite"),
        ("negative.ocp", "x * T", "entropic_change"),
        ("negative.ocp", ([0, 100], [1, 0]), "stoichiometry, 0 to 1"),
        ("electrolyte.conductivity", ([0, 1, 2], [0.1, 1, 1]), "mol/m3"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_value_is_refused_by_name(name, value, cause):
    with pytest.raises(InputError, match=cause):
        load_cell("marquis2019").with_values({name: value})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("positive.rate_konstant",), "try positive.rate_constant"),
        (("cell.lower_voltage_limit",), "not fitted"),
        (("electrolyte.diffusivity",), "electrolyte.diffusivity_scale"),
        (("negative.bruggeman", 2.5, 1.2), "must be below"),
        (("negative.porosity", 0.1, 1.1), "at most 1"),
        (("negative.diffusivity", 0, 1e-13), "above 0"),
    ],
)
def test_what_cannot_be_fitted_is_refused(arguments, cause):
    cell = load_cell("marquis2019")
    cell.check_fittable("separator.porosity", 0.5, 1)
    with pytest.raises(InputError, match=cause):
        cell.check_fittable(*arguments)


@pytest.mark.parametrize("name", [one for one in BUILT_IN_CELLS if "composite" not in one])
def test_rest_states_have_their_voltage_and_conserve_lithium(name):
    cell = load_cell(name).with_values({"cell.ambient_temperature": 310})
    for volts in np.linspace(3.2, min(4.1, cell["cell.upper_voltage_limit"]), 40):
        state = cell.rest_stoichiometries(volts)
        assert rest_voltage(cell, state) == pytest.approx(volts, abs=1e-9)
        assert lithium(cell, state) == pytest.approx(lithium(cell, start(cell)), rel=1e-13)
    with pytest.raises(InputError, match="cannot rest at 6 V"):
        cell.rest_stoichiometries(6)


def test_of_several_rest_states_the_first_reached_is_taken(document, load):
    zigzag = ([0, 0.4, 0.6, 1], [0.8, 0.4, 0.6, 0.2])  # 0.5 V at 0.3, 0.5 and 0.7
    cell = load(document).with_values({"negative.ocp": zigzag, "positive.ocp": 4})
    assert cell.at_soc(0).rest_stoichiometries(3.5) == pytest.approx((0.3, 0.7))
    assert cell.at_soc(1).rest_stoichiometries(3.5) == pytest.approx((0.7, 0.3))


@pytest.mark.parametrize("name", ["marquis2019", "chen2020", "ecker2015", "ai2020"])
def test_the_state_of_charge_spans_the_voltage_limits(name):
    cell = load_cell(name)
    empty, third, full = (np.array(start(cell.at_soc(soc))) for soc in (0, 1 / 3, 1))
    assert rest_voltage(cell, empty) == pytest.approx(cell["cell.lower_voltage_limit"])
    assert rest_voltage(cell, full) == pytest.approx(cell["cell.upper_voltage_limit"])
    assert third == pytest.approx((2 * empty + full) / 3)
    assert not cell.at_soc(0.5).explicit


def test_a_full_electrode_ends_the_window_before_the_voltage_limit():
    assert start(load_cell("xu2025").at_soc(1))[0] == pytest.approx(0.998)


@pytest.mark.parametrize("soc", [-0.1, 50, math.nan, "full"])
def test_a_bad_state_of_charge_is_refused(soc):
    with pytest.raises(InputError, match="state of charge"):
        load_cell("chen2020").at_soc(soc)


def test_an_unknown_cell_is_refused(tmp_path):
    for given, cause in [("chen202", "try chen2020"), (tmp_path, "cannot be read"), (3, "a path")]:
        with pytest.raises(InputError, match=cause):
            load_cell(given)
