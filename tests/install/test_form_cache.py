"""Jobs that share a cache. A stand-in for the compiler holds each where the test wants it."""

import os
import shlex
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import ffcx.options
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx import SolverError
from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.solver.assembly.kernels import TermKernels

ALONE = SimpleNamespace(rank=0, size=1)
CODE = "int answer(void) { return 42; }"
JOB = f"""
import os, sys, types
from dfn_fenicsx.solver.assembly import compiler

source = compiler.Source("answer", lambda: {CODE!r})

def job():
    (library,) = compiler.load(types.SimpleNamespace(rank=0, size=1), [source])
    inode = os.stat(library._name).st_ino
    os.write(1, f"{{library.answer()}} {{inode}}\\n".encode())

jobs = int(sys.argv[1])
for _ in range(jobs):
    if not os.fork():
        job()
        os._exit(0)
sys.exit(any(os.wait()[1] for _ in range(jobs)))
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DFN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("DFN_PRECOMPILED_DIR", raising=False)
    monkeypatch.setattr(compiler, "_loaded", {})
    return tmp_path / "cache"


def answer(identity="answer"):
    (library,) = compiler.load(ALONE, [compiler.Source(identity, lambda: CODE)])
    return library.answer()


def stand_in(script):
    """A value for CC. The script finds the compiler's arguments in $@."""
    return shlex.join(["sh", "-c", script, "cc"])


def start(jobs, script):
    return subprocess.Popen(
        [sys.executable, "-c", JOB, str(jobs)],
        env=os.environ | {"CC": stand_in(script)},
        stdout=subprocess.PIPE,
        text=True,
        process_group=0,
    )


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_jobs_that_all_compile_at_once_end_with_one_library(cache, tmp_path):
    gate = shlex.quote(str(tmp_path / "gate"))
    with start(16, f'cc "$@"; while [ ! -e {gate} ]; do sleep 0.05; done') as jobs:
        try:
            wait_until(lambda: len(list(cache.glob("*/form.so"))) == 16)
        finally:
            (tmp_path / "gate").touch()
        output, _ = jobs.communicate(timeout=120)
    assert jobs.returncode == 0
    (library,) = cache.iterdir()
    # None was replaced under a job that ran it, which on NFS would crash that job.
    assert output.splitlines() == [f"42 {library.stat().st_ino}"] * 16


def test_a_job_killed_with_half_a_library_written_stops_no_other(cache):
    halfway = 'cc "$@"; while [ "$1" != -o ]; do shift; done; head -c 5000 "$2" >"$2.half"'
    with start(1, f'{halfway}; mv "$2.half" "$2"; touch "$2.waits"; sleep 300') as job:
        try:
            wait_until(lambda: list(cache.glob("*/*.waits")))
        finally:
            os.killpg(job.pid, signal.SIGKILL)
    (left,) = cache.iterdir()
    assert answer() == 42
    assert left.exists()  # For all we know, its job is still at work.

    users_own = cache / "notes"
    users_own.mkdir()
    for folder in (left, users_own):
        os.utime(folder, (0, 0))
    compiler._remove_abandoned.cache_clear()
    assert answer("another") == 42
    assert not left.exists()
    assert users_own.exists()


def test_a_killed_compiler_is_named_and_leaves_nothing(cache, monkeypatch):
    monkeypatch.setenv("CC", stand_in("kill -KILL $$"))
    with pytest.raises(SolverError, match="killed by signal 9"):
        answer()
    assert not list(cache.iterdir())


@pytest.mark.parametrize("kept", [0, 100, 5000])
def test_a_library_that_was_cut_short_is_compiled_again(cache, tmp_path, monkeypatch, kept):
    monkeypatch.setenv("DFN_CACHE_DIR", str(tmp_path / "original"))
    answer()
    (whole,) = (tmp_path / "original").iterdir()
    cache.mkdir()
    (cache / whole.name).write_bytes(whole.read_bytes()[:kept])
    monkeypatch.setenv("DFN_CACHE_DIR", str(cache))
    compiler._loaded.clear()
    assert answer() == 42
    assert (cache / whole.name).stat().st_size == whole.stat().st_size


