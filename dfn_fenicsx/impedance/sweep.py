"""The impedance at some frequencies on one mesh, and its derivatives."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import declaring, revised
from dfn_fenicsx.cell.parameters import OPTIONAL
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.physics.double_layer import DoubleLayer
from dfn_fenicsx.physics.harmonic import HarmonicBasis
from dfn_fenicsx.physics.materials import AT_REFERENCE
from dfn_fenicsx.physics.radial import RadialBasis
from dfn_fenicsx.physics.surface_heat import tables_in
from dfn_fenicsx.runs.probes import Probes
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.start import Initial, is_state
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.linear.harmonic import Phasors
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.solver.small_signal import SmallSignal
from dfn_fenicsx.solver.time.interrupts import deferred
from dfn_fenicsx.stack import MPI

_LOWEST, _HIGHEST = 1e-6, 1e9  # Hz
# At rest, a state moves by at most this share of its scale, by whether it has a rate. That is in a
# radian of the slowest sine, or in so many seconds if they are more.
_MOST_DRIFT, _LEAST_SECONDS = {True: 1e-3, False: 1e-4}, 100.0
# It is of the second order in the signal.
_UNSEEN = ("heat-of-mixing",)


class _SmallSignalSetup(Setup):
    @property
    def radial_bases(self) -> dict[str, RadialBasis]:
        return dict.fromkeys(super().radial_bases, HarmonicBasis())

    def built(self) -> Setup:
        return self._other(self.graded)


def small_signal(setup: Setup) -> Setup:
    """The same model with the double layer and exact particles. It cannot be run in time."""
    if isinstance(setup, _SmallSignalSetup):
        return setup
    if setup.discretisation.heat and (tables := tables_in(setup.cell)):
        raise InputError(f"an impedance needs steady cooling, but {min(tables)} varies in time")
    layer = DoubleLayer()
    physics = [one for one in setup.physics if one.name not in (layer.name, *_UNSEEN)]
    own = _SmallSignalSetup(**{one.name: getattr(setup, one.name) for one in fields(setup)})
    return replace(
        own,
        cell=declaring(setup.cell, OPTIONAL[layer.name]),
        physics=(*physics, layer),
        probes=Probes(),
        options={},
        others=setup.discretisation.once("meshes for small signals", dict),
    ).built()


def checked_frequencies(frequencies: ArrayLike) -> Array:
    try:
        array = np.array(frequencies, ndmin=1)
    except ValueError:
        array = np.array([None])
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not array.size:
        raise InputError(f"frequencies must be a list of numbers, in Hz, not {frequencies!r:.80}")
    for one in array[~((array >= _LOWEST) & (array <= _HIGHEST))]:
        raise InputError(f"frequencies must be from {_LOWEST:g} to {_HIGHEST:g} Hz, not {one:g}")
    return array.astype(float)


class FrequencySweep:
    """`setup` is from `small_signal`, and `fitted` names the parameters that will vary."""

    #: Over the size of the impedance, at the worst frequency. Only a chosen mesh has one.
    error_estimate: float | None = None

    def __init__(
        self, setup: Setup, frequencies: ArrayLike, initial: Initial, fitted: Iterable[str] = ()
    ) -> None:
        assert isinstance(setup, _SmallSignalSetup)
        if is_state(initial):
            raise InputError(
                "an impedance needs a cell at rest, so initial must be a state of charge or a rest "
                f"voltage such as '3.7 V', and not a result or its folder: {initial!r:.80}"
            )
        self.setup: Setup = setup
        self.frequencies = checked_frequencies(frequencies)
        self.initial, self.start = initial, setup.start(initial, fitted)

    @property
    def signal(self) -> SmallSignal:
        own = self.setup.discretisation
        return own.once("small signal", lambda: SmallSignal(own.stage, own.equations))

    def on(self, setup: Setup, frequencies: Array | None = None) -> "FrequencySweep":
        """On another mesh of the same model, and perhaps at other frequencies."""
        other = copy.copy(self)
        other.setup, other.start = setup, self.start.on(setup.discretisation)
        other.frequencies = self.frequencies if frequencies is None else frequencies
        return other

    def at(self, values: Mapping[str, float]) -> "Response":
        """With a search's values in the place of the cell's. They are not checked."""
        cell = self.setup.cell
        for name in values.keys() - cell.values.keys():
            raise KeyError(name)
        cell = revised(cell, {name: float(value) for name, value in values.items()})
        return Response(self, cell, self.setup.discretisation.parameters(cell))


@dataclass
class Response:
    """For one set of parameters. Each result is the same on all ranks, unless it is a share."""

    sweep: FrequencySweep
    cell: Cell
    parameters: Array

    def __post_init__(self) -> None:
        self._discretisation = own = self.sweep.setup.discretisation
        self.parameters = self.parameters.copy()
        self.parameters[own.index[AT_REFERENCE]] = 0  # Or the ambient would have no derivative.
        self._state = self.sweep.start.snapshot(self.cell, self.parameters)[END]
        self._ohms_a_volt = -1 / own.unit_current(self.cell)
        self._check_rest()

    @cached_property
    def impedance(self) -> Phasors:
        """In ohms."""
        with deferred(self._discretisation.layout.comm):
            volts = [signal.voltage(signal.response()) for signal in self._each_frequency()]
        return _finite(self._ohms_a_volt * np.array(volts), "the impedance is")

    def states(self) -> Phasors:
        """This rank's part of the state's answer to one ampere, with a row for each frequency."""
        with deferred(self._discretisation.layout.comm):
            states = [signal.response() for signal in self._each_frequency()]
        return _finite(-self._ohms_a_volt * np.array(states), "the impedance is")

    def jacobian(self, names: Sequence[str]) -> Phasors:
        """With a row for each frequency, and a column for each name."""
        return self.tangents(self._discretisation.changes(self.cell, names))

    def gradient(self, seeds: Phasors, names: Sequence[str]) -> list[float]:
        """Of the sum of seeds.real Z.real + seeds.imag Z.imag."""
        return list((np.conj(seeds) @ self.jacobian(names)).real.tolist())

    def tangents(self, changes: Array) -> Phasors:
        """As `jacobian`, for each of these changes of the parameters."""
        of_rest = self.sweep.start.tangents(self.cell, self.parameters, changes)[:, END]
        with deferred(comm := self._discretisation.layout.comm):
            shares = [of_rest @ by_rest + changes @ own for by_rest, own in self._gradients()]
        return _finite(comm.allreduce(np.array(shares)), "the impedance's derivatives are")

    def adjoint(self, seeds: Phasors) -> Array:
        """As `gradient`, but this rank's share, by all the parameters."""
        by_snapshot, shares = np.zeros((3, len(self._state))), np.zeros(len(self.parameters))
        with deferred(self._discretisation.layout.comm):
            for seed, (by_rest, own) in zip(np.conj(seeds), self._gradients(), strict=True):
                by_snapshot[END] += (seed * by_rest).real
                shares += (seed * own).real
        return shares + self.sweep.start.adjoint(self.cell, self.parameters, by_snapshot)

    def _gradients(self) -> Iterator[list[Phasors]]:
        for signal in self._each_frequency():
            yield [self._ohms_a_volt * one for one in signal.gradient()]

    def _each_frequency(self) -> Iterator[SmallSignal]:
        signal, layout = self.sweep.signal, self._discretisation.layout
        for frequency in self.sweep.frequencies:
            # In 2D and 3D a frequency takes long enough for Ctrl-C to have its turn.
            with deferred(layout.comm) if layout.domain.dimension > 1 else nullcontext():
                signal.linearise(self._state, self.parameters, 2 * np.pi * frequency)
            yield signal

    def _check_rest(self) -> None:
        signal, layout = self.sweep.signal, self._discretisation.layout
        seconds = max(1 / (2 * np.pi * self.sweep.frequencies.min()), _LEAST_SECONDS)
        with deferred(layout.comm):
            signal.linearise(self._state, self.parameters, 1 / seconds)
            drift = signal.drift()
        variables = list(layout.variables.values())
        moves = np.array([drift[layout.slots[one.name]].max(initial=0) for one in variables])
        layout.comm.Allreduce(MPI.IN_PLACE, moves, MPI.MAX)
        excess = _finite(moves, "the equations at rest are") / [
            _MOST_DRIFT[one.has_rate or bool(one.update)] for one in variables
        ]
        if excess.max() > 1:
            worst, move = variables[excess.argmax()], moves[excess.argmax()]
            amount = f"{move * worst.scale:.2g} {worst.unit}".strip()
            raise InputError(
                f"an impedance needs a cell at rest, but from initial={self.sweep.initial!r} its "
                f"state {worst.name} moves by about {amount} in {seconds:.0f} s without current. "
                "Give a state of charge or a rest voltage, at which materials are in balance, and "
                "with heat let it start at its ambient temperature"
            )


def _finite[T: np.ndarray](values: T, subject: str) -> T:
    if not np.isfinite(values).all():
        raise SolverError(f"{subject} not finite: check the cell's parameters")
    return values
