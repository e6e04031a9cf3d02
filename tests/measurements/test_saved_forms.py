"""One small test, saved in the many ways that people and programs save tables."""

import datetime

import numpy as np
import openpyxl
import pytest

from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements import read_measurement

TIME = [0, 1.5, 1800, 3600, 90000]
CURRENT = [0, 2.5, 2.5, 2.5, 2.5]
VOLTAGE = [4.2, 4.1, 3.9, 3.7, 3.125]
HEADER = "Time [s],Current [A],Voltage [V]"


def table(header=HEADER, time=TIME, current=CURRENT, voltage=VOLTAGE, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(time, current, voltage, strict=True))
    return "\n".join([header.replace(",", separator), *rows]) + "\n"


def scaled(values, factor):
    return [value * factor for value in values]


def assert_same(found):
    assert np.allclose([found.time, found.current, found.voltage], [TIME, CURRENT, VOLTAGE], 1e-12)


def read(tmp_path, content, **options):
    path = tmp_path / "test.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_measurement(path, **options)


CLEAN = table()
MICRO = table("t/s,I/µA,U/V", current=scaled(CURRENT, -1e6))
DAYS = ["31 00:00:00", "31 00:00:01.5", "31 00:30:00", "31 01:00:00"]
FORMS = {
    **{
        name: MICRO.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "spaces": table(separator="   "),
    "semicolons and decimal commas": table(separator=";").replace(".", ","),
    "quoted decimal commas": "".join(
        f'"{line}"\n' for line in table(separator='","').replace(".", ",").splitlines()
    ),
    "thousands": table(time=["0", "1,5", "1.800", "3.600,0", "90 000"], separator="\t"),
    "English thousands": table(time=[0, 1.5, '"1,800"', '"3,600.0"', '"90,000"']),
    "title rows": 'sep=,\n"Cell 7, 5" wide\nTime,12:00\n\n' + CLEAN + ",,\n\n",
    "names on two lines": table('"Time\n(s)","Current\n(A)","Voltage\n(V)"'),
    "row of units": table(
        "Time,Current,Voltage\nh,mA,V", scaled(TIME, 1 / 3600), scaled(CURRENT, 1e3)
    ),
    "units as suffixes": table(
        "time_min,current_A,voltage_mV", scaled(TIME, 1 / 60), CURRENT, scaled(VOLTAGE, 1e3)
    ),
    "units beside numbers": table("t [s],I,U [V]", current=[f"{1e3 * i} mA" for i in CURRENT]),
    "millivolts called volts": table(voltage=scaled(VOLTAGE, 1e3)),
    "other language": table("时间（s）,电流（A）,电压（V）"),
    "clock": table(time=["0:00:00", "0:00:01:500", "30:00.0", "01:00:00", "1d 01:00:00"]),
    "ISO dates": table(time=[f"2024-01-{day}" for day in DAYS] + ["2024-02-01T02:00:00+01:00"]),
    "local dates": table(time=[f"{d[:2]}/01/2024{d[2:]}" for d in DAYS] + ["1/2/2024 1:00:00 AM"]),
    "repeated header": CLEAN.replace("3600,", HEADER + "\n# paused\n3600,"),
    "stray quote": table(HEADER + ",Note", voltage=[f'{volts},"a' for volts in VOLTAGE]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_saved_form_reads_like_the_clean_one(tmp_path, form):
    assert_same(read(tmp_path, FORMS[form]))


def columns(time, current, voltage):
    return {"time_column": time, "current_column": current, "voltage_column": voltage}


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (table("t [s],I,U [V]", current=scaled(CURRENT, 1e3)), "--units", {"units": "mA"}),
        (table("t,I [A],U [V]", scaled(TIME, 1 / 3600)), "--units", {"units": ["h"]}),
        (table("t [s],I [C],U [V]"), "--units", {"units": "A"}),
        (table("t [s],Current [A/m2],U [V]"), "--units", {"units": "A"}),
        (table("t/s,I1/A,I2/A"), "--current-column", columns(None, "i1", 3) | {"units": "V"}),
        (table("a,b,c"), "--time-column", columns("a", "B", 3) | {"units": "s,A"}),
        (table("a,b,c\ns,A,V"), "--time-column", columns(1, 2, 3)),
        (CLEAN.partition("\n")[2], "--time-column", columns(1, 2, 3) | {"units": "s A"}),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, content, flag, options):
    with pytest.raises(InputError, match=f"test.csv.*{flag}"):
        read(tmp_path, content)
    assert_same(read(tmp_path, content, **options))


def test_a_comma_that_may_group_thousands_is_not_guessed(tmp_path):
    content = "t/s\tI/A\n0\t1\n1,200\t1\n"
    with pytest.raises(InputError, match=r"line 3: '1,200'.*--decimal"):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal="point").time[-1] == 1200
    assert read(tmp_path, content, decimal="comma").time[-1] == 1.2


def test_missing_units_are_assumed_aloud(tmp_path):
    with pytest.warns(InputWarning, match="has no unit"):
        assert_same(read(tmp_path, table("time,current,voltage")))


@pytest.mark.parametrize(
    ("name", "value"),
    [("T", 25), ("Temperature/°C", 25), ("Cell temp (K)", 298.15), ("T1 [°F]", 77)],
)
def test_the_cells_temperature_comes_in_kelvin(tmp_path, name, value):
    cells = [f"{volts},20,{value if volts != 3.9 else ''}" for volts in VOLTAGE]
    found = read(tmp_path, table(f"t [s],I [A],U [V],Ambient temp [C],{name}", voltage=cells))
    assert found.temperature == pytest.approx([298.15] * 5)


def test_a_workbook_with_notes_durations_and_two_tests(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet("First")
    for row in ([], [None, "Title"], [None, *HEADER.split(",")]):
        sheet.append(row)
    for time, current, voltage in zip(TIME, CURRENT, VOLTAGE, strict=True):
        sheet.append([None, datetime.timedelta(seconds=time), str(current), voltage])
    book.save(path)
    assert_same(read_measurement(path))

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r"'First', 'First Copy'.*--sheet"):
        read_measurement(path)
    assert_same(read_measurement(path, sheet="first"))
    assert_same(read_measurement(path, sheet=3))


def test_a_steps_clock_is_not_its_number(tmp_path):
    content = "Step (Sec),Step,Test (Sec),Amps\n0,1,0,0\n5,1,5,0\n0,2,5,1\n1,2,6,2\n"
    assert list(read(tmp_path, content, steps=2).current) == [1, 2]
