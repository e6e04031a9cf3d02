"""Resistances, ends on charge and on state of charge, and holds of the plating margin."""

import numpy as np
import pytest
import steps_job
from balances import lithium
from gradients import assert_exact
from launch import answers_of, on_ranks

import dfn_fenicsx as dfn
from comparison import pybamm_dfn
from dfn_fenicsx import atomic

MESH = dfn.Resolution(10, 2, 10, 12)
FAST = ["Charge at 3C until 10 mV plating margin", "Hold at 10 mV plating margin until 4.1 V"]
CONTROLS = ["negative.porosity", "negative.diffusivity_scale", "positive.thickness"]


@pytest.fixture(scope="module")
def model():
    return dfn.Model(dfn.load_cell("chen2020"), resolution=MESH)


@pytest.fixture(scope="module")
def pouch():
    """With thin foils and cold tabs, so that the worst point stands out."""
    cooling = {"cell.tab_heat_transfer_coefficient": 3000.0, "cell.tab_ambient_temperature": 285.0}
    geometry = dfn.Pouch(columns=(3, 3), collectors=dfn.Collectors(6e-6, 6e-6))
    cell = dfn.load_cell("chen2020").with_values(cooling)
    return dfn.Model(cell, geometry, thermal="resolved", resolution=dfn.Resolution(3, 1, 3, 6))


def duration(run):
    return run.time[-1]


def starting_lithium(cell, side):
    names = ("thickness", "active_fraction", "max_concentration", "initial_stoichiometry")
    return cell["cell.electrode_area"] * np.prod([cell[f"{side}.{name}"] for name in names])


def nodal(result, name, time):
    """By the point, whose last coordinate is its depth."""
    field = result.field(name, time)
    points = field.function_space.tabulate_dof_coordinates().round(10)
    points = points[:, : field.function_space.mesh.topology.dim]
    return dict(zip(map(tuple, points), field.x.array, strict=True))


def by_pybamm(step, soc=None):
    pybamm, parameters = pybamm_dfn.load_pybamm(), pybamm_dfn.published("chen2020")
    if soc is not None:
        cell = dfn.load_cell("chen2020").at_soc(soc)
        for side in ("negative", "positive"):
            amount = cell[f"{side}.initial_stoichiometry"] * cell[f"{side}.max_concentration"]
            parameters[f"Initial concentration in {side} electrode [mol.m-3]"] = amount
    points = {"x_n": 80, "x_s": 10, "x_p": 30, "r_n": 12, "r_p": 12}
    options = {"parameter_values": parameters, "var_pts": points, "experiment": step}
    return pybamm.Simulation(pybamm.lithium_ion.DFN(), **options).solve(calc_esoh=False)


def test_a_resistance_draws_the_current_that_it_does_in_pybamm(model):
    pytest.importorskip("pybamm")
    step = "Discharge at 0.8 Ohm until 3.2 V"
    ours, theirs = model.solve(step), by_pybamm(step)
    assert ours.voltage == pytest.approx(0.8 * ours.current, abs=1e-5)
    assert ours.time[-1] == pytest.approx(theirs.t[-1], rel=1e-3)
    times = np.linspace(10, 0.9 * ours.time[-1], 20)
    expected = theirs["Voltage [V]"](times)
    assert np.interp(times, ours.time, ours.voltage) == pytest.approx(expected, abs=1e-3)


def test_a_charge_counts_from_the_start_of_its_step(model):
    steps = ["Discharge at 4 A until 2 A.h", "Charge at 10 W until 500 mAh"]
    result = model.solve([*steps, "Hold at 3.6 V until 0.1 Ah", "Hold at 4 V until 0.2 Ah"])
    assert result.step_ends[0].time == pytest.approx(1800)
    passed = [result.discharge_capacity[result.step == number][-1] for number in range(4)]
    assert passed == pytest.approx([2, 1.5, 1.6, 1.4], abs=1e-5)
    assert result.step_ends[1].reason == "passed its charge, 0.5 A.h"


