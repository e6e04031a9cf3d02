"""From a file to a measurement."""

import inspect
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.files import open_grids
from dfn_fenicsx.measurements.measurement import Measurement, Profile
from dfn_fenicsx.measurements.options import checked, option
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.records import Records, read_records
from dfn_fenicsx.measurements.report import Report
from dfn_fenicsx.measurements.selection import picked_rows
from dfn_fenicsx.measurements.sign import discharge_positive, warn_of_lost_sign
from dfn_fenicsx.measurements.table import find_table
from dfn_fenicsx.measurements.unsigned import SWING


def read_measurement(
    path: str | os.PathLike[str],
    *,
    sign: str | None = None,
    units: str | Iterable[str] | None = None,
    decimal: str | None = None,
    time_column: str | int | None = None,
    current_column: str | int | None = None,
    voltage_column: str | int | None = None,
    temperature_column: str | int | None = None,
    constant_current: float | None = None,
    cycles: int | Iterable[int] | str | None = None,
    steps: int | Iterable[int] | str | None = None,
    window: tuple[float | None, float | None] | str | None = None,
    sheet: str | int | None = None,
) -> Measurement:
    """Read a cycler's export, a plain table or a workbook.

    Columns, units and the sign of the current are worked out, and reported in `notes`. Where the
    file leaves one open, an `InputError` names the option that settles it.

    Args:
        sign: "discharge-positive" or "charge-positive", as the file has it.
        units: units that replace the file's, like "h,mA".
        decimal: "point" or "comma".
        time_column: the column's name, or its number from 1. Likewise for the other three.
        constant_current: amperes, discharge positive, for a file without a column of current.
        cycles: the cycles to keep, as the file numbers them. Likewise `steps`.
        window: the first and last second to keep, counted from the file's first row.
        sheet: a workbook sheet's name, or its number from 1.
    """
    options = checked(locals())
    report = Report.of(path)
    records = _records(options, report)
    if records.quantity != "current":
        records = _with_current(records, report)
    return cast(Measurement, _load(records, options, report))


def read_load(path: str | os.PathLike[str], **options: Any) -> Measurement | Profile:
    """Read a file to follow: its current if it has one, and otherwise its power or C-rate.

    The options are those of `read_measurement`.
    """
    inspect.signature(read_measurement).bind(path, **options)
    options, report = checked(options), Report.of(path)
    return _load(_records(options, report), options, report)


def _records(options: dict[str, Any], report: Report) -> Records:
    named = {
        role: options[f"{role}_column"]
        for role in ("time", "current", "voltage", "temperature")
        if options[f"{role}_column"] is not None
    }
    with open_grids(report) as grids:
        table = find_table(grids, named, options["sheet"], report)
    quantities = Quantities(table, options["units"] or (), options["decimal"], report)
    return read_records(table, quantities, options["constant_current"], report)


def _with_current(records: Records, report: Report) -> Records:
    if records.quantity == "c_rate":
        raise report.error(
            "the file holds a C-rate and no current, so it can be followed but not fitted. If "
            f"the column holds a current, give its unit with {option('units')}"
        )
    if records.voltage is None or records.voltage.min() <= 0:
        raise report.error(
            "the file holds a power, with no current and no positive voltage to give one, so it "
            "can be followed but not fitted"
        )
    report.note("Current: the power divided by the voltage.")
    return replace(records, quantity="current", current=records.current / records.voltage)


def _load(records: Records, options: dict[str, Any], report: Report) -> Measurement | Profile:
    if records.time[0]:
        report.note(f"The file's first row is at {records.time[0]:.10g} s, which becomes 0.")
    rows = picked_rows(records, options["cycles"], options["steps"], options["window"], report)
    if records.is_constant:
        current = records.current
        _report_constant_current(records, rows, report)
    else:
        current = discharge_positive(records, options["sign"], report)
        warn_of_lost_sign(records, current, rows, report)
        if options["constant_current"] is not None:
            report.warn(f"The file has a current, so {option('constant_current')} is not used.")

    name, time = report.source.name, records.time[rows]
    load: Measurement | Profile
    try:
        if records.quantity == "current":
            load = Measurement(
                time,
                current[rows],
                None if records.voltage is None else records.voltage[rows],
                None if records.temperature is None else records.temperature[rows],
                name=name,
                notes=report.notes,
            )
        else:
            load = Profile(name, time, current[rows], cast(Any, records.quantity), (*report.notes,))
    except InputError as error:
        raise report.error(str(error).removeprefix(f"{name}: ")) from None
    report.raise_warnings()
    return load


def _report_constant_current(records: Records, rows: slice, report: Report) -> None:
    amperes, start = records.current[0], records.time[0]
    report.note(f"Current: {amperes:g} A throughout, discharge positive, as given.")
    if 0 < start < np.ptp(records.time):
        report.warn(
            f"If the current began at 0 s, the {amperes * start / 3600:.3g} A.h that it moved "
            f"before the first row is not counted. Add a row at 0 s to count it."
        )
    if records.voltage is not None:
        volts = np.sign(amperes) * records.voltage[rows]
        if (volts - np.minimum.accumulate(volts)).max() > SWING:
            report.warn(
                f"The voltage moves against this current. Check its sign, or leave out a rest "
                f"with {option('window')}."
            )
