"""The state that a run starts from, and how it depends on the parameters."""

import os
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any, Protocol

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.notes import STOICHIOMETRIES
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.physics import rest
from dfn_fenicsx.protocol.steps import REST_VOLTAGE
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.functionals import Integral
from dfn_fenicsx.runs.result import Result
from dfn_fenicsx.runs.saved_state import (
    INITIAL_VALUES,
    INVENTORY,
    SavedState,
    what_a_state_means,
)
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.time.stepper import END, RATE

type Initial = float | str | os.PathLike[str] | Result | None

_SALT = "electrolyte.initial_concentration"
_TEMPERATURE, _AMBIENT = "cell.initial_temperature", "cell.ambient_temperature"


class Start(Protocol):
    def snapshot(self, cell: Cell) -> Array:
        """The state before the first jump, which solves for the potentials."""

    def tangent(self, cell: Cell, d_parameters: Array) -> Array:
        """The change of the snapshot with this change of the parameters."""

    def adjoint(self, cell: Cell, seed: Array) -> Array:
        """This rank's share of the gradient by the parameters in `index`."""


def choose_start(
    discretisation: Discretisation, cell: Cell, initial: Initial, fitted: Iterable[str] = ()
) -> Start:
    if not is_state(initial):
        _warn_of_unused_temperature(discretisation, cell)
    if initial is None:
        return UniformStart(discretisation)
    if isinstance(initial, Real) and not isinstance(initial, bool):
        if clash := {*cell._altered, *fitted}.intersection(STOICHIOMETRIES):
            raise InputError(
                f"a state of charge (--soc, or initial={initial}) would overwrite {min(clash)}, "
                "which is set or fitted: give one or the other"
            )
        cell.at_soc(float(initial))  # Refused now, and not as a failed trial.
        return UniformStart(discretisation, soc=float(initial))
    if isinstance(initial, str) and (match := REST_VOLTAGE.fullmatch(initial)):
        return UniformStart(discretisation, voltage=float(match[1]))
    if not is_state(initial):
        raise InputError(
            "initial must be a state of charge, a rest voltage such as '3.7 V', a result, or the "
            f"folder or file of a saved one, not {initial!r}"
        )
    if clash := {*fitted}.intersection([*STOICHIOMETRIES, _SALT, _TEMPERATURE]):
        raise InputError(f"{min(clash)} has no effect on a run that starts from a saved state")
    if isinstance(initial, Result):
        state, earlier = initial._end_state_on(discretisation), initial._setting.cell
        if earlier is not cell:
            _warn_of_another_cell(what_a_state_means(earlier), cell)
    else:
        saved = saved_state(initial)
        state = saved.on(discretisation)
        _warn_of_another_cell(saved.cell, cell)
    state[discretisation.layout.slots["charge"]] = 0
    return GivenStart(state)


def is_state(initial: Any) -> bool:
    """Whether it names the end of another run."""
    if isinstance(initial, str):
        return not REST_VOLTAGE.fullmatch(initial)
    return isinstance(initial, Result | os.PathLike)


def saved_state(initial: Any) -> SavedState:
    is_result = isinstance(initial, Result)
    return initial._end_state(everywhere=True) if is_result else SavedState.read(initial)


def start_identity(start: Start, discretisation: Discretisation, cell: Cell) -> Any:
    """For a digest. It is the same on all ranks, and for any number of them."""
    if isinstance(start, UniformStart):
        return start._soc, start._voltage
    # Rounded, since another number of ranks reaches a state that differs in its last digits.
    values = SavedState.of(discretisation, start.snapshot(cell)[END]).values
    sums = [f"{np.abs(one).sum():.6g}" for name, one in values.items() if "particle" in name]
    return discretisation.layout.comm.bcast(sums)


def _warn_of_another_cell(earlier: Mapping[str, Array], cell: Cell) -> None:
    now = what_a_state_means(cell)

    def differs(name: str) -> bool:
        is_alike = np.shape(earlier[name]) == np.shape(now[name])
        return not (is_alike and np.allclose(earlier[name], now[name], rtol=1e-6, atol=0))

    if names := [name for name in INVENTORY if name in earlier and differs(name)]:
        warnings.warn(
            f"the initial state comes from a cell with another {', '.join(names)}. It keeps its "
            "stoichiometries and concentrations, so its lithium or its voltage changes.",
            InputWarning,
            stacklevel=4,
        )
    given = [name for name in INITIAL_VALUES if name in cell._altered]
    if names := [name for name in given if name not in earlier or differs(name)]:
        message = f"{', '.join(names)} has no effect on a run that starts from a saved state"
        warnings.warn(message, InputWarning, stacklevel=4)


def _warn_of_unused_temperature(discretisation: Discretisation, cell: Cell) -> None:
    is_own = _TEMPERATURE in cell._altered and cell[_TEMPERATURE] != cell[_AMBIENT]
    if is_own and not discretisation.heat:
        message = f"{_TEMPERATURE} has no effect on an isothermal model, which is at {_AMBIENT}"
        warnings.warn(message, InputWarning, stacklevel=4)


def start_parameters(discretisation: Discretisation) -> list[str]:
    """Those that act on a run through a uniform start."""
    return [*STOICHIOMETRIES, _SALT, *([_TEMPERATURE] if discretisation.heat else [])]


class GivenStart:
    """The end of another run. The particles keep their stoichiometries."""

    def __init__(self, state: Array) -> None:
        self._state = state

    def snapshot(self, cell: Cell) -> Array:
        return _snapshot(self._state)

    def tangent(self, cell: Cell, d_parameters: Array) -> Array:
        return np.zeros((3, len(self._state)))

    def adjoint(self, cell: Cell, seed: Array) -> Array:
        return np.zeros(1)


