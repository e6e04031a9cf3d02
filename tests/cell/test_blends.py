import json

import numpy as np
import pytest
from blends import HYSTERESIS, SILICON, with_silicon

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.composition import all_materials

FARADAY = 96485.33212


def straight():
    """Two materials of equal room, whose potentials are 0.5 - 0.4 x and 0.9 - 0.6 x."""
    return dfn.load_cell("chen2020").with_values(
        {
            "negative.a.active_fraction": 0.375,
            "negative.b.active_fraction": 0.375,
            "negative.a.ocp": "0.5 - 0.4 * x",
            "negative.b.ocp": "0.9 - 0.6 * x",
            "negative.a.initial_stoichiometry": 0.8,
            "negative.b.initial_stoichiometry": 0.9,
        }
    )


def lithium(cell):
    return sum(
        cell[f"{name.partition('.')[0]}.thickness"]
        * cell[f"{name}.active_fraction"]
        * cell[f"{name}.max_concentration"]
        * cell[f"{name}.initial_stoichiometry"]
        for name in all_materials(cell.values)
    )


def potentials(cell):
    names = all_materials(cell.values)
    return [cell.open_circuit_potential(x, cell[f"{x}.initial_stoichiometry"]) for x in names]


def test_a_blend_of_straight_potentials_has_the_closed_form():
    # First b fills alone, then both, and then a alone.
    means = [0.2, (0.25 + 5 / 6) / 2, 0.9]
    found = straight().open_circuit_potential("negative", means)
    assert found == pytest.approx([0.66, 0.4, 0.18], abs=3e-4)  # A full material is 0.9997 full.


@pytest.mark.parametrize("soc", [0, 0.03, 0.4, 1])
def test_a_state_of_charge_keeps_the_lithium_and_has_one_potential(soc):
    cell = with_silicon(hysteresis=False)
    own, (graphite, silicon, positive) = cell.at_soc(soc), potentials(cell.at_soc(soc))
    assert lithium(own) == pytest.approx(lithium(cell), rel=1e-12)
    assert graphite == pytest.approx(silicon, abs=1e-10)
    if soc in (0, 1):
        assert positive - graphite == pytest.approx([2.5, 4.2][soc], abs=1e-9)
    empty, full = cell.balance().positive_window
    assert own["positive.initial_stoichiometry"] == pytest.approx(empty + soc * (full - empty))


def test_with_hysteresis_the_window_ends_on_the_branch_that_reaches_it():
    for soc, h, volts in ((0, 1, 2.5), (1, -1, 4.2)):
        cell = with_silicon().with_values({"negative.silicon.initial_hysteresis": h}).at_soc(soc)
        graphite, _, positive = potentials(cell)
        assert positive - graphite == pytest.approx(volts, abs=1e-8)


def test_equal_halves_are_the_plain_cell():
    plain = dfn.load_cell("chen2020")
    halves = plain.with_values({f"negative.{x}.active_fraction": 0.375 for x in "ab"})
    assert halves.rest_stoichiometries(3.6) == pytest.approx(plain.rest_stoichiometries(3.6))
    assert halves.balance().capacity == pytest.approx(plain.balance().capacity)
    room = FARADAY / 3600 * 0.1027 * 85.2e-6 * 0.375 * 33133
    assert halves.balance().materials["negative.a"][0] == pytest.approx(room)


def test_a_new_material_starts_at_the_potential_of_its_electrode():
    graphite, silicon, _ = potentials(with_silicon())
    assert silicon == pytest.approx(graphite, abs=1e-8)


def test_noisy_tables_still_settle():
    cell, x = with_silicon(hysteresis=False), np.linspace(0.001, 0.999, 400)
    noise = np.random.default_rng(0).normal(0, 5e-4, (2, len(x)))
    names = ("negative.graphite", "negative.silicon")
    tables = (
        cell.open_circuit_potential(one, x) + own for one, own in zip(names, noise, strict=True)
    )
    cell = cell.with_values({f"{k}.ocp": (x, y) for k, y in zip(names, tables, strict=True)})
    for soc in np.linspace(0.05, 0.95, 19):
        graphite, silicon, _ = potentials(cell.at_soc(soc))
        assert graphite == pytest.approx(silicon, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"negative.diffusivity": 1e-14}, "a blend: try negative.graphite.diffusivity or"),
        ({"negative.active_fraction": 0.5}, "is a blend"),
        ({"negative.silcon.ocp": 0.2}, "without a material negative.silcon"),
        ({"positive.lfp.active_fraction": 0.1}, "the electrode's only material"),
        ({"negative.tin.active_fraction": 0.01}, "negative.tin needs its particle_radius"),
        ({"negative.silicon.initial_hysteresis": 2}, "at most 1"),
        ({"negative.silicon.min_stoichiometry": 0.1}, "set all of"),
    ],
)
def test_a_wrong_name_or_value_is_refused(changes, message):
    with pytest.raises(dfn.InputError, match=message):
        with_silicon().with_values(changes)


def test_an_ocp_that_hysteresis_overrules_warns():
    with pytest.warns(dfn.InputWarning, match="sets only the heat"):
        with_silicon().with_values({"negative.silicon.ocp": "0.9 - x"})
    assert "negative.silicon" in str(with_silicon().balance())
    assert HYSTERESIS.keys() | SILICON.keys() == with_silicon().explicit


def test_swapped_branches_warn():
    branches = {"positive.lithiation_ocp": "4.33 - x", "positive.delithiation_ocp": "4.3 - x"}
    with pytest.warns(dfn.InputWarning, match="Are they swapped"):
        dfn.load_cell("chen2020").with_values(branches)


@pytest.mark.filterwarnings("ignore")
def test_an_edit_to_a_file_saved_part_full_keeps_its_window(tmp_path):
    cell = dfn.load_cell("chen2020_composite")
    document = cell.at_soc(0.3).to_bpx()
    document["Parameterisation"]["Positive electrode"]["Thickness [m]"] *= 1.001
    (tmp_path / "cell.json").write_text(json.dumps(document))
    found = dfn.load_cell(tmp_path / "cell.json").balance()
    assert found.capacity == pytest.approx(cell.balance().capacity, rel=0.01)
