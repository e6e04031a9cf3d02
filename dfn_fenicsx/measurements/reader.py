"""From a file to a measurement."""

import inspect
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from dfn_fenicsx.checks import file_path
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.files import open_grids
from dfn_fenicsx.measurements.logger import read_logger
from dfn_fenicsx.measurements.measurement import (
    POTENTIALS,
    Floats,
    LoadProfile,
    Measurement,
    amended,
)
from dfn_fenicsx.measurements.options import checked, option
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.records import Records, read_records
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.selection import picked_rows
from dfn_fenicsx.measurements.sign import discharge_positive, warn_of_lost_sign
from dfn_fenicsx.measurements.switches import with_switches
from dfn_fenicsx.measurements.table import find_table
from dfn_fenicsx.measurements.temperature import warn_of_sensor_step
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
    ambient_column: str | int | None = None,
    negative_potential_column: str | int | None = None,
    positive_potential_column: str | int | None = None,
    logger_file: str | os.PathLike[str] | None = None,
    logger_start: float | None = None,
) -> Measurement:
    """Read a cycler's export, a plain table or a workbook.

    Columns, units and the sign of the current are worked out, and reported in `notes`. Where the
    file leaves one open, an `InputError` names the option that settles it.

    Args:
        path: the file.
        sign: "discharge-positive" or "charge-positive", as the file has it.
        units: units that replace the file's, like "h,mA".
        decimal: "point" or "comma".
        time_column: the column's name, or its number from 1.
        current_column: the same for the current.
        voltage_column: the same for the voltage.
        temperature_column: the same for the cell's temperature.
        constant_current: amperes, discharge positive, for a file without a column of current.
        cycles: the cycles to keep, as the file numbers them.
        steps: the same for the steps.
        window: the first and last second to keep, counted from the file's first row.
        sheet: a workbook sheet's name, or its number from 1.
        ambient_column: that of a chamber's temperature, which replays and fits then follow.
        negative_potential_column: that of the electrode against a lithium reference, which a fit
            then follows too.
        positive_potential_column: the same for the other electrode.
        logger_file: a file of temperatures against time, which are interpolated at this one's
            rows. `temperature_column` and `ambient_column` may name its columns.
        logger_start: the time of its first row, in seconds after this file's first. By default
            the two files' dates say, or else their clocks have the same zero.
    """
    options = checked(locals())
    report = Report(file_path(path))
    records = _records(options, report)
    if records.quantity != "current":
        records = _with_current(records, report)
    return cast(Measurement, _load(records, options, report))


def read_load(path: str | os.PathLike[str], **options: Any) -> Measurement | LoadProfile:
    """Read a file to follow as a step: its current if it has one, and else its power or C-rate.

    Args:
        path: the file.
        **options: those of `read_measurement`.
    """
    inspect.signature(read_measurement).bind(path, **options)
    options, report = checked(options), Report(file_path(path))
    return _load(_records(options, report), options, report)


def _records(options: dict[str, Any], report: Report) -> Records:
    named = {
        role: options[f"{role}_column"]
        for role in ("time", "current", "voltage", "temperature", "ambient", *POTENTIALS)
        if options[f"{role}_column"] is not None
    }
    if options["logger_file"] is None and options["logger_start"] is not None:
        raise report.error(f"{option('logger_start')} is given without {option('logger_file')}")
    logger = options["logger_file"] and read_logger(options, named)
    named = {role: one for role, one in named.items() if not (logger and role in logger.named)}
    with open_grids(report) as grids:
        table = find_table(grids, named, options["sheet"], report)
    quantities = Quantities(table, options["units"] or (), options["decimal"], report)
    records = read_records(table, quantities, options["constant_current"], report)
    return logger.joined(records, options["logger_start"], report) if logger else records


def _with_current(records: Records, report: Report) -> Records:
    if records.quantity == "c_rate":
        raise report.error(
            "the file holds a C-rate and no current, so it can be followed but not fitted. In "
            "Python, read_load reads it as a step. If the column holds a current, give its unit "
            f"with {option('units')}"
        )
    if records.voltage is None or records.voltage.min() <= 0:
        raise report.error(
            "the file holds a power, with no current and no positive voltage to give one, so it "
            "can be followed but not fitted. In Python, read_load reads it as a step"
        )
    report.note("Current: the power divided by the voltage.")
    return replace(records, quantity="current", current=records.current / records.voltage)


