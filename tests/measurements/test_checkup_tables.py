import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.measurements.checkup_reader import holds_checkups

NAN = np.nan
EXPECTED = {
    "capacity": [1, 0.95, 0.9],
    "resistance": [1, NAN, 1.25],
    "lithium_loss": [0, 0.04, 0.12],
    "negative_material_loss": [0, -0.01, 0.03],
}
FORMS = [
    "Cycles,Capacity [A.h],Resistance at 0.1 s [Ohm],LLI,LAM negative,LAM silicon\n"
    "0,5,0.02,0,0,0\n100,4.75,nan,0.04,-0.01,0.3\n250,4.5,0.025,0.12,0.03,0.5",
    "Cell 7\n\nAgeing Cycles;C/10 Capacity [mA h];0.1s Resistance (mΩ);LLI [%];LAM NE_tot [%]\n"
    "0;5000;20;0;0\n100;4750;;4,0;-1\n250;4500;25;12;3",
    "cycle_number\tSoH\tresistance_increase_%\tlithium_loss\tLAM (anode)\n"
    "250\t90\t25\t12\t3\n100\t95\t-\t4\t-1\n0\t100\t0\t0\t0",
    "Cycle,Capacity fade,DCIR,Lost lithium,LAM_n\n-,,mOhm,,%\n"
    "0,0%,20,0%,0\n100,5%,n/a,4%,-1\n250,10%,25,12%,3",
    "Cycle,Discharge capacity [A.h],Capacity [A.h],Resistance [ohm],Lithium loss [A.h],"
    "Negative material loss\n0,6,5,0.02,0.1,0\n100,6,4.75,,0.3,-0.01\n250,6,4.5,0.025,0.7,0.03",
]


@pytest.fixture
def read(tmp_path):
    def from_text(text, reader=dfn.read_checkups, *more, **options):
        (tmp_path / "cell.csv").write_text(text, encoding="utf-8")
        return reader(tmp_path / "cell.csv", *more, **options)

    return from_text


@pytest.mark.parametrize("text", FORMS)
def test_each_form_gives_the_same_shares(read, text):
    table = read(text)
    assert [*table.cycles] == [0, 100, 250]
    assert table.measured.keys() == EXPECTED.keys()
    for name, expected in EXPECTED.items():
        assert table.relative(name) == pytest.approx(expected, nan_ok=True)
    assert read(text, holds_checkups, {})


def test_a_stored_cell_has_days_and_the_mean_temperature_of_its_stretches(read):
    table = read("Storage time [weeks],Temperature [°C],Capacity\n0,25,3\n1,40,2.9\n4,44,2.8")
    assert table.cycles is None
    assert [*table.days] == [0, 7, 28]
    assert table.temperature == pytest.approx(273.15 + 43)


def test_later_rows_still_count_from_the_first(read):
    late, early = read(FORMS[0], rows=3), read(FORMS[0], rows="1-2")
    assert late.relative("capacity") == pytest.approx([1, NAN, 0.9], nan_ok=True)
    assert [*late.compared("lithium_loss")] == [2]
    assert [*early.cycles] == [0, 100]
    assert "resistance" not in early.measured


def test_columns_and_units_can_be_named(read):
    options = {"checkup_columns": "days=1,lithium_loss=2", "checkup_units": "days=h,lithium_loss=%"}
    table = read("0,0\n48,0.5\n96,0.8", **options)
    assert [*table.days] == [0, 2, 4]
    assert table.relative("lithium_loss") == pytest.approx([0, 0.005, 0.008])


@pytest.mark.parametrize(
    "text",
    [
        "Cycles,Capacity,LLI\n0,5,0\n50,4.96,0.9",
        "Cycles,Capacity fade\n0,0\n50,0.4",
        "Cycles,LLI,LAM NE [%]\n0,0,0\n50,0.3,0.5",
        "Cycles,Capacity loss [%]\n0,0\n50,-2",
    ],
)
def test_a_guess_at_a_unit_or_a_sign_is_a_warning(read, text):
    with pytest.warns(dfn.InputWarning, match="Check the losses' units|taken to fall"):
        read(text)


@pytest.mark.parametrize(
    ("text", "name", "share"),
    [
        ("Cycles,Total discharge capacity [Ah],SoH [%]\n0,5,100\n99,500,98", "capacity", 0.98),
        ("Cycles,Resistance growth\n0,1\n99,1.2", "resistance", 1.2),
        ("Cycles,Resistance increase [%]\n0,100\n99,120", "resistance", 1.2),
        ("Cycles,Days,Capacity std,Capacity mean\n0,0,0.1,5\n0,99,0.2,4", "capacity", 0.8),
    ],
)
def test_misleading_titles_give_the_right_share(read, text, name, share):
    table = read(text)
    assert (table.ages[-1], table.relative(name)[-1]) == pytest.approx((99, share))


def test_a_cyclers_export_is_no_table_of_checkups(read):
    text = "Time [s],Cycle,Current [A],Voltage [V],Capacity [Ah]\n0,1,1,4,0\n1,1,1,3.9,0.1"
    assert not read(text, holds_checkups, {})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Cycles,C/10 capacity,C/2 capacity\n0,5,4\n9,4,3", "open which to read"),
        ("Cycles,Capacity\n0,5\n9,4\n0,5\n9,4", "line 4.*a file or a sheet of its own"),
        ("Cycles,Capacity\n0,5\n9,low", "line 3: 'low'"),
        ("Cycles,Capacity\n0,5\n,4", "line 3.*no age"),
        ("Cycles,Capacity\n0,5\n9.5,4", "whole numbers"),
        ("Cycles,Capacity\n0,5\n9,0", "above 0"),
        ("Cycles,Capacity\n0,5\n9,", "nothing is measured"),
        ("Cycles,Capacity [W.h]\n0,5\n9,4", "no unit for it"),
        ("Time,Capacity\n0,5\n9,4", "has no unit"),
        ("Cycles,SoH,LLI [Ah]\n0,1,0\n9,0.9,0.4", "which has no A.h"),
        ("Cycles,LLI\n0,0\n9,4%\n20,0.1", "mixes the units"),
        ("Cycles Capacity LLI\n0 5 0\n9 0.1\n20 4 0.2", "line 3: 2 cells"),
        ("Cycles,Capacity\n0,5\n9,49\n20,4.8", "rises from 5 to 49"),
        ("Cycles,Resistance increase\n0,0\n9,1.2", "has no unit"),
        ("Cycles,Cell 1 capacity [Ah],Cell 2 capacity [Ah]\n0,5,5\n9,4,4", "column 2.*column 3"),
        ("x,y\n0,5\n9,4", "no header"),
    ],
)
def test_what_is_open_or_wrong_is_refused(read, text, cause):
    with pytest.raises(dfn.InputError, match=cause):
        read(text)
