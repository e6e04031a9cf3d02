"""`dfn inspect` of a geometry or a mesh: it is built, and so checked, and then drawn."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.atomic import replacing
from dfn_fenicsx.cli import console, ranks
from dfn_fenicsx.cli.job import Job
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Domain, Resolution, build_domain
from dfn_fenicsx.geometry.measures import corner_areas, corner_volumes
from dfn_fenicsx.output.records import describe_geometry
from dfn_fenicsx.output.scene import Scene, gather_scene
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.stack import MPI

_DEFAULT_CELL = "marquis2019"
_MOST_NODES = 5e7


def inspect_geometry(arguments: Namespace, job: Job) -> dict[str, Any]:
    return on_root(ranks.join(), lambda: _inspect(arguments, job))


def _inspect(arguments: Namespace, job: Job) -> dict[str, Any]:
    cell, geometry = job.read_cell(arguments.cell or _DEFAULT_CELL), job.geometry(arguments.file)
    with job.building(arguments.file):
        # One cell through each layer is enough to show them.
        domain = build_domain(cell, geometry, Resolution(1, 1, 1), MPI.COMM_SELF, _admit)
    scene = gather_scene(domain, cell)
    given, measured = describe_geometry(geometry), _measures(domain, scene)
    if not arguments.json:
        name = os.path.basename(arguments.file)
        console.say_notes(f"Geometry: {name}, in SI units, with the cell {cell.name}", domain.notes)
        console.say_table([row for one in (given | measured).items() for row in _rows(*one)])
    picture = None
    if arguments.picture or not arguments.json:
        picture = _draw(scene, arguments, job)
    return given | measured | {"cell": cell.name, "notes": domain.notes, "picture": picture}


def _admit(nodes: float) -> None:
    if nodes > _MOST_NODES:
        raise InputError(f"the mesh would have more than the limit of {_MOST_NODES:,.0f} nodes")


def _measures(domain: Domain, scene: Scene) -> dict[str, Any]:
    if domain.dimension < 3:
        return {}
    facts: dict[str, Any] = {
        "size_m": (np.nanmax(scene.points, axis=0) - np.nanmin(scene.points, axis=0)).tolist(),
        "electrode_area_m2": domain.values["mesh.footprint"],
        "volume_m3": {k: corner_volumes(domain, one).sum() for k, one in domain.regions.items()},
        "tab_area_m2": {k: corner_areas(domain, domain.tabs[k]).sum() for k in scene.tabs},
    }
    if domain.columns is None:
        kind = domain.mesh.topology.cell_name()
        cells = {name: len(one) for name, one in domain.regions.items()}
        facts |= {"element": kind, "nodes": domain.node_count, "cells": cells}
    return facts


def _draw(scene: Scene, arguments: Namespace, job: Job) -> str | None:
    from dfn_fenicsx.output.geometry_plots import draw_geometry

    source = Path(arguments.file)
    file = job.path(arguments.picture or f"{source.stem}.png")
    if file.suffix.lower() != ".png":
        raise InputError(f"--picture takes the name of a .png file, not {arguments.picture!r}")
    trouble = "it is there already. Give --overwrite, or another --picture"
    if arguments.overwrite or not os.path.lexists(file):
        try:
            with replacing(file) as draft:
                draw_geometry(scene, source.name, draft)
        except OSError as error:
            trouble = str(error.strerror or error)
        else:
            if not arguments.json:
                console.say(f"Drew {file}")
            return str(file)
    if arguments.picture:
        raise InputError(f"{file} is not drawn: {trouble}")
    console.complain(f"warning: {file} is not drawn: {trouble}")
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
