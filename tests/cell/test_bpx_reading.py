import copy
import json
import math
import random
import tempfile
import warnings

import bpx
import pytest

from dfn_fenicsx.cell import json_file, load_cell
from dfn_fenicsx.errors import InputError, InputWarning

NEGATIVE = ("Parameterisation", "Negative electrode")
ELECTROLYTE = ("Parameterisation", "Electrolyte")
USER = ("Parameterisation", "User-defined")
INITIAL = ("State", "Initial conditions")


def put(document, place, value):
    members = document
    for key in place[:-1]:
        members = members.setdefault(key, {})
    members[place[-1]] = value
    return document


def test_bpx_terms_are_converted_once(document, load):
    cell = load(document)
    assert cell["negative.porosity"] ** cell["negative.bruggeman"] == pytest.approx(0.1)
    assert cell["separator.bruggeman"] == pytest.approx(2)
    assert cell["negative.active_fraction"] == pytest.approx(0.6)
    assert cell["negative.rate_constant"] * 1e11 == pytest.approx(1)  # 1e-5 / (25000 * 40)
    assert (cell["negative.conductivity"], cell["negative.solid_bruggeman"]) == (2, 0)
    assert cell["negative.initial_stoichiometry"] == pytest.approx(0.45)
    assert cell["positive.initial_stoichiometry"] == pytest.approx(0.55)
    assert cell.at_soc(0.1)["positive.initial_stoichiometry"] == pytest.approx(0.83)


def test_each_property_keeps_its_own_temperature_dependence(document, load):
    put(document, (*NEGATIVE, "Diffusivity activation energy [J.mol-1]"), 1e4)
    put(document, (*NEGATIVE, "Reaction rate constant activation energy [J.mol-1]"), 2e4)
    put(document, (*ELECTROLYTE, "Conductivity activation energy [J.mol-1]"), 3e4)
    put(document, (*NEGATIVE, "Entropic change coefficient [V.K-1]"), "1e-3 * x")
    put(document, ("State", "Thermal environment", "Ambient temperature [K]"), 318.15)
    cell = load(document)
    assert {k: v for k, v in cell.values.items() if k.endswith("energy") and v} == {
        "negative.diffusivity_activation_energy": 1e4,
        "negative.rate_constant_activation_energy": 2e4,
        "electrolyte.conductivity_activation_energy": 3e4,
    }
    assert cell.open_circuit_potential("negative", 0.5) == pytest.approx(0.5 + 20 * 5e-4)


def test_what_is_assumed_is_noted(document, load):
    del document["State"]
    cell = load(document)
    assert cell["negative.initial_stoichiometry"] == 0.8
    assert cell["electrolyte.initial_concentration"] == 1000
    assert sum("is assumed" in note for note in cell.notes) == 3
    assert "starts at 4.3 V, outside its limits" in cell.notes[-1]


def test_versions_0_and_1_of_a_real_cell_agree(data):
    old, new = (load_cell(data / "bpx" / f"nmc_pouch_cell_BPX{v}.json") for v in ("", "_v1.0"))
    assert old.functions == new.functions
    only_in_one = {"cell.thermal_conductivity": 2.04, "cell.heat_transfer_coefficient": 0}
    assert old.values == {**new.values, **only_in_one}


def test_a_single_particle_file_is_refused_by_name(data):
    with pytest.raises(InputError, match=r"\.json: .*single-particle"):
        load_cell(data / "bpx" / "nmc_pouch_cell_BPX_SPM.json")


