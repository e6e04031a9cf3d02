import numpy as np
import pytest
from balances import integral
from gradients import assert_exact

import dfn_fenicsx as dfn

LAYERS = ("negative_collector", "negative", "separator", "positive", "positive_collector")
STEPS = ["Discharge at 3C for 10 minutes", "Rest for 2 minutes", "Charge at 2C until 4.0 V"]
COOLING = {
    "cell.heat_transfer_coefficient": 1.0,
    "cell.edge_heat_transfer_coefficient": 30.0,
    "cell.tab_heat_transfer_coefficient": 3000.0,
    "cell.tab_ambient_temperature": 290.0,
    "cell.contact_resistance": 0.01,
}
GEOMETRIES = {"p2d": None, "p3d": dfn.Section(rows=4), "pouch": dfn.Pouch(columns=(3, 3))}


@pytest.fixture(scope="module")
def cell():
    cell = dfn.load_cell("marquis2019").with_values(COOLING)
    stack = sum(cell[f"{layer}.thickness"] for layer in LAYERS)
    area = cell["cell.electrode_area"]
    return cell.with_values({"cell.volume": stack * area, "cell.surface_area": 2 * area})


@pytest.fixture(scope="module")
def lumped(cell):
    return dfn.Model(cell, thermal="lumped")


@pytest.fixture(scope="module")
def pouch(cell):
    return dfn.Model(cell, GEOMETRIES["pouch"], thermal="resolved", resolution=0.5)


def heat_capacity(cell):
    names = ("thickness", "density", "specific_heat_capacity")
    per_area = sum(np.prod([cell[f"{layer}.{name}"] for name in names]) for layer in LAYERS)
    return per_area * cell["cell.electrode_area"]


@pytest.mark.parametrize("thermal", ["lumped", "resolved"])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_energy_balance_closes(cell, geometry, thermal):
    result = dfn.Model(cell, GEOMETRIES[geometry], thermal=thermal).solve(STEPS)
    joules = {name: np.trapezoid(watts, result.time) for name, watts in result.heat.items()}
    made = joules["ohmic"] + joules["reaction"] + joules["reversible"]
    stored = heat_capacity(cell) * (result.temperature[-1] - result.temperature[0])
    assert stored > 3e-3 * made
    assert made - joules["cooling"] == pytest.approx(stored, abs=1e-3 * made)


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_first_heat_is_the_work_that_the_cell_loses(cell, geometry):
    """While the particles are uniform, the first law gives I (U - V) without any of our terms."""
    result = dfn.Model(cell, GEOMETRIES[geometry], thermal="resolved").solve(STEPS[0])
    negative, positive = (
        cell.open_circuit_potential(side, cell[f"{side}.initial_stoichiometry"])
        for side in ("negative", "positive")
    )
    lost = result.current[0] * (positive - negative - result.voltage[0])
    assert result.heat["ohmic"][0] + result.heat["reaction"][0] == pytest.approx(lost, rel=1e-4)


def test_a_warm_cell_at_rest_cools_by_newtons_law(lumped):
    model = lumped.with_values({"cell.initial_temperature": 320.0})
    result = model.solve("Rest until 300 K")
    constant = heat_capacity(model.cell) / model.cell["cell.surface_area"]
    expected = 298.15 + 21.85 * np.exp(-result.time / constant)
    assert result.temperature == pytest.approx(expected, abs=0.05)
    assert result.temperature[-1] == pytest.approx(300, abs=1e-3)
    assert "end temperature" in result.stop_reason


def test_a_rest_voltage_is_that_of_the_first_temperature(lumped):
    warm = lumped.with_values({"cell.initial_temperature": 318.15})
    result = warm.solve("Rest for 1 s or until 25 degC", initial="3.5 V")
    assert result.voltage[0] == pytest.approx(3.5, abs=1e-6)


def test_a_control_cannot_make_a_rest_endless(lumped):
    warm = lumped.with_values({"cell.initial_temperature": 318.15})
    names = ["cell.ambient_temperature"]
    functional = warm.reduced_functional("Rest until 30 degC", lambda run: run.time[-1], names)
    with pytest.raises(dfn.InputError, match="may never end"):
        functional([303.15])


@pytest.mark.parametrize("geometry", [None, dfn.Stack(columns=(1, 1), layers=6)])
def test_a_cell_that_conducts_well_is_as_warm_lumped_as_resolved(geometry):
    cell = dfn.load_cell("marquis2019").with_values({"cell.volume": 2e-5})
    rises = [
        dfn.Model(cell, geometry, thermal=thermal, resolution=0.3).solve(STEPS[0]).temperature[-1]
        - 298.15
        for thermal in ("lumped", "resolved")
    ]
    assert rises[0] == pytest.approx(rises[1], rel=0.03)


@pytest.mark.filterwarnings("error::dfn_fenicsx.InputWarning")
def test_a_cell_that_outgrew_its_volume_is_warned_of():
    cell, larger = dfn.load_cell("marquis2019"), {"cell.electrode_pairs": 10}
    model = dfn.Model(cell, thermal="lumped")
    model.with_values(larger | {"cell.volume": 10 * cell["cell.volume"]})
    dfn.Model(cell.with_values(larger))
    with pytest.warns(dfn.InputWarning, match="cell.volume is less"):
        model.with_values(larger)
    with pytest.warns(dfn.InputWarning, match="cell.volume is less"):
        dfn.Model(cell.with_values(larger), thermal="lumped")


