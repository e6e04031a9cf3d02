"""Cyclers' odd exports, archives and binary formats, against the values they were made from."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import types
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from dfn_fenicsx.cli import main
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements import files, read_measurement
from dfn_fenicsx.measurements.measurement import logged_rows

FAULTS = Path(__file__).parents[1] / "faults" / "data"
EXPECTED = json.loads((FAULTS / "expected.json").read_text())
WARNINGS = {
    "negative_voltage.mpt": "leads were reversed",
    "novonix_restarted.csv": "started again",
    "table.mat": "has no unit",
}
NO_MEASUREMENTS = {"power_profile.csv", "ocp_table.csv", "too_many_columns.csv"}
TEXT = b"Time [s],Current [A],Voltage [V]\n0,2,4\n1800,2,3.5\n"
COLUMNS = {"time_s": [0, 1800], "current_A": [2, 2], "voltage_V": [4, 3.5]}


def zipped(members):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def mat(variables):
    saved = io.BytesIO()
    scipy.io.savemat(saved, variables, do_compression=True)
    return saved.getvalue()


def read(tmp_path, content, **options):
    (tmp_path / "test").write_bytes(content)
    return read_measurement(tmp_path / "test", **options)


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - NO_MEASUREMENTS))
def test_a_file_that_was_once_misread_or_refused(name, recwarn):
    found, right = read_measurement(FAULTS / name), EXPECTED[name]
    assert logged_rows(found).sum() == right["rows"]
    figures = found.time[-1], found.summary()["discharge_capacity_Ah"], *found.voltage[[0, -1]]
    keys = ("duration_s", "net_discharge_Ah", "first_voltage", "last_voltage")
    assert figures == pytest.approx([right[key] for key in keys], rel=1e-5)
    if "first_temperature_K" in right:
        ends = [right["first_temperature_K"], right["last_temperature_K"]]
        assert found.temperature[[0, -1]] == pytest.approx(ends)
    if "temperature" in right:
        assert found.temperature is None
    said = [str(each.message) for each in recwarn if each.category is InputWarning]
    assert bool(said) == (name in WARNINGS)
    assert all(WARNINGS[name] in text for text in said)


@pytest.mark.filterwarnings("error::dfn_fenicsx.errors.InputWarning")
@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("TestFile.nda", (6670, 72373.25, -2.029629, 3.881992, 4.158703)),
        ("test.ndax", (1464, 43800, 3.385544e-5, 3.4666, 1.8105)),
        ("legacy.bdf.parquet", (5000, 148781.953, -0.002015956, 0.241154, 4.026608)),
    ],
)
def test_a_cyclers_own_file_under_any_name(data, tmp_path, name, right):
    found = read(tmp_path, (data / "native" / name).read_bytes())
    charge = found.summary()["discharge_capacity_Ah"]
    figures = len(found.time), found.time[-1], charge, *found.voltage[[0, -1]]
    assert figures == pytest.approx(right, rel=2e-6)


CONTAINERS = {
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "gzip of UTF-16": gzip.compress(TEXT.decode().encode("utf-16")),
    "zip from a Mac": zipped({"a/": "", "a/b.csv": TEXT, "__MACOSX/a/._b.csv": "\0"}),
    "zip of MATLAB": zipped({"b.mat": mat(COLUMNS)}),
    "MATLAB struct": mat({"test": {"cell": "7", "data": COLUMNS}}),
    "JSON in UTF-16": json.dumps(COLUMNS, indent=1).encode("utf-16"),
    "JSON rows": b'[{"t/s": 0, "I/A": 2, "U/V": 4}, {"U/V": 3.5, "t/s": 1800, "I/A": 2}]',
    "JSON above a table": b'{"cell": 7}\n' + TEXT,
    "a protocol above": b"step time,current,voltage\nEnd of protocol\n" + TEXT,
}


@pytest.mark.filterwarnings("error::dfn_fenicsx.errors.InputWarning")
@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_gives_the_same_test(tmp_path, kind):
    found = read(tmp_path, CONTAINERS[kind])
    assert np.array_equal([found.time, found.current, found.voltage], [*COLUMNS.values()])


REFUSED = {
    "2,001 columns, more than the limit of 2,000": (FAULTS / "too_many_columns.csv").read_bytes(),
    r"holds 2 \('a.csv', 'b.csv'\). Unpack": zipped({"a.csv": TEXT, "b.csv": TEXT}),
    "holds 0": zipped({}),
    "OpenDocument": zipped({"mimetype": "", "content.xml": ""}),
    "archives within archives": gzip.compress(gzip.compress(gzip.compress(TEXT))),
    "not a readable archive": gzip.compress(TEXT)[:30],
    "version 7.3": b"MATLAB 7.3 MAT-file" + bytes(200),
    "not a readable Parquet": (FAULTS / "table.parquet").read_bytes()[:2000],
    "not a readable .xls": (FAULTS / "arbin.xls").read_bytes()[:2000],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_real_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, REFUSED[cause])


def test_a_damaged_matlab_file_does_not_crash_the_process(tmp_path):
    saved = io.BytesIO()
    scipy.io.savemat(saved, {"time": np.arange(5.0)})
    content = bytearray(saved.getvalue())
    content[content.index(b"time") + 4] = 0  # the type of the numbers
    with pytest.raises(InputError, match="MATLAB file"):
        read(tmp_path, content)


def test_what_is_packed_counts_at_its_full_size(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    long = TEXT * 1000
    for content in (gzip.compress(long), zipped({"a": long}), mat({"a": {"b": np.zeros(5000)}})):
        assert len(content) < 10_000
        with pytest.raises(InputError, match="the limit of 10,000"):
            read(tmp_path, content)


@pytest.mark.parametrize(
    ("module", "start", "advice"),
    [
        ("xlrd", b"\xd0\xcf\x11\xe0", r"dfn-fenicsx\[formats\]"),
        ("pyarrow.parquet", b"PAR1\x15", r"dfn-fenicsx\[formats\]"),
        ("NewareNDA", b"NEWARE\0", r"dfn-fenicsx\[formats\]"),
        ("galvani.BioLogic", b"BIO-LOGIC MODULAR FILE", "pip install galvani"),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, module, start, advice):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=advice):
        read(tmp_path, start)


def test_a_reader_of_mpr_is_used_if_installed(tmp_path, monkeypatch):
    names = [("time/s", float), ("Ewe/V", "f4"), ("I/mA", "f4")]
    file = types.SimpleNamespace(data=np.array([(0, 4, -2000), (1800, 3.5, -2000)], names))
    monkeypatch.setitem(
        sys.modules, "galvani.BioLogic", types.SimpleNamespace(MPRfile=lambda _: file)
    )
    assert read(tmp_path, b"BIO-LOGIC MODULAR FILE").summary()["discharge_capacity_Ah"] == 1


@pytest.mark.parametrize(
    ("name", "kind", "rows"),
    [
        ("pybamm_export.json", "measurement", 41),
        ("power_profile.csv", "profile", 61),
        ("ocp_table.csv", "table", 21),
    ],
)
def test_inspect_tells_the_kinds_apart(capsys, name, kind, rows):
    main(["inspect", str(FAULTS / name), "--json"])
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kind"], facts["rows"]) == (kind, rows)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_long_file_takes_under_250_bytes_a_row(tmp_path):
    rows = 150_000
    lines = (f"{row}.0000,2.5000,{4 - row / rows:.6f}\n" for row in range(rows))
    (tmp_path / "long.csv").write_text("Time [s],Current [A],Voltage [V]\n" + "".join(lines))
    script = """
import re, sys, dfn_fenicsx as dfn
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
print(len(dfn.read_measurement(sys.argv[1]).time), 1024 * (peak() - before))
"""
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "long.csv"])
    found, used = map(int, printed.split())
    assert found == rows
    assert used < 250 * rows
