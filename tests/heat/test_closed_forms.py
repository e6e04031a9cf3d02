"""Conduction, radiation and cooling in time, against their solutions."""

import numpy as np
import pytest
from scipy.constants import Stefan_Boltzmann
from slabs import SLABS, write_slab

import dfn_fenicsx as dfn

AMBIENT, STEADY = 298.15, "Rest for 100 hours"
# Without entropy, a cell at rest makes no heat.
STILL = dfn.load_cell("marquis2019").with_values(
    {
        "negative.entropic_change": 0,
        "positive.entropic_change": 0,
        "cell.heat_transfer_coefficient": 0,
        "cell.edge_heat_transfer_coefficient": 0,
        "cell.tab_heat_transfer_coefficient": 0,
    }
)
FIXED = {"thermal": "resolved", "resolution": dfn.Resolution(2, 1, 2), "accuracy": 1}
WARM = {
    "cell.initial_temperature": 350.0,
    "cell.density": 2000.0,
    "cell.specific_heat_capacity": 1000.0,
    "cell.volume": 1e-5,
    "cell.surface_area": 0.01,
}


def whole_edges(size):
    return [dfn.Tab(side, "left", size / 2, size) for side in ("negative", "positive")]


def steady(model, name="temperature"):
    field = model.solve(STEADY).field(name)
    return field.function_space.tabulate_dof_coordinates().T, field.x.array - AMBIENT


def assert_second_order(errors):
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.1)


@pytest.mark.long
def test_anisotropic_conduction_converges_at_second_order():
    """The top's ambient is a cosine, which decays down the cell as cosh(m y)."""
    across, up, h, wave = 5.0, 40.0, 300.0, np.pi / 0.1
    m = wave * np.sqrt(across / up)
    amplitude = 10 * h / (up * m * np.sinh(0.15 * m) + h * np.cosh(0.15 * m))
    changes = {
        "cell.in_plane_thermal_conductivity": across,
        "cell.vertical_thermal_conductivity": up,
        "cell.top_heat_transfer_coefficient": h,
    }

    def error(count):
        pouch = dfn.Pouch(0.1, 0.15, whole_edges(0.15), columns=(count, count))
        model = dfn.Model(STILL.with_values(changes), pouch, **FIXED).with_values(
            {"cell.top_ambient_temperature": lambda x: AMBIENT + 10 * np.cos(wave * x[0])}
        )
        (x, y, _), rise = steady(model)
        return np.abs(rise - amplitude * np.cos(wave * x) * np.cosh(m * y)).max()

    assert_second_order([error(count) for count in (4, 8, 16)])


@pytest.mark.parametrize("shape", ["stack", pytest.param("pouch", marks=pytest.mark.long)])
def test_conduction_in_a_can_converges_at_second_order(shape):
    """A bar of three pairs, whose ambient is a cosine along it. So are its can and its inside."""
    h, contact, wave, height = 200.0, 5e-3, np.pi / 0.05, 0.002
    thickness = 3 * 225e-6 + (4 if shape == "stack" else 6) * 25e-6
    perimeter = 2 * (height + thickness)
    # In W/(m K) along the bar: conduction in the cell and in the can, the contact, and the cooling.
    cell, can = 30 * height * thickness * wave**2, 16 * 2e-4 * perimeter * wave**2
    gap, outside = perimeter / contact, perimeter * h
    matrix = [[cell + gap, -gap], [-gap, can + gap + outside]]
    inner, outer = np.linalg.solve(matrix, [0, 10 * outside])
    sides = ("front", "back", "top", "bottom")
    changes = {
        "cell.electrode_pairs": 3,
        "cell.in_plane_thermal_conductivity": 30.0,
        "cell.through_thermal_conductivity": 300.0,
        "cell.volume": 3e-5,
        **{f"cell.{name}_heat_transfer_coefficient": h for name in sides},
        **{f"casing.{name}_contact_resistance": contact for name in sides},
    }

    def errors(count):
        kind, casing = (
            dfn.Stack if shape == "stack" else dfn.Pouch,
            dfn.Casing(2e-4, 1e3, 1e3, 16, 1),
        )
        bar = kind(0.05, height, whole_edges(height), columns=(count, 1), casing=casing)
        result = (
            dfn.Model(STILL.with_values(changes), bar, **FIXED)
            .with_values({f"cell.{x}_ambient_temperature": cosine for x in sides})
            .solve(STEADY)
        )
        for name, amplitude in (("temperature", inner), ("surface_temperature", outer)):
            field = result.field(name)
            x, _, z = field.function_space.tabulate_dof_coordinates().T
            yield np.abs(field.x.array - AMBIENT - amplitude * np.cos(wave * x))[z < 1e-9].max()

    def cosine(x):
        return AMBIENT + 10 * np.cos(wave * x[0])

    for one in zip(*map(errors, (2, 4, 8)), strict=True):
        assert_second_order(one)


