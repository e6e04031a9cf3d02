"""Each kind of declaration against a closed form, or against the same physics said another way."""

import numpy as np
import pytest
import ufl
from examples import submodel
from gradients import assert_exact

import dfn_fenicsx as dfn

FARADAY, THERMAL_VOLTAGE = 96485.33212, 8.314462618 * 298.15 / 96485.33212
LAYERS, ELECTRODES = ("negative", "separator", "positive"), ("negative", "positive")
PULSE = ["Discharge at 2C for 5 minutes", "Rest for 5 minutes"]


def test_a_film_that_grows_by_diffusion_follows_its_closed_form(marquis):
    film = submodel(
        dfn.State(
            "size",
            "negative",
            "m",
            1e-8,
            lambda at: at["mine.first"],
            lambda at: at["mine.k"] / at["size"],
        ),
        dfn.Output("size", "negative", "m", lambda at: at["size"], within=(None, 2e-8)),
        first=dfn.Parameter("m", 5e-9),
        k=dfn.Parameter("m2/s", 1e-20),
    )
    model = dfn.Model(marquis.cell, physics=[film], tolerance=1e-6)
    result = model.solve(["Rest for 1 day", "Rest for 1 s"])
    assert result["size"] == pytest.approx(np.sqrt(25e-18 + 2e-20 * result.time), rel=1e-4)
    assert result.stop_reason == "reached the end of its range, size = 2e-08 m"
    assert result.time[-1] == pytest.approx((400e-18 - 25e-18) / 2e-20, rel=1e-4)

    life = model.reduced_functional(
        "Rest for 1 day", lambda run: run.time[-1], ["mine.first", "mine.k"]
    )
    assert life.derivative() == pytest.approx([-5e-9 / 1e-20, -result.time[-1] / 1e-20], rel=1e-3)
    with pytest.raises(dfn.InputError, match="first has no effect on a run that starts from"):
        model.reduced_functional(
            "Rest for 1 s", lambda run: run.energy, "mine.first", initial=result
        )


def test_a_diffusing_state_decays_as_its_first_mode(marquis):
    def spreading(at):
        return 1e-11 * ufl.dot(at.grad(at["dye"]), at.grad(at.test("dye")))

    dye = submodel(
        dfn.State("dye", "negative", "", 1.0, lambda at: at["first_dye"]),
        dfn.Term("negative", lambda at: at.rate("dye") * at.test("dye")),
        dfn.Term("negative", spreading, "edges"),
        dfn.Output("most_dye", "negative", "", lambda at: at["dye"], "highest"),
        negative__first_dye=dfn.Parameter("", 1.0, gradable=True),
    )
    thickness = marquis.cell["negative.thickness"]
    model = dfn.Model(marquis.cell, physics=[dye], resolution=dfn.Resolution(40, 2, 10, 12))
    model = model.with_values({"negative.first_dye": lambda x: np.cos(np.pi * x[0] / thickness)})
    result = model.solve("Rest for 100 s", time_step=2)
    expected = np.exp(-1e-11 * (np.pi / thickness) ** 2 * result.time)
    assert result["most_dye"] == pytest.approx(expected, rel=1e-3)
    names = ["negative.first_dye", "negative.thickness"]
    assert_exact(model.reduced_functional("Rest for 100 s", lambda run: run["most_dye"][-1], names))


def test_pores_that_close_keep_their_salt(marquis):
    closing = submodel(
        dfn.State("filled", "cell", "", 0.1, rate=lambda at: at["mine.rate"]),
        dfn.Quantity("porosity", "negative", lambda at: -at["filled"], "add"),
        dfn.Output("salt", LAYERS, "mol", lambda at: at["porosity"] * at["c_e"], "integral"),
        dfn.Output("most_salt", LAYERS, "mol/m3", lambda at: at["c_e"], "highest"),
        rate=dfn.Parameter("1/s", 2e-4),
    )
    model, cell = dfn.Model(marquis.cell, physics=[closing]), marquis.cell
    result = model.solve(PULSE, time_step=30)
    pores = sum(cell[f"{layer}.thickness"] * cell[f"{layer}.porosity"] for layer in LAYERS)
    assert result["salt"] == pytest.approx(1000 * pores * cell["cell.electrode_area"], rel=2e-9)
    # Nearly even after the rest, in pores that have lost 0.12 of the negative electrode.
    even = 1000 * pores / (pores - 0.12 * cell["negative.thickness"])
    assert even < result["most_salt"][-1] < 1.1 * even
    names = ["mine.rate", "negative.porosity", "electrolyte.initial_concentration"]
    assert_exact(model.reduced_functional(PULSE, lambda run: run["most_salt"][-1], names))