@pytest.mark.parametrize(
    "step", ["Charge at 0.7C", "Charge at 8 W", "Hold at 4.1 V", "Hold at 30 mV plating margin"]
)
def test_a_state_of_charge_is_that_of_the_cell_whatever_came_before(model, step):
    earlier = model.solve("Discharge at 1C for 20 minutes", initial="3.8 V")
    result = model.solve(["Discharge at 1C for 1 minute", f"{step} until 60% SOC"], initial=earlier)
    cell, moles = model.cell.at_soc(0.6), lithium(result, model.cell, None)
    for side in ("negative", "positive"):
        assert moles[side] == pytest.approx(starting_lithium(cell, side), rel=2e-6)


def test_a_state_of_charge_that_is_passed_or_out_of_reach(model):
    steps = [f"{one} until 40% SOC" for one in ("Charge at 1C", "Hold at 4.1 V")]
    result = model.solve([*steps, "Hold at 3.8 V until 90% SOC", "Rest for 1 s"], initial=0.5)
    assert [end.time for end in result.step_ends[:2]] == [0, 0]
    assert result.stop_reason == "the current died away before its end"


def test_ends_on_charge_and_resistances_pass_the_taylor_test(model):
    steps = [
        "Discharge at 1 Ohm until 0.5 A.h",
        "Charge at 6 W until 50% SOC or until 4 A.h",
        "Hold at 3.7 V until 0.05 A.h or until 1% SOC",
    ]
    names = ["step0.resistance", "step1.power", "positive.thickness", "negative.active_fraction"]
    names += ["positive.max_concentration", "negative.initial_stoichiometry"]
    for objective in (duration, lambda run: run.energy):
        assert_exact(model.reduced_functional(steps, objective, names, initial="3.7 V"), 1e-3)


def test_a_functional_at_new_values_ends_on_the_state_of_charge_of_the_new_cell(model):
    """The time to half charge is half the capacity over the current."""
    step, name = "Charge at 2 A until 50% SOC", "positive.thickness"
    functional = model.reduced_functional(step, duration, [name], initial=0.0)
    cell = model.cell.with_values({name: 1.02 * model.cell[name]})
    moles = np.subtract(*(starting_lithium(cell.at_soc(soc), "negative") for soc in (0.5, 0)))
    assert float(functional([cell[name]])) == pytest.approx(96485.33212 * moles / 2, rel=1e-7)
    assert functional.tapings == 1


def test_a_held_margin_charges_as_fast_as_in_pybamm(model):
    pybamm = pytest.importorskip("pybamm")
    margin = "Negative electrode surface potential difference at separator interface [V]"
    hold = pybamm.step.CustomStepImplicit(
        lambda variables: variables[margin] - 0.05, direction="charge", termination="4.05 V"
    )
    theirs = by_pybamm(pybamm.Experiment([hold]), soc=0.3)
    fine = dfn.Model(model.cell, resolution=dfn.Resolution(30, 2, 10, 12))
    ours = fine.solve("Hold at 50 mV plating margin until 4.05 V", initial=0.3)
    assert ours.time[-1] == pytest.approx(theirs.t[-1], rel=3e-3)
    times = np.linspace(10, 0.99 * ours.time[-1], 20)
    expected = theirs["Current [A]"](times)
    assert np.interp(times, ours.time, ours.current) == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("which", ["model", "pouch"])
def test_the_current_of_a_held_margin_gives_that_margin_in_a_replay(which, request):
    model = request.getfixturevalue(which)
    result = model.solve(FAST, initial=0.1)
    began, ended = (end.time for end in result.step_ends)
    assert ended > began + 300
    assert result.voltage[-1] == pytest.approx(4.1, abs=1e-6)
    replay = model.solve(dfn.Measurement(result.time, result.current), initial=0.1)
    for run in (result, replay):
        assert run.plating_margin[run.time >= began] == pytest.approx(0.01, abs=5e-4)
    # From the potentials themselves, beside the separator.
    solid, liquid = (nodal(result, name, began + 30) for name in ("phi_s", "phi_e"))
    depths = sorted({point[-1] for point in solid.keys() & liquid.keys()})
    face = min(depths, key=lambda depth: abs(depth - depths[0] - model.cell["negative.thickness"]))
    margins = [solid[point] - liquid[point] for point in liquid if point[-1] == face]
    assert min(margins) == pytest.approx(0.01, abs=5e-4)
    assert which == "model" or np.mean(margins) > 0.012