class UniformStart:
    """At rest: at the cell's own stoichiometries, at a state of charge, or at a voltage."""

    def __init__(
        self, discretisation: Discretisation, soc: float | None = None, voltage: float | None = None
    ) -> None:
        self._discretisation, self._soc, self._voltage = discretisation, soc, voltage
        heat = discretisation.heat
        #: The parameter that gives the first temperature.
        self._temperature = heat.name(_TEMPERATURE) if heat else _AMBIENT

    def snapshot(self, cell: Cell) -> Array:
        layout = self._discretisation.layout
        stoichiometries = self._stoichiometries(cell)
        state = self._spread([*stoichiometries, cell[_SALT], cell[self._temperature]])
        negative, positive = map(cell.open_circuit_potential, ELECTRODES, stoichiometries)
        state[layout.slots["phi_e"]] = -negative
        state[self._positive_side] = state[layout.slots["voltage"]] = positive - negative
        state[layout.zero] = 0
        return _snapshot(state)

    def tangent(self, cell: Cell, d_parameters: Array) -> Array:
        jacobian = self._jacobian(cell)
        return _snapshot(self._spread(jacobian @ d_parameters[: jacobian.shape[1]]))

    def adjoint(self, cell: Cell, seed: Array) -> Array:
        shares = np.array([self._spread(unit) @ seed[END] for unit in np.eye(4)])
        return np.asarray(shares @ self._jacobian(cell))

    @cached_property
    def _positive_side(self) -> Indices:
        nodes = self._discretisation.domain.nodes("positive", "positive_collector")
        return self._discretisation.layout.slots["phi_s"][nodes]

    def _spread(self, values: Iterable[float]) -> Array:
        """The state with two stoichiometries, a salt concentration and a temperature all over."""
        layout = self._discretisation.layout
        *stoichiometries, salt, kelvin = values
        state = np.zeros(layout.size)
        particles = self._discretisation.equations.particles.values()
        for particle, stoichiometry in zip(particles, stoichiometries, strict=True):
            state[layout.slots[particle.variable.name]] = stoichiometry * particle.uniform
        for name, value in (("c_e", salt), ("temperature", kelvin), ("mean_temperature", kelvin)):
            if name in layout.variables:
                state[layout.slots[name]] = value / layout.variables[name].scale
        state[layout.zero] = 0
        return state

    def _stoichiometries(self, cell: Cell) -> tuple[float, float]:
        if self._voltage is not None:
            return self._at_first_temperature(cell).rest_stoichiometries(self._voltage)
        return _own_stoichiometries(cell if self._soc is None else cell.at_soc(self._soc))

    def _at_first_temperature(self, cell: Cell) -> Cell:
        return cell._unchecked({_AMBIENT: cell.values[self._temperature]})

    def _jacobian(self, cell: Cell) -> Array:
        """Of what `_spread` takes, by the parameters."""
        index = self._discretisation.index
        jacobian = np.zeros((4, len(index)))
        jacobian[[2, 3], [index[_SALT], index[self._temperature]]] = 1
        if self._voltage is not None:
            warm = self._at_first_temperature(cell)
            jacobian[:2] = self._rest_jacobian(warm, self._stoichiometries(cell), self._voltage)
            # In that cell, the ambient temperature stood for the first one.
            by_temperature = jacobian[:2, index[_AMBIENT]].copy()
            jacobian[:2, index[_AMBIENT]] = 0
            jacobian[:2, index[self._temperature]] = by_temperature
        elif self._soc is None:
            jacobian[[0, 1], [index[name] for name in STOICHIOMETRIES]] = 1
        elif "negative.min_stoichiometry" not in cell:
            # Without a stated window, its ends are rest states, which move with the parameters.
            for soc, share, side in ((0, 1 - self._soc, "lower"), (1, self._soc, "upper")):
                end = _own_stoichiometries(cell.at_soc(soc))
                limit = cell[f"cell.{side}_voltage_limit"]
                jacobian[:2] += share * self._rest_jacobian(cell, end, limit)
        return jacobian

    def _rest_jacobian(self, cell: Cell, state: tuple[float, float], voltage: float) -> Array:
        """By the implicit function theorem, on the balance of lithium and the voltage."""
        parameters = self._discretisation.parameters(cell, varied=cell.values)
        unknown = [self._discretisation.index[name] for name in rest.REST_STOICHIOMETRIES.values()]
        parameters[unknown] = state
        conditions = self._discretisation.once("rest", self._rest_conditions)
        count = len(self._discretisation.index)
        shares = np.array([one.gradient(0.0, parameters)[1][:count] for one in conditions])
        rows = self._discretisation.layout.comm.allreduce(shares)
        negative, positive = map(cell.open_circuit_potential, ELECTRODES, state)
        if abs(positive - negative - voltage) > 1e-6:
            # An electrode runs out before that voltage, and stays at its end.
            rows[1] = 0
            rows[1, unknown[int(np.argmax(np.abs(np.array(state) - 0.5)))]] = 1
        return np.asarray(-np.linalg.solve(rows[:, unknown], rows))

    def _rest_conditions(self) -> list[Integral]:
        materials = self._discretisation.equations.materials
        conditions = (rest.lithium_gained, lambda at: rest.open_circuit_voltage(at, materials))
        return [
            Integral(self._discretisation.workspace, "once", ["rest"], one) for one in conditions
        ]


def _own_stoichiometries(cell: Cell) -> tuple[float, float]:
    return cell.values[STOICHIOMETRIES[0]], cell.values[STOICHIOMETRIES[1]]


def _snapshot(state: Array) -> Array:
    snapshot = np.zeros((3, len(state)))
    snapshot[:RATE] = state
    return snapshot
