"""One measured test, checked and immutable."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.errors import InputError

type Floats = NDArray[np.float64]
type RowIndices = NDArray[np.intp]
type Flags = NDArray[np.bool_]

# Far above any real time, current or voltage, and low enough that products cannot overflow.
LARGEST_VALUE = 1e15
#: Of a measurement, and outputs of a model.
POTENTIALS = ("negative_potential", "positive_potential")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Measurement:
    """Current, and usually voltage, against time: to replay as a step, or to fit.

    Each argument is kept as a read-only attribute of the same name.

    Args:
        time: in s from 0, never falling. A repeated time is a jump.
        current: in A, positive in a discharge, and linear between rows.
        voltage: in V. Without one, the measurement can be replayed but not fitted.
        temperature: the cell's, in K.
        name: for messages and reports.
        notes: how a file was understood.
        ambient: a chamber's temperature in K, which a replay or a fit follows.
        negative_potential: that electrode's against a lithium reference, in V.
        positive_potential: the same for the other.
        temperatures: every sensor's, in K, by the title of its column.
    """

    name: str
    time: Floats
    current: Floats
    voltage: Floats | None
    temperature: Floats | None
    notes: tuple[str, ...]
    ambient: Floats | None
    negative_potential: Floats | None
    positive_potential: Floats | None
    temperatures: Mapping[str, Floats]

    def __init__(
        self,
        time: ArrayLike,
        current: ArrayLike,
        voltage: ArrayLike | None = None,
        temperature: ArrayLike | None = None,
        *,
        name: str = "measurement",
        notes: Iterable[str] = (),
        ambient: ArrayLike | None = None,
        negative_potential: ArrayLike | None = None,
        positive_potential: ArrayLike | None = None,
        temperatures: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        seconds = _seconds(name, time)
        rows = len(seconds)
        volts = {
            "voltage": voltage,
            "negative_potential": negative_potential,
            "positive_potential": positive_potential,
        }
        arrays = {
            "time": seconds,
            "current": checked_array(name, "current", current, rows),
            **{
                key: None if given is None else checked_array(name, key, given, rows)
                for key, given in volts.items()
            },
            "temperature": _kelvin(name, "temperature", temperature, rows),
            "ambient": _ambient(name, ambient, rows),
            "temperatures": _sensors(name, {} if temperatures is None else temperatures, rows),
        }
        freeze(self, **arrays, name=str(name), notes=tuple(notes))

    def __repr__(self) -> str:
        return f"<Measurement {self.name!r}: {len(self.time)} rows, {self.time[-1]:g} s>"

    def summary(self) -> dict[str, Any]:
        """The main figures, as plain values that JSON can hold. The capacity is net."""
        summary: dict[str, Any] = {
            "name": self.name,
            "rows": len(self.time),
            "duration_s": float(self.time[-1]),
            "discharge_capacity_Ah": float(np.trapezoid(self.current, self.time)) / 3600,
        }
        for key, unit, values in (
            ("current", "A", self.current),
            ("voltage", "V", self.voltage),
            ("temperature", "K", self.temperature),
            *((key, "V", values) for key, values in potentials_of(self).items()),
        ):
            summary[f"{key}_min_{unit}"] = None if values is None else float(values.min())
            summary[f"{key}_max_{unit}"] = None if values is None else float(values.max())
        return summary | {"notes": list(self.notes)}


@dataclass(frozen=True, eq=False, repr=False)
class LoadProfile:
    """A power in watts, or a C-rate, against time. It can be followed, but not fitted.

    `time` and `ambient` are as in a `Measurement`. `values` are discharge positive, and linear
    between rows.
    """

    name: str
    time: Floats
    values: Floats
    quantity: Literal["power", "c_rate"]
    notes: tuple[str, ...] = ()
    ambient: Floats | None = None

    def __post_init__(self) -> None:
        if self.quantity not in ("power", "c_rate"):
            raise InputError(f"{self.name}: a profile holds power or c_rate, not {self.quantity!r}")
        time = _seconds(self.name, self.time)
        values = checked_array(self.name, self.quantity, self.values, len(time))
        ambient = _ambient(self.name, self.ambient, len(time))
        freeze(self, time=time, values=values, notes=tuple(self.notes), ambient=ambient)

    def __repr__(self) -> str:
        size = f"{len(self.time)} rows, {self.time[-1]:g} s"
        return f"<LoadProfile {self.name!r}: {self.quantity}, {size}>"

    def summary(self) -> dict[str, Any]:
        """The main figures, as plain values that JSON can hold. What is discharged is net."""
        is_power = self.quantity == "power"
        unit, total = ("_W", "energy_Wh") if is_power else ("", "nominal_capacities")
        return {
            "name": self.name,
            "quantity": self.quantity,
            "rows": len(self.time),
            "duration_s": float(self.time[-1]),
            f"discharge_{total}": float(np.trapezoid(self.values, self.time)) / 3600,
            f"{self.quantity}_min{unit}": float(self.values.min()),
            f"{self.quantity}_max{unit}": float(self.values.max()),
            "notes": list(self.notes),
        }


def as_released(measurement: Measurement) -> Measurement:
    """The arrays that release 0.1.0 read from the same file: its checkpoints hash them."""
    return vars(measurement).get("_released") or measurement


def potentials_of(measurement: Measurement) -> dict[str, Floats]:
    """Those that it has, by name."""
    return {name: one for name in POTENTIALS if (one := getattr(measurement, name)) is not None}


def logged_rows(measurement: Measurement) -> Flags:
    """False in the rows added at a switch, whose voltage is a neighbour's and no reading."""
    return ~vars(measurement).get("_added", np.zeros(len(measurement.time), bool))


