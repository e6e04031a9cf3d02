"""Splits a model's ranks into groups, each of which can solve all of a calibration's tests."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dfn_fenicsx.calibration.replay import Replay
from dfn_fenicsx.model import Model
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.saved_state import SavedState
from dfn_fenicsx.runs.start import GivenStart, Start, UniformStart
from dfn_fenicsx.solver.time.stepper import END
from dfn_fenicsx.stack import MPI

# Ranks are to spare while each would hold fewer unknowns than this.
_UNKNOWNS_A_RANK = 50_000


@dataclass(frozen=True)
class FitGroup:
    """This rank's group, which is `number` of `count`."""

    replays: Sequence[Replay]
    #: The ranks that share out the files: in P2D the group, and else this rank alone.
    sharing: Any
    number: int
    count: int
    is_leader: bool


@contextmanager
def fit_group(
    model: Model, replays: Sequence[Replay], jobs: int, p2d: bool = False
) -> Iterator[FitGroup]:
    """One of at most `jobs` groups. With `p2d` it solves one column of the model's cell."""
    comm, is_column = model.comm, p2d or model.geometry is None
    ranks_needed = 1 if is_column else math.ceil(model.unknowns / _UNKNOWNS_A_RANK)
    count = max(min(jobs, comm.size // ranks_needed), 1)
    number = comm.rank * count // comm.size
    group = comm.Split(number, comm.rank) if count > 1 else comm
    if p2d or count > 1 or (is_column and comm.size > 1):
        moved = copy.copy(model)
        moved._geometry = None if is_column else model.geometry
        moved._comm = MPI.COMM_SELF if is_column else group
        moved._discretise({} if p2d else None)  # The cell has the means of graded parameters.
        own = moved._discretisation
        # Loads are in C-rates, so they suit a column as they are.
        replays = [
            replace(one, discretisation=own, start=_start_on(own, one, model)) for one in replays
        ]
    yield FitGroup(replays, group if is_column else MPI.COMM_SELF, number, count, group.rank == 0)
    if count > 1:
        group.Free()


def saved_start(replay: Replay, model: Model) -> SavedState:
    """All the model's ranks ask together."""
    state = replay.start.snapshot(model.cell)[END]
    return SavedState.of(replay.discretisation, state, everywhere=True)


def _start_on(discretisation: Discretisation, replay: Replay, model: Model) -> Start:
    start = replay.start
    if isinstance(start, UniformStart):
        return UniformStart(discretisation, start._soc, start._voltage)
    return GivenStart(saved_start(replay, model).on(discretisation))
