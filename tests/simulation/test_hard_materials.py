"""Cells and loads at the edge of the model: each run ends with a reason and keeps its lithium."""

import numpy as np
import pytest
from balances import lithium

import dfn_fenicsx as dfn


def assert_sound(result, cell):
    assert np.isfinite([result.voltage, result.current]).all()
    assert "fail" not in result.stop_reason
    start, end = (sum(lithium(result, cell, time).values()) for time in (0.0, None))
    assert end == pytest.approx(start, rel=1e-8)


def test_a_dry_electrolyte_recovers(chen):
    steps = ["Discharge at 3C until 2.5 V", "Charge at 1C until 4.2 V"]
    result = chen.solve(steps)
    assert result.field("c_e", result.step_ends[0].time).x.array.min() < 1
    assert result.voltage[-1] == pytest.approx(4.2, abs=1e-6)
    assert_sound(result, chen.cell)
    functional = chen.reduced_functional(steps, lambda run: run.time[-1], ["positive.porosity"])
    assert np.isfinite(functional.derivative()).all()


def test_a_flat_potential_does_not_collapse_the_steps(data):
    cell = dfn.load_cell(data / "bpx" / "lfp_18650_cell_BPX.json")
    count = []
    result = dfn.Model(cell).solve(
        ["Discharge at C/20 until 2 V", "Charge at C/20 until 3.65 V"],
        progress=lambda *_: count.append(1),
    )
    assert result.time[-1] > 38 * 3600
    assert len(count) < 300
    assert_sound(result, cell)


def test_a_kinked_table_in_either_order_does_not_collapse_the_steps(marquis):
    x = np.linspace(0, 1, 21)
    y = marquis.cell.open_circuit_potential("negative", x)
    count = []
    rising, falling = (
        marquis.with_values({"negative.ocp": table}).solve(
            "Discharge at C/20", progress=lambda *_: count.append(1)
        )
        for table in ((x, y), (x[::-1], y[::-1]))
    )
    assert np.array_equal(rising.voltage, falling.voltage)
    assert len(count) < 2 * 200
