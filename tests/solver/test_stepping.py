"""Time steps are taken in C, some at a time. That must not show."""

import signal

import interrupted_job
import numpy as np
import pytest
from launch import answers_of, on_ranks

import dfn_fenicsx as dfn
from dfn_fenicsx.solver.linear import choice
from dfn_fenicsx.solver.linear.multigrid import FieldPreconditioner
from dfn_fenicsx.solver.time import integrator

CELL = dfn.load_cell("marquis2019")
CYCLE = ["Discharge at 2C until 3.5 V", "Charge at 1C until 4.1 V", "Hold at 4.1 V until C/5"]


def test_a_run_is_the_same_however_many_steps_are_taken_at_once(marquis, monkeypatch):
    times = np.arange(200.0)
    steps = [*CYCLE, dfn.Measurement(times, 0.3 + 0.3 * np.sin(times) * (times % 50 > 10))]
    runs = []
    for most in (64, 5, 1):
        monkeypatch.setattr(integrator, "_MOST_STEPS", most)
        told = []
        run = marquis.solve(steps, progress=lambda *one, told=told: told.append(one))
        runs.append((told, run.voltage.tolist(), run.step_ends, run.least_plating_margin))
    assert len(runs[0][0]) > 200
    assert runs[0] == runs[1] == runs[2]


def test_a_progress_function_may_use_the_model(marquis, monkeypatch):
    monkeypatch.setattr(integrator, "_MOST_STEPS", 5)
    other = marquis.with_values({"positive.bruggeman": 2.5})
    disturbed = marquis.solve(CYCLE, progress=lambda *_: other.solve("Charge at 1C for 1 s"))
    assert disturbed.voltage.tolist() == marquis.solve(CYCLE).voltage.tolist()


@pytest.mark.parametrize("inside", ["apply", "applyTranspose"])
def test_ctrl_c_inside_petsc_is_a_keyboard_interrupt_and_spoils_nothing(inside, monkeypatch):
    monkeypatch.setitem(choice._MOST_FOR_DIRECT, 3, 0)
    tabs = [dfn.Tab("negative", "top", 1e-4, 1e-4), dfn.Tab("positive", "top", 3e-4, 1e-4)]
    narrow = dfn.Pouch(4e-4, 4e-4, tabs, columns=(2, 2))
    model = dfn.Model(CELL, narrow, resolution=dfn.Resolution(2, 1, 2), tolerance=2e-3)
    taped = model.reduced_functional(
        "Discharge at 1C for 1 s", lambda run: run.energy, ["positive.bruggeman"]
    )
    expected, usual = float(taped.derivative()[0]), getattr(FieldPreconditioner, inside)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        usual(*arguments)

    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(FieldPreconditioner, inside, interrupted)
            taped([1.6])
            taped.derivative()
    finally:
        signal.signal(signal.SIGINT, before)
    taped([CELL["positive.bruggeman"]])
    assert float(taped.derivative()[0]) == pytest.approx(expected, rel=1e-6)


def test_ctrl_c_that_reaches_one_rank_first_stops_all_together():
    for stopped, before, after in answers_of(on_ranks(2, interrupted_job)):
        assert stopped == ["solve", "derivative"]
        assert after == pytest.approx(before, rel=1e-6)


def test_a_limit_within_newtons_error_of_a_steps_end_is_landed_on(chen):
    """Cold and nearly empty, so that the voltage is steep and Newton's error is at its largest."""
    cold, voltages = chen.with_values({"cell.ambient_temperature": 264.0}), []
    cold.solve("Discharge at 3.5C until 2.5 V", initial=0.2, progress=lambda *x: voltages.append(x))
    for *_, voltage in voltages[-12:-1]:
        for end in voltage - np.array([3e-6, 1e-5, 3e-5]):
            run = cold.solve(f"Discharge at 3.5C until {end} V", initial=0.2)
            assert run.voltage[-1] == pytest.approx(end, abs=1e-6)
