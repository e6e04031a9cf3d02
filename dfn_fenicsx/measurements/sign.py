"""Which way the current flows. A direction is +1 for discharge, -1 for charge and 0 if unknown."""

import numpy as np

from dfn_fenicsx.measurements.measurement import Flags, Floats
from dfn_fenicsx.measurements.options import CHARGE_POSITIVE, DISCHARGE_POSITIVE, option
from dfn_fenicsx.measurements.records import Records
from dfn_fenicsx.measurements.report import Report
from dfn_fenicsx.measurements.unsigned import (
    JUMP,
    REST,
    directions_from_voltage,
    first_contrary_row,
    voltage_floor,
)

_ASK = f"Give {option('sign')} as {DISCHARGE_POSITIVE} or {CHARGE_POSITIVE}"


def discharge_positive(records: Records, sign: str | None, report: Report) -> Floats:
    """The current with discharge positive, from the most direct evidence that the file holds."""
    current, voltage = records.current, records.voltage
    if not current.any():
        report.note("Sign: no current flows.")
        return current

    def settle(factor: int, reason: str) -> Floats:
        report.note(f"Sign: discharge is {'positive' if factor > 0 else 'negative'}, {reason}.")
        return factor * current

    active = np.abs(current) > REST * np.abs(current).max()
    one_sign = abs(np.sign(current[active]).mean()) == 1
    states = records.states
    if one_sign and states[active].all() and np.ptp(states[active]):
        report.note("Sign: the current has none, so each row takes it from the state column.")
        if sign:
            report.warn(f"The current has no sign, so {option('sign')} is not used.")
        return np.where(states != 0, states * np.abs(current), current)
    if sign:
        factor = 1 if sign == DISCHARGE_POSITIVE else -1
        if voltage is not None and _from_jumps(current, voltage) == -factor:
            report.warn(f"The voltage suggests the opposite of the given {option('sign')}.")
        return settle(factor, "as given")
    if factor := _from_discharged(records):
        return settle(factor, "as the column of discharge capacity shows")

    if factor := _agreement(states * current, 0.98):
        return settle(factor, "as the state column shows")

    if voltage is not None:
        if one_sign and (found := directions_from_voltage(records, voltage, report)) is not None:
            report.warn(
                "Sign: the current has none, so charge and discharge are told apart by the way "
                "the voltage moves."
            )
            return found * np.abs(current)
        jumps, drift = _from_jumps(current, voltage), _from_drift(current, voltage)
        if jumps * drift < 0 and _jumps(current).sum() < 4:
            raise report.error(f"the voltage gives mixed signs of the current's direction. {_ASK}")
        if jumps:
            return settle(jumps, "because the voltage drops when that current sets in or grows")
        if drift:
            return settle(drift, "because the voltage falls under a discharge")
    if records.maker:
        return settle(-1, f"as {records.maker} files have it; the data do not show it")
    if voltage is not None:
        raise report.error(f"the voltage does not show which way the current flows. {_ASK}")
    if np.trapezoid(current, records.time) < -0.01 * np.trapezoid(np.abs(current), records.time):
        report.warn(
            f"Read this way the file charges the cell. If it should not, set {option('sign')}."
        )
    return settle(1, f"assumed, as there is no voltage to show it; {option('sign')} changes it")


def warn_of_lost_sign(records: Records, signed: Floats, rows: slice, report: Report) -> None:
    """Check the picked rows of a file that was read as one direction, and may give only sizes."""
    size, offset = records.current, REST * np.abs(records.current).max()
    is_one_way = size.min() >= -offset and (signed.min() >= -offset or signed.max() <= offset)
    is_stated = _from_discharged(records) or records.states[size > offset].all()
    if records.voltage is None or is_stated or not is_one_way:
        return
    if _from_jumps(signed, records.voltage) < 0:  # The given sign has its own warning.
        return
    falling = np.sign(signed[size.argmax()]) * records.voltage[rows]
    if (row := first_contrary_row(records.time[rows], size[rows], falling)) is not None:
        report.warn(
            f"The current is never negative, yet from {report.place(records.lines[rows][row])} the "
            "voltage moves against it. If the file holds both charge and discharge, it is misread: "
            "give its current a sign, or add a column State with C or D in each row."
        )


def _agreement(votes: Floats, share: float) -> int:
    """The sign of the votes, if their sum is more than this share of their total weight."""
    return int(np.sign(votes.sum())) if abs(votes.sum()) > share * np.abs(votes).sum() else 0


def _from_discharged(records: Records) -> int:
    """Our own results, like PyBaMM's, hold the net charge that has left the cell."""
    if records.discharged is None:
        return 0
    coulombs = (records.current[1:] + records.current[:-1]) / 2 * np.diff(records.time)
    if np.abs(coulombs).sum() < 1e-6:  # too little for that column to register
        return 1
    return _agreement(np.nan_to_num(np.diff(records.discharged)) * np.sign(coulombs), 0.5)


def _jumps(current: Floats) -> Flags:
    return np.abs(np.diff(current)) > JUMP * np.abs(current).max()


def _from_jumps(current: Floats, voltage: Floats) -> int:
    """A cell has resistance: a step towards discharge lowers its voltage at once."""
    jumps = _jumps(current)
    drops = -np.diff(voltage)[jumps]
    if not (np.abs(drops) > voltage_floor(voltage)).any():
        return 0
    return _agreement(np.diff(current)[jumps] * drops, 0.5)


def _from_drift(current: Floats, voltage: Floats) -> int:
    """The voltage falls as charge leaves."""
    weights = (current[1:] + current[:-1]) / 2 / np.abs(current).max() * ~_jumps(current)
    fall = -weights @ np.diff(voltage)
    return int(np.sign(fall)) if abs(fall) > voltage_floor(voltage) else 0
