"""The rows of a file in SI units, before their sign is known and before any are picked."""

import datetime
import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from dfn_fenicsx.measurements.clock import rising_time, with_unlogged_ends
from dfn_fenicsx.measurements.columns import coulombs_in
from dfn_fenicsx.measurements.gaps import usable_rows
from dfn_fenicsx.measurements.measurement import Floats, RowIndices
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.potentials import electrode_potentials
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.table import TextTable
from dfn_fenicsx.measurements.temperature import (
    all_temperatures,
    ambient_temperature,
    cell_temperature,
)

_DISCHARGE = re.compile(r"^d$|dch|disch|dsg|entlad")
_CHARGE = re.compile(r"^c$|^cha$|chg|charg|chrg|^lad")
_LISTED = 12


@dataclass(frozen=True)
class Records:
    """`time` rises, from the file's own origin. A column that the file lacks is None.

    `current` holds the load, which is a power or a C-rate if `quantity` says so.
    """

    maker: str | None
    quantity: str
    is_constant: bool
    lines: RowIndices
    time: Floats
    current: Floats
    voltage: Floats | None
    temperature: Floats | None
    ambient: Floats | None
    #: Each sensor's title, and a column of its temperatures, with NaN where it has no readings.
    sensors: tuple[str, ...]
    temperatures: Floats
    #: What the first row's date may mean.
    dates: list[datetime.datetime]
    released_time: Floats
    released_temperature: Floats | None
    cycle: Floats | None
    step: Floats | None
    discharged: Floats | None
    #: The direction that the state column gives each row: +1 for discharge, -1, or 0 for none.
    states: Floats
    #: The time since each row's step began, in any unit.
    step_clock: Floats | None
    #: The cycler's own counts of charge in coulombs, by title.
    counters: dict[str, Floats]
    negative_potential: Floats | None = None
    positive_potential: Floats | None = None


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
    found |= {
        role: _counter(quantities.plain(role)) for role in ("cycle", "step") if role in columns
    }
    # Only under this spelling is the column a net charge: cyclers count discharge alone.
    if "discharged" in columns and columns["discharged"].unit == "a.h":
        found["discharged"] = quantities.plain("discharged")
    if "clock" in columns:
        found["clock"] = quantities.plain("clock")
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
    temperature, released_temperature = cell_temperature(quantities, usable, time, report)
    ambient = ambient_temperature(quantities, usable, time, report)
    potentials = electrode_potentials(quantities, usable, time, values.get("voltage"), report)
    released_time = time
    if is_step_time and (wall := quantities.wall_clock()) is not None:
        time = with_unlogged_ends(time, values["time"], wall[usable], report)
    sensors = all_temperatures(quantities, usable, time, report)
    counters = {
        columns[role].title: size * counted[usable]
        for role in (*table.several("counter"), "discharged")
        if role in columns and quantity == "current" and load in columns
        if (size := coulombs_in(columns[role]))
        and (counted := _counter(quantities.plain(role))) is not None
    }
    _note_unread(table, load, report)
    return Records(
        maker=table.maker,
        quantity=quantity,
        is_constant=load not in columns,
        lines=lines,
        time=time,
        current=current,
        voltage=values.get("voltage"),
        temperature=temperature,
        ambient=ambient,
        sensors=tuple(sensors),
        temperatures=np.reshape([*sensors.values()], (len(sensors), len(time))).T,
        dates=quantities.dates_of(int(usable.argmax())),
        released_time=released_time,
        released_temperature=released_temperature,
        cycle=values.get("cycle"),
        step=values.get("step"),
        discharged=values.get("discharged"),
        states=_directions(table)[usable],
        step_clock=values.get("time" if is_step_time else "clock"),
        counters=counters,
        **potentials,
    )


def _note_unread(table: TextTable, load: str, report: Report) -> None:
    unused = {"power", "c_rate"} - {load}
    read = {column.position for role, column in table.columns.items() if role not in unused}
    titles = [quote(one.title) for one in table.titles if one.name and one.position not in read]
    if titles:
        more = f" and {len(titles) - _LISTED} more" * (len(titles) > _LISTED)
        report.note(f"Not read: {', '.join(titles[:_LISTED])}{more}.")


def _directions(table: TextTable) -> Floats:
    @cache
    def direction(state: str) -> float:
        word = state.strip(" .").casefold()
        return 1.0 if _DISCHARGE.search(word) else -1.0 if _CHARGE.search(word) else 0.0

    if "state" not in table.cells:
        return np.zeros(len(table.lines))
    return np.fromiter(map(direction, table.cells["state"]), float)


def _counter(numbers: Floats) -> Floats | None:
    """Cycles, steps or charge, where an empty cell repeats the one above."""
    known = ~np.isnan(numbers)
    if not known.any():
        return None
    return numbers[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]