def test_a_replaced_law_may_build_on_the_one_that_it_replaces(marquis):
    doubled = dfn.Quantity(
        "exchange_current", "positive", lambda at: 2 * at["exchange_current"], "replace"
    )
    same = marquis.with_values(
        {"positive.rate_constant": 2 * marquis.cell["positive.rate_constant"]}
    )
    found = dfn.Model(marquis.cell, physics=[submodel(doubled)]).solve(PULSE)
    assert found.voltage == pytest.approx(same.solve(PULSE).voltage, abs=1e-9)


def test_other_kinetics_hold_at_every_node(marquis):
    def unequal(at):
        drive, alpha = at["overpotential"] / at["thermal_voltage"], at["mine.alpha"]
        return 0.3 * (ufl.exp(alpha * drive) - ufl.exp((alpha - 1) * drive))

    kinetics = submodel(
        dfn.Quantity("kinetics", "negative", unequal, "replace"), alpha=dfn.Parameter("", 0.3, 0, 1)
    )
    model, cell = dfn.Model(marquis.cell, physics=[kinetics]), marquis.cell
    result = model.solve(PULSE[0], time_step=30)

    def in_negative(name):
        function = result.field(name)
        x = function.function_space.tabulate_dof_coordinates()[:, 0]
        return function.x.array[np.argsort(x)][:11]

    potential = cell.open_circuit_potential(
        "negative", in_negative("c_surf") / cell["negative.max_concentration"]
    )
    drive = (in_negative("phi_s") - in_negative("phi_e") - potential) / THERMAL_VOLTAGE
    assert drive.min() > 5
    assert in_negative("j") == pytest.approx(
        0.3 * (np.exp(0.3 * drive) - np.exp(-0.7 * drive)), rel=1e-6
    )
    assert_exact(model.reduced_functional(PULSE, lambda run: run.energy, ["mine.alpha"]))


def test_an_output_may_hold_a_rate(marquis):
    """Each electrode's particles give or take the cell's current."""

    def released(at):
        return -FARADAY * at["active_fraction"] * at.rate("c_mean")

    rates = submodel(
        dfn.Output("released", "negative", "A", released, "integral"),
        dfn.Output("salting", LAYERS, "mol/(m3 s)", lambda at: at.rate(at["c_e"] ** 2), "field"),
        dfn.Output("salting", "negative", "mol/(m3 s)", lambda at: at.rate("c_e"), "highest"),
    )
    model = dfn.Model(marquis.cell, physics=[rates])
    result = model.solve(PULSE)
    assert result["released"] == pytest.approx(result.current, abs=2e-3)
    before, after = (result.field("c_e", time).x.array ** 2 for time in (9.99, 10.01))
    assert result.field("salting", 10).x.array == pytest.approx((after - before) / 0.02, rel=1e-3)

    def objective(run):
        return run["salting"][-1] + run.mean("salting", 10.0) / 1e3 + run.mean("salting") / 1e3

    steps, names = "Discharge at 2C until 3.65 V", ["negative.porosity", "positive.rate_constant"]
    assert_exact(model.reduced_functional(steps, objective, names))


def test_a_step_ends_on_any_output(chen):
    result = chen.solve(
        ["Discharge at 1C until discharge_capacity > 2", "Charge at 2C until Plating_margin<0.02"]
    )
    assert result.step_ends[0].time == pytest.approx(2 * 3600 / 5, rel=1e-5)
    assert result["plating_margin"][-1] == pytest.approx(0.02, abs=1e-7)
    assert result.stop_reason.endswith("reached its end value, plating_margin = 0.02 V")
    for step, cause in (
        ("Charge at 1C until plating > 0", "Did you mean 'plating_margin'"),
        ("Charge at 1C until plating_margin < 10 mV", "a bare number"),
        ("Rest until voltage > 5", "needs a duration"),
    ):
        with pytest.raises(dfn.InputError, match=cause):
            chen.solve(step)


def test_an_output_that_is_not_finite_is_named(marquis):
    output = dfn.Output("root", "cell", "", lambda at: ufl.sqrt(at["current"] - 0.1))
    with pytest.warns(dfn.InputWarning, match="the output root of mine is not always finite"):
        dfn.Model(marquis.cell, physics=[submodel(output)]).solve(PULSE)


