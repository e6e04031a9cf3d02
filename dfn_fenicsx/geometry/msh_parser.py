"""Reads gmsh's formats 4.1 and 2.2, text or binary, a block of rows at a time.

meshio and gmsh hold all of a file at once, and gmsh would run a script by that name.
"""

import itertools
import json
import shlex
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from typing import IO, Any

import numpy as np

from dfn_fenicsx.errors import InputError

type Blocks = Iterator[tuple[str, Any]]

BLOCK_ROWS = 2**12
# By gmsh's number: an element's name, dimension and count of nodes.
_ELEMENTS = {
    **{1: ("line", 1, 2), 2: ("triangle", 2, 3), 3: ("quad", 2, 4), 4: ("tetra", 3, 4)},
    **{5: ("hexahedron", 3, 8), 6: ("wedge", 3, 6), 7: ("pyramid", 3, 5), 8: ("line3", 1, 3)},
    **{9: ("triangle6", 2, 6), 10: ("quad9", 2, 9), 11: ("tetra10", 3, 10)},
    **{12: ("hexahedron27", 3, 27), 13: ("wedge18", 3, 18), 14: ("pyramid14", 3, 14)},
    **{15: ("vertex", 0, 1), 16: ("quad8", 2, 8), 17: ("hexahedron20", 3, 20)},
    **{18: ("wedge15", 3, 15), 19: ("pyramid13", 3, 13)},
}
_LAST_TYPE = 140
ONE_KIND = "it must have one kind of tetrahedra or hexahedra, of first or second order, but has"


@dataclass
class Contents:
    """What a file holds beside its rows. It is complete once they have all been read."""

    #: Each physical group's dimension and tag.
    groups: dict[str, tuple[int, int]] = field(default_factory=dict)
    #: The physical tags of its elements. None stands for an element without any.
    tags: set[int | None] = field(default_factory=set)
    #: How many elements of three dimensions it has, by name.
    solids: dict[str, int] = field(default_factory=dict)


def read_blocks(path: Any, contents: Contents) -> Blocks:
    """The nodes' "tags" and "points", and by an element's name, its physical tag and its nodes."""
    with open(path, "rb") as binary:
        encoding = json.detect_encoding(binary.read(4))
        errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
        with open(path, encoding=encoding, errors=errors) as text:
            source: _Text = _Text(text)
            while (line := source.line()) == "$Comments":
                source.skip_to("$EndComments")
            if line != "$MeshFormat":
                raise ValueError
            version, mode, size, *_ = source.line().split()
            if (
                version.partition(".")[0] not in ("2", "4")
                or version == "4.0"
                or mode not in ("0", "1")
            ):
                raise ValueError(f"it says {version} {mode}")
            if mode == "1":
                source = _Binary(binary, int(size))
            source.skip_to("$EndMeshFormat")
            yield from _Sections(source, contents).read(version[0])


class _Text:
    """Lines, and numbers that may be spread over them in any way."""

    #: The type of counts and of the nodes' tags in format 4.1.
    size = "i8"

    def __init__(self, file: IO[Any]) -> None:
        self._lines: Iterator[Any] = filter(str.strip, file)
        self._words: list[str] = []

    def line(self) -> str:
        """The next that is not blank, or none at the end."""
        line: str = next(self._lines, "").strip()
        try:
            line.encode()
        except UnicodeEncodeError:  # A group's name, from an older Windows program.
            return line.encode(errors="surrogateescape").decode("cp1252", "replace")
        return line

    def skip_to(self, end: str) -> None:
        self._words = []
        while self.line() not in (end, ""):
            pass

    def numbers(self, kind: str, count: int) -> Any:
        words = self._words
        while len(words) < count:
            words += self._needed().split()
        self._words = words[count:]
        return np.array(words[:count], float if kind == "f8" else np.int64)

    def old_nodes(self, count: int) -> tuple[Any, Any]:
        rows = self.numbers("f8", 4 * count).reshape(count, 4)
        return np.array([*map(int, rows[:, 0])]), rows[:, 1:]

    def old_elements(self, count: int) -> Iterator[tuple[int, bool, Any]]:
        """Of each: its type, whether it has tags, and its first tag and nodes."""
        for _ in range(count):
            _, kind, tags, *rest = map(int, self._needed().split())
            if len(rest) < tags + (nodes := _element(kind)[2]):
                raise ValueError("an element has too few nodes")
            yield kind, tags > 0, (rest[0], *rest[-nodes:])

    def _needed(self) -> Any:
        if (line := next(self._lines, None)) is None:
            raise ValueError("it ends too soon")
        return line


