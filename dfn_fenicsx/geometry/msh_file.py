"""Reads a user's gmsh file. It goes through meshio, since gmsh would run a script by that name."""

import contextlib
import io
import json
import os
import re
import tempfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from dfn_fenicsx.cell.parameters import COLLECTORS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices, Reals
from dfn_fenicsx.geometry.shapes import METRES, TAB_GROUPS, VOLUME_GROUPS, MeshFile

_MOST_BYTES = 2e9
# By meshio's name: DOLFINx's name, its order of the corners, and meshio's name of a facet.
_KINDS = {
    "tetra": ("tetrahedron", [0, 1, 2, 3], "triangle"),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6], "quad"),
}
_OTHER_NAMES = {"anode": "negative", "cathode": "positive", "current_collector": "collector"}
_SAVE_AGAIN = "Save it with only the elements of physical groups, by Mesh.SaveAll = 0"


@dataclass(frozen=True)
class RawMesh:
    """All of a mesh, in metres."""

    kind: str
    points: Reals
    cells: Indices
    #: The cells of each region.
    regions: Mapping[str, Indices]
    #: For each electrode, the nodes of each facet of its tabs.
    tabs: Mapping[str, Indices]


def read_msh(file: MeshFile) -> RawMesh:
    mesh = _parse(file.path)
    solids = sorted({block.type for block in mesh.cells if block.dim == 3})
    if len(solids) != 1 or solids[0] not in _KINDS:
        found = " and ".join(solids) or "no 3D cells"
        raise InputError(f"it must have first-order tetrahedra or hexahedra alone, but has {found}")
    kind, corners, facet_kind = _KINDS[solids[0]]
    if mesh.field_data and not any(map(np.any, mesh.cell_data.get("gmsh:physical", []))):
        raise InputError(
            "it names physical groups, but no element is in one, as when format 2.2 is saved "
            f"with SaveAll. {_SAVE_AGAIN}"
        )
    volumes, surfaces = _groups(mesh, file, 3, solids[0]), _groups(mesh, file, 2, facet_kind)
    _check_groups(file, volumes, surfaces, ", ".join(map(repr, mesh.field_data)) or "none")
    ordered = [name for name in VOLUME_GROUPS if name in volumes]
    cells = np.concatenate([volumes[name] for name in ordered])[:, corners]
    if sum(len(block) for block in mesh.cells if block.dim == 3) > len(cells):
        raise InputError("some of its cells are in no named physical volume")
    ends = np.cumsum([len(volumes[name]) for name in ordered])
    regions = dict(zip(ordered, np.split(np.arange(len(cells)), ends[:-1]), strict=True))
    tabs = {name.removesuffix("_tab"): surfaces[name] for name in TAB_GROUPS}
    if any(one.min() < 0 or one.max() >= len(mesh.points) for one in (cells, *tabs.values())):
        raise InputError("a cell refers to a node that the file does not have")
    used, numbers = np.unique(cells, return_inverse=True)
    number = np.full(len(mesh.points), -1)
    number[used] = np.arange(len(used))
    points = METRES[file.units] * mesh.points[used]
    if not np.isfinite(points).all():
        raise InputError("some of its coordinates are not finite")
    tabs = {side: number[facets] for side, facets in tabs.items()}
    return RawMesh(kind, points, numbers.reshape(cells.shape), regions, tabs)


def _parse(path: Any) -> Any:
    import meshio

    if not os.path.isfile(path):
        raise InputError("there is no such file")
    if os.path.getsize(path) > _MOST_BYTES:
        raise InputError(f"it is larger than the limit of {_MOST_BYTES / 1e9:g} GB")
    try:
        with _as_gmsh_writes(path) as opened, contextlib.redirect_stderr(io.StringIO()):
            return meshio.gmsh.main.read_buffer(opened)
    except Exception as error:  # meshio has many errors for a damaged file.
        if "gmsh:physical" in str(error):
            raise InputError(f"some elements are in no physical group. {_SAVE_AGAIN}") from None
        cause = f" ({error!s:.200})" if str(error) else ""
        raise InputError(f"it cannot be read as a gmsh mesh of format 4.1 or 2.2{cause}") from None


@contextlib.contextmanager
def _as_gmsh_writes(path: Any) -> Iterator[IO[bytes]]:
    """A binary file as it is, and a text file as UTF-8 with plain line ends."""
    with open(path, "rb") as opened:
        start = opened.read(10_000)
        encoding = json.detect_encoding(start)
        if not re.search(r"\$MeshFormat\s+\S+\s+0\s", start.decode(encoding, "replace")):
            opened.seek(0)
            yield opened
            return
    # meshio reads its numbers from a file on disk alone.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    with open(path, encoding=encoding, errors=errors) as text, tempfile.TemporaryFile() as copy:
        for line in filter(str.strip, text):
            try:
                copy.write(line.encode())
            except UnicodeEncodeError:  # A group's name, from an older Windows program.
                copy.write(line.encode(errors=errors).decode("cp1252", "replace").encode())
        copy.seek(0)
        yield copy


def _groups(mesh: Any, file: MeshFile, dimension: int, kind: str) -> dict[str, Indices]:
    """The corners of each physical group's elements, by our name for it."""
    renamed = {_plain(theirs): ours for ours, theirs in file.groups.items()}
    tags = mesh.cell_data.get("gmsh:physical", [])
    parts: dict[str, list[Indices]] = {}
    for name, (tag, own_dimension) in mesh.field_data.items():
        for i, (block, numbers) in enumerate(zip(mesh.cells, tags, strict=False)):
            # Only the sets of format 4 know of an element's second group.
            members = mesh.cell_sets[name][i] if name in mesh.cell_sets else numbers == tag
            if own_dimension == dimension and block.type == kind and len(block.data[members]):
                ours = renamed.get(_plain(name), _plain(name))
                parts.setdefault(ours, []).append(block.data[members])
    return {name: np.concatenate(blocks).astype(np.int64) for name, blocks in parts.items()}


def _check_groups(
    file: MeshFile, volumes: Collection[str], surfaces: Collection[str], listed: str
) -> None:
    """The foils may be left out, unless the user has named them."""
    needed = [name for name in VOLUME_GROUPS if name in file.groups or name not in COLLECTORS]
    for kind, names, found in (("volume", needed, volumes), ("surface", TAB_GROUPS, surfaces)):
        if missing := [file.groups.get(name, name) for name in names if name not in found]:
            raise InputError(
                f"it has no physical {kind} {missing[0]!r} (its groups: {listed:.300}). "
                "Name one so, or give its own name under groups"
            )
    if unknown := [name for name in volumes if name not in VOLUME_GROUPS]:
        raise InputError(f"the volume {unknown[0]!r:.80} is none of {', '.join(VOLUME_GROUPS)}")


def _plain(name: str) -> str:
    name = re.sub(r"[\s-]+", "_", name.strip().lower())
    return re.sub("|".join(_OTHER_NAMES), lambda match: _OTHER_NAMES[match[0]], name)
