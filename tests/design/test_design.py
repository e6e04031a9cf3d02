import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.design import optimisers

PORES, ACTIVE = "positive.porosity", "positive.active_fraction"
PULSE = "Discharge at 3C for 200 s"


def graded(cell, cells):
    model = dfn.Model(cell, resolution=dfn.Resolution(4, 2, cells), tolerance=2e-3)
    return model.with_values({PORES: lambda x: 0.3})


def most_energy(model):
    constraints, complements = [(ACTIVE, 0.5, 0.5)], {ACTIVE: PORES}
    design = dfn.Design(
        model, PULSE, "energy", {PORES: (0.1, 0.6)}, constraints, complements=complements
    )
    return design.solve(tolerance=1e-4)


def test_the_fastest_charge_runs_at_the_highest_current(marquis):
    controls = {"step0.current": (-2.0, -0.1), "step0.duration": (10, 2000)}
    design = dfn.Design(
        marquis, "Charge at 1 A for 100 s", "time", controls, [("charge", 0.05, 0.05)], initial=0.2
    )
    best = design.solve()
    assert (best.feasible, best.stop_reason) == (True, "converged")
    assert best.values == pytest.approx({"step0.current": -2, "step0.duration": 90}, rel=1e-3)
    result = best.model.solve([step.text for step in best.steps], initial=0.2)
    assert result.time[-1] == pytest.approx(best.objective)


@pytest.mark.parametrize("most_for_slsqp", [200, 0], ids=["slsqp", "augmented lagrangian"])
def test_a_finer_mesh_takes_about_as_many_iterations(marquis, monkeypatch, most_for_slsqp):
    monkeypatch.setattr(optimisers, "_MOST_FOR_SLSQP", most_for_slsqp)
    coarse, fine = (most_energy(graded(marquis.cell, cells)) for cells in (20, 80))
    assert coarse.feasible and fine.feasible
    assert len(fine.history) <= 1.4 * len(coarse.history) + 1
    gains = [best.objective - best.history[0] for best in (coarse, fine)]
    assert gains[0] > 0
    assert gains[1] == pytest.approx(gains[0], rel=0.1)
    # The ionic current is greatest beside the separator, so the pores belong there.
    assert fine.values[PORES][0] > 0.3 > fine.values[PORES][-1]
    assert fine.values[PORES] + fine.values[ACTIVE] == pytest.approx(0.8)
    result = fine.model.solve(PULSE)
    energy = np.trapezoid(result.voltage * result.current, result.time)
    assert energy == pytest.approx(fine.objective, rel=3e-4)


def test_a_gradient_that_the_constraint_nearly_cancels_is_still_followed(marquis):
    """Most of the energy at the cut-off goes with the active mass, which is held."""
    design = dfn.Design(
        graded(marquis.cell, 10),
        "Discharge at 3C until 3.2 V",
        "energy",
        {PORES: (0.1, 0.5)},
        [(ACTIVE, 0.5, 0.5)],
        complements={ACTIVE: PORES},
    )
    pores = design.solve(tolerance=1e-4).values[PORES]
    assert pores[0] > 0.32 > 0.2 > pores[-1]


def test_constraints_that_cannot_be_met_are_reported(marquis):
    design = dfn.Design(marquis, PULSE, "energy", {PORES: (0.2, 0.4)}, [(PORES, 0.5, None)])
    best = design.solve()
    assert not best.feasible
    assert "no design" in best.stop_reason


def test_a_constrained_search_steps_back_from_a_run_that_fails(marquis, tmp_path):
    def objective(run):
        return (run.parameter("step0.duration") - 95) ** 2 + 0 * run.voltage_at(90.0)

    controls, constraints = {"step0.duration": (10, 1000)}, [("time", None, 500)]
    for resumed in (False, True):
        design = dfn.Design(marquis, "Rest for 100 s", objective, controls, constraints)
        best = design.solve(checkpoint=tmp_path / "design.json")
        assert (best.resumed, best.stop_reason) == (resumed, "converged")
        assert best.values["step0.duration"] == pytest.approx(95, abs=0.1)
        assert sorted(best.history, reverse=True) == list(best.history)
    assert "asks for 90 s" in (tmp_path / "design.json").read_text()


def test_a_design_that_overfills_an_electrode_warns(marquis):
    model = graded(marquis.cell, 4).with_values({ACTIVE: lambda x: 0.5})
    design = dfn.Design(model, PULSE, "energy", {PORES: (0.2, 0.6)})
    with pytest.warns(dfn.InputWarning, match="fill up to 110.0% of the positive") as caught:
        best = design.solve(tolerance=1e-4)
    assert str(caught[-1].message) in best.warnings


def test_a_design_that_outgrows_the_cells_volume_warns(marquis):
    model = dfn.Model(marquis.cell, thermal="lumped", resolution=0.25, accuracy=1)
    controls = {"positive.thickness": (100e-6, 300e-6)}
    design = dfn.Design(model, "Discharge at 1C for 5 s", "energy", controls)
    with pytest.warns(dfn.InputWarning, match="cell.volume is less"):
        (warning,) = design.solve().warnings
    assert "cell.volume is less" in warning


@pytest.mark.parametrize(
    ("objective", "controls", "constraints", "cause"),
    [
        ("enrgy", {PORES: (0.2, 0.4)}, [], "Did you mean 'energy'"),
        ("peak_temperature", {PORES: (0.2, 0.4)}, [], "needs a thermal model"),
        ("unevenness", {PORES: (0.2, 0.4)}, [], "needs a plane"),
        ("energy", {PORES: (0.2, 1.4)}, [], "at most 1"),
        ("energy", {"step0.current": (-1, 3)}, [], "keep its sign"),
        ("energy", {PORES: (0.2, 0.4)}, [("time", 2, 1)], "no value lies"),
        (lambda run: 1.0, {PORES: (0.2, 0.4)}, [], "one taped number"),
    ],
)
def test_a_bad_design_is_refused(marquis, objective, controls, constraints, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Design(marquis, PULSE, objective, controls, constraints)
