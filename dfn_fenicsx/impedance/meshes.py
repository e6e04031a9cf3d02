"""Chooses the mesh for a spectrum, and estimates its error.

The faster the sine, the thinner the slice of each electrode that takes its current. One column
tells what the layers need. The plane follows from the resistance that its foils would miss, and is
then checked against one of halved cells. Errors are shares of |Z|, at the worst frequency.
"""

import contextlib
import logging
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.accuracy.column import quietly
from dfn_fenicsx.accuracy.estimate import CAUSES, ErrorEstimate
from dfn_fenicsx.accuracy.plane import Currents, Plane, divided_plane, electrode_area, plane_of
from dfn_fenicsx.accuracy.unevenness import is_uneven
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.geometry import MeshFile
from dfn_fenicsx.geometry.refinement import FINEST, Refinement
from dfn_fenicsx.impedance.sweep import FrequencySweep
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.runs.memory import TooLarge
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.start import Initial
from dfn_fenicsx.solver.assembly.layout import Array, Layout
from dfn_fenicsx.solver.linear.harmonic import Phasors

# What each may take of the accuracy, whose volts count here as a share of |Z|.
_LAYERS_SHARE, _PLANE_SHARE = 0.75, 0.6
# The least and the most of its error that the next level leaves.
_RATES = 0.3, 0.6
# A slice counts as thinner than a cell where the signal falls to this share within one.
_THIN = 0.3
# Into how many parts a plane's cells are divided; and the errors of a plane and of its halved
# cells, over their difference.
_PARTS, _OWN_SHARE, _HALVED_SHARE = (2, 4, 8), 1.4, 0.4
_AMPERE = Currents(mean=1.0)
_LOGGER = logging.getLogger("dfn_fenicsx")


def chosen_sweep(
    setup: Setup, frequencies: ArrayLike, initial: Initial, fitted: Iterable[str] = ()
) -> FrequencySweep:
    """`setup` is from `small_signal`. It warns if no mesh on offer meets the model's accuracy."""
    sweep = FrequencySweep(setup, frequencies, initial, fitted)
    search = _Search(sweep.on(setup, _probes(sweep.frequencies)))
    options = search.options()
    refined, number = _first_that_fits(setup, [mesh for mesh, _ in options])
    sweep, errors = sweep.on(refined), options[number][1]
    if setup.geometry is not None and refined is not setup and setup.comm.rank == 0:
        unknowns, goal = refined.discretisation.unknowns, 100 * setup.goal.volts
        _LOGGER.info(f"Refined the mesh to {unknowns:,} unknowns, for {goal:g}% of the impedance")
    sweep.error_estimate = math.hypot(*errors.values())
    if warning := search.obstacle or _warning(setup, errors, lacks_memory=number > 0):
        warnings.warn(f"The impedance may be off{warning}", InputWarning, stacklevel=3)
    return sweep


def _first_that_fits(setup: Setup, meshes: list[Refinement]) -> tuple[Setup, int]:
    for number, mesh in enumerate(meshes[:-1]):
        with contextlib.suppress(TooLarge):
            return setup.refined(mesh), number
    return setup.refined(meshes[-1]), len(meshes) - 1


