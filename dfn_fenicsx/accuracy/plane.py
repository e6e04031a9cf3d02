"""Finds the plane that a run's currents need, from the resistance that its foils would miss."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.accuracy.differences import KELVIN_A_VOLT, STEP_VOLTS, Error, pulses, time_means
from dfn_fenicsx.cell.parameters import COLLECTORS
from dfn_fenicsx.geometry import MeshFile, Resolution, Section
from dfn_fenicsx.geometry.building import layered_shape
from dfn_fenicsx.geometry.extrusion import Flat
from dfn_fenicsx.geometry.foils import graded_planes
from dfn_fenicsx.geometry.refinement import Cuts, Refinement, columns_of, divided, with_columns
from dfn_fenicsx.runs.attempt import Attempt
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solver.outputs import C_RATE
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.stack import MPI

# Measured against finer planes of pouches and rolls, over the volts that the foils miss: the
# voltage's error without the tabs' factors and with them, and the plating margin's.
_PLAIN, _CORRECTED, _MARGIN = 1.2, 0.04, 0.5
# The hottest point's, over the watts that they miss for each W/K that they conduct along the plane.
_HOT_SPOT = 0.18
# Heat over electrical conductivity in a metal, in V²/K; and the seconds in which a hot spot forms.
_WIEDEMANN_FRANZ, _HEATING_SECONDS = 7e-6, 10.0
# For derivatives by the shape, at 1 mV: a plane may miss a twentieth of each foil's resistance,
# and for a hottest point a fifth of what the given plane misses. Both were measured, for 2%.
_MISSED_A_VOLT, _LEFT_A_VOLT = 50.0, 200.0
#: A fixed plane of more cells is judged by a coarser one. Its error falls with the cells' width.
MOST_JUDGED_CELLS = 900


@dataclass(frozen=True)
class Currents:
    """In A/m² of electrode."""

    mean: float = 0.0
    #: The highest RMS of one step of the protocol, and of `_HEATING_SECONDS`; and the highest.
    in_a_step: float = 0.0
    heating: float = 0.0
    peak: float = 0.0

    @classmethod
    def of(cls, attempts: Sequence[Attempt]) -> "Currents":
        return cls(*np.max([_currents(one) for one in attempts], axis=0).tolist())


class Plane:
    """Of a setup in 2D or 3D whose foils have a resistance. Only one rank needs it."""

    def __init__(self, setup: Setup) -> None:
        geometry: Any = setup.geometry
        domain, columns = setup.discretisation.domain, columns_of(geometry) or ()
        self._coarsening = max(math.sqrt(math.prod(columns) / MOST_JUDGED_CELLS), 1.0)
        if isinstance(geometry, Section):
            self._coarsening = 1.0
        elif self._coarsening > 1:
            geometry = with_columns(
                geometry, tuple(max(round(n / self._coarsening), min(n, 4)) for n in columns)
            )
        shape = _shape(setup, geometry)
        self._planes = graded_planes(shape, setup.cell, geometry, setup.basis.foils)
        sheets = sum(domain.values[f"{x}.conductivity"] * domain.thickness[x] for x in COLLECTORS)
        # What one foil collects from. The foils of a stack have two coatings.
        area = domain.values["mesh.footprint"] / max(shape.foils("positive")[0].sum() / 2, 1)
        has_hot_spot = setup.thermal == "resolved" and domain.dimension == 3
        self._kelvin_a_watt = has_hot_spot * _HOT_SPOT * area / (_WIEDEMANN_FRANZ * sheets)
        self._has_shape = bool(setup.basis.shape)
        self._moves_hot_spot = has_hot_spot and self._has_shape
        self._factors: dict[Any, tuple[float, ...]] = {}

    @property
    def resistance(self) -> float:
        """Of both foils, in Ω m²."""
        plane = self._planes.at_level(0)
        return float((plane.resistances + plane.missed).sum())

    def as_given(self, currents: Currents) -> Error:
        return self._error(0, currents, _PLAIN) * (1 / self._coarsening)

    def graded(self, currents: Currents) -> Iterator[tuple[int, Error]]:
        """Each level, with its tabs' factors."""
        return (
            (level, self._error(level, currents, _CORRECTED)) for level in self._planes.levels()
        )

    def suits_a_shape(self, level: int, volts: float) -> bool:
        """Whether it is fine enough for the derivatives by the shape, if that has controls."""
        own = self._planes.at_level(level)
        if self._has_shape and (abs(own.missed) > own.resistances * _MISSED_A_VOLT * volts).any():
            return False
        missed, first = (abs(self._planes.at_level(one).missed).sum() for one in (level, 0))
        return not self._moves_hot_spot or bool(missed <= first * _LEFT_A_VOLT * volts)

    def refinement(self, level: int, parts: int) -> Refinement:
        """With each cell of that level divided into so many `parts` along each axis."""
        cuts = tuple(
            tuple(divided(one, parts).tolist()) for one in self._planes.at_level(level).cuts
        )
        if cuts not in self._factors:
            self._factors[cuts] = self._planes.tab_factors(cuts, level + round(math.log2(parts)))
        return replace(Refinement(), plane=cuts, tab_factors=self._factors[cuts])

    def tab_factors(self, cuts: tuple[Cuts, ...]) -> tuple[float, ...]:
        """For any plane."""
        return self._planes.tab_factors(cuts, self._planes.level_of(cuts) or 0)

    def error_of(self, refinement: Refinement, currents: Currents) -> Error:
        """Of a plane that was chosen earlier."""
        level = self._planes.level_of(refinement.plane) if refinement.plane else None
        return (
            self.as_given(currents) if level is None else self._error(level, currents, _CORRECTED)
        )

    def _error(self, level: int, currents: Currents, share: float) -> Error:
        missed, first = (abs(self._planes.at_level(one).missed).sum() for one in (level, 0))
        # Near a tab, errors fall faster than the resistance that is missed.
        left = missed / (first or 1.0)
        others = (
            share * currents.in_a_step / STEP_VOLTS,
            _MARGIN * left * currents.peak,
            self._kelvin_a_watt * left**0.5 * currents.heating**2 / KELVIN_A_VOLT,
        )
        return Error(share * currents.mean, max(share * currents.mean, *others)) * float(missed)