def _load(records: Records, options: dict[str, Any], report: Report) -> Measurement | LoadProfile:
    if records.time[0]:
        report.note(f"The file's first row is at {records.time[0]:.10g} s, which becomes 0.")
    logged = records
    records = _right_way_up(records, report)
    current = _signed(records, options, report)
    mended, is_added = with_switches(replace(records, current=current), report)
    rows = picked_rows(mended, options["cycles"], options["steps"], options["window"], report)
    # The same stretch, among the rows that the file holds.
    own = slice(*(int((~is_added[:end]).sum()) for end in (rows.start, rows.stop)))
    if records.is_constant:
        _report_constant_current(records, own, report)
    elif own.stop - own.start > 1:
        warn_of_lost_sign(records, current, own, report)
    if records.temperature is not None and records.quantity == "current":
        warn_of_sensor_step(records.time[own], records.temperature[own], records.lines[own], report)

    _check_readings(mended, rows, report)
    load = _built(mended, rows, report)
    if isinstance(load, Measurement) and is_added.any():
        load = amended(load, _added=is_added[rows])
    is_same = mended.temperature is logged.released_temperature and mended.voltage is logged.voltage
    is_same &= logged.time is logged.released_time
    if isinstance(load, Measurement) and (is_added.any() or not is_same):
        with suppress(InputError):  # What the release refused is in no checkpoint.
            if records is not logged:
                current = _signed(logged, options, Report(report.source))
            old = replace(logged, current=current, temperature=logged.released_temperature)
            old = replace(old, time=logged.released_time)
            load = amended(load, _released=_built(old, own, report))
    report.raise_warnings()
    return load


def _right_way_up(records: Records, report: Report) -> Records:
    if records.voltage is None or np.median(records.voltage) > -0.05:
        return records
    if records.voltage.max() > -1:  # A half cell, or two like electrodes, may be below zero.
        report.warn("The voltage is mostly negative. Check that the leads were not reversed.")
        return records
    report.warn("The voltage is negative, as if the leads were reversed: its sign is changed.")
    # Which electrode is which is then in doubt too.
    return replace(
        records, voltage=-records.voltage, negative_potential=None, positive_potential=None
    )


def _signed(records: Records, options: dict[str, Any], report: Report) -> Floats:
    if records.is_constant:
        return records.current
    if options["constant_current"] is not None:
        report.warn(f"The file has a current, so {option('constant_current')} is not used.")
    return discharge_positive(records, options["sign"], report)


def _check_readings(records: Records, rows: slice, report: Report) -> None:
    """A logger may have stopped before the test did, or a sensor may have come off."""
    time = records.time[rows] - records.time[0]

    def gap(kelvin: Floats) -> str:
        lacking = np.flatnonzero(np.isnan(kelvin[rows]))
        first = np.split(lacking, np.flatnonzero(np.diff(lacking) > 1) + 1)[0]
        return f"has no readings from {time[first[0]]:g} s to {time[first[-1]]:g} s"

    for kelvin in (records.temperature, records.ambient):
        if kelvin is not None and np.isnan(kelvin[rows]).any():
            raise report.error(
                f"the logger {gap(kelvin)}. Say when it began with {option('logger_start')}, or "
                f"keep a part with {option('window')}"
            )
    kept = []
    for title, kelvin in zip(records.sensors, records.temperatures.T, strict=True):
        if np.isnan(kelvin[rows]).any():
            report.note(f"{quote(title)} {gap(kelvin)}, so it is not among the temperatures.")
        else:
            kept.append(quote(title))
    if len(kept) > (records.temperature is not None):
        report.note(f"All temperatures: {', '.join(kept)}.")


def _built(records: Records, rows: slice, report: Report) -> Measurement | LoadProfile:
    name, time, current = report.source.name, records.time[rows], records.current[rows]
    voltage, temperature, ambient = (
        None if values is None else values[rows]
        for values in (records.voltage, records.temperature, records.ambient)
    )
    quantity, notes = cast(Any, records.quantity), tuple(report.notes)
    try:
        if quantity != "current":
            return LoadProfile(name, time, current, quantity, notes, ambient)
        potentials = {
            key: values[rows] for key in POTENTIALS if (values := getattr(records, key)) is not None
        }
        sensors = zip(records.sensors, records.temperatures[rows].T, strict=True)
        return Measurement(
            time,
            current,
            voltage,
            temperature,
            name=name,
            notes=notes,
            ambient=ambient,
            temperatures={title: one for title, one in sensors if not np.isnan(one).any()},
            **potentials,
        )
    except InputError as error:
        raise report.error(str(error).removeprefix(f"{name}: ")) from None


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
