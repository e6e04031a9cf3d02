import csv
import errno
import itertools
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.output.folder import RESULT_FILES, Folder
from dfn_fenicsx.output.records import write_table


@pytest.fixture(scope="module")
def runs(marquis):
    return [marquis.solve(f"Discharge at 1C for {seconds} s") for seconds in (100, 200)]


def content(folder):
    files = (file for file in sorted(folder.rglob("*")) if file.is_file())
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}


def test_earlier_results_go_only_when_asked_and_then_all_of_them(runs, tmp_path):
    dfn.write_result(runs[0], tmp_path, fields=[0, 50], plots=False)
    (tmp_path / "cell.json").write_text("the user's own")
    before = content(tmp_path)
    with pytest.raises(dfn.InputError, match="overwrite"):
        dfn.write_result(runs[1], tmp_path, plots=False)
    assert content(tmp_path) == before
    dfn.write_result(runs[1], tmp_path, plots=False, overwrite=True)
    assert set(os.listdir(tmp_path)) == {"cell.json", "state.npz", "summary.json", "timeseries.csv"}


def test_a_disk_that_turns_out_full_leaves_earlier_results(runs, tmp_path, monkeypatch):
    dfn.write_result(runs[0], tmp_path, plots=False)
    before = content(tmp_path)

    def refuse(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(dfn.InputError, match="No space left"):
        dfn.write_result(runs[1], tmp_path, plots=False, overwrite=True)
    assert content(tmp_path) == before


def test_a_kill_between_any_two_moves_leaves_one_whole_run(runs, marquis, tmp_path, monkeypatch):
    """The folder is copied before each change of a name, as a kill there would leave it."""
    folder, numbers = tmp_path / "run", itertools.count()
    dfn.write_result(runs[0], folder, fields=[0], plots=False)
    old = content(folder)

    def after_a_copy(change):
        def copy_and_change(*paths, **more):
            shutil.copytree(folder, tmp_path / f"killed {next(numbers)}")
            return change(*paths, **more)

        return copy_and_change

    with monkeypatch.context() as patch:
        for name in ("rename", "unlink"):
            patch.setattr(os, name, after_a_copy(getattr(os, name)))
        dfn.write_result(runs[1], folder, plots=False, overwrite=True)
    new, killed = content(folder), list(tmp_path.glob("killed*"))
    assert len(killed) > len(old) + len(new)
    for copy in killed:
        visible = {name: data for name, data in content(copy).items() if name[0] != "."}
        assert "summary.json" not in visible or visible in (old, new)
        with Folder(copy, RESULT_FILES, False, marquis.comm).reserved():
            assert content(copy) in (old, new)


def test_each_frame_of_a_field_names_its_time_mesh_and_values(runs, tmp_path):
    dfn.write_result(runs[0], tmp_path, fields=[0, 25, 100], plots=False)
    frames = ElementTree.parse(tmp_path / "fields/c_e.xdmf").findall("Domain/Grid/Grid")
    assert [float(frame.find("Time").get("Value")) for frame in frames] == [0, 25, 100]
    for frame in frames:
        assert {part.tag for part in frame} == {"Topology", "Geometry", "Time", "Attribute"}
    with pytest.raises(dfn.InputError, match="from 0 to 100 s"):
        dfn.write_result(runs[0], tmp_path / "late", fields=[101])


def test_no_text_in_a_table_is_a_formula(tmp_path):
    texts = ["=1+1", " +1", "-x", "@A1", "a;=1", "a\n=1", '"quoted", plain']
    write_table(Path(tmp_path, "table.csv"), [{"=name": text, "number": -1.5} for text in texts])
    with Path(tmp_path, "table.csv").open() as file:
        first, numbers = zip(*csv.reader(file), strict=True)
    assert first == ("'=name", "'=1+1", "' +1", "'-x", "'@A1", "a;'=1", "a =1", '"quoted", plain')
    assert set(numbers[1:]) == {"-1.5"}
