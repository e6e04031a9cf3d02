"""The state that a run starts from, and how it depends on the parameters."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, Protocol

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.notes import STOICHIOMETRIES
from dfn_fenicsx.cell.parameter_set import provenance, revised
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.geometry.refinement import MeshRecipe
from dfn_fenicsx.physics.materials import AT_REFERENCE
from dfn_fenicsx.physics.rest import REST_OUTPUTS, REST_STATE, REST_TEMPERATURE
from dfn_fenicsx.protocol.steps import REST_VOLTAGE
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.result import Result, record_of
from dfn_fenicsx.runs.saved_state import (
    SavedState,
    what_a_state_means,
)
from dfn_fenicsx.runs.transfer import MeshedState
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import Sums
from dfn_fenicsx.solver.schemes import END, INNER

type Initial = float | str | os.PathLike[str] | Result | None

_TEMPERATURE, _AMBIENT = "cell.initial_temperature", "cell.ambient_temperature"


class Start(Protocol):
    """`parameters` are those of the cell."""

    #: Of the mesh that it comes from, if it is the end of a run.
    recipe: MeshRecipe | None

    def snapshot(self, cell: Cell, parameters: Array) -> Array:
        """The state before the first jump, which solves for whatever has no rate."""

    def tangents(self, cell: Cell, parameters: Array, changes: Array) -> Array:
        """The change of the snapshot with each of these changes of the parameters."""

    def adjoint(self, cell: Cell, parameters: Array, seed: Array) -> Array:
        """This rank's share of the gradient by the parameters."""

    def identity(self) -> Any:
        """For a digest. It is the same on all ranks, and for any number of them."""

    def on(self, other: Discretisation) -> "Start":
        """For the same model on other ranks or another mesh. All its own ask together."""


def choose_start(
    discretisation: Discretisation,
    cell: Cell,
    initial: Initial,
    fitted: Iterable[str],
    rebuilt: Callable[[MeshRecipe], Discretisation],
) -> Start:
    """`rebuilt` gives the model on the mesh that a state comes from, if it can."""
    if not is_state(initial):
        _warn_of_unused_temperature(discretisation, cell)
    if initial is None:
        return UniformStart(discretisation)
    if not is_state(initial) and discretisation.equations.declared.has_users:
        _check_inventory(discretisation)
    if isinstance(initial, Real) and not isinstance(initial, bool):
        if clash := {*provenance(cell).altered, *fitted}.intersection(STOICHIOMETRIES):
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
    if clash := {*fitted}.intersection([*discretisation.initial_values, _TEMPERATURE]):
        raise InputError(f"{min(clash)} has no effect on a run that starts from a saved state")
    if isinstance(initial, Result):
        earlier = record_of(initial)
        source, state = rebuilt(earlier.discretisation.recipe), earlier.trajectory.last[END]
        if (
            source.layout is earlier.discretisation.layout
            and source.basis == earlier.discretisation.basis
        ):
            state = state.copy()
        else:
            state = earlier.end_state().on(source)
        if earlier.cell is not cell:
            meaning = what_a_state_means(earlier.discretisation, earlier.cell)
            _warn_of_another_cell(meaning, discretisation, cell)
    else:
        saved = saved_state(initial, discretisation)
        state = saved.on(source := rebuilt(saved.likely_recipe(discretisation)))
        _warn_of_another_cell(saved.cell, discretisation, cell)
    state[source.layout.slots["charge"]] = 0
    return GivenStart(MeshedState(source, state), discretisation, cell)


def is_state(initial: Any) -> bool:
    """Whether it names the end of another run."""
    if isinstance(initial, str):
        return not REST_VOLTAGE.fullmatch(initial)
    return isinstance(initial, Result | os.PathLike)


def saved_state(initial: Any, reader: Discretisation) -> SavedState:
    if isinstance(initial, Result):
        return record_of(initial).end_state()
    return SavedState.read(initial, reader.layout.comm)


def _check_inventory(discretisation: Discretisation) -> None:
    for side in ELECTRODES:
        if not discretisation.equations.begins_as_parameter("active_fraction", side):
            raise InputError(
                f"a state of charge or a rest voltage follows from {side}.active_fraction, but a "
                "submodel changes that from the start. Let it begin at 0, or give no initial"
            )


