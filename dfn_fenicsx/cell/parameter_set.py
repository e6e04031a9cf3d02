"""The parameters of one cell, and the checks that they pass together."""

import functools
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.cell.balance import Balance, balance_of
from dfn_fenicsx.cell.blend import Blend
from dfn_fenicsx.cell.composition import (
    BRANCHES,
    all_materials,
    check_complete,
    check_names,
    has_hysteresis,
    is_half,
    make_room,
)
from dfn_fenicsx.cell.equilibrium import (
    RestState,
    RestStates,
    Stoichiometries,
    at_rest_with,
    has_stated_window,
    window,
)
from dfn_fenicsx.cell.exchange_current import choose_laws, other_law
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.notes import Note, notes_after
from dfn_fenicsx.cell.parameters import (
    DEFAULTS,
    ELECTRODES,
    OF_A_MATERIAL,
    PARAMETERS,
    Specifications,
    checked_number,
    look_up,
    material_of,
    plain_name,
)
from dfn_fenicsx.cell.plausibility import doubts
from dfn_fenicsx.cell.properties import (
    along,
    as_property,
    check_function,
    check_reach,
    from_python,
    is_of_temperature,
    is_of_time,
    is_python,
)
from dfn_fenicsx.cell.pybamm_values import in_own_names
from dfn_fenicsx.cell.sampling import Sampled
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError, InputWarning

_VOLTAGE_LIMITS = "cell.lower_voltage_limit", "cell.upper_voltage_limit"
# The electrodes' states of charge may differ by this much, as rounded stoichiometries make them.
_SAME_SOC = 1e-3


@dataclass(frozen=True)
class Provenance:
    """What a cell knows beside its values."""

    name: str
    notes: tuple[str, ...]
    header: Mapping[str, str]
    #: The built-in parameters, and those of users' submodels.
    known: Specifications
    #: The surface that its source states, or 0. Any other one holds for a mesh of any size.
    source_area: float
    explicit: frozenset[str] = frozenset()
    #: Those of them that were given another value than they had.
    altered: frozenset[str] = frozenset()


