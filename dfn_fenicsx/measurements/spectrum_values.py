"""The columns of a table of spectra in SI units, with NaN where a cell is empty."""

from collections.abc import Sequence

import numpy as np

from dfn_fenicsx.measurements import numerals
from dfn_fenicsx.measurements.gaps import MISSING
from dfn_fenicsx.measurements.measurement import Floats
from dfn_fenicsx.measurements.options import CAPACITIVE_NEGATIVE, option
from dfn_fenicsx.measurements.report import Report, quote
from dfn_fenicsx.measurements.spectrum import Complexes
from dfn_fenicsx.measurements.spectrum_columns import POLAR, QUANTITIES, RECTANGULAR, unit_of
from dfn_fenicsx.measurements.spectrum_table import SpectrumTable
from dfn_fenicsx.measurements.units import UNITS

_STATE = ("soc", "voltage", "counter_electrode", "temperature", "label")
_SI = {"frequency": "Hz", "impedance": "Ohm"}
# Rounding leaves a modulus this near to that of the two parts, and a phase clear of its sign.
_MODULUS_MISMATCH, _CLEAR_ANGLE = 0.1, 0.01


class SpectrumValues:
    """Reads each column with its decimal mark, unit and sign, and reports them."""

    def __init__(
        self, table: SpectrumTable, units: Sequence[str], decimal: str | None, report: Report
    ) -> None:
        self._table, self._report = table, report
        self._given = {unit.quantity: unit for unit in map(unit_of, units) if unit}
        self.roles = RECTANGULAR if {*RECTANGULAR} <= {*table.titles} else POLAR
        cells = [cell for column in table.cells.values() for cell in column]
        self._decimal = decimal or numerals.only_mark(cells, table.separator)

    def frequency(self) -> Floats:
        return self._in_si("frequency")

    def impedance(self, imaginary_sign: str | None) -> Complexes:
        first, second = (self._in_si(role) for role in self.roles[1:])
        if imaginary_sign:
            self._report.note(f"Sign: {imaginary_sign}, as given.")
            second = second * (1 if imaginary_sign == CAPACITIVE_NEGATIVE else -1)
        else:
            second = second * self._table.titles[self.roles[2]].sign
        first = first * self._table.titles[self.roles[1]].sign
        if self.roles == POLAR:
            if (below := np.flatnonzero(first < 0)).size:
                cause = f"{self.title('modulus')} is negative, and so no modulus"
                raise self._report.error(cause, self._table.lines[below[0]])
            return np.asarray(first * np.exp(1j * second))
        ohms = np.asarray(first + 1j * second)
        self._compare_with_polar(ohms, is_sign_given=bool(imaginary_sign))
        return ohms

    def state(self) -> dict[str, Floats]:
        """What the file says of the cell at each row."""
        found = {}
        for role in filter(self._table.titles.__contains__, _STATE):
            cells = [cell.rstrip("% ") for cell in self._table.cells[role]]
            values, typed = numerals.numbers(cells, self._mark(role))
            if not np.isnan(values).all():
                found[role] = self._state_in_si(role, values, typed)
        counter = found.pop("counter_electrode", None)
        is_one_electrode = "voltage" in found and "ce" not in self.title("voltage").lower()
        if counter is not None and is_one_electrode:
            found["voltage"] = found["voltage"] - counter
            self._report.note(f"Voltage: less {self.title('counter_electrode')}.")
        if counter is not None and "ce" not in self.title(self.roles[1]).lower():
            self._report.warn(
                f"The file has {self.title('counter_electrode')}, so {self.title(self.roles[1])} "
                "may be of one electrode against a reference, and not of the cell."
            )
        return found

    def title(self, role: str) -> str:
        title = self._table.titles[role]
        return f"column {quote(title.text) if title.text else title.position + 1}"

    def _mark(self, role: str) -> str:
        cells = self._table.cells[role]
        if mark := self._decimal or numerals.only_mark(cells, None):
            return mark
        raise self._report.error(
            f"the comma in {quote(next(cell for cell in cells if ',' in cell))} may mark decimals "
            f"or thousands. Give point or comma with {option('decimal')}"
        )

    def _numbers(self, role: str) -> Floats:
        cells = self._table.cells[role]
        values, typed = numerals.numbers(cells, self._mark(role))
        for row in np.flatnonzero(np.isnan(values) | bool(typed)):
            if not MISSING.fullmatch(cells[row]):
                cause = f"{quote(cells[row])} in {self.title(role)} is not a plain number"
                raise self._report.error(cause, self._table.lines[row])
        return values

    def _in_si(self, role: str) -> Floats:
        values, spelt = self._numbers(role), self._table.titles[role].unit
        quantity, advice = QUANTITIES.get(role, role), option("impedance_units")
        unit = self._given.get(quantity) or unit_of(spelt, role)
        reason = ", as given" * (quantity in self._given)
        if unit is None and role == "phase" and (np.abs(values) > 2 * np.pi).any():
            unit, reason = unit_of("deg"), ", by its size"
        if unit is None and (spelt or role == "phase"):
            doubt = f"is in {quote(spelt)}, which is no sure unit" if spelt else "has no unit"
            examples = {"frequency": "Hz, mHz or MHz", "phase": "deg or rad"}
            raise self._report.error(
                f"{self.title(role)} {doubt} of {quantity}. Give one, such as "
                f"{examples.get(role, 'Ohm or mOhm, for the whole cell')}, with {advice}"
            )
        if unit is None:
            self._report.warn(
                f"{role.capitalize()}: {self.title(role)} has no unit, and is taken to be in "
                f"{_SI[quantity]}. If it is not, give {advice}."
            )
            return values
        self._report.note(f"{role.capitalize()}: {self.title(role)}, in {unit.symbol}{reason}.")
        return values * unit.scale

    def _state_in_si(self, role: str, values: Floats, typed: set[str]) -> Floats:
        spelt, middle = self._table.titles[role].unit, np.nanmedian(values)
        if role == "label":
            return values
        unit = unit_of(next(iter(typed), spelt), role)
        if role == "soc":
            is_percent = bool(unit) or "%" in "".join(self._table.cells[role])
            if is_percent and 0 < np.nanmax(values) <= 1:
                self._report.warn(f"{self.title(role)} is in %, but stays within 1%.")
            is_percent |= bool(np.nanmax(values) > 1)
            self._report.note(f"State of charge: {self.title(role)}{', in %' * is_percent}.")
            return values / 100 if is_percent else values
        if role == "temperature":
            unit = unit or UNITS["k" if middle > 200 else "degc"]
        else:
            unit = unit or UNITS["mv" if abs(middle) > 50 else "v"]
        if role != "counter_electrode":
            self._report.note(f"{role.capitalize()}: {self.title(role)}, in {unit.symbol}.")
        return values * unit.scale + unit.offset

    def _compare_with_polar(self, ohms: Complexes, is_sign_given: bool) -> None:
        """Where a file gives the impedance twice, one form checks the other's unit and sign."""
        table, usable = self._table, np.isfinite(ohms) & (ohms != 0)
        polar = {
            role: title.sign * numerals.numbers(table.cells[role], self._mark(role))[0][usable]
            for role in POLAR[1:]
            if (title := table.titles.get(role)) and title.rank < 10
        }
        ohms, unit = ohms[usable], "modulus" in polar and unit_of(table.titles["modulus"].unit)
        if unit and "impedance" not in self._given:
            misses = np.abs(unit.scale * polar["modulus"] / np.abs(ohms) - 1) > _MODULUS_MISMATCH
            if 2 * misses.sum() > len(ohms):
                raise self._report.error(
                    f"{self.title('modulus')} is not the modulus of {self.title('real')} and "
                    f"{self.title('imaginary')}. Give their unit with {option('impedance_units')}"
                )
        if "phase" in polar and not is_sign_given and not (polar["phase"] > 180).any():
            is_clear = np.abs(np.angle(ohms)) > _CLEAR_ANGLE
            if 2 * (polar["phase"] * ohms.imag < 0)[is_clear].sum() > is_clear.sum():
                raise self._report.error(
                    f"{self.title('phase')} and {self.title('imaginary')} disagree in sign. Say "
                    f"which sign the latter has with {option('imaginary_sign')}"
                )
