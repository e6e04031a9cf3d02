import numpy as np
import pytest
import shape_job
from gradients import assert_exact
from launch import answers_of, on_ranks
from shapes import (
    CASES,
    CELL,
    COARSE,
    FLAT,
    STEPS,
    TABS,
    TIME_STEP,
    functional_of,
    model_of,
    objective,
)

import dfn_fenicsx as dfn
from dfn_fenicsx.measurements import LoadProfile

long = pytest.mark.long
# A plain model has no need of the corrected plane, so it is judged in validation/shape.py.
FIXED = [pytest.param(x, marks=[long] * (x != "pouch")) for x in CASES if x != "corrected"]


@pytest.fixture(scope="module")
def pouch():
    return model_of("pouch")


def assert_as_separately_built(model, functional, value_of, size=3e-4, within=1e-3):
    """In a direction in which all controls count alike."""
    first, names = np.array(functional.latest()), [*functional._values]
    slopes = np.array(functional.derivative(), float) * first
    direction = np.random.default_rng(0).uniform(0.5, 1, len(first))
    direction /= np.copysign(np.abs(slopes).clip(1e-3 * np.abs(slopes).max()), slopes)
    direction *= size / np.abs(direction).max()
    above, below = (
        value_of(model.with_values(dict(zip(names, first * (1 + one), strict=True))))
        for one in (direction, -direction)
    )
    assert (above - below) / 2 == pytest.approx(slopes @ direction, rel=within)
    return (above + below) / 2


@pytest.mark.parametrize("case", FIXED)
def test_the_gradient_is_that_of_separately_built_models(case):
    functional = functional_of(model := model_of(case), CASES[case][3])
    value = assert_as_separately_built(
        model, functional, lambda one: objective(one.solve(STEPS, time_step=TIME_STEP))
    )
    assert float(functional.functional) == pytest.approx(value, rel=1e-6)


@long
@pytest.mark.parametrize("case", CASES)
def test_each_control_passes_a_taylor_test_on_two_ranks(case):
    for answer in answers_of(on_ranks(2, shape_job, case)):
        assert all(order > 1.9 for order in answer["orders"].values()), answer["orders"]
        assert answer["shared"] == pytest.approx(answer["alone"], rel=1e-4)
        assert answer["tangent"][0] == pytest.approx(answer["tangent"][1], rel=1e-5)
        assert answer["tapings"] == 1


@long
def test_c_rates_follow_the_area_and_amperes_stay(pouch):
    profile = LoadProfile("pulse", np.array([0.0, 10, 20]), np.array([1.0, 2, 1]), "c_rate")
    steps = [
        profile,
        "Discharge at 2 A until 3.6 V",
        "Hold at 3.6 V until 1.5C",
        "Hold at 3.6 V until 0.8 A",
        "Discharge at 3 W until > 1.25C",
        "Charge at 1C until 0.01 A.h",
    ]

    def aim(run):
        return run.time[-1] + 1e3 * run.discharge_capacity[-1]

    model = dfn.Model(CELL, pouch.geometry, tolerance=1e-6, **COARSE)
    functional = model.reduced_functional(steps, aim, ["geometry.width"])
    assert_as_separately_built(model, functional, lambda x: aim(x.solve(steps)), 1e-3)
    wider = model.with_values({"geometry.width": 0.3})
    assert float(functional([0.3])) == pytest.approx(aim(wider.solve(steps)), rel=2e-3)


@long
def test_tabs_that_pass_each_other_get_a_new_mesh():
    tabs = [dfn.Tab("negative", "top", 0.05, 0.03), dfn.Tab("positive", "bottom", 0.1, 0.04)]
    model = dfn.Model(CELL, dfn.Pouch(0.21, 0.14, tabs, columns=(3, 3)), **COARSE)
    functional = functional_of(model, [name := "geometry.tab0.centre"])
    for centre in (0.17, 0.05):
        alone = objective(model.with_values({name: centre}).solve(STEPS, time_step=TIME_STEP))
        assert float(functional([centre])) == pytest.approx(alone, rel=1e-7)
    assert functional.tapings == 3


@long
def test_what_a_geometry_leaves_out_follows():
    model = dfn.Model(CELL, dfn.Pouch(columns=(3, 3)), **COARSE)
    narrow = dfn.Model(CELL, dfn.Pouch(0.19, columns=(3, 3)), **COARSE)
    value = objective(narrow.solve(STEPS, time_step=TIME_STEP))
    assert model.with_values({"geometry.width": 0.19}).geometry == narrow.geometry
    assert float(functional_of(model, ["geometry.width"])([0.19])) == pytest.approx(value, rel=1e-7)


@long
def test_an_impedance_has_derivatives_by_the_shape(pouch):
    def aim(real, imag):
        return real[0] + imag[1]

    def value_of(model):
        return aim((own := model.impedance([1e3, 1.0])).real, own.imag)

    functional = pouch.impedance_functional([1e3, 1.0], aim, FLAT)
    assert_as_separately_built(pouch, functional, value_of)


@long
def test_a_half_cell_with_a_corrected_plane():
    model = dfn.Model(CELL.half("positive"), dfn.Pouch(0.21, 0.14, TABS), **COARSE)
    names = ["geometry.height", "geometry.tab0.width", "negative_collector.thickness"]
    assert_exact(functional_of(model, [*names, "positive.thickness"], lambda run: run.energy))


def test_mass_and_volume_are_those_of_the_layers_and_foils(marquis):
    layers = ("negative_collector", "negative", "separator", "positive", "positive_collector")
    cell, area = marquis.cell, marquis.cell["cell.electrode_area"]
    weights = {x: cell[f"{x}.thickness"] * cell[f"{x}.density"] for x in layers}
    result = marquis.solve("Rest for 1 s")
    assert result.volume == pytest.approx(area * sum(cell[f"{x}.thickness"] for x in layers))
    assert result.mass == pytest.approx(area * sum(weights.values()))
    taped = marquis.reduced_functional("Rest for 1 s", lambda run: run.mass, "positive.thickness")
    assert float(taped.derivative()[0]) == pytest.approx(area * cell["positive.density"])


def pouch_with(*tabs):
    return dfn.Model(CELL, dfn.Pouch(0.21, 0.14, tabs, columns=(3, 3)), **COARSE)


@pytest.mark.parametrize(
    ("make", "name", "cause"),
    [
        (lambda pouch: pouch, "geometry.tab2.width", "this Pouch offers geometry.width"),
        (lambda pouch: dfn.Model(CELL), "geometry.width", "P2D offers nothing"),
        (
            lambda pouch: pouch_with(TABS[0], dfn.Tab("positive", "bottom", 0.061, 0.041)),
            "geometry.tab0.width",
            "part two mesh lines",
        ),
        (
            lambda pouch: pouch_with(dfn.Tab("negative", "top", 0.02, 0.04), TABS[1]),
            "geometry.tab0.centre",
            "no derivative at 0.02",
        ),
        pytest.param(
            lambda pouch: pouch.with_values({"positive.porosity": lambda x: 0.3 + 0.1 * x[0]}),
            "geometry.width",
            "graded positive.porosity",
            marks=long,
        ),
    ],
)
def test_a_shape_without_a_derivative_is_refused(pouch, make, name, cause):
    with pytest.raises(dfn.InputError, match=cause):
        functional_of(make(pouch), [name])
