"""Charge and energy, cycle by cycle."""

import numpy as np
import pytest
from gradients import assert_exact

import dfn_fenicsx as dfn

CYCLE = ["Discharge at 2 W for 300 s", "Rest for 60 s", "Charge at 0.5 A for 600 s"]
#: Two triangles of current. The first holds 75 A.s, and the second 50.
TURNING = dfn.Measurement([0, 100, 200, 250], [0, 1, -1, 0.0])


def test_each_cycle_has_what_its_steps_ask_for(marquis):
    result = marquis.solve(CYCLE, repeat=3, initial=0.6)
    cycles = result.cycles
    assert cycles["discharge_energy"] == pytest.approx([600] * 3, rel=1e-6)
    assert cycles["charge_capacity"] == pytest.approx([300 / 3600] * 3, rel=1e-8)
    assert cycles["end_time"] == pytest.approx([960, 1920, 2880])
    assert result.step[-1] == 8
    power = result.voltage * result.current
    assert result.energy == pytest.approx(np.trapezoid(power, result.time), abs=0.05)
    charged = -np.trapezoid(power.clip(max=0), result.time)
    assert result.efficiency == pytest.approx(1800 / charged, rel=1e-4)
    assert cycles["energy_efficiency"] == pytest.approx(600 / cycles["charge_energy"], rel=1e-6)


def test_a_current_that_turns_is_cut_where_it_does(marquis):
    cycles = marquis.solve(TURNING, initial=0.5, times=[250]).cycles
    assert 3600 * cycles["discharge_capacity"] == pytest.approx([75], rel=1e-7)
    assert 3600 * cycles["charge_capacity"] == pytest.approx([50], rel=1e-7)


def test_a_run_that_stops_has_the_cycles_that_began(marquis):
    result = marquis.solve(["Discharge at 1C for 1500 s", "Rest for 1 s"], repeat=9)
    assert result.cycles["end_time"] == pytest.approx([1501, 3002, result.time[-1]])
    assert np.isnan([result.efficiency, *result.cycles["coulombic_efficiency"]]).all()


@pytest.mark.parametrize("repeat", [0, 1.5, "2", True, 10**7])
def test_a_bad_repeat_is_refused(marquis, repeat):
    with pytest.raises(dfn.InputError, match="repeat"):
        marquis.solve(CYCLE, repeat=repeat)


def test_a_steps_control_acts_in_every_cycle(marquis):
    def objective(run):
        return 3600 * run.cycles["charge_capacity"] @ [1, 10] + run.cycles["end_time"][-1]

    names = ["step2.current", "step2.duration"]
    functional = marquis.reduced_functional(CYCLE, objective, names, repeat=2, initial=0.6)
    assert functional([-0.51, 610]) == pytest.approx(11 * 0.51 * 610 + 2 * 970)
    assert functional.derivative() == pytest.approx([-11 * 610, 11 * 0.51 + 2])


def test_cycles_have_exact_gradients(marquis):
    def objective(run):
        return run.efficiency + run.cycles["coulombic_efficiency"][-1] + run.energy / 1000

    steps = [
        "Discharge at 2C until 3.6 V at 30 degC",
        TURNING,
        "Charge at 1C until 3.9 V at 20 degC",
    ]
    names = ["negative.diffusivity", "step0.current", "step0.ambient", "step2.ambient"]
    assert_exact(marquis.reduced_functional(steps, objective, names, repeat=2))
