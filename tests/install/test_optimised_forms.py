"""The other tests compile forms with -O1. Users get them vectorised."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json
import dfn_fenicsx as dfn

model = dfn.Model(dfn.load_cell("marquis2019"), dfn.Pouch(columns=(3, 2)), thermal="resolved")
run = model.solve("Discharge at 2C for 5 minutes", time_step=30)
data = dfn.Measurement(run.time, run.current, run.voltage + 0.01)
bounds = {"negative.bruggeman": (1, 3), "positive.diffusivity": (1e-14, 1e-12)}
_, gradient = dfn.Calibration(model, data, bounds, time_step=30).value_and_gradient()
print(json.dumps([list(run.voltage), list(run.temperature), list(gradient.values())]))
"""


def figures(**variables):
    environment = {name: value for name, value in os.environ.items() if name != "DFN_CFLAGS"}
    command = [sys.executable, "-c", SCRIPT]
    return json.loads(subprocess.check_output(command, env=environment | variables, timeout=500))


def test_the_default_flags_give_the_voltage_heat_and_gradient_of_plain_code():
    voltage, temperature, gradient = figures()
    plain = figures(DFN_CFLAGS="-O1")
    assert voltage == pytest.approx(plain[0], abs=1e-9)
    assert temperature == pytest.approx(plain[1], abs=1e-7)
    assert gradient == pytest.approx(plain[2], rel=1e-6)
    assert all(gradient)
