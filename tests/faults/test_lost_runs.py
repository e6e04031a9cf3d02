"""Runs that the solver once could not finish, or could not take a second time."""

from pathlib import Path

import numpy as np
import pytest
from differential import invariants, routes
from differential.cases import Kinds, draw

import dfn_fenicsx as dfn
from dfn_fenicsx.cell import BUILT_IN_CELLS
from dfn_fenicsx.geometry.loading import load_geometry
from dfn_fenicsx.runs import attempt

NAMES = [
    f"{side}.{name}"
    for name in ("thickness", "rate_constant", "diffusivity_scale")
    for side in ("negative", "positive")
]


def model_of(cell, kelvin, values):
    changes = dict(zip(NAMES, values, strict=True)) | {"cell.ambient_temperature": kelvin}
    return dfn.Model(dfn.load_cell(cell).with_values(changes))


def test_an_electrolyte_that_turns_to_glass_is_followed_to_the_limit():
    model = model_of("ai2020", 253.06, [7.462e-5, 1.0759e-4, 1.124e-12, 6.716e-11, 0.640, 0.965])
    # Its front is as sharp as any mesh, so refining gives up.
    with pytest.warns(dfn.InputWarning, match="through the layers. Finer meshes do not help"):
        result = model.solve("Discharge at 0.059C until 3.0 V")
    assert result.voltage[-1] == pytest.approx(3.0, abs=1e-5)
    # Its diffusivity has a pole at this concentration.
    assert result.field("c_e").x.array.max() > (253.06 - 229) / 0.005


def test_a_dry_cell_takes_a_fast_charge(data):
    values = [6.80493e-5, 5.3967657e-5, 8.1575169e-13, 7.7317382e-12, 0.77663504, 2.9004552]
    result = model_of(data / "bpx/lfp_18650_cell_BPX.json", 281.23571, values).solve(
        [
            "Hold at 3.65 V until C/20",
            "Discharge at 3.328C for 2084.1 s or until 2.0 V",
            "Charge at 5.184C for 447.3 s or until 3.65 V",
        ]
    )
    assert result.voltage[-1] == pytest.approx(3.65, abs=1e-5)


@pytest.mark.parametrize("seed", [349, 431])
def test_a_steep_potential_and_a_dry_electrolyte_are_solved(data, seed):
    files = [str(data / f"bpx/{name}_cell_BPX.json") for name in ("lfp_18650", "nmc_pouch")]
    case = draw(seed, Kinds([*BUILT_IN_CELLS[:5], *files]))
    assert "lfp" in case.cell.name
    invariants.check(case, routes.solved(case))


def test_a_roll_on_which_the_bare_preconditioner_diverges_gives_its_fields_again(monkeypatch):
    monkeypatch.setattr(attempt, "_HISTORY_MEGABYTES", 0)
    roll = load_geometry(Path(__file__).parents[2] / "meshes/roll_multiple_tabs.toml")
    result = dfn.Model(dfn.load_cell("marquis2019"), roll).solve("Discharge at C/10 for 70 s")
    # The positive tab is the lowest point of its foil, and the other foil is near 0 V.
    for time in result._record.trace.ends:
        potential = result.field("phi_s", time).x.array
        voltage = np.interp(time, result.time, result.voltage)
        assert potential[potential > 3].min() == pytest.approx(voltage, abs=2e-5)


def test_a_step_is_solved_again_where_newtons_method_fails_on_it_whole(monkeypatch):
    chen, steps = dfn.Model(dfn.load_cell("chen2020")), "Discharge at 2C for 10 minutes"
    expected = chen.solve(steps).field("c_surf", 400.0).x.array
    monkeypatch.setattr(attempt, "_HISTORY_MEGABYTES", 0)
    result, stage = chen.solve(steps), chen._setup.discretisation.stage
    solved = [0.0]

    def spoil(afresh):
        """Newton's method fails on a stage that is 20 s longer than the last one that it solved."""
        tau = stage.workspace.inputs.scalars[0]
        if tau > solved[0] + 20 or not afresh:
            stage._solution.set(np.nan)
        else:
            solved[0] = tau
        return False

    stage.shared.prepare, stage.shared.review = spoil, int
    assert result.field("c_surf", 400.0).x.array == pytest.approx(expected, rel=1e-4)
