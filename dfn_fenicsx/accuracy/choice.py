"""Chooses the mesh for some duties, before any of them is run in 2D or 3D.

One column of the cell, with the foils' resistance, tells what the layers and particles need and
how large the currents are. The plane follows from those. Nothing else bears on the choice, so it
is the same after any earlier runs and on any number of ranks.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dfn_fenicsx.accuracy.column import ColumnSearch, quietly
from dfn_fenicsx.accuracy.differences import Error
from dfn_fenicsx.accuracy.estimate import ErrorEstimate
from dfn_fenicsx.accuracy.plane import (
    MOST_JUDGED_CELLS,
    Currents,
    Plane,
    divided_plane,
    electrode_area,
    plane_of,
)
from dfn_fenicsx.accuracy.unevenness import is_uneven, measured
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.geometry import MeshFile
from dfn_fenicsx.geometry.foils import size
from dfn_fenicsx.geometry.refinement import FINEST, Refinement
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.runs.attempt import Duty
from dfn_fenicsx.runs.goal import USUAL_ACCURACY
from dfn_fenicsx.runs.memory import TooLarge
from dfn_fenicsx.runs.setup import Setup

# Of the accuracy: what the layers and particles may take, and what a plane as given may add.
_COLUMN_SHARE, _PLANE_SHARE = 0.75, 0.25
# What a measured error of the plane may take.
_UNEVEN_SHARE = 0.5
# A search goes on with its mesh until the error is this many times what it was chosen for.
_PATIENCE = 1.3
# The highest level of the layers in 2D and 3D, at the usual accuracy. It has about 400 cells.
_MOST_LAYERS = 4
_AS_GIVEN = Refinement()
_LOGGER = logging.getLogger("dfn_fenicsx")

#: A mesh, and its errors by their causes.
type Option = tuple[Refinement, dict[str, Error]]


@dataclass(frozen=True)
class Choice:
    setup: Setup
    estimate: ErrorEstimate

    @property
    def warning(self) -> str | None:
        return self.estimate.warning(self.setup)

    @property
    def described(self) -> Callable[[], dict[str, Any]]:
        """For a record, which seldom needs it."""
        return partial(self.estimate.described, self.setup)

    def announce(self) -> None:
        """Before a run that will take longer than the model's size promised."""
        if self.setup.refinement != Refinement() and self.setup.comm.rank == 0:
            unknowns, goal = self.setup.discretisation.unknowns, 1e3 * self.setup.goal.volts
            _LOGGER.info(f"Refined the mesh to {unknowns:,} unknowns, for {goal:g} mV")


def choose_mesh(setup: Setup, duties: Sequence[Duty], kept: Refinement | None = None) -> Choice:
    """`setup` is a model's own. A mesh that is `kept` only gets finer, and only if it matters."""
    if setup.geometry is None:
        searches = [ColumnSearch(setup, duty, math.inf) for duty in duties]
        return settled(setup, searches, first_mesh(setup, duties, kept), kept is not None)
    plane, comm = plane_of(setup), setup.comm
    resistance = on_root(comm, lambda: plane.resistance if plane else 0.0)
    try:
        column = setup.column(resistance / electrode_area(setup))
    except Exception as error:  # A user's submodel may need the other dimensions in any way.
        return Choice(setup.refined(kept or Refinement()), ErrorEstimate({}, obstacle=str(error)))
    first, given = first_mesh(setup, duties, kept), duties
    own = column.refined(first.in_a_column)
    duties = [replace(one, start=one.start.on(own.discretisation)) for one in duties]
    searches = [ColumnSearch(column, duty, math.inf) for duty in duties]
    with quietly():
        options = on_root(comm, lambda: _options(setup, plane, searches, first, kept is not None))
    if is_uneven(setup):
        options = _for_unevenness(setup, plane, given, options)
    for number, (refinement, errors) in enumerate(options):
        try:
            return Choice(setup.refined(refinement), ErrorEstimate(errors, lacks_memory=number > 0))
        except TooLarge:
            if number == len(options) - 1:
                raise
    raise AssertionError("there is always an option")


def first_mesh(setup: Setup, duties: Sequence[Duty], kept: Refinement | None) -> Refinement:
    """A run that goes on from another begins with its layers and particles."""
    if kept is not None:
        return kept
    recipes = [recipe for duty in duties if (recipe := duty.start.recipe)]
    if not recipes:
        return _AS_GIVEN
    earlier = [one.refinement for one in recipes if one.resolution == setup.resolution]
    levels = {x: max((getattr(one, x) for one in earlier), default=0) for x in _free(setup, duties)}
    return Refinement(**levels)  # type: ignore[arg-type]


def settled(
    setup: Setup, searches: Sequence[ColumnSearch], first: Refinement, is_kept: bool
) -> Choice:
    """In P2D."""
    refinement, errors = _search(setup, searches, first, is_kept)
    return Choice(setup.refined(refinement), ErrorEstimate(errors))


