import json
import shutil
from pathlib import Path

import pytest

from dfn_fenicsx import InputError, JellyRoll, MeshFile, load_geometry

MESHES = Path(__file__).resolve().parents[2] / "meshes"
PILLARS = MESHES / "interdigitated.msh"
COARSE = ("--resolution", 0.25, "--tolerance", "5mV")


def facts(dfn, *words):
    return json.loads(dfn("inspect", *words, "--json").out)


@pytest.mark.parametrize(
    ("name", "area"),
    [
        ("cell_a", 0.207 * 0.137),
        ("cell_b", 0.14855 * 0.75),
        ("overhang", 0.1 * 0.08),
        ("stack", 6 * 0.06 * 0.12),
        # A base and two pillars, over the cell's 100 µm.
        ("interdigitated", (160**2 * 25 + 2 * 50**2 * 150) * 1e-18 / 1e-4),
        # Two coatings, 200 and 325 µm out, the second a turn shorter; the pitch is 0.5 mm.
        *(
            (f"roll_{tabs}_tabs", 0.065 * 6.28319 * (12 * 5.2e-3 + 11 * 5.075e-3))
            for tabs in ("single", "multiple", "continuous")
        ),
    ],
)
def test_each_example_has_the_electrode_area_of_its_sizes(dfn, name, area):
    found = facts(dfn, MESHES / f"{name}.toml")
    assert found["electrode_area_m2"] == pytest.approx(area, rel=1e-5, abs=0)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["section", "stack", "roll_continuous_tabs"])
def test_inspect_draws_a_geometry_and_replaces_no_picture_unasked(dfn, name):
    picture = Path(f"{name}.png")
    picture.write_text("the user's own")
    assert "--overwrite" in dfn("inspect", MESHES / f"{name}.toml").err
    assert picture.read_text() == "the user's own"
    dfn("inspect", MESHES / f"{name}.toml", "--overwrite")
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_bare_mesh_takes_its_units_from_an_option(dfn):
    assert "--mesh-units mm" in dfn("inspect", PILLARS, status=2).err
    assert "--mesh-units" in dfn("inspect", PILLARS, "--units", "um", status=2).err
    found = facts(dfn, PILLARS, "--mesh-units", "um", "--picture", "mine.png")
    assert found["size_m"] == pytest.approx([160e-6, 160e-6, 255e-6])
    assert Path(found["picture"]).read_bytes().startswith(b"\x89PNG")


def test_a_mesh_is_found_beside_its_file_solved_drawn_and_known_by_its_content(dfn):
    Path("own").mkdir()
    mesh = Path(shutil.copy(PILLARS, "own/My Cell.msh"))
    mesh.write_bytes(mesh.read_bytes().replace(b'"separator"', b'"PE"'))
    Path("own/cell.toml").write_text('path = "My Cell.msh"\nunits = "um"\ngroups.separator = "PE"')
    words = ("simulate", "marquis2019", "Charge at 1C for 1 s", "--geometry", "own/cell.toml")
    dfn(*words, *COARSE, "--out", "a")
    assert json.loads(Path("a/summary.json").read_text())["inputs"]["geometry"]["shape"] == "mesh"
    assert len(list(Path("a").glob("*.png"))) == 5
    assert "this very command" in dfn(*words, *COARSE, "--out", "a", status=2).err
    mesh.write_bytes(mesh.read_bytes() + b"\n")
    assert "this very command" not in dfn(*words, *COARSE, "--out", "a", status=2).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('shape = "jellyrol"', "'jelly_roll'"),
        ('shape = "pouch"\nlayers = 3', "'layers'"),
        ('shape = "stack"\ntabs = "continuous"', "only a roll's"),
        ('shape = "mesh"', "`path` is missing"),
        ('path = "lost.msh"', "lost.msh: there is no such file"),
        ('shape = "stack"\nlayers = 1000\ncolumns = [5000, 5000]', "limit"),
    ],
)
def test_a_slip_in_a_shape_is_named(dfn, text, cause):
    Path("own.toml").write_text(text)
    message = dfn("inspect", "own.toml", status=2).err
    assert "own.toml" in message
    assert cause in message


def test_python_loads_the_geometry_that_the_command_takes():
    Path("roll.toml").write_text('Shape = "Jelly-Roll"\ncolumns = "8x2"\ntabs = "continuous"')
    assert load_geometry("roll.toml") == JellyRoll(columns=(8, 2), tabs="continuous")
    assert load_geometry(PILLARS) == MeshFile(str(PILLARS))
    assert load_geometry(MESHES / "interdigitated.toml").path == str(PILLARS)
    for bad, told in (("lost.toml", "lost.toml: cannot be read"), (3, "from a path")):
        with pytest.raises(InputError, match=told):
            load_geometry(bad)


def test_two_ranks_share_the_mesh_that_they_inspect(launch):
    words = ("inspect", PILLARS, "--mesh-units=um", "--json", "--picture=mine.png")
    found = json.loads(launch(2, *words).out)
    assert found["size_m"] == pytest.approx([160e-6, 160e-6, 255e-6])
    assert found["tab_area_m2"]["positive"] == pytest.approx(160e-6**2, rel=1e-9, abs=0)
    assert sum(found["volume_m3"].values()) == pytest.approx(160**2 * 255e-18, rel=1e-9, abs=0)
    assert Path("mine.png").read_bytes().startswith(b"\x89PNG")