class _Binary(_Text):
    def __init__(self, file: IO[bytes], size: int) -> None:
        file.seek(0)
        self._file, self.size = file, f"i{size}"
        self._lines = (line.decode(errors="surrogateescape") for line in file if line.strip())
        self.skip_to("$MeshFormat")
        self.line()
        if self.numbers("i4", 1) != 1:
            raise ValueError("its bytes are in another order")

    def numbers(self, kind: str, count: int) -> Any:
        return self._read(kind, count).astype(float if kind == "f8" else np.int64)

    def old_nodes(self, count: int) -> tuple[Any, Any]:
        rows = self._read("i4, 3f8", count)
        if (np.diff(rows["f0"]) != 1).any():  # The only sign of a lost or added byte.
            raise ValueError("its nodes are not numbered in order")
        return rows["f0"].astype(np.int64), rows["f1"]

    def old_elements(self, count: int) -> Iterator[tuple[int, bool, Any]]:
        while count > 0:
            kind, members, tags = struct.unpack("iII", self._file.read(12))
            nodes, count = _element(kind)[2], count - members
            row = struct.Struct(f"{1 + tags + nodes}i")
            for _ in range(members):
                numbers = row.unpack(self._file.read(row.size))
                yield kind, tags > 0, (numbers[1], *numbers[-nodes:])

    def _read(self, kind: str, count: int) -> Any:
        size = count * np.dtype(kind).itemsize
        if size < 0 or len(data := self._file.read(size)) < size:
            raise ValueError("it ends too soon")
        return np.frombuffer(data, kind)


class _Sections:
    def __init__(self, source: _Text, contents: Contents) -> None:
        self._source, self._contents = source, contents
        #: The physical tags by dimension and entity, if the file lists its entities.
        self._physical: dict[tuple[int, int], set[int]] = {}

    def read(self, version: str) -> Blocks:
        source, is_old = self._source, version == "2"
        while line := source.line():
            if line[0] != "$":
                raise ValueError(f"unexpected line {line!r}")
            if (name := line[1:].strip()) == "PhysicalNames":
                for _ in range(int(source.line())):
                    dimension, tag, group, *_ = shlex.split(source.line())
                    self._contents.groups[group] = int(dimension), int(tag)
            elif name == "Entities":
                self._entities()
            elif name == "Nodes":
                yield from self._old_nodes() if is_old else self._nodes()
            elif name == "ParametricNodes":
                raise ValueError("format 2.2 must be saved with Mesh.SaveParametric = 0")
            elif name == "Elements":
                yield from self._old_elements() if is_old else self._elements()
            source.skip_to(f"$End{name}")
        if not self._contents.tags:
            raise ValueError("it has no elements")

    def _entities(self) -> None:
        numbers = self._source.numbers
        for dimension, count in enumerate(self._counts(4)):
            for _ in range(count):
                entity, _box = numbers("i4", 1).item(), numbers("f8", 6 if dimension else 3)
                self._physical[dimension, entity] = {*numbers("i4", *self._counts(1)).tolist()}
                if dimension:
                    numbers("i4", *self._counts(1))

    def _nodes(self) -> Blocks:
        numbers = self._source.numbers
        for _ in range(self._counts(4)[0]):
            (dimension, _, is_parametric), (count,) = numbers("i4", 3).tolist(), self._counts(1)
            for rows in _portions(count):
                yield "tags", numbers(self._source.size, rows)
            width = 3 + dimension * bool(is_parametric)
            for rows in _portions(count):
                yield "points", numbers("f8", rows * width).reshape(rows, width)[:, :3]

    def _elements(self) -> Blocks:
        numbers = self._source.numbers
        for _ in range(self._counts(4)[0]):
            (dimension, entity, kind), (count,) = numbers("i4", 3).tolist(), self._counts(1)
            if self._physical and (dimension, entity) not in self._physical:
                raise ValueError(f"it does not list its entity {entity}, as in a partitioned mesh")
            tags, (name, _, nodes) = self._physical.get((dimension, entity), set()), _element(kind)
            self._note(kind, count, tags or {None})
            for rows in _portions(count):
                block = numbers(self._source.size, rows * (1 + nodes)).reshape(rows, -1)[:, 1:]
                yield from ((name, np.insert(block, 0, tag, axis=1)) for tag in tags)

    def _old_nodes(self) -> Blocks:
        for rows in _portions(int(self._source.line())):
            yield from zip(("tags", "points"), self._source.old_nodes(rows), strict=True)

    def _old_elements(self) -> Blocks:
        elements = self._source.old_elements(int(self._source.line()))
        for (kind, has_tags), alike in itertools.groupby(elements, itemgetter(0, 1)):
            for rows in itertools.batched(map(itemgetter(2), alike), BLOCK_ROWS):
                block = np.array(rows, np.int64)
                self._note(kind, len(block), {*block[:, 0].tolist()} if has_tags else {None})
                if has_tags:
                    yield _element(kind)[0], block

    def _counts(self, count: int) -> list[int]:
        if min(counts := self._source.numbers(self._source.size, count).tolist()) < 0:
            raise ValueError("a count is negative")
        return list(counts)

    def _note(self, kind: int, count: int, tags: set[Any]) -> None:
        (name, dimension, _), solids = _element(kind), self._contents.solids
        self._contents.tags |= tags
        if dimension == 3:
            solids[name] = solids.get(name, 0) + count


def _element(kind: int) -> tuple[str, int, int]:
    if not 0 < kind <= _LAST_TYPE:
        raise ValueError(f"gmsh has no element of type {kind}")
    if kind not in _ELEMENTS:
        raise InputError(f"{ONE_KIND} elements of gmsh's type {kind}")
    return _ELEMENTS[kind]


def _portions(count: int) -> Iterator[int]:
    return (min(BLOCK_ROWS, count - start) for start in range(0, count, BLOCK_ROWS))
