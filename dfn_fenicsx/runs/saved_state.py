"""The end of a run, in a form that does not depend on the ranks, and its file."""

import contextlib
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.equations import parameters_in
from dfn_fenicsx.forms.submodel import Output
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.geometry.exchange import looked_up
from dfn_fenicsx.geometry.refinement import MeshRecipe, Refinement
from dfn_fenicsx.geometry.resolution import Resolution
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.physics.surface_heat import CLOCKS
from dfn_fenicsx.runs.archive import Streamed, read_arrays, spans, write_arrays
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.assembly.layout import Array

FILE_NAME = "state.npz"
FORMAT_VERSION = 2
#: The name of the array that holds a `MeshRecipe`.
RECIPE = "mesh/recipe"
#: With another value of one of these, a state holds other lithium or rests at another voltage.
INVENTORY = (
    *(f"{x}.{name}" for x in LAYERS for name in ("thickness", "porosity")),
    "cell.electrode_area",
    "cell.electrode_pairs",
)
_OF_A_MATERIAL = ("max_concentration", "active_fraction", "particle_radius_spread")
# States that older files lack, and those of only some cooling. They start at 0.
_NEWER = ("ambient_shift", *CLOCKS)


class SharedArray:
    """A variable of a state by global node, which the ranks hold between them and ask together."""

    def __init__(self, discretisation: Discretisation, state: Array, name: str) -> None:
        layout, domain = discretisation.layout, discretisation.domain
        self._comm, self._state, self._scale = layout.comm, state, stored_unit(discretisation, name)
        self._slots, (self._ids, count) = layout.slots[name], _nodes(discretisation, name)
        self.shape = count, self._slots.shape[1]
        is_nodal = layout.variables[name].regions
        self._is_mine = (
            domain.node_owners == self._comm.rank if is_nodal else [layout.owns_cell_values]
        )

    def blocks(self) -> Iterator[Array]:
        """In the order of the nodes, on rank 0. The others get none."""
        mine = np.flatnonzero(self._is_mine)
        mine = mine[np.argsort(self._ids[mine])]
        ids = self._ids[mine]
        for start, stop in spans(*self.shape):
            inside = slice(*ids.searchsorted([start, stop]))
            self._comm.Barrier()  # Or blocks would pile up at rank 0 while it writes.
            if parts := self._comm.gather((ids[inside], self._values(mine[inside]))):
                block = np.zeros((stop - start, self.shape[1]))
                for nodes, rows in parts:
                    block[nodes - start] = rows
                yield block

    def rows(self, nodes: Indices) -> Array:
        return looked_up(self._comm, self._ids[self._is_mine], self._values(self._is_mine), nodes)

    def magnitude(self) -> float:
        """The sum of the absolute values."""
        return float(self._comm.allreduce(np.abs(self._values(self._is_mine)).sum()))

    def _values(self, nodes: Any) -> Array:
        return np.asarray(self._scale * self._state[self._slots[nodes]])


@dataclass(frozen=True)
class SavedState:
    """Each variable by (global node, component), in its physical unit; zero where it has no value.

    `shape` is the count of node numbers, the cells in each porous layer, and for each kind of
    particle whether it is stored as modes.
    """

    shape: tuple[int, ...]
    #: Some moments of the nodes' places in the plane, which tell one geometry from another.
    outline: Array
    #: Each is a `SharedArray` or a `StoredArray`, so no rank holds all of it.
    values: Mapping[str, Any]
    #: `what_a_state_means` of the cell that it came from, as far as that is known.
    cell: Mapping[str, Array] = field(default_factory=dict)
    #: Of its mesh. Release 0.1.0 stored none.
    recipe: MeshRecipe | None = None

    @classmethod
    def of(cls, discretisation: Discretisation, state: Array) -> "SavedState":
        names = discretisation.layout.variables
        values = {name: SharedArray(discretisation, state, name) for name in names}
        return cls(*mesh_identity(discretisation), values, recipe=discretisation.recipe)

    def on(self, discretisation: Discretisation, *count: int) -> Array:
        """This rank's part. With a `count`, the values are those of so many states."""
        if not self.fits(discretisation, *count):
            others = ", ".join(sorted(self.values.keys() ^ discretisation.layout.variables.keys()))
            raise InputError(
                "the initial state comes from a run with another geometry, thermal model, physics, "
                "materials or kind of solid diffusivity: continue it with the same ones. A state "
                "in P2D can also start any geometry but a mesh file"
                + f". Only one of the two has {others}"
                * bool(others)
            )
        layout = discretisation.layout
        state = np.zeros((*count, layout.size))
        for name in filter(self.values.__contains__, layout.slots):
            rows = self.values[name].rows(_nodes(discretisation, name)[0])
            state[..., layout.slots[name]] = rows / stored_unit(discretisation, name)
        state[..., layout.zero] = 0
        return state

    def fits(self, discretisation: Discretisation, *count: int) -> bool:
        shapes = {
            name: (*count, _nodes(discretisation, name)[1], slots.shape[1])
            for name, slots in discretisation.layout.slots.items()
            if name in self.values or name not in _NEWER
        }
        own = {x: one.shape for x, one in self.values.items() if x in shapes or x not in CLOCKS}
        shape, outline = mesh_identity(discretisation)
        is_alike = self.outline.shape == outline.shape and np.allclose(
            self.outline, outline, 1e-8, 0
        )
        return self.shape == shape and own == shapes and bool(is_alike)

    def likely_recipe(self, reader: Discretisation) -> MeshRecipe:
        """If it names none, that of P2D or of the reader's plane, with as many cells as it has."""
        if self.recipe:
            return self.recipe
        own, is_p2d = reader.recipe, self.outline.size == 2
        cells = np.array(self.shape[1:4], dtype=float)
        if not is_p2d:
            cells *= np.divide(astuple(own.resolution)[:3], mesh_identity(reader)[0][1:4])
        with contextlib.suppress(LookupError, TypeError, InputError):
            modes = self.values["negative.particle"].shape[1]
            resolution = Resolution(*[*cells.round().astype(int).tolist(), modes])
            return MeshRecipe(resolution, None if is_p2d else own.columns, Refinement())
        return own

    def write(self, file: Path, comm: Any) -> None:
        """`comm` is that of the mesh."""
        arrays = {
            "format_version": FORMAT_VERSION,
            "shape": self.shape,
            "outline": self.outline,
            **({RECIPE: self.recipe.stored()} if self.recipe else {}),
            **{name: Streamed(one.shape, one.blocks()) for name, one in self.values.items()},
            **{f"cell/{name}": value for name, value in self.cell.items()},
        }
        write_arrays(comm, contextlib.nullcontext(file), arrays, zipfile.ZIP_DEFLATED)

    @classmethod
    def read(cls, path: str | os.PathLike[str], comm: Any) -> "SavedState":
        file = on_root(comm, lambda: _file_at(path))
        values = read_arrays(comm, file, "a saved state", FORMAT_VERSION, ["shape", "outline"])
        of_cell = [name for name in values if name.startswith("cell/")]
        cell = {name[5:]: values.pop(name).whole() for name in of_cell}
        cell = cell or on_root(comm, lambda: _cell_in_summary(file.parent))
        shape, outline = values.pop("shape").whole(), values.pop("outline").whole()
        recipe = stored_recipe(values, file)
        return cls(tuple(map(int, shape.ravel())), outline, values, cell, recipe)


