"""The digests are those that release 0.1.0 gave, for commands that use each of its flags."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from dfn_fenicsx.cases.case_file import as_arguments
from dfn_fenicsx.cases.fingerprint import fingerprint
from dfn_fenicsx.cases.options import COMMANDS, Option
from dfn_fenicsx.cli import arguments
from dfn_fenicsx.cli.arguments import parse_arguments

FILES = {
    "a.csv": "1",
    "b.csv": "2",
    "cell.json": "3",
    "solid.msh": "4",
    "start/state.npz": "5",
    "roll.toml": 'shape = "jelly_roll"',
}
SHARED = (
    "--no-plots --overwrite --ambient 25C --resolution 0.5 --scheme backward-euler "
    "--time-step 2min --tolerance 0.1mV --thermal lumped --set negative.bruggeman=2 "
    "--set 'positive.ocp=4 - x' "
    "--constant-current 1 --current-column I --cycles 1,2 --decimal comma --sheet 2 --sign x "
    "--steps 3 --temperature-column T --time-column t --units mA --voltage-column V --window 0:9"
)
PLAIN = "simulate chen2020 'Rest for 1 s'"
RELEASED = {
    PLAIN: "2cb531063c6b20dc",
    "simulate cell.json 'Follow a.csv' --initial start "
    "--geometry roll.toml --columns 4x2": "a9c90ddff8b779eb",
    f"{PLAIN} --soc 0 --repeat 2 --fields "
    f"--geometry solid.msh --mesh-units um {SHARED}": "80c39e12c15596d3",
    "calibrate cell.json a.csv --held-out b.csv --fit negative.bruggeman=1:2 --soc 50% "
    "--fit-function negative.ocp:points=8,limit=0.2 --prior negative.bruggeman=1.5:0.1 --seed 0 "
    "--initial 3.7V --max-iterations 5 --method least-squares --profile all --stagnation 0.09mV "
    "--start middle --starts 2 --target 5mV --temperature-weight 0 --two-stage --warm-start "
    f"--weight 2 --geometry pouch --columns 2x2 --mesh-units m {SHARED}": "7049f4317df0054e",
}


@pytest.fixture(autouse=True)
def _files(_in_a_new_folder):
    Path("start").mkdir()
    for name, content in FILES.items():
        Path(name).write_text(content)


def digest(command):
    return fingerprint(parse_arguments([*shlex.split(command), "--out", "anywhere"]))[:16]


def test_released_commands_keep_their_digests():
    assert {command: digest(command) for command in RELEASED} == RELEASED
    flags = json.loads((Path(__file__).parents[1] / "released/stored/flags.json").read_text())
    for name in ("simulate", "calibrate"):
        words = {word for one in RELEASED if one.startswith(name) for word in one.split()}
        assert set(flags[name]) - words == {"--out"}


def test_a_released_case_with_tables_keeps_its_digest():
    case = {"command": "calibrate", "cell": "chen2020", "out": "anywhere"}
    case["data"] = [{"file": "a.csv", "ambient": "10C", "window": [0, 9], "weight": 2}]
    case["geometry"] = {"shape": "mesh", "path": "solid.msh", "units": "mm"}
    assert fingerprint(as_arguments(case, Path()))[:16] == "be388c05a8dabf84"


def test_a_later_option_counts_only_when_it_is_not_at_its_default(monkeypatch):
    simulate, parse = COMMANDS["simulate"], Option.read
    groups = simulate.groups | {"later": (Option("--later", "X", "", str),)}
    for commands in (COMMANDS, arguments.COMMANDS):
        monkeypatch.setitem(commands, "simulate", replace(simulate, groups=groups))

    def with_a_default(option, texts=None, name=""):
        return parse(option, texts or ("usual" if option.key == "later" else texts), name)

    monkeypatch.setattr(Option, "read", with_a_default)
    assert digest(PLAIN) == digest(f"{PLAIN} --later usual") == RELEASED[PLAIN]
    assert digest(f"{PLAIN} --later other") != RELEASED[PLAIN]


def test_a_table_counts_by_its_content():
    first = digest(f"{PLAIN} --set negative.ocp=@a.csv")
    assert digest(f"{PLAIN} --set negative.ocp=@b.csv") != first
    Path("a.csv").rename("moved.csv")
    assert digest(f"{PLAIN} --set negative.ocp=@moved.csv") == first
