"""Blends, hysteresis, half cells and the degradation state, in and out of BPX."""

import copy
import tempfile
import warnings
from pathlib import Path

import bpx
import numpy as np
import pytest

from dfn_fenicsx.cell import Cell, load_cell
from dfn_fenicsx.cell.parameters import material_of
from dfn_fenicsx.errors import InputError, InputWarning

OF_ELECTRODE = ("Thickness [m]", "Porosity", "Transport efficiency", "Conductivity [S.m-1]")
AREA, DECAY = "Surface area per unit volume [m-1]", "OCP hysteresis decay constant"
STATE = "Initial hysteresis state: Negative electrode"
BRANCHES = {"OCP (lithiation) [V]": "0.9 - x", "OCP (delithiation) [V]": "1.1 - x"}


def blend(document, materials):
    """Its negative electrode's area, shared equally among copies with these changes."""
    electrode = document["Parameterisation"]["Negative electrode"]
    particle = {key: electrode.pop(key) for key in list(electrode) if key not in OF_ELECTRODE}
    particle[AREA] /= len(materials)
    electrode["Particle"] = {name: particle | changes for name, changes in materials.items()}
    return electrode["Particle"]


def degrade(document, lithium, negative, positive, scale=None):
    amounts = {"LAM: Negative electrode": negative, "LAM: Positive electrode": positive}
    document["State"]["Degradation"] = {"LLI": lithium} | amounts
    if scale:
        document["Parameterisation"]["User-defined"] = {"Degradation full scale": scale}
    return document


def test_any_number_of_materials_are_read_under_their_names(document, load):
    names = ["Graphite", "Si-C additive", "si c Additive", "石墨", "2 µm"]
    blend(document, {name: {"Particle radius [m]": k * 1e-6} for k, name in enumerate(names, 1)})
    cell = load(document)
    ours = ["graphite", "si_c_additive", "si_c_additive_3", "material_4", "material_2_m"]
    fractions = [cell[f"negative.{name}.active_fraction"] for name in ours]
    assert fractions == pytest.approx([0.02, 0.04, 0.06, 0.08, 0.1])
    assert cell["negative.material_4.rate_constant"] == pytest.approx(1e-5 / 25000 / 40)
    assert "The material 'Si-C additive' is called negative.si_c_additive." in cell.notes


def test_a_blend_of_one_material_is_a_plain_electrode(document, load):
    plain = load(document)
    blend(document, {"Graphite": {}})
    assert load(document) == plain
    # So no cell may name its only material, since it would not reload as it was.
    with pytest.raises(InputError, match="only material"):
        named = {
            k.replace("negative", "negative.a") if material_of(k) else k: k
            for k in plain.values | plain.functions
        }
        Cell("named", {new: plain[old] for new, old in named.items()})


def test_a_blend_starts_at_rest_with_the_lithium_of_its_state_of_charge(document, load):
    limits = {"Minimum stoichiometry": 0.1, "Maximum stoichiometry": 0.5}
    blend(document, {"A": {}, "B": {"OCP [V]": "1 - 2 * x"} | limits})
    cell = load(document)
    # Halfway they hold 0.45 + 0.3, which equal potentials share out as two to one.
    assert cell["negative.a.initial_stoichiometry"] == pytest.approx(0.5)
    assert cell["negative.b.initial_stoichiometry"] == pytest.approx(0.25)


def test_hysteresis_is_read_for_the_material_that_has_it(document, load):
    blend(document, {"Graphite": {}, "Silicon": BRANCHES | {DECAY: 12}})
    document["State"]["Initial conditions"][STATE] = {"Graphite": 0, "Silicon": -1}
    with warnings.catch_warnings(action="error"):
        cell = load(document)
    assert cell["negative.silicon.hysteresis_decay"] == 12
    assert cell.open_circuit_potential("negative.silicon", 0.3) == pytest.approx(0.6)
    assert cell.open_circuit_potential("negative.graphite", 0.3) == pytest.approx(0.7)


def test_user_defined_branches_are_read_and_their_missing_decay_is_named(data):
    with pytest.warns(InputWarning, match=f"no '{DECAY}'.*cannot run.*negative.hysteresis_decay"):
        cell = load_cell(data / "bpx" / "nmc_pouch_cell_BPX_user-defined_hysteresis.json")
    assert "negative.ocp" not in cell
    assert cell["negative.lithiation_ocp"](0.9771857548058345) == pytest.approx(0.001)
    assert not any(DECAY in one for one in cell.with_values({"negative.hysteresis_decay": 9}).notes)


