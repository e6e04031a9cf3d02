"""A state goes on, with its lithium, on another mesh."""

import numpy as np
import pytest
from examples import Film

import dfn_fenicsx as dfn

pytestmark = pytest.mark.filterwarnings("ignore:The voltage may be off")

CHEN, LOAD, REST = dfn.load_cell("chen2020"), "Discharge at 1.5C for 300 s", "Rest for 1e-6 s"
FEW, OTHER = dfn.Resolution(4, 1, 4, 6), dfn.Resolution(7, 2, 5, 8)
ROLL = {"turns": 1.6, "inner_radius": 0.01}


def lithium(result, cell):
    """For a unit of area: in each electrode's particles, and in the electrolyte."""
    ends = np.cumsum([0, *(cell[f"{x}.thickness"] for x in ("negative", "separator", "positive"))])

    def through(name, layer):
        field = result.field(name)
        x, values = field.function_space.tabulate_dof_coordinates()[:, 0], field.x.array
        inside = np.flatnonzero((x > ends[layer] - 1e-12) & (x < ends[layer + 1] + 1e-12))
        inside = inside[np.argsort(x[inside])]
        return np.trapezoid(values[inside], x[inside])

    pores = [cell[f"{x}.porosity"] for x in ("negative", "separator", "positive")]
    salt = sum(share * through("c_e", layer) for layer, share in enumerate(pores))
    return [through("c_mean", 0), through("c_mean", 2), salt]


@pytest.mark.parametrize("name", ["chen2020", pytest.param("ecker2015", marks=pytest.mark.long)])
@pytest.mark.parametrize("first, second", [(FEW, OTHER), (OTHER, FEW), (None, OTHER)])
def test_another_resolution_keeps_the_lithium(name, first, second, tmp_path):
    cell = dfn.load_cell(name)
    load = "Discharge at 4C for 60 s" if name == "chen2020" else LOAD
    before = dfn.Model(cell, resolution=first).solve(load)
    dfn.write_result(before, tmp_path, plots=False)
    for initial in (before, tmp_path):
        after = dfn.Model(cell, resolution=second).solve(REST, initial=initial)
        assert lithium(after, cell) == pytest.approx(lithium(before, cell), rel=1e-9)


def test_a_run_that_is_split_between_two_meshes_follows_the_whole_one(chen):
    first = dfn.Model(CHEN, resolution=dfn.Resolution(23, 3, 17, 16)).solve(LOAD)
    times = np.linspace(0, 300, 31)
    whole = chen.solve("Discharge at 1.5C for 600 s", times=300 + times)
    second = chen.solve(LOAD, initial=first, times=times)
    assert second.voltage == pytest.approx(whole.voltage, abs=1e-3)


@pytest.mark.parametrize(
    "geometry, thermal, physics",
    [
        (dfn.Section(rows=2, collectors="ideal"), "none", [Film()]),
        (dfn.Stack(layers=3, columns=(1, 1), collectors="ideal"), "none", ["double-layer"]),
        (dfn.JellyRoll(**ROLL, columns=(4, 1), collectors="ideal"), "none", []),
        pytest.param(
            dfn.Pouch(columns=(1, 1), collectors=dfn.Collectors(25e-6, 25e-6, 1e13, 1e13)),
            "resolved",
            [],
            marks=pytest.mark.long,
        ),
    ],
)
def test_p2d_starts_every_layered_geometry(geometry, thermal, physics):
    cell = CHEN.with_values({"cell.heat_transfer_coefficient": 0})
    flat, meshed = (
        dfn.Model(cell, one, thermal=thermal, physics=physics, resolution=FEW)
        for one in (None, geometry)
    )
    before, times = flat.solve(LOAD), np.linspace(0, 60, 7)
    expected, found = (
        one.solve("Rest for 60 s", initial=before, times=times) for one in (flat, meshed)
    )
    assert found.voltage == pytest.approx(expected.voltage, abs=2e-4)


@pytest.mark.parametrize("shape, sizes", [(dfn.Pouch, {"overhang": 1e-3}), (dfn.JellyRoll, ROLL)])
def test_other_columns_keep_the_uneven_state_of_a_cell(shape, sizes):
    foils = dfn.Collectors(5e-6, 5e-6)
    coarse, fine = (
        dfn.Model(CHEN, shape(**sizes, collectors=foils, columns=columns), resolution=resolution)
        for columns, resolution in (((4, 2), FEW), ((7, 3), OTHER))
    )
    before = coarse.solve(LOAD)
    after = fine.solve(REST, initial=before)
    for name in ("c_e", "c_surf"):
        old, new = (one.field(name).x.array for one in (before, after))
        assert [new.min(), new.max()] == pytest.approx([old.min(), old.max()], rel=0.03)
    rested = [one.solve("Rest for 1e6 s", initial=before).voltage[-1] for one in (coarse, fine)]
    assert rested[1] == pytest.approx(rested[0], abs=2e-4)


def test_what_cannot_be_carried_is_refused(chen):
    pouch = dfn.Model(CHEN, dfn.Pouch(columns=(1, 1)), resolution=FEW).solve(REST)
    others = [None, dfn.Section(rows=1), dfn.Pouch(0.1, 0.2, columns=(1, 1)), dfn.JellyRoll(**ROLL)]
    for geometry in others:
        with pytest.raises(dfn.InputError, match="another geometry"):
            dfn.Model(CHEN, geometry, resolution=FEW).solve(REST, initial=pouch)
    with pytest.raises(dfn.InputError, match="Only one of the two has mean_temperature"):
        dfn.Model(CHEN, thermal="lumped", resolution=FEW).solve(REST, initial=chen.solve(REST))
