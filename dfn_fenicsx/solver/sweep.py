"""The loop over cells, in C, with every index worked out beforehand."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver import compiler
from dfn_fenicsx.solver.layout import Array


@dataclass(frozen=True)
class Entities:
    """Cells, or facets of cells, to integrate over."""

    points: Array
    #: The corners of each, as rows of `points`.
    corners: Indices
    facets: Indices


@dataclass(frozen=True)
class Sweep:
    """One kernel over some entities. Each table of slots has a row for each entity."""

    source: compiler.Source
    entities: Entities
    inputs: Indices
    extras: Indices
    tensor_size: int
    #: The entries of the element tensor that are kept, and the slots that they are added to.
    picks: Indices
    outputs: Indices


class _CSweep(ctypes.Structure):
    _fields_ = (
        ("tabulate", ctypes.c_void_p),
        ("sizes", ctypes.c_int64 * 6),
        ("arrays", ctypes.c_void_p * 7),
    )


def bind(
    comm: Any, sweeps: Sequence[Sweep], inputs: Array, extras: Array, output: Array
) -> Callable[[], None]:
    """A function that fills `output` with the sum of the sweeps."""
    loop = resources.files(__package__).joinpath("sweep.c").read_text(encoding="utf-8")
    driver, *libraries = compiler.load(
        comm, [compiler.Source(loop, lambda: loop), *(sweep.source for sweep in sweeps)]
    )
    packed, arrays = (_CSweep * len(sweeps))(), [inputs, extras, output]
    for entry, sweep, library in zip(packed, sweeps, libraries, strict=True):
        on = sweep.entities
        tables = (on.corners, on.facets, sweep.inputs, sweep.extras, sweep.picks, sweep.outputs)
        own = [
            np.ascontiguousarray(on.points, dtype=np.float64),
            *(np.ascontiguousarray(table, dtype=np.int32) for table in tables),
        ]
        entry.tabulate = ctypes.cast(library.kernel, ctypes.c_void_p)
        widths = (sweep.inputs.shape[1], sweep.extras.shape[1])
        entry.sizes[:] = (*on.corners.shape, *widths, sweep.tensor_size, len(sweep.picks))
        entry.arrays[:] = [array.ctypes.data for array in own]
        arrays += own
    run = driver.run_sweeps
    run.restype = None
    arguments = (
        packed,
        ctypes.c_int64(len(sweeps)),
        *(ctypes.c_void_p(array.ctypes.data) for array in (inputs, extras, output)),
        ctypes.c_int64(len(output)),
    )

    def assemble(keep_alive: object = arrays) -> None:
        run(*arguments)

    return assemble
