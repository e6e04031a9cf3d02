"""`dfn inspect` of a geometry or a mesh: it is built, and so checked, and then drawn."""

import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from dfn_fenicsx.atomic import replacing
from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cases.job import Job
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Geometry, MeshFile
from dfn_fenicsx.output.geometry_facts import coarse_domain, measures
from dfn_fenicsx.output.records import describe_geometry
from dfn_fenicsx.output.scene import Scene
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.stack import MPI

_DEFAULT_CELL = "marquis2019"


def inspect_geometry(arguments: Namespace, job: Job) -> dict[str, Any]:
    cell, geometry = job.read_cell(arguments.cell or _DEFAULT_CELL), job.geometry(arguments.file)
    inspect, comm = partial(_inspect, arguments, job, cell, geometry), ranks.join()
    # A file cannot be meshed coarsely, so the ranks share it.
    if isinstance(geometry, MeshFile):
        return inspect(comm)
    return on_root(comm, lambda: inspect(MPI.COMM_SELF))


def _inspect(
    arguments: Namespace, job: Job, cell: Cell, geometry: Geometry, comm: Any
) -> dict[str, Any]:
    with job.building(arguments.file):
        domain = coarse_domain(cell, geometry, comm)
    scene = Scene(domain, cell)
    given, measured = describe_geometry(geometry), measures(domain, scene)
    if not arguments.json:
        name = os.path.basename(arguments.file)
        log.say_notes(f"Geometry: {name}, in SI units, with the cell {cell.name}", domain.notes)
        log.say_table([row for one in (given | measured).items() for row in _rows(*one)])
    picture = None
    if arguments.picture or not arguments.json:
        from dfn_fenicsx.output.geometry_plots import geometry_drawer

        picture = on_root(comm, partial(_draw, geometry_drawer(scene), arguments, job))
    return given | measured | {"cell": cell.name, "notes": domain.notes, "picture": picture}


def _draw(draw: Callable[[str, Path], None], arguments: Namespace, job: Job) -> str | None:
    source = Path(arguments.file)
    file = job.path(arguments.picture or f"{source.stem}.png")
    if file.suffix.lower() != ".png":
        raise InputError(f"--picture takes the name of a .png file, not {arguments.picture!r}")
    trouble = "it is there already. Give --overwrite, or another --picture"
    if arguments.overwrite or not os.path.lexists(file):
        try:
            with replacing(file) as draft:
                draw(source.name, draft)
        except OSError as error:
            trouble = str(error.strerror or error)
        else:
            if not arguments.json:
                log.say(f"Drew {file}")
            return str(file)
    if arguments.picture:
        raise InputError(f"{file} is not drawn: {trouble}")
    log.caution(f"{file} is not drawn: {trouble}")
    return None


def _rows(key: str, value: Any) -> list[tuple[str, str]]:
    if isinstance(value, dict):
        return [row for name, one in value.items() for row in _rows(f"{key}.{name}", one)]
    if key == "tabs" and isinstance(value, list):
        layout = "{electrode}, {edge} edge, centre {centre:g}, width {width:g}, length {length:g}"
        return [("tab", layout.format(**tab)) for tab in value]
    if isinstance(value, list):
        return [(key, " x ".join(f"{one:.6g}" for one in value))]
    if value is None:
        return []
    return [(key, f"{value:.6g}" if isinstance(value, float) else str(value))]
