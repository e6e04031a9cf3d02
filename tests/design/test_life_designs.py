import pytest

import dfn_fenicsx as dfn

CYCLE = ["Discharge at 1C until 3.3 V", "Charge at 1C until 1 A.h", "Rest for 10 minutes"]
CHECKUP = ["Hold at 4 V for 3 hours", "Discharge at 1C until 3.3 V"]
CURRENT = {"step1.current": (-6, -1)}


@pytest.fixture(scope="module")
def model():
    cell = dfn.load_cell("okane2022").with_values({"sei.solvent_diffusivity": 1e-19})
    physics = ["sei:solvent-diffusion", "porosity-change"]
    return dfn.Model(cell, physics=physics, resolution=0.5, accuracy=0.01)


@pytest.mark.long
def test_a_film_that_grows_with_time_asks_for_the_shortest_charge_allowed(model, tmp_path):
    life = {"repeat": 30, "checkup": dfn.Checkup(CHECKUP, every=30), "initial": 0.5}
    slow = [("charging_time", 1200, None)]
    design = dfn.Design(model, CYCLE, "capacity_left", CURRENT, slow, skip_cycles=True, **life)
    best = design.solve(tolerance=1e-3, checkpoint=tmp_path / "design.json")
    assert best.feasible
    # 1 A.h in 1,200 s.
    assert best.values["step1.current"] == pytest.approx(-3, rel=1e-3)
    first, last = best.model.solve(best.steps, **life).checkups["capacity"]
    assert 1 - best.objective == pytest.approx(1 - last / first, rel=0.02)

    shorter = dfn.Design(model, CYCLE, "capacity_left", CURRENT, slow, **life | {"repeat": 31})
    with pytest.raises(dfn.InputError, match="steps"):
        shorter.solve(checkpoint=tmp_path / "design.json")


def test_a_life_that_cannot_be_measured_is_refused(model):
    with pytest.raises(dfn.InputError, match="two check-ups, or else a repeat of 3"):
        dfn.Design(model, CYCLE, "capacity_left", CURRENT, repeat=2)
    with pytest.raises(dfn.InputError, match="needs a step that charges"):
        dfn.Design(model, CYCLE[::2], "charging_time", {"step1.duration": (60, 900)})
    clogging = model.with_values({"sei.solvent_diffusivity": 1e-16})
    with pytest.raises(dfn.SolverError, match="before its last capacity"):
        dfn.Design(clogging, CYCLE, "capacity_left", CURRENT, repeat=50, initial=0.5)
