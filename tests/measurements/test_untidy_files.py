"""What is mended, what is refused, and that damage raises no error but ours."""

import inspect
import io
import json
import random
import warnings

import numpy as np
import openpyxl
import pytest

from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements import READ_OPTIONS, Measurement, files, read_measurement

HEADER = "Time [s],Current [A],Voltage [V]"


@pytest.fixture
def read(tmp_path):
    def read(rows, header=HEADER, **options):
        path = tmp_path / "test.csv"
        path.write_text("\n".join([header, *rows.split()]))
        return read_measurement(path, **options)

    return read


def test_the_origin_shifts_and_a_repeat_is_a_jump(read):
    found = read("1,5,4.0 10,5,3.9 10,0,3.95 20,0,3.96")
    assert (list(found.time), list(found.current)) == ([0, 9, 9, 19], [5, 5, 0, 0])
    summary = json.loads(json.dumps(found.summary()))
    assert summary["discharge_capacity_Ah"] == pytest.approx(45 / 3600)
    keys = ("rows", "duration_s", "voltage_min_V", "voltage_max_V")
    assert [summary[key] for key in keys] == [4, 19, 3.9, 4.0]


@pytest.mark.parametrize("glitch", [0, 5, 9999])
def test_a_lone_glitch_is_mended(read, glitch):
    with pytest.warns(InputWarning, match="lone row, first at line 5"):
        found = read(f"0,1,4 10,1,3.9 20,1,3.8 {glitch},1,3.7 40,1,3.6 50,1,3.5")
    assert list(found.time) == [0, 10, 20, 30, 40, 50]


def test_a_clock_that_restarts_with_each_step_is_joined(read):
    with pytest.warns(InputWarning, match="restarts 2 times, first at line 5"):
        found = read("0,5,4 10,5,3.9 20,5,3.8 0,0,3.9 10,0,3.9 20,0,3.9 1,5,3.8 11,5,3.7")
    assert list(found.time) == [0, 10, 20, 20, 30, 40, 41, 51]


def test_a_step_clock_restarts_even_where_it_does_not_fall(read):
    with pytest.warns(InputWarning, match="restarts"):
        found = read("0,0,1 2,0,1 5,1,2 9,1,2", "Step Time (s),Current (A),Step")
    # The second step began 5 s before its first row.
    assert (list(found.time), list(found.current)) == ([0, 2, 2, 7, 11], [0, 0, 1, 1, 1])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1,4 100,1,3.9 200,1,3.8 300,1,3.7 150,1,3.6 160,1,3.5", "line 6: .*backwards"),
        ("0,1,4 10,1,3.9 20,1,3.8 0,1,3.7 10,1,3.6", "line 5: .*backwards"),
        ("20,1,3.8 10,1,3.9 0,1,4", "line 3: .*backwards"),
        ("0,1,4 1,one,3.9 2,1,3.8", "line 3: the current is 'one'"),
        ("0,1,4 1,1,inf 2,1,3.8", "line 3: the voltage is 'inf'"),
        ("0,1,4 1,1,9999 2,1,3.8", "line 3: 9999 V"),
        ("0,0,4 1,5, 2,0,4", "line 3: the voltage is missing.*current changes"),
        ("0,1,4 1,3.9 2,1,3.8", "line 3: 2 cells"),
        ("0,1,4 1,1,3,9 2,1,3.8", "line 3: 4 cells.*decimal comma"),
        ("0,1A,4 1,1mA,3.9", "mixes the units"),
        ("5,0,4 5,1,3.9", "no time passes"),
        ("0,1,4", "one row"),
        ("", "no rows"),
    ],
)
def test_what_cannot_be_mended_is_refused_with_its_place(read, rows, message):
    with pytest.raises(InputError, match=f"test.csv.*{message}"):
        read(rows)


@pytest.mark.parametrize(
    "rows", ["0,1,4 1,1,#N/A 2,1,3.8", "0,1,4 2,1,3.8 3,1", "0,1,4 2,1,3.8 End"]
)
def test_a_harmless_gap_or_footer_is_left_out(read, rows):
    with pytest.warns(InputWarning, match="Left out 1 row"):
        assert list(read(rows).voltage) == [4, 3.8]


def test_cycles_steps_and_windows_pick_one_stretch(read):
    rows = " ".join(f"{100 + row},{row},{row // 4},{row // 2 % 2}" for row in range(12))
    file = rows, "Time [s],Current [A],Cycle,Step"
    assert list(read(*file, cycles="1-2").current) == list(range(4, 12))
    assert list(read(*file, cycles=1, steps=[1]).current) == [6, 7]
    assert list(read(*file, window=(2.5, 5)).current) == [3, 4, 5]
    assert list(read(*file, window="9:").time) == [0, 1, 2]
    for choice, cause in (
        ({"steps": 1}, "3 separate stretches"),
        ({"cycles": [2, 3]}, "to pick from are 0-2"),
        ({"window": (50, None)}, "leaves 0 rows"),
    ):
        with pytest.raises(InputError, match=cause):
            read(*file, **choice)


