"""`dfn inspect`."""

import json
import textwrap
from argparse import Namespace
from typing import Any

from dfn_fenicsx.cases import log
from dfn_fenicsx.cases.job import Job, given
from dfn_fenicsx.cases.options import FOR_A_GEOMETRY
from dfn_fenicsx.cases.summaries import headline, say_cell, say_measurements
from dfn_fenicsx.cell import Cell, Table, is_named
from dfn_fenicsx.cell.parameters import look_up
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.inspection import cell_facts, data_facts, kind_of, read_data
from dfn_fenicsx.measurements import (
    AgeingTest,
    LoadProfile,
    Measurement,
    Spectrum,
    read_checkups,
    read_spectra,
)
from dfn_fenicsx.measurements.checkup_reader import holds_checkups
from dfn_fenicsx.measurements.kinds import refuse_other_kinds
from dfn_fenicsx.measurements.spectrum_reader import holds_spectra


def run(arguments: Namespace) -> None:
    job, name = Job(arguments), arguments.file
    kind = "cell" if is_named(name) else kind_of(job.path(name))
    if kind != "measurement":
        job.refuse_reading_options(f"but {name} is taken for a {kind}")
    for option in FOR_A_GEOMETRY if kind != "geometry" else ():
        if getattr(arguments, option.key):
            raise InputError(f"{option.name} is for a geometry, but {name} is taken for a {kind}")
    if arguments.half and kind not in ("cell", "geometry"):
        raise InputError(f"--half is for a cell, but {name} is taken for a {kind}")
    if kind == "cell":
        facts = cell_facts(cell := job.read_cell(name))
        if not arguments.json:
            _say_cell(cell, facts)
    elif kind == "geometry":
        from dfn_fenicsx.cli.inspect_geometry import inspect_geometry

        facts = inspect_geometry(arguments, job)
    elif holds_spectra(job.path(name), options := given(**job.reading())):
        refuse_other_kinds(options, [Spectrum])
        spectra = read_spectra(job.path(name), **options)
        kind, facts = "spectra", {"spectra": [one.summary() for one in spectra]}
        if not arguments.json:
            say_measurements([(headline(one), one.notes) for one in spectra])
    elif holds_checkups(job.path(name), options):
        refuse_other_kinds(options, [AgeingTest])
        table = read_checkups(job.path(name), **options)
        kind, facts = "checkups", table.summary()
        if not arguments.json:
            log.say_notes(headline(table), table.notes)
    else:
        refuse_other_kinds(options, [Measurement])
        data = read_data(job.path(name), job.located(options))
        kind, facts = data_facts(data, job.path(name).name)
        if not arguments.json:
            log.say_notes(_heading(data, facts["name"]), facts.get("notes", ()))
    if arguments.json:
        log.say(json.dumps({"format_version": 1, "kind": kind, **facts}, indent=2))


def _heading(data: Measurement | LoadProfile | Table, name: str) -> str:
    if not isinstance(data, Table):
        return headline(data)
    x, y = data.x, data.y
    return (
        f"Table: {name}, {len(x):,} points, from {y[0]:.6g} at x = {x[0]:.6g} to {y[-1]:.6g} at "
        f"x = {x[-1]:.6g}, in SI units"
    )


def _say_cell(cell: Cell, facts: dict[str, Any]) -> None:
    say_cell(cell)
    log.say(f"  It starts at rest at {facts['initial_voltage_V']:.4f} V.\nBalance:")
    log.say(textwrap.indent(str(cell.balance()), "  ") + "\nParameters:")
    log.say_table([(name, _shown(name, value)) for name, value in facts["parameters"].items()])


def _shown(name: str, value: float | str) -> str:
    if isinstance(value, str):
        return value if len(value) <= 50 else f"{value[:47]}..."
    return f"{value:.6g} {look_up(name).unit}"