def test_a_file_system_without_links(cache, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    assert answer() == 42
    assert [file.suffix for file in cache.iterdir()] == [".so"]


def test_forms_precompiled_for_a_lesser_machine_need_no_compiler_or_cache(cache, monkeypatch):
    monkeypatch.setenv("DFN_CFLAGS", "")
    answer()
    compiler._loaded.clear()
    monkeypatch.delenv("DFN_CFLAGS")
    monkeypatch.setenv("DFN_PRECOMPILED_DIR", str(cache))
    monkeypatch.setenv("DFN_CACHE_DIR", os.devnull)
    monkeypatch.setenv("CC", "false")
    assert answer() == 42


def test_a_node_without_a_compiler_uses_what_another_compiled(monkeypatch):
    answer()
    compiler._loaded.clear()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert answer() == 42


def test_a_library_is_not_taken_for_that_of_another_compiler(tmp_path, monkeypatch):
    wrapper = tmp_path / "wrapper"
    monkeypatch.setenv("CC", str(wrapper))
    source = compiler.Source("built", lambda: "int built(void) { return BY; }")
    for version in (9, 10):
        wrapper.write_text(f'#!/bin/sh\nexec cc -DBY={version} "$@"\n')
        wrapper.chmod(0o755)
        assert compiler.load(ALONE, [source])[0].built() == version
    for option in (1, 2):
        monkeypatch.setenv("CC", f"cc -DBY={option}")
        assert compiler.load(ALONE, [source])[0].built() == option


def test_native_code_is_not_shared_among_kinds_of_processor(monkeypatch):
    source, native, portable = compiler.Source("answer", str), set(), set()
    for features in ({"avx2"}, {"avx2", "avx512f"}):
        monkeypatch.setattr(compiler, "_features", features.copy)
        native.add(source.name(("-march=native",)))
        portable.add(source.name(("-mavx2",)))
    assert (len(native), len(portable)) == (2, 1)


@pytest.mark.parametrize("place", ["ffcx_options.json", "ffcx/ffcx_options.json"])
@pytest.mark.parametrize("text", ['{"part": "diagonal"}', '{"table_atol": 1}', "not JSON"])
def test_an_options_file_of_ffcx_does_not_shape_a_kernel(
    marquis, tmp_path, monkeypatch, place, text
):
    # FFCx reads these files once in a process.
    monkeypatch.setattr(ffcx.options, "_load_options", ffcx.options._load_options.__wrapped__)

    def jacobian():
        return TermKernels(marquis._setup.discretisation.equations.terms[-1]).source("jacobian")

    plain = jacobian().write()
    (tmp_path / "ffcx").mkdir()
    (tmp_path / place).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert jacobian().write() == plain


@pytest.mark.parametrize(
    ("variable", "value", "cure"),
    [
        ("DFN_CACHE_DIR", os.devnull, "set DFN_CACHE_DIR"),
        ("CC", "no-such-compiler", "install gcc or clang"),
        ("CC", "true", "could not compile"),
        ("CC", "'cc", "CC cannot be split"),
        ("DFN_CFLAGS", "-mno-such-flag", "-mno-such-flag"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, variable, value, cure):
    monkeypatch.setenv(variable, value)
    with pytest.raises(SolverError, match=cure):
        answer()


def test_other_cells_formulas_and_tables_compile_nothing(marquis):
    def work(cell):
        model, step = dfn.Model(cell), "Discharge at 1C for 10 s"
        model.solve(step).field("c_surf")
        taped = model.reduced_functional(step, lambda run: run.energy, "negative.porosity")
        assert taped.tlm([1.0]) == pytest.approx(taped.derivative()[0])

    work(marquis.cell)
    before = set(compiler._loaded)
    changes = {
        "negative.ocp": "0.1 + 0.5 * exp(-20 * x)",
        "positive.ocp": ([0, 1], [4.4, 3.4]),
        "electrolyte.conductivity": 1.0,
        "electrolyte.thermodynamic_factor": "1 + x / T",
    }
    for cell in (*map(dfn.load_cell, ("chen2020", "xu2025")), marquis.cell.with_values(changes)):
        work(cell)
    assert set(compiler._loaded) == before


def test_the_first_compile_says_so_once(tmp_path):
    script = (
        "from dfn_fenicsx.solver.assembly import compiler; from dfn_fenicsx.stack import MPI\n"
        "for code in ('int a;', 'int b;'):\n"
        "    compiler.load(MPI.COMM_SELF, [compiler.Source(code, lambda: code)])"
    )
    environment = os.environ | {"DFN_CACHE_DIR": str(tmp_path), "DFN_QUIET": ""}
    command = [sys.executable, "-c", script]
    runs = [subprocess.run(command, env=environment, capture_output=True, text=True) for _ in "12"]
    assert [run.stderr.count("Compiling kernels") for run in runs] == [1, 0]