def _search(
    setup: Setup, searches: Sequence[ColumnSearch], refinement: Refinement, is_kept: bool
) -> Option:
    """The mesh that serves them all, and the errors of the worst."""
    budget = _COLUMN_SHARE * setup.goal.volts * (_PATIENCE if is_kept else 1)
    found = []
    for search in searches:
        refinement, errors = search.refine(refinement, _free(setup, [search.duty]), budget)
        found.append((refinement, errors))
    every = [
        errors if own == refinement else search.refine(refinement, {}, budget)[1]
        for search, (own, errors) in zip(searches, found, strict=True)
    ]
    return refinement, max(every, key=lambda errors: ErrorEstimate(errors).voltage)


def _options(
    setup: Setup,
    plane: Plane | None,
    searches: Sequence[ColumnSearch],
    first: Refinement,
    is_kept: bool,
) -> list[Option]:
    """The mesh that is wanted, and then ever coarser ones, in case memory runs out."""
    least = first.in_a_column
    wanted, errors = _search(setup, searches, least, is_kept)
    columns = [(wanted, errors)]
    for name in ("layers", *ELECTRODES):
        while getattr(wanted, name) > getattr(least, name):
            wanted = replace(wanted, **{name: getattr(wanted, name) - 1})
            # By the order of the scheme, since measuring would cost runs that are seldom needed.
            errors = errors | {name: Error(*[max(4 * errors[name].worst, setup.goal.volts)] * 2)}
            columns.append((wanted, errors))
    planes = [as_it_is := (first, Error())]
    if plane:
        currents = Currents.of([search.attempt(columns[0][0]) for search in searches])
        planes = _planes(setup, plane, currents, first, is_kept)
        as_it_is = first, plane.error_of(first, currents)
    # The plane gives way first, since its tabs' factors keep the voltage right.
    pairs = [*((columns[0], one) for one in planes), *((one, planes[-1]) for one in columns[1:])]
    # A mesh that is chosen must leave memory to spare, but the one that it began with need not.
    pairs.append((columns[-1], as_it_is))
    return [
        (replace(own, plane=cut.plane, tab_factors=cut.tab_factors), errors | {"plane": error})
        for (own, errors), (cut, error) in pairs
    ]


def _for_unevenness(
    setup: Setup, plane: Plane | None, duties: Sequence[Duty], options: list[Option]
) -> list[Option]:
    """With a measured error of the plane, and with finer planes where that needs them."""
    goal, (mesh, errors) = setup.goal, options[0]
    is_free = goal.has_free_plane and not goal.is_pinned
    if not is_free and math.prod(setup.recipe.columns or ()) > MOST_JUDGED_CELLS:
        return options

    def divide(own: Refinement, parts: int) -> Refinement:
        return on_root(setup.comm, lambda: divided_plane(setup, plane, own, parts))

    budget = _UNEVEN_SHARE * goal.volts / min(goal.factor, 1) ** 2 if is_free else math.inf
    if not (found := measured(setup, duties, mesh, divide, budget)):
        return options
    finer = [(divide(mesh, parts), errors | {"plane": error}) for parts, error in found[:0:-1]]
    return finer + [(one, own | {"plane": own["plane"] + found[0][1]}) for one, own in options]


def _planes(
    setup: Setup, plane: Plane, currents: Currents, first: Refinement, is_kept: bool
) -> list[tuple[Refinement, Error]]:
    """From the one that is wanted down to the coarsest."""
    goal, error = setup.goal, plane.error_of(first, currents)
    volts = goal.volts / min(goal.factor, 1) ** 2 * (_PATIENCE if is_kept else 1)
    parts = math.ceil(goal.factor)

    def serves(error: Error) -> bool:
        return error.voltage <= _PLANE_SHARE * volts and error.worst <= volts

    # A derivative by the shape is that of the foils' resistance, however little voltage that takes.
    lacks_factors = bool(setup.basis.shape) and not first.plane
    is_done = serves(error) and (is_kept or parts == 1) and not lacks_factors
    if goal.is_pinned or not goal.has_free_plane or is_done:
        return [(first, error)]
    levels = []
    for level, graded in plane.graded(currents):
        levels.append((level, parts, graded * (1 / parts)))
        if serves(graded) and plane.suits_a_shape(level, volts):
            break
    if parts > 1:
        levels.insert(0, (0, 1, levels[0][2] * parts))
    planes = [(plane.refinement(level, own), graded) for level, own, graded in levels[::-1]]
    finer = [one for one in planes if not first.plane or size(one[0].plane) > size(first.plane)]
    return [*finer, (first, error)] if first.plane else finer


def _free(setup: Setup, duties: Sequence[Duty]) -> dict[str, int]:
    """The directions that may be refined, and up to which level."""
    goal = setup.goal
    tighter = max(math.ceil(math.log(USUAL_ACCURACY / goal.volts, 4)), 0)
    layers = min(_MOST_LAYERS + (setup.geometry is None) + tighter, FINEST["layers"])
    most = FINEST | {"layers": layers}
    is_free = {
        "layers": goal.has_free_layers and not isinstance(setup.geometry, MeshFile),
        **dict.fromkeys(ELECTRODES, goal.has_free_layers),
        "steps": goal.has_free_steps and not any(one.time_step for one in duties),
    }
    return {name: most[name] for name in is_free if is_free[name] and not goal.is_pinned}
