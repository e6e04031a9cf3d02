import os
import tempfile
import warnings

import bpx
import numpy as np
import pytest

from dfn_fenicsx.cell import BUILT_IN_CELLS, load_cell
from dfn_fenicsx.cell.composition import materials_of
from dfn_fenicsx.cell.parameters import look_up, material_of
from dfn_fenicsx.errors import InputError, InputWarning

FIT = {
    "negative.initial_stoichiometry": 0.7,
    "positive.initial_stoichiometry": 0.55,
    "negative.diffusivity": "1e-14 * (2 + log(1 + x))",
    "negative.diffusivity_scale": 3,
    "positive.diffusivity": "1e-14 * (sqrt(x) + sinh(x) + abs(x - 0.5)) * exp(T / 300) * log(2)",
    "electrolyte.conductivity_scale": 0.7,
    "electrolyte.thermodynamic_factor": "1 + x / 1000",
    "electrolyte.thermodynamic_factor_scale": 1.5,
    "cell.contact_resistance": 0.003,
    "cell.ambient_temperature": 310,
}


def assert_same(cell, expected):
    assert cell.functions == expected.functions
    assert cell.values == expected.values
    assert cell == expected


@pytest.mark.parametrize("changes", [{}, FIT], ids=["published", "fitted"])
@pytest.mark.parametrize("name", BUILT_IN_CELLS)
def test_a_saved_cell_reloads_exactly(name, changes, tmp_path):
    last = materials_of(load_cell(name).values, "negative")[-1]
    changes = {k.replace("negative", last) if material_of(k) else k: v for k, v in changes.items()}
    cell = load_cell(name).with_values(changes)
    with pytest.warns(InputWarning, match="User-defined"):
        cell.save(tmp_path / "cell.json")
    with warnings.catch_warnings(action="error"):
        assert_same(load_cell(tmp_path / "cell.json"), cell)


@pytest.mark.parametrize("name", ["nmc_pouch_cell_BPX", "lfp_18650_cell_BPX", "ai2020_BPX_v1.1"])
@pytest.mark.parametrize("changes", [{}, FIT], ids=["published", "fitted"])
def test_a_real_file_survives_a_round_trip(data, name, changes, load, written):
    cell = load_cell(data / "bpx" / f"{name}.json").with_values(changes)
    assert_same(load(written(cell)), cell)


@pytest.mark.filterwarnings("ignore::dfn_fenicsx.errors.InputWarning")
@pytest.mark.parametrize("name", [*BUILT_IN_CELLS, "a file"])
def test_random_changes_survive_saving_to_the_last_bit(name, document, load):
    source, random = (
        load_cell(name) if name != "a file" else load(document),
        np.random.default_rng(1),
    )
    lacking = {
        "cell.initial_temperature": 298.15,
        "cell.density": 2500,
        "cell.specific_heat_capacity": 900,
        "cell.surface_area": 0.03,
        "cell.tab_ambient_temperature": 298.15,
        "negative.solid_bruggeman": 1.5,
        "positive_collector.thickness": 25e-6,
    }
    for soc in (None, 0, 0.37, 1):
        changes = {n: v * random.uniform(0.95, 1) for n, v in source.values.items()} | lacking
        names = [n for n in changes if random.random() < 0.5 and look_up(n).admits(changes[n])]
        cell = source.with_values({n: changes[n] for n in names if n != "cell.electrode_pairs"})
        cell = cell if soc is None else cell.at_soc(soc)
        assert_same(load(cell.to_bpx()), cell)


def test_a_cell_beyond_empty_with_a_table_that_stops_short_reloads(load, written):
    table = ([0.005, 0.995], [1e-14, 3e-14])
    changes = {"negative.diffusivity": table, "negative.initial_stoichiometry": 0.004}
    cell = load_cell("chen2020").with_values(changes | {"positive.initial_stoichiometry": 0.85})
    assert_same(load(written(cell)), cell)


