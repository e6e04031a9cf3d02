"""A start at rest, and how it depends on the parameters."""

from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.blend import Blend
from dfn_fenicsx.cell.equilibrium import RestState, RestStates, has_stated_window, stated, window
from dfn_fenicsx.cell.materials import CHARGING, DISCHARGING, Materials
from dfn_fenicsx.cell.parameter_set import revised, state_at_voltage
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.geometry.refinement import MeshRecipe
from dfn_fenicsx.physics.rest import (
    REST_POTENTIALS,
    REST_TEMPERATURE,
    rest_hysteresis,
    rest_stoichiometry,
)
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.history import at_a_standstill
from dfn_fenicsx.runs.rest_slopes import RestSlopes, Settled, mean_slopes, sites_slopes
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END, INNER

_TEMPERATURE, _AMBIENT = "cell.initial_temperature", "cell.ambient_temperature"


class UniformStart:
    """At rest: at the cell's own stoichiometries, at a state of charge, or at a voltage.

    The cell finds that state, since it must scan potentials that need not be monotonic. The
    states' initial values read it as numbers: each material's stoichiometry, and each electrode's
    potential.
    """

    recipe: MeshRecipe | None = None

    def __init__(
        self, discretisation: Discretisation, soc: float | None = None, voltage: float | None = None
    ) -> None:
        self._discretisation, self._soc, self._voltage = discretisation, soc, voltage
        names = *map(rest_stoichiometry, discretisation.materials), *REST_POTENTIALS
        self._rest = [discretisation.index[name] for name in names]
        #: The latest rest state, by what it follows from. Other meshes share it.
        self._latest: dict[Any, list[Any]] = {}
        #: The parameter that gives the first temperature.
        self._temperature = discretisation.heat.initial if discretisation.heat else _AMBIENT

    def snapshot(self, cell: Cell, parameters: Array) -> Array:
        return at_a_standstill(self._discretisation.initial.state(self._at_rest(cell, parameters)))

    def tangents(self, cell: Cell, parameters: Array, changes: Array) -> Array:
        parameters, changes = self._at_rest(cell, parameters), changes.copy()
        changes[:, self._rest] = (
            changes[:, : len(self._discretisation.index)] @ self._jacobian(cell, parameters).T
        )
        initial = self._discretisation.initial
        return np.array([at_a_standstill(initial.tangent(parameters, one)) for one in changes])

    def adjoint(self, cell: Cell, parameters: Array, seed: Array) -> Array:
        parameters = self._at_rest(cell, parameters)
        shares = self._discretisation.initial.adjoint(parameters, seed[INNER] + seed[END])
        shares[: len(self._discretisation.index)] += shares[self._rest] @ self._jacobian(
            cell, parameters
        )
        return shares

    def identity(self) -> Any:
        return self._soc, self._voltage

    def on(self, other: Discretisation) -> "UniformStart":
        if other is self._discretisation:
            return self
        start = UniformStart(other, self._soc, self._voltage)
        start._latest = self._latest
        return start

    def _at_rest(self, cell: Cell, parameters: Array) -> Array:
        """The parameters, with the rest state among them. A derivative asks for them again."""
        key = self._temperature, self._discretisation.basis, *cell.values.items()
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = self._rest_state(cell)
        parameters = parameters.copy()
        parameters[self._rest] = self._latest[key]
        return parameters

    def _rest_state(self, cell: Cell) -> list[Any]:
        if self._voltage is not None:
            warm = revised(cell, {_AMBIENT: cell[self._temperature]})
            state = state_at_voltage(warm, self._voltage)
        else:
            state = stated(
                (cell if self._soc is None else cell.at_soc(self._soc)).values, "initial"
            )
        own = _AMBIENT if self._discretisation.basis.guesses_at_ambient else self._temperature
        materials = Materials(cell.values, cell.functions, cell[own])
        potentials = [
            materials.potential(name, np.asarray(state[name])) if name else 0.0
            for name in _leaders(materials, state)
        ]
        return [*(state[name] for name in self._discretisation.materials), *potentials]

    def _jacobian(self, cell: Cell, parameters: Array) -> Array:
        """Of the rest state, by the parameters that are one number."""
        discretisation = self._discretisation
        state = dict(zip(discretisation.materials, parameters[self._rest], strict=False))
        own = _Linearised(discretisation, cell, parameters, state, self._temperature)
        if self._voltage is not None:
            moves = own.stoichiometries(own.holding_lithium_and_voltage())
        elif self._soc is None:
            places = [discretisation.index[f"{name}.initial_stoichiometry"] for name in state]
            moves = (np.arange(len(discretisation.index)) == np.c_[places]).astype(float)
        else:
            means = self._means_at_soc(cell, parameters, self._soc)
            is_alike = self._temperature == _AMBIENT
            at_soc = own if is_alike else _Linearised(discretisation, cell, parameters, state)
            moves = at_soc.stoichiometries(means)
        return np.vstack([moves, own.potentials(dict(zip(state, moves, strict=True)))])

    def _means_at_soc(self, cell: Cell, parameters: Array, soc: float) -> Array:
        """Without a stated window, its ends are rest states, which move with the parameters."""
        discretisation, materials = self._discretisation, Materials(cell.values, cell.functions)
        slopes = np.zeros((2, len(discretisation.index)))
        ends = (1 - soc, DISCHARGING, "lower"), (soc, CHARGING, "upper")
        for end, (share, branch, side) in zip(window(materials), ends, strict=True):
            states = RestStates(materials.on_branch(branch))
            if has_stated_window(cell.values):
                for row, blend in zip(slopes, states.electrodes, strict=True):
                    x = [end[name] for name in blend.names]
                    row += share * mean_slopes(discretisation.index, materials, blend, x)
                continue
            # An electrode that runs out before the limit stays at its end.
            means = states.means(end)
            runs_out = abs(states.exact_voltage(means) - cell[f"cell.{side}_voltage_limit"]) > 1e-6
            stuck = int(np.abs(np.array(means) - 0.5).argmax()) if runs_out else None
            at_end = _Linearised(discretisation, cell, parameters, end, branch=branch)
            slopes += share * at_end.holding_lithium_and_voltage(stuck)
        return slopes


