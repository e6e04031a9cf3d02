"""Cheap signs of the error of a run in P2D, from some of the states that it kept.

Each is a truncation error in volts, weighted by the reaction's current. That weight stands for the
adjoint: the voltage feels a place as far as current passes there. The factors were fitted to 260
random runs against far finer ones, which are not those of `make validate`.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from dfn_fenicsx.accuracy.differences import STEP_VOLTS, Error, pulses, time_means, with_rows
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.constants import FARADAY, GAS_CONSTANT
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.physics.populations import by_electrode
from dfn_fenicsx.runs.attempt import Attempt
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.schemes import END

# On the kinks of φ_s - φ_e; on its changes times those of j; and on a particle's last two terms.
_KINKS, _FRONTS, _TAIL = 0.085, 0.26, 0.1
# On the salt that a half cell's foil gives off, and the first cell does not pass on.
_AT_THE_FOIL = 0.4
# The time steps' error, over their tolerance; and where it is hard going, over the other signs.
_BY_TOLERANCE, _BY_OTHERS = 0.25, 0.3
# The same for each volt of `_knee`, which looks at so many rows.
_BY_KNEE, _KNEE_STEPS = 0.15, 12
# With a tail of this share of its excess over the mean, a surface has moved far too little.
# That is so after every jump, and matters only if it lasts.
_UNRESOLVED, _MOSTLY, _IF_UNRESOLVED = 0.15, 0.85, 30.0
_MOST_STATES, _NO_TAIL, _BOTH_WAYS = 256, 1e-8, np.array([[-1.0], [1.0]])
_STOICHIOMETRIES = ((1 - np.cos(np.linspace(0, np.pi, 801))) / 2).clip(1e-6, 1 - 1e-6)
_THERMAL_VOLTAGE = 0.0257


def indicated_errors(attempt: Attempt) -> dict[str, Error]:
    """Of the "layers", of each electrode's particles, and of the time "steps"."""
    trajectory, trace = attempt.trajectory, attempt.trace
    numbers = trajectory.kept()[1:]
    if len(numbers) > _MOST_STATES:
        # Unevenly, so that no period of a protocol escapes.
        places = np.arange(_MOST_STATES) * (5**0.5 - 1) / 2 % 1
        numbers = [numbers[place] for place in np.unique((places * len(numbers)).astype(int))]
    states = trajectory.end_states(numbers)
    discretisation, rows = attempt.setup.discretisation, np.array(numbers) - 1
    electrodes = discretisation.once("signs", lambda: _Electrodes(discretisation, attempt.cell))
    seconds, loads = (trace.ends - trace.starts)[rows], pulses(trace)[rows]
    seconds = with_rows(seconds, trace.ends[rows], attempt.duty.rows)
    errors, signs = {}, electrodes.signs(states)
    if discretisation.domain.metals:
        signs["layers"] += _AT_THE_FOIL * _salt_layer(discretisation, attempt.cell, states)
    for name, values in signs.items():
        mean, in_a_step = time_means(values, seconds, loads)
        errors[name] = Error(mean, max(mean, in_a_step / STEP_VOLTS))
    accuracy, hardest = trajectory.accuracy, max(one.worst for one in errors.values())
    steps = accuracy.tolerance * max(_BY_TOLERANCE, _BY_KNEE * _knee(trace))
    steps = max(steps, _BY_OTHERS * min(hardest, 10 * accuracy.tolerance))
    return errors | {"steps": Error(*[math.inf if accuracy.fixed_step else steps] * 2)}


def _knee(trace: Trace) -> float:
    """The RMS volts by which the end's fall moves, if the run were stretched by its own length."""
    last = trace.readings[-_KNEE_STEPS:, END]
    times, volts = trace.ends[-_KNEE_STEPS:].tolist(), last[:, VOLTAGE].tolist()
    if abs(last[0, C_RATE] - last[-1, C_RATE]) > 0.01 * abs(last[-1, C_RATE]):
        return 0.0
    spans = zip(itertools.pairwise(times), itertools.pairwise(volts), strict=True)
    return math.sqrt(times[-1] * sum((v - u) ** 2 / (b - a) for (a, b), (u, v) in spans if b > a))


def _salt_layer(discretisation: Discretisation, cell: Cell, states: Array) -> Array:
    """In volts: how far the fall of c_e over the separator's first cell is from a steady one."""
    layout, domain, values = discretisation.layout, discretisation.domain, cell.values
    nodes = layout.owned_nodes("separator")[:2]
    (first, second), (j, _) = (
        layout.variables[name].scale * states.T[layout.slots[name][nodes, 0]]
        for name in ("c_e", "j")
    )
    salt, materials = ((first + second) / 2).clip(1.0), Materials(values, cell.functions)
    coldness = 1 / values["cell.reference_temperature"] - 1 / materials.temperature
    factor = math.exp(values["electrolyte.diffusivity_activation_energy"] / GAS_CONSTANT * coldness)
    factor *= values["separator.porosity"] ** values["separator.bruggeman"]
    factor *= values["electrolyte.diffusivity_scale"]
    size = np.ptp(domain.stretched_points(domain.points[nodes], domain.thicknesses(values)))
    with np.errstate(all="ignore"):
        flux = (1 - materials.value("electrolyte.transference_number", salt)) * j / FARADAY
        steady = flux * size / (factor * materials.value("electrolyte.diffusivity", salt))
    return _THERMAL_VOLTAGE * np.nan_to_num(np.abs(first - second - steady) / salt, nan=1.0).clip(
        0, 1
    )


