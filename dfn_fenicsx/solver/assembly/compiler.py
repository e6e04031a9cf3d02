"""Compiles C into a cache that many jobs can share: a library appears whole or not at all.

There are no locks, so no job waits for another, and a killed one leaves nothing in the way.
"""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import resources
from itertools import product
from pathlib import Path
from typing import Any

from dfn_fenicsx.atomic import DRAFT, flush
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.parallel import on_all
from dfn_fenicsx.stack import MPI

# None of these lets the compiler reorder sums or assume that values are finite.
_FLAGS = ("-ftree-vectorize", "-fPIC", "-shared", "-pipe", "-fno-math-errno", "-fno-trapping-math")
# The widest vector instructions first. The flags are part of a library's name, so machines of
# several kinds can share a cache.
_VECTOR_FLAGS = {
    "avx512f avx512dq avx512vl fma": ("-mprefer-vector-width=512",),
    "avx2 fma": (),
}
_SCRATCH = f"{DRAFT}form-"
_ABANDONED_SECONDS = 24 * 3600
_loaded: dict[str, ctypes.CDLL] = {}
_compiling: dict[str, Future[ctypes.CDLL]] = {}


@dataclass(frozen=True)
class Source:
    """C code, written only if it is needed. `identity` determines it."""

    identity: str
    write: Callable[[], str]
    #: -O3 takes three times as long, and helps only a kernel whose loops are not written out.
    has_loops: bool = False

    def name(self, flags: tuple[str, ...]) -> str:
        """Of its library, but for the compiler's mark."""
        is_native = any(word.endswith("=native") for word in (*command(), *flags))
        processor = platform.machine(), sorted(_features()) if is_native else []
        return _digest(self.identity, flags, platform.system(), processor)


@cache
def c_file(name: str) -> str:
    return resources.files("dfn_fenicsx.solver").joinpath(name).read_text(encoding="utf-8")


def defines(macros: Mapping[str, object]) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())


def cache_folder() -> Path:
    if chosen := os.environ.get("DFN_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dfn-fenicsx"


def load(comm: Any, sources: Sequence[Source]) -> list[ctypes.CDLL]:
    """The library of each source. The ranks share out those that are not yet compiled."""
    names = _names(sources)
    distinct = list(dict(zip(names, sources, strict=True)).items())
    on_all(comm, lambda: _load_all(distinct[comm.rank :: comm.size]))
    if comm.size > 1:
        on_all(comm, lambda: _load_all(distinct))
    return [_loaded[name] for name in names]


def foresee(sources: Iterable[Source]) -> None:
    """Begin to compile what will soon be loaded, if there is a core to spare."""
    if _compilers_at_once() > 1:
        sources = list(sources)
        _begin(zip(_names(sources), sources, strict=True))


def command() -> list[str]:
    return _words("CC") or ["cc"]


def try_out(folder: Path) -> None:
    """Compile and load a trifle in `folder` as a form would be, or raise what a form would."""
    code = "#include <math.h>\ndouble trifle(double x) { return exp(x); }\n"
    with _compiled(code, folder) as built:
        _open(built)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _compilers_mark() -> str:
    """Changes with the compiler, and is empty without one. Asking its version would cost a fork."""
    program, *arguments = command()
    if not (found := shutil.which(program)):
        return ""
    file = Path(found).resolve()
    return _digest(file.name, file.stat().st_size, int(file.stat().st_mtime), arguments)[:8]


def _words(variable: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, ""))
    except ValueError as error:
        raise SolverError(f"{variable} cannot be split into words: {error}") from None


def _builds() -> list[tuple[str, ...]]:
    """Each set of flags whose code this machine can run. The first is the one to compile with."""
    extras = [_words("DFN_CFLAGS")] if "DFN_CFLAGS" in os.environ else _machine_flags()
    return [(*_FLAGS, *flags) for flags in extras]


@cache
def _features() -> set[str]:
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        listing = (line for line in lines if line.startswith(("flags", "Features")))
        return set(next(listing, "").split())
    return set()


def _machine_flags() -> list[list[str]]:
    vector = [
        [*(f"-m{feature}" for feature in features.split()), *tuning]
        for features, tuning in _VECTOR_FLAGS.items()
        if _features().issuperset(features.split())
    ]
    return [*vector, []]


def _names(sources: Sequence[Source]) -> list[str]:
    mark, flags = _compilers_mark(), _builds()[0]
    return [f"{source.name(flags)}-{mark}" for source in sources]


def _begin(sources: Iterable[tuple[str, Source]]) -> None:
    """While Python writes one source, the compiler works on others."""
    for name, source in sources:
        if name in _loaded or name in _compiling:
            continue
        library = cache_folder() / f"{name}.so"
        if found := _first_to_load([library]) or _first_to_load(_built_elsewhere(source)):
            _loaded[name] = found
        else:
            _announce()
            _compiling[name] = _pool().submit(_compile, source.write(), library, source.has_loops)


