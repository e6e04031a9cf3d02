"""What a cell is depends on its values, and not on how they came to be set."""

import pytest

from dfn_fenicsx.cell import BUILT_IN_CELLS, load_cell
from dfn_fenicsx.cell.thermal_data import Body, ThermalData

# A whole cell, twice as large as its parameters say.
LARGER = Body(
    {}, {"faces": 1.0}, {"faces": None}, {}, {}, (), area_ratio=2.0, outer_area=0.008, perimeters={}
)


def cooled_area(cell):
    heat = ThermalData(cell, False, LARGER, ())
    return heat.cooled_area({**cell.values, **heat.of_mesh})


def set_again(cell):
    return cell.with_values({**cell.values, **cell.functions})


def test_only_a_new_surface_replaces_the_outside_of_a_larger_mesh(load, written):
    cell = load_cell("chen2020")
    new = cell.with_values({"cell.surface_area": 0.02})
    back = {"cell.surface_area": cell["cell.surface_area"]}
    for one in (cell, set_again(cell), new.with_values(back), load(written(new)).with_values(back)):
        assert one == load(written(one)) == cell
        assert cooled_area(one) == cooled_area(load(written(one))) == 0.008
    for one in (new, set_again(new), load(written(new))):
        assert one == new
        assert cooled_area(one) == 0.02


def test_a_surface_that_the_source_lacked_is_new(document, load, written):
    capacity = {"Density [kg.m-3]": 2500, "Specific heat capacity [J.K-1.kg-1]": 900}
    document["Parameterisation"]["Cell"] |= capacity
    bare = load(document)
    given = bare.with_values({"cell.surface_area": 0.02})
    assert [cooled_area(load(written(one))) for one in (bare, given)] == [0.008, 0.02]
    document["Parameterisation"]["Cell"]["External surface area [m2]"] = 0.02
    stated = load(document)
    assert cooled_area(stated) == 0.008
    assert stated.values == given.values and stated != given


def test_a_note_stays_while_its_values_do(document, load):
    document["Parameterisation"]["Negative electrode"]["Porosity"] = 0.5
    cell = load(document)
    assert "fill 110.0% of the negative" in cell.notes[0]
    assert set_again(cell).notes == cell.notes
    assert cell.with_values({"negative.porosity": 0.4}).notes == cell.notes[1:]


@pytest.mark.parametrize("name", BUILT_IN_CELLS)
def test_a_state_of_charge_does_not_depend_on_the_one_before(name):
    cell = load_cell(name)
    for before in (0, 0.3, 1):
        found = cell.at_soc(before).at_soc(0.6).values
        assert dict(found) == pytest.approx(dict(cell.at_soc(0.6).values), rel=1e-9, abs=0)


def test_thermal_data_that_lose_to_others_are_named():
    whole = {"density": 2500, "specific_heat_capacity": 900, "thermal_conductivity": 1}
    cell = load_cell("chen2020").with_values({f"cell.{k}": value for k, value in whole.items()})
    notes = " ".join(ThermalData(cell, True, LARGER, ()).describe(cell))
    assert "the layers' own have no effect" in notes
    assert "cell.thermal_conductivity has no effect" in notes