@pytest.mark.long
@pytest.mark.parametrize("groups", [None, 8])
def test_a_roll_that_is_heated_at_its_core_has_a_logarithmic_profile(groups):
    radial, inner, outer, contact, h = 0.4, 0.005, 0.015, 0.01, 50.0
    changes = {
        "cell.through_thermal_conductivity": radial,
        "cell.side_heat_transfer_coefficient": h,
        "cell.core_heat_transfer_coefficient": 1e6,
        "cell.core_ambient_temperature": AMBIENT + 10,
        "casing.side_contact_resistance": contact,
    }
    casing = dfn.Casing(1e-6, contact_resistance=1)
    roll = dfn.JellyRoll(1, inner, 20, "continuous", columns=(6, 1), groups=groups, casing=casing)
    (x, y, _), rise = steady(dfn.Model(STILL.with_values(changes), roll, **FIXED))
    radii = np.hypot(x, y)
    # In the mean over the angle, the spiral begins half a turn out, and ends a quarter of one.
    inner, outer = inner + 250e-6, outer + 25e-6
    slope = 10 / (np.log(outer / inner) + radial * (contact + 1 / h) / outer)
    expected = 10 - slope * np.log(radii / inner)
    assert rise[radii > 0.007] == pytest.approx(expected[radii > 0.007], abs=0.15)


@pytest.mark.long
@pytest.mark.parametrize("tetrahedra", [False, True])
def test_a_passive_region_conducts_in_series_with_the_cell(tmp_path, tetrahedra):
    def add_lid(groups):
        groups["Lid"] = [facet + 4 * 9 for facet in groups["positive_tab"]]

    layers = ["negative_collector", *SLABS[1:-1], "positive_collector"]
    file = write_slab(tmp_path / "slab.msh", tetrahedra, layers + 4 * ["Pad"], change=add_lid)
    changes = {
        **{f"{x}.thermal_conductivity": 1.0 for x in layers},
        "passive.pad.thermal_conductivity": 0.1,
        "passive.pad.density": 1000.0,
        "passive.pad.specific_heat_capacity": 1000.0,
        "cell.lid_heat_transfer_coefficient": 4000.0,
        "cell.lid_ambient_temperature": AMBIENT + 10,
        "cell.negative_tab_heat_transfer_coefficient": 1e4,
    }
    mesh = dfn.MeshFile(file.path, "um", passive=["Pad"])
    (_, _, z), rise = steady(dfn.Model(STILL.with_values(changes), mesh, **FIXED))
    resistances = np.cumsum([1e-4, 225e-6, 50e-6 / 0.1, 1 / 4000])
    expected = np.interp(z, [0, 225e-6, 275e-6], 10 * resistances[:3] / resistances[3])
    assert rise == pytest.approx(expected, abs=1e-4)


def test_a_cell_cools_by_radiation_as_stefan_and_boltzmann_say():
    cell = STILL.with_values(WARM | {"cell.emissivity": 0.8})
    result = dfn.Model(cell, thermal="lumped", tolerance=1e-6).solve("Rest until 305 K")
    ratio = result.temperature / AMBIENT
    phase = np.log((ratio + 1) / (ratio - 1)) + 2 * np.arctan(ratio)
    seconds = 20 / (4 * 0.8 * Stefan_Boltzmann * 0.01 * AMBIENT**3) * (phase - phase[0])
    assert result.time == pytest.approx(seconds, rel=1e-3)
    assert result.temperature[-1] == pytest.approx(305, abs=1e-3)


def test_a_short_burst_of_cooling_is_not_stepped_over_and_each_run_has_its_own_clock():
    """Of 100 W/(m² K) for 20 s, on 0.01 m² and 20 J/K: the excess falls by a factor of e."""
    burst = [0, 20000, 20001, 20020, 20021], [0, 0, 100, 100, 0]
    cell = STILL.with_values(WARM | {"cell.heat_transfer_coefficient": burst})
    model = dfn.Model(cell, thermal="lumped", tolerance=2e-5)
    first = model.solve("Rest for 10 hours")
    again = model.solve("Rest for 10 hours", initial=first)
    excess = np.array([first.temperature[-1], again.temperature[-1]]) - AMBIENT
    assert excess == pytest.approx((350 - AMBIENT) * np.exp([-1, -2]), abs=0.05)


@pytest.mark.long
@pytest.mark.parametrize("seconds", [557, 563, 570])
def test_a_derivative_is_right_where_steps_slide_over_a_switch(seconds):
    """The excess falls as exp(-∫ h A / C dt), and a longer step adds time after the switch."""
    fan = {"cell.heat_transfer_coefficient": ([0, 600, 601], [0, 0, 100])}
    model = dfn.Model(STILL.with_values(WARM | fan), thermal="lumped")
    steps = [f"Rest for {seconds} s", "Rest for 45 s"]
    taped = model.reduced_functional(steps, lambda run: run.temperature[-1], ["step0.duration"])
    expected = -0.05 * (350 - AMBIENT) * np.exp(-0.05 * (seconds + 45 - 600.5))
    assert taped.derivative()[0] == pytest.approx(expected, rel=0.01)
