import numpy as np
import pytest
from shapes import CELL, COARSE, model_of

import dfn_fenicsx as dfn
from dfn_fenicsx.cli import main

long = pytest.mark.long
STEP = "Discharge at 3C for 20 s"
FOILS = [f"{side}_collector.thickness" for side in ("negative", "positive")]


def loss(run):
    return run.losses["collectors"][-1]


@long
def test_foils_of_a_fixed_mass_take_the_known_shares():
    """Both foils of a section carry the same currents, so t is in proportion to 1 / √(ρ σ)."""
    model, seen = dfn.Model(CELL, dfn.Section(0.3, rows=4), **COARSE), []
    mass = model.solve(STEP).mass
    design = dfn.Design(
        model, STEP, loss, dict.fromkeys(FOILS, (5e-6, 8e-5)), [("mass", mass, mass)]
    )
    best = design.solve(progress=lambda value, values: seen.append((value, values)))
    negative, positive = (
        CELL[f"{x}_collector.density"] * CELL[f"{x}_collector.conductivity"]
        for x in ("negative", "positive")
    )
    ratio = best.values[FOILS[0]] / best.values[FOILS[1]]
    assert ratio == pytest.approx(np.sqrt(positive / negative), rel=1e-2)
    assert best.model.solve(best.steps).mass == pytest.approx(mass, rel=1e-4)
    assert seen[-1][1] == best.values


@long
def test_the_optimum_has_the_new_geometry_and_its_own_one_c():
    model = model_of("pouch")
    volume = model.solve(STEP).volume
    bounds = {"geometry.height": (0.12, 0.3)}
    best = dfn.Design(model, STEP, "energy", bounds, [("volume", None, 1.5 * volume)]).solve()
    result = best.model.solve(best.steps)
    assert best.model.geometry.height == best.values["geometry.height"]
    assert result.volume == pytest.approx(1.5 * volume, rel=1e-4)
    assert result.current[-1] == pytest.approx(best.model.solve(STEP).current[-1])
    assert result.energy == pytest.approx(best.objective, rel=1e-4)


@long
def test_a_search_across_meshes_resumes(tmp_path):
    tabs = [dfn.Tab("negative", "top", 0.03, 0.03), dfn.Tab("positive", "bottom", 0.06, 0.04)]
    model = dfn.Model(CELL, dfn.Pouch(0.21, 0.14, tabs), **COARSE)
    bounds, file = {"geometry.tab0.centre": (0.02, 0.19)}, tmp_path / "design.json"
    first, again = (
        dfn.Design(model, STEP, loss, bounds).solve(tolerance=1e-4, checkpoint=file) for _ in "12"
    )
    # A tab serves its foil best from the middle of its edge.
    assert first.values["geometry.tab0.centre"] == pytest.approx(0.105, abs=1e-3)
    assert again.resumed and again.values == pytest.approx(first.values)


@long
@pytest.mark.parametrize("method", ["l-bfgs-b", "least-squares"])
def test_a_fit_finds_a_height(method):
    model = model_of("section")
    true = {"geometry.height": 0.3, "positive.rate_constant": 2 * CELL["positive.rate_constant"]}
    time, current = np.arange(0.0, 61, 2), np.linspace(0.5, 6, 31)
    run = model.with_values(true).solve(dfn.Measurement(time, current), times=time)
    data = dfn.Measurement(time, current, run.voltage)
    fit = dfn.Calibration(model, data, {x: (0.3 * one, 2 * one) for x, one in true.items()}).solve(
        method
    )
    assert fit.values == pytest.approx(true, rel=2e-2)
    assert "geometry.height" not in fit.cell
    assert any("give the geometry geometry.height=0." in one for one in fit.warnings)


@pytest.mark.parametrize(
    "bounds",
    [
        {"geometry.tab0.centre": (0.0205, 0.1)},
        {"geometry.tab0.centre": (0.03, 0.1), "geometry.tab0.width": (0.02, 0.07)},
        {"geometry.width": (0.08, 0.3)},
    ],
)
def test_bounds_that_take_a_tab_off_its_edge_are_refused(bounds):
    with pytest.raises(dfn.InputError, match=r"bounds leave no room at geometry\..*past its edge"):
        dfn.Design(model_of("pouch"), STEP, "energy", bounds)


@long
def test_the_command_line_sets_a_shape(tmp_path):
    words = [
        "simulate",
        "marquis2019",
        STEP,
        "--geometry=pouch",
        "--columns=2x2",
        "--resolution=0.2",
    ]
    sizes = ["--set=geometry.width=0.414", "--set=geometry.height=0.137"]
    assert not main([*words, *sizes, f"--out={tmp_path / 'run'}"])
    current = dfn.load_result(tmp_path / "run").current[-1]
    assert current == pytest.approx(2 * 3 * CELL["cell.nominal_capacity"], rel=1e-6)
