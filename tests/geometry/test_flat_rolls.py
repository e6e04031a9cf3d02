import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.geometry import build_domain
from dfn_fenicsx.geometry.measures import corner_areas
from dfn_fenicsx.geometry.track import Track
from dfn_fenicsx.stack import MPI

CELL = dfn.load_cell("marquis2019")
COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 1}
STEPS, TIMES = "Discharge at 2C for 600 s", np.linspace(0, 600, 13)
PITCH = 2 * (100e-6 + 25e-6 + 100e-6 + 25e-6)


def voltage(geometry):
    return dfn.Model(CELL, geometry, **COARSE).solve(STEPS, times=TIMES).voltage


def domain_of(geometry, cell=CELL):
    return build_domain(cell, geometry, dfn.Resolution(2, 1, 2), MPI.COMM_SELF)


@pytest.mark.parametrize("flat", [0.0, 1e-3, 0.2])
def test_a_track_finds_its_own_places_and_has_the_length_of_a_stadium(flat):
    track, shares = Track(flat), np.arange(2400) / 2400
    places = track.place(shares, 4e-3)
    found, radii = track.locate(places)
    assert found == pytest.approx(shares, abs=1e-12)
    assert radii == pytest.approx(4e-3)
    assert np.ptp(places.real) == pytest.approx(flat + 8e-3)
    around = 2 * flat + 8e-3 * np.pi
    assert np.abs(places - np.roll(places, 1)).sum() == pytest.approx(around, rel=1e-5)
    assert track.length(0.3, 2.3, 4e-3) == pytest.approx(2 * around)


def test_without_flat_sides_it_is_a_jelly_roll():
    keys = {"height": 0.05, "turns": 2.4, "columns": (4, 1)}
    assert voltage(dfn.FlatRoll(**keys, flat_width=0)) == pytest.approx(
        voltage(dfn.JellyRoll(**keys)), abs=1e-12
    )


@pytest.mark.parametrize("columns", [(4, 1), (13, 2)])
def test_its_coatings_are_those_of_a_round_roll_and_of_the_flat_sides(columns):
    domain = domain_of(dfn.FlatRoll(0.05, 2e-3, 4, columns=columns, flat_width=0.08))
    # They lie 200 and 325 µm out. The second ends a turn sooner.
    length = sum(
        n * (2 * 0.08 + 2 * np.pi * (2e-3 + r + PITCH * n / 2)) for r, n in ((2e-4, 4), (325e-6, 3))
    )
    assert domain.values["mesh.footprint"] == pytest.approx(0.05 * length, rel=1e-9)


def test_it_has_as_many_turns_as_the_cell_needs():
    cell = CELL.with_values({"cell.electrode_pairs": 3})
    assert domain_of(dfn.FlatRoll(), cell).area_ratio == 1


@pytest.mark.parametrize("centre", [0.003, 0.05, 0.09, 0.3])
def test_a_tab_has_its_width_on_a_flat_side_and_round_a_bend(centre):
    tabs = [dfn.Tab("negative", "top", centre, 0.006), dfn.Tab("positive", "right", 0.02, 0.01)]
    domain = domain_of(dfn.FlatRoll(0.05, 2e-3, 2.3, tabs, flat_width=0.08))
    widths = [corner_areas(domain, domain.tabs[x]).sum() / 25e-6 for x in ("negative", "positive")]
    assert widths == pytest.approx([0.006, 0.01], rel=1e-6)


def test_with_ideal_foils_it_tends_to_p2d_as_one_over_its_width():
    rolls = (
        dfn.FlatRoll(0.05, 5e-3, 2, collectors="ideal", columns=(4, 1), flat_width=width)
        for width in (0.3, 3.0)
    )
    near, far = (np.abs(voltage(roll) - voltage(None)).max() for roll in rolls)
    assert far < 1e-5
    assert near / far == pytest.approx(10, rel=0.15)


def test_a_foil_with_a_tab_at_its_end_has_the_resistance_of_a_strip():
    """A strip that collects an even current loses I L / 3σA. One turn has one coating."""
    tabs = [dfn.Tab("negative", "left", 0.025, 0.05), dfn.Tab("positive", "left", 0.025, 0.05)]
    foils = dfn.Collectors(positive_conductivity=1e12)
    roll = dfn.FlatRoll(0.05, 2e-3, 1, tabs, foils, (48, 1), flat_width=0.08)
    result = dfn.Model(CELL, roll, **COARSE).solve("Discharge at 1C for 1 s")
    ohms = (0.16 + 2 * np.pi * (2e-3 + 12.5e-6 + PITCH / 2)) / (3 * 5.965e7 * 25e-6 * 0.05)
    assert result.losses["collectors"][0] == pytest.approx(result.current[0] * ohms, rel=0.01)


def test_a_file_gives_a_flat_roll(tmp_path):
    file = tmp_path / "roll.toml"
    file.write_text('shape = "flat_roll"\nflat_width = 0.12\ntabs = "continuous"\ngroups = 5\n')
    assert dfn.load_geometry(file) == dfn.FlatRoll(tabs="continuous", flat_width=0.12, groups=5)


@pytest.mark.parametrize("width", [-0.1, 1e-5, 120, "wide", None])
def test_a_bad_width_is_refused(width):
    with pytest.raises(dfn.InputError, match="flat_width must be"):
        dfn.FlatRoll(flat_width=width)
