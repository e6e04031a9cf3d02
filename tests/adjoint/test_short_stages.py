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
