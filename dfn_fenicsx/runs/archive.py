"""NumPy's .npz files, which rank 0 writes and reads a block at a time for all the ranks."""

import contextlib
import math
import zipfile
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices, Reals
from dfn_fenicsx.parallel import on_root

_BLOCK_NUMBERS = 2**16


class Streamed(NamedTuple):
    """An array whose blocks all ranks go through together, and rank 0 gets."""

    shape: tuple[int, ...]
    blocks: Iterator[Reals]


def spans(count: int, width: int) -> Iterator[tuple[int, int]]:
    """The first row of each block, and the one after its last."""
    rows = max(_BLOCK_NUMBERS // max(width, 1), 1)
    return ((start, min(start + rows, count)) for start in range(0, count, rows))


def write_arrays(
    comm: Any,
    place: contextlib.AbstractContextManager[Path],
    arrays: Mapping[str, Any],
    compression: int = zipfile.ZIP_STORED,
) -> None:
    """Only rank 0 enters `place`, but all raise its error."""

    def write() -> None:
        with place as path, zipfile.ZipFile(path, "w", compression) as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    _write_member(member, array)

    def pass_on() -> None:
        for array in arrays.values():
            deque(array.blocks if isinstance(array, Streamed) else (), maxlen=0)

    def write_or_discard() -> None:
        try:
            write()
        except Exception:
            pass_on()  # The other ranks are still sending.
            raise

    if comm.rank:
        pass_on()
    on_root(comm, write_or_discard)


def _write_member(member: IO[bytes], array: Any) -> None:
    if isinstance(array, Streamed):
        header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": array.shape}
        npy.write_array_header_1_0(member, header)
        for block in array.blocks:
            member.write(block.tobytes())
    else:
        npy.write_array(member, np.asarray(array), allow_pickle=False)


@dataclass(frozen=True)
class StoredArray:
    """One that is still in its file. All ranks must ask for its numbers together."""

    shape: tuple[int, ...]
    blocks: Callable[[], Iterator[Reals]]

    def whole(self) -> Reals:
        return np.concatenate([np.zeros(0), *map(np.ravel, self.blocks())]).reshape(self.shape)

    def rows(self, nodes: Indices) -> Reals:
        """Those of its last axis but one."""
        *layers, count, width = self.shape
        wanted = (count * np.arange(math.prod(layers))[:, None] + nodes).ravel()
        order, found, start = np.argsort(wanted), np.empty((len(wanted), width)), 0
        wanted = wanted[order]
        for block in self.blocks():
            inside = slice(*wanted.searchsorted([start, start + len(block)]))
            found[order[inside]] = block[wanted[inside] - start]
            start += len(block)
        return found.reshape(*layers, len(nodes), width)


def read_arrays(
    comm: Any, file: Path, kind: str, latest: int, needed: Sequence[str]
) -> dict[str, StoredArray]:
    """The arrays in an .npz file, if they are whole and finite, and its version is known."""
    archive: Any = None  # It stays open with its arrays, so that a new file cannot take its place.

    @contextlib.contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except Exception as error:  # NumPy and zipfile have many errors for a damaged file.
            raise InputError(f"{file} is not {kind} ({error})") from None

    def check() -> dict[str, tuple[int, ...]]:
        nonlocal archive
        shapes, is_finite = {}, True
        with explained():
            archive = zipfile.ZipFile(file)
            for name in archive.namelist():
                with archive.open(name) as member:
                    shapes[name] = _header(member)[0]
                is_finite &= all(np.isfinite(block).all() for block in _blocks(archive, name))
            del shapes["format_version.npy"]
            version = int(next(_blocks(archive, "format_version.npy")).item())
        if version > latest:
            raise InputError(f"{file} has format version {version}: it needs a later dfn-fenicsx")
        if missing := [name for name in needed if f"{name}.npy" not in shapes]:
            raise InputError(f"{file} is not {kind}: it has no {missing[0]}")
        if not is_finite:
            raise InputError(f"{file} holds values that are not finite")
        return shapes

    def stored(name: str, shape: tuple[int, ...]) -> StoredArray:
        def blocks() -> Iterator[Reals]:
            source = explained_blocks(name)
            while (block := on_root(comm, lambda: next(source, None))) is not None:
                yield block
                comm.Barrier()  # Or blocks would pile up at a rank that lags.

        return StoredArray(shape, blocks)

    def explained_blocks(name: str) -> Iterator[Reals]:
        with explained():
            yield from _blocks(archive, name)

    shapes = on_root(comm, check)
    return {name.removesuffix(".npy"): stored(name, shape) for name, shape in shapes.items()}


def _header(member: IO[bytes]) -> Any:
    is_short = npy.read_magic(member) == (1, 0)
    return (npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0)(member)


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[Reals]:
    """As rows of its last axis. Bytes are only ever taken for numbers, so nothing is unpickled."""
    with archive.open(name) as member:
        shape, is_transposed, dtype = _header(member)
        if min(shape, default=0) < 0:
            raise ValueError(f"{name} has a negative length")

        def read(count: int) -> Reals:
            return np.frombuffer(member.read(count * dtype.itemsize), dtype, count).astype(float)

        size, width = math.prod(shape), max(math.prod(shape[-1:]) if len(shape) > 1 else 1, 1)
        if is_transposed:  # The package writes no state so, but a user's own script may.
            yield read(size).reshape(shape, order="F").reshape(-1, width)
            return
        for start, stop in spans(size // width, width):
            yield read((stop - start) * width).reshape(-1, width)
