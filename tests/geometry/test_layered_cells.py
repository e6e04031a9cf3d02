import numpy as np
import pytest
from balances import integral

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.stack import PETSc

CELL = dfn.load_cell("marquis2019")
COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12)}
STEPS, TIMES = "Discharge at 2C for 600 s", np.linspace(0, 600, 13)
TABS = [
    dfn.Tab("negative", "top", 0.03, 0.02, length=0.01),
    dfn.Tab("positive", "top", 0.07, 0.02, length=0.01),
    dfn.Tab("positive", "left", 0.04, 0.02),
]


def voltage(geometry, cell=CELL):
    return dfn.Model(cell, geometry, **COARSE).solve(STEPS, times=TIMES).voltage


@pytest.mark.parametrize(
    "geometry",
    [
        dfn.Pouch(1.0, 0.08, TABS, "ideal", (2, 2)),
        dfn.Stack(0.1, 0.3, TABS, "ideal", (1, 1), layers=1),
        dfn.Stack(0.1, 0.3, None, "ideal", (1, 1), layers=4),
        dfn.Stack(collectors="ideal", columns=(1, 1), layers=7),
    ],
)
def test_ideal_collectors_give_the_p2d_voltage(geometry):
    assert voltage(geometry) == pytest.approx(voltage(None), abs=1e-6)


def test_a_stack_has_the_cells_own_pairs_and_capacity():
    cell = CELL.with_values({"cell.electrode_pairs": 3, "cell.nominal_capacity": 2.0})
    result = dfn.Model(cell, dfn.Stack(collectors="ideal", columns=(1, 1)), **COARSE).solve(STEPS)
    assert result.current[-1] == pytest.approx(4.0)
    assert result.voltage[-1] == pytest.approx(voltage(None, cell)[-1], abs=1e-6)


def test_a_roll_tends_to_p2d_as_one_over_its_radius():
    rolls = [dfn.JellyRoll(0.05, r, 2.25, collectors="ideal", columns=(4, 1)) for r in (0.02, 0.2)]
    near, far = (np.abs(voltage(roll) - voltage(None)).max() for roll in rolls)
    assert far < 1e-4
    assert near / far == pytest.approx(10, rel=0.15)


def test_a_roll_is_a_spiral_of_the_right_length():
    model = dfn.Model(CELL, dfn.JellyRoll(0.05, 2e-3, 3.5, columns=(6, 1)), **COARSE)
    x, y, _ = model.points("positive").T
    pitch = 2 * (100e-6 + 25e-6 + 100e-6 + 25e-6)
    phase = (np.hypot(x, y) - 2e-3 - pitch * np.arctan2(y, x) / (2 * np.pi)) % pitch
    assert len(np.unique(phase.round(9))) == 8
    # Its two coatings lie 200 and 325 µm out. The second ends a turn sooner.
    length = sum(
        2 * np.pi * n * (2e-3 + r + pitch * n / 2) for r, n in ((2e-4, 3.5), (325e-6, 2.5))
    )
    one_c = CELL["cell.nominal_capacity"] * 0.05 * length / CELL["cell.electrode_area"]
    assert model.solve("Discharge at 1C for 1 s").current[-1] == pytest.approx(one_c, rel=1e-8)


def test_more_tabs_lower_a_rolls_resistance():
    few = [dfn.Tab("negative", "right", 0.03, 0.06), dfn.Tab("positive", "left", 0.03, 0.06)]
    more = [
        *few,
        dfn.Tab("negative", "bottom", 0.05, 0.005),
        dfn.Tab("positive", "top", 0.15, 0.005),
    ]
    rolls = [
        dfn.JellyRoll(0.06, 8e-3, 3, tabs, columns=(6, 2)) for tabs in (few, more, "continuous")
    ]
    drops = [voltage(None)[0] - voltage(roll)[0] for roll in rolls]
    assert drops[0] > 1.5 * drops[1] > 2 * drops[2] > 0


def test_a_protruding_tab_adds_the_resistance_of_its_strip():
    def first_voltage(length):
        tabs = [
            dfn.Tab("negative", "top", 0.05, 0.1),
            dfn.Tab("positive", "top", 0.05, 0.1, length),
        ]
        return voltage(dfn.Pouch(0.1, 0.1, tabs, columns=(1, 4)))[0]

    amperes = 2 * CELL["cell.nominal_capacity"] * 0.01 / CELL["cell.electrode_area"]
    ohms = 0.05 / (3.55e7 * 25e-6 * 0.1)
    assert first_voltage(0) - first_voltage(0.05) == pytest.approx(amperes * ohms, rel=1e-3)


