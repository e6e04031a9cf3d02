"""Splits a model's ranks into groups, each of which can solve all of a calibration's tests."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dfn_fenicsx.calibration.spectra import AnyReplay, SpectrumReplay
from dfn_fenicsx.parallel import RankGroup, rank_groups
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.stack import MPI

# Ranks are to spare while each would hold fewer unknowns than this.
_UNKNOWNS_A_RANK = 50_000


@dataclass(frozen=True)
class FitGroup(RankGroup):
    replays: Sequence[AnyReplay]
    #: The ranks that share out the files: in P2D the group, and else this rank alone.
    sharing: Any


@contextmanager
def fit_group(
    model: Setup, replays: Sequence[AnyReplay], jobs: int, p2d: bool = False
) -> Iterator[FitGroup]:
    """One of at most `jobs` groups. With `p2d` it solves one column of the model's cell."""
    is_column = p2d or model.geometry is None
    least = 1 if is_column else math.ceil(model.discretisation.unknowns / _UNKNOWNS_A_RANK)
    with rank_groups(model.comm, jobs, least) as group:
        if p2d or (group.count > 1 and not is_column):
            replays = list(_moved(model, replays, group.comm, p2d))
        yield FitGroup(
            group.comm,
            group.number,
            group.count,
            replays,
            group.comm if is_column else MPI.COMM_SELF,
        )


def _moved(model: Setup, replays: Sequence[AnyReplay], comm: Any, p2d: bool) -> Iterator[AnyReplay]:
    """Those that shared a mesh still do."""
    built: dict[Any, Setup] = {}
    for replay in replays:
        old = replay.sweep.setup if isinstance(replay, SpectrumReplay) else model
        if (key := (type(replay), old.refinement)) not in built:
            # The cell has the means of graded parameters. Loads are in C-rates, so they suit it.
            changes: Any = {"geometry": None, "graded": {}} if p2d else {"graded": old.graded}
            built[key] = old.meshed(comm=comm, **changes)
        yield replay.on(replace(built[key], cell=old.cell))