def test_an_edit_wins_over_the_numbers_that_were_kept_exactly(load, written):
    changes = {"cell.density": 2500, "cell.initial_temperature": 298.15}
    document = written(load_cell("chen2020").with_values(changes | {"negative.bruggeman": 2**0.5}))
    document["Parameterisation"]["Negative electrode"]["Transport efficiency"] = 0.25**2
    document["Parameterisation"]["User-defined"]["Separator density [kg.m-3]"] = 500
    document["State"]["Thermal environment"]["Ambient temperature [K]"] = 283
    document["State"]["Initial conditions"]["Initial temperature [K]"] = 283
    cell = load(document)
    assert cell["negative.bruggeman"] == pytest.approx(2)
    assert (cell["separator.density"], cell["negative.density"]) == (500, 1657)
    assert "cell.initial_temperature" not in cell


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", BUILT_IN_CELLS)
def test_a_file_meets_the_schema_that_it_names(name, written, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # bpx leaves files there.
    document = written(load_cell(name))
    assert document["Header"]["BPX"] == bpx.__version__
    bpx.parse_bpx_obj(document, convert_legacy=False)


def test_a_cell_that_bpx_can_hold_needs_no_warning(document, load):
    document["Parameterisation"]["Cell"]["External surface area [m2]"] = 0.01
    cell = load(document).at_soc(1).with_values({"cell.volume": 1e-5})
    with warnings.catch_warnings(action="error"):
        saved = cell.to_bpx()
    assert "User-defined" not in saved["Parameterisation"]
    assert saved["Header"]["Title"] == document["Header"]["Title"]
    given = document["Parameterisation"]["Negative electrode"]
    negative = {key: saved["Parameterisation"]["Negative electrode"][key] for key in given}
    assert negative.pop("OCP [V]") == given.pop("OCP [V]")
    assert negative == pytest.approx(given, rel=1e-13, abs=0)


def test_the_standard_fields_alone_describe_the_same_cell(load, written):
    cell = load_cell("marquis2019").with_values(FIT)
    document = written(cell)
    del document["Parameterisation"]["User-defined"]["dfn-fenicsx"]
    plain, x = load(document), np.linspace(0.01, 0.99, 50)
    for name, scale in [("negative.diffusivity", 3), ("positive.diffusivity", 1)]:
        assert plain[name](x) / cell[name](x, 310) == pytest.approx(scale, rel=1e-6)
    function = bpx.Function(
        document["Parameterisation"]["Positive electrode"]["Diffusivity [m2.s-1]"]
    )
    assert not any(name in function for name in ("sqrt", "sinh", "abs", "log", "T"))
    assert plain["negative.conductivity"] == pytest.approx(100 * 0.6**1.5)
    assert plain["electrolyte.thermodynamic_factor"] == 3
    assert plain["negative.initial_stoichiometry"] == pytest.approx(0.7, abs=1e-14)
    assert plain["positive.initial_stoichiometry"] == pytest.approx(0.55, abs=1e-14)


@pytest.mark.parametrize(
    ("section", "key", "value", "expected"),
    [
        (
            "Negative electrode",
            "Diffusivity [m2.s-1]",
            5e-14,
            {"negative.diffusivity": 5e-14, "negative.diffusivity_scale": 1},
        ),
        (
            "Negative electrode",
            "Conductivity [S.m-1]",
            7,
            {"negative.conductivity": 7, "negative.solid_bruggeman": 0},
        ),
        ("Negative electrode", "Maximum stoichiometry", 0.9, {"negative.max_stoichiometry": 0.9}),
        ("User-defined", "Thermodynamic factor", 2, {"electrolyte.thermodynamic_factor": 2}),
    ],
)
def test_an_edit_of_a_standard_field_wins(load, written, section, key, value, expected):
    document = written(load_cell("marquis2019").with_values(FIT))
    document["Parameterisation"][section][key] = value
    with pytest.warns(InputWarning, match="the standard fields are used"):
        cell = load(document)
    assert {name: cell[name] for name in expected} == expected
    assert cell["electrolyte.conductivity_scale"] == 0.7


def test_an_edit_of_the_temperature_keeps_functions_of_temperature(load, written):
    cell = load_cell("ai2020")
    document = written(cell)
    document["State"]["Thermal environment"]["Ambient temperature [K]"] = 283
    document["State"]["Initial conditions"]["Initial temperature [K]"] = 283
    assert_same(load(document), cell.with_values({"cell.ambient_temperature": 283}))


@pytest.mark.filterwarnings("ignore::dfn_fenicsx.errors.InputWarning")
def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "cell.json"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match=r"cell\.json: cannot be written: No space"):
        load_cell("chen2020").save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_state_of_charge_warns_if_it_changes_the_cells_lithium(document, load, written):
    names = ["negative.initial_stoichiometry", "positive.initial_stoichiometry"]
    aged = load(document).with_values({names[0]: 0.35})
    for cell in (aged, load(written(aged))):
        with pytest.warns(InputWarning, match="other lithium"):
            full = cell.at_soc(1)
        assert [full[name] for name in names] == pytest.approx([0.8, 0.2])
    with warnings.catch_warnings(action="error"):
        load(document).with_values(dict.fromkeys(names, 0.5)).at_soc(1)
