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
    assert_exact(functional, size=3e-4)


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
