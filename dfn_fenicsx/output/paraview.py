"""Fields as XDMF time series: the mesh is stored once, in binary, on any number of ranks."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.output import disk
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.runs.result import Result, checked_times, record_of
from dfn_fenicsx.stack import dolfinx

_MOST_FRAMES = 50


def frame_times(result: Result, fields: bool | ArrayLike | None) -> list[float]:
    """Those given, or for True, round times and the ends of the steps."""
    end = end_time(result)
    if not isinstance(fields, bool | np.bool_ | None):
        times = checked_times(fields)
        if np.ndim(fields) == 0 or (times > end * (1 + 1e-9)).any():
            raise InputError(f"fields must be True, or a list of times from 0 to {end:g} s")
        return [*map(float, np.unique(times))]
    if not fields:
        return []
    ends = [one.time for one in result.step_ends] if len(result.step_ends) <= _MOST_FRAMES else []
    times = np.sort(
        record_of(result).trace.simulated([*round_times(end, _MOST_FRAMES), *ends, end])
    )
    return [*map(float, times[np.diff(times, append=np.inf) > 1e-9 * end])]


def end_time(result: Result) -> float:
    """`result.time` stops short of it if the user chose the rows."""
    return float(record_of(result).trace.ends[-1])


def round_times(end: float, most: int) -> list[float]:
    """From 0 to before `end`, 1, 2 or 5 times a power of ten apart."""
    if end == 0:
        return []
    decade = 10.0 ** math.floor(math.log10(end / most))
    gap = next(decade * factor for factor in (1, 2, 5, 10, 20) if decade * factor * most >= end)
    return [float(f"{gap * count:.12g}") for count in range(math.ceil(end / gap - 1e-6))]


def write_fields(
    result: Result, folder: Path, times: list[float], before: Callable[[float], None]
) -> None:
    """A file for each field: ParaView shows several in one file as overlapping blocks.

    `before` is called with the time of each frame.
    """
    comm = record_of(result).discretisation.domain.comm
    size = sum(_bytes(result.field(name), len(times)) for name in result.field_names)
    # On a full disk HDF5 raises no error, but aborts the process.
    on_root(comm, lambda: disk.check_room(folder.parent, size))
    on_root(comm, folder.mkdir)
    with contextlib.ExitStack() as stack:
        files = {
            name: stack.enter_context(dolfinx.io.XDMFFile(comm, folder / f"{name}.xdmf", "w"))
            for name in result.field_names
        }
        # Time is the outer loop, since a state that was not kept is solved for again.
        for time in times:
            before(time)
            for name, file in files.items():
                function = result.field(name, time)
                if time == times[0]:
                    file.write_mesh(function.function_space.mesh)
                file.write_function(function, time)
    on_root(comm, lambda: _spell_out_meshes(folder))


def _bytes(function: Any, frames: int) -> int:
    """A little more than the files of this field will take."""
    mesh, nodes = function.function_space.mesh, function.function_space.dofmap.index_map.size_global
    cells = mesh.topology.index_map(mesh.topology.dim).size_global
    return int(8 * (8 * cells + (3 + frames) * nodes) + 2000 * frames + 20_000)


def _spell_out_meshes(folder: Path) -> None:
    """Let each frame name the mesh's arrays itself, and drop the bare mesh.

    DOLFINx refers to them by XInclude, under a namespace that crashes VTK's first XDMF reader,
    and the bare mesh would be drawn over the field.
    """
    from xml.etree import ElementTree

    for file in folder.glob("*.xdmf"):
        document = ElementTree.parse(file)
        (domain,) = document.getroot()
        mesh, series = domain
        domain.remove(mesh)
        for frame in series:
            frame[:] = [*mesh, *(part for part in frame if not part.tag.endswith("include"))]
        ElementTree.indent(document)
        document.write(file, encoding="utf-8", xml_declaration=True)
