import json
from pathlib import Path

import numpy as np
import pytest

from dfn_fenicsx import load_cell


@pytest.fixture
def nmc(data):
    """The command that fits eight parameters to the four measured discharges."""
    file = data / "bpx" / "nmc_pouch_cell_BPX.json"
    cell, words = load_cell(file), ["calibrate", file]
    words += [
        data / f"bpx/validation/NMC_25degC_{rate}.csv" for rate in ("Co20", "Co2", "1C", "2C")
    ]
    factors = {"diffusivity": (0.1, 10), "rate_constant": (0.1, 10)}
    factors["initial_stoichiometry"] = (0.9, 1.1)
    for side in ("negative", "positive"):
        words += ["--fit", f"{side}.bruggeman=1.2:2.5"]
        for own, (low, high) in factors.items():
            value = cell[name := f"{side}.{own}"]
            words += ["--fit", f"{name}={low * value}:{high * value}"]
    return words


def fit(folder):
    return json.loads(Path(folder, "fit.json").read_text())


@pytest.mark.long
def test_the_measured_nmc_cell_is_fitted_to_9_mv(dfn, nmc):
    dfn(*nmc, "--out", "fit", "--no-plots")
    found = fit("fit")
    assert found["initial_rmse_mV"] == pytest.approx(17, abs=1)
    assert found["rmse_mV"] <= 9.0
    assert found["format_version"] == 1
    assert len(found["values"]) == len(found["standard_errors"]) == 8
    cell = load_cell("fit/cell.json")
    for name, value in found["values"].items():
        assert cell[name] == pytest.approx(value, rel=1e-12, abs=0)
    rows = np.loadtxt("fit/curves.csv", delimiter=",", skiprows=1)
    errors = [np.sqrt(np.mean((rows[:, 5] - rows[:, 3])[rows[:, 0] == n] ** 2)) for n in range(4)]
    assert 1e3 * np.mean(errors) == pytest.approx(found["rmse_mV"])


@pytest.mark.long
def test_the_same_command_fits_a_pouch_on_two_ranks(launch, nmc):
    small = ("--columns", "1x1", "--max-iterations", 1, "--tolerance", "5mV", "--no-plots")
    small += ("--resolution", 0.5)
    launch(2, *nmc, "--geometry", "pouch", *small, "--out", "fit")
    found = fit("fit")
    assert (found["ranks"], found["inputs"]["geometry"]["shape"]) == (2, "pouch")
    assert found["initial_rmse_mV"] == pytest.approx(17, abs=2)
    assert found["rmse_mV"] < found["initial_rmse_mV"]
