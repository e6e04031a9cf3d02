"""The README and the tutorial do what they say."""

import ast
import json
import re
import shutil
import tomllib
from pathlib import Path

import jupytext
import pytest
import yaml
from snippets import blocks, run_page

import dfn_fenicsx as dfn

ROOT = Path(__file__).resolve().parents[2]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
# What the tutorial clones, and where the reference data has it.
CLONED = {
    "published/NMC": "bpx/nmc_pouch_cell_BPX.json",
    "published/NMC/data/validation": "bpx/validation/NMC_*.csv",
}
EXPORT = "tec/data/25degC/Cell785_0p5C_25degC.csv"


def test_the_readme_runs(tmp_path):
    printed = run_page(README, tmp_path)
    assert "2 ranks" in printed
    # Its data come from the published cell, whose exponent is 1.5.
    fit = json.loads((tmp_path / "fit" / "fit.json").read_text())
    assert fit["values"]["positive.bruggeman"] == pytest.approx(1.5, abs=0.01)


def test_the_tutorial_runs_and_tells_the_truth(data, tmp_path):
    for folder, pattern in CLONED.items():
        (tmp_path / folder).mkdir(parents=True)
        for file in data.glob(pattern):
            shutil.copy(file, tmp_path / folder)
    (tmp_path / EXPORT).parent.mkdir(parents=True)
    shutil.copy(data / "cyclers" / "digatron_lgm50_0.5C.csv", tmp_path / EXPORT)

    printed, text = run_page(TUTORIAL, tmp_path), TUTORIAL.read_text()
    for _, shown in blocks(TUTORIAL, "text"):
        assert shown in printed
    warnings = re.findall(r"(?m)^\| `(.+?)` \|", text)
    assert warnings and [warning for warning in warnings if warning not in printed] == []
    files = re.findall(r"`((?:before|replay|fit|charge|own)/\S+)`", text)
    assert files and [file for file in files if not (tmp_path / file).exists()] == []
    claims = re.findall(r"from\s([\d.]+) mV to ([\d.]+) mV", text)
    found = re.findall(r"(?:Mean RMSE:|\(held out\)) +from ([\d.]+) mV +to ([\d.]+) mV", printed)
    assert len(found) == 3
    for claim, errors in zip(claims, found, strict=True):
        assert [*map(float, claim)] == pytest.approx([*map(float, errors)], abs=0.3)


def test_the_readmes_links_and_targets_exist():
    text = README.read_text()
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert links and [link for link in links if not (ROOT / link).exists()] == []
    targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text())
    assert set(re.findall(r"(?m)(?:^|`)make ([\w-]+)", text)) <= set(targets)


def test_the_sites_menu_has_every_page():
    menu = str(yaml.safe_load((ROOT / "mkdocs.yml").read_text())["nav"])
    assert set(re.findall(r"[\w-]+\.md", menu)) == {page.name for page in ROOT.glob("docs/*.md")}


def test_the_index_has_every_page():
    linked = set(re.findall(r"\(([\w-]+\.md)", (ROOT / "docs" / "index.md").read_text()))
    assert {page.name for page in ROOT.glob("docs/*.md")} - linked == {"index.md"}


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert project["version"] == citation["version"] == dfn.__version__
    assert f"## {dfn.__version__}\n" in (ROOT / "docs" / "release-notes.md").read_text()


@pytest.mark.parametrize("demo", sorted(ROOT.glob("demos/*.py")), ids=lambda demo: demo.stem)
def test_a_demo_is_a_notebook_in_the_gallery(demo):
    title, *cells = jupytext.read(demo).cells
    assert title.cell_type == "markdown" and title.source.startswith("# ")
    code = [ast.parse(cell.source).body for cell in cells if cell.cell_type == "code"]
    assert len(code) > 1 and sum(map(len, code)) == len(ast.parse(demo.read_text()).body) - 1
    assert f"`demos/{demo.name}`" in (ROOT / "docs" / "gallery.md").read_text()
