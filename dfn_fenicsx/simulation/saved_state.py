"""The end of a run, in a form that does not depend on the ranks, and its file."""

import os
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.physics.equations import POROUS_LAYERS
from dfn_fenicsx.simulation.discretisation import Discretisation
from dfn_fenicsx.solver.layout import Array

FILE_NAME = "state.npz"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class SavedState:
    """Each variable by (global node, component), in its physical unit; zero where it has no value.

    `shape` is the number of columns, the cells through each porous layer, and for each electrode
    whether its particles are stored as modes.
    """

    shape: tuple[int, ...]
    values: Mapping[str, Array]

    @classmethod
    def of(cls, discretisation: Discretisation, state: Array) -> "SavedState":
        layout, domain = discretisation.layout, discretisation.domain
        values = {}
        for name, slots, nodes, count in _variables(discretisation):
            whole = np.zeros((count, slots.shape[1]))
            mine = domain.node_owners == layout.comm.rank if count > 1 else layout.owns_cell_values
            whole[nodes] = layout.variables[name].scale * state[slots] * np.reshape(mine, (-1, 1))
            values[name] = layout.comm.allreduce(whole)
        return cls(_shape(discretisation), values)

    def on(self, discretisation: Discretisation) -> Array:
        layout = discretisation.layout
        state = np.zeros(layout.size)
        for name, slots, nodes, count in _variables(discretisation):
            saved = self.values.get(name, state[:0])
            if self.shape != _shape(discretisation) or saved.shape != (count, slots.shape[1]):
                raise InputError(
                    "the initial state comes from a run with another geometry, resolution or kind "
                    "of solid diffusivity: continue it with the same ones"
                )
            state[slots] = saved[nodes] / layout.variables[name].scale
        state[layout.zero] = state[layout.slots["charge"]] = 0
        return state

    def write(self, file: IO[bytes]) -> None:
        arrays = {"format_version": FORMAT_VERSION, "shape": self.shape, **self.values}
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "SavedState":
        file = Path(path, FILE_NAME) if os.path.isdir(path) else Path(path)
        if not os.path.isfile(file):
            raise InputError(
                f"initial: there is no saved state at {file}. A rest voltage is written '3.7 V'"
            )
        try:
            with zipfile.ZipFile(file), np.load(file, allow_pickle=False) as archive:
                values = {name: np.asarray(archive[name], dtype=float) for name in archive.files}
            version, shape = int(values.pop("format_version")), tuple(map(int, values.pop("shape")))
        except Exception as error:  # NumPy and zipfile have many errors for a damaged file.
            raise InputError(f"{file} is not a saved state ({error})") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{file} has format version {version}: it needs a later dfn-fenicsx")
        if not all(np.isfinite(array).all() for array in values.values()):
            raise InputError(f"{file} holds values that are not finite")
        return cls(shape, values)


def _variables(discretisation: Discretisation) -> Iterator[tuple[str, Indices, Indices, int]]:
    domain = discretisation.domain
    for name, variable in discretisation.layout.variables.items():
        slots = discretisation.layout.slots[name]
        if variable.regions:
            yield name, slots, domain.node_ids, domain.columns * domain.levels
        else:
            yield name, slots, np.zeros(1, dtype=int), 1


def _shape(discretisation: Discretisation) -> tuple[int, ...]:
    domain = discretisation.domain
    particles = discretisation.equations.particles.values()
    return (
        domain.columns,
        *(domain.slabs[layer] for layer in POROUS_LAYERS),
        *(int(particle.variable.condensed) for particle in particles),
    )
