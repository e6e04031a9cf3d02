import itertools
import random
import re
import warnings
from dataclasses import replace

import pytest

from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.protocol import parse_steps
from dfn_fenicsx.protocol.sentences import written
from dfn_fenicsx.protocol.steps import step_identity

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


OURS = {
    "Discharge at 4 Ohm for 1 hour": {"control": "resistance", "value": 4, "duration": 3600},
    "Charge at 2 kΩ": {"control": "resistance", "value": -2000},
    "Discharge at 1 MOhm for 1 week": {"value": 1e6},
    "Charge at 1C until 80% SOC": {"value": -5, "end_soc": 0.8},
    "Hold at 4 V until 55 % state of charge": {"end_soc": 0.55, "duration": None},
    "Discharge at 1C until 2 A.h": {"end_charge": 2},
    "Charge at 1 W until 250mAh or 4 V": {"end_charge": 0.25, "end_voltage": 4},
    "Charge at 3C until 10 mV plating margin": {"end_outputs": (("plating_margin", -1, 0.01),)},
    "Hold at 10 mV plating margin until 4.2 V": {"control": "plating_margin", "end_voltage": 4.2},
    "Hold at -5 mV plating margin": {"control": "plating_margin", "value": -0.005},
    "Hold at 0 mV plating margin for 1 s": {"control": "plating_margin", "value": 0},
    "Rest for 1 hour at 45 degC": {"ambient": 318.15, "end_temperature": None},
    "Rest at 300 K until 305 K": {"ambient": 300, "end_temperature": 305},
    "Charge at 1C until 4.2 V at -10 °C (1 s period)": {"ambient": 263.15, "end_voltage": 4.2},
    "Hold at 4 V until > 2C": {"end_outputs": (("current", 1, 10), ("current", -1, -10))},
}


@pytest.mark.parametrize(("text", "expected"), OURS.items())
def test_further_sentences_are_read_and_written(text, expected):
    (step,) = parse_steps(text, CAPACITY)
    for name, value in expected.items():
        assert getattr(step, name) == (pytest.approx(value) if type(value) is float else value)
    (again,) = parse_steps(written(step), CAPACITY)
    assert replace(again, text=text, ambient=step.ambient) == step
    assert again.ambient == pytest.approx(step.ambient)


def test_steps_that_differ_have_different_identities():
    texts = ["", " until 2 A.h", " until 3 A.h", " until 20% SOC", " at 300 K", " at 301 K"]
    files = [Measurement([0, 1], [1, 1], ambient=one) for one in (None, [300, 300], [300, 301])]
    steps = parse_steps([*(f"Discharge at 1C{text}" for text in texts), *files], CAPACITY)
    assert len({*step_identity(steps)}) == len(steps)


def pybamms_sentences(pybamm):
    """Its own examples, and every combination of the parts that its parser knows."""
    yield from re.findall('"(.+)"', pybamm.step.base_step._examples)
    levels = "1C,0.5 C,C/3,250 mC,1 A,200mA,-2 A,0 A,1W,200 mW,4 Ohm,500mOhm,4.1 V,3900mV"
    verbs = ("Discharge", "Charge", "Hold")
    actions = ["Rest", *(f"{verb} at {x}" for verb in verbs for x in levels.split(","))]
    times = ["", " for 1 hour", " for 1.5e1m or", " for 2 hr", " for 30 sec"]
    ends = [
        "4.1V",
        "3500 mV",
        "50mA",
        "0 A",
        "C/50",
        "0.1 C",
        "> 4 V",
        "<3.5V",
        "< 1 A",
        "> -0.05 A",
        "< C/20",
    ]
    for parts in itertools.product(actions, times, ["", *(f" until {end}" for end in ends)]):
        yield "".join(parts) + " (1 minute period)" * (len(parts[2]) % 2)


def pybamms_ends(pybamm, step):
    """Each as (what, 1 if it rises to its end or -1, that end), and without those it ignores."""
    for end in step.termination:
        sign = {">": 1, "<": -1, None: 0}[end.operator]
        if isinstance(end, pybamm.step.VoltageTermination):
            if sign := sign or {"charge": 1, "discharge": -1}.get(step.direction):
                yield "voltage", sign, end.value
        elif isinstance(end, pybamm.step.CRateTermination):
            yield "magnitude", -1, CAPACITY * end.value
        elif sign or end.value:
            yield ("current", sign, end.value) if sign else ("magnitude", -1, end.value)


