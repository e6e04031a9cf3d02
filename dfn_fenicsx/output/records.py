"""CSV and JSON, and the record of what a run was made from."""

import csv
import dataclasses
import json
import math
import os
import platform
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import dfn_fenicsx
from dfn_fenicsx.cell import Cell, Formula
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.shapes import SHAPES, Geometry
from dfn_fenicsx.stack import PETSc, dolfinx

FORMAT_VERSION = 1


def write_csv(file: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Numbers only, each in the shortest form that reads back exactly."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    with file.open("w", encoding="utf-8") as text:
        text.write(",".join(columns) + "\n")
        text.writelines(",".join(map(repr, row)) + "\n" for row in rows)


def write_table(file: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Numbers and text. No text can become a spreadsheet's formula, whatever its separator."""

    def guarded(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = "".join(character if character.isprintable() else " " for character in value)
        return re.sub(r"""(^|;)(?=[\s"]*[=+@-])""", r"\1'", text)

    names = dict.fromkeys(name for row in rows for name in row)
    with file.open("w", encoding="utf-8", newline="") as text:
        table = csv.writer(text, lineterminator="\n")
        table.writerow(map(guarded, names))
        table.writerows([guarded(row.get(name)) for name in names] for row in rows)


def write_json(file: Path, content: Mapping[str, Any]) -> None:
    whole = {"format_version": FORMAT_VERSION, **content, "versions": versions()}
    file.write_text(json.dumps(plain(whole), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def plain(value: Any) -> Any:
    """As strict JSON holds it: infinity and NaN become None."""
    match value:
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case float():
            return value if math.isfinite(value) else None
        case str() | int() | None:
            return value
        case os.PathLike():
            return os.fsdecode(value)
        case Mapping():
            return {str(key): plain(member) for key, member in value.items()}
        case list() | tuple():
            return [plain(member) for member in value]
        case _ if dataclasses.is_dataclass(value):
            return {key.name: plain(getattr(value, key.name)) for key in dataclasses.fields(value)}
    raise InputError(f"JSON cannot hold {value!r:.80}")


def describe_inputs(cell: Cell, inputs: Mapping[str, Any]) -> dict[str, Any]:
    functions = {
        name: one.text if isinstance(one, Formula) else {"x": one.x, "y": one.y}
        for name, one in cell.functions.items()
    }
    return {
        "cell": cell.name,
        "set": sorted(cell.explicit),
        **inputs,
        "graded": {name: np.asarray(values) for name, values in inputs["graded"].items()},
        "geometry": describe_geometry(inputs["geometry"]),
        "parameters": dict(sorted({**cell.values, **functions}.items())),
    }


def describe_geometry(geometry: Geometry) -> dict[str, Any]:
    if geometry is None:
        return {"shape": "p2d"}
    (shape,) = (name for name, kind in SHAPES.items() if type(geometry) is kind)
    return {"shape": shape, **plain(geometry)}


def versions() -> dict[str, str]:
    return {
        "dfn-fenicsx": dfn_fenicsx.__version__,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