def test_bpx_executes_nothing(document, load, monkeypatch, tmp_path):
    monkeypatch.setattr(bpx.Function, "to_python_function", lambda *_: pytest.fail("executed"))
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    load(document)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ((*NEGATIVE, "OCP [V]"), "exit(7)", "'exit' is not allowed"),
        ((*NEGATIVE, "OCP [V]"), "sqrt(x - 0.5)", "must be finite"),
        ((*NEGATIVE, "OCP [V]"), None, "is missing"),
        ((*NEGATIVE, "OCP [V]"), {"x": [0, 0, 1], "y": [1, 2, 3]}, "twice"),
        ((*NEGATIVE, "Diffusivity [m2.s-1]"), "1e-14 * T", "not on T"),
        ((*NEGATIVE, "Porosity"), 30, "at most 1"),
        ((*NEGATIVE, "Porosity"), True, "must be a number"),
        ((*NEGATIVE, "Porosty"), 0.3, "try 'Porosity'"),
        ((*NEGATIVE, "porosity"), 0.4, "twice"),
        ((*NEGATIVE, "Minimum stoichiometry"), 0.9, "must be below"),
        ((*NEGATIVE, "Surface area per unit volume [m-1]"), 3e6, "active_fraction"),
        ((*NEGATIVE, "Transport efficiency"), 8, "at most 1"),
        ((*ELECTROLYTE, "Conductivity [S.m-1]"), "1 - x / 1000", "must be above 0"),
        ((*INITIAL, "Initial state-of-charge"), 80, "at most 1"),
        ((*USER, "Negative electrode exchange-current density [A.m-2]"), "x", "may rest on"),
        ((*USER, "Electrolyte", "conductivity_p1"), 0.05, "may rest on"),
        ((*USER, "Contact resistance [mOhm]"), 5, "may rest on"),
        ((*USER, "dfn-fenicsx", "format_version"), 2, "reads 1"),
        (("Header", "BPX"), "2.0", "0.x or 1.x"),
        (("Header", "Title"), 5, "string"),
        (("Parameterisation", "Separator"), [], "expected a section"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_fault_is_refused_with_file_place_and_cause(document, load, place, value, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(put(document, place, value))
    assert f"cell.json: {' > '.join(place)}: ".lower() in str(refusal.value).lower()


def test_user_defined_entries_are_used_or_named(document, load):
    entries = {"description": "=1+1", "Contact resistance [Ohm]": 0.002, "Mass [kg]": 0.07}
    with pytest.warns(InputWarning, match=r"not used: Mass \[kg\]\.$"):
        cell = load(put(document, USER, entries | {"Thermodynamic factor": "1 + x / 1000"}))
    assert cell["cell.contact_resistance"] == 0.002
    assert cell["electrolyte.thermodynamic_factor"](500) == 1.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_other_encodings_give_the_same_cell(document, load, encoding):
    text = json.dumps(document, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    cell = load(text.encode(encoding))
    assert cell == load(document)
    assert cell.header["Title"] == "Zelle für 25 °C"


def test_a_japanese_title_is_not_taken_for_an_escape(document, load):
    document["Header"]["Title"] = "表"  # Its second byte is a backslash.
    assert load(json.dumps(document, ensure_ascii=False).encode("cp932")).header["Title"] == "表"


def respelt(content, key_style, number_style):
    if isinstance(content, dict):
        return {key_style(k): respelt(v, key_style, number_style) for k, v in content.items()}
    if isinstance(content, list):
        return [number_style(item) for item in reversed(content)]
    return content if isinstance(content, str) else number_style(content)


@pytest.mark.parametrize("styles", [(str.upper, float), (str.lower, str), (" {} ".format, float)])
def test_letter_case_quoted_numbers_and_table_order_do_not_matter(document, load, styles):
    assert load(respelt(document, *styles)) == load(document)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ('{"Header":\n {,}}', "line 2, column 3"),
        ('{"a": 1, "a": 2}', "twice"),
        ("[1]", "not a BPX file"),
        ("[" * 40 + "]" * 40, "nested"),
        ("[" * 100_000, "nested"),
        (" " * 200_001, "larger than"),
    ],
    ids=range(7),
)
def test_other_files_are_refused(load, monkeypatch, text, cause):
    monkeypatch.setattr(json_file, "MAX_BYTES", 200_000)
    with pytest.raises(InputError, match=cause):
        load(text)


JUNK = [
    *(None, True, 0, -1, 1, 0.5, 1e-320, 1e308, 10**400, math.nan, math.inf, "", "x", "T", "nan"),
    *("1 / x", "exit(7)", "\ud800", "0.4", [], [[]], [1, 2], {}, {"x": 1}, {"description": 1}),
    *({"x": [0, 1], "y": [1e308, -1e308]}, {"x": [0, 1e-320], "y": [1, 2]}, {"x": [], "y": []}),
]


def places(content, start=()):
    for key, value in content.items():
        yield (*start, key)
        if isinstance(value, dict):
            yield from places(value, (*start, key))


def damage(document, rng):
    document = copy.deepcopy(document)
    for _ in range(rng.choice([1, 1, 2, 3])):
        everywhere = list(places(document))
        *path, key = rng.choice(everywhere)
        members = document
        for step in path:
            members = members[step]
        if rng.random() < 0.3:
            key, moved = rng.choice(everywhere)[-1], members.pop(key)
            members[key] = moved
        else:
            members[key] = copy.deepcopy(rng.choice(JUNK))
    raw = bytearray(json.dumps(document).encode())
    if rng.random() < 0.15:
        where = rng.randrange(len(raw))
        raw[where : where + rng.choice([0, 1, 50, len(raw)])] = rng.randbytes(rng.randrange(3))
    return bytes(raw)


@pytest.mark.parametrize("trials", [300, pytest.param(1500, marks=pytest.mark.long)])
def test_the_only_error_from_a_damaged_file_is_our_own(document, load, written, trials):
    legacy = put(copy.deepcopy(document), ("Header", "BPX"), 0.1)
    del legacy["State"]
    fitted = load(document).with_values(
        {
            "negative.diffusivity": "1e-14 * sqrt(x) * T / 300",
            "electrolyte.conductivity_scale": 2,
            "positive.solid_bruggeman": 1.5,
            "separator.porosity": 1,
        }
    )
    originals, rng, refused = [document, legacy, written(fitted)], random.Random(1), 0
    for trial in range(trials):
        try:
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", InputWarning)
                cell = load(damage(originals[trial % 3], rng))
                json.dumps(cell.at_soc(0.5).to_bpx(), allow_nan=False)
        except InputError:
            refused += 1
    assert trials / 2 < refused < trials


def test_a_state_of_hysteresis_without_branches_changes_nothing(document, load):
    plain = load(document)
    for title in ("Negative", "Positive"):
        document["State"]["Initial conditions"][f"Initial hysteresis state: {title} electrode"] = 1
    cell = load(document)
    assert cell == plain
    assert sum("has no effect" in note for note in cell.notes) == 2