class _Linearised:
    """Slopes by the cell's parameters, at one rest state and the temperature of that name."""

    def __init__(
        self,
        discretisation: Discretisation,
        cell: Cell,
        parameters: Array,
        state: RestState,
        temperature: str = _AMBIENT,
        branch: int = 0,
    ) -> None:
        self._index, self._state = discretisation.index, state
        self._materials = Materials(cell.values, cell.functions, cell[temperature])
        self._blends = [Blend(self._materials, side) for side in ELECTRODES]
        on_branch = self._materials.on_branch(branch)
        self._slopes = RestSlopes(discretisation, parameters, on_branch, state)
        for name, (_, row) in self._slopes.potentials.items():
            own = {REST_TEMPERATURE: temperature, rest_hysteresis(name): ""}
            if not branch:
                own[rest_hysteresis(name)] = f"{name}.initial_hysteresis"
            for number, parameter in own.items():
                if parameter in self._index:
                    row[self._index[parameter]] += row[self._index[number]]
                row[self._index[number]] = 0

    def holding_lithium_and_voltage(self, stuck: int | None = None) -> Array:
        """The slopes of the electrodes' means. With one `stuck`, the voltage is free."""
        negative, positive = self._settled()
        matrix = np.array(
            [[one.sites for one in self._blends], [-negative.by_mean[-1], positive.by_mean[-1]]]
        )
        direct = np.array([self._lithium_gained(), positive.direct[-1] - negative.direct[-1]])
        if not self._blends[0].names:  # Lithium foil gives or takes whatever is needed.
            matrix[0], direct[0] = (1, 0), 0
        if stuck is not None:
            matrix[1], direct[1] = np.eye(2)[stuck], 0
        return np.asarray(-np.linalg.solve(matrix, direct))

    def stoichiometries(self, means: Array) -> Array:
        """The slopes of the materials', from those of the electrodes' means."""
        pairs = zip(self._settled(), means, strict=True)
        return np.vstack([(np.outer(one.by_mean, mean) + one.direct)[:-1] for one, mean in pairs])

    def potentials(self, moves: dict[str, Array]) -> Array:
        """The slopes of the electrodes', from those of the materials' stoichiometries."""
        rows = np.zeros((2, len(self._index)))
        for row, name in zip(rows, _leaders(self._materials, self._state), strict=True):
            if name:
                slope, direct = self._slopes.potentials[name]
                row += slope * moves[name] + direct
        return rows

    def _settled(self) -> list[Settled]:
        return [self._slopes.settled(one) for one in self._blends]

    def _lithium_gained(self) -> Array:
        """Of Σ L ε_s c_max (x̄ - x_0), with x̄ the mean of each material's electrode."""
        materials, slopes = self._materials, np.zeros(len(self._index))
        for blend in self._blends:
            mean = blend.mean([self._state[name] for name in blend.names])
            for name in blend.names:
                first = f"{name}.initial_stoichiometry"
                slopes += (mean - materials.at[first]) * sites_slopes(self._index, materials, name)
                slopes[self._index[first]] -= materials.sites(name)
        return slopes


def _leaders(materials: Materials, state: RestState) -> list[str | None]:
    """For each electrode, the material that gives its potential. That of lithium foil is 0."""
    if all(side in state for side in ELECTRODES):
        return [*ELECTRODES]
    blends = (Blend(materials, side) for side in ELECTRODES)
    return [
        one.names[one.leader([state[name] for name in one.names])] if one.names else None
        for one in blends
    ]
