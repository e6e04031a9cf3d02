import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

MARKUP = "<img src=x onerror=alert(1)>&amp;$x$"
COMMAND = ("calibrate", "marquis2019", "--fit", "negative.bruggeman=1.2:2.5", "--no-plots")
CASE = f"""\
command = "calibrate"
cell = "marquis2019"
out = "filed"
method = "least-squares"
starts = 2
profile = "all"
soc = 0.6
fit.negative.bruggeman = [1.2, 2.5]
prior.negative.bruggeman = [1.5, 10]
[[data]]
file = "cold.csv"
ambient = "10C"
weight = 3
[[data]]
file = "warm.csv"
ambient = "35C"
soc = 0.8
[[held_out]]
file = "{MARKUP}.csv"
window = [0, 30]
"""


@pytest.fixture
def _measured(dfn):
    """Three tests of a cell whose negative Bruggeman exponent is 2."""
    tests = {"cold": ("10C", 0.6), "warm": ("35C", 0.8), MARKUP: ("25C", 0.6)}
    for name, (ambient, soc) in tests.items():
        words = ("--set", "negative.bruggeman=2", "--ambient", ambient, "--soc", soc, "--no-plots")
        dfn("simulate", "marquis2019", "Discharge at 2C for 60 s", *words, "--out", name)
        Path(name, "timeseries.csv").rename(f"{name}.csv")


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(file).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def fit(folder):
    return json.loads(Path(folder, "fit.json").read_text())


@pytest.mark.usefixtures("_measured")
def test_each_file_has_its_own_conditions_on_the_command_line(dfn):
    files = (f"{MARKUP}.csv", "cold.csv", "warm.csv", "--held-out", f"{MARKUP}.csv")
    words = [f"--ambient={one}" for one in ("10C", "35C", "25C")]
    words += [f"--soc={one}" for one in (0.6, 0.8, 0.6)] + ["--weight=3", "--weight=1"]
    dfn(*COMMAND, *files, *words, "--method", "least-squares", "--out", "typed")
    found = fit("typed")
    assert found["values"]["negative.bruggeman"] == pytest.approx(2, abs=0.01)
    assert [one["weight"] for one in found["measurements"]] == [0.75, 0.25]
    assert found["held_out_rmse_mV"] < 0.2 < 2 < found["held_out_initial_rmse_mV"]
    rows = np.loadtxt("typed/curves.csv", delimiter=",", skiprows=1)
    assert set(rows[rows[:, 6] == 1, 0]) == {2}


@pytest.mark.usefixtures("_measured")
def test_a_case_file_gives_a_report_that_stands_alone_and_keeps_text_as_text(dfn):
    Path("case.toml").write_text(CASE)
    dfn("run", "case.toml")
    found, name = fit("filed"), "negative.bruggeman"
    assert found["values"][name] == pytest.approx(2, abs=0.01)
    assert found["held_out"][0]["duration_s"] <= 30
    assert found["inputs"]["priors"] == {name: [1.5, 10]}
    assert len(found["starts"]) == 2
    low, high = found["profiles"][name]["interval"]
    assert low < found["values"][name] < high

    page = Page("filed/report.html")
    assert f"{MARKUP}.csv" in page.texts
    assert f"{found['values'][name]:.5g}" in page.texts
    assert {"Warnings", "Convergence", "Profile likelihood", "Inputs", "Versions"} < {*page.texts}
    sources = [one[key] for _, one in page.tags for key in ("src", "href") if key in one]
    assert len(sources) == len(list(Path("filed").glob("*.png"))) == 3
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in sources)
    assert not any(tag == "script" or "onerror" in one for tag, one in page.tags)


@pytest.mark.usefixtures("_measured")
def test_stretches_of_a_file_are_named_by_what_picks_them_and_share_their_notes(dfn):
    top = CASE[: CASE.index("method")] + "max_iterations = 1\nno_plots = true\n"
    stretches = [f'[[data]]\nfile = "cold.csv"\nwindow = [0, {end}]\n' for end in (20, 40)]
    Path("case.toml").write_text(f"{top}fit.negative.bruggeman = [1, 3]\n{''.join(stretches)}")
    said = dfn("run", "case.toml")
    names = [one["name"] for one in fit("filed")["measurements"]]
    assert names == ["cold.csv (window 0:20)", "cold.csv (window 0:40)"]
    for text in (said.out, "".join(Page("filed/report.html").texts)):
        assert (text.count("Voltage: column"), text.count("Kept ")) == (1, 2)


