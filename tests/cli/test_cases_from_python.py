import json
import logging
import subprocess
import sys
from pathlib import Path

import pytest

from dfn_fenicsx import InputError, run_case

CASE = """\
command = "simulate"
cell = "marquis2019"
steps = ["Discharge at 2C for 60 s"]
out = "results"
no_plots = true
"""
SWEEP = '[sweep]\nambient = ["10C", "25C"]\n'


def write(text):
    Path("case.toml").write_text(text)
    return "case.toml"


def test_a_case_gives_the_commands_files_and_prints_nothing(dfn, capsys, caplog):
    with caplog.at_level(logging.INFO, "dfn_fenicsx"):
        folder = run_case(write(CASE + "set.negative.density = 2000"))
    assert capsys.readouterr().out == ""
    assert "Model: P2D" in caplog.text
    (warning,) = json.loads((folder / "summary.json").read_text())["warnings"]
    assert "has no effect" in warning and warning in caplog.text
    dfn("run", "case.toml", "--out", "typed")
    assert (folder / "timeseries.csv").read_text() == Path("typed/timeseries.csv").read_text()
    with pytest.raises(InputError, match="this very command"):
        run_case("case.toml", out="typed")
    assert run_case("case.toml", out=Path("typed"), overwrite=True).samefile("typed")


def test_a_batch_raises_after_its_other_cases():
    with pytest.raises(InputError, match="1 of 2 cases gave no result"):
        run_case(write(CASE + '[[cases]]\ncell = "lost.json"\n[[cases]]\nname = "sound"'))
    assert "Result: " in Path("results/sound/log.txt").read_text()


@pytest.mark.parametrize(
    ("text", "out", "told"),
    [
        ('command = "inspect"\nfile = "chen2020"', None, "simulate, calibrate or impedance"),
        (CASE + "colour = 1", None, "case.toml: a key must be"),
        (CASE, "", "path of a folder"),
    ],
)
def test_bad_input_is_named(text, out, told):
    with pytest.raises(InputError, match=told):
        run_case(write(text), out=out)


def test_two_ranks_run_a_batch_and_then_a_geometry_file(launch):
    write(CASE + SWEEP)
    Path("cut.toml").write_text('shape = "section"\nrows = 2')
    Path("one.toml").write_text(CASE + 'geometry = "cut.toml"')
    Path("job.py").write_text(
        "import dfn_fenicsx as dfn\n"
        "assert (dfn.run_case('case.toml') / 'summary.csv').read_text().count(',done,') == 2\n"
        "assert (dfn.run_case('one.toml', out='one') / 'summary.json').exists()\n"
        "assert dfn.load_geometry('cut.toml') == dfn.Section(rows=2)\n"
    )
    launch(2, script="job.py")
    assert json.loads(Path("one/summary.json").read_text())["ranks"] == 2


def test_inspecting_a_cell_or_a_measurement_starts_no_mpi():
    Path("a.csv").write_text("Time [s],Current [A],Voltage [V]\n0,1,4\n10,1,3.9\n")
    code = (
        "import sys; from dfn_fenicsx.cli import main\n"
        "assert main(['inspect', 'chen2020']) == main(['inspect', 'a.csv']) == 0\n"
        "assert not {'mpi4py', 'dolfinx'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
