"""Gradients on frozen steps: the Taylor remainder falls with the square of the perturbation."""

import numpy as np
import pyadjoint
import pytest
from gradients import PARAMETERS, assert_exact, mean_square_voltage

import dfn_fenicsx as dfn

PULSE = ["Discharge at 2C for 10 minutes", "Rest for 2 minutes"]
CYCLE = [
    "Discharge at 2C until 3.5 V",
    "Charge at 3 W until 4 V",
    "Hold at 4 V until C/4",
    "Rest for 1 minute",
]


@pytest.fixture(scope="module")
def model(marquis):
    """Off its reference temperature, and with no parameter at a value that hides another."""
    return marquis.with_values(
        {
            "cell.ambient_temperature": 305.0,
            "cell.contact_resistance": 0.01,
            "separator.porosity": 0.5,
            "negative.conductivity": 1.0,
            "positive.conductivity": 1.0,
        }
    )


@pytest.mark.parametrize("name", PARAMETERS)
def test_each_parameter_alone(model, name):
    assert_exact(model.reduced_functional(PULSE, mean_square_voltage, [name]))


@pytest.mark.parametrize(
    "objective",
    [
        lambda run: run.time[-1],
        lambda run: run.discharge_capacity[-1],
        lambda run: np.trapezoid(run.current * run.voltage, run.time),
        lambda run: run.voltage_at(1900.0) + sum(run.voltage_at([0, 100, 1200])),
        lambda run: run.mean("c_e", 1700.0, of=lambda c: (c - 1000) ** 2),
        lambda run: run.mean("c_surf", region="negative"),
    ],
)
def test_objectives_through_steps_that_end_on_limits(model, objective):
    assert_exact(model.reduced_functional(CYCLE, objective, PARAMETERS), size=5e-4)


@pytest.mark.parametrize("initial", [0.7, "3.8 V"])
@pytest.mark.parametrize(
    "name",
    [
        "negative.thickness",
        "positive.max_concentration",
        "negative.particle_radius",
        "cell.ambient_temperature",
    ],
)
def test_the_chain_through_the_initial_state(marquis, initial, name):
    step, options = "Discharge at 1C for 10 minutes", {"initial": initial, "time_step": 60}
    functional = marquis.reduced_functional(step, lambda run: run.voltage[-1], [name], **options)
    value = marquis.cell[name]
    up, down = (
        marquis.with_values({name: value * k}).solve(step, **options).voltage[-1]
        for k in (1 + 1e-4, 1 - 1e-4)
    )
    assert functional.derivative()[0] == pytest.approx((up - down) / (2e-4 * value), rel=1e-4)


@pytest.mark.parametrize("name", ["negative.diffusivity", "positive.diffusivity"])
def test_a_weak_gradient_agrees_with_finite_differences_whatever_else_is_taped(marquis, name):
    step = "Discharge at C/10 for 5 hours"
    value = marquis.cell[name]
    up, down = (
        marquis.with_values({name: value * k}).solve(step, time_step=600).voltage[-1]
        for k in (1.001, 0.999)
    )
    for objective in (
        lambda run: run.voltage[-1],
        lambda run: run.voltage[-1] + 0 * run.mean("c_mean"),
    ):
        functional = marquis.reduced_functional(step, objective, [name], time_step=600)
        assert functional.derivative()[0] == pytest.approx((up - down) / (0.002 * value), rel=1e-4)


def test_the_time_of_a_cut_off_has_the_gradient_of_new_runs(marquis):
    name, step = "negative.initial_stoichiometry", "Discharge at 1C until 3.3 V"
    up, down = (
        marquis.with_values({name: marquis.cell[name] + d}).solve(step, time_step=5).time[-1]
        for d in (1e-3, -1e-3)
    )
    functional = marquis.reduced_functional(step, lambda run: run.time[-1], [name])
    assert functional.derivative()[0] == pytest.approx((up - down) / 2e-3, rel=2e-3)