def test_every_sentence_of_pybamm_means_the_same_here():
    pybamm, count = pytest.importorskip("pybamm"), 0
    controls = {"CRate": "current", "Rest": "current"}
    for text in pybamms_sentences(pybamm):
        with warnings.catch_warnings(action="ignore"):
            try:
                theirs = pybamm.step.string(text)
            except ValueError:
                continue
            (ours,), kind, count = parse_steps(text, CAPACITY), type(theirs).__name__, count + 1
        assert ours.control == controls.get(kind, kind.lower()), text
        assert ours.value == pytest.approx(theirs.value * (CAPACITY if kind == "CRate" else 1)), (
            text
        )
        # Its cap of a day is ours only where a step might otherwise never end.
        assert ours.duration == theirs.duration or (
            theirs.uses_default_duration and not ours.duration
        )
        ends = [*ours.end_outputs]
        ends += [("voltage", -ours.direction, ours.end_voltage)] if ours.end_voltage else []
        ends += [("magnitude", -1, ours.end_current)] if ours.end_current else []
        assert ends == [
            (*one[:2], pytest.approx(one[2])) for one in pybamms_ends(pybamm, theirs)
        ], text
    assert count > 2000


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Rest until 3.6 V", "does not end on 3.6 V"),
        ("Hold at 4.2 V until 0 A", "does not end on 0 A"),
        ("Hold at 1 A for 1 hour", "discharges the cell"),
        ("Discharge at -1 A for 1 hour", " charges the cell"),
        ("Discharge at 1C until 45 C", "A temperature is '45 degC'"),
    ],
)
def test_what_pybamm_takes_but_hardly_anyone_means_gives_a_warning(text, doubt):
    with pytest.warns(InputWarning, match=doubt):
        parse_steps(text, CAPACITY)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not understood"),
        ("Dischrage at 1C until 3 V", "not understood"),
        ("Follow", "not understood"),
        ("Rest", "needs a duration"),
        ("Discharge at 0 A", "needs a duration"),
        ("Hold at 4.2 V", "duration, an end current"),
        ("Rest until 50% SOC", "without a current cannot end"),
        ("Charge at 1C until 120% SOC", "from 0% to 100%"),
        ("Charge at 1C until 80 SOC", "from 0% to 100%"),
        ("Charge at 1C until > 80% SOC", "takes no >"),
        ("Charge at 1C until -2 A.h", "above zero"),
        ("Charge at 1C until 1 Ah or 2 Ah", "two ends"),
        ("Charge at 1C until 2 W", "cannot end on a power"),
        ("Charge at 2 A.h", "cannot be driven"),
        ("Hold at 10 V plating margin", "some millivolts"),
        ("Hold at 10 mV plating margin until 5 mV plating margin", "cannot end on"),
        ("Rest for 1 s at 45 K", "from 150 to 500 K"),
        ("Rest at 20 degC for 1 s at 30 degC", "two ambient"),
        ("Discharge at C/0", "not finite"),
        ("Discharge at 1e999 A", "not finite"),
        ("Discharge at 1,5 A", "not a C-rate"),
        ("Discharge at 0 Ohm for 1 hour", "short circuit"),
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


@pytest.mark.filterwarnings("ignore::dfn_fenicsx.InputWarning")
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


@pytest.mark.parametrize(
    "end", ["until 45% SOC", "for 100 s", "at 0 degC until 2.5 A.h", "for 1 hour at 0 degC"]
)
def test_a_replay_says_that_it_takes_no_ends(end, tmp_path):
    (file := tmp_path / "v1.a for 2 cells.csv").write_text("Time [s],Current [A]\n0,1\n9,1\n")
    assert parse_steps(f"Follow {file}", 1.0)[0].duration == 9
    with pytest.raises(InputError, match="a replay takes no ends"):
        parse_steps(f"Follow {file} {end}", 1.0)
