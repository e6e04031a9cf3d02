"""Which column is the temperature of the cell, and whether it can be trusted."""

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.columns import is_sure_temperature
from dfn_fenicsx.measurements.measurement import Flags, Floats, RowIndices
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.units import UNITS
from dfn_fenicsx.text import count

_LEAST_STEP = 5.0  # kelvin, between two readings
_SUDDEN = 10.0  # times the pace of the readings around it


def cell_temperature(
    quantities: Quantities, usable: Flags, time: Floats, report: Report
) -> tuple[Floats | None, Floats | None]:
    """From the best column that has a sensor behind it; and what release 0.1.0 read."""
    table, released = quantities.table, None
    roles = table.several("temperature")
    for role in roles:
        is_named, title = role in table.named, quote(table.columns[role].title)
        is_sure = role == roles[0] and (is_named or is_sure_temperature(table.columns[role]))
        try:
            kelvin, is_zero = quantities.temperature(role)
        except InputError:
            if is_sure:
                raise
            kelvin, is_zero = np.full(len(usable), np.nan), False
        kelvin = kelvin[usable]
        known = ~np.isnan(kelvin)
        if not known.any():
            report.note(f"The temperature in {title} has no usable value, and is left out.")
            continue
        # Temperatures are often logged less often than the rest.
        filled = np.where(known, kelvin, np.interp(time, time[known], kelvin[known]))
        if is_sure:
            released = filled
        if is_zero and not is_named:
            report.note(
                f"The temperature in {title} is 0 throughout, as without a sensor, and is left "
                f"out. If it is meant, name it with {option('temperature_column')}."
            )
            continue
        if not known.all():
            report.note(f"Interpolated the temperature in {count(int((~known).sum()), 'row')}.")
        if others := [quote(table.columns[one].title) for one in roles[roles.index(role) + 1 :]]:
            listed = ", ".join(others)
            report.note(f"Other temperatures, for {option('temperature_column')}: {listed}.")
        return filled, released
    return None, released


def ambient_temperature(
    quantities: Quantities, usable: Flags, time: Floats, report: Report
) -> Floats | None:
    """Only from a column that the user has named."""
    if "ambient" not in quantities.table.columns:
        return None
    column, kelvin = (
        quantities.table.columns["ambient"],
        quantities.temperature("ambient")[0][usable],
    )
    is_other = column.unit in UNITS and UNITS[column.unit].quantity != "temperature"
    if not (known := ~np.isnan(kelvin)).any() or is_other:
        title = quote(column.title)
        raise report.error(f"{option('ambient_column')} is {title}, which holds no temperature")
    if not known.all():
        report.note(f"Interpolated the ambient in {count(int((~known).sum()), 'row')}.")
    return np.where(known, kelvin, np.interp(time, time[known], kelvin[known]))


def warn_of_sensor_step(time: Floats, kelvin: Floats, lines: RowIndices, report: Report) -> None:
    """A cell's heat capacity keeps its temperature from jumping."""
    changes, intervals = np.abs(np.diff(kelvin)), np.diff(time)
    for row in np.flatnonzero((changes > _LEAST_STEP) & (intervals < 300)):
        near = slice(max(0, row - 5), row + 6)
        pace = np.median(changes[near] / np.maximum(intervals[near], 1e-9))
        # A few stray readings are no step.
        lasting = abs(
            np.median(kelvin[row + 1 : row + 8]) - np.median(kelvin[max(0, row - 6) : row + 1])
        )
        if changes[row] > _SUDDEN * pace * intervals[row] and lasting > changes[row] / 2:
            report.warn(
                f"The temperature jumps by {changes[row]:.3g} K at {report.place(lines[row + 1])}, "
                f"faster than a cell's can. If the sensor failed, keep a part with "
                f"{option('window')}."
            )
            return
