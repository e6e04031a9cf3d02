"""A geometry from a TOML file, whose keys are the fields of `Pouch` or `Section`."""

import dataclasses
from pathlib import Path
from typing import Any

from dfn_fenicsx.checks import one_of
from dfn_fenicsx.cli import values
from dfn_fenicsx.cli.job import naming
from dfn_fenicsx.cli.toml_file import check_keys, read_toml
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Collectors, Pouch, Section, Tab

_SHAPES = {"pouch": Pouch, "section": Section, "p3d": Section}


def read_geometry(path: Path) -> Pouch | Section:
    with naming(path):
        if path.suffix.lower() == ".msh":
            raise InputError("gmsh meshes (.msh) are not supported: describe the cell in a .toml")
        return as_geometry(read_toml(path))


def as_geometry(table: dict[str, Any]) -> Pouch | Section:
    table = _lower_case(table)
    shape = _SHAPES[one_of("shape", table.pop("shape", "pouch"), _SHAPES)]
    if isinstance(table.get("collectors"), dict):
        with naming("[collectors]"):
            table["collectors"] = _build(Collectors, table["collectors"])
    if isinstance(table.get("columns"), str):
        with naming("columns"):
            table["columns"] = values.columns(table["columns"])
    if "tabs" in table:
        if not isinstance(table["tabs"], list):
            raise InputError("each tab is a table of its own, under [[tabs]]")
        table["tabs"] = [_tab(number, tab) for number, tab in enumerate(table["tabs"], 1)]
    geometry: Pouch | Section = _build(shape, table)
    return geometry


def _tab(number: int, table: Any) -> Any:
    with naming(f"tab {number}"):
        if not isinstance(table, dict):
            raise InputError(f"a tab is a table, not {table!r:.80}")
        return _build(Tab, _lower_case(table))


def _build(kind: Any, table: dict[str, Any]) -> Any:
    fields = dataclasses.fields(kind)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    check_keys(table, [field.name for field in fields], required)
    return kind(**table)


def _lower_case(table: dict[str, Any]) -> dict[str, Any]:
    return {key: one.strip().lower() if type(one) is str else one for key, one in table.items()}
