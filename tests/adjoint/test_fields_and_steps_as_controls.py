import numpy as np
import pytest
from gradients import assert_exact

import dfn_fenicsx as dfn

GRADED = {
    "negative.porosity": lambda x: 0.25 + 400 * x[-1 if len(x) == 3 else 0],
    "positive.active_fraction": lambda x: 0.45 + 0.05 * np.cos(20 * x[-1]),
    "positive.rate_constant": lambda x: 6e-12 * (1 + x[0]),
}
STEPS = ["Discharge at 2C until 3.55 V", "Charge at 1 W for 60 s", "Hold at 3.9 V for 30 s"]


def test_a_uniform_field_is_the_number(marquis):
    fields = {name: lambda x, name=name: marquis.cell[name] for name in GRADED}
    graded, plain = marquis.with_values(fields).solve(STEPS), marquis.solve(STEPS)
    assert graded.voltage == pytest.approx(plain.voltage, abs=1e-8)


def test_a_graded_electrode_holds_the_lithium_of_its_integral(marquis):
    def loading(x):
        return 0.3 + 0.4 * (x[0] - 125e-6) / 100e-6

    steps = ["Discharge at 1C for 20 minutes", "Rest for 20 hours"]
    graded = marquis.with_values({**GRADED, "positive.active_fraction": loading})
    assert graded.cell["positive.active_fraction"] == pytest.approx(0.5)
    rested = marquis.solve(steps).voltage[-1]
    assert graded.solve(steps).voltage[-1] == pytest.approx(rested, abs=2e-5)


@pytest.mark.parametrize("geometry", [None, dfn.Section(rows=3), dfn.Pouch(columns=(2, 2))])
def test_gradients_by_nodal_values(marquis, geometry):
    model = dfn.Model(marquis.cell, geometry, resolution=0.25).with_values(GRADED)

    def objective(run):
        spread = 0 if geometry is None else 1e4 * run.unevenness(time=100.0)
        return run.energy / 1e3 + run.least("plating_margin") + spread

    names = [*GRADED, "negative.thickness"]
    functional = model.reduced_functional(STEPS[0], objective, names, initial="3.8 V")
    assert len(functional.derivative()[0]) == len(model.points("negative"))
    assert_exact(functional, size=1e-3)


@pytest.mark.parametrize(
    "name", ["step0.current", "step1.power", "step1.duration", "step2.voltage"]
)
def test_gradients_by_a_steps_numbers(marquis, name):
    def objective(run):
        return run.energy + run.time[-1] + 1e3 * run.highest("voltage", step=1)

    assert_exact(marquis.reduced_functional(STEPS, objective, [name]), size=2e-3)


def test_a_step_that_is_changed_far_gives_the_run_of_that_step(marquis):
    names = ["step0.current", "step0.duration"]
    functional = marquis.reduced_functional("Discharge at 1 A for 60 s", lambda r: r.energy, names)
    result = marquis.solve("Discharge at 0.5 A for 2000 s")
    energy = np.trapezoid(result.voltage * result.current, result.time)
    assert functional([0.5, 2000.0]) == pytest.approx(energy, rel=5e-5)
    assert functional.derivative()[1] == pytest.approx(0.5 * result.voltage[-1], rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"negative.porosity": [0.3, 0.4]}, "needs 11 values"),
        ({"negative.porosity": lambda x: 0.3 - 1e4 * x[0]}, "negative.porosity must be above 0"),
        ({"negative.porosity": lambda x: x[2]}, "no value for each"),
        ({"negative.thickness": [1e-4] * 17}, "must be a number"),
    ],
)
def test_a_bad_field_is_refused(marquis, changes, cause):
    with pytest.raises(dfn.InputError, match=cause):
        marquis.with_values(changes)


@pytest.mark.parametrize("name", ["step0.duration", "step0.power", "step3.current"])
def test_a_number_that_a_step_lacks_is_refused(marquis, name):
    with pytest.raises(dfn.InputError, match=name):
        marquis.reduced_functional(STEPS, lambda run: run.energy, [name])


def test_a_field_stays_with_its_nodes_when_a_thickness_changes(marquis):
    model = dfn.Model(marquis.cell, resolution=1, accuracy=1)
    model = model.with_values({**GRADED, "positive.active_fraction": lambda x: 3e3 * x[0]})
    functional = model.reduced_functional(STEPS[0], lambda r: r.time[-1], ["negative.thickness"])
    thicker = model.with_values({"negative.thickness": 120e-6}).solve(STEPS[0])
    assert functional(120e-6) == pytest.approx(thicker.time[-1], rel=2e-3)


@pytest.mark.parametrize(
    "objective",
    [
        lambda run: np.std(run.voltage) + run.voltage[2:].var() + np.mean(run.voltage),
        lambda run: np.linalg.norm(np.diff(run.voltage)) + np.trapezoid(run.voltage, run.time),
        lambda run: (
            run.energy / run.parameter("positive.thickness") / run.parameter("step0.current")
        ),
        lambda run: run.least("voltage", step=1),
    ],
)
def test_what_an_objective_may_use_keeps_its_derivative(marquis, objective):
    steps = ["Discharge at 2C for 100 s", "Discharge at 1C until 3.9 V"]
    functional = marquis.reduced_functional(
        steps, objective, ["positive.thickness", "step0.current"]
    )
    assert_exact(functional)


@pytest.mark.parametrize(
    "function",
    [
        np.std,
        lambda v: np.sum(v[0] - v) + np.mean([v[0], v[1]]) + np.vdot(v, v),
        lambda v: np.sum(np.ones(3) * v[1]) + np.float64(2) ** v[2] + np.log(v[3]),
        lambda v: np.average(np.exp(v), weights=np.arange(len(v))) + np.tanh(np.arctan(v[0])),
    ],
)
def test_every_part_of_an_objective_is_evaluated_anew(marquis, function):
    """A part that had left the tape would pass the Taylor test, but keep its first value."""

    def taped(model):
        return model.reduced_functional(
            STEPS[1], lambda run: function(run.voltage), ["positive.thickness"], time_step=10
        )

    thinner = taped(marquis.with_values({"positive.thickness": 50e-6}))
    assert thinner.functional == pytest.approx(
        function(
            marquis.with_values({"positive.thickness": 50e-6}).solve(STEPS[1], time_step=10).voltage
        )
    )
    assert taped(marquis)(50e-6) == pytest.approx(thinner.functional, rel=1e-6)


@pytest.mark.parametrize("function", [np.min, max, lambda v: float(v[0]), lambda v: v[v > 3].sum()])
def test_what_would_lose_a_derivative_is_refused(marquis, function):
    with pytest.raises(dfn.InputError, match="would lose the derivative"):
        marquis.reduced_functional(STEPS[1], lambda run: function(run.voltage), ["step0.power"])


def test_an_impossible_control_is_refused(marquis):
    functional = marquis.reduced_functional(STEPS[1], lambda r: r.energy, ["separator.thickness"])
    with pytest.raises(dfn.InputError, match="thickness must be above 0"):
        functional(-2e-5)