@pytest.mark.usefixtures("_measured")
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--ambient=10C", "--ambient=20C", "--ambient=30C"], "in this order: cold.csv, warm.csv"),
        (["--weight=2"], "once for each"),
        (["--ambient=measured"], "cold.csv has no temperature"),
        (["--held-out", "cold.csv", "warm.csv"], "none is left"),
        (["--prior", "negative.porosity=0.3:0.1"], "negative.porosity"),
        (["--prior", "negative.bruggeman=1.5"], "MEAN:DEVIATION"),
        (["--profile", "negative.brugeman"], "'negative.bruggeman'"),
        (["--fit-function", "negative.ocp:point=8"], "'points'"),
        (["--fit-function", "negative.ocp=8"], "NAME:OPTIONS"),
        (["--fit", "electrolyte.diffusivity=1e-10:1e-9"], "diffusivity_scale"),
        (["--warm-start"], "P2D already"),
        (["--seed", "1"], "--starts"),
    ],
)
def test_a_slip_in_a_calibration_is_named_and_leaves_nothing(dfn, words, cause):
    assert cause in dfn(*COMMAND, "cold.csv", "warm.csv", *words, "--out", "a", status=2).err
    assert not Path("a").exists()


@pytest.mark.parametrize(
    "text",
    [
        'fit_function = ["negative.ocp:points=8", "Positive.OCP"]',
        "[fit_function]\nnegative.ocp.points = 8\npositive.ocp = {}",
        '[fit_function."negative.ocp"]\npoints = 8\n[fit_function.positive.ocp]',
    ],
)
def test_functions_are_a_list_or_tables(text):
    from dfn_fenicsx.cases.case_file import as_arguments
    from dfn_fenicsx.toml_file import read_toml

    Path("case.toml").write_text(f'command="calibrate"\ncell="a"\ndata="b"\nout="c"\n{text}')
    functions = as_arguments(read_toml(Path("case.toml")), Path()).fit_function
    assert functions == [("negative.ocp", {"points": 8}), ("positive.ocp", {})]


def test_a_case_file_says_how_the_files_differ(dfn):
    truths = {"a": 0.01, "b": 0.04, "c": 0.04}
    for name, ohms in truths.items():
        changes = ("--set", f"cell.contact_resistance={ohms}")
        changes += ("--set", f"negative.bruggeman={1.9 if name == 'b' else 1.5}")
        dfn(
            "simulate",
            "marquis2019",
            "Discharge at 2C for 1 min",
            *changes,
            "--out",
            name,
            "--no-plots",
        )
    Path("fit.toml").write_text("""
        command = "calibrate"
        cell = "marquis2019"
        out = "fit"
        no_plots = true
        weight_by = "time"
        robust = "5mV"
        per_file = ["cell.contact_resistance"]
        fit.cell.contact_resistance = [0, 0.1]
        set_per_file.negative.bruggeman = ["", 1.9, ""]
        data = [{ file = "a/timeseries.csv", group = 1 }, { file = "b/timeseries.csv", group = 2 }]
        held_out = [{ file = "c/timeseries.csv", group = 2 }]
    """)
    dfn("run", "fit.toml")
    found = json.loads(Path("fit/fit.json").read_text())
    assert found["per_file"]["cell.contact_resistance"] == pytest.approx([0.01, 0.04], abs=2e-4)
    assert found["held_out_rmse_mV"] < 0.3
    assert "1.9, set" in Path("fit/report.html").read_text()


def test_the_sensitivity_needs_no_bounds(dfn):
    dfn("simulate", "marquis2019", "Discharge at 2C for 1 min", "--out", "a", "--no-plots")
    dfn("sensitivity", "marquis2019", "a/timeseries.csv", "--out", "found", "--noise", "2mV")
    found = json.loads(Path("found/sensitivity.json").read_text())
    assert found["noise"] == 0.002 and len(found["further_tests"]) > 4
    assert found["parameters"]["positive.diffusivity_activation_energy"]["effect"] == 0
