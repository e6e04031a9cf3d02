"""A geometry from a gmsh file, or from TOML whose keys are the fields of its shape."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

from dfn_fenicsx import values
from dfn_fenicsx.checks import file_path, one_of
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.geometry.casing import Casing
from dfn_fenicsx.geometry.shapes import (
    SHAPES,
    Collectors,
    Geometry,
    JellyRoll,
    MeshFile,
    Section,
    Tab,
)
from dfn_fenicsx.toml_file import check_keys, read_toml

_SHAPES = SHAPES | {"p3d": Section}


def load_geometry(path: str | os.PathLike[str]) -> Geometry:
    """Read a geometry from a file. A mesh itself is read and checked when a `Model` is made on it.

    Args:
        path: a geometry's .toml file, or a gmsh .msh file whose coordinates are in m.
    """
    path = file_path(path)
    if path.suffix.lower() == ".msh":
        return MeshFile(os.path.abspath(path))
    with naming(path):
        return as_geometry(read_toml(path), path.parent)


def as_geometry(table: dict[str, Any], base: Path) -> Geometry:
    """The path of a mesh starts at `base`."""
    path, table = table.get("path"), _lower_case(table)
    name = str(table.pop("shape", "pouch" if path is None else "mesh"))
    shape = _SHAPES[one_of("shape", re.sub("[- ]", "_", name), _SHAPES)]
    if isinstance(path, str):
        with naming("path"):
            table["path"] = os.path.abspath(base / os.path.expanduser(values.path(path)))
    for key, kind in (("collectors", Collectors), ("casing", Casing)):
        if isinstance(table.get(key), dict):
            with naming(f"[{key}]"):
                table[key] = _build(kind, table[key])
    if isinstance(table.get("columns"), str):
        with naming("columns"):
            table["columns"] = values.columns(table["columns"])
    if "tabs" in table and not (table["tabs"] == "continuous" and issubclass(shape, JellyRoll)):
        if not isinstance(table["tabs"], list):
            raise InputError(
                'each tab is a table under [[tabs]]; only a roll\'s may be "continuous"'
            )
        table["tabs"] = [_tab(number, tab) for number, tab in enumerate(table["tabs"], 1)]
    geometry: Geometry = _build(shape, table)
    return geometry


def _tab(number: int, table: Any) -> Any:
    with naming(f"tab {number}"):
        if not isinstance(table, dict):
            raise InputError(f"a tab is a table, not {table!r:.80}")
        return _build(Tab, _lower_case(table))


def _build(kind: Any, table: dict[str, Any]) -> Any:
    fields, missing = dataclasses.fields(kind), dataclasses.MISSING
    required = [one.name for one in fields if one.default is missing is one.default_factory]
    check_keys(table, [field.name for field in fields], required)
    return kind(**table)


def _lower_case(table: dict[str, Any]) -> dict[str, Any]:
    return {key: one.strip().lower() if type(one) is str else one for key, one in table.items()}
