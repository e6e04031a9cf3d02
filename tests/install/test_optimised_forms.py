"""The other tests compile forms with -O1. Users get them vectorised."""

import json
import os
import subprocess
import sys

import pytest

# One electrode has a table and a varying diffusivity, and the other a formula and a constant one.
SCRIPT = """
import json, os, sys
from pyadjoint import AdjFloat
import dfn_fenicsx as dfn

cell = dfn.load_cell("marquis2019").with_values({
    "negative.ocp": ([0, 0.2, 0.7, 0.75, 1], [0.9, 0.25, 0.19, 0.18, 0.1]),
    "negative.diffusivity": "4e-14 * exp(1 - 2 * x)",
})
coarse = dfn.Resolution(3, 1, 3, particle=3)
is_pouch = sys.argv[1] == "pouch"
shape = {"geometry": dfn.Pouch(columns=(3, 2)), "thermal": "resolved"} if is_pouch else {}
model = dfn.Model(cell, resolution=coarse, accuracy=1, **shape)
step, names = "Discharge at 2C for 5 minutes", ["negative.bruggeman", "negative.diffusivity_scale"]
run = model.solve(step, time_step=30)
energy = model.reduced_functional(step, lambda run: run.energy, names, time_step=30)
found = {"voltage": run.voltage, "adjoint": energy.derivative()}
if is_pouch:
    found["temperature"] = run.temperature
if is_pouch and "DFN_CFLAGS" not in os.environ:
    found["tangent"] = [energy.tlm([AdjFloat(name == one) for name in names]) for one in names]
print(json.dumps({name: list(map(float, values)) for name, values in found.items()}))
"""


def figures(shape, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "DFN_CFLAGS"}
    command = [sys.executable, "-c", SCRIPT, shape]
    return json.loads(subprocess.check_output(command, env=environment | variables, timeout=500))


@pytest.mark.parametrize("shape", ["p2d", pytest.param("pouch", marks=pytest.mark.long)])
@pytest.mark.long
def test_the_default_flags_give_the_voltage_heat_and_derivatives_of_plain_code(shape):
    found, plain = figures(shape), figures(shape, DFN_CFLAGS=os.environ["DFN_CFLAGS"])
    assert found["voltage"] == pytest.approx(plain["voltage"], abs=1e-9)
    assert found["adjoint"] == pytest.approx(plain["adjoint"], rel=1e-6)
    assert all(plain["adjoint"])
    if shape == "pouch":
        assert found["temperature"] == pytest.approx(plain["temperature"], abs=1e-7)
        assert found["tangent"] == pytest.approx(plain["adjoint"], rel=1e-5)
