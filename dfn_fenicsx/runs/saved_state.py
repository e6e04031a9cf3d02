"""The end of a run, in a form that does not depend on the ranks, and its file."""

import contextlib
import json
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import IO

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.equations import parameters_in
from dfn_fenicsx.forms.submodel import Output
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.assembly.layout import Array

FILE_NAME = "state.npz"
FORMAT_VERSION = 1
#: With another value of one of these, a state holds other lithium or rests at another voltage.
INVENTORY = (
    *(
        f"{x}.{name}"
        for x in ELECTRODES
        for name in ("max_concentration", "active_fraction", "ocp")
    ),
    *(f"{x}.{name}" for x in LAYERS for name in ("thickness", "porosity")),
    "cell.electrode_area",
    "cell.electrode_pairs",
)


@dataclass(frozen=True)
class SavedState:
    """Each variable by (global node, component), in its physical unit; zero where it has no value.

    `shape` is the count of node numbers, the cells in each porous layer, and for each electrode
    whether its particles are stored as modes.
    """

    shape: tuple[int, ...]
    #: Some moments of the nodes' places in the plane, which tell one geometry from another.
    outline: Array
    values: Mapping[str, Array]
    #: `what_a_state_means` of the cell that it came from, as far as that is known.
    cell: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls, discretisation: Discretisation, state: Array, everywhere: bool = False
    ) -> "SavedState":
        """Only the mesh's first rank gets the values, unless they are wanted `everywhere`."""
        layout, comm = discretisation.layout, discretisation.layout.comm
        values = {}
        for name, slots, nodes, count in _variables(discretisation):
            mine = np.full(1, layout.owns_cell_values)
            if layout.variables[name].regions:
                mine = discretisation.domain.node_owners == comm.rank
            part = nodes[mine], _scale(discretisation, name) * state[slots[mine]]
            if parts := comm.allgather(part) if everywhere else comm.gather(part):
                values[name] = np.zeros((count, slots.shape[1]))
                for ids, rows in parts:
                    values[name][ids] = rows
        return cls(*mesh_identity(discretisation), values)

    def on(self, discretisation: Discretisation) -> Array:
        if not self.fits(discretisation):
            others = ", ".join(sorted(self.values.keys() ^ discretisation.layout.variables.keys()))
            raise InputError(
                "the initial state comes from a run with another geometry, resolution, thermal "
                "model, physics or kind of solid diffusivity: continue it with the same ones"
                + f". Only one of the two has {others}"
                * bool(others)
            )
        state = np.zeros(discretisation.layout.size)
        for name, slots, nodes, _ in _variables(discretisation):
            state[slots] = self.values[name][nodes] / _scale(discretisation, name)
        state[discretisation.layout.zero] = 0
        return state

    def fits(self, discretisation: Discretisation) -> bool:
        shapes = {name: (n, slots.shape[1]) for name, slots, _, n in _variables(discretisation)}
        own = {name: saved.shape for name, saved in self.values.items()}
        shape, outline = mesh_identity(discretisation)
        is_alike = self.outline.shape == outline.shape and np.allclose(
            self.outline, outline, 1e-8, 0
        )
        return self.shape == shape and own == shapes and bool(is_alike)

    def write(self, file: IO[bytes]) -> None:
        arrays = {
            "format_version": FORMAT_VERSION,
            "shape": self.shape,
            "outline": self.outline,
            **self.values,
            **{f"cell/{name}": value for name, value in self.cell.items()},
        }
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "SavedState":
        file = Path(path, FILE_NAME) if os.path.isdir(path) else Path(path)
        if not os.path.isfile(file):
            raise InputError(
                f"initial: there is no saved state at {file}. A rest voltage is written '3.7 V'"
            )
        values = read_arrays(file, "a saved state", FORMAT_VERSION, ["shape", "outline"])
        cell = {name[5:]: values.pop(name) for name in list(values) if name.startswith("cell/")}
        shape, outline = tuple(map(int, values.pop("shape").ravel())), values.pop("outline")
        return cls(shape, outline, values, cell or _cell_in_summary(file.parent))


def what_a_state_means(discretisation: Discretisation, cell: Cell) -> dict[str, Array]:
    """Its `INVENTORY` and initial values. A potential goes by its values at a few points."""
    materials = Materials(cell.values, cell.functions, cell["cell.reference_temperature"])
    names = [*INVENTORY, *discretisation.initial_values]
    if discretisation.equations.declared.has_users:
        names += discretisation.once("inventory", lambda: _in_fractions(discretisation))
    numbers = {name: cell.values.get(name) for name in names}
    potentials = {f"{x}.ocp": materials.potential(x, np.linspace(0.3, 0.9, 7)) for x in ELECTRODES}
    known = {name: np.array(one) for name, one in numbers.items() if one is not None}
    return known | {name: np.nan_to_num(one) for name, one in potentials.items()}


def _in_fractions(discretisation: Discretisation) -> list[str]:
    """The parameters by which submodels change the room for lithium."""
    fractions = (
        Output("pores", LAYERS, "", itemgetter("porosity")),
        Output("solid", ELECTRODES, "", itemgetter("active_fraction")),
    )
    return sorted(parameters_in(discretisation.equations.reporting(fractions)))


def _cell_in_summary(folder: Path) -> dict[str, Array]:
    """The states of release 0.1.0 do not name their cell, but the summary beside them does."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        stated = json.loads((folder / "summary.json").read_bytes())["inputs"]["parameters"]
        return {name: np.array(one) for name, one in {**stated}.items() if type(one) is float}
    return {}


def _scale(discretisation: Discretisation, name: str) -> float:
    """The current and the charge are stored in units of the nominal capacity."""
    unit = discretisation.basis.current_scale if name in ("c_rate", "charge") else 1.0
    return unit * discretisation.layout.variables[name].scale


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


def mesh_identity(discretisation: Discretisation) -> tuple[tuple[int, ...], Array]:
    domain = discretisation.domain
    shape = (
        domain.node_count,
        *(domain.comm.allreduce(len(domain.regions[layer])) for layer in LAYERS),
        *(int(bool(discretisation.layout.variables[f"{x}.particle"].update)) for x in ELECTRODES),
    )
    mine = domain.node_owners == domain.comm.rank
    points = np.abs(domain.points[mine])
    if domain.columns and domain.is_flat:
        points[:, domain.columns.through_axis] = 0
    moments = np.hstack([points.sum(axis=0), domain.node_ids[mine] @ points**2])
    return shape, domain.comm.allreduce(moments)
