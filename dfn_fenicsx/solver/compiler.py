"""Compiles C into a cache that many jobs can share: a library appears whole or not at all."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import ffcx

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.parallel import on_all

# None of these lets the compiler reorder sums or assume that values are finite.
_FLAGS = (
    *("-O3", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math"),
    "--param=max-unswitch-insns=10000",
)
# The widest vector instructions first. The flags are part of a library's name, so machines of
# several kinds can share a cache.
_VECTOR_FLAGS = {
    "avx512f avx512dq avx512vl fma": ("-mprefer-vector-width=512",),
    "avx2 fma": (),
}
_loaded: dict[str, ctypes.CDLL] = {}


@dataclass(frozen=True)
class Source:
    """C code, written only if it is needed. `identity` determines it."""

    identity: str
    write: Callable[[], str]

    def name(self) -> str:
        build = (self.identity, ffcx.__version__, _flags(), platform.system(), platform.machine())
        return hashlib.sha256(repr(build).encode()).hexdigest()[:32]


def cache_folder() -> Path:
    if chosen := os.environ.get("DFN_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dfn-fenicsx"


def load(comm: Any, sources: Sequence[Source]) -> list[ctypes.CDLL]:
    """The library of each source. The ranks share out those that are not yet compiled."""
    names = [source.name() for source in sources]
    distinct = list(dict(zip(names, sources, strict=True)).items())
    on_all(comm, lambda: _load_all(distinct[comm.rank :: comm.size]))
    on_all(comm, lambda: _load_all(distinct))
    return [_loaded[name] for name in names]


def _flags() -> tuple[str, ...]:
    chosen = os.environ.get("DFN_CFLAGS")
    return (*_FLAGS, *(_machine_flags() if chosen is None else shlex.split(chosen)))


@cache
def _machine_flags() -> tuple[str, ...]:
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        offered = next((line for line in lines if line.startswith("flags")), "").split()
        for features, tuning in _VECTOR_FLAGS.items():
            if set(features.split()) <= set(offered):
                return (*(f"-m{feature}" for feature in features.split()), *tuning)
    return ()


def _load_all(sources: Sequence[tuple[str, Source]]) -> None:
    for name, source in sources:
        if name not in _loaded:
            library = cache_folder() / f"{name}.so"
            with suppress(OSError):
                _loaded[name] = ctypes.CDLL(str(library.absolute()))
                continue
            _compile(source.write(), library)
            _loaded[name] = ctypes.CDLL(str(library.absolute()))


def _compile(code: str, library: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    try:
        library.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=library.parent)
    except OSError as error:
        raise SolverError(
            f"cannot write compiled forms to {library.parent} ({error.strerror}): "
            "set DFN_CACHE_DIR to a folder that you may write to"
        ) from None
    with scratch as folder:
        source, built = Path(folder, "form.c"), Path(folder, "form.so")
        source.write_text(code, encoding="utf-8")
        command = [*compiler, *_flags(), str(source), "-o", str(built), "-lm"]
        try:
            done = subprocess.run(command, capture_output=True, text=True, check=False)
        except OSError:
            raise SolverError(
                f"the forms need a C compiler, and {compiler[0]!r} did not start: "
                "install gcc or clang, or name one in CC"
            ) from None
        if done.returncode:
            raise SolverError(f"{compiler[0]} could not compile a form:\n{done.stderr[-2000:]}")
        built.replace(library)