@pytest.mark.parametrize("start", ["Secondary: ", "Silicon: "])
def test_user_defined_branches_find_their_material(start, document, load):
    blend(document, {"Graphite": {}, "Silicon": {"OCP [V]": 0, DECAY: 3}})
    document["Parameterisation"]["User-defined"] = {
        f"{start}Negative electrode lithiation OCP [V]": "0.9 - x",
        f"{start}Negative electrode delithiation OCP [V]": "1.3 - x",
    }
    assert load(document).open_circuit_potential("negative.silicon", 0.5) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("changes", "state", "user", "cause"),
    [
        ({"Particle radius [m]": -1}, None, {}, r"Particle > B > Particle radius \[m\]: .*above 0"),
        ({"Particle radius [m]": None}, None, {}, "Particle > B > Particle radius.*is missing"),
        ({"Radius [m]": 1e-6}, None, {}, "Particle > B > Radius.*no such field"),
        ({"Minimum stoichiometry": 0.9}, None, {}, "B > Minimum stoichiometry.*must be below"),
        (BRANCHES, {"A": 0, "B": 5}, {}, "electrode > B: .*at most 1"),
        (BRANCHES, {"B": 1}, {}, "missing keys"),
        (BRANCHES, 1, {}, "expected a section"),
        (BRANCHES, None, {"B: Negative electrode lithiation OCP [V]": 0.1}, "is given as"),
        (BRANCHES, None, {"Negative particle hysteresis decay rate": 4}, "in different ways"),
    ],
)
def test_a_fault_in_a_material_is_named(changes, state, user, cause, document, load):
    blend(document, {"A": {}, "B": changes})
    document["State"]["Initial conditions"][STATE] = state
    document["Parameterisation"]["User-defined"] = user
    with pytest.raises(InputError, match=cause):
        load(document)


def test_about_energys_own_functions_are_refused_with_another_way_to_the_cell():
    folder = Path(pytest.importorskip("pybamm").__file__).parent / "input/parameters/lithium_ion"
    with pytest.raises(InputError, match=r"func_type.*pybamm:MolicelP45B_AboutEnergy2026"):
        load_cell(folder / "data" / "MolicelP45B_AboutEnergy2026_bpx.json")


@pytest.mark.parametrize("amounts", [(10, 20, 0), (0.1, 0.2, 0, 1), (10, 20, 0, 100)])
def test_a_degraded_cell_has_less_lithium_and_material(amounts, document, load):
    fresh = load(document)
    with pytest.warns(InputWarning, match="lost 10% of lithium, 20% of negative, and"):
        cell = load(degrade(document, *amounts))
    assert cell["negative.active_fraction"] == pytest.approx(0.48)
    assert cell.balance().lithium == pytest.approx(0.9 * fresh.balance().lithium)
    # 0.8 x + y = 0.9, and the voltage 3.7 + x - y runs from 2.9 to 4.3, as in the fresh cell.
    assert cell.balance().negative_window == pytest.approx((0.1 / 1.8, 1.5 / 1.8))
    assert cell["negative.initial_stoichiometry"] == pytest.approx(0.8 / 1.8)


def test_each_material_of_a_blend_has_its_own_loss(document, load, written):
    blend(document, {"A": {}, "B": {}})
    with pytest.warns(InputWarning, match="40% of negative.b"):
        cell = load(degrade(document, 10, {"A": 0, "B": 40}, 0))
    assert cell["negative.b.active_fraction"] == pytest.approx(0.18)
    assert cell.balance().negative_window == pytest.approx((0.1 / 1.8, 1.5 / 1.8))
    assert "Degradation" not in written(cell)["State"]
    assert load(written(cell)) == cell


@pytest.mark.parametrize(
    ("amounts", "cause"),
    [
        ((0.1, 0.05, 0), "0.1 may be 10% or 0.1%.*Degradation full scale"),
        ((5, 0, 0, 1), "leaves nothing"),
        ((5, -1, 0), "LAM: Negative electrode: .*at least 0"),
        ((5, 0, 0, 10), "1 for fractions or 100"),
        ((0, 60, 60), "no room"),
    ],
)
def test_a_doubtful_degradation_state_is_refused(amounts, cause, document, load):
    with pytest.raises(InputError, match=cause):
        load(degrade(document, *amounts))


def half_of(cell):
    kept = {
        k: v for k, v in (cell.values | cell.functions).items() if not k.startswith("negative.")
    }
    foil = {"thickness": 7e-4, "conductivity": 1e7, "density": "534 - 0.01 * T"}
    foil |= {"exchange_current": "70 * (c_e / 1000)**0.3", "transfer_coefficient": 0.4}
    limits = {"cell.lower_voltage_limit": 3.6, "cell.upper_voltage_limit": 4.25}
    return Cell("half", kept | limits | {f"negative.{k}": v for k, v in foil.items()})


