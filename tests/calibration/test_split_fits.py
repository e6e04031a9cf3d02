import json
import shutil

import apart_job
import pytest
import split_fit
from launch import answers_of, on_ranks


@pytest.mark.long
def test_a_fit_killed_on_some_ranks_ends_on_others_with_the_serial_answer(tmp_path):
    _, expected = split_fit.fit(None)
    file, copy = tmp_path / "fit.checkpoint", tmp_path / "copy.checkpoint"
    assert on_ranks(2, split_fit, file, "die").returncode != 0
    records = json.loads(file.read_text())["records"]
    assert records["0/all/"]["stop_reason"]
    assert not records["2/all/"]["stop_reason"]
    shutil.copy(file, copy)
    answers = answers_of(on_ranks(3, split_fit, file))
    for resumed, figures in [*answers, split_fit.fit(None, checkpoint=copy)]:
        assert resumed
        assert figures == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.long
def test_restarts_and_left_out_files_do_not_depend_on_the_ranks():
    expected = apart_job.figures(None)
    for figures in answers_of(on_ranks(2, apart_job)):
        assert figures == pytest.approx(expected, rel=1e-4, abs=0)
