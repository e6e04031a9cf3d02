"""The geometries that a user names, and their meshes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import one_of, positive_number, whole_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import plane
from dfn_fenicsx.geometry.domain import Domain
from dfn_fenicsx.geometry.extrusion import Layer, extrude
from dfn_fenicsx.geometry.resolution import Resolution
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.stack import MPI

# Cell A of Xu et al. (2025), with the tabs of Marquis et al. (2019), in metres.
_WIDTH, _HEIGHT, _TAB_WIDTH = 0.207, 0.137, 0.04
_TAB_CENTRES = {"negative": 0.06, "positive": 0.147}
# For each edge, the axis along it, and its place on the other axis.
_EDGES = {"top": (0, 1.0), "bottom": (0, 0.0), "left": (1, 0.0), "right": (1, 1.0)}
_MOST_COLUMNS = 5_000


@dataclass(frozen=True)
class Collectors:
    """The foils of one electrode pair, in m and S/m: copper and aluminium by default."""

    negative_thickness: float = 25e-6
    positive_thickness: float = 25e-6
    negative_conductivity: float = 5.965e7
    positive_conductivity: float = 3.55e7

    def __post_init__(self) -> None:
        for field in fields(self):
            positive_number(f"collectors.{field.name}", getattr(self, field.name))


@dataclass(frozen=True)
class Tab:
    """A patch on the edge of a collector. `centre` is from the left or the bottom, in m."""

    electrode: Literal["negative", "positive"]
    edge: Literal["top", "bottom", "left", "right"]
    centre: float
    width: float

    def __post_init__(self) -> None:
        one_of("a tab's electrode", self.electrode, _TAB_CENTRES)
        one_of("a tab's edge", self.edge, _EDGES)
        positive_number("a tab's centre", self.centre)
        positive_number("a tab's width", self.width)


@dataclass(frozen=True)
class Pouch:
    """One electrode pair of a pouch cell in 3D (P4D): x across, y up, z through the layers.

    What is left out follows cell A of the paper, scaled to the cell's electrode area. With both
    `width` and `height`, the cell's area and nominal capacity scale to fit. `columns` is the
    least number of cells across and up: tab edges add mesh lines.
    """

    width: float | None = None
    height: float | None = None
    tabs: Sequence[Tab] | None = None
    collectors: Collectors | Literal["ideal"] | None = None
    columns: tuple[int, int] = (10, 10)

    def __post_init__(self) -> None:
        _check_common(self, "width", "height")
        if not isinstance(self.columns, Sequence) or len(self.columns) != 2:
            raise InputError(f"columns must be a pair such as (10, 10), not {self.columns!r}")
        columns = tuple(whole_number("columns", n, most=_MOST_COLUMNS) for n in self.columns)
        object.__setattr__(self, "columns", columns)
        if self.tabs is not None:
            if not isinstance(self.tabs, Sequence) or not all(type(t) is Tab for t in self.tabs):
                raise InputError(f"tabs must be a list of Tab, not {self.tabs!r}")
            for electrode in _TAB_CENTRES:
                if not any(tab.electrode == electrode for tab in self.tabs):
                    raise InputError(f"tabs: the {electrode} electrode has none")
            object.__setattr__(self, "tabs", tuple(self.tabs))


@dataclass(frozen=True)
class Section:
    """A cut through a cell in 2D (P3D): x through the layers, y up, and both tabs on top."""

    height: float | None = None
    collectors: Collectors | Literal["ideal"] | None = None
    rows: int = 10

    def __post_init__(self) -> None:
        _check_common(self, "height")
        whole_number("rows", self.rows, most=_MOST_COLUMNS)


type Geometry = Pouch | Section | None


def _check_common(geometry: Pouch | Section, *sizes: str) -> None:
    for name in sizes:
        if getattr(geometry, name) is not None:
            positive_number(name, getattr(geometry, name))
    collectors = geometry.collectors
    if not (collectors is None or isinstance(collectors, Collectors) or collectors == "ideal"):
        raise InputError(f'collectors must be a Collectors or "ideal", not {collectors!r}')


def build_domain(cell: Cell, geometry: Geometry, resolution: Resolution, comm: Any) -> Domain:
    layers = [
        Layer(name, cell.values[f"{name}.thickness"], np.linspace(0, 1, cells + 1))
        for name in ("negative", "separator", "positive")
        for cells in [getattr(resolution, name)]
    ]
    if geometry is None:
        # One column cannot be divided, so each rank solves all of it.
        return extrude(MPI.COMM_SELF, plane.point(), layers, {}, 1.0, ())

    area, notes = cell.values["cell.electrode_area"], list[str]()
    if isinstance(geometry, Section):
        height = geometry.height or math.sqrt(area * _HEIGHT / _WIDTH)
        if geometry.height is None:
            notes.append(f"Assumed a height of {1e3 * height:.4g} mm, from the electrode area")
        footprint, area_ratio = plane.line(height, geometry.rows), 1.0
    else:
        size = _pouch_size(geometry, area, notes)
        tabs = _pouch_tabs(geometry, size, notes)
        footprint = on_root(comm, lambda: _pouch_plane(size, tabs, geometry.columns))
        area_ratio = size[0] * size[1] / area if geometry.width and geometry.height else 1.0
        if abs(area_ratio - 1) > 1e-6:
            notes.append(
                f"The pouch has {area_ratio:.4g} times the cell's electrode area, "
                f"so 1C is {area_ratio * cell.values['cell.nominal_capacity']:.4g} A"
            )

    values = {}
    if geometry.collectors != "ideal":
        foils = geometry.collectors or _default_collectors(cell, notes)
        one_cell = np.array([0.0, 1.0])
        layers.insert(0, Layer("negative_collector", foils.negative_thickness, one_cell))
        layers.append(Layer("positive_collector", foils.positive_thickness, one_cell))
        values["negative_collector.conductivity"] = foils.negative_conductivity
        values["positive_collector.conductivity"] = foils.positive_conductivity
    return extrude(comm, footprint, layers, values, area_ratio, tuple(notes))


def _default_collectors(cell: Cell, notes: list[str]) -> Collectors:
    """Those of cell A, but for what the user has set on the cell."""
    names = {field.name.replace("_", "_collector."): field.name for field in fields(Collectors)}
    foils = Collectors(**{own: cell[name] for name, own in names.items() if name in cell.explicit})
    notes.append(
        f"Assumed collectors of {1e6 * foils.negative_thickness:.4g} µm at "
        f"{foils.negative_conductivity:.4g} S/m (negative) and "
        f"{1e6 * foils.positive_thickness:.4g} µm at {foils.positive_conductivity:.4g} S/m "
        "for each electrode pair"
    )
    return foils


def _pouch_size(pouch: Pouch, area: float, notes: list[str]) -> tuple[float, float]:
    if pouch.width and pouch.height:
        return pouch.width, pouch.height
    width = pouch.width or (
        area / pouch.height if pouch.height else math.sqrt(area * _WIDTH / _HEIGHT)
    )
    notes.append(
        f"Assumed a pouch {1e3 * width:.4g} mm wide and {1e3 * area / width:.4g} mm high, "
        "from the electrode area"
    )
    return width, area / width


def _pouch_tabs(pouch: Pouch, size: tuple[float, float], notes: list[str]) -> Sequence[Tab]:
    if pouch.tabs is None:
        scale = size[0] / _WIDTH
        tabs = [
            Tab("negative", "top", scale * _TAB_CENTRES["negative"], scale * _TAB_WIDTH),
            Tab("positive", "top", scale * _TAB_CENTRES["positive"], scale * _TAB_WIDTH),
        ]
        if pouch.collectors != "ideal":
            notes.append(
                f"Assumed tabs {1e3 * tabs[0].width:.4g} mm wide on the top edge, centred at "
                f"{1e3 * tabs[0].centre:.4g} mm (negative) and {1e3 * tabs[1].centre:.4g} mm"
            )
        return tabs
    for tab in pouch.tabs:
        length = size[_EDGES[tab.edge][0]]
        if max(tab.width / 2 - tab.centre, tab.centre + tab.width / 2 - length) > 1e-9 * length:
            raise InputError(f"{tab} reaches past its edge, which is {length:.6g} m long")
        if tab.width < 1e-4 * length:
            raise InputError(f"{tab} is too narrow to mesh on an edge {length:.6g} m long")
    for one, other in itertools.combinations(pouch.tabs, 2):
        apart = abs(one.centre - other.centre) >= (1 - 1e-9) * (one.width + other.width) / 2
        if (one.electrode, one.edge) == (other.electrode, other.edge) and not apart:
            raise InputError(f"{one} overlaps {other}")
    return pouch.tabs


def _pouch_plane(
    size: tuple[float, float], tabs: Sequence[Tab], columns: tuple[int, int]
) -> plane.Plane:
    lines: tuple[list[float], list[float]] = ([], [])
    for tab in tabs:
        lines[_EDGES[tab.edge][0]].extend([tab.centre - tab.width / 2, tab.centre + tab.width / 2])
    points, cells = plane.rectangle(size, columns, lines)
    masks: dict[str, list[Any]] = {"negative": [], "positive": []}
    lengths = dict.fromkeys(masks, 0.0)
    for tab in tabs:
        along, side = _EDGES[tab.edge]
        mask = np.abs(points[:, 1 - along] / size[1 - along] - side) < 1e-8
        mask &= np.abs(points[:, along] - tab.centre) < tab.width / 2 + 2e-7 * size[along]
        masks[tab.electrode].append(mask)
        lengths[tab.electrode] += float(np.ptp(points[mask, along]))
    return plane.Plane(points, cells, float(np.prod(np.ptp(points, axis=0))), masks, lengths)