TWO_SIZES = {"positive.fine.active_fraction": 0.2, "positive.coarse.active_fraction": 0.4}
LOOP = {
    "positive.lithiation_ocp": "4.4 - x + 0.001 * log(1 - x)",
    "positive.delithiation_ocp": ([0, 1], [4.5, 3.5]),
    "positive.hysteresis_decay": 7,
}
KINDS = {
    "silicon": lambda cell: cell,
    "own laws": lambda cell: cell.with_values(
        {
            "negative.silicon.exchange_current": "0.3 * x**0.4",
            "negative.silicon.transfer_coefficient": 0.6,
            "negative.silicon.lithiation_hysteresis_decay": 30,
            "negative.silicon.diffusivity_scale": 3,
            "negative.silicon.initial_hysteresis": 0,
            "negative.graphite.initial_hysteresis": 0.5,
            "negative.graphite.particle_radius_spread": 0.2,
            "negative.solid_bruggeman": 1.5,
            "cell.ambient_temperature": 310,
        }
    ),
    "two blends": lambda cell: cell.with_values(TWO_SIZES | {"positive.fine.lithiation_ocp": 4}),
    "two loops": lambda cell: cell.with_values(LOOP | {"positive.initial_hysteresis": 1}),
    "half": half_of,
    "half of a blend": lambda cell: cell.half("negative"),
}


@pytest.mark.filterwarnings("ignore::dfn_fenicsx.errors.InputWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_cell_reloads_exactly(kind, load, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # bpx leaves files there.
    source = KINDS[kind](load_cell("chen2020_composite"))
    for cell in (source, source.at_soc(0.37 if kind != "silicon" else 0)):
        again = load(document := cell.to_bpx())
        assert (again.values, again.functions) == (cell.values, cell.functions)
        assert not any("no longer agree" in note for note in again.notes)
    bpx.parse_bpx_obj(document, convert_legacy=False)


@pytest.mark.filterwarnings("ignore::dfn_fenicsx.errors.InputWarning")
@pytest.mark.parametrize("name", ["blended_electrode", "user-defined_hysteresis"])
def test_the_published_examples_reload_exactly(name, data, load):
    source = load_cell(data / "bpx" / f"nmc_pouch_cell_BPX_{name}.json")
    for cell in (source, source.at_soc(0.6)):
        assert load(cell.to_bpx()) == cell


def test_the_standard_fields_alone_hold_a_blend_and_its_start(load, written):
    for cell in (source := load_cell("chen2020_composite"), source.at_soc(0.3)):
        document = written(cell)
        del document["Parameterisation"]["User-defined"]
        plain = load(document)
        for name in (one for one in cell.values if one.count(".") == 2):
            assert plain[name] == pytest.approx(cell[name], rel=1e-6)
    x, silicon = np.linspace(0.1, 0.9, 9), "negative.silicon"
    mean = (cell[f"{silicon}.lithiation_ocp"](x) + cell[f"{silicon}.delithiation_ocp"](x)) / 2
    assert plain[f"{silicon}.ocp"](x) == pytest.approx(mean)


def test_an_edit_of_a_materials_field_wins(load, written):
    document = written(KINDS["own laws"](load_cell("chen2020_composite")))
    silicon = document["Parameterisation"]["Negative electrode"]["Particle"]["silicon"]
    silicon |= {"Diffusivity [m2.s-1]": 1e-15, DECAY: 4}
    document["State"]["Initial conditions"][STATE]["silicon"] = 1
    with pytest.warns(InputWarning, match="the standard fields are used"):
        cell = load(document)
    names = "diffusivity", "diffusivity_scale", "hysteresis_decay", "initial_hysteresis"
    assert [cell[f"negative.silicon.{name}"] for name in names] == [1e-15, 1, 4, 1]


def test_other_readers_are_told_what_they_miss():
    cell = load_cell("chen2020").with_values({"negative.particle_radius_spread": 0.3})
    with pytest.warns(InputWarning, match=r"particle_radius_spread \(other tools see one size"):
        document = cell.to_bpx()
    assert "see one size" in document["Parameterisation"]["User-defined"]["description"]


def test_a_half_cell_is_a_partial_file_that_no_other_tool_takes_for_a_cell(document, load):
    with pytest.warns(InputWarning, match="lithium foil"):
        half = half_of(load_cell("chen2020")).to_bpx()
    assert half["Header"]["Model"] == "Partial"
    assert "Negative electrode" not in half["Parameterisation"]
    both = copy.deepcopy(half)
    both["Parameterisation"]["Negative electrode"] = half["Parameterisation"]["Positive electrode"]
    with pytest.raises(InputError, match="remove one"):
        load(both)
    del half["Parameterisation"]["User-defined"]["dfn-fenicsx"]
    with pytest.raises(InputError, match="Negative electrode: is missing"):
        load(half)