class _Electrodes:
    """Where both electrodes' values are in a state, node by node through the layers."""

    def __init__(self, discretisation: Discretisation, cell: Cell) -> None:
        layout, domain = discretisation.layout, discretisation.domain
        groups = by_electrode(discretisation.populations)
        nodes = [layout.owned_nodes(side) for side in groups]
        every = np.concatenate(nodes)
        self._slots = np.array([layout.slots[x][every, 0] for x in ("phi_s", "phi_e")])
        #: Which electrode each node is in.
        self._sides = np.repeat(np.eye(len(nodes)), [*map(len, nodes)], axis=0)
        #: Of each cell. The one across the separator has none.
        self._sizes = sizes = np.diff(domain.points[every, 0]) * (np.diff(self._sides[:, 0]) == 0)
        self._volumes = (np.append(sizes, 0) + np.append(0, sizes))[:, None] / 2
        before, after = sizes[:-1], sizes[1:]
        #: On the changes before a node and after it, for its kink.
        self._kink = [
            np.divide(before + after, 2 * one, np.zeros(len(one)), where=before * after > 0)[
                :, None
            ]
            for one in (before, after)
        ]
        self._particles: list[_Particles] = []
        for own, at, first in zip(groups.values(), nodes, (0, len(nodes[0])), strict=False):
            areas = [float(one.active_fraction(cell) / one.radius(cell)) for one in own]
            self._particles += [
                _Particles(
                    one.electrode,
                    slice(first, first + len(at)),
                    layout.slots[one.current][at, 0],
                    area / sum(areas),
                    layout.slots[one.particle][at].T,
                    one.basis.surface_and_tail(one.is_condensed).T,
                    _variation(cell, one.material),
                )
                for one, area in zip(own, areas, strict=True)
            ]

    def signs(self, states: Array) -> dict[str, Array]:
        """For the layers and each electrode's particles, a value for each state."""
        columns = states.T
        solid, liquid = columns[self._slots]
        across = solid - liquid
        drops = across[1:] - across[:-1]
        # At rest what current is left weighs, and without any, all places do alike.
        j, flows, parts = np.zeros_like(across), np.zeros_like(across), []
        for one in self._particles:
            j[one.span] += (own := one.area * columns[one.current])
            parts.append((np.abs(own) + 1e-11) * self._volumes[one.span])
            flows[one.span] += parts[-1]
        totals = self._sides @ (self._sides.T @ flows)
        shares, j = flows / totals, j / totals
        kinks = np.abs(drops[1:] * self._kink[1] - drops[:-1] * self._kink[0]) * shares[1:-1]
        fronts = self._sizes @ np.abs((j[1:] - j[:-1]) * drops)
        signs = {"layers": _KINKS * kinks.sum(axis=0) + _FRONTS * fronts}
        signs |= dict.fromkeys(ELECTRODES, np.zeros(len(states)))
        for one, part in zip(self._particles, parts, strict=True):
            sign = _TAIL * (one.spread(columns) * part / totals[one.span]).sum(axis=0)
            signs[one.electrode] = signs[one.electrode] + sign
        return signs


class _Particles(NamedTuple):
    """Where one population's values are."""

    electrode: str
    #: Among the nodes of both electrodes.
    span: slice
    current: Any
    #: Its share of its electrode's.
    area: float
    slots: Any
    readers: Array
    variation: Array

    def spread(self, columns: Array) -> Array:
        """By node and state, the volts that its last two terms leave in doubt."""
        parts = columns[self.slots].reshape(len(self.slots), -1)
        surface, excess, last, before = self.readers @ parts
        doubt = np.abs(last) + np.abs(before) / 2
        # Most states have no tail to speak of, and looking them up would be most of the work.
        spread, doubted = np.zeros(len(doubt)), (doubt > _NO_TAIL).nonzero()[0]
        thin = np.count_nonzero(doubt[doubted] > _UNRESOLVED * np.abs(excess[doubted]))
        if thin > _MOSTLY * len(doubted):
            doubt *= _IF_UNRESOLVED
        ends = surface[doubted] + _BOTH_WAYS * doubt[doubted]
        low, high = np.interp(ends, _STOICHIOMETRIES, self.variation)
        spread[doubted] = high - low
        return spread.reshape(-1, columns.shape[1])


def _variation(cell: Cell, material: str) -> Any:
    """How far the potential and the kinetics' loss have moved, up to each stoichiometry."""
    x = _STOICHIOMETRIES
    with np.errstate(all="ignore"):
        materials = Materials(cell.values, cell.functions, cell["cell.reference_temperature"])
        changes = np.abs(np.diff(materials.potential(material, x) + 0 * x))
    # Formulas run wild outside the range that they were fitted to.
    changes = np.nan_to_num(changes, nan=1.0).clip(0, 1.0)
    return np.cumsum(
        np.append(0, changes + _THERMAL_VOLTAGE * np.abs(np.diff(np.log(x * (1 - x)))))
    )
