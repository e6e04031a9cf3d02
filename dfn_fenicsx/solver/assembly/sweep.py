"""The loop over a term's entities, in C, with every index worked out beforehand."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.forms.calls import Call
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly import compiler, programs
from dfn_fenicsx.solver.assembly.entities import Entities
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True)
class Sweep:
    """One kernel over some entities. It reads [shared | inputs | shared extras | extras].

    `shared` has the slots that are the same for all entities. The other tables of slots have a
    row for each entity.
    """

    kernel: compiler.Source
    entities: Entities
    shared: Indices
    inputs: Indices
    #: Each call that the kernel makes, the input that is 1 while it is not needed, and the first
    #: input of its correction. Either may be -1.
    calls: Sequence[tuple[Call, int, int]]
    extras: Indices
    outputs: Indices
    #: The entries of the element tensor that go to `outputs`, and how many it has in all.
    picks: Indices
    tensor_size: int
    #: Whether the shared slots are read from the extras too.
    shares_extras: bool = False
    #: Whether the tensor begins with an entry for each shared slot.
    shares_outputs: bool = False

    def source(self) -> compiler.Source:
        macros = {
            "SHARED": len(self.shared),
            "SHARED_EXTRAS": len(self.shared) * self.shares_extras,
            "SHARED_OUTPUTS": len(self.shared) * self.shares_outputs,
            "INPUTS": self.inputs.shape[1],
            "EXTRAS": self.extras.shape[1],
            "OUTPUTS": len(self.picks),
            "PICKS": ", ".join(map(str, self.picks.tolist())) or "0",
            "TENSOR": self.tensor_size,
            "CORNERS": self.entities.nodes.shape[1] if self.entities.points.size else 0,
            "SIZES": self.entities.sizes.shape[1],
        }
        head = compiler.c_file("assembly/prelude.c")
        tail = compiler.defines(macros) + compiler.c_file("assembly/sweep.c")
        return compiler.Source(
            head + self.kernel.identity + tail,
            lambda: head + self.kernel.write() + tail,
            self.kernel.has_loops,
        )


class _CSweep(ctypes.Structure):
    _fields_ = (
        ("functions", ctypes.c_void_p * 4),
        ("entities", ctypes.c_int64),
        ("arrays", ctypes.c_void_p * 10),
    )


class Assembly(ctypes.Structure):
    """As in prelude.c. Calling it fills its output."""

    _fields_ = (
        ("sweeps", ctypes.c_void_p),
        ("count", ctypes.c_int64),
        ("arrays", ctypes.c_void_p * 3),
        ("output_size", ctypes.c_int64),
    )

    def __call__(self) -> None:
        self.library.assemble(ctypes.byref(self))


def address(array: Any) -> int:
    """Of a contiguous array that may be written to. This is faster than `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0


def bind(
    comm: Any, sweeps: Sequence[Sweep], inputs: Array, extras: Array, output: Array
) -> Assembly:
    code = compiler.c_file("assembly/prelude.c") + compiler.c_file("assembly/functions.c")
    sources = [compiler.Source(code, lambda: code), *(sweep.source() for sweep in sweeps)]
    functions, *libraries = compiler.load(comm, sources)
    packed, arrays = (_CSweep * len(sweeps))(), [inputs, extras, output]
    for entry, sweep, library in zip(packed, sweeps, libraries, strict=True):
        on = sweep.entities
        corners = on.nodes if on.points.size else on.nodes[:0]
        tables = (corners, sweep.shared, sweep.inputs, sweep.extras, sweep.outputs)
        called = [call.function and programs.packed(call) for call, *_ in sweep.calls]
        corrections = [
            call.correction and programs.packed_correction(call, first)
            for call, _, first in sweep.calls
        ]
        own: list[Any] = [
            *(np.ascontiguousarray(table, dtype=np.float64) for table in (on.points, on.sizes)),
            *(np.ascontiguousarray(table, dtype=np.int32) for table in tables),
            *(
                np.array([ctypes.addressof(one) if one else 0 for one in each], dtype=np.uintp)
                for each in (called, corrections)
            ),
            np.array([unless for _, unless, _ in sweep.calls], dtype=np.int32),
        ]
        needed = library.run, functions.evaluate, functions.correct, functions.correct_transposed
        entry.functions[:] = [ctypes.cast(one, ctypes.c_void_p).value for one in needed]
        entry.entities = len(on.nodes)
        entry.arrays[:] = [array.ctypes.data for array in own]
        arrays += own + called + corrections
    addresses = tuple(map(address, arrays[:3]))
    assembly = Assembly(ctypes.addressof(packed), len(sweeps), addresses, len(output))
    # C holds only their addresses.
    assembly.library, assembly.kept = functions, (packed, arrays)
    return assembly