def test_the_charging_time_at_a_held_margin_passes_the_taylor_test(model, pouch):
    names = [*CONTROLS, "step0.current", "step1.plating_margin"]
    steps = ["Charge at 2C until 20 mV plating margin", FAST[1]]
    assert_exact(model.reduced_functional(steps, duration, names, initial=0.1), 1e-3)
    names = [*CONTROLS, "cell.tab_heat_transfer_coefficient"]
    steps = ["Hold at 30 mV plating margin until 20% SOC"]
    assert_exact(pouch.reduced_functional(steps, duration, names, initial=0.1), 4e-3)


def test_a_margin_that_the_cell_is_below_at_rest_discharges_it(model):
    result = model.solve("Hold at 150 mV plating margin for 1 minute", initial=0.9)
    assert result.current.min() > 0
    assert result.plating_margin == pytest.approx(0.15, abs=1e-5)


def test_a_margin_cannot_be_held_across_a_double_layer(model):
    with pytest.raises(dfn.InputError, match="double layer"):
        dfn.Model(model.cell, physics=["double-layer"], resolution=MESH).solve(FAST)


def test_a_resumed_run_counts_its_charge_from_where_its_step_began(model, tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "flush", lambda file: None)
    monkeypatch.setenv("DFN_CHECKPOINT_SECONDS", "0")
    steps = ["Discharge at 1C until 0.2 A.h at 310 K", "Hold at 40 mV plating margin until 35% SOC"]
    whole = model.solve(steps, initial=0.3)

    def stop(_, time, __):
        if time > 0.6 * whole.time[-1]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model.solve(steps, initial=0.3, checkpoint=tmp_path / "run", progress=stop)
    resumed = model.solve(steps, initial=0.3, checkpoint=tmp_path / "run")
    assert resumed.time == pytest.approx(whole.time, rel=1e-7)
    assert resumed.voltage == pytest.approx(whole.voltage, abs=1e-7)


@pytest.mark.long
def test_two_ranks_give_the_ends_and_the_gradient_of_one():
    for alone, shared, (order, adjoint, tangent) in answers_of(on_ranks(2, steps_job)):
        assert alone[1] > alone[0] + 10
        assert shared == pytest.approx(alone, rel=1e-4)
        assert order >= 1.9
        assert tangent == pytest.approx(adjoint, rel=1e-5)


def test_a_design_finds_the_ambient_at_which_a_held_margin_charges_in_a_given_time(model):
    """A warmer cell takes more current at the same margin."""
    steps = ["Rest for 1 s at 300 K", "Hold at 40 mV plating margin until 30% SOC"]
    wanted = model.solve(["Rest for 1 s at 310 K", steps[1]], initial=0.2).time[-1]
    best = dfn.Design(
        model,
        steps,
        objective=lambda run: run.parameter("step0.ambient"),
        controls={"step0.ambient": (280, 330)},
        constraints=[(duration, None, wanted)],
        initial=0.2,
    ).solve()
    assert best.values["step0.ambient"] == pytest.approx(310, abs=0.1)
    assert model.solve(best.steps, initial=0.2).time[-1] == pytest.approx(wanted, rel=3e-3)


@pytest.mark.filterwarnings("ignore:The voltage may be off")
@pytest.mark.parametrize("millivolts", [20, 50, 80])
def test_a_cold_cell_finds_a_held_margin_after_a_large_jump(model, millivolts):
    """Its margin is so steep an asinh of the current that Newton's method alone leaps across it."""
    slow = model.with_values({"negative.rate_constant": model.cell["negative.rate_constant"] / 10})
    steps = [
        "Discharge at 0.4C for 1 s at 253 K",
        f"Hold at {millivolts} mV plating margin for 1 s",
    ]
    result = slow.solve(steps, initial=0.5)
    assert result.time[-1] == 2
    assert result.plating_margin[result.step == 1] == pytest.approx(millivolts / 1000, abs=2e-5)


def test_a_margin_that_no_current_gives_ends_at_once_on_the_voltage_limit(model):
    result = model.solve(["Rest for 1 s", "Hold at 900 mV plating margin for 1 s"], initial=0.5)
    assert result.stop_reason.startswith("reached the cell's lower voltage limit")
    assert result.time[-1] == 1 and np.ptp(result.voltage) < 1e-6
    functional = model.reduced_functional(
        ["Discharge at 1C for 1 s", "Hold at 900 mV plating margin for 1 s"],
        lambda run: run.voltage[-1],
        CONTROLS,
        initial=0.5,
    )
    assert_exact(functional)
