import csv
import json
from pathlib import Path

import pytest

SWEEP = """\
command = "simulate"
cell = "marquis2019"
steps = ["Discharge at 2C for 60 s"]
out = "all"
no_plots = true
[sweep]
negative.porosity = [0.3, 0.2]
ambient = ["10C", "25C"]
"""
MIXED = """\
command = "simulate"
cell = "marquis2019"
steps = ["Discharge at 2C for 60 s"]
out = "all"
no_plots = true
[[cases]]
name = "pouch"
geometry = { columns = [2, 2] }
[[cases]]
name = "lost"
cell = "=1+1;@lost.json"
[[cases]]
name = "section"
geometry = "p3d"
[[cases]]
name = "flat"
"""


def write(text):
    Path("batch.toml").write_text(text)
    return "run", "batch.toml"


def rows(folder="all"):
    with Path(folder, "summary.csv").open(encoding="utf-8") as file:
        return {row["case"]: row for row in csv.DictReader(file)}


def test_each_point_of_a_sweep_is_its_own_command(dfn):
    dfn(*write(SWEEP))
    table = rows()
    assert len({row["end_voltage_V"] for row in table.values()}) == 4
    options = ("--set", "negative.porosity=0.2", "--ambient", "10C", "--no-plots")
    dfn("simulate", "marquis2019", "Discharge at 2C for 60 s", *options, "--out", "typed")
    name = "negative.porosity=0.2_ambient=10C"
    typed = Path("typed/timeseries.csv").read_text()
    assert Path("all", name, "timeseries.csv").read_text() == typed
    assert table[name]["end_voltage_V"] == typed.splitlines()[-1].split(",")[2]
    assert json.loads(Path("all/batch.json").read_text())["format_version"] == 1


@pytest.mark.long
def test_the_split_changes_no_answer_and_a_bad_case_stops_no_other(dfn, launch):
    assert "lost.json" in dfn(*write(MIXED), status=2).err
    alone = rows()
    assert [row["status"] for row in alone.values()] == ["done", "bad input", "done", "done"]
    assert alone["lost"]["message"].startswith("'=1+1;'@lost.json: no such file")
    # A group of three ranks and one of two.
    said = launch(5, *write("ranks_per_case = 2\n" + MIXED), "--out", "split", status=2)
    assert "on 5 ranks in 2 groups" in said.out
    for name, row in rows("split").items():
        assert row["message"] == alone[name]["message"]
        if row["status"] == "done":
            expected = float(alone[name]["end_voltage_V"])
            assert float(row["end_voltage_V"]) == pytest.approx(expected, abs=1e-6)
            assert json.loads(Path("split", name, "summary.json").read_text())["ranks"] in (2, 3)


def test_the_parts_of_a_job_array_fill_one_table(dfn):
    dfn(*write(SWEEP), "--part", "2/3")
    waiting = "not finished"
    assert [row["status"] for row in rows().values()] == [waiting, "done", waiting, waiting]
    for part in ("3/3", "1/3"):
        dfn(*write(SWEEP), "--part", part)
    assert {row["status"] for row in rows().values()} == {"done"}
    assert "0 to run here" in dfn(*write(SWEEP)).out


def test_a_second_run_does_only_what_is_new_and_overwrites_nothing_unasked(dfn):
    text = SWEEP.replace("Discharge at 2C for 60 s", "Follow load.csv").split("ambient")[0]
    text = 'sign = "discharge-positive"\n' + text
    Path("load.csv").write_text("Time [s],Current [A]\n0,1\n60,1\n")
    dfn(*write(text))
    assert "3 cases, 1 to run here" in dfn(*write(text.replace("[0.3", "[0.25, 0.3"))).out
    assert "another batch" in dfn(*write(text), status=2).err

    Path("load.csv").write_text("Time [s],Current [A]\n0,2\n60,2.0\n")
    earlier = Path("all/negative.porosity=0.3/timeseries.csv")
    before, command = earlier.read_text(), write(text.replace("[0.3", "[0.25, 0.3"))
    assert "--overwrite" in dfn(*command, status=2).err
    assert earlier.read_text() == before
    dfn(*command, "--overwrite")
    assert [float(row["discharge_capacity_Ah"]) for row in rows().values()] == pytest.approx(
        3 * [2 / 60]
    )


def test_a_failed_case_has_status_1_and_is_tried_again(dfn, monkeypatch):
    from dfn_fenicsx.solver.time.integrator import AdaptiveIntegrator, StepFailure

    follow, faults = (
        AdaptiveIntegrator.follow,
        # The second case fails in its trial run, and then in its own.
        [*[StepFailure("made to fail")] * 2, ZeroDivisionError("a slip")],
    )

    def fail_at_first(*arguments):
        if faults:
            raise faults.pop()
        return follow(*arguments)

    monkeypatch.setattr(AdaptiveIntegrator, "follow", fail_at_first)
    dfn(*write(SWEEP), status=1)
    assert [row["status"] for row in rows().values()] == ["failed", "failed", "done", "done"]
    assert "2 to run here" in dfn(*write(SWEEP)).out
    assert {row["status"] for row in rows().values()} == {"done"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SWEEP.replace("[0.3, 0.2]", "0.3"), "takes a list"),
        (SWEEP.replace("0.2]", "0.3]"), "is taken"),
        (SWEEP.replace('"25C"', "25"), "with its unit"),
        (SWEEP + f"soc = {[0.5] * 500}\nrepeat = {[1] * 500}", "limit of 100,000"),
        (SWEEP + '[[cases]]\nambient = "0C"', "both here and under [sweep]"),
        (MIXED.replace('"flat"', '"../flat"'), "cannot be a folder's"),
        (MIXED.replace('"flat"', '"Pouch"'), "is taken"),
        (MIXED + 'out = "other"', "for the whole batch"),
        (MIXED + "feilds = true", "case flat"),
    ],
    ids=range(9),
)
def test_a_slip_in_the_file_is_refused_before_any_case_runs(dfn, text, cause):
    assert cause in dfn(*write(text), status=2).err
    assert not Path("all").exists()


def test_a_changed_batch_leaves_the_earlier_table_alone(dfn):
    dfn(*write(SWEEP))
    table = rows()
    assert "--overwrite" in dfn(*write(SWEEP.replace("2C for", "1C for")), status=2).err
    assert rows() == table