class ParameterSet:
    """All of a `Cell` but its files."""

    __slots__ = ("_functions", "_provenance", "_values")

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Any],
        notes: Iterable[str] = (),
        header: Mapping[str, str] | None = None,
    ) -> None:
        self._values = {name: one for name, one in DEFAULTS.items() if not material_of(name)}
        self._functions: dict[str, Any] = {}
        notes = (*notes, *self._set(parameters, PARAMETERS))
        area = self._values.get("cell.surface_area", 0.0)
        known = _with_materials(PARAMETERS, self._values)
        self._provenance = Provenance(name, tuple(notes), dict(header or {}), known, area)

    @property
    def name(self) -> str:
        """The built-in name, or the name of the file."""
        return self._provenance.name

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
        return self._provenance.notes

    @property
    def header(self) -> Mapping[str, str]:
        """The source's `Title`, `Description` and `References`, where it has them."""
        return MappingProxyType(self._provenance.header)

    @property
    def explicit(self) -> frozenset[str]:
        """The names that were set through `with_values`."""
        return self._provenance.explicit

    def __getitem__(self, name: str) -> Any:
        """A parameter's value: a float, or a `Formula` or `Table` that can be called.

        Args:
            name: such as "negative.thickness".
        """
        parameter = look_up(name, self._provenance.known)
        default = parameter.default if parameter.implied is None else parameter.implied
        if name in self._functions:
            return self._functions[name]
        if name not in self._values:
            check_names([name], self._values)
        if name.endswith(".solid_bruggeman"):
            default = self._values[name.replace("solid_", "")]
        if (value := self._values.get(name, default)) is None:
            raise InputError(f"the cell {self.name} has no value for {name}")
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._values or name in self._functions

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ParameterSet):
            return NotImplemented
        is_alike = self._provenance.source_area == other._provenance.source_area
        return is_alike and self._values == other._values and self._functions == other._functions

    def __hash__(self) -> int:
        return hash(frozenset((self._values | self._functions).items()))

    def __repr__(self) -> str:
        changes = f", with {', '.join(sorted(self.explicit))} set" if self.explicit else ""
        return f"<Cell {self.name}, {self['cell.nominal_capacity']:g} A.h{changes}>"

    def with_values(self, changes: Mapping[str, Any]) -> Self:
        """A new cell with some parameters changed, and all others held.

        Giving two or more named materials an `active_fraction` makes their electrode a blend.

        Args:
            changes: SI values by name. PyBaMM's names are understood too. A property that may be a
                function takes a number, a formula's text, a `Table`, a pair (x, y), or a Python
                function of (x) or (x, T).
        """
        if not isinstance(changes, Mapping):
            raise InputError(f"expected a dict of names and values, not {reprlib.repr(changes)}")
        changes = in_own_names(changes, self._values, self.notes)
        cell = self._changed(changes, is_users=True)
        replaced = [
            f"{name} is replaced by the law of a rate constant"
            for name in self._functions
            if name not in cell and name.replace("exchange_current", "rate_constant") in cell
        ]
        unused = [
            f"{one}.ocp sets only the heat, since {one} has hysteresis: change its two branches"
            for one in all_materials(self._values)
            if has_hysteresis(self, one) and f"{one}.ocp" in changes
            if not any(f"{one}.{branch}" in changes for branch in BRANCHES)
        ]
        for message in (*replaced, *unused, *doubts_about(cell, changes)):
            warnings.warn(message, InputWarning, stacklevel=2)
        return cell

    def check_fittable(
        self, name: str, low: float | None = None, high: float | None = None
    ) -> None:
        """Raise `InputError` unless a parameter can be fitted as one number.

        Args:
            name: the parameter.
            low: a lower bound to check, in its SI unit.
            high: an upper bound to check.
        """
        known = self._provenance.known
        if not look_up(name, known).fittable:
            raise InputError(f"{name} can be set, but not fitted")
        check_names([name], self._values)
        if name not in self and (cause := other_law(name, self._values)):
            raise InputError(cause)
        if name in self._functions:
            advice = f": fit its multiplier, {name}_scale" if f"{name}_scale" in known else ""
            raise InputError(f"{name} is a function in {self.name}, not one number{advice}")
        try:
            bounds = [checked_number(name, one, known) for one in (low, high) if one is not None]
        except InputError as error:
            raise InputError(f"a bound of {error}") from None
        if len(bounds) == 2 and bounds[0] >= bounds[1]:
            raise InputError(f"the lower bound of {name}, {low}, must be below the upper, {high}")

    def at_soc(self, soc: float) -> Self:
        """A new cell that starts at a state of charge.

        Args:
            soc: from 0 to 1, linear in stoichiometry. The ends are the BPX file's stoichiometry
                limits, or else the rest states at the voltage limits.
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
        states = rest_states(self)
        empty, full = (np.array(states.means(end)) for end in self._window())
        try:
            state = states.settled(tuple((1 - soc) * empty + soc * full))
            return self._changed({f"{one}.initial_stoichiometry": x for one, x in state.items()})
        except InputError as error:
            raise InputError(f"at a state of charge of {soc:g}, {error}") from None

    def rest_stoichiometries(self, voltage: float) -> Stoichiometries:
        """The (negative, positive) stoichiometries at which the cell rests, with its own lithium.

        Of several such states, it is the first that a slow charge or discharge would reach. A
        blend's is its lithium over the room that it has for it. That of lithium foil is 1.

        Args:
            voltage: the rest voltage, in V.
        """
        negative, positive = rest_states(self).means(state_at_voltage(self, voltage))
        return 1.0 if is_half(self._values) else negative, positive

    def open_circuit_potential(self, electrode: str, x: ArrayLike) -> NDArray[np.float64]:
        """U + (T − T_ref) dU/dT in V, at the ambient temperature and the initial hysteresis.

        Args:
            electrode: "negative" or "positive", or one material of a blend.
            x: stoichiometries. For a whole blend, its mean ones.
        """
        materials, x = Materials(self._values, self._functions), np.asarray(x, dtype=float)
        if electrode in (own := all_materials(self._values)):
            return np.asarray(materials.potential(electrode, x))[()]
        if electrode not in ELECTRODES:
            names = " or ".join(map(repr, dict.fromkeys((*ELECTRODES, *own))))
            raise InputError(f"the electrode is {names}, not {electrode!r}")
        blend = Blend(materials, electrode)
        return np.reshape([blend.settled(one)[0] for one in x.ravel()], x.shape)[()]

    def balance(self) -> Balance:
        """Each electrode's capacity and window, their ratio, the lithium, and a `plot()`."""
        return balance_of(Materials(self._values, self._functions), *self._window())

    def _changed(self, changes: Mapping[str, Any], is_users: bool = False) -> Self:
        cell, own = revised(self), self._provenance
        notes = cell._set(changes, own.known)
        differing = [name for name in changes if name not in self or cell[name] != self[name]]
        if is_users:
            kept = {*cell._values, *cell._functions}
            explicit, altered = own.explicit | {*changes}, own.altered | {*differing}
            own = replace(own, explicit=explicit & kept, altered=altered & kept)
        gone = [name for name in self._functions if name not in cell]
        notes = [*notes_after(own.notes, [*differing, *gone]), *notes]
        known = _with_materials(own.known, cell._values)
        cell._provenance = replace(own, notes=tuple(dict.fromkeys(notes)), known=known)
        return cell

    def _starts_off_window(self) -> bool:
        """Whether it has stoichiometry limits, and no state of charge gives its initial state."""
        if is_half(self._values) or not has_stated_window(self._values):
            return False
        states = rest_states(self)
        empty, full = np.array([states.means(end) for end in self._window()])
        negative, positive = (states.start - empty) / (full - empty)
        return bool(abs(negative - positive) > _SAME_SOC)

    def _set(self, changes: Mapping[str, Any], known: Specifications) -> list[str]:
        """Store and check values, in a cell that nobody has seen yet. Gives notes on them."""
        sampled: dict[str, Sampled] = {}
        for name in changes:
            look_up(name, known)
        earlier = Materials({**self._values}, {**self._functions})
        new = make_room(changes, self._values, self._functions)
        check_names(changes, self._values)
        choose_laws(changes, self._values, self._functions)
        for name, given in changes.items():
            is_any = look_up(name, known).may_be_function
            if is_any and is_python(given):
                given = from_python(name, given)
            if isinstance(given, Sampled):
                sampled[name], given = given, given.value
            value = as_property(name, given) if is_any else checked_number(name, given, known)
            if isinstance(value, Formula | Table):
                self._functions[name] = value
                self._values.pop(name, None)
            else:
                self._values[name] = value
                self._functions.pop(name, None)
        if new:
            check_complete(self._values, self._functions)
            now = Materials(self._values, self._functions)
            self._values |= at_rest_with(earlier, now, new, changes)
        self._check_limits()
        ends = functools.cache(self._window)
        for name in (one for one in self._functions if one in changes and not is_of_time(one)):
            span = self._working_range(name, ends)
            if name in sampled:
                check_reach(name, sampled[name], span)
            check_function(name, self._functions[name], span, self._values)
        return [
            Note(f"{name} has no formula, so it was {one}.", [name])
            for name, one in sampled.items()
            if name in self._functions
        ]

    def _check_limits(self) -> None:
        values = self._values
        pairs = [
            (f"{one}.min_stoichiometry", f"{one}.max_stoichiometry")
            for one in all_materials(values)
        ]
        names = [name for pair in pairs for name in pair]
        if sum(name in values for name in names) not in (0, len(names)):
            count = "four " * (len(names) == 4)
            raise InputError(f"set all {count}of {', '.join(names)}, or none")
        for low, high in (_VOLTAGE_LIMITS, *pairs):
            if low in values and values[low] >= values[high]:
                raise InputError(f"{low}, {values[low]:g}, must be below {high}, {values[high]:g}")

    def _window(self) -> tuple[RestState, RestState]:
        """The stoichiometries at states of charge 0 and 1."""
        return window(Materials(self._values, self._functions))

    def _working_range(
        self, name: str, ends: Callable[[], Iterable[RestState]]
    ) -> tuple[float, float]:
        """The arguments at which a function is sure to be needed. `ends` gives the window."""
        part = name.partition(".")[0]
        if is_of_temperature(name):
            ambient = self._values["cell.ambient_temperature"]
            return ambient - 5, ambient + 5
        if part == "electrolyte":
            initial = self._values["electrolyte.initial_concentration"]
            return 0.1 * initial, 2 * initial
        if (material := name.rpartition(".")[0]) not in all_materials(self._values):
            return 0.01, 0.99
        # Formulas with log(x) or 1 / x are singular at the very ends.
        limits = np.clip([state[material] for state in ends()], 1e-6, 1 - 1e-6)
        initial = self._values[f"{material}.initial_stoichiometry"]
        return min(*limits, initial), max(*limits, initial)