@pytest.mark.parametrize("cell", ["ecker2015", "ai2020"])
def test_tables_and_varying_diffusivity(cell):
    cell = dfn.load_cell(cell)
    # A table has no derivative at its points, so it keeps few enough for the steps to miss them.
    thinned = {
        name: dfn.Table(one.x[::25], one.y[::25])
        for name, one in cell.functions.items()
        if isinstance(one, dfn.Table)
    }
    model = dfn.Model(cell.with_values({"cell.ambient_temperature": 290.0, **thinned}))
    names = [
        "negative.diffusivity_scale",
        "positive.particle_radius",
        "negative.initial_stoichiometry",
        "electrolyte.thermodynamic_factor_scale",
        "positive.diffusivity_activation_energy",
    ]
    assert_exact(model.reduced_functional(PULSE, mean_square_voltage, names), size=1e-4)


@pytest.mark.parametrize("options", [{}, {"time_step": 20, "scheme": "backward-euler"}])
def test_a_replay_that_the_cells_limit_ends(model, options):
    ramp = dfn.Measurement([0, 100, 100, 110, 3000], [0.5, 1, -1, 0.3, 3])
    functional = model.reduced_functional(
        ramp, lambda run: run.discharge_capacity[-1], PARAMETERS, **options
    )
    assert_exact(functional, size=2e-3)


@pytest.mark.parametrize("geometry", [dfn.Section(rows=2), dfn.Section(rows=2, collectors="ideal")])
def test_in_two_dimensions_from_a_saved_state(model, geometry):
    model = dfn.Model(model.cell, geometry, resolution=0.4)
    names = [name for name in PARAMETERS if "initial" not in name]
    start = model.solve("Discharge at 1C for 1 minute")
    assert_exact(
        model.reduced_functional(CYCLE, lambda run: run.time[-1], names, initial=start), size=2e-3
    )


def test_a_slow_particle_has_a_gradient(data):
    cell = dfn.load_cell(data / "bpx" / "lfp_18650_cell_BPX.json").with_values(
        {"negative.diffusivity": 3e-15}
    )
    step, names = "Discharge at 1C for 10 seconds", ["negative.diffusivity"]
    assert_exact(
        dfn.Model(cell).reduced_functional(step, lambda run: run.voltage[-1], names), size=0.1
    )


def test_far_from_the_taped_values_it_is_still_the_model(marquis):
    name, steps = (
        "negative.initial_stoichiometry",
        ["Discharge at 1C for 40 minutes", "Rest for 1 minute"],
    )
    functional = marquis.reduced_functional(
        steps, lambda run: run.time[-1] * run.voltage[-1], [name]
    )
    for value in (0.4, 0.8):
        result = marquis.with_values({name: value}).solve(steps)
        assert functional([value]) == pytest.approx(result.time[-1] * result.voltage[-1], rel=1e-4)
    assert functional.tapings == 3


def test_the_callers_tape_is_left_alone(marquis):
    tape, annotating = pyadjoint.Tape(), pyadjoint.annotate_tape()
    pyadjoint.set_working_tape(tape)
    blocks = len(tape.get_blocks())
    functional = marquis.reduced_functional(PULSE, mean_square_voltage, ["negative.porosity"])
    assert isinstance(functional, pyadjoint.ReducedFunctional)
    assert pyadjoint.get_working_tape() is tape
    assert (len(tape.get_blocks()), pyadjoint.annotate_tape()) == (blocks, annotating)


@pytest.mark.parametrize(
    ("objective", "names", "cause"),
    [
        (mean_square_voltage, ["negative.brugeman"], "negative.bruggeman"),
        (mean_square_voltage, ["electrolyte.conductivity"], "conductivity_scale"),
        (mean_square_voltage, ["cell.heat_transfer_coefficient"], "no effect"),
        (mean_square_voltage, ["cell.lower_voltage_limit"], "not fitted"),
        (lambda run: float(run.voltage[-1]), ["negative.porosity"], "would lose the derivative"),
        (lambda run: run.voltage_at(1e5), ["negative.porosity"], "the run ends at 720 s"),
    ],
)
def test_what_has_no_gradient_is_refused(marquis, objective, names, cause):
    with pytest.raises(dfn.InputError, match=cause):
        marquis.reduced_functional(PULSE, objective, names)
