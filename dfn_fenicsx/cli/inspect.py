"""`dfn inspect`."""

import json
import os
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from dfn_fenicsx.cell import BUILT_IN_CELLS, Cell, Formula, Table
from dfn_fenicsx.cell.parameters import ELECTRODES, PARAMETERS
from dfn_fenicsx.cli import console
from dfn_fenicsx.cli.job import Job, given
from dfn_fenicsx.cli.options import FOR_A_GEOMETRY, READING
from dfn_fenicsx.cli.summaries import headline, say_cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement, read_load, read_table
from dfn_fenicsx.measurements.header import NoHeaderError

# A list of rows, or a list of numbers at the top: a cell's file has neither.
_COLUMNS_IN_JSON = re.compile(r'\s*(\[\s*[\[{]|\{[^{]*?"\s*:\s*\[\s*[-\d"])')


def run(arguments: Namespace) -> None:
    job, name = Job(arguments), arguments.file
    kind = "cell" if name.lower() in BUILT_IN_CELLS else _kind(job.path(name))
    if kind != "measurement":
        job.refuse_reading_options(f"but {name} is taken for a {kind}")
    for option in FOR_A_GEOMETRY if kind != "geometry" else ():
        if getattr(arguments, option.key):
            raise InputError(f"{option.name} is for a geometry, but {name} is taken for a {kind}")
    if kind == "cell":
        facts = _cell(job.read_cell(name), arguments.json)
    elif kind == "geometry":
        from dfn_fenicsx.cli.inspect_geometry import inspect_geometry

        facts = inspect_geometry(arguments, job)
    else:
        kind, facts, heading = _data(job.path(name), arguments)
        if not arguments.json:
            console.say_notes(heading, facts.get("notes", ()))
    if arguments.json:
        console.say(json.dumps({"format_version": 1, "kind": kind, **facts}, indent=2))


def _kind(path: Path) -> str:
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


def _data(path: Path, arguments: Namespace) -> tuple[str, dict[str, Any], str]:
    """The kind, the facts and a heading, of a measurement, a profile or a table."""
    options = given(**{option.key: getattr(arguments, option.key) for option in READING})
    try:
        load = read_load(path, **options)
    except NoHeaderError as error:
        if options.keys() - {"decimal", "sheet"}:
            raise
        try:
            return _table(read_table(path, **options), path.name)
        except InputError as other:
            cause = str(other).removeprefix(str(path)).lstrip(":, ")
            raise InputError(f"{error}. Nor is it a table of x and y: {cause}") from None
    facts = load.summary()
    if isinstance(load, Measurement):
        return "measurement", facts, headline(load)
    return "profile", facts, headline(load)


def _table(table: Table, name: str) -> tuple[str, dict[str, Any], str]:
    x, y = table.x.tolist(), table.y.tolist()
    heading = (
        f"Table: {name}, {len(x):,} points, from {y[0]:.6g} at x = {x[0]:.6g} to {y[-1]:.6g} at "
        f"x = {x[-1]:.6g}, in SI units"
    )
    return "table", {"name": name, "rows": len(x), "x": x, "y": y}, heading


def _cell(cell: Cell, quiet: bool) -> dict[str, Any]:
    negative, positive = (
        float(cell.open_circuit_potential(side, cell[f"{side}.initial_stoichiometry"]))
        for side in ELECTRODES
    )
    functions = {
        name: one.text if isinstance(one, Formula) else f"a table of {len(one.x):,} points"
        for name, one in cell.functions.items()
    }
    parameters: dict[str, Any] = {**cell.values, **functions}
    parameters = {name: parameters[name] for name in PARAMETERS if name in parameters}
    if not quiet:
        say_cell(cell)
        console.say(f"  It starts at rest at {positive - negative:.4f} V.\nParameters:")
        console.say_table([(name, _shown(name, value)) for name, value in parameters.items()])
    return {
        "name": cell.name,
        "header": dict(cell.header),
        "nominal_capacity_Ah": cell["cell.nominal_capacity"],
        "initial_voltage_V": positive - negative,
        "notes": list(cell.notes),
        "parameters": parameters,
    }


def _shown(name: str, value: float | str) -> str:
    if isinstance(value, str):
        return value if len(value) <= 50 else f"{value[:47]}..."
    return f"{value:.6g} {PARAMETERS[name].unit}"