def plane_of(setup: Setup) -> Plane | None:
    """On rank 0, if the foils have a resistance and their mesh is our own."""
    discretisation, geometry = setup.discretisation, setup.geometry
    is_ours = not (isinstance(geometry, MeshFile) or discretisation.domain.ideal_collectors)
    if setup.comm.rank or not is_ours:
        return None
    return discretisation.once("plane", lambda: Plane(setup))


def divided_plane(setup: Setup, plane: Plane | None, mesh: Refinement, parts: int) -> Refinement:
    """With each cell of its plane in so many parts along each axis."""
    lines: Any = mesh.plane or [range(n + 1) for n in _shape(setup, setup.geometry).intervals()]
    cuts = tuple(tuple(divided(one, parts).tolist()) for one in lines)
    return replace(mesh, plane=cuts, tab_factors=plane.tab_factors(cuts) if plane else ())


def _shape(setup: Setup, geometry: Any) -> Flat:
    fineness = Resolution(1, 1, 1), Refinement()
    cell, foils = setup.basis.as_meshed(setup.cell), setup.basis.foils
    return layered_shape(cell, geometry, fineness, foils, MPI.COMM_SELF, [])


def electrode_area(setup: Setup) -> float:
    """Of the whole cell that a model stands for."""
    cell, ratio = setup.cell, setup.discretisation.domain.area_ratio
    return float(cell["cell.electrode_area"] * cell["cell.electrode_pairs"] * ratio)


def _currents(attempt: Attempt) -> list[float]:
    setup, trace = attempt.setup, attempt.trace
    unit = setup.discretisation.unit_current(attempt.cell) / electrode_area(setup)
    currents, seconds = unit * trace.readings[:, END, C_RATE], trace.ends - trace.starts
    heat = np.cumsum(seconds * currents**2)
    heating = (heat - np.interp(trace.ends - _HEATING_SECONDS, trace.ends, heat)).max()
    means = time_means(currents, seconds, pulses(trace))
    return [*means, math.sqrt(max(heating, 0.0) / _HEATING_SECONDS), np.abs(currents).max()]
