import random

import pytest

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.protocol import parse_steps

CAPACITY = 5.0
# control, value, duration, end voltage, end current
SENTENCES = {
    "Discharge at 1C until 3.0 V": ("current", 5, None, 3, None),
    "Charge at 2.5 A for 30 minutes or until 4.2 V": ("current", -2.5, 1800, 4.2, None),
    "Discharge at C/20 until 2.5 V": ("current", 0.25, None, 2.5, None),
    "Discharge at 10 W for 1 hour": ("power", 10, 3600, None, None),
    "Hold at 4.2 V until C/50": ("voltage", 4.2, None, None, 0.1),
    "Rest for 2 hours": ("current", 0, 7200, None, None),
    "Charge at 200mW for 45 min": ("power", -0.2, 2700, None, None),
    "Hold at 4100 mV for 20 seconds or until 50 mA": ("voltage", 4.1, 20, None, 0.05),
    "Charge at 4.2 V until 0.01C": ("voltage", 4.2, None, None, 0.05),
    "Charge at 0.5 C for 1e2 s (1 minute period)": ("current", -2.5, 100, None, None),
}
BEYOND_PYBAMM = {
    "  DISCHARGE  AT c / 3 FOR 2 DAYS.": ("current", 5 / 3, 172800, None, None),
    "discharge at 2C/3": ("current", 10 / 3, None, None, None),
    "charge at 50 µA for .5 h, or until 4 v": ("current", -5e-5, 1800, 4, None),
    "Discharge at 0 W for 10 ms": ("current", 0, 0.01, None, None),
}


@pytest.mark.parametrize(("text", "expected"), (SENTENCES | BEYOND_PYBAMM).items())
def test_sentence(text, expected):
    (step,) = parse_steps(text, CAPACITY)
    found = (step.control, step.value, step.duration, step.end_voltage, step.end_current)
    assert found == pytest.approx(expected)


def test_values_agree_with_pybamm():
    pybamm = pytest.importorskip("pybamm")
    for text in SENTENCES:
        theirs, (ours,) = pybamm.step.string(text), parse_steps(text, CAPACITY)
        scale = CAPACITY if isinstance(theirs, pybamm.step.CRate) else 1
        assert ours.value == pytest.approx(theirs.value * scale)
        if ours.duration:
            assert ours.duration == pytest.approx(theirs.duration)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not understood"),
        ("Dischrage at 1C until 3 V", "not understood"),
        ("Follow", "not understood"),
        ("Rest", "needs a duration"),
        ("Rest until 3.6 V", "only a duration"),
        ("Discharge at 0 A", "needs a duration"),
        ("Hold at 4.2 V", "duration, an end current"),
        ("Hold at 4.2 V until 4.1 V", "cannot end on a voltage"),
        ("Hold at 4.2 V until 0 A", "above zero"),
        ("Hold at 1 A for 1 hour", "takes a voltage"),
        ("Discharge at 1C until C/2", "only a held voltage"),
        ("Discharge at -1 A for 1 hour", "negative"),
        ("Discharge at C/0", "not finite"),
        ("Discharge at 1e999 A", "not finite"),
        ("Discharge at 1,5 A", "not a C-rate"),
        ("Discharge at 4 Ohm for 1 hour", "not a C-rate"),
        ("Discharge at 1C until 3 V for 1 hour", "not a C-rate"),
        ("Rest for 0 s", "positive"),
        ("Rest for 10", "seconds, minutes"),
    ],
)
def test_nonsense_is_refused_with_its_place_and_an_example(text, cause):
    with pytest.raises(InputError, match=f"^step 1, .*{cause}.*Write it like '"):
        parse_steps(["Rest for 1 s", text], CAPACITY)


def test_cycles_are_flattened_in_order():
    pulse = Measurement([0, 7], [1, 1], name="pulse")
    steps = parse_steps([("Charge at 1 A", [pulse])] * 500 + ["Rest for 1 s"], CAPACITY)
    assert [step.control for step in steps] == ["current", "replay"] * 500 + ["current"]
    assert (steps[1].text, steps[1].duration, steps[1].measurement) == ("Follow pulse", 7, pulse)


def test_a_followed_file_is_read_once(tmp_path):
    path = tmp_path / "Drive for 1  hour.csv"
    path.write_text("Time [s],Current [A],Voltage [V]\n0,0,4\n1,2,3.9\n5,2,3.8\n")
    first, second = parse_steps([f"follow '{path}'"] * 2, CAPACITY)
    assert first.measurement is second.measurement
    assert list(first.measurement.current) == [0, 2, 2]


def test_what_is_not_a_list_of_steps_is_refused():
    endless = []
    endless.append(endless)
    for steps in ([], None, [1.5], {"Rest for 1 s"}, b"Rest for 1 s", endless, "Follow nowhere"):
        with pytest.raises(InputError):
            parse_steps(steps, CAPACITY)


def test_shuffled_words_give_a_step_that_can_end_or_an_input_error():
    rng = random.Random(1)
    words = [*" ".join(SENTENCES).split(), "0", "-1", "nan", "C/", "İ", "ſ", "٣"]
    for _ in range(5000):
        sentence = rng.choice(list(SENTENCES)).split()
        sentence[rng.randrange(len(sentence))] = rng.choice(words)
        try:
            (step,) = parse_steps(" ".join(sentence), CAPACITY)
        except InputError:
            continue
        assert step.duration or step.end_current or (step.control != "voltage" and step.value)
