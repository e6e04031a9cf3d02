"""One impedance spectrum, checked and immutable."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.measurement import Floats, checked_array, freeze

type Complexes = NDArray[np.complex128]

#: Below this many hertz every cell is capacitive. The leads of a large one show just above it.
CAPACITIVE_BELOW = 10.0
_RANGES = {"soc": (0, 1, ""), "voltage": (0, 10, " V"), "temperature": (150, 500, " K")}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Spectrum:
    """The impedance of a cell at rest. Each argument is kept as an attribute of the same name.

    Args:
        frequency: in Hz.
        impedance: at each frequency, in complex Ω. A negative imaginary part is capacitive.
        soc: the cell's state of charge, from 0 to 1.
        voltage: its rest voltage, in V.
        temperature: in K.
        name: for messages and reports.
        notes: how a file was understood.
    """

    name: str
    frequency: Floats
    impedance: Complexes
    soc: float | None
    voltage: float | None
    temperature: float | None
    notes: tuple[str, ...]

    def __init__(
        self,
        frequency: ArrayLike,
        impedance: ArrayLike,
        *,
        soc: float | None = None,
        voltage: float | None = None,
        temperature: float | None = None,
        name: str = "spectrum",
        notes: Iterable[str] = (),
    ) -> None:
        hertz = checked_array(name, "frequency", frequency)
        if not hertz.size or hertz.min() <= 0:
            raise InputError(f"{name}: a spectrum needs frequencies, all above 0 Hz")
        if not np.iscomplexobj(impedance):
            raise InputError(f"{name}: impedance must be complex numbers, like real + 1j * imag")
        real, imaginary = (
            checked_array(name, "impedance", part(np.asanyarray(impedance)))
            for part in (np.real, np.imag)
        )
        if len(real) != len(hertz):
            raise InputError(
                f"{name}: impedance has {len(real)} values, but frequency has {len(hertz)}"
            )
        ohms = real + 1j * imaginary
        if not ohms.all():
            raise InputError(f"{name}: the impedance is 0 at {hertz[ohms == 0][0]:g} Hz")
        if np.median(real) <= 0:
            raise InputError(f"{name}: the real part is mostly negative, which no cell's is")
        state = {"soc": soc, "voltage": voltage, "temperature": temperature}
        state = {key: _checked_state(name, key, value) for key, value in state.items()}
        freeze(self, frequency=hertz, impedance=ohms, name=str(name), notes=tuple(notes), **state)

    def __repr__(self) -> str:
        span = f"{self.frequency.min():g} to {self.frequency.max():g} Hz"
        return f"<Spectrum {self.name!r}: {len(self.frequency)} frequencies, {span}>"

    def summary(self) -> dict[str, Any]:
        """The main figures, as plain values that JSON can hold."""
        return {
            "name": self.name,
            "rows": len(self.frequency),
            "frequency_min_Hz": float(self.frequency.min()),
            "frequency_max_Hz": float(self.frequency.max()),
            "modulus_min_Ohm": float(np.abs(self.impedance).min()),
            "modulus_max_Ohm": float(np.abs(self.impedance).max()),
            "soc": self.soc,
            "voltage_V": self.voltage,
            "temperature_K": self.temperature,
            "notes": list(self.notes),
        }


def looks_conjugated(spectrum: Spectrum) -> bool:
    """Whether it is inductive where every cell is capacitive, as if it held -Im Z."""
    slow = spectrum.impedance[spectrum.frequency <= CAPACITIVE_BELOW]
    return bool(slow.size and np.median(slow.imag) > 0)


def shared_start(start: Any, file: object) -> Any:
    """What a start that is given for several files means for this one: None is its own state."""
    has_own = isinstance(file, Spectrum) and (file.soc, file.voltage) != (None, None)
    return None if has_own and not (isinstance(start, str) and start == "measured") else start


def _checked_state(name: str, key: str, given: float | None) -> float | None:
    if given is None:
        return None
    low, high, unit = _RANGES[key]
    if not low <= (value := finite_number(f"{name}: {key}", given)) <= high:
        raise InputError(f"{name}: {key} must be from {low} to {high}{unit}, not {value:g}")
    return value
