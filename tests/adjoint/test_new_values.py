"""A functional that is called at new values agrees with a fresh one that is made there."""

import numpy as np
import pyadjoint
import pytest
from gradients import assert_exact, mean_square_voltage, typical

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.parameters import PARAMETERS

THICKNESS, PORES = "negative.thickness", "negative.porosity"
PULSE = "Discharge at 2C for 100 s"


def figures(functional, values):
    """The value, and the change by the adjoint and by the tangent as each control grows alone."""
    value = functional(values)
    by_adjoint = [np.vdot(*pair) for pair in zip(functional.derivative(), values, strict=True)]
    return [value, *by_adjoint, functional.tlm(values)]


def test_an_energy_per_thickness_has_the_new_thickness(chen):
    model = dfn.Model(chen.cell, resolution=dfn.Resolution(10, 2, 10, 12))
    functional = model.reduced_functional(
        "Discharge at 5 A until 2.5 V",
        lambda run: run.energy / 3600 / (1e6 * run.parameter(THICKNESS)),
        [THICKNESS],
    )
    assert functional(40e-6) == pytest.approx(0.2096, rel=5e-3)
    assert functional.derivative()[0] == pytest.approx(-59.9, rel=5e-3)


def test_all_that_an_objective_can_use_follows_near_and_far_and_after_a_failure(marquis):
    names = [THICKNESS, PORES, "positive.bruggeman", "step0.current", "step1.duration"]
    # With the fields of the other tests, whose kernels it then shares.
    fields = {"positive.active_fraction": lambda x: 0.5, "positive.rate_constant": lambda x: 6e-12}
    graded = marquis.with_values(fields | {PORES: lambda x: 0.3})

    def objective(run):
        numbers = [
            *map(run.parameter, [*names, "positive.solid_bruggeman"]),
            *(run.energy, run.time[-1], run.voltage[-1], run.current[0], run.voltage_at(150.0)),
            *(run.discharge_capacity[-1], run.plating_margin[-1], run.least("voltage", step=1)),
            *(run.highest("voltage"), run.mean("c_surf", 150.0, region="negative")),
        ]
        return np.sum(np.log(numbers))

    def made_at(thickness, pores, bruggeman, current, duration):
        model = graded.with_values(dict(zip(names, (thickness, pores, bruggeman), strict=False)))
        steps = [f"Discharge at {current} A until 3.6 V", f"Rest for {duration} s"]
        return model.reduced_functional(steps, objective, names, initial=0.9)

    first = [100e-6, np.linspace(0.3, 0.25, len(marquis.points("negative"))), 1.5, 1.0, 60.0]
    near, far = [1.01 * one for one in first], [70e-6, 0.8 * first[1], 2.0, 0.4, 200.0]
    functional = made_at(*first)
    for values, tapings in ((near, 1), (far, 2), (first, 3)):
        fresh = made_at(*values)
        expected = figures(fresh, values)
        found = figures(functional, values)
        assert found[0] == pytest.approx(expected[0], abs=2e-3)
        assert found[1:] == pytest.approx(expected[1:], rel=1e-2)
        assert functional.tapings == tapings
        assert expected[-1] == pytest.approx(sum(expected[1:-1]), rel=1e-6)
        with pytest.raises(dfn.InputError, match="asks for 150 s"):
            functional([*values[:3], 30.0, 1.0])
        with pytest.raises(dfn.SolverError, match="last evaluation failed"):
            functional.derivative()
    assert_exact(fresh, size=5e-4)


@pytest.mark.parametrize("initial", [0.6, "3.8 V"])
def test_every_number_of_a_warm_cell_follows(marquis, initial):
    model = dfn.Model(marquis.cell, thermal="lumped", resolution=0.25)
    names = [
        name
        for name in marquis.cell.values
        if PARAMETERS[name].fittable
        and not name.endswith(("stoichiometry", "thermal_conductivity", "_scale"))
    ]
    options = {"initial": initial, "time_step": 25}

    def objective(run):
        return run.voltage[-1] + run.temperature[-1] + run.discharge_capacity[-1]

    functional = model.reduced_functional(PULSE, objective, names, **options)
    values = {name: float(0.97 * typical(name, marquis.cell[name])) for name in names}
    expected = objective(model.with_values(values).solve(PULSE, **options))
    assert functional(list(values.values())) == pytest.approx(expected, abs=1e-7)
    assert_exact(functional, size=2e-4)


def test_an_objective_that_branches_on_equality_takes_the_branch_of_the_new_value(marquis):
    name = "cell.contact_resistance"

    def objective(run):
        return run.time[-1] * (1 if run.parameter(name) == 0 else 2)

    functional = marquis.reduced_functional(PULSE, objective, [name])
    functional.optimize_tape()
    assert [functional(ohms) for ohms in (0.0, 1e-3, 0.0)] == pytest.approx([100, 200, 100])


def test_a_mean_over_time_has_taped_weights(marquis):
    def objective(run):
        return np.average(run.current[1:], weights=np.diff(run.time))

    steps = ["Discharge at 1 A for 30 s", "Rest for 10 s"]
    functional = marquis.reduced_functional(steps, objective, ["step1.duration"])
    assert functional(15.0) == pytest.approx(30 / 45)
    assert functional.derivative()[0] == pytest.approx(-30 / 45**2)


def test_a_hold_that_had_no_length_runs_once_it_draws_a_current_of_either_sign(marquis):
    def passed(volts):
        step = f"Hold at {volts} V for 20 s or until 0.1 A"
        return marquis.solve(step, initial="3.8 V").discharge_capacity[-1]

    for volts in (3.75, 3.85):
        functional = marquis.reduced_functional(
            "Hold at 3.801 V for 20 s or until 0.1 A",
            lambda run: run.discharge_capacity[-1],
            ["step0.voltage"],
            initial="3.8 V",
        )
        assert functional(3.801) == pytest.approx(0, abs=1e-9)
        assert functional(volts) == pytest.approx(passed(volts), rel=1e-3)


def test_a_rest_ends_on_its_temperature_from_the_side_that_the_new_values_give(marquis):
    names = ["cell.initial_temperature", "cell.ambient_temperature"]
    step = "Rest for 100 s or until 300 K"
    cell = marquis.cell.with_values({"cell.heat_transfer_coefficient": 1.0})
    model = dfn.Model(cell, thermal="lumped", resolution=0.25)
    cases = [(305, 295), (298, 295), (295, 305), (302, 305), (302, 295), (298, 305), (298, 295)]
    models = [model.with_values(dict(zip(names, case, strict=True))) for case in cases]
    functional = models[0].reduced_functional(step, lambda run: run.time[-1], names)
    for case, there in zip(cases, models, strict=True):
        assert functional(case) == pytest.approx(there.solve(step).time[-1], rel=0.02), case


@pytest.mark.parametrize(
    "name", ["cell.contact_resistance", "negative.diffusivity_activation_energy"]
)
def test_the_gradient_of_a_control_at_zero(marquis, name):
    model = marquis.with_values({name: 0.0, "cell.ambient_temperature": 310.0})
    assert_exact(model.reduced_functional(PULSE, mean_square_voltage, [name]))


def test_pyadjoints_minimize_gives_floats(marquis):
    functional = marquis.reduced_functional(
        "Rest for 10 s", lambda run: (run.time[-1] - 14) ** 2, ["step0.duration"]
    )
    best = pyadjoint.minimize(functional, bounds=[[5.0], [20.0]])
    assert isinstance(best, float)
    assert best == pytest.approx(14)
