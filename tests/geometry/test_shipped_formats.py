from pathlib import Path

import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.output.geometry_facts import coarse_domain
from dfn_fenicsx.stack import MPI

MESHES = Path(__file__).parents[2] / "meshes"
#: The outside of each format in mm: along x, y and the roll's axis.
FORMATS = {"21700": (21, 21, 70), "4680": (46, 46, 80), "prismatic": (91, 26.5, 148)}


@pytest.mark.parametrize("name", FORMATS)
def test_the_roll_and_its_can_fill_the_format(name):
    roll = dfn.load_geometry(MESHES / f"{name}.toml")
    domain = coarse_domain(dfn.load_cell("chen2020"), roll, MPI.COMM_SELF)
    points = domain.points[domain.cell_nodes.ravel()]
    track = domain.columns.track
    across = 2 * track.locate(points[:, :2] @ [1, 1j])[1].max()
    outside = 1e3 * (
        np.array([across + track.flat, across, roll.height]) + 2 * roll.casing.thickness
    )
    filled = outside / FORMATS[name]
    assert 0.85 < filled.min() <= filled.max() <= 1
    assert filled[1] > 0.95
