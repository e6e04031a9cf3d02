import numpy as np
import pytest
from balances import integral, lithium

import dfn_fenicsx as dfn
from dfn_fenicsx.cell import FARADAY

STEPS = [
    "Discharge at 2C for 10 minutes",
    "Rest for 1 minute",
    "Charge at 1C until 4 V",
    "Hold at 4 V for 5 minutes",
]
TIMES = np.linspace(0, 1300, 60)
IDEAL = [dfn.Section(collectors="ideal", rows=2), dfn.Pouch(collectors="ideal", columns=(1, 2))]
REAL = [None, dfn.Section(rows=3), dfn.Pouch(columns=(2, 2))]


@pytest.mark.parametrize("geometry", IDEAL)
def test_ideal_collectors_give_the_p2d_voltage(marquis, geometry):
    expected = marquis.solve(STEPS, times=TIMES)
    result = dfn.Model(marquis.cell, geometry).solve(STEPS, times=TIMES)
    assert len(result.time) > 40
    assert np.abs(result.voltage - expected.voltage).max() < 5e-5


@pytest.mark.parametrize("geometry", REAL)
@pytest.mark.parametrize("diffusivity", [3.9e-14, "2e-14 + 4e-14 * x"])
def test_lithium_and_charge_are_conserved(marquis, geometry, diffusivity):
    cell = marquis.cell.with_values({"negative.diffusivity": diffusivity})
    result = dfn.Model(cell, geometry).solve(STEPS)
    start = lithium(result, cell, 0.0)
    for row in (np.flatnonzero(result.step == 0)[-1], -1):
        now = lithium(result, cell, result.time[row])
        assert sum(now.values()) == pytest.approx(sum(start.values()), rel=1e-8)
        assert now["electrolyte"] == pytest.approx(start["electrolyte"], rel=1e-8)
        passed = FARADAY * (now["positive"] - start["positive"]) / 3600
        assert passed == pytest.approx(result.discharge_capacity[row], abs=1e-8 * 0.680616)
    assert result.discharge_capacity[result.step == 0][-1] == pytest.approx(0.680616 / 3, rel=1e-10)


@pytest.mark.parametrize("geometry", IDEAL)
def test_pairs_in_parallel_keep_the_capacity(marquis, geometry):
    half = {
        "cell.electrode_area": marquis.cell["cell.electrode_area"] / 2,
        "cell.electrode_pairs": 2,
    }
    result = dfn.Model(marquis.cell.with_values(half), geometry).solve("Discharge at 0.5 A")
    expected = marquis.solve("Discharge at 0.5 A")
    assert result.discharge_capacity[-1] == pytest.approx(expected.discharge_capacity[-1], rel=1e-7)


def test_a_pouch_of_another_size_is_a_larger_cell(marquis):
    pouch = dfn.Pouch(0.207, 3 * 0.137, collectors="ideal", columns=(1, 1))
    model = dfn.Model(marquis.cell, pouch)
    result, expected = (one.solve("Discharge at 1C for 10 minutes") for one in (model, marquis))
    assert result.current[-1] == pytest.approx(3 * expected.current[-1])
    assert result.voltage[-1] == pytest.approx(expected.voltage[-1], abs=1e-6)
    assert any("1C is 2.042 A" in note for note in model.notes)


def test_collectors_add_the_resistance_of_a_uniformly_fed_strip(marquis):
    """With an even current i, a foil fed at one end loses i H² / (3 σ t) on average."""
    step, height = "Discharge at 1C for 1 second", 0.137
    strip = dfn.Model(marquis.cell, dfn.Section(height, rows=40)).solve(step)
    expected = 24 * height**2 / 3 * (1 / 5.965e7 + 1 / 3.55e7) / 25e-6
    assert marquis.solve(step).voltage[0] - strip.voltage[0] == pytest.approx(expected, rel=5e-3)


def test_a_pouch_with_full_width_tabs_is_the_section(marquis):
    tabs = [dfn.Tab(electrode, "left", 0.05, 0.1) for electrode in ("negative", "positive")]
    pouch = dfn.Model(marquis.cell, dfn.Pouch(0.4, 0.1, tabs, columns=(6, 1)))
    section = dfn.Model(marquis.cell, dfn.Section(0.4, rows=6))
    one, other = (model.solve("Discharge at 2C for 5 minutes") for model in (pouch, section))
    assert one.voltage[-1] == pytest.approx(other.voltage[-1], abs=1e-6)


def test_tab_edges_lie_on_mesh_lines_and_current_crowds_there(marquis):
    result = dfn.Model(marquis.cell, dfn.Pouch(columns=(3, 3))).solve("Discharge at 1C for 1 s")
    current = result.field("current_density", 0)
    points = current.function_space.tabulate_dof_coordinates()
    for edge in (0.04, 0.08, 0.127, 0.167):
        assert np.abs(points[:, 0] - edge).min() < 1e-9
    assert points[current.x.array.argmax(), 1] == pytest.approx(0.137)
    assert integral(current) / (0.207 * 0.137 * 200e-6) == pytest.approx(24, rel=1e-7)


@pytest.mark.parametrize("geometry", REAL)
def test_a_new_thickness_needs_no_new_mesh(marquis, geometry):
    change = {"negative.thickness": 80e-6, "separator.thickness": 40e-6}
    stretched = dfn.Model(marquis.cell, geometry).with_values(change)
    meshed = dfn.Model(marquis.cell.with_values(change), geometry)
    one, other = (model.solve("Discharge at 2C for 5 minutes") for model in (stretched, meshed))
    assert one.voltage[-1] == pytest.approx(other.voltage[-1], abs=1e-8)
    assert integral(one.field("c_e")) == pytest.approx(integral(other.field("c_e")), rel=1e-8)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: dfn.Pouch(width=-1), "width must be positive"),
        (lambda: dfn.Pouch(columns=(0, 3)), "columns"),
        (lambda: dfn.Pouch(collectors="perfect"), "ideal"),
        (
            lambda: dfn.Pouch(tabs=[dfn.Tab("negative", "top", 0.1, 0.01)]),
            "positive electrode has none",
        ),
        (lambda: dfn.Tab("negative", "tpo", 0.1, 0.01), "Did you mean 'top'"),
        (
            lambda: dfn.Pouch(
                tabs=[dfn.Tab(e, "top", 0.2, 0.05) for e in ("negative", "positive")]
            ),
            "past its edge",
        ),
        (
            lambda: dfn.Pouch(
                tabs=[dfn.Tab(e, "top", 0.1, 0.05) for e in ("negative", "positive") * 2]
            ),
            "overlaps",
        ),
        (lambda: "cylinder", "p2d, p3d, pouch"),
    ],
)
def test_a_bad_geometry_is_refused_by_its_cause(marquis, build, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Model(marquis.cell, build())