def _load_all(sources: Sequence[tuple[str, Source]]) -> None:
    _begin(sources)
    try:
        for name in (name for name, _ in sources if name not in _loaded):
            _loaded[name] = _compiling[name].result()
            del _compiling[name]
    except BaseException:
        # Whatever the cause, it may have gone by the next try.
        wait([one for one in _compiling.values() if not one.cancel()])
        _compiling.clear()
        raise


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_compilers_at_once())


@cache
def _compilers_at_once() -> int:
    """Each may take some 100 MB. Under MPI, the ranks already fill the cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 4) if MPI.COMM_WORLD.size == 1 else 1


@cache
def _announce() -> None:
    if MPI.COMM_WORLD.rank == 0 and not os.environ.get("DFN_QUIET"):
        print(f"Compiling kernels, which later runs find in {cache_folder()}", file=sys.stderr)


def _built_elsewhere(source: Source) -> Iterator[Path]:
    """By any compiler, perhaps for narrower vectors: in an image, or for a node without one."""
    folders = [] if _compilers_mark() else [cache_folder()]
    if precompiled := os.environ.get("DFN_PRECOMPILED_DIR"):
        folders.append(Path(precompiled))
    for flags, folder in product(_builds(), folders):
        with suppress(OSError):
            yield from sorted(folder.glob(f"{source.name(flags)}-*.so"))


def _first_to_load(libraries: Iterable[Path]) -> ctypes.CDLL | None:
    for library in libraries:
        with suppress(OSError):
            if not _is_cut_short(library):
                return ctypes.CDLL(str(library.absolute()))
    return None


def _is_cut_short(library: Path) -> bool:
    """As by an interrupted copy of the cache. Loading it would end the process with SIGBUS."""
    with library.open("rb") as file:
        header = file.read(64)
    if len(header) < 64 or not header.startswith(b"\x7fELF\x02"):
        return False  # The loader judges the rest.
    # The table of sections comes last.
    start, entry_size, entries = struct.unpack_from("=Q10xHH", header, 40)
    return bool(library.stat().st_size < start + entry_size * entries)


def _open(library: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(library.absolute()))
    except OSError as error:
        raise SolverError(
            f"a compiled form does not load ({error}): if its disk is mounted noexec, "
            "set DFN_CACHE_DIR to a folder on another"
        ) from None


def _compile(code: str, library: Path, has_loops: bool) -> ctypes.CDLL:
    with _compiled(code, library.parent, has_loops) as built:
        # The first to finish wins. On NFS, replacing a library crashes the jobs that run it.
        with suppress(OSError):
            library.hardlink_to(built)
        if found := _first_to_load([library]):
            return found
        built.replace(library)  # It is damaged, or the file system has no links.
    return _open(library)


@contextmanager
def _compiled(code: str, folder: Path, has_loops: bool = False) -> Iterator[Path]:
    """The library, in a scratch folder of its own inside `folder`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(folder)
        with tempfile.TemporaryDirectory("", _SCRATCH, folder, ignore_cleanup_errors=True) as own:
            source, built = Path(own, "form.c"), Path(own, "form.so")
            source.write_text(code, encoding="utf-8")
            _run_compiler(source.absolute(), built.absolute(), "-O3" if has_loops else "-O2")
            flush(built)
            yield built
    except OSError as error:
        raise SolverError(
            f"cannot write compiled forms to {folder} ({error.strerror}): "
            "set DFN_CACHE_DIR to a folder that you may write to"
        ) from None


@cache
def _remove_abandoned(folder: Path) -> None:
    """What killed compiles left. Once a process, because a large cache is slow to list."""
    for scratch in folder.glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(scratch)


def _run_compiler(source: Path, built: Path, level: str) -> None:
    words = [*command(), level, *_builds()[0], str(source), "-o", str(built), "-lm"]
    try:
        done = subprocess.run(words, capture_output=True, text=True, errors="replace", check=False)
    except OSError:
        raise SolverError(
            f"the forms need a C compiler, and {words[0]!r} did not start: "
            "install gcc or clang, or name one in CC"
        ) from None
    if done.returncode < 0:
        raise SolverError(
            f"{words[0]} was killed by signal {-done.returncode} while it compiled a form, "
            "perhaps for lack of memory. The cache is unharmed: run again"
        )
    if done.returncode or not built.exists():
        raise SolverError(
            f"{words[0]} could not compile a form. It needs the C library's headers (libc6-dev "
            f"on Debian), and must take gcc's options and any in DFN_CFLAGS:\n{done.stderr[-2000:]}"
        )
