"""The memory that a model will take, worked out before its mesh is built."""

import contextlib
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dfn_fenicsx.checks import from_environment
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.submodel import Variable
from dfn_fenicsx.stack import MPI

# Measured peaks of a forward run, in bytes: see docs/scaling.md.
_A_RANK = 300e6
# At a node: for the plain model's 4 fields and 4 numbers of the whole cell, and for each more.
_A_NODE, _A_FIELD, _A_NUMBER = 5900.0, 2200.0, 1000.0
# For each entry of the matrix of a state with several components that is solved for.
_AN_ENTRY = 45.0
# Smaller meshes fit wherever the package loads.
_SMALL = 20_000
# Of the memory, what a mesh may take that the user did not ask for.
_CHOSEN_SHARE = 0.75


class TooLarge(InputError):
    """A mesh would not fit in memory."""


class MemoryEstimate:
    def __init__(self, variables: Iterable[Variable], comm: Any, is_chosen: bool = False) -> None:
        self._share = _CHOSEN_SHARE if is_chosen else 1.0
        solved = [one for one in variables if not one.update]
        fields = sum(bool(one.regions) and one.components == 1 for one in solved)
        numbers = sum(not one.regions for one in solved)
        entries = sum(one.components**2 for one in solved if one.components > 1)
        further = _A_FIELD * (fields - 4) + _A_NUMBER * (numbers - 4) + _AN_ENTRY * entries
        self._a_node, self._comm = _A_NODE + further, comm
        #: Over all ranks, or None for a small model.
        self.bytes: float | None = None

    def admit(self, nodes: float) -> None:
        if nodes < _SMALL:
            return
        comm = self._comm
        self.bytes = comm.size * _A_RANK + nodes * self._a_node
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        needed, limit = self.bytes * machine.size / comm.size, self._share * _machine_bytes()
        machine.Free()
        if too_much := [pair for pair in comm.allgather((needed, limit)) if pair[0] > pair[1]]:
            needed, limit = too_much[0]
            raise TooLarge(
                f"a mesh of about {nodes:,.0f} nodes needs about {needed / 1e9:.3g} GB on a "
                f"machine that has {limit / 1e9:.3g} GB. Use fewer columns, a lower resolution or "
                "more machines, or state the memory in DFN_MEMORY_GB"
            )


def _machine_bytes() -> float:
    """What the user states, or else the least of the machine's memory and its control groups'."""
    if stated := from_environment("DFN_MEMORY_GB", 0.0):
        return 1e9 * stated
    limits = [math.inf]
    with contextlib.suppress(OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    files = [Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        files += [Path("/sys/fs/cgroup", group, "memory.max") for group in (own, *own.parents)]
    for file in files:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limits)