def stored_recipe(arrays: dict[str, Any], file: Path) -> MeshRecipe | None:
    """Takes it out of a file's arrays."""
    try:
        return MeshRecipe.read(arrays.pop(RECIPE).whole()) if RECIPE in arrays else None
    except (LookupError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{file} does not say rightly what its mesh is ({error})") from None


def what_a_state_means(discretisation: Discretisation, cell: Cell) -> dict[str, Array]:
    """Its `INVENTORY` and initial values. A potential goes by its values at a few points."""
    materials = Materials(cell.values, cell.functions, cell["cell.reference_temperature"])
    own = discretisation.materials
    names = [f"{x}.{name}" for x in own for name in _OF_A_MATERIAL]
    names += [*INVENTORY, *discretisation.initial_values]
    if discretisation.equations.declared.has_users:
        names += discretisation.once("inventory", lambda: _in_fractions(discretisation))
    numbers = {name: cell.values.get(name) for name in names}
    potentials = {f"{x}.ocp": materials.potential(x, np.linspace(0.3, 0.9, 7), 0) for x in own}
    known = {name: np.array(one) for name, one in numbers.items() if one is not None}
    return known | {name: np.nan_to_num(one) for name, one in potentials.items()}


def _in_fractions(discretisation: Discretisation) -> list[str]:
    """The parameters by which submodels change the room for lithium."""
    fractions = (
        Output("pores", LAYERS, "", itemgetter("porosity")),
        Output("solid", ELECTRODES, "", itemgetter("active_fraction")),
    )
    return sorted(parameters_in(discretisation.equations.reporting(fractions)))


def _file_at(path: str | os.PathLike[str]) -> Path:
    file = Path(path, FILE_NAME) if os.path.isdir(path) else Path(path)
    if not os.path.isfile(file):
        raise InputError(
            f"initial: there is no saved state at {file}. A rest voltage is written '3.7 V'"
        )
    return file


def _cell_in_summary(folder: Path) -> dict[str, Array]:
    """The states of release 0.1.0 do not name their cell, but the summary beside them does."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        stated = json.loads((folder / "summary.json").read_bytes())["inputs"]["parameters"]
        return {name: np.array(one) for name, one in {**stated}.items() if type(one) is float}
    return {}


def stored_unit(discretisation: Discretisation, name: str) -> float:
    """The current and the charge are stored in units of the nominal capacity."""
    unit = discretisation.basis.current_scale if name in ("c_rate", "charge") else 1.0
    return unit * discretisation.layout.variables[name].scale


def _nodes(discretisation: Discretisation, name: str) -> tuple[Indices, int]:
    """The global numbers of a variable's rows on this rank, and how many there are in all."""
    if discretisation.layout.variables[name].regions:
        return discretisation.domain.node_ids, discretisation.domain.node_count
    return np.zeros(1, dtype=np.int64), 1


def mesh_identity(discretisation: Discretisation) -> tuple[tuple[int, ...], Array]:
    domain = discretisation.domain
    shape = (
        domain.node_count,
        *(domain.comm.allreduce(len(domain.regions[layer])) for layer in LAYERS),
        *(int(one.is_condensed) for one in discretisation.populations),
    )
    mine = domain.node_owners == domain.comm.rank
    points = np.abs(domain.points[mine])
    if domain.columns and domain.is_flat:
        points[:, domain.columns.through_axis] = 0
    moments = np.hstack([points.sum(axis=0), domain.node_ids[mine] @ points**2])
    return shape, domain.comm.allreduce(moments)
