import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx import atomic
from dfn_fenicsx.runs import checkpoint

PULSES = dfn.Measurement(
    time=np.arange(0.0, 60.0, 5.0), current=0.5 * np.array([0, 1, 1, 2, 0, -1, -1, 0, 3, 3, 0, 0.0])
)
STEPS = ["Discharge at 2C until 3.55 V", PULSES, "Hold at 3.9 V until C/5", "Rest for 5 minutes"]


class Killed(Exception):
    pass


def stopping_after(count):
    calls = iter(range(count))

    def progress(*_):
        if next(calls, None) is None:
            raise Killed

    return progress


@pytest.fixture(autouse=True)
def at_every_step(monkeypatch):
    monkeypatch.setenv("DFN_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr(checkpoint, "_MOST_MILESTONES", 3)
    monkeypatch.setattr(atomic, "flush", lambda file: None)


@pytest.mark.parametrize("share", [0.1, 0.4, 0.7, 0.97])
def test_a_run_goes_on_as_if_it_had_not_been_stopped(marquis, tmp_path, share):
    file, all_steps, later_steps = tmp_path / "run.npz", [], []
    whole = marquis.solve(STEPS, progress=lambda *step: all_steps.append(step))
    with pytest.raises(Killed):
        marquis.solve(STEPS, checkpoint=file, progress=stopping_after(int(share * len(all_steps))))
    resumed = marquis.solve(STEPS, checkpoint=file, progress=lambda *step: later_steps.append(step))
    assert len(later_steps) <= (1 - share) * len(all_steps) + 2
    assert resumed.time == pytest.approx(whole.time, abs=1e-4)
    assert resumed.voltage == pytest.approx(whole.voltage, abs=1e-7)
    assert resumed.discharge_capacity == pytest.approx(whole.discharge_capacity, abs=1e-7)
    assert [end.reason for end in resumed.step_ends] == [end.reason for end in whole.step_ends]
    early = whole.field("c_e", 30.0).x.array
    assert resumed.field("c_e", 30.0).x.array == pytest.approx(early, rel=1e-6)


def test_a_checkpoint_of_another_run_is_refused_and_kept(marquis, tmp_path):
    file = tmp_path / "run.npz"
    marquis.solve(STEPS[0], checkpoint=file)
    saved = file.read_bytes()
    for other in (
        lambda: marquis.solve("Discharge at 1C until 3.55 V", checkpoint=file),
        lambda: marquis.solve(STEPS[0], initial=0.9, checkpoint=file),
        lambda: marquis.with_values({"negative.bruggeman": 2}).solve(STEPS[0], checkpoint=file),
    ):
        with pytest.raises(dfn.InputError, match="other inputs"):
            other()
    assert file.read_bytes() == saved
    file.write_bytes(saved[: len(saved) // 2])
    with pytest.raises(dfn.InputError, match="not the checkpoint of a run"):
        marquis.solve(STEPS[0], checkpoint=file)


def test_a_full_disk_does_not_stop_the_run(marquis, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array_header_1_0", full)
    with pytest.warns(dfn.InputWarning, match="No space left"):
        result = marquis.solve(STEPS[0], checkpoint=tmp_path / "run.npz")
    assert result.voltage[-1] == pytest.approx(3.55, abs=1e-5)
    assert not list(tmp_path.iterdir())


def test_a_state_that_numpy_wrote_again_is_read_but_never_unpickled(marquis, tmp_path):
    dfn.write_result(first := marquis.solve(STEPS[0]), tmp_path, plots=False)
    file, expected = tmp_path / "state.npz", marquis.solve(STEPS[3], initial=first).voltage
    arrays = dict(np.load(file))
    np.savez(file, **{name: one.astype(">f8", order="F") for name, one in arrays.items()})
    assert marquis.solve(STEPS[3], initial=file).voltage == pytest.approx(expected, abs=1e-9)
    for spoilt, cause in (
        (arrays["c_e"].astype(object), "not a saved state"),
        (arrays["c_e"] * np.nan, "not finite"),
        (arrays["c_e"][1:], "another geometry"),
    ):
        np.savez(file, **arrays | {"c_e": spoilt})
        with pytest.raises(dfn.InputError, match=cause):
            marquis.solve(STEPS[3], initial=file)
