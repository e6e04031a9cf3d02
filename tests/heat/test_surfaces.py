"""The named surfaces and the casing's edges, against the areas of boxes and cylinders."""

import numpy as np
import pytest
from slabs import write_slab

import dfn_fenicsx as dfn
from dfn_fenicsx.geometry import build_domain
from dfn_fenicsx.geometry.conduction_edges import conduction_edges
from dfn_fenicsx.geometry.measures import corner_areas
from dfn_fenicsx.geometry.surfaces import with_surfaces
from dfn_fenicsx.stack import MPI

CELL = dfn.load_cell("marquis2019")
TABS = [dfn.Tab("negative", "top", 0.02, 0.01, 0.03), dfn.Tab("positive", "left", 0.05, 0.02)]


def meshed(geometry, *apart, has_casing=False):
    domain = build_domain(CELL, geometry, dfn.Resolution(2, 1, 2), MPI.COMM_SELF)
    return with_surfaces(domain, apart, has_casing)


def area(domain, name):
    return corner_areas(domain, domain.named_surfaces[name]).sum()


def test_a_stack_has_the_six_sides_of_its_box_without_a_protruding_tab():
    domain = meshed(dfn.Stack(0.1, 0.2, TABS, layers=2, columns=(2, 2)))
    thickness, foils = 2 * 225e-6 + 3 * 25e-6, 2 * 25e-6
    expected = {
        **dict.fromkeys(("front", "back"), 0.1 * 0.2),
        **dict.fromkeys(("left", "right"), 0.2 * thickness),
        "bottom": 0.1 * thickness,
        "top": 0.1 * thickness - 0.01 * foils,
        "negative_tab": 0.01 * foils,
        "positive_tab": 0.02 * 25e-6,
    }
    assert {name: area(domain, name) for name in domain.named_surfaces} == pytest.approx(expected)
    places = {"front": (2, thickness), "back": (2, 0), "right": (0, 0.1), "top": (1, 0.2)}
    for name, (axis, place) in places.items():
        assert domain.points[domain.nodes(f"surface.{name}"), axis] == pytest.approx(place)


@pytest.mark.parametrize("groups", [None, 3])
def test_a_roll_has_the_surfaces_of_a_tube(groups):
    roll = dfn.JellyRoll(0.05, 0.01, 20, "continuous", columns=(4, 1), groups=groups)
    domain, outer = meshed(roll), 0.01 + 20 * 500e-6
    assert area(domain, "side") == pytest.approx(2 * np.pi * outer * 0.05, rel=0.02)
    assert area(domain, "core") == pytest.approx(2 * np.pi * 0.01 * 0.05, rel=0.04)
    assert area(domain, "top") == pytest.approx(np.pi * (outer**2 - 0.01**2), rel=0.02)
    assert domain.points[domain.nodes("surface.top"), 2] == pytest.approx(0.05)
    assert {site for site, _ in domain.surfaces} == {"faces", "rim", "tab_surface"}


def test_the_flat_sides_and_the_bends_of_a_flat_roll_make_up_its_side():
    domain = meshed(dfn.FlatRoll(0.05, turns=3, flat_width=0.08), "side", "front")
    assert [area(domain, x) for x in ("front", "back")] == pytest.approx([0.05 * 0.08] * 2)
    whole = sum(area(domain, name) for name in ("front", "back", "left", "right"))
    assert whole == pytest.approx(area(domain, "side"))
    rest = corner_areas(domain, domain.surfaces["faces.side", "positive_collector"]).sum()
    assert rest == pytest.approx(whole - 0.05 * 0.08, rel=0.01)


@pytest.mark.parametrize("kind", ["stack", "groups", "hexahedra", "tetrahedra"])
def test_a_casing_conducts_exactly_along_a_uniform_gradient(tmp_path, kind):
    if kind.endswith("hedra"):
        geometry = write_slab(tmp_path / "slab.msh", kind == "tetrahedra")
    else:
        geometry = dfn.Stack(0.003, 0.002, layers=6, groups=2 if kind == "groups" else None)
    domain, slopes = meshed(geometry, has_casing=True), np.array([1.0, 2.0, 3.0])
    edges = [conduction_edges(domain, *place) for place in domain.casing]
    nodes, sizes = map(np.concatenate, zip(*edges, strict=True))
    changes = np.diff((domain.points @ slopes)[nodes])[:, 0]
    sides = np.ptp(domain.points, axis=0)
    expected = 2 * sides.prod() / sides @ (slopes @ slopes - slopes**2)
    assert sizes[:, 0] @ (changes / sizes[:, 1]) ** 2 == pytest.approx(expected)


def test_surfaces_of_a_file_that_overlap_cannot_both_be_set(tmp_path):
    def add(groups):
        groups["Cold Plate"], groups["pad"] = groups["negative_tab"], groups["negative_tab"][:1]

    file = write_slab(tmp_path / "slab.msh", change=add)
    assert area(meshed(file, "pad"), "cold_plate") == pytest.approx(25e-6**2)
    with pytest.raises(dfn.InputError, match="cold_plate and pad overlap"):
        meshed(file, "cold_plate", "pad")
    file = write_slab(tmp_path / "edge.msh", change=lambda x: x.update(edge=x["negative_tab"]))
    with pytest.raises(dfn.InputError, match="may not be named 'edge'"):
        meshed(file)
