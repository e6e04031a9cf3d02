"""Fits of a blend's materials, and of hysteresis."""

import numpy as np
import pytest
from synthetic import assert_tangents_match_differences, synthetic

import dfn_fenicsx as dfn

SILICON = "negative.silicon"
LOOP = ["Discharge at 1C for 5 minutes", "Charge at 1C for 5 minutes"]


@pytest.fixture(scope="module")
def blend():
    return dfn.Model(dfn.load_cell("chen2020_composite"), resolution=1, accuracy=1)


def test_a_material_and_its_hysteresis_are_fitted_and_reported(blend, tmp_path):
    truth = {f"{SILICON}.hysteresis_decay": 25, f"{SILICON}.diffusivity": 2e-16}
    file = synthetic(blend.with_values(truth), LOOP, initial=0.15)
    bounds = dict(zip(truth, [(1, 100), (1e-17, 1e-13)], strict=True))
    fit = dfn.Calibration(blend, file, bounds, initial=0.15).solve("least-squares")
    assert fit.values == pytest.approx(truth, rel=0.05, abs=0)
    with pytest.warns(dfn.InputWarning, match="BPX cannot hold all"):
        dfn.write_fit(fit, tmp_path, plots=False)
    assert "m2/s" in (tmp_path / "report.html").read_text()


def test_a_branch_is_fitted_as_a_curve(blend):
    name = f"{SILICON}.delithiation_ocp"
    raised = blend.with_values({name: f"{blend.cell[name].text} + 0.02"})
    file = synthetic(raised, LOOP, initial="3.4 V")
    options = {"functions": {name: {"points": 4}}, "initial": "3.4 V"}
    assert_tangents_match_differences(dfn.Calibration(blend, file, {}, time_step=30, **options))
    fit = dfn.Calibration(blend, file, {}, **options).solve("least-squares", target=1e-5)
    x = np.array([0.3, 0.5])
    assert fit.cell[name](x) - blend.cell[name](x) == pytest.approx(0.02, abs=0.001)


def test_a_curve_that_cannot_act_is_refused_by_name(blend):
    file = dfn.Measurement([0, 10], [1, 1], [4, 4])
    for name, cause in (
        (f"{SILICON}.ocp", "no effect on the voltage.*negative.silicon.lithiation_ocp"),
        ("positive.lithiation_ocp", "no effect until positive has hysteresis"),
        ("negative.diffusivity", "a blend: try negative.graphite.diffusivity"),
    ):
        with pytest.raises(dfn.InputError, match=cause):
            dfn.Calibration(blend, file, {}, functions=[name])
    with pytest.raises(dfn.InputError, match="no effect on the voltage"):
        dfn.Calibration(blend, file, {f"{SILICON}.ocp": (0.1, 0.5)})