def voltage_errors(measurement: Measurement, time: Floats, voltage: Floats) -> Floats:
    """A replay's voltage less the measured one, in the logged rows that the replay reached."""
    assert measurement.voltage is not None
    reached = (measurement.time <= time[-1]) & logged_rows(measurement)
    # Of a jump's two rows, the first belongs to the moment before it.
    times = measurement.time * np.where(np.diff(measurement.time, append=np.inf) > 0, 1, 1 - 1e-12)
    return (np.interp(times, time, voltage) - measurement.voltage)[reached]


def amended[T](measurement: T, **attributes: Any) -> T:
    """A copy that still knows how it was read."""
    other = copy.copy(measurement)
    freeze(other, **attributes)
    return other


def freeze(owner: object, **attributes: Any) -> None:
    for key, value in attributes.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(owner, key, value)


def _seconds(name: str, time: ArrayLike) -> Floats:
    seconds = checked_array(name, "time", time)
    if len(seconds) < 2:
        raise InputError(f"{name}: a measurement needs two rows or more, not {len(seconds)}")
    if (falls := np.flatnonzero(np.diff(seconds) < 0)).size:
        index = falls[0] + 1
        raise InputError(
            f"{name}: time falls from {seconds[index - 1]:g} s to {seconds[index]:g} s "
            f"at index {index}"
        )
    if seconds[-1] == seconds[0]:
        raise InputError(f"{name}: no time passes: every row is at {seconds[0]:g} s")
    return seconds - seconds[0]


def checked_array(name: str, quantity: str, given: ArrayLike, rows: int | None = None) -> Floats:
    try:
        if np.asarray(given).dtype.kind in "cmM":
            raise TypeError("complex numbers and dates have no value in SI units")
        values = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: {quantity} must be real numbers ({error})") from None
    if values.ndim != 1:
        raise InputError(f"{name}: {quantity} must be a 1D array, not of shape {values.shape}")
    if rows is not None and len(values) != rows:
        raise InputError(f"{name}: {quantity} has {len(values)} values, but time has {rows}")
    if (bad := np.flatnonzero(~(np.abs(values) < LARGEST_VALUE))).size:
        raise InputError(f"{name}: {quantity} is {values[bad[0]]} at index {bad[0]}")
    return np.array(values) + 0.0  # a private copy, without negative zeros


def _kelvin(name: str, quantity: str, given: ArrayLike | None, rows: int) -> Floats | None:
    if given is None:
        return None
    values = checked_array(name, quantity, given, rows)
    if values.min() < 150:
        raise InputError(
            f"{name}: {quantity} is {values.min():g} at index {values.argmin()}; give it in kelvin"
        )
    return values


def _sensors(name: str, given: Mapping[str, ArrayLike], rows: int) -> dict[str, Floats]:
    if not isinstance(given, Mapping) or not all(isinstance(title, str) for title in given):
        raise InputError(f"{name}: temperatures must be a dict of names and arrays, in kelvin")
    sensors = {}
    for title, values in given.items():
        sensors[title] = checked_array(name, repr(title), values, rows)
        _kelvin(name, repr(title), values, rows)
        sensors[title].flags.writeable = False
    return sensors


def _ambient(name: str, given: ArrayLike | None, rows: int) -> Floats | None:
    values = _kelvin(name, "ambient", given, rows)
    if values is not None and values.max() > 500:
        raise InputError(
            f"{name}: ambient is {values.max():g} K at index {values.argmax()}, over 500 K"
        )
    return values