def _warn_of_another_cell(
    earlier: Mapping[str, Array], discretisation: Discretisation, cell: Cell
) -> None:
    now = what_a_state_means(discretisation, cell)

    def differs(name: str) -> bool:
        is_alike = np.shape(earlier[name]) == np.shape(now[name])
        return not (is_alike and np.allclose(earlier[name], now[name], rtol=1e-6, atol=0))

    inventory = (name for name in now if name not in discretisation.initial_values)
    if names := [name for name in inventory if name in earlier and differs(name)]:
        warnings.warn(
            f"the initial state comes from a cell with another {', '.join(names)}. It keeps its "
            "stoichiometries and concentrations, so its lithium or its voltage changes.",
            InputWarning,
            stacklevel=4,
        )
    given = [name for name in discretisation.initial_values if name in provenance(cell).altered]
    if names := [name for name in given if name not in earlier or differs(name)]:
        message = f"{', '.join(names)} has no effect on a run that starts from a saved state"
        warnings.warn(message, InputWarning, stacklevel=4)


def _warn_of_unused_temperature(discretisation: Discretisation, cell: Cell) -> None:
    is_own = _TEMPERATURE in provenance(cell).altered and cell[_TEMPERATURE] != cell[_AMBIENT]
    if is_own and not discretisation.heat:
        message = f"{_TEMPERATURE} has no effect on an isothermal model, which is at {_AMBIENT}"
        warnings.warn(message, InputWarning, stacklevel=4)


class GivenStart:
    """The end of another run. The particles keep their stoichiometries."""

    recipe: MeshRecipe | None

    def __init__(self, origin: MeshedState, discretisation: Discretisation, cell: Cell) -> None:
        self._discretisation, self._cell, self.recipe = (
            discretisation,
            cell,
            origin.discretisation.recipe,
        )
        carried = origin.on(discretisation, cell)
        # A column that stands for a whole cell goes on without the other ranks.
        self._origin, self._state = carried if discretisation.whole else origin, carried.values

    def snapshot(self, cell: Cell, parameters: Array) -> Array:
        return _snapshot(self._state)

    def tangents(self, cell: Cell, parameters: Array, changes: Array) -> Array:
        return np.zeros((len(changes), 3, len(self._state)))

    def adjoint(self, cell: Cell, parameters: Array, seed: Array) -> Array:
        return np.zeros_like(parameters)

    def identity(self) -> Any:
        # Rounded, since another number of ranks reaches a state that differs in its last digits.
        values = SavedState.of(self._origin.discretisation, self._origin.values).values
        return [f"{one.magnitude():.6g}" for name, one in values.items() if "particle" in name]

    def on(self, other: Discretisation) -> Start:
        return (
            self if other is self._discretisation else GivenStart(self._origin, other, self._cell)
        )


