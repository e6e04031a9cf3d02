"""The memory that a model will take, worked out before its mesh is built."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.checks import from_environment
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Resolution
from dfn_fenicsx.stack import MPI

# Measured peaks of a forward run, in bytes: see docs/performance.md.
_A_RANK, _A_NODE = 350e6, 7500.0
_HEAT_FACTOR = {"none": 1.0, "lumped": 1.2, "resolved": 1.6}
# For each entry of the matrix of a particle that is solved for at a node.
_A_PARTICLE_ENTRY = 90.0
# Smaller meshes fit wherever the package loads.
_SMALL = 20_000


class MemoryEstimate:
    def __init__(self, cell: Cell, resolution: Resolution, thermal: str, comm: Any) -> None:
        varying = sum(f"{side}.diffusivity" in cell.functions for side in ELECTRODES) / 2
        particles = varying * _A_PARTICLE_ENTRY * resolution.particle**2
        self._a_node, self._comm = _A_NODE * _HEAT_FACTOR[thermal] + particles, comm
        #: Over all ranks, or None for a small model.
        self.bytes: float | None = None

    def admit(self, nodes: float) -> None:
        if nodes < _SMALL:
            return
        comm = self._comm
        self.bytes = comm.size * _A_RANK + nodes * self._a_node
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        needed, limit = self.bytes * machine.size / comm.size, _machine_bytes()
        machine.Free()
        if too_much := [pair for pair in comm.allgather((needed, limit)) if pair[0] > pair[1]]:
            needed, limit = too_much[0]
            raise InputError(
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
