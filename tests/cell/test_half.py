"""`Cell.half`, before any model is made."""

import blends
import numpy as np
import pytest

import dfn_fenicsx as dfn

X = np.linspace(0.3, 0.9, 7)


@pytest.mark.parametrize("side", ["negative", "positive"])
@pytest.mark.parametrize("name", ["chen2020", "marquis2019", "ai2020", "ecker2015", "prada2013"])
def test_it_holds_that_electrode_and_every_state_that_its_cell_gave_it(name, side):
    cell = dfn.load_cell(name)
    half, whole = cell.half(side), cell.balance()
    for member in ("thickness", "porosity", "diffusivity", "initial_stoichiometry", "ocp"):
        assert half[f"positive.{member}"] == cell[f"{side}.{member}"]
    own, used = half.balance(), getattr(whole, f"{side}_window")
    assert own.positive_capacity == pytest.approx(getattr(whole, f"{side}_capacity"))
    assert min(own.positive_window) <= min(used) and max(used) <= max(own.positive_window)
    assert half["cell.nominal_capacity"] == pytest.approx(own.capacity, rel=1e-3)
    limits = half["cell.lower_voltage_limit"], half["cell.upper_voltage_limit"]
    potentials = cell.open_circuit_potential(side, used)
    assert 0 < limits[0] < potentials.min() and potentials.max() <= limits[1] + 1e-8
    assert half.half("positive") is half


def test_a_blend_its_hysteresis_and_its_collector_carry_over():
    cell = blends.with_silicon().with_values({"negative_collector.conductivity": 5e7})
    half = cell.half("negative")
    for name in ("silicon.lithiation_ocp", "silicon.initial_hysteresis", "graphite.diffusivity"):
        assert half[f"positive.{name}"] == cell[f"negative.{name}"]
    for foil in ("negative", "positive"):
        assert half[f"{foil}_collector.conductivity"] == cell["negative_collector.conductivity"]
    expected = cell.open_circuit_potential("negative", X)
    assert half.open_circuit_potential("positive", X) == pytest.approx(expected)


def test_what_is_no_electrode_is_refused():
    cell = dfn.load_cell("chen2020")
    with pytest.raises(dfn.InputError, match="one of negative, positive, not 'separator'"):
        cell.half("separator")
    with pytest.raises(dfn.InputError, match="half cell already"):
        cell.half("positive").half("negative")