@dataclass
class _Search:
    probes: FrequencySweep
    #: Why there is no estimate, if there is none.
    obstacle: str = ""

    def options(self) -> list[tuple[Refinement, dict[str, float]]]:
        """The mesh that is wanted, and then ever coarser ones, in case memory runs out."""
        setup = self.probes.setup
        if setup.geometry is None:
            levels, _ = self._layers(setup)
            return [(Refinement(layers=len(levels) - 1), {"layers": levels[-1]})]
        plane, area = plane_of(setup), electrode_area(setup)
        resistance = on_root(setup.comm, lambda: plane.resistance if plane else 0.0)
        try:
            with quietly():
                column = setup.column(resistance / area)
        except Exception as error:  # A user's submodel may need the other dimensions in any way.
            self.obstacle = f": its error could not be estimated in P2D ({error})"
            return [(Refinement(), {"layers": math.nan})]
        levels, sizes = on_root(setup.comm, lambda: self._layers(column))
        planes = on_root(setup.comm, lambda: self._planes(plane, area * sizes.min()))
        has_overhang = bool(getattr(setup.geometry, "overhang", 0))
        if planes[-1][0].plane or has_overhang or is_uneven(setup):
            planes[-1:] = self._checked(plane, *planes[-1], sizes)
        by_level = list(enumerate(levels))
        pairs = [(by_level[-1], one) for one in planes[:0:-1]]
        pairs += [(one, planes[min(1, len(planes) - 1)]) for one in by_level[::-1]]
        return [
            (replace(mesh, layers=level), {"layers": own, "plane": error})
            for (level, own), (mesh, error) in [*pairs, (by_level[0], planes[0])]
        ]

    def _layers(self, column: Setup) -> tuple[list[float], Array]:
        """The errors of the levels up to the one that serves, and |Z| at the probes."""
        setup = self.probes.setup
        is_free = setup.goal.has_free_layers and not isinstance(setup.geometry, MeshFile)
        is_free, budget = is_free and not setup.goal.is_pinned, _LAYERS_SHARE * setup.goal.volts
        found = [self._impedance(column)]
        for level in range(1, FINEST["layers"] + 1):
            finer = column.refined(Refinement(layers=level))
            states, layout = self.probes.on(finer).at({}).states(), finer.discretisation.layout
            found.append(-states[:, layout.slots["voltage"][0, 0]])
            left = np.maximum(
                _left_after(found), _missed_slices(layout, states) / np.abs(found[-1])
            )
            errors = (np.abs(np.array(found) / found[-1] - 1) + left).max(axis=1)
            if errors.min() <= budget or (not is_free and left.max() < errors[0] / 3):
                break
        serving = int((errors <= max(budget, errors.min())).argmax()) if is_free else 0
        return errors[: serving + 1].tolist(), np.abs(found[-1])

    def _planes(self, plane: Plane | None, size: float) -> list[tuple[Refinement, float]]:
        """From the one that was given up to one that serves. `size` is the least |Z|, in Ω m²."""
        if not plane:
            return [(Refinement(), 0.0)]
        goal, given = self.probes.setup.goal, (Refinement(), plane.as_given(_AMPERE).voltage / size)
        if goal.is_pinned or not goal.has_free_plane:
            return [given]
        levels, parts = plane.graded(_AMPERE), math.ceil(goal.factor)
        level, error = next(levels)
        while error.voltage / size > self._plane_budget and (finer := next(levels, None)):
            level, error = finer
        return [given, (plane.refinement(level, parts), error.voltage / size / parts)]

    def _checked(
        self, plane: Plane | None, mesh: Refinement, least: float, sizes: Array
    ) -> list[tuple[Refinement, float]]:
        """That plane, and finer ones if it proves too coarse. Its error is at `least` so much."""
        setup, ends = self.probes.setup, self.probes.frequencies[[0, -1]]
        is_free = setup.goal.has_free_plane and not setup.goal.is_pinned
        planes, coarse = [(mesh, least)], None
        try:
            for parts in _PARTS:
                finer = on_root(setup.comm, partial(divided_plane, setup, plane, mesh, parts))
                if coarse is None:
                    coarse = self._impedance(setup.refined(mesh), ends)
                fine = self._impedance(setup.refined(finer), ends)
                gap, coarse = float((np.abs(coarse - fine) / sizes[[0, -1]]).max()), fine
                planes[-1] = planes[-1][0], max(_OWN_SHARE * gap, 2 * least / parts)
                if not is_free or _OWN_SHARE * gap <= self._plane_budget:
                    break
                planes.append((finer, max(_HALVED_SHARE * gap, least / parts)))
                if _HALVED_SHARE * gap <= self._plane_budget:
                    break
        except TooLarge:
            pass
        return planes

    @property
    def _plane_budget(self) -> float:
        goal = self.probes.setup.goal
        return _PLANE_SHARE * goal.volts / min(goal.factor, 1) ** 2

    def _impedance(self, setup: Setup, frequencies: Array | None = None) -> Phasors:
        return self.probes.on(setup, frequencies).at({}).impedance


def _left_after(found: list[Phasors]) -> Array:
    """The error of the last of these levels at each frequency, by how their gaps shrink."""
    *earlier, gap = np.abs(np.diff(found, axis=0) / found[-1])
    rate = np.clip(gap / np.maximum(earlier[-1], 1e-300), *_RATES) if earlier else _RATES[1]
    return np.asarray(gap * rate / (1 - rate))


def _missed_slices(layout: Layout, states: Phasors) -> Array:
    """The ohms in slices that are thinner than a cell, which all coarse levels miss alike.

    At each face of an electrode, φ_s - φ_e falls by a ratio r to the next node. A ladder of cells
    then has 2√r / (1 + r) of the impedance of the continuous line.
    """
    missed = np.zeros(len(states))
    for side in (one for one in ELECTRODES if one in layout.variables["phi_e"].regions):
        nodes = layout.owned_nodes(side)[[[0, -1], [1, -2]]]
        solid, pores = (states[:, layout.slots[name][nodes, 0]] for name in ("phi_s", "phi_e"))
        at_faces, within = np.abs(solid - pores).swapaxes(0, 1) + 1e-30
        ratio = within / at_faces
        missed += (at_faces * ((1 + ratio) / (2 * np.sqrt(ratio)) - 1) * (ratio < _THIN)).sum(
            axis=1
        )
    return missed


def _probes(frequencies: Array) -> Array:
    """From the lowest to the highest, about two decades apart. Errors vary more slowly."""
    low, high = frequencies.min(), frequencies.max()
    return np.geomspace(low, high, math.ceil(math.log(high / low, 100)) + 1)


def _warning(setup: Setup, errors: dict[str, float], lacks_memory: bool) -> str | None:
    if (total := math.hypot(*errors.values())) <= setup.goal.volts:
        return None
    cause = max(errors, key=errors.__getitem__)
    remedy = ErrorEstimate({}, lacks_memory).remedy(cause, setup)
    return (
        f" by about {100 * total:.2g}% at its worst frequency, mostly from {CAUSES[cause]}. "
        f"{remedy} A larger accuracy accepts the error"
    )