@pytest.mark.parametrize("geometry", [None, dfn.Section(rows=2), dfn.Pouch(columns=(1, 1))])
def test_a_state_of_the_cell_sums_its_terms_over_the_whole_cell(marquis, geometry):
    counter = submodel(
        dfn.State("coulombs", "cell", "C", 10.0, rate=0.0),
        dfn.Term("negative", lambda at: -at["interfacial_current"] * at.test("coulombs") / 10),
        dfn.Output("coulombs", "cell", "C", lambda at: at["coulombs"]),
    )
    model = dfn.Model(
        marquis.cell.with_values({"cell.electrode_pairs": 2}), geometry, physics=[counter]
    )
    assert model.solve("Discharge at 1 A for 10 s")["coulombs"][-1] == pytest.approx(10, rel=1e-6)


def test_an_end_at_zero_is_judged_by_the_outputs_scale(marquis):
    films = submodel(
        dfn.State("size", "cell", "m", 1e-8, 1e-8, rate=-2e-9),
        dfn.Output("size", "cell", "m", lambda at: at["size"], within=(0, None), scale=1e-8),
        dfn.Output("lost", "cell", "m", lambda at: 1e-8 - at["size"], within=(0, 1e-7)),
        dfn.Output("unscaled", "cell", "m", lambda at: at["size"]),
    )
    model = dfn.Model(marquis.cell, physics=[films])
    for step in ("Rest for 1 minute", "Rest for 1 minute or until size < 0"):
        assert model.solve(step).time[-1] == pytest.approx(5, rel=1e-4)
    with pytest.raises(dfn.InputError, match="mine must give it a scale"):
        model.solve("Rest for 1 minute or until unscaled < 0")


def test_a_fit_does_not_rest_beyond_an_outputs_range(marquis):
    growing = submodel(
        dfn.State("size", "cell", "", 1.0, rate=lambda at: at["mine.k"]),
        dfn.Quantity("film_drop", "negative", lambda at: 0.02 * at["size"], "add"),
        dfn.Output("size", "cell", "", lambda at: at["size"], within=(None, 1.0)),
        k=dfn.Parameter("1/s", 1e-3),
    )
    model = dfn.Model(marquis.cell, physics=[growing])
    run = model.solve(PULSE)
    problem = dfn.Calibration(
        model, dfn.Measurement(run.time, run.current, run.voltage), {"mine.k": (1e-4, 1e-2)}
    )
    for method in ("least-squares", "l-bfgs-b"):
        assert problem.solve(method, start={"mine.k": 1e-4}).values["mine.k"] == pytest.approx(
            1e-3, rel=1e-2
        )
        with pytest.raises(dfn.SolverError, match="reached the end of its range"):
            problem.solve(method, start={"mine.k": 5e-3})


def test_material_that_is_lost_from_the_start_cannot_pass_for_the_cells(marquis):
    def losing(first):
        return submodel(
            dfn.State("lost", "negative", "", 0.1, first, rate=1e-5),
            dfn.Quantity(
                "active_fraction", "negative", lambda at: -at["mine.share"] * at["lost"], "add"
            ),
            share=dfn.Parameter("", 1.0),
        )

    with pytest.raises(dfn.InputError, match="a submodel changes that from the start"):
        dfn.Model(marquis.cell, physics=[losing(0.1)]).solve("Rest for 1 s", initial="3.7 V")
    model = dfn.Model(marquis.cell, physics=[losing(0.0)])
    result = model.solve("Rest for 1 s", initial="3.7 V")
    assert result.voltage == pytest.approx(3.7)
    with pytest.warns(dfn.InputWarning, match=r"another mine\.share"):
        model.with_values({"mine.share": 2.0}).solve("Rest for 1 s", initial=result)


def test_functions_have_their_multipliers_and_may_call_each_other(marquis):
    def twice(at):
        conductivity = at.function("electrolyte.conductivity", 1000.0)
        return at.function(dfn.Table([0, 1, 4], [0, 1, 10]), conductivity)

    model = dfn.Model(marquis.cell, physics=[submodel(dfn.Output("twice", LAYERS, "", twice))])
    name, plain = "electrolyte.conductivity_scale", marquis.cell["electrolyte.conductivity"](1000)
    taped = model.with_values({name: 2}).reduced_functional(
        "Rest for 1 s", lambda run: run["twice"][-1], name
    )
    assert [taped.functional, *taped.derivative()] == pytest.approx([6 * plain - 2, 3 * plain])
