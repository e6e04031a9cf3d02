import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.output.views import Views

COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12), "tolerance": 2e-3}
STEP = "Discharge at 1C for 10 s"


def gather_views(result):
    views = Views(result)
    for picture in views.pictures:
        views.prepare(picture)
    return views


def test_the_pictured_current_adds_up_to_the_cells_and_is_highest_at_the_tabs(marquis):
    views = gather_views(dfn.Model(marquis.cell, dfn.Pouch(columns=(3, 2)), **COARSE).solve(STEP))
    places = views.outline.places
    x, y = np.unique(places[:, 0]), np.unique(places[:, 1])
    for frame in views.current.values():
        values = frame["positive",]
        total = np.trapezoid(np.trapezoid(values.reshape(len(x), len(y)), y), x)
        assert total / (207 * 137) == pytest.approx(24, rel=1e-3)
        assert places[values.argmax(), 1] == pytest.approx(137)


def test_the_pictured_particles_start_at_the_cells_stoichiometries(marquis):
    cell, views = marquis.cell, gather_views(marquis.solve("Rest for 10 s"))
    for side in ("negative", "positive"):
        expected = cell[f"{side}.initial_stoichiometry"] * cell[f"{side}.max_concentration"]
        assert views.profiles["c_surf"][0][side,] == pytest.approx(expected)


@pytest.mark.parametrize(
    "geometry",
    [
        dfn.Stack(collectors="ideal", columns=(1, 1), layers=4),
        dfn.JellyRoll(0.05, 0.2, 2.25, collectors="ideal", columns=(4, 1)),
    ],
)
def test_pairs_that_face_either_way_give_the_profile_of_p2d(marquis, geometry):
    def profile(geometry):
        views = gather_views(dfn.Model(marquis.cell, geometry, **COARSE).solve(STEP))
        return views.outline, views.profiles["c_e"][10]

    (sheet, values), (_, expected) = profile(geometry), profile(None)
    for layer in ("negative", "separator", "positive"):
        assert values[layer,] == pytest.approx(expected[layer,], abs=0.1)
    assert np.ptp(expected["negative",]) > 5
    if sheet.is_wound:
        assert np.unique(sheet.places[:, 0].round(6)) == pytest.approx(np.arange(10) / 4)
