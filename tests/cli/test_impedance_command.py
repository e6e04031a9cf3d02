import csv
import json
from pathlib import Path

import numpy as np
import pytest

from dfn_fenicsx import read_spectra

SWEEP = "impedance", "marquis2019", "--frequencies", "0.01:100:2"
RESISTANCE = "cell.contact_resistance"


def test_spectra_are_written_read_back_and_fitted_beside_a_series(dfn, marquis):
    socs, changed = ("--soc", 0.3, "--soc", 0.5, "--soc", "70%"), ("--set", f"{RESISTANCE}=0.02")
    dfn(*SWEEP, *socs, *changed, "--out", "z")
    assert {"nyquist.png", "bode.png", "impedance.json"} < {one.name for one in Path("z").iterdir()}
    spectra = read_spectra("z/impedance.csv")
    assert [one.soc for one in spectra] == pytest.approx([0.3, 0.5, 0.7])
    assert spectra[2].frequency == pytest.approx(np.geomspace(100, 0.01, 9))
    expected = marquis.impedance(spectra[2].frequency, 0.7) + 0.02
    assert spectra[2].impedance == pytest.approx(expected, rel=2e-3)
    assert "impedance.csv (50%), 9 frequencies" in dfn("inspect", "z/impedance.csv").out

    pulse = "Discharge at 1C for 1 minute"
    dfn("simulate", "marquis2019", pulse, "--soc", 0.9, *changed, "--no-plots", "--out", "t")
    data = "z/impedance.csv", "t/timeseries.csv", "--held-out-spectra", "50%", "--soc", 0.9
    search = "--fit", f"{RESISTANCE}=0:0.1", "--method", "least-squares", "--target", "0.1mV"
    dfn("calibrate", "marquis2019", *data, *search, "--out", "fit")
    fit = json.loads(Path("fit/fit.json").read_text())
    assert fit["values"][RESISTANCE] == pytest.approx(0.02, rel=0.01)
    assert [one["initial"] for one in fit["spectra"]] == pytest.approx([0.3, 0.7])
    assert [one["name"] for one in fit["held_out_spectra"]] == ["impedance.csv (50%)"]
    assert fit["held_out_impedance_error_percent"] < 0.2
    assert fit["complete"] and Path("fit/fit_impedance.png").exists()
    assert "impedance.csv (70%)" in Path("fit/report.html").read_text()


def test_a_batch_of_spectra(dfn):
    Path("batch.toml").write_text(
        'command = "impedance"\ncell = "marquis2019"\nout = "all"\nno_plots = true\n'
        'frequencies = [1, 10]\ninitial = "3.7 V"\naccuracy = 0.1\n'
        f"[sweep]\n{RESISTANCE} = [0.0, 0.5]\n"
    )
    dfn("run", "batch.toml")
    with open("all/summary.csv") as file:
        low, high = (float(row["high_frequency_resistance_Ohm"]) for row in csv.DictReader(file))
    assert high - low == pytest.approx(0.5, rel=1e-3)


def test_refusals(dfn):
    Path("z.csv").write_text("f/Hz,Re/Ohm,Im/Ohm\n10,1,-1\n1,2,-1\n0.1,3,-2\n")
    fit = "calibrate", "marquis2019", "z.csv", "--fit", f"{RESISTANCE}=0:1"
    for words, cause in (
        ((*SWEEP[:3], "10:1"), "LOW:HIGH"),
        ((*SWEEP, "--initial", "results"), "needs a cell at rest"),
        ((*fit, "--units", "mV"), "use `impedance_units`"),
        ((*fit, "--held-out-spectra", "1"), "none is left to fit"),
    ):
        assert cause in dfn(*words, "--out", "never", status=2).err


def test_half_comes_before_set(dfn):
    half = json.loads(dfn("inspect", "chen2020", "--half", "negative", "--json").out)
    assert half["parameters"]["positive.thickness"] == 85.2e-6
    foil = "--half", "positive", "--set", "negative.porosity=0.3", "--out", "never"
    assert "lithium foil" in dfn(*SWEEP, *foil, status=2).err