# The package's own ways into a cell. They are functions, so that they are no part of `Cell`.


def provenance(cell: ParameterSet) -> Provenance:
    return cell._provenance


def revised[C: ParameterSet](
    cell: C, numbers: Mapping[str, float] | None = None, without: Iterable[str] = (), **facts: Any
) -> C:
    """A copy with other numbers, which are not checked, or with other facts of its `Provenance`."""
    other = object.__new__(type(cell))
    other._values, other._functions = {**cell._values, **(numbers or {})}, {**cell._functions}
    other._provenance = replace(cell._provenance, **facts) if facts else cell._provenance
    for name in without:
        other._values.pop(name, None)
    return other


def adjustable[C: ParameterSet](cell: C, functions: Iterable[Adjustable]) -> C:
    """For a fit's own use: these functions take a correction, whose coefficients are zero."""
    for function in functions:
        cell = revised(cell, dict.fromkeys(function.coefficient_names, 0.0), [function.name])
        cell._functions[function.name] = function
    return cell


def declaring[C: ParameterSet](cell: C, parameters: Specifications) -> C:
    """With a model's parameters. Those that it has no value for take their defaults."""
    known = {**provenance(cell).known, **parameters}
    given = {
        name: cell.values.get(name, one.default)
        for name, one in parameters.items()
        if not material_of(name)
    }
    new = {
        name: checked_number(name, value, known)
        for name, value in given.items()
        if value is not None and not (name in cell and name in PARAMETERS)
    }
    return revised(cell, new, known=known) if new else cell


