"""On files that gmsh itself writes: a quarter of a tube, with the layers around one another."""

import itertools
import re

import gmsh
import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.geometry.msh_file import read_msh
from dfn_fenicsx.stack import MPI

CELL = dfn.load_cell("marquis2019")
RADII = 300.0, 400.0, 425.0, 525.0
#: Whether it has hexahedra, and whether they lack the nodes on their faces.
KINDS = {"tetra10": (0, 0), "hexahedron20": (1, 1), "hexahedron27": (1, 0)}


def write_tube(file, kind="hexahedron27", order=2, around=8, **options):
    """In µm, with so many cells around the quarter."""
    are_boxes, is_incomplete = KINDS[kind]
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        geo, tabs = gmsh.model.geo, []
        centre = geo.addPoint(0, 0, 0)
        ends = [(geo.addPoint(r, 0, 0), geo.addPoint(0, r, 0)) for r in RADII]
        arcs = [geo.addCircleArc(start, centre, end) for start, end in ends]
        for arc in arcs:
            geo.mesh.setTransfiniteCurve(arc, around + 1)
        for n, name in enumerate(("negative", "separator", "positive")):
            lines = [geo.addLine(*pair) for pair in zip(ends[n], ends[n + 1], strict=True)]
            face = geo.addPlaneSurface(
                [geo.addCurveLoop([lines[0], arcs[n + 1], -lines[1], -arcs[n]])]
            )
            for line in lines:
                geo.mesh.setTransfiniteCurve(line, 3)
            geo.mesh.setTransfiniteSurface(face)
            if are_boxes:
                geo.mesh.setRecombine(2, face)
            made = geo.extrude([(2, face)], 0, 0, 100, [1], recombine=bool(are_boxes))
            geo.addPhysicalGroup(3, [made[1][1]], name=name)
            tabs.append(made)
        geo.addPhysicalGroup(2, [tabs[0][5][1]], name="negative_tab")
        geo.addPhysicalGroup(2, [tabs[2][3][1]], name="positive_tab")
        geo.addPhysicalGroup(2, [made[0][1] for made in tabs], name="lid")
        geo.synchronize()
        options |= {"ElementOrder": order, "SecondOrderIncomplete": is_incomplete}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(file))
    finally:
        gmsh.finalize()
    return dfn.MeshFile(file, "um")


@pytest.mark.parametrize(("version", "binary"), itertools.product([2.2, 4.1], [0, 1]))
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_read_as_its_first_order_twin_and_says_what_is_lost(tmp_path, kind, version, binary):
    found, plain = (
        read_msh(
            write_tube(
                tmp_path / f"{order}.msh", kind, order, MshFileVersion=version, Binary=binary
            ),
            MPI.COMM_SELF,
        )
        for order in (2, 1)
    )
    assert (found.kind, found.node_count, plain.notes) == (plain.kind, plain.node_count, ())
    assert found.corners == pytest.approx(plain.corners, abs=1e-15)
    for name in ("cells", "regions", "tabs", "surfaces"):
        np.testing.assert_equal(getattr(found, name), getattr(plain, name))
    # Chords that each span the angle a leave a sector sin(a) / a of its area.
    angle = np.pi / 16
    shift, change = re.search(r"up to (\S+) m.* (\S+)%", *found.notes).groups()
    assert float(shift) == pytest.approx(525e-6 * (1 - np.cos(angle / 2)), rel=0.05)
    assert float(change) == pytest.approx(100 * (np.sin(angle) / angle - 1), abs=0.01)


def test_a_model_on_it_runs_and_has_the_note(tmp_path):
    curved, plain = (dfn.Model(CELL, write_tube(tmp_path / f"{n}.msh", order=n)) for n in (2, 1))
    assert any("second-order" in note for note in curved.notes)
    voltages = [model.solve("Discharge at 1C for 10 s").voltage for model in (curved, plain)]
    assert voltages[0] == pytest.approx(voltages[1], abs=1e-9)


def test_straight_cells_lose_nothing(tmp_path):
    file = write_tube(tmp_path / "tube.msh", "tetra10", around=2, SecondOrderLinear=1)
    assert "stays as it is" in read_msh(file, MPI.COMM_SELF).notes[0]


def test_a_large_loss_warns(tmp_path):
    with pytest.warns(dfn.InputWarning, match=r"-9\.9\d%.* Refine the mesh"):
        read_msh(write_tube(tmp_path / "tube.msh", around=2), MPI.COMM_SELF)


def test_third_order_is_refused(tmp_path):
    with pytest.raises(dfn.InputError, match="of first or second order, but has elements of"):
        read_msh(write_tube(tmp_path / "tube.msh", order=3), MPI.COMM_SELF)
