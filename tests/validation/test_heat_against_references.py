"""Coupled heat at the default settings, against COMSOL and PyBaMM."""

import pytest

from comparison import thermal


def test_a_resolved_pouch_matches_comsol_as_curves_and_as_fields(data):
    pairs = thermal.comsol_pouch(data / thermal.COMSOL_POUCH, every=15)
    assert pairs["voltage"].rmse < 1e-3
    assert pairs["mean temperature"].worst < 0.05
    assert pairs["temperature"].worst < 0.05
    for name in ("negative collector", "positive collector", "current"):
        assert pairs[name].share < 0.01, name


def test_a_lumped_cell_matches_pybamm_at_1c_and_2c():
    pytest.importorskip("pybamm")
    for rate, pairs in thermal.lumped("chen2020", [1, 2], finest=40).items():
        assert pairs["voltage"].rmse < 1e-3, rate
        assert pairs["temperature"].worst < 0.1, rate
