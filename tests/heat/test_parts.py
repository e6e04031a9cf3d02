"""Tabs, bus bars and casings: their balances, their derivatives, and what keeps them."""

import bench_job
import numpy as np
import pytest
from bench import CAN, PARTS, bench_cell
from gradients import assert_exact
from launch import assert_exact_on_two_ranks

import dfn_fenicsx as dfn
from dfn_fenicsx.model import setup_of

FIXED = {"resolution": dfn.Resolution(2, 1, 2), "accuracy": 1}
TAB_VOLUME, TAB_OHMS = 2e-4 * 0.01 * 0.02, 0.02 / (2e-4 * 0.01 * 5.96e7)
OHMS = TAB_OHMS + sum(value for name, value in PARTS.items() if name.endswith("resistance"))
STEPS = ["Discharge at 4C for 200 s", "Rest for 100 s"]
CASED = {
    "section": dfn.Section(rows=3, casing=CAN),
    "pouch": dfn.Pouch(columns=(2, 2), casing=CAN),
    "stack": dfn.Stack(0.05, 0.08, layers=5, groups=2, columns=(2, 2), casing=CAN),
    "flat roll": dfn.FlatRoll(0.05, turns=2, flat_width=0.04, columns=(4, 1), casing=CAN),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect. this geometry")


def stored(result, model):
    """In J, from the last state's own temperatures and plain heat capacities."""
    cell, own = model.cell, setup_of(model).discretisation
    capacities = {
        "temperature": 20 * own.domain.area_ratio,
        "negative_tab_temperature": TAB_VOLUME * 8954 * 385,
        "negative_busbar_temperature": 2.0,
        "positive_busbar_temperature": 1.0,
    }
    joules = sum(one * (result[name][-1] - 298.15) for name, one in capacities.items())
    # A section stands for the cell's whole width.
    width = cell["cell.electrode_area"] / own.domain.values["mesh.footprint"]
    for site, region in own.domain.surfaces:
        if own.heat.cooling.is_cased(site):
            on, kelvin = own.workspace.entities(site, region), result.temperature[-1]
            if model.thermal == "resolved":
                field = result.field("surface_temperature")
                points = field.function_space.tabulate_dof_coordinates()[:, : own.domain.dimension]
                places = own.domain.points[on.nodes]
                kelvin = field.x.array[np.abs(points - places).sum(axis=2).argmin(axis=1)]
            area = on.sizes.ravel() * (width if own.domain.dimension == 2 else 1)
            joules += np.sum(1e-4 * 7900 * 500 * area * (kelvin - 298.15))
    return joules


@pytest.mark.parametrize(
    ("geometry", "thermal"),
    [
        (None, "lumped"),
        *(
            pytest.param(name, thermal, marks=pytest.mark.long)
            for name in CASED
            for thermal in ("lumped", "resolved")
        ),
    ],
)
def test_the_energy_balance_closes(geometry, thermal):
    model = dfn.Model(bench_cell(), CASED.get(geometry), thermal=thermal, tolerance=1e-5, **FIXED)
    result = model.solve(STEPS)
    joules = {name: np.trapezoid(watts, result.time) for name, watts in result.heat.items()}
    made = joules["ohmic"] + joules["reaction"] + joules["reversible"]
    assert abs(stored(result, model)) > 0.02 * made
    assert made - joules["cooling"] == pytest.approx(stored(result, model), abs=1e-3 * made)
    lost = result.current[0] * (result["open_circuit_voltage"][0] - result.voltage[0])
    assert result.heat["ohmic"][0] + result.heat["reaction"][0] == pytest.approx(lost, rel=1e-4)


def test_the_parts_resist_in_series_without_heat_too(marquis):
    plain, joined = (
        one.solve("Discharge at 1 A for 60 s", time_step=20)
        for one in (marquis, marquis.with_values(PARTS))
    )
    assert plain.voltage - joined.voltage == pytest.approx(OHMS, abs=1e-8)
    assert joined.losses["contact"] == pytest.approx(OHMS)


@pytest.mark.parametrize("kind", [dfn.Pouch, dfn.Stack])
def test_the_can_and_the_tab_count_in_the_mass_without_heat_too(kind):
    def mass(changes, casing):
        cell = dfn.load_cell("marquis2019").with_values({"cell.electrode_pairs": 3} | changes)
        model = dfn.Model(cell, kind(0.1, 0.2, columns=(1, 1), casing=casing), **FIXED)
        return model.with_values({"negative.thickness": 2e-4}).solve("Rest for 1 s").mass

    thickness = 3 * 325e-6 + (4 if kind is dfn.Stack else 6) * 25e-6
    can = 7900 * 1e-4 * 2 * (0.1 * 0.2 + 0.3 * thickness)
    assert mass(PARTS, CAN) - mass({}, None) == pytest.approx(can + 8954 * TAB_VOLUME)


def test_a_cell_loses_heat_through_its_tab_and_its_bar_in_series():
    """The cell is held warm. The tab and the bar are cooled as two nodes of a ladder."""
    changes = {
        "cell.heat_transfer_coefficient": 1e7,
        "cell.tab_heat_transfer_coefficient": 50.0,
        "cell.tab_ambient_temperature": 288.15,
        "cell.emissivity": 0.0,
    }
    result = dfn.Model(bench_cell().with_values(changes), thermal="lumped").solve("Rest for 1 hour")
    half, bar = 0.01 / (2e-6 * 401), 1 / (50 * 2e-3)
    # By Wiedemann and Franz, with the Lorenz number 2.44e-8 V²/K².
    beyond = half + 1e-4 / (2.44e-8 * 298.15) / 3 + bar
    outwards = 1 / (1 / beyond + 50 * 2 * 0.0102 * 0.02)
    tab = 10 * outwards / (half + outwards)
    found = [result[f"negative_{x}_temperature"][-1] - 288.15 for x in ("tab", "busbar")]
    assert found == pytest.approx([tab, tab * bar / beyond], rel=2e-3)


@pytest.mark.long
def test_gradients_are_exact_on_two_ranks():
    assert_exact_on_two_ranks(bench_job)


@pytest.mark.long
@pytest.mark.parametrize("thermal", ["lumped", "resolved"])
def test_a_casing_follows_the_shape(thermal):
    model, name = (
        dfn.Model(bench_cell(), CASED["stack"], thermal=thermal, **FIXED),
        "geometry.width",
    )
    names = [name, "negative.thickness", "casing.density", "cell.left_heat_transfer_coefficient"]
    taped = model.reduced_functional(STEPS, lambda run: run.temperature[-1], names, time_step=50)
    ends = [
        model.with_values({name: width}).solve(STEPS, time_step=50).temperature[-1]
        for width in (0.0499, 0.05, 0.0501)
    ]
    assert float(taped.functional) == pytest.approx(ends[1], abs=1e-6)
    assert taped.derivative()[0] == pytest.approx((ends[2] - ends[0]) / 2e-4, rel=0.02)
    assert_exact(taped, 2e-4)
    names = [name, "negative.thickness", "casing.thickness", "negative_tab.length"]
    assert_exact(model.reduced_functional("Rest for 1 s", lambda run: run.mass**2, names))


@pytest.mark.long
def test_a_saved_state_keeps_the_casing_on_a_finer_mesh_too(tmp_path):
    cell = bench_cell().with_values({"cell.top_heat_transfer_coefficient": 50.0})
    model = dfn.Model(cell, CASED["pouch"], thermal="resolved", **FIXED)
    dfn.write_result(model.solve(STEPS[0]), tmp_path / "first", plots=False)
    whole = model.solve(STEPS).field("surface_temperature").x.array
    finer = dfn.Model(cell, CASED["pouch"], thermal="resolved", accuracy=1)
    for one, kelvin in ((model, 2e-3), (finer, 0.02)):
        rest = one.solve(STEPS[1], initial=tmp_path / "first").field("surface_temperature").x.array
        assert [rest.min(), rest.max()] == pytest.approx([whole.min(), whole.max()], abs=kelvin)


@pytest.mark.long
def test_a_state_from_p2d_gives_the_casing_its_temperature():
    cell = bench_cell().with_values({"cell.initial_temperature": 320.0})
    first = dfn.Model(cell, thermal="resolved", **FIXED).solve("Rest for 60 s")
    model = dfn.Model(cell, CASED["pouch"], thermal="resolved", **FIXED)
    field = model.solve("Rest for 1 s", initial=first).field("surface_temperature", 0.0)
    assert field.x.array == pytest.approx(first.temperature[-1], abs=0.05)


@pytest.mark.filterwarnings("ignore:BPX cannot hold")
def test_a_saved_cell_keeps_its_cooling_and_its_parts(tmp_path):
    cell = bench_cell().with_values(
        {
            "cell.heat_transfer_coefficient": ([0, 10], [1, 2]),
            "cell.edge_ambient_temperature": ([0, 10], [290, 300]),
            "cell.cold_plate_emissivity": 0.1,
            "casing.cold_plate_contact_resistance": 1e-4,
            "passive.lid.thermal_conductivity": "T / 100",
            "passive.lid.density": 1500.0,
        }
    )
    cell.save(tmp_path / "cell.json")
    assert dfn.load_cell(tmp_path / "cell.json") == cell


def test_a_casing_is_read_from_a_geometry_file(tmp_path):
    file = tmp_path / "roll.toml"
    file.write_text('shape = "flat_roll"\n[casing]\nthickness = 1e-4\ncontact_resistance = 5e-3\n')
    assert dfn.load_geometry(file) == dfn.FlatRoll(casing=CAN)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cell.frnt_emissivity": 0.5}, "has no surface frnt, only back, front"),
        ({"positive_tab.thickness": 1e-4}, "set positive_tab.width and positive_tab.length"),
        ({"passive.lid.density": 1e3}, "no passive region lid"),
        ({"passive.lid.contact_resistance": 1e-3}, "thin passive region"),
        ({"cell.front_ambient_temperature": ([0, 1], [20, 25])}, "at least 150"),
        ({"cell.heat_transfer_coefficient": lambda x: x[0]}, "a number, or a table"),
        ({"cell.front_heat_transfer_coefficient": ([0, 9, 5], [1, 2, 3])}, "times must rise"),
        ({"cell.left_emissivity": lambda x: x[0]}, "no surface to vary on"),
        ({"cell.front_emissivity": [0.1, 0.2]}, r"needs 1 values.*points\('front'\)"),
    ],
)
def test_mistakes_are_refused_by_name(changes, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Model(dfn.load_cell("marquis2019"), thermal="lumped").with_values(changes)


def test_what_needs_steady_cooling_refuses_a_table_in_time():
    cell = bench_cell().with_values({"cell.heat_transfer_coefficient": ([0, 9], [1, 2])})
    model = dfn.Model(cell, thermal="lumped")
    with pytest.raises(dfn.InputError, match=r"skip_cycles.*varies in time"):
        model.solve(STEPS, repeat=50, skip_cycles=True)
    with pytest.raises(dfn.InputError, match="coefficient varies in time"):
        model.impedance([1.0])


def test_fixed_steps_that_may_pass_over_a_burst_of_cooling_warn():
    burst = {"cell.heat_transfer_coefficient": ([0, 100, 101, 120, 121], [0, 0, 9, 9, 0])}
    model = dfn.Model(dfn.load_cell("marquis2019").with_values(burst), thermal="lumped")
    with pytest.warns(dfn.InputWarning, match="three rows within 20 s"):
        model.solve("Rest for 200 s", time_step=50)


@pytest.mark.long
def test_a_cased_cell_says_how_much_heat_capacity_its_volume_adds():
    cell = bench_cell().with_values({"cell.electrode_pairs": 2, "cell.volume": 2e-5})
    model = dfn.Model(cell, dfn.Stack(columns=(1, 1), casing=CAN), thermal="lumped", **FIXED)
    layers = cell["cell.electrode_area"] * (2 * 225e-6 + 3 * 25e-6)
    assert any(f"is {2e-5 / layers:.2f} times" in note for note in model.notes)


@pytest.mark.parametrize(
    ("header", "last"),
    [
        ("Time [s],h", (2, 30)),
        ("time,h [W/m2/K]", (2, 30)),
        ("t (h),h [W/(m² K)]", (7200, 30)),
        ("time_min,Coefficient [kW.m-2.K-1]", (120, 3e4)),
        ("minutes,Ambient [°C]", (120, 303.15)),
        ("Time [min],T_degC", (120, 303.15)),
        ("c_s,U", (2, 30)),
        ("Time [weeks],h", None),
        ("time,h [W/cm2/K]", None),
    ],
)
def test_a_table_in_time_is_read_in_its_units(tmp_path, header, last):
    (file := tmp_path / "fan.csv").write_text(f"{header}\n0,5\n2,30\n")
    if last is None:
        with pytest.raises(dfn.InputError, match="is not known"):
            dfn.read_table(file)
    else:
        table = dfn.read_table(file)
        assert (table.x[-1], table.y[-1]) == pytest.approx(last)
