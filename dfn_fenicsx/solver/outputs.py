"""The few numbers of a state that are recorded at every stage, and can end a step."""

from typing import Any

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.layout import Array, Layout
from dfn_fenicsx.stack import MPI

#: The readings, in this order: V, the C-rate, the charge over the nominal capacity, the mean and
#: the highest temperature (0 without heat), and the least φ_s - φ_e in the negative electrode.
VOLTAGE, C_RATE, CHARGE, TEMPERATURE, HOTTEST, PLATING = range(6)
READINGS = 6


class _Least:
    """The least of scale · (state[plus] - state[minus]) over the nodes of all ranks."""

    def __init__(self, layout: Layout, nodes: Indices, plus: Any, minus: Any, scale: float) -> None:
        self._layout, self._nodes, self.scale = layout, nodes, scale
        self._plus, self._minus = plus[nodes], minus[nodes]

    def here(self, states: Array) -> Array:
        return np.asarray(self._differences(states).min(axis=-1, initial=np.inf))

    def winner(self, state: Array) -> int | None:
        """Which of this rank's nodes has it, if one does. Of equals, the first in the mesh."""
        differences, ids = self._differences(state), self._layout.domain.node_ids[self._nodes]
        mine = int(differences.argmin()) if len(ids) else None
        if self._layout.comm.size == 1:
            return mine
        offer = (np.inf, -1) if mine is None else (float(differences[mine]), int(ids[mine]))
        return mine if self._layout.comm.allreduce(offer, MPI.MIN) == offer else None

    def node(self, state: Array) -> int | None:
        which = self.winner(state)
        return None if which is None else int(self._nodes[which])

    def gradient(self, state: Array) -> tuple[list[int], Array]:
        """This rank's share, as slots and their weights."""
        if (which := self.winner(state)) is None:
            return [], np.zeros(0)
        return [self._plus[which], self._minus[which]], np.array([self.scale, -self.scale])

    def _differences(self, states: Array) -> Array:
        return np.asarray(states.take(self._plus, axis=-1) - states.take(self._minus, axis=-1))


class Gauges:
    """They read `states`, which has a row for each stage. Results are the same on all ranks."""

    def __init__(self, layout: Layout) -> None:
        self._layout, slots, variables = layout, layout.slots, layout.variables
        names = ("voltage", "c_rate", "charge", "mean_temperature", "mean_temperature", "")
        self.slots = np.array([slots[n][0, 0] if n in slots else layout.zero for n in names])
        self.scales = np.array([variables[n].scale if n in variables else 0.0 for n in names])
        solid, electrolyte = slots["phi_s"][:, 0], slots["phi_e"][:, 0]
        self._extremes = {
            PLATING: _Least(layout, layout.owned_nodes("negative"), solid, electrolyte, 1.0)
        }
        if field := variables.get("temperature"):
            nodes, warmth = layout.owned_nodes(*field.regions), slots["temperature"][:, 0]
            nothing = np.full_like(warmth, layout.zero)
            self._extremes[HOTTEST] = _Least(layout, nodes, nothing, warmth, -field.scale)
            self.scales[HOTTEST] = 0.0

    def read(self, states: Array) -> Array:
        readings = states.take(self.slots, axis=1) * self.scales
        for reading, extreme in self._extremes.items():
            least = extreme.here(states)
            if self._layout.comm.size > 1:
                self._layout.comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
            readings[:, reading] = extreme.scale * least
        return np.asarray(readings)

    def tangents(self, states: Array, changes: Array) -> Array:
        """`changes` and the result have a leading axis of directions."""
        shares = np.zeros((len(changes), len(states), READINGS))
        for reading, extreme in self._extremes.items():
            for row, state in enumerate(states):
                slots, weights = extreme.gradient(state)
                shares[:, row, reading] = changes[:, row, slots] @ weights
        if self._layout.comm.size > 1:
            self._layout.comm.Allreduce(MPI.IN_PLACE, shares)
        return np.asarray(changes.take(self.slots, axis=-1) * self.scales + shares)

    def add_adjoint(self, states: Array, by_readings: Array, seed: Array) -> None:
        """Add this rank's share of the gradient of by_readings · readings to `seed`."""
        if self._layout.owns_cell_values:
            np.add.at(seed[: len(states)].T, self.slots, (by_readings * self.scales).T)
        for reading, extreme in self._extremes.items():
            for row in by_readings[:, reading].nonzero()[0]:
                slots, weights = extreme.gradient(states[row])
                seed[row, slots] += by_readings[row, reading] * weights
        seed[:, self._layout.zero] = 0

    def node_of(self, reading: int, state: Array) -> int | None:
        """The local node at which an extreme lies, on the one rank that owns it."""
        extreme = self._extremes.get(reading)
        return extreme.node(state) if extreme else None
