"""The state that a run starts from, and how it depends on the parameters."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, Protocol

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import initial_stoichiometries
from dfn_fenicsx.cell.parameter_set import provenance
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.geometry.refinement import MeshRecipe
from dfn_fenicsx.physics.surface_heat import CLOCKS
from dfn_fenicsx.protocol.steps import REST_VOLTAGE
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.history import at_a_standstill
from dfn_fenicsx.runs.result import Result, record_of
from dfn_fenicsx.runs.saved_state import (
    SavedState,
    what_a_state_means,
)
from dfn_fenicsx.runs.transfer import MeshedState
from dfn_fenicsx.runs.uniform_start import UniformStart
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END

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
        given = {*provenance(cell).altered, *fitted}
        if clash := given.intersection(initial_stoichiometries(cell.values)):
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
    for name in filter(source.layout.slots.__contains__, ("charge", *CLOCKS)):
        state[source.layout.slots[name]] = 0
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
    for one in discretisation.populations:
        if not discretisation.equations.begins_as(
            one.own("active_fraction"), one.electrode, one.active_fraction
        ):
            raise InputError(
                f"a state of charge or a rest voltage follows from {one.material}.active_fraction, "
                "but a submodel changes that from the start. Let it begin at 0, or give no initial"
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
        return at_a_standstill(self._state)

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
