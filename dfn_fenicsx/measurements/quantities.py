"""The columns of a table as values in SI units, with NaN where a cell holds no number."""

import copy
import datetime

import numpy as np

from dfn_fenicsx.measurements import numerals
from dfn_fenicsx.measurements.clock import across_clock_changes
from dfn_fenicsx.measurements.columns import C_RATE_UNITS
from dfn_fenicsx.measurements.measurement import POTENTIALS, Floats
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.table import TextTable
from dfn_fenicsx.measurements.units import UNITS, Unit, normal_unit

_MEASURED = ("time", "current", "power", "c_rate", "voltage", "temperature")
_HIGHEST_CELL_VOLTAGE = 10.0


class Quantities:
    """Reads each column with its decimal mark and unit, and reports both."""

    def __init__(
        self, table: TextTable, units: tuple[str, ...], decimal: str | None, report: Report
    ) -> None:
        self.table, self.decimal, self.report = table, decimal, report
        self.given = {UNITS[key].quantity: UNITS[key] for key in map(normal_unit, units)}
        self.measured = [table.cells[role] for role in _MEASURED if role in table.cells]
        self.has_commas = any(
            "," in "".join(part) for cells in self.measured for part in numerals.batches(cells)
        )

    def quiet(self) -> "Quantities":
        """The same, but reporting to nobody."""
        other = copy.copy(self)
        other.report = Report(self.report.source, self.report.row_word)
        return other

    def plain(self, role: str) -> Floats:
        """A column that only helps, such as the step number: it is never refused."""
        cells = self.table.cells[role]
        if role == "clock" and ":" in cells[0]:
            return numerals.durations(cells)
        marks = numerals.decimal_marks(cells[:1000])
        if role.startswith(("clock", "counter")) and not marks:  # which may begin with zeros
            marks = {self.decimal} if self.decimal else numerals.decimal_marks(cells)
        return numerals.numbers(cells, "comma" if marks == {"comma"} else "point")[0]

    def time(self, voltage: Floats | None) -> Floats:
        sample = self.table.cells["time"][:9]
        if sum(":" in cell for cell in sample) > len(sample) / 2:
            return self._clock_or_dates()
        values, unit = self._numbers("time")
        if unit:
            return self._convert("time", values, unit)
        if unit := self._unit_from_dates(values):
            return self._convert("time", values, unit, f"as {self._title('date')} shows")
        if self.table.maker == "Arbin":
            return self._convert("time", values, UNITS["s"], "as Arbin writes it")
        if voltage is not None and _span(voltage) > 0.5 and 0 < _span(values) < 300:
            raise self._no_unit("time", "is too short for seconds to be likely", "min or h")
        return self._assume("time", values, UNITS["s"])

    def load(self, role: str) -> tuple[str, Floats]:
        """What the column really holds, and its values."""
        spelt = self.table.columns[role].unit
        if role == "power":
            return role, self._power()
        if role == "current" and (spelt not in C_RATE_UNITS or role in self.given):
            return role, self._current()
        if spelt not in (*C_RATE_UNITS, "", "-"):
            raise self.report.error(f"{self._title(role)} is in {quote(spelt)}, and not in C")
        self.report.note(f"C-rate: {self._title(role)}.")
        return "c_rate", numerals.numbers(self.table.cells[role], self._decimal_mark(role))[0]

    def _power(self) -> Floats:
        spelt = self.table.columns["power"].unit
        is_shouted = all(column.title.isupper() for column in self.table.columns.values())
        if (spelt == "mw" or (spelt == "MW" and is_shouted)) and "power" not in self.given:
            raise self.report.error(
                f"{self._title('power')} may be in milliwatts or megawatts. Give mW or MW with "
                f"{option('units')}"
            )
        values, unit = self._numbers("power")
        if unit:
            return self._convert("power", values, unit)
        return self._assume("power", values, UNITS["w"])

    def _current(self) -> Floats:
        values, unit = self._numbers("current")
        if unit:
            return self._convert("current", values, unit)
        if self.table.maker == "Arbin":
            return self._convert("current", values, UNITS["a"], "as Arbin writes it")
        if (np.abs(values) >= 100).any():
            raise self._no_unit("current", "is large enough to be in mA", "A or mA")
        return self._assume("current", values, UNITS["a"])

    def voltage(self) -> Floats | None:
        values, unit = self._numbers("voltage")
        if not any(map(str.strip, self.table.cells["voltage"])):
            self.report.warn(f"Voltage: none, because {self._title('voltage')} is empty.")
            return None
        if "voltage" in self.given:
            return self._convert("voltage", values, self.given["voltage"])
        reason = "" if unit else "by its size"
        if unit in (None, UNITS["v"]) and (1000 if unit else 50) < _median(values) < 6000:
            unit, reason = UNITS["mv"], "because no cell has that many volts"
        volts = self._convert("voltage", values, unit or UNITS["v"], reason)
        high = np.flatnonzero(np.abs(volts) > _HIGHEST_CELL_VOLTAGE)
        if (high := high[self.table.cells["time"][high] != ""]).size:  # A total has no time.
            raise self.report.error(
                f"{volts[high[0]]:g} V in {self._title('voltage')} is not the voltage of one "
                f"cell. If it is meant, state the unit with {option('units')}",
                self.table.lines[high[0]],
            )
        if _span(volts) and np.nanmax(np.abs(volts)) < 0.01:
            self.report.warn(f"The voltage stays below 10 mV: check {option('units')}.")
        return volts

    def potential(self, role: str) -> Floats:
        values, unit = self._numbers(role)
        reason = "" if unit else "by its size"
        unit = unit or UNITS["mv" if abs(_median(values)) > _HIGHEST_CELL_VOLTAGE else "v"]
        if (np.abs(values * unit.scale) > _HIGHEST_CELL_VOLTAGE).any():
            raise self.report.error(
                f"{self._title(role)} is too large for an electrode's potential in {unit.symbol}"
            )
        return self._convert(role, values, unit, reason)

    def temperature(self, role: str) -> tuple[Floats, bool]:
        """Kelvin, and whether the column holds only zeros, as a socket without a sensor may."""
        values, unit = self._numbers(role)
        reason = "" if unit else "by its size"
        unit = unit or UNITS["k" if _median(values) > 200 else "degc"]
        kelvin = self._convert(role, values, unit, reason)
        if unit == UNITS["k"] and 0 < _median(values) < 150:
            self.report.warn(
                f"No cell is as cold as {self._title(role)} says. If it is in °C, give "
                f"{option('units')}."
            )
        # A sensor that is not plugged in may also read something like -9999.
        kelvin[(kelvin <= 150) | (kelvin >= 1500)] = np.nan
        return kelvin, not np.nan_to_num(values).any()

    def _title(self, role: str) -> str:
        column = self.table.columns[role]
        return f"column {quote(column.title) if column.title else column.position + 1}"

    def _numbers(self, role: str) -> tuple[Floats, Unit | None]:
        values, typed = numerals.numbers(self.table.cells[role], self._decimal_mark(role))
        spelt = self.table.columns[role].unit
        stated = {UNITS[key] for key in typed | {spelt} if key in UNITS}
        if len(stated) > 1:
            symbols = " and ".join(sorted(unit.symbol for unit in stated))
            raise self.report.error(f"{self._title(role)} mixes the units {symbols}")
        quantity = _quantity(role)
        unit = self.given.get(quantity) or next(iter(stated), None)
        if unit and unit.quantity == quantity:
            return values, unit
        # Degree signs are often garbled, and a temperature's size tells its unit anyway.
        if (unit or spelt) and quantity != "temperature":
            other = f", or another column with {option(role + '_column')}" * (role != "power")
            raise self.report.error(
                f"{self._title(role)} is in {quote(unit.symbol if unit else spelt)}, which is not "
                f"a known unit of {role}. Give its unit with {option('units')}{other}"
            )
        return values, None

    def _decimal_mark(self, role: str) -> str:
        cells = self.table.cells[role]
        if self.decimal:
            return self.decimal
        if not self.has_commas:
            return "point"
        comma = next((index for index, cell in enumerate(cells) if "," in cell), None)
        marks = numerals.decimal_marks(cells)
        marks = marks or set().union(*map(numerals.decimal_marks, self.measured))
        if not marks and self.table.separator == ";":
            marks = {"comma"}
        if len(marks) == 1:
            return marks.pop()
        if comma is None:
            return "point"
        cause = "stands among decimal points" if marks else "may have decimals or thousands"
        raise self.report.error(
            f"{quote(cells[comma])} in {self._title(role)} {cause}. Give the decimal mark, "
            f"point or comma, with {option('decimal')}",
            self.table.lines[comma],
        )

    def _convert(self, role: str, values: Floats, unit: Unit, reason: str = "") -> Floats:
        reason = "as given" if _quantity(role) in self.given else reason
        details = ", ".join(filter(None, (self._title(role), f"in {unit.symbol}", reason)))
        self.report.note(f"{role.partition(' ')[0].replace('_', ' ').capitalize()}: {details}.")
        return values * unit.scale + unit.offset

    def _assume(self, role: str, values: Floats, unit: Unit) -> Floats:
        self.report.warn(
            f"{role.capitalize()}: {self._title(role)} has no unit, and is taken to be in "
            f"{unit.symbol}. If it is not, give {option('units')}."
        )
        return values

    def _no_unit(self, role: str, doubt: str, examples: str) -> Exception:
        return self.report.error(
            f"{self._title(role)} has no unit, and {doubt}. Give its unit, such as {examples}, "
            f"with {option('units')}"
        )

    def _clock_or_dates(self) -> Floats:
        cells = self.table.cells["time"]
        if not np.isnan(numerals.durations(cells[:9])).all():
            self.report.note(f"Time: {self._title('time')}, as hours:minutes:seconds.")
            return numerals.durations(cells)
        readings = [numerals.dates(cells, day_first) for day_first in (False, True)]
        faults = [(np.isnan(values).sum(), _span(values)) for values in readings]
        seconds, other = readings[::-1] if faults[1] < faults[0] else readings
        if np.isnan(seconds).all():
            raise self.report.error(
                f"{quote(cells[0])} in {self._title('time')} is not a number, a time like "
                "1:02:03, or a date like 2024-01-31 13:02:03",
                self.table.lines[0],
            )
        self.report.note(f"Time: {self._title('time')}, as dates.")
        if np.isnan(seconds).sum() == np.isnan(other).sum() and _span(seconds) != _span(other):
            self.report.warn("Day and month could be swapped: the shorter reading is taken.")
        return across_clock_changes(seconds, cells, self.table.lines, self.report)

    def wall_clock(self) -> Floats | None:
        """The seconds of a column of dates, if every row has one."""
        if "date" not in self.table.cells:
            return None
        readings = (numerals.dates(self.table.cells["date"], first) for first in (False, True))
        return min((one for one in readings if not np.isnan(one).any()), key=_span, default=None)

    def dates_of(self, row: int) -> list[datetime.datetime]:
        """When a row was logged, if the file says: read with the month first, and the day first."""
        for role in filter(self.table.cells.__contains__, ("time", "date")):
            cell = self.table.cells[role][row]
            if found := [*filter(None, (numerals.moment(cell, first) for first in (False, True)))]:
                return found
        return []

    def _unit_from_dates(self, values: Floats) -> Unit | None:
        """The unit in which the time keeps pace with the wall clock beside it."""
        if "date" not in self.table.cells:
            return None
        cells = self.table.cells["date"][:1000]
        walls = [numerals.dates(cells, day_first) for day_first in (False, True)]
        for wall in (*walls, numerals.numbers(cells, "point")[0]):
            ticks, seconds = np.diff(values[:1000]), np.diff(wall)
            usable = (ticks >= 0) & (seconds >= 0) & (seconds < 86400)
            elapsed, counted = seconds[usable].sum(), ticks[usable].sum()
            for unit in map(UNITS.__getitem__, ("ms", "s", "min", "h", "d")):
                if elapsed >= 5 and 0.5 * elapsed < unit.scale * counted < 2 * elapsed:
                    return unit
        return None


def _span(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.ptp(known)) if known.size else 0.0


def _quantity(role: str) -> str:
    if role in POTENTIALS:
        return "voltage"
    kind = role.partition(" ")[0]
    return "temperature" if kind in ("ambient", "sensor") else kind


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else 0.0
