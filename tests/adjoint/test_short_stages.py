"""After a jump, a foil's two faces differ in temperature, and the preconditioner is far off."""

import numpy as np
import pytest
from gradients import mean_square_voltage

import dfn_fenicsx as dfn


def test_the_adjoint_by_the_ambient_is_exact_with_resolved_heat_in_3d(chen):
    coarse = dfn.Resolution(3, 1, 3, 12)
    model = dfn.Model(chen.cell, dfn.Pouch(columns=(2, 2)), thermal="resolved", resolution=coarse)
    step, name = "Discharge at 2C for 5 minutes", "cell.ambient_temperature"
    functional = model.reduced_functional(step, mean_square_voltage, name, initial=0.8)
    slope = float(functional.derivative()[0])
    above, below = (float(functional(np.array([298.15 + side * 0.01]))) for side in (1, -1))
    assert slope == pytest.approx((above - below) / 0.02, rel=1e-3, abs=0)


def test_a_seed_that_follows_steps_without_one_is_solved_in_full(marquis):
    """PETSc keeps a vector's norm, and the later steps leave that at 0."""
    steps, names = ["Discharge at 1C for 100 s", "Rest for 20 s"], ["positive.thickness"]
    coarse = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 1}
    expected, found = (
        dfn.Model(marquis.cell, geometry, **coarse)
        .reduced_functional(steps, lambda run: run.voltage_at(50.0), names)
        .derivative()[0]
        for geometry in (None, dfn.Pouch(columns=(2, 2), collectors="ideal"))
    )
    assert float(found) == pytest.approx(float(expected), rel=1e-7)
