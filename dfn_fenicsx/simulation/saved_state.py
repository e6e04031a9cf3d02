"""The end of a run, in a form that does not depend on the ranks, and its file."""

import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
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

    `shape` is the count of node numbers, the cells in each porous layer, and for each electrode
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
        variables = list(_variables(discretisation))
        shapes = {name: (count, slots.shape[1]) for name, slots, _, count in variables}
        own = {name: saved.shape for name, saved in self.values.items()}
        if self.shape != _shape(discretisation) or own != shapes:
            raise InputError(
                "the initial state comes from a run with another geometry, resolution, thermal "
                "model or kind of solid diffusivity: continue it with the same ones"
            )
        for name, slots, nodes, _ in variables:
            state[slots] = self.values[name][nodes] / layout.variables[name].scale
        state[layout.zero] = 0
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
        values = read_arrays(file, "a saved state", FORMAT_VERSION, ["shape"])
        return cls(tuple(map(int, values.pop("shape").ravel())), values)


def read_arrays(file: Path, kind: str, latest: int, needed: Sequence[str]) -> dict[str, Array]:
    """The finite numbers in an .npz file, if its format version is known."""
    try:
        with zipfile.ZipFile(file), np.load(file, allow_pickle=False) as archive:
            values = {name: np.asarray(archive[name], dtype=float) for name in archive.files}
        version = int(values.pop("format_version"))
    except Exception as error:  # NumPy and zipfile have many errors for a damaged file.
        raise InputError(f"{file} is not {kind} ({error})") from None
    if version > latest:
        raise InputError(f"{file} has format version {version}: it needs a later dfn-fenicsx")
    if missing := [name for name in needed if name not in values]:
        raise InputError(f"{file} is not {kind}: it has no {missing[0]}")
    if not all(np.isfinite(array).all() for array in values.values()):
        raise InputError(f"{file} holds values that are not finite")
    return values


def _variables(discretisation: Discretisation) -> Iterator[tuple[str, Indices, Indices, int]]:
    domain = discretisation.domain
    for name, variable in discretisation.layout.variables.items():
        slots = discretisation.layout.slots[name]
        if variable.regions:
            yield name, slots, domain.node_ids, domain.node_count
        else:
            yield name, slots, np.zeros(1, dtype=int), 1


def _shape(discretisation: Discretisation) -> tuple[int, ...]:
    domain = discretisation.domain
    particles = discretisation.equations.particles.values()
    return (
        domain.node_count,
        *(domain.comm.allreduce(len(domain.regions[layer])) for layer in POROUS_LAYERS),
        *(int(particle.variable.condensed) for particle in particles),
    )