def test_a_constant_current_is_checked_against_the_file(read):
    with pytest.warns(InputWarning, match="moves against"):
        read("0,4.1 3600,3.0", "t [s],U [V]", constant_current=-1)
    with pytest.warns(InputWarning, match=r"0\.01 A\.h .* is not counted"):
        read("36,4.1 3600,3.0", "t [s],U [V]", constant_current=1)


def test_every_option_has_a_flag_and_refuses_nonsense(read):
    keywords = list(inspect.signature(read_measurement).parameters)[1:]
    assert [option.keyword for option in READ_OPTIONS] == keywords
    for option in READ_OPTIONS:
        for nonsense in (object(), [[1]], float("nan"), 1j):
            with pytest.raises(InputError, match=option.flag):
                read("0,1,4 1,1,3.9", **{option.keyword: nonsense})


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_LINE"])
def test_limits_are_named(read, monkeypatch, limit):
    monkeypatch.setattr(files, limit, 2)
    with pytest.raises(InputError, match="the limit of 2"):
        read("0,1,4 1,1,3.9")


def test_what_is_not_a_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv", "a\0b", "x" * 5000, None, 3):
        with pytest.raises(InputError):
            read_measurement(path)


def test_arrays_are_copied_frozen_and_checked():
    current = np.ones(2)
    made = Measurement([5, 6], current, [4, 3], name="made")
    current[0] = 7
    assert (list(made.time), list(made.current)) == ([0, 1], [1, 1])
    with pytest.raises(ValueError, match="read-only"):
        made.voltage[0] = 0
    for arrays in (
        ([1, 0], [0, 0]),
        ([0, 1], [0]),
        ([0, 1], [0, np.nan]),
        ([0, 1], [0, 1j]),
        ([0, 1], [[0], [1, 2]]),
        ([0, 1], "ab"),
        ([0, 1], None),
        ([0, 1], [0, 0], [4, 4], [25, 25]),
    ):
        with pytest.raises(InputError, match=r"^made: "):
            Measurement(*arrays, name="made")


JUNK = [
    *(bytes([byte]) for byte in b'\0\xff",;\t\n\r:.- 09e'),
    b"nan",
    b"1e308",
    b"9" * 400,
    b"[h]",
]


def assert_damage_is_refused_or_read(path, whole, rounds):
    rng = random.Random(len(whole))
    for _ in range(rounds):
        content = bytearray(whole)
        for _ in range(rng.choice([1, 2, 5, 20])):
            start = rng.randrange(len(content) + 1)
            end = start + rng.choice([0, 0, 1, 1, 3, 30, 300])
            elsewhere = whole[rng.randrange(len(whole)) :][:40]
            content[start:end] = rng.choice([b"", rng.choice(JUNK), rng.choice(JUNK), elsewhere])
        path.write_bytes(content[: rng.choice([None, None, rng.randrange(len(whole))])])
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", InputWarning)
            try:
                json.dumps(read_measurement(path).summary(), allow_nan=False)
            except InputError as error:
                assert str(path) in str(error)


def test_damaged_tables_raise_only_our_error(tmp_path):
    rows = [[f"0:00:{row:02}", row // 5 % 2, 4 - row / 20, row // 5, 25] for row in range(20)]
    rows.insert(0, [*HEADER.split(","), "Step", "Temperature"])
    text = "\n".join(",".join(map(str, row)) for row in rows)
    for content in (text, text.replace("0:00:", ""), text.replace("0:00:", "1/2/2024 1:00:")):
        assert_damage_is_refused_or_read(tmp_path / "damaged", content.encode(), 300)

    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    assert_damage_is_refused_or_read(tmp_path / "damaged", saved.getvalue(), 100)


def test_damaged_exports_raise_only_our_error(tmp_path, data):
    for export in sorted((data / "cyclers").iterdir()):
        start = b"".join(export.read_bytes().splitlines(keepends=True)[:115])
        assert_damage_is_refused_or_read(tmp_path / "damaged", start, 15)


def test_pulses_that_each_have_a_clock_are_joined(read):
    pulse = "0,0,4 10,0,4 10,1,3.9 20,1,3.89 20,0,3.99 30,0,4"
    with pytest.warns(InputWarning, match="restarts 2 times.*--segments"):
        assert read(" ".join([pulse] * 3)).time[-1] == 90