class UniformStart:
    """At rest: at the cell's own stoichiometries, at a state of charge, or at a voltage.

    The cell finds that state, since it must scan potentials that need not be monotonic. The
    states' initial values read it as `REST_STATE`.
    """

    recipe: MeshRecipe | None = None

    def __init__(
        self, discretisation: Discretisation, soc: float | None = None, voltage: float | None = None
    ) -> None:
        self._discretisation, self._soc, self._voltage = discretisation, soc, voltage
        self._rest = [discretisation.index[name] for name in REST_STATE]
        self._latest: tuple[Any, list[Any]] = (), []
        #: The parameter that gives the first temperature.
        self._temperature = (
            discretisation.heat.name(_TEMPERATURE) if discretisation.heat else _AMBIENT
        )

    def snapshot(self, cell: Cell, parameters: Array) -> Array:
        return _snapshot(self._discretisation.initial.state(self._at_rest(cell, parameters)))

    def tangents(self, cell: Cell, parameters: Array, changes: Array) -> Array:
        parameters, changes = self._at_rest(cell, parameters), changes.copy()
        changes[:, self._rest] = (
            changes[:, : len(self._discretisation.index)] @ self._jacobian(cell, parameters).T
        )
        initial = self._discretisation.initial
        return np.array([_snapshot(initial.tangent(parameters, one)) for one in changes])

    def adjoint(self, cell: Cell, parameters: Array, seed: Array) -> Array:
        parameters = self._at_rest(cell, parameters)
        shares = self._discretisation.initial.adjoint(parameters, seed[INNER] + seed[END])
        shares[: len(self._discretisation.index)] += shares[self._rest] @ self._jacobian(
            cell, parameters
        )
        return shares

    def identity(self) -> Any:
        return self._soc, self._voltage

    def on(self, other: Discretisation) -> Start:
        if other is self._discretisation:
            return self
        return UniformStart(other, self._soc, self._voltage)

    def _at_rest(self, cell: Cell, parameters: Array) -> Array:
        """The parameters, with the rest state among them. A derivative asks for them again."""
        if not np.array_equal(parameters, self._latest[0]):
            self._latest = parameters.copy(), self._rest_state(cell)
        parameters = parameters.copy()
        parameters[self._rest] = self._latest[1]
        return parameters

    def _rest_state(self, cell: Cell) -> list[Any]:
        warm = revised(cell, {_AMBIENT: cell[self._temperature]})
        if self._voltage is not None:
            state = warm.rest_stoichiometries(self._voltage)
        else:
            state = _stoichiometries(cell if self._soc is None else cell.at_soc(self._soc))
        own = cell if self._discretisation.basis.guesses_at_ambient else warm
        return [*state, *map(own.open_circuit_potential, ELECTRODES, state)]

    def _jacobian(self, cell: Cell, parameters: Array) -> Array:
        """Of the rest state, by the parameters that are one number."""
        index, state = self._discretisation.index, parameters[self._rest[:2]]
        by_state, direct = self._slopes(parameters, state, self._temperature)
        jacobian = np.zeros((2, len(index)))
        if self._voltage is not None:
            jacobian = _holding_lithium_and_voltage(by_state, direct)
        elif self._soc is None:
            jacobian[[0, 1], [index[name] for name in STOICHIOMETRIES]] = 1
        elif "negative.min_stoichiometry" not in cell:
            # Without a stated window, its ends are rest states, which move with the parameters.
            for soc, share, side in ((0, 1 - self._soc, "lower"), (1, self._soc, "upper")):
                end = _stoichiometries(cell.at_soc(soc))
                negative, positive = map(cell.open_circuit_potential, ELECTRODES, end)
                # An electrode that runs out before the limit stays at its end.
                runs_out = abs(positive - negative - cell[f"cell.{side}_voltage_limit"]) > 1e-6
                stuck = int(np.abs(np.array(end) - 0.5).argmax()) if runs_out else None
                slopes = self._slopes(parameters, end, _AMBIENT)
                jacobian += share * _holding_lithium_and_voltage(*slopes, stuck)
        return np.vstack([jacobian, direct[1:] + by_state[1:] @ jacobian])

    def _slopes(self, parameters: Array, state: Any, temperature: str) -> tuple[Array, Array]:
        """Of `REST_OUTPUTS`, by the stoichiometries and by the parameters."""
        discretisation, index = self._discretisation, self._discretisation.index
        own, parameters = [*self._rest[:2], index[REST_TEMPERATURE]], parameters.copy()
        parameters[own], parameters[index[AT_REFERENCE]] = (
            [*state, parameters[index[temperature]]],
            0,
        )
        made = discretisation.workspace, discretisation.equations, [[one] for one in REST_OUTPUTS]
        sums = discretisation.once("rest", lambda: Sums(*made))
        shares = [sums.gradient([0.0], parameters, one)[1][: len(index)] for one in np.eye(3)]
        slopes = discretisation.layout.comm.allreduce(np.array(shares))
        slopes[:, index[temperature]] += slopes[:, own[2]]
        by_state, slopes[:, own] = slopes[:, own[:2]], 0
        return by_state, slopes


def _holding_lithium_and_voltage(by_state: Array, direct: Array, stuck: int | None = None) -> Array:
    """The stoichiometries' Jacobian, by the implicit function theorem."""
    conditions = np.array([[1, 0, 0], [0, -1, 1]])
    by_state, direct = conditions @ by_state, conditions @ direct
    if stuck is not None:
        by_state[1], direct[1] = np.eye(2)[stuck], 0
    return np.asarray(-np.linalg.solve(by_state, direct))


def _stoichiometries(cell: Cell) -> tuple[float, float]:
    return cell.values[STOICHIOMETRIES[0]], cell.values[STOICHIOMETRIES[1]]


def _snapshot(state: Array) -> Array:
    return np.array([state, state, np.zeros_like(state)])
