"""The rows of a file in SI units, before their sign is known and before any are picked."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from dfn_fenicsx.measurements.clock import rising_time
from dfn_fenicsx.measurements.gaps import filled_temperature, usable_rows
from dfn_fenicsx.measurements.measurement import Floats, Indices
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.report import Report
from dfn_fenicsx.measurements.table import TextTable


@dataclass(frozen=True)
class Records:
    """`time` rises, from the file's own origin. A column that the file lacks is None.

    `current` holds the load, which is a power or a C-rate if `quantity` says so.
    """

    maker: str | None
    quantity: str
    is_constant: bool
    lines: Indices
    time: Floats
    current: Floats
    voltage: Floats | None
    temperature: Floats | None
    cycle: Floats | None
    step: Floats | None
    discharged: Floats | None
    states: list[str] | None


def read_records(
    table: TextTable, quantities: Quantities, constant_current: float | None, report: Report
) -> Records:
    columns = table.columns
    loads = ("current", "power", "c_rate") if constant_current is None else ("current",)
    load, quantity = next((role for role in loads if role in columns), "current"), "current"
    if load not in columns and constant_current is None:
        raise report.error(
            f"there is no column of current. Name it with {option('current_column')}, or give "
            f"the current in A, discharge positive, with {option('constant_current')}"
        )
    found = {"voltage": quantities.voltage() if "voltage" in columns else None}
    if load in columns:
        quantity, found[load] = quantities.load(load)
    found["time"] = quantities.time(found["voltage"])
    found["temperature"] = quantities.temperature() if "temperature" in columns else None
    found |= {
        role: _counter(quantities.plain(role)) for role in ("cycle", "step") if role in columns
    }
    # Only under this spelling is the column a net charge: cyclers count discharge alone.
    if "discharged" in columns and columns["discharged"].unit == "a.h":
        found["discharged"] = quantities.plain("discharged")
    if "voltage" not in columns:
        report.note("Voltage: none, so the file can be replayed but not fitted.")

    values = {role: column for role, column in found.items() if column is not None}
    usable = usable_rows(table, values, load, report)
    values = {role: column[usable] for role, column in values.items()}
    lines = table.lines[usable]
    if len(lines) < 2:
        raise report.error("there is one row of data, and a measurement needs two", lines[0])

    current = values.get(load, np.full(len(lines), constant_current or 0.0))
    is_step_time = columns["time"].name in ("steptime", "tstep")
    time = rising_time(values["time"], current, values.get("step"), is_step_time, lines, report)
    temperature = values.get("temperature")
    return Records(
        maker=table.maker,
        quantity=quantity,
        is_constant=load not in columns,
        lines=lines,
        time=time,
        current=current,
        voltage=values.get("voltage"),
        temperature=None if temperature is None else filled_temperature(time, temperature, report),
        cycle=values.get("cycle"),
        step=values.get("step"),
        discharged=values.get("discharged"),
        states=list(compress(table.cells["state"], usable)) if "state" in columns else None,
    )


def _counter(numbers: Floats) -> Floats | None:
    """Cycle or step numbers, where an empty cell repeats the one above."""
    known = ~np.isnan(numbers)
    if not known.any():
        return None
    return numbers[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]
