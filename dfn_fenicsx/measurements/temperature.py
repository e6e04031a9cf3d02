"""A file's temperatures, which of them is the cell's, and whether that can be trusted."""

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.columns import is_sure_temperature
from dfn_fenicsx.measurements.measurement import Flags, Floats, RowIndices
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.units import UNITS
from dfn_fenicsx.text import count

# Readings are held for so many seconds past their ends. Gaps in them are bridged up to so many
# seconds, or up to this share of their length.
_BEYOND, _GAP, _GAP_SHARE = 5.0, 60.0, 0.05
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
        filled = _filled(time, kelvin)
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
    return _filled(time, kelvin)


def all_temperatures(
    quantities: Quantities, usable: Flags, time: Floats, report: Report
) -> dict[str, Floats]:
    """Of every column with a sensor behind it, by title. NaN in a long gap of its readings."""
    table, quiet, found = quantities.table, quantities.quiet(), {}
    roles = [role for kind in ("temperature", "ambient", "sensor") for role in table.several(kind)]
    columns = {table.columns[role].position: role for role in roles}
    titles = [table.columns[role].title for role in columns.values()]
    for position, role in sorted(columns.items()):
        title = table.columns[role].title
        if not title or titles.count(title) > 1:
            title = f"{title} (column {position + 1})".strip()
        try:
            kelvin, is_zero = quiet.temperature(role)
        except InputError as error:
            report.note(f"Left out a temperature: {str(error).removeprefix(f'{report.source}: ')}.")
            continue
        if not np.isnan(kelvin[usable]).all() and (role in table.named or not is_zero):
            found[title] = resampled(time, kelvin[usable], time)
    return found


def resampled(time: Floats, kelvin: Floats, wanted: Floats) -> Floats:
    """At the `wanted` times, from the readings that are not NaN. NaN where there are none near."""
    known = ~np.isnan(kelvin)
    own, intervals = time[known], np.diff(np.unique(time[known]))
    reach = max(_BEYOND, 1.5 * np.median(intervals)) if len(intervals) else _BEYOND
    is_between = (own[0] < wanted) & (wanted < own[-1])
    reach = np.maximum(reach, is_between * max(_GAP, _GAP_SHARE * np.ptp(own)) / 2)
    after = own.searchsorted(wanted).clip(max=len(own) - 1)
    distance = np.minimum(*(np.abs(own[row] - wanted) for row in (after, (after - 1).clip(0))))
    values = _filled(time, kelvin) if wanted is time else np.interp(wanted, own, kelvin[known])
    return np.where(distance <= reach, values, np.nan)


def _filled(time: Floats, kelvin: Floats) -> Floats:
    known = ~np.isnan(kelvin)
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
