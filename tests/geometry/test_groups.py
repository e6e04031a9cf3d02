from dataclasses import replace

import groups_job
import numpy as np
import pytest
from launch import assert_exact_on_two_ranks

import dfn_fenicsx as dfn
from dfn_fenicsx.geometry import build_domain
from dfn_fenicsx.stack import MPI

CELL = dfn.load_cell("marquis2019")
COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 1}
STEPS, TIMES = "Discharge at 2C for 600 s", np.linspace(0, 600, 13)
LAYERS = ("negative", "separator", "positive")
STACK = dfn.Stack(columns=(1, 1), layers=42)
ROLL = dfn.JellyRoll(turns=22.3, tabs="continuous", columns=(4, 1))


def domain_of(geometry):
    return build_domain(CELL, geometry, dfn.Resolution(2, 1, 2), MPI.COMM_SELF)


def volumes(domain):
    return np.array([domain.values[f"mesh.{name}_volume"] for name in sorted(domain.regions)])


def cooled(geometry, coefficients, values=None):
    """Only on the surfaces that are named."""
    names = {f"cell.{x}_heat_transfer_coefficient": one for x, one in coefficients.items()}
    cell = CELL.with_values({"cell.heat_transfer_coefficient": 0.0, **names, **(values or {})})
    return dfn.Model(cell, geometry, thermal="resolved", **COARSE).solve(STEPS, times=TIMES)


@pytest.mark.parametrize(("layers", "groups"), [(42, 7), (42, 4), (13, 1), (13, 6), (5, 4), (3, 9)])
def test_a_grouped_stack_has_the_whole_ones_size_and_volumes(layers, groups):
    foils = dfn.Collectors(10e-6, 17e-6)
    stack = dfn.Stack(collectors=foils, columns=(1, 1), overhang=1e-3, layers=layers)
    whole, few = domain_of(stack), domain_of(replace(stack, groups=groups))
    assert few.columns.order.count("separator") == min(groups, layers)
    assert volumes(few) == pytest.approx(volumes(whole), rel=1e-12)
    assert few.points.max(axis=0) == pytest.approx(whole.points.max(axis=0), rel=1e-12)
    assert few.area_ratio == whole.area_ratio


@pytest.mark.parametrize("groups", [2, 3, 7])
@pytest.mark.parametrize("roll", [ROLL, dfn.FlatRoll(turns=15, tabs="continuous", columns=(4, 1))])
def test_rings_have_the_spirals_volume_in_each_region(roll, groups):
    whole, few = domain_of(roll), domain_of(replace(roll, groups=groups))
    assert few.area_ratio == pytest.approx(whole.area_ratio, rel=1e-9)
    assert volumes(few) == pytest.approx(volumes(whole), rel=1e-6)


def test_with_ideal_foils_groups_give_the_p2d_voltage():
    stack = replace(STACK, collectors="ideal", groups=4)
    found, expected = (
        dfn.Model(CELL, x, **COARSE).solve(STEPS, times=TIMES) for x in (stack, None)
    )
    assert found.voltage == pytest.approx(expected.voltage, abs=1e-6)
    assert found.current == pytest.approx(42 * expected.current)


def test_a_stack_that_is_cooled_on_one_face_keeps_its_gradient():
    whole, few = (cooled(x, {"back": 500.0}) for x in (STACK, replace(STACK, groups=7)))
    assert few.voltage == pytest.approx(whole.voltage, abs=1e-3)
    profiles = []
    for result in (whole, few):
        field = result.field("temperature")
        z = field.function_space.tabulate_dof_coordinates()[:, 2].round(9)
        depths, level = np.unique(z, return_inverse=True)
        profiles.append((depths, np.bincount(level, field.x.array) / np.bincount(level)))
    depths, expected = profiles[0]
    assert np.ptp(expected) > 1
    assert np.interp(depths, *profiles[1]) == pytest.approx(expected, abs=0.1)


def test_the_rise_through_groups_is_that_of_a_slab():
    """With even heat, the far face is warmer by half the flux times the whole resistance."""
    stack = replace(STACK, collectors="ideal", groups=5)
    result = cooled(stack, {"back": 1e4}, {"separator.thickness": 50e-6})
    sizes = dict(zip(LAYERS, (100e-6, 50e-6, 100e-6), strict=True))
    resistance = 42 * sum(size / CELL[f"{x}.thermal_conductivity"] for x, size in sizes.items())
    flux = result.heat["cooling"][-1] / CELL["cell.electrode_area"]
    rise = flux * (1e-4 + resistance / 2)
    assert result.max_temperature[-1] - 298.15 == pytest.approx(rise, rel=0.02)


@pytest.mark.parametrize("surface", ["side", pytest.param("bottom", marks=pytest.mark.long)])
def test_rings_follow_the_spiral(surface):
    whole, few = (cooled(x, {surface: 200.0}) for x in (ROLL, replace(ROLL, groups=7)))
    assert few.voltage == pytest.approx(whole.voltage, abs=1e-3)
    assert few.temperature == pytest.approx(whole.temperature, abs=0.1)
    assert few.max_temperature == pytest.approx(whole.max_temperature, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("groups", [6, 7])
def test_rings_end_a_discharge_where_the_spiral_does(groups):
    whole, few = (
        dfn.Model(CELL, x, **COARSE).solve("Discharge at 1C until 3.105 V").time[-1]
        for x in (ROLL, replace(ROLL, groups=groups))
    )
    assert few == pytest.approx(whole, rel=1e-4)


def test_a_state_of_rings_goes_on_on_a_finer_plane():
    rings = replace(ROLL, groups=3)
    first = dfn.Model(CELL, rings, **COARSE).solve(STEPS)
    finer = dfn.Model(CELL, replace(rings, columns=(8, 1)), **COARSE)
    assert finer.solve(STEPS, initial=first).voltage[0] == pytest.approx(
        first.voltage[-1], abs=1e-5
    )


@pytest.mark.long
@pytest.mark.parametrize("geometry", ["stack", "rings", "spiral"])
def test_gradients_are_exact_on_two_ranks(geometry):
    assert_exact_on_two_ranks(groups_job, geometry)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dfn.Stack(groups=0), "groups must be a whole number"),
        (lambda: dfn.Stack(groups=2.5), "groups must be a whole number"),
        (lambda: replace(ROLL, groups=1), "groups must be a whole number from 2"),
        (lambda: domain_of(replace(ROLL, inner_radius=1e-5, turns=900, groups=3)), "too few"),
        (lambda: dfn.JellyRoll(groups=5), 'groups needs tabs="continuous"'),
        (lambda: dfn.FlatRoll(groups=5), 'groups needs tabs="continuous"'),
        (lambda: dfn.Model(CELL.half("positive"), replace(STACK, groups=5)), "half cell"),
    ],
)
def test_what_cannot_be_grouped_is_refused(make, cause):
    with pytest.raises(dfn.InputError, match=cause):
        make()
