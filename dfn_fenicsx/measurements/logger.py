"""A logger's file of temperatures, which has its own rows and its own clock."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.checks import file_path
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.clock import rising_time
from dfn_fenicsx.measurements.files import open_grids
from dfn_fenicsx.measurements.gaps import usable_rows
from dfn_fenicsx.measurements.measurement import Floats
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.quantities import Quantities
from dfn_fenicsx.measurements.records import Records
from dfn_fenicsx.measurements.report import Report
from dfn_fenicsx.measurements.table import find_table
from dfn_fenicsx.measurements.temperature import (
    all_temperatures,
    ambient_temperature,
    cell_temperature,
    resampled,
)

# These options act on the cycler's file alone, so a logger's messages must not advise them.
_ADVICE = re.compile(r"(?<=\. )[A-Z][^.`]*`(time_column|units|decimal|sheet)` .*")
_OWN_ADVICE = "A logger's file takes no options, so mend the file."


@dataclass(frozen=True)
class Logger:
    report: Report
    #: The roles whose columns the user named, and which are here.
    named: Mapping[str, str]
    time: Floats
    #: Whether its time is a number that counts from some zero, and what its first date may mean.
    is_counted: bool
    dates: list[datetime.datetime]
    temperature: Floats | None
    ambient: Floats | None
    sensors: Mapping[str, Floats]

    def joined(self, records: Records, start: float | None, report: Report) -> Records:
        """With its temperatures at their rows, and NaN where it has no readings."""
        name = self.report.source.name
        start, reason = (start, "as given") if start is not None else self._start(records, report)
        time = self.time - self.time[0] + records.time[0] + start
        if time[0] >= records.time[-1] or time[-1] <= records.time[0]:
            raise report.error(
                f"{name} runs from {start:g} s to {start + np.ptp(time):g} s, {reason}, which is "
                f"outside this test. Say when it began with {option('logger_start')}"
            )
        report.note(f"Logger: {name}, whose first row is at {start:g} s, {reason}.")
        report.notes += [f"In the logger: {_advised(one)}" for one in self.report.notes]
        report.warnings += map(_advised, self.report.warnings)

        def at_rows(kelvin: Floats | None) -> Any:
            return None if kelvin is None else resampled(time, kelvin, records.time)

        titles = [x + " (logger)" * (x in records.sensors) for x in self.sensors]
        is_the_cells = "temperature" in self.named or records.temperature is None
        return replace(
            records,
            temperature=at_rows(self.temperature) if is_the_cells else records.temperature,
            ambient=at_rows(self.ambient) if "ambient" in self.named else records.ambient,
            sensors=(*records.sensors, *titles),
            temperatures=np.column_stack(
                [records.temperatures, *map(at_rows, self.sensors.values())]
            ),
        )

    def _start(self, records: Records, report: Report) -> tuple[float, str]:
        # Of the ways to read a day and a month, the right one puts the two files together.
        gaps = [(own - other).total_seconds() for own in self.dates for other in records.dates]
        if gaps:
            return min(gaps, key=abs), "by the two files' dates"
        if not self.is_counted:
            raise report.error(
                f"{self.report.source.name} has times of day, and the two files do not both have "
                f"dates. Say when it began with {option('logger_start')}"
            )
        return float(self.time[0] - records.time[0]), "if the two clocks have the same zero"


def read_logger(options: Mapping[str, Any], named: Mapping[str, str]) -> Logger:
    """A column that is `named` by its number is the cycler's."""
    report = Report(file_path(options["logger_file"]))
    own = {x: named[x] for x in ("temperature", "ambient") if not named.get(x, "1").isdecimal()}
    try:
        with open_grids(report) as grids:
            table = find_table(grids, own, None, report, is_logger=True)
        quantities = Quantities(table, (), None, report)
        logged = quantities.time(None)
        usable = usable_rows(table, {"time": logged}, "current", report)
        time = rising_time(
            logged[usable], 0 * logged[usable], None, False, table.lines[usable], report
        )
        if not (sensors := all_temperatures(quantities, usable, time, report)):
            raise report.error("none of its temperatures has a usable value")
        temperature, _ = cell_temperature(quantities, usable, time, report)
        ambient = ambient_temperature(quantities, usable, time, report)
    except InputError as error:
        raise InputError(_advised(str(error)).rstrip(" .")) from None
    first = int(usable.argmax())
    dates, clock = quantities.dates_of(first), table.cells["time"][first]
    is_counted = ":" not in clock or not re.search("[1-9]", clock)
    return Logger(report, table.named, time, is_counted, dates, temperature, ambient, sensors)


def _advised(message: str) -> str:
    return _ADVICE.sub(_OWN_ADVICE, message)