def test_an_overhang_gives_its_lithium_slowly_and_loses_none():
    model = dfn.Model(CELL, dfn.Pouch(0.1, 0.08, TABS, columns=(2, 2), overhang=2e-3), **COARSE)
    result = model.solve(["Discharge at 1C for 50 minutes", "Rest for 1000 hours"])
    start, loaded, rested = (result.field("c_mean", time) for time in (0, 3000, None))
    x, _, z = start.function_space.tabulate_dof_coordinates().T
    rim = x < -1.9e-3
    assert loaded.x.array[rim] == pytest.approx(start.x.array[rim], rel=0.01)
    assert (rested.x.array[rim] < 0.6 * start.x.array[rim]).all()
    rested.x.array[:] = (start.x.array - rested.x.array) * (z < 130e-6)
    given = 0.6 * integral(rested) * FARADAY / 3600
    assert given == pytest.approx(result.discharge_capacity[-1], rel=1e-6)


@pytest.mark.parametrize("thermal", ["none", "resolved"])
@pytest.mark.parametrize(
    "geometry",
    [
        dfn.Stack(columns=(1, 1), layers=30),
        dfn.Stack(0.1, 0.08, TABS, columns=(1, 1), overhang=1e-3, layers=3),
        dfn.JellyRoll(turns=20, columns=(4, 1)),
    ],
)
def test_krylov_iterations_stay_few_however_many_layers(geometry, thermal):
    model = dfn.Model(CELL, geometry, thermal=thermal, tolerance=5e-3, **COARSE)
    model.solve("Discharge at 2C for 100 s")
    counts = model._setup.discretisation.stage.counts
    assert counts["krylov iterations"] <= 15 * counts["newton iterations"]


@pytest.mark.parametrize("height", [1e-5, 0.1], ids=["narrow", "wide"])
def test_any_linear_solver_gives_the_p2d_voltage(height):
    section = dfn.Section(height, "ideal", rows=3)
    assert voltage(section) == pytest.approx(voltage(None), abs=1e-6)
    options = PETSc.Options("dfn_")
    options["pc_type"], options["pc_factor_mat_solver_type"] = "lu", "superlu_dist"
    try:
        model = dfn.Model(CELL, section, **COARSE)
    finally:
        del options["pc_type"], options["pc_factor_mat_solver_type"]
    assert (
        model._setup.discretisation.stage.linear.checked._chosen.getPC().getFactorSolverType()
        == "superlu_dist"
    )
    assert model.solve(STEPS, times=TIMES).voltage == pytest.approx(voltage(None), abs=1e-6)


def test_a_run_cannot_go_on_in_another_shape_with_as_many_nodes():
    wide, tall = (dfn.Model(CELL, dfn.Section(height, rows=2), **COARSE) for height in (0.1, 0.3))
    with pytest.raises(dfn.InputError, match="another geometry"):
        tall.solve(STEPS, initial=wide.solve("Rest for 1 s"))


def test_the_inside_of_a_stack_is_warmer_by_what_conduction_needs():
    """With even heat q between two cooled faces, the middle is q L² / 8k above them."""
    cooling = {"cell.heat_transfer_coefficient": 5e3, "cell.edge_heat_transfer_coefficient": 0.0}
    cell = CELL.with_values({**cooling, "cell.tab_heat_transfer_coefficient": 0.0})
    stack = dfn.Stack(collectors="ideal", columns=(1, 1), layers=20)
    result = dfn.Model(cell, stack, thermal="resolved", **COARSE).solve("Discharge at 2C for 900 s")
    layers = ("negative", "separator", "positive")
    resistance = 20 * sum(
        cell[f"{x}.thickness"] / cell[f"{x}.thermal_conductivity"] for x in layers
    )
    flux = result.heat["cooling"][-1] / cell["cell.electrode_area"]
    rise = flux / 2 / 5e3 + flux * resistance / 8
    assert result.max_temperature[-1] - 298.15 == pytest.approx(rise, rel=0.02)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dfn.Stack(layers=0), "layers must be a whole number"),
        (lambda: dfn.Pouch(overhang=2), "overhang must be"),
        (lambda: dfn.JellyRoll(tabs=TABS), "flush"),
        (
            lambda: dfn.Model(
                CELL, dfn.JellyRoll(turns=1, tabs=[TABS[2], dfn.Tab("negative", "top", 1, 0.01)])
            ),
            "past its edge",
        ),
        (lambda: dfn.Model(CELL, dfn.Stack(columns=(5000, 5000), layers=500)), "GB on a machine"),
        (
            lambda: dfn.Model(CELL, dfn.JellyRoll(turns=1), **COARSE).reduced_functional(
                STEPS, lambda run: run.energy, ["cell.electrode_area"]
            ),
            "sizes the mesh of a JellyRoll",
        ),
    ],
)
def test_a_bad_geometry_is_refused(make, cause):
    with pytest.raises(dfn.InputError, match=cause):
        make()
