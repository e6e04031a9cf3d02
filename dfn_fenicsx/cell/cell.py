"""The parameters of one cell."""

import os
import reprlib
import warnings
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.cell.equilibrium import RestStates, State
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.notes import STOICHIOMETRIES, notes_after
from dfn_fenicsx.cell.parameters import (
    DEFAULTS,
    ELECTRODES,
    PARAMETERS,
    checked_number,
    look_up,
)
from dfn_fenicsx.cell.plausibility import doubts
from dfn_fenicsx.cell.properties import Property, as_property, check_function, evaluate
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError, InputWarning

_WINDOW = tuple(f"{e}.{end}_stoichiometry" for e in ELECTRODES for end in ("min", "max"))
_RISING_PAIRS = (("cell.lower_voltage_limit", "cell.upper_voltage_limit"), _WINDOW[:2], _WINDOW[2:])
# The electrodes' states of charge may differ by this much, as rounded stoichiometries make them.
_SAME_SOC = 1e-3


class Cell:
    """Immutable parameters by dotted name, in SI units. `load_cell` makes one."""

    __slots__ = (
        "_altered",
        "_explicit",
        "_functions",
        "_header",
        "_name",
        "_notes",
        "_source_area",
        "_values",
    )

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Any],
        notes: Iterable[str] = (),
        header: Mapping[str, str] | None = None,
    ) -> None:
        self._name, self._notes, self._header = name, tuple(notes), dict(header or {})
        self._values: dict[str, float] = dict(DEFAULTS)
        self._functions: dict[str, Any] = {}
        self._explicit: frozenset[str] = frozenset()
        #: Those of them that were given another value than they had.
        self._altered: frozenset[str] = frozenset()
        self._set(parameters)
        # The surface that its source states, or 0. Any other one holds for a mesh of any size.
        self._source_area = self._values.get("cell.surface_area", 0.0)

    @property
    def name(self) -> str:
        """The built-in name, or the name of the file."""
        return self._name

    @property
    def values(self) -> Mapping[str, float]:
        """Every parameter that is one number."""
        return MappingProxyType(self._values)

    @property
    def functions(self) -> Mapping[str, Formula | Table]:
        """Every property that is a formula or a table."""
        return MappingProxyType(self._functions)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or looked wrong on loading, and has not been changed since."""
        return self._notes

    @property
    def header(self) -> Mapping[str, str]:
        """The source's `Title`, `Description` and `References`, where it has them."""
        return MappingProxyType(self._header)

    @property
    def explicit(self) -> frozenset[str]:
        """The names that were set through `with_values`."""
        return self._explicit

    def __getitem__(self, name: str) -> Any:
        """A float, a `Formula` or a `Table`."""
        look_up(name)
        if name in self._values:
            return self._values[name]
        if name in self._functions:
            return self._functions[name]
        if name.endswith(".solid_bruggeman"):
            return self._values[name.replace("solid_", "")]
        raise InputError(f"the cell {self._name} has no value for {name}")

    def __contains__(self, name: object) -> bool:
        return name in self._values or name in self._functions

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Cell):
            return NotImplemented
        held = ("_values", "_functions", "_source_area")
        return all(getattr(self, name) == getattr(other, name) for name in held)

    def __hash__(self) -> int:
        return hash(frozenset((self._values | self._functions).items()))

    def __repr__(self) -> str:
        changes = f", with {', '.join(sorted(self._explicit))} set" if self._explicit else ""
        return f"<Cell {self._name}, {self['cell.nominal_capacity']:g} A.h{changes}>"

    def with_values(self, changes: Mapping[str, Any]) -> "Cell":
        """A new cell with these parameters changed, and all others held.

        A property that may be a function takes a number, a formula's text, a `Table`, a pair
        (x, y), or a Python function of (x) or (x, T).
        """
        if not isinstance(changes, Mapping):
            raise InputError(f"expected a dict of names and values, not {reprlib.repr(changes)}")
        cell = self._changed(changes)
        cell._explicit = self._explicit.union(changes)
        cell._altered = self._altered.union(self._differences(cell, changes))
        for message in cell._doubts(changes):
            warnings.warn(message, InputWarning, stacklevel=2)
        return cell

    def check_fittable(
        self, name: str, low: float | None = None, high: float | None = None
    ) -> None:
        """Raise `InputError` unless `name` can be fitted as one number within these bounds."""
        if not look_up(name).fittable:
            raise InputError(f"{name} can be set, but not fitted")
        if name in self._functions:
            advice = f": fit its multiplier, {name}_scale" if f"{name}_scale" in PARAMETERS else ""
            raise InputError(f"{name} is a function in {self._name}, not one number{advice}")
        try:
            bounds = [checked_number(name, bound) for bound in (low, high) if bound is not None]
        except InputError as error:
            raise InputError(f"a bound of {error}") from None
        if len(bounds) == 2 and bounds[0] >= bounds[1]:
            raise InputError(f"the lower bound of {name}, {low}, must be below the upper, {high}")

    def at_soc(self, soc: float) -> "Cell":
        """A new cell that starts at this state of charge, 0 to 1, linear in stoichiometry.

        The ends are the BPX file's stoichiometry limits, or else the rest states at the voltage
        limits.
        """
        soc = finite_number("the state of charge", soc)
        if not 0 <= soc <= 1:
            raise InputError(f"the state of charge must be from 0 to 1, not {soc:g}")
        if self._starts_off_window():
            warnings.warn(
                "The initial stoichiometries hold other lithium than the stoichiometry limits, and "
                "a state of charge takes that of the limits. Start at a rest voltage to keep it.",
                InputWarning,
                stacklevel=2,
            )
        ends = zip(*self._window(), strict=True)
        state = ((1 - soc) * empty + soc * full for empty, full in ends)
        try:
            return self._changed(dict(zip(STOICHIOMETRIES, state, strict=True)))
        except InputError as error:
            raise InputError(f"at a state of charge of {soc:g}, {error}") from None

    def rest_stoichiometries(self, voltage: float) -> State:
        """The (negative, positive) stoichiometries at rest at this voltage, lithium conserved.

        Of several such states, it is the first that a slow charge or discharge would reach.
        """
        voltage = finite_number("the rest voltage", voltage)
        states = RestStates.of(self._values)
        if state := states.find(self.open_circuit_potential, voltage):
            return state
        ends = [states.end(charged=charged)[0] for charged in (False, True)]
        empty, full = states.voltage(self.open_circuit_potential, ends)
        raise InputError(
            f"the cell {self._name} cannot rest at {voltage:g} V: with the lithium it holds, its "
            f"open-circuit voltage runs from {empty:.4g} V to {full:.4g} V"
        )

    def open_circuit_potential(self, electrode: str, x: ArrayLike) -> NDArray[np.float64]:
        """U + (T - T_ref) dU/dT of the "negative" or "positive" electrode, at ambient T."""
        if electrode not in ELECTRODES:
            raise InputError(f"the electrode is 'negative' or 'positive', not {electrode!r}")
        temperature = self._values["cell.ambient_temperature"]
        ocp = self[f"{electrode}.ocp"]
        if isinstance(ocp, Adjustable):
            base = evaluate(ocp.base, x, temperature)
            potential = ocp.corrected(base, np.asarray(x, dtype=float), self._coefficients(ocp))
        else:
            potential = evaluate(ocp, x, temperature)
        if warming := temperature - self._values["cell.reference_temperature"]:
            potential += warming * evaluate(self[f"{electrode}.entropic_change"], x, temperature)
        return np.asarray(potential)[()]

    def to_bpx(self) -> dict[str, Any]:
        """The cell as a BPX 1.x document, with an `InputWarning` for what BPX cannot hold."""
        from dfn_fenicsx.cell.bpx.writer import to_document

        return to_document(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_bpx()` as JSON. The file appears whole or not at all."""
        from dfn_fenicsx.cell.bpx.writer import to_document
        from dfn_fenicsx.cell.json_file import write_json

        write_json(path, to_document(self))

    def _changed(self, changes: Mapping[str, Any]) -> "Cell":
        cell = object.__new__(Cell)
        cell._name, cell._header = self._name, self._header
        cell._values, cell._functions = self._values.copy(), self._functions.copy()
        cell._explicit, cell._source_area = self._explicit, self._source_area
        cell._altered = self._altered
        cell._set(changes)
        cell._notes = notes_after(self._notes, self._differences(cell, changes))
        return cell

    def _differences(self, other: "Cell", names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self or other[name] != self[name]]

    @property
    def _has_new_surface(self) -> bool:
        """Whether its surface area is the user's, and not the one that it was loaded with."""
        return self._values.get("cell.surface_area", 0.0) != self._source_area

    def _doubts(self, names: Iterable[str]) -> list[str]:
        messages = []
        for name in names:
            x = np.linspace(*self._working_range(name), 200) if name in self._functions else [0.0]
            samples = evaluate(self[name], x, self._values["cell.ambient_temperature"])
            messages += doubts(name, samples, self._values)
        return messages

    def _identity(self) -> list[tuple[str, Any]]:
        """Plain data that differ if the parameters do, and are the same in another process."""
        functions = {
            name: one.text if isinstance(one, Formula) else (list(one.x), list(one.y))
            for name, one in self._functions.items()
        }
        return sorted((self._values | functions).items())

    def _unchecked(self, numbers: Mapping[str, float]) -> "Cell":
        cell = self._changed({})
        cell._values.update(numbers)
        return cell

    def _without_window(self) -> "Cell":
        """A BPX file's limits hold its own lithium, and not that of other stoichiometries."""
        cell = self._changed({})
        cell._values = {name: one for name, one in self._values.items() if name not in _WINDOW}
        return cell

    def _starts_off_window(self) -> bool:
        """Whether it has stoichiometry limits, and no state of charge gives its initial state."""
        if _WINDOW[0] not in self._values:
            return False
        empty, full = np.array(self._window())
        negative, positive = ([self[name] for name in STOICHIOMETRIES] - empty) / (full - empty)
        return bool(abs(negative - positive) > _SAME_SOC)

    def _adjustable(self, functions: Iterable[Adjustable]) -> "Cell":
        """For a fit's own use: these functions take a correction, whose coefficients are zero."""
        cell = self._changed({})
        for function in functions:
            if function.name in cell._values:
                cell._values[function.base_name] = cell._values.pop(function.name)
            cell._functions[function.name] = function
            cell._values.update(dict.fromkeys(function.coefficient_names, 0.0))
        return cell

    def _coefficients(self, function: Adjustable) -> list[float]:
        return [self._values[name] for name in function.coefficient_names]

    def _set(self, changes: Mapping[str, Any]) -> None:
        """Store and check values, in a cell that nobody has seen yet."""
        for name, given in changes.items():
            convert = as_property if look_up(name).may_be_function else checked_number
            value: Property = convert(name, given)
            if isinstance(value, Formula | Table):
                self._functions[name] = value
                self._values.pop(name, None)
            else:
                self._values[name] = value
                self._functions.pop(name, None)
        self._check_limits()
        for name in filter(changes.__contains__, self._functions):
            temperature = self._values["cell.ambient_temperature"]
            check_function(name, self._functions[name], self._working_range(name), temperature)

    def _check_limits(self) -> None:
        values = self._values
        if sum(name in values for name in _WINDOW) not in (0, len(_WINDOW)):
            raise InputError(f"set all four of {', '.join(_WINDOW)}, or none")
        for low, high in _RISING_PAIRS:
            if low in values and values[low] >= values[high]:
                raise InputError(f"{low}, {values[low]:g}, must be below {high}, {values[high]:g}")

    def _window(self) -> tuple[State, State]:
        """The stoichiometries at states of charge 0 and 1."""
        if _WINDOW[0] in self._values:
            min_n, max_n, min_p, max_p = (self._values[name] for name in _WINDOW)
            return (min_n, max_p), (max_n, min_p)
        lower, upper = (self._values[name] for name in _RISING_PAIRS[0])
        return RestStates.of(self._values).window(self.open_circuit_potential, lower, upper)

    def _working_range(self, name: str) -> tuple[float, float]:
        """The arguments at which a function is sure to be needed."""
        part = name.partition(".")[0]
        if part == "electrolyte":
            initial = self._values["electrolyte.initial_concentration"]
            return 0.1 * initial, 2 * initial
        # Formulas with log(x) or 1 / x are singular at the very ends.
        ends = np.clip([state[ELECTRODES.index(part)] for state in self._window()], 1e-6, 1 - 1e-6)
        initial = self._values[f"{part}.initial_stoichiometry"]
        return min(*ends, initial), max(*ends, initial)
