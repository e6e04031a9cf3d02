"""From a file to a measurement."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements.files import open_grids
from dfn_fenicsx.measurements.measurement import Measurement
from dfn_fenicsx.measurements.options import checked, option
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.records import Records, read_records
from dfn_fenicsx.measurements.report import Report
from dfn_fenicsx.measurements.selection import picked_rows
from dfn_fenicsx.measurements.sign import discharge_positive, warn_of_lost_sign
from dfn_fenicsx.measurements.table import read_table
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
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a measurement is read from a path, not from a {type(path).__name__}")
    file = Path(os.path.expanduser(os.fsdecode(path)))
    report = Report(str(file))
    named = {
        role: options[f"{role}_column"]
        for role in ("time", "current", "voltage", "temperature")
        if options[f"{role}_column"] is not None
    }
    with open_grids(file, report) as grids:
        table = read_table(grids, named, options["sheet"], report)
    quantities = Quantities(table, options["units"] or (), options["decimal"], report)
    records = read_records(table, quantities, options["constant_current"], report)

    if records.time[0]:
        report.note(f"The file's first row is at {records.time[0]:.10g} s, which becomes 0.")
    rows = picked_rows(records, options["cycles"], options["steps"], options["window"], report)
    if "current" in table.columns:
        current = discharge_positive(records, options["sign"], report)
        warn_of_lost_sign(records, current, rows, report)
        if constant_current is not None:
            report.warn(f"The file has a current, so {option('constant_current')} is not used.")
    else:
        current = records.current
        _report_constant_current(records, rows, report)

    try:
        measurement = Measurement(
            records.time[rows],
            current[rows],
            None if records.voltage is None else records.voltage[rows],
            None if records.temperature is None else records.temperature[rows],
            name=file.name,
            notes=report.notes,
        )
    except InputError as error:
        raise report.error(str(error).removeprefix(f"{file.name}: ")) from None
    for warning in report.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return measurement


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
