import json
from pathlib import Path

import pytest

MESHES = Path(__file__).resolve().parents[2] / "meshes"
CASE = """\
command = "simulate"  # 25 °C
cell = "marquis2019"
steps = ["Discharge at 2C for 60 s", "Rest for 30 s"]
out = "results"
ambient = "10C"
no_plots = true
[set]
negative.bruggeman = 2
"""


@pytest.mark.parametrize(
    "content",
    [
        CASE.encode(),
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.replace("no_plots", "No-Plots").replace("simulate", "Simulate").encode("cp1252"),
        CASE.replace(" = ", "\xa0=\xa0").encode(),
        CASE.replace('"10C"', '"10°C"').encode() + b"# \xb5m",
    ],
    ids=["utf-8", "mark", "utf-16", "capitals", "pasted", "stray byte"],
)
def test_a_case_file_is_its_command_line(dfn, content):
    Path("cases").mkdir()
    Path("cases/case.toml").write_bytes(content)
    dfn("run", "cases/case.toml")
    steps = ("Discharge at 2C for 60 s", "Rest for 30 s")
    options = ("--ambient", "283.15K", "--set", "negative.bruggeman=2", "--no-plots")
    dfn("simulate", "marquis2019", *steps, *options, "--out", "typed")
    typed, filed = (Path(folder, "timeseries.csv") for folder in ("typed", "cases/results"))
    assert typed.read_text() == filed.read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ambient", "ambiant", "'ambient'"),
        ('"10C"', "10", "with its unit"),
        ('"10C"', "10C", "line 5"),
        ("true", '"yes"', "true or false"),
        ('command = "simulate"', "", "`command` is missing"),
        ('out = "results"', "", "`out` is missing"),
        ("[set]", "format_version = 2\n[set]", "later dfn-fenicsx"),
        ("= 2", "= " + "[" * 5000 + "]" * 5000, "nested"),
        ("[set]", "#" * 1_000_000 + "\n[set]", "limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_slip_in_a_case_file_is_named(dfn, old, new, cause):
    Path("case.toml").write_text(CASE.replace(old, new), encoding="utf-8")
    message = dfn("run", "case.toml", status=2).err
    assert "case.toml" in message
    assert cause in message


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("width = 0.207", "widht = 0.207", "'width'"),
        ("width = 0.207", "width = -0.207", "positive"),
        ("centre = 0.147", "centre = 147", "past its edge"),
        ('"positive"', '"negative"', "positive electrode has none"),
    ],
)
def test_a_slip_in_a_geometry_file_is_named(dfn, old, new, cause):
    text = (MESHES / "cell_a.toml").read_text(encoding="utf-8")
    Path("own.toml").write_text(text.replace(old, new), encoding="utf-8")
    words = ("simulate", "marquis2019", "Rest for 1 s", "--geometry", "own.toml", "--out", "a")
    message = dfn(*words, status=2).err
    assert "own.toml" in message
    assert cause in message


def test_inspect_shows_a_cells_rest_voltage(dfn):
    facts = json.loads(dfn("inspect", "marquis2019", "--json").out)
    assert facts["initial_voltage_V"] == pytest.approx(3.8518, abs=1e-4)  # PyBaMM's
