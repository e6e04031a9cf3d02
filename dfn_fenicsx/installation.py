"""Checks the installation. Whatever may crash or hang is tried in a process of its own."""

import contextlib
import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dfn_fenicsx import __version__
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.text import count

_PATIENCE_SECONDS = 120
# With these, a process would try to join the job that the doctor itself was started in.
_JOB_VARIABLES = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_orte", "OMPI_MCA_ess", "SLURM_STEP_NUM")
_ANSWER = "answer: "
_PROBE = f"""
import json, sys
try:
    exec(sys.argv[1])
    answer = {{"found": found}}
except Exception as error:
    answer = {{"fault": str(error) or repr(error)}}
sys.stdout.write("\\n{_ANSWER}" + json.dumps(answer) + "\\n")
"""
_STACK = "from dfn_fenicsx import stack; found = stack.describe()"
_RANKS = "from dfn_fenicsx.stack import MPI; found = {'ranks': str(MPI.COMM_WORLD.allreduce(1))}"
_PACKAGES = """
import dfn_fenicsx.stack, bpx, checkpoint_schedules, matplotlib, openpyxl, pyadjoint, tqdm
from pyadjoint import ReducedFunctional
found = {"pyadjoint": pyadjoint.__version__}
"""
_GMSH = "import gmsh; gmsh.initialize(readConfigFiles=False); found = {'gmsh': gmsh.__version__}"


@dataclass(frozen=True)
class Finding:
    subject: str
    text: str
    verdict: str = "ok"


class _ProbeFailed(Exception):
    pass


def findings() -> Iterator[Finding]:
    yield Finding("dfn-fenicsx", f"{__version__}, in {Path(__file__).parent}")
    yield Finding("Python", f"{platform.python_version()}, {sys.executable}")
    stack = _probed("DOLFINx", _STACK)
    yield from stack
    if stack[0].verdict == "ok":
        yield _launcher()
        yield from _probed(
            "packages",
            _PACKAGES,
            "Install the dependencies that `pip check` names. pyadjoint must be the package "
            "pyadjoint-ad: uninstall the unrelated one called pyadjoint.",
        )
    else:
        yield Finding("mpirun", "it needs DOLFINx", "untried")
    yield from _probed(
        "gmsh",
        _GMSH,
        "Install gmsh, and the GL and X libraries that it links. On Debian: apt-get install libgl1 "
        "libglu1-mesa libxcursor1 libxft2 libxinerama1 libgomp1",
    )
    yield from _compiler_and_cache()


def _probed(subject: str, code: str, cure: str = "") -> list[Finding]:
    try:
        return [Finding(*fact) for fact in _probe(code).items()]
    except _ProbeFailed as fault:
        return [Finding(subject, f"{fault}\n{cure}", "FAULT")]


def _launcher() -> Finding:
    """The one that the user gets by typing `mpirun` must join two ranks into one job."""
    found, own = shutil.which("mpirun"), Path(sys.executable).with_name("mpirun")
    if own.exists() and not (found and own.samefile(found)):
        cure = f'Use this environment\'s own: export PATH="{own.parent}:$PATH"'
    else:
        cure = (
            "Put the mpirun of DOLFINx's own MPI first on PATH (module load, conda activate). "
            "If it is that one, try a machine or an allocation that allows two ranks."
        )
    if not found:
        return Finding("mpirun", f"There is none on PATH.\n{cure}", "FAULT")
    try:
        joined = _probe(_RANKS, found, "-n", "2")["ranks"]
        if joined != "2":
            raise _ProbeFailed("Each rank is alone: the launcher is another MPI's.")
    except _ProbeFailed as fault:
        return Finding("mpirun", f"{found} does not start a job of two.\n{fault}\n{cure}", "FAULT")
    return Finding("mpirun", f"{found} joins 2 ranks")


def _compiler_and_cache() -> Iterator[Finding]:
    folder, fault = compiler.cache_folder(), _compile_in(compiler.cache_folder())
    if fault:
        # If it works elsewhere, the compiler is not to blame.
        with tempfile.TemporaryDirectory() as elsewhere:
            if compilers_fault := _compile_in(Path(elsewhere)):
                yield Finding("compiler", compilers_fault, "FAULT")
                yield Finding("form cache", f"{folder}: it needs a compiler", "untried")
                return
    name = compiler.command()[0]
    yield Finding("compiler", f"{shutil.which(name)} builds a library that loads")
    if fault:
        yield Finding("form cache", fault, "FAULT")
    else:
        forms = count(len(list(folder.glob("*.so"))), "compiled form")
        yield Finding("form cache", f"{folder}, with {forms}")


def _compile_in(folder: Path) -> str | None:
    try:
        compiler.try_out(folder)
    except SolverError as error:
        return str(error)
    return None


def _probe(code: str, *launcher: str) -> dict[str, str]:
    """What `code` leaves in `found`."""
    status, output = _run([*launcher, sys.executable, "-P", "-c", _PROBE, code])
    lines = output.splitlines()
    answers = [json.loads(line[len(_ANSWER) :]) for line in lines if line.startswith(_ANSWER)]
    for answer in answers:
        if "fault" in answer:
            raise _ProbeFailed(answer["fault"])
    if status or not answers:
        said = [line for line in lines if line.strip() and not line.startswith(_ANSWER)]
        how = f"on signal {-status}" if status < 0 else f"with status {status}"
        cure = "If MPI crashed as it started, try UCX_TLS=self,tcp, or a new environment."
        raise _ProbeFailed("\n".join([f"The trial ended {how}.", *said[:8], cure]))
    return dict(answers[0]["found"])


def _run(words: list[str]) -> tuple[int, str]:
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(_JOB_VARIABLES)
    }
    # A file, not a pipe, which a launcher's stray child could hold open for ever.
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        try:
            process = subprocess.Popen(
                words,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,
            )
        except OSError as error:
            raise _ProbeFailed(f"{words[0]} did not start: {error.strerror}.") from None
        try:
            status = process.wait(_PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            raise _ProbeFailed(
                f"The trial hung for {_PATIENCE_SECONDS} s. MPI does that when this machine's own "
                "name does not resolve: add it to /etc/hosts."
            ) from None
        output.seek(0)
        return status, output.read()
