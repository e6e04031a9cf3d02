"""What a file holds, and the facts of a cell or of data as plain values. It starts no MPI."""

import json
import math
import os
import re
from pathlib import Path
from typing import Any

from dfn_fenicsx.cell import Cell, Formula, Table
from dfn_fenicsx.cell.parameter_set import rest_states
from dfn_fenicsx.cell.parameters import PARAMETERS, plain_name
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import LoadProfile, Measurement, read_load, read_table
from dfn_fenicsx.measurements.header import NoHeaderError

_IN_AMPERE_HOURS = ("capacity", "negative_capacity", "positive_capacity", "lithium")
# A list of rows, or a list of numbers at the top: a cell's file has neither.
_COLUMNS_IN_JSON = re.compile(r'\s*(\[\s*[\[{]|\{[^{]*?"\s*:\s*\[\s*[-\d"])')


def kind_of(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in (".toml", ".msh"):
        return "geometry"
    if suffix == ".bpx" or not (suffix or os.path.exists(path)):
        return "cell"
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return "cell" if suffix == ".json" else "measurement"  # Its reader says what is wrong.
    with path.open("rb") as file:
        start = file.read(1024)
    text = start.decode(json.detect_encoding(start), errors="replace")
    is_json = suffix == ".json" or text.lstrip().startswith("{")
    return "cell" if is_json and not _COLUMNS_IN_JSON.match(text) else "measurement"


def read_data(path: Path, options: dict[str, Any]) -> Measurement | LoadProfile | Table:
    """A series in time if the file is one, and otherwise a table."""
    try:
        return read_load(path, **options)
    except NoHeaderError as error:
        if options.keys() - {"decimal", "sheet"}:
            raise
        try:
            return read_table(path, **options)
        except InputError as other:
            cause = str(other).removeprefix(str(path)).lstrip(":, ")
            raise InputError(f"{error}. Nor is it a table of x and y: {cause}") from None


def data_facts(data: Measurement | LoadProfile | Table, name: str) -> tuple[str, dict[str, Any]]:
    """Its kind, and its facts."""
    if not isinstance(data, Table):
        return "measurement" if isinstance(data, Measurement) else "profile", data.summary()
    return "table", {"name": name, "rows": len(data.x), "x": data.x.tolist(), "y": data.y.tolist()}


def cell_facts(cell: Cell) -> dict[str, Any]:
    states = rest_states(cell)
    functions = {
        name: one.text if isinstance(one, Formula) else f"a table of {len(one.x):,} points"
        for name, one in cell.functions.items()
    }
    parameters: dict[str, Any] = {**cell.values, **functions}
    balance, places = cell.balance(), {name: place for place, name in enumerate(PARAMETERS)}
    names = sorted(x for x in parameters if plain_name(x) in places)
    names.sort(key=lambda name: places[plain_name(name)])
    sizes = {f"{name}_Ah": getattr(balance, name) for name in _IN_AMPERE_HOURS}
    return {
        "name": cell.name,
        "header": dict(cell.header),
        "nominal_capacity_Ah": cell["cell.nominal_capacity"],
        "initial_voltage_V": states.exact_voltage(states.start),
        "balance": {
            # JSON has no infinity, which a lithium foil's capacity is.
            **{k: v for k, v in (sizes | {"ratio": balance.ratio}).items() if v < math.inf},
            "negative_window": list(balance.negative_window),
            "positive_window": list(balance.positive_window),
            "voltage_window_V": list(balance.voltage_window),
        },
        "notes": list(cell.notes),
        "parameters": {name: parameters[name] for name in names},
    }
