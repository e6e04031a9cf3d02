"""Files of power or C-rate, and files of a curve, in the many forms that people save them."""

import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from dfn_fenicsx import InputError, InputWarning, Measurement, read_measurement, read_table
from dfn_fenicsx.measurements import LoadProfile, read_load

pytestmark = pytest.mark.filterwarnings("error::dfn_fenicsx.errors.InputWarning")

FAULTS = Path(__file__).parents[1] / "faults" / "data"
FORMS = {
    "plain": str.encode,
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "spaces, decimal commas": lambda text: text.replace(",", "  ").replace(".", ",").encode(),
    "capitals": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "fenced": lambda text: f"```\n{text}```\n".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture
def saved(tmp_path):
    def saved(text, form="plain"):
        (tmp_path / "file.csv").write_bytes(FORMS[form](text.replace("|", "\n") + "\n"))
        return tmp_path / "file.csv"

    return saved


def test_a_power_can_be_followed_but_not_fitted():
    found = read_load(FAULTS / "power_profile.csv")
    assert (found.quantity, len(found.time), found.time[-1]) == ("power", 61, 60)
    assert found.summary()["discharge_energy_Wh"] == pytest.approx(0.06774738)
    with pytest.raises(InputError, match="followed but not fitted"):
        read_measurement(FAULTS / "power_profile.csv")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("title", "quantity", "scale"),
    [("Power [kW]", "power", 1e3), ("C-rate", "c_rate", 1), ("Current [C]", "c_rate", 1)],
)
def test_a_profile_in_any_form(saved, form, title, quantity, scale):
    found = read_load(saved(f"Time [min],{title}|1,2.5|2,2.5|2,-0.25", form))
    assert (found.quantity, list(found.time)) == (quantity, [0, 60, 60])
    assert found.values == pytest.approx(scale * np.array([2.5, 2.5, -0.25]))


def test_milliwatts_are_not_megawatts(saved):
    for header, watts in (("t [s],P [mW]", 1e-3), ("t [s],P [MW]", 1e6), ("t_s,power_mW", 1e-3)):
        assert read_load(saved(header + "|0,1|1,1")).values[0] == watts
    for header in ("TIME [S],POWER [MW]", "time_s,power_mw", "Time [s],Power [M W]"):
        with pytest.raises(InputError, match="milliwatts or megawatts"):
            read_load(saved(header + "|0,1|1,1"))
        assert read_load(saved(header + "|0,1|1,1"), units="mW").values[0] == 1e-3


def test_a_current_goes_first_and_a_voltage_gives_one(saved):
    assert isinstance(read_load(saved("t [s],P [W],I [A]|0,8,2|9,7,2")), Measurement)
    path = saved("t [s],P [W],U [V]|0,-8,4|900,-7.5,3.75")
    assert list(read_load(path).values) == [8, 7.5]
    assert list(read_measurement(path).current) == [2, 2]


def test_a_row_of_totals_is_no_part_of_a_profile(saved):
    with pytest.warns(InputWarning, match="Left out 1 row"):
        assert read_load(saved("Row,t [s],P [W]|1,5,2|2,9,2|Total,14,4")).time[-1] == 4


def test_a_profile_is_checked():
    for arguments in (([1, 0], [0, 0], "power"), ([0, 1], [0], "power"), ([0, 1], [0, 0], "ohm")):
        with pytest.raises(InputError, match=r"^made: "):
            LoadProfile("made", *arguments)


def test_a_table_under_comments():
    table = read_table(FAULTS / "ocp_table.csv")
    assert (len(table.x), *table([0, 0.05, 1])) == (21, 0.99, 0.3479, 0.09)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "text",
    [
        "0,1.25|0.5,0.125|1,0.0625",
        "1,0.0625|# 0.75,9|0.5,0.125|0.5,0.125|0,1.25",
        "Graphite|sto [%],OCP [mV]|0,1250|50,125|100,62.5",
        "x,U|percent,mV|0,1250|50,125|100,62.5",
        "# sto_pct,ocp_mV|50,125|0,1250|100,62.5",
        "0%,1250mV|50%,125mV|100%,62.5mV",
    ],
)
def test_a_table_in_any_form(saved, form, text):
    table = read_table(saved(text, form))
    assert (list(table.x), list(table.y)) == ([0, 0.5, 1], [1.25, 0.125, 0.0625])


@pytest.mark.parametrize(
    ("header", "x", "y"),
    [
        ("c [mol/L],D [cm^2/s]", 1e3, 1e-4),
        ("c / M,kappa / mS cm-1", 1e3, 0.1),
        ("c [mol.m-3],D [m2.s-1]", 1, 1),
        ("x in LixC6,dU/dT (mV/K)", 1, 1e-3),
        ("c/c_max,U (mV vs. Li/Li+)", 1, 1e-3),
        ("x,U(x)", 1, 1),
        ("# silicon 5%,steps of 5 mV", 1, 1),
    ],
)
def test_a_tables_units_become_si(saved, header, x, y):
    table = read_table(saved(header + "|0,2|1,1"))
    assert (table.x[1], table.y[1]) == pytest.approx((x, y), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1|0.5,0.4|0.5,0.2|1,0", "line 3: x = 0.5 is repeated from line 2"),
        ("0,1|0.5,0.2|1,0|0.6,0.4|0.1,0.9", "line 4: x turns back"),
        ("x,up,down|0,1,2|1,0,1", r"3 columns \('x', 'up', 'down'\)"),
        ("OCP [V],sto|1,0|0,1", "cannot be x"),
        ("Capacity [mAh/g],U [V]|0,1|300,0", "unit of 'Capacity .* is not known"),
        ("Capacity_mAh,U|0,1|300,0", "is not known"),
        ("Potential in mV|0,900|1,80", "line 1: it is not clear which column is in 'mV'"),
        ("#DIV/0!,1|0.5,0.2|1,0", "line 1: column 1 holds '#DIV/0!'"),
        ("0,1|0.5,|1,0", "line 2: column 2 is empty"),
        ("0\t1,200|1\t1,100", "decimals or thousands"),
        ("x,y", "no row holds two numbers"),
        ("0,1", "2 to"),
    ],
)
def test_a_doubtful_table_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=f"file.csv.*{cause}"):
        read_table(saved(text))


def test_a_rounded_x_takes_the_mean(saved):
    with pytest.warns(InputWarning, match="line 3.*mean"):
        assert read_table(saved("0,1|1,0.002|1,0.004")).y == pytest.approx([1, 0.003])


def test_two_of_a_workbooks_columns(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Note", "D [m2/s]", "x"], ["a", 3e-15, 0], [None, 1e-15, 1]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert list(read_table(tmp_path / "book.xlsx", columns=("x", 2)).y) == [3e-15, 1e-15]