def _with_materials(known: Specifications, values: Mapping[str, float]) -> Specifications:
    named = [one for one in all_materials(values) if one not in ELECTRODES]
    own = {f"{one}.{name}": kind for one in named for name, kind in OF_A_MATERIAL.items()}
    return known if own.keys() <= known.keys() else {**known, **own}


def doubts_about(cell: ParameterSet, names: Iterable[str]) -> list[str]:
    messages, ends = [], functools.cache(cell._window)
    for name in (one for one in names if plain_name(one) in PARAMETERS and not is_of_time(one)):
        x = np.linspace(*cell._working_range(name, ends), 200) if name in cell.functions else [0.0]
        samples = along(name, cell[name], x, cell["cell.ambient_temperature"])
        messages += doubts(name, samples, cell.values)
        if name.endswith(BRANCHES):
            messages += _swapped_branches(cell, name.rpartition(".")[0], ends)
    return list(dict.fromkeys(messages))


def _swapped_branches(cell: ParameterSet, material: str, ends: Any) -> list[str]:
    low, high = names = [f"{material}.{branch}" for branch in BRANCHES]
    if not (low in cell and high in cell):
        return []
    x = np.linspace(*cell._working_range(low, ends), 200)
    if np.median(along(high, cell[high], x, 0.0) - along(low, cell[low], x, 0.0)) > -1e-4:
        return []
    return [
        Note(f"{low} lies above {high}, so a cycle would gain energy. Are they swapped?", names)
    ]


def is_rough(cell: ParameterSet, name: str) -> bool:
    """Whether a function of stoichiometry has peaks that Gauss's rule of 8 or 12 points misses."""
    if not isinstance(function := cell.functions.get(name), Formula | Table):
        return False
    rules = map(np.polynomial.legendre.leggauss, (8, 12, 96))
    *coarse, fine = (weights @ function((1 + x) / 2) for x, weights in rules)
    return not np.allclose(coarse, fine, rtol=5e-3, atol=0)


def has_new_surface(cell: ParameterSet) -> bool:
    """Whether its surface area is the user's, and not the one that it was loaded with."""
    return cell.values.get("cell.surface_area", 0.0) != provenance(cell).source_area


def rest_states(cell: ParameterSet) -> RestStates:
    return RestStates(Materials(cell.values, cell.functions))


def state_at_voltage(cell: ParameterSet, voltage: float) -> RestState:
    voltage, states = finite_number("the rest voltage", voltage), rest_states(cell)
    if means := states.find(voltage):
        return states.settled(means)
    empty, full = states.voltage([states.end(charged=one)[0] for one in (False, True)])
    raise InputError(
        f"the cell {cell.name} cannot rest at {voltage:g} V: with the lithium it holds, its "
        f"open-circuit voltage runs from {empty:.4g} V to {full:.4g} V"
    )


def listed(cell: ParameterSet) -> list[tuple[str, Any]]:
    """Plain data that differ if the parameters do, and are the same in another process."""
    functions = {
        name: one.text if isinstance(one, Formula) else (list(one.x), list(one.y))
        for name, one in cell.functions.items()
    }
    return sorted({**cell.values, **functions}.items())