@pytest.mark.filterwarnings("ignore:cell.volume is less")
def test_a_lumped_stack_is_cooled_over_the_rim_of_its_present_thickness():
    cell = dfn.load_cell("marquis2019")
    stack, name = dfn.Stack(0.02, 0.02, columns=(1, 1), layers=6), "negative.thickness"
    options, step = {"thermal": "lumped", "resolution": 0.3}, "Discharge at 3C for 5 minutes"
    model = dfn.Model(cell, stack, **options)

    def meshed_at(thickness):
        other = dfn.Model(cell.with_values({name: thickness}), stack, **options)
        return other.solve(step, time_step=30).temperature[-1]

    stretched = model.with_values({name: 2e-4}).solve(step, time_step=30)
    assert stretched.temperature[-1] == pytest.approx(meshed_at(2e-4), abs=1e-8)
    taped = model.reduced_functional(step, lambda run: run.temperature[-1], [name], time_step=30)
    slope = (meshed_at(1.001e-4) - meshed_at(0.999e-4)) / 2e-7
    assert taped.derivative()[0] == pytest.approx(slope, rel=1e-4)


def test_a_cooled_tab_gives_the_profile_of_a_fin(cell):
    """In the steady state, T - T_ambient goes as cosh(m y) with m² = 2 h / Σ k L."""
    still = cell.with_values({"cell.edge_heat_transfer_coefficient": 0.0})
    model = dfn.Model(still, dfn.Section(height=0.2, rows=40), thermal="resolved", resolution=0.25)
    field = model.solve("Rest for 3 hours").field("temperature")
    y = field.function_space.tabulate_dof_coordinates()[:, 1]
    sheet = sum(cell[f"{x}.thickness"] * cell[f"{x}.thermal_conductivity"] for x in LAYERS)
    m, tabs = np.sqrt(2 / sheet), 3000 * 50e-6
    amplitude = (290 - 298.15) * tabs / (sheet * m * np.sinh(0.2 * m) + tabs * np.cosh(0.2 * m))
    assert field.x.array - 298.15 == pytest.approx(amplitude * np.cosh(m * y), abs=0.01)


def test_the_extremes_are_those_of_the_fields(pouch):
    result = pouch.solve("Charge at 3C until 4.1 V or until 27 degC", initial=0.3)
    assert "end temperature" in result.stop_reason
    hottest, field = result.hottest, result.field("temperature")
    assert hottest.value == pytest.approx(300.15, abs=1e-3) == field.x.array.max()
    points = field.function_space.tabulate_dof_coordinates()
    assert hottest.point == pytest.approx(points[field.x.array.argmax()], abs=1e-9)
    one = field.copy()
    one.x.array[:] = 1
    assert result.temperature[-1] == pytest.approx(integral(field) / integral(one), abs=1e-5)
    # In a charge the electrode is worked hardest beside the separator, near the tabs.
    assert result.least_plating_margin.point[1:] == pytest.approx((0.137, 125e-6), rel=1e-3)
    assert result.least_plating_margin.value == pytest.approx(result.plating_margin.min(), abs=1e-4)


def test_a_resolved_run_needs_few_krylov_iterations(pouch):
    counts = pouch._setup.discretisation.stage.counts
    counts.clear()
    pouch.solve(STEPS)
    assert counts["krylov iterations"] <= 15 * counts["newton iterations"]


def test_gradients_of_a_lumped_run(lumped):
    names = [
        "cell.heat_transfer_coefficient",
        "cell.initial_temperature",
        "cell.ambient_temperature",
        "cell.specific_heat_capacity",
        "negative.rate_constant_activation_energy",
        "positive.thickness",
    ]
    steps = ["Discharge at 3C until 302 K", "Rest for 1 minute"]

    def objective(run):
        return run.time[-1] / 100 + run.temperature[-1] + run.voltage[-1]

    assert_exact(lumped.reduced_functional(steps, objective, names, initial="3.9 V"), size=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda c: dfn.Model(c).solve("Discharge at 1C until 40 degC"), "needs a thermal model"),
        (lambda c: dfn.Model(c, thermal="lumped").solve("Rest until 25 degC"), "may never end"),
        (lambda c: dfn.Model(c, dfn.Pouch(collectors="ideal"), thermal="resolved"), "collectors"),
        (lambda c: dfn.Model(dfn.load_cell("xu2025"), thermal="lumped"), "heat capacity"),
        (
            lambda c: dfn.Model(c, thermal="lumped").reduced_functional(
                STEPS, lambda run: run.voltage[-1], ["cell.tab_heat_transfer_coefficient"]
            ),
            "no effect on the lumped thermal model",
        ),
    ],
)
def test_what_heat_cannot_do_is_refused(cell, make, cause):
    with pytest.raises(dfn.InputError, match=cause):
        make(cell)


def test_a_cold_soak_without_its_ambient_warns_and_claims_no_temperature(lumped):
    with pytest.warns(dfn.InputWarning, match="give the step an ambient"):
        (end,) = lumped.solve("Rest for 2 hours or until 0 degC").step_ends
    assert end.time == 0 and "nearer to the ambient than its end temperature" in end.reason
