"""The geometries that a user names. Lengths are in metres."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.cell.thermal_parameters import NAME
from dfn_fenicsx.checks import finite_number, one_of, positive_number, whole_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.casing import Casing, check_casing

#: For each edge, the axis along it, and whether it is at the far end of the other axis.
EDGES = {"top": (0, 1), "bottom": (0, 0), "left": (1, 0), "right": (1, 1)}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6}
VOLUME_GROUPS = ("negative_collector", "negative", "separator", "positive", "positive_collector")
TAB_GROUPS = ("negative_tab", "positive_tab")
_OTHER_NAMES = {"anode": "negative", "cathode": "positive", "current_collector": "collector"}
_MOST_COLUMNS, _MOST_LAYERS, _LONGEST = 5_000, 1_000, 100.0


class _UsualColumns(tuple[int, int]):
    """Stands for columns that were not given. A run begins with these, and may refine them."""


class _UsualRows(int):
    """The same for a section."""


_POUCH_COLUMNS, _ROLL_COLUMNS, _ROWS = (
    _UsualColumns((10, 10)),
    _UsualColumns((12, 4)),
    _UsualRows(10),
)


@dataclass(frozen=True)
class Collectors:
    """The foils: copper and aluminium by default.

    Args:
        negative_thickness: in m.
        positive_thickness: in m.
        negative_conductivity: the electrical one, in S/m.
        positive_conductivity: the electrical one, in S/m.
    """

    negative_thickness: float = 25e-6
    positive_thickness: float = 25e-6
    negative_conductivity: float = 5.965e7
    positive_conductivity: float = 3.55e7

    def __post_init__(self) -> None:
        for one in fields(self):
            value = positive_number(f"collectors.{one.name}", getattr(self, one.name))
            if one.name.endswith("thickness") and value > 0.1:
                raise InputError(f"collectors.{one.name} is in metres, so {value:g} is too large")


@dataclass(frozen=True)
class Tab:
    """A patch on the edge of a foil, through which its current leaves.

    Args:
        electrode: "negative" or "positive".
        edge: "top", "bottom", "left" or "right".
        centre: its distance along that edge, from the left or the bottom, in m.
        width: in m.
        length: how far the foil protrudes, in m. The patch is at its end.
    """

    electrode: Literal["negative", "positive"]
    edge: Literal["top", "bottom", "left", "right"]
    centre: float
    width: float
    length: float = 0.0

    def __post_init__(self) -> None:
        one_of("a tab's electrode", self.electrode, ELECTRODES)
        one_of("a tab's edge", self.edge, EDGES)
        positive_number("a tab's centre", self.centre)
        positive_number("a tab's width", self.width)
        _check_margin("a tab's length", self.length)


@dataclass(frozen=True)
class Pouch:
    """One electrode pair of a pouch cell in 3D (P4D): x across, y up, z through the layers.

    What is left out follows cell A of Xu et al. (2025), scaled to the cell's electrode area. With
    both `width` and `height`, the cell's area and nominal capacity scale to fit.

    Args:
        width: of the positive electrode, in m.
        height: of the positive electrode, in m.
        tabs: one or more `Tab` objects for each electrode. By default, two flush ones on top.
        collectors: `Collectors`, or "ideal" for foils without resistance. By default, the cell's
            own.
        columns: the least number of cells across and up. The edges of tabs add mesh lines. Without
            it, each run refines the plane as far as its accuracy needs.
        overhang: how far the negative electrode reaches past the positive all round, in m.
        casing: a `Casing` around the cell.
    """

    width: float | None = None
    height: float | None = None
    tabs: Sequence[Tab] | None = None
    collectors: Collectors | Literal["ideal"] | None = None
    columns: tuple[int, int] = _POUCH_COLUMNS
    overhang: float = 0.0
    casing: Casing | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_common(self, "width", "height")
        _check_columns(self)
        _check_margin("overhang", self.overhang)
        if self.tabs is not None:
            _check_tabs(self)


@dataclass(frozen=True)
class Stack(Pouch):
    """A whole pouch cell of several electrode pairs. It also takes all that a `Pouch` takes.

    Each inner foil is coated on both sides. The tabs of all foils of one kind are joined.

    Args:
        layers: the number of electrode pairs. By default, the cell's.
        groups: mesh only so many pairs, each of which stands for a group of its neighbours.
    """

    layers: int | None = None
    groups: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.layers is not None:
            whole_number("layers", self.layers, most=_MOST_LAYERS)
        _check_groups(self, least=1)


@dataclass(frozen=True)
class JellyRoll:
    """A cylindrical cell: two double-coated foils, wound into a spiral about the z axis.

    Args:
        height: of the electrodes, in m.
        inner_radius: of the hole in the middle, in m.
        turns: by default, as many as the cell's electrode area needs. A turn has two pairs.
        tabs: a list of `Tab` on the unrolled foils, whose left edge is at the core. "continuous"
            joins the whole top edge of the positive foil and the whole bottom edge of the negative
            one. By default, each foil has one tab.
        collectors: `Collectors`, or "ideal" for foils without resistance. By default, the cell's
            own.
        columns: the least number of cells in a turn, and in the height. Without it, each run
            refines the plane as far as its accuracy needs.
        casing: a `Casing` around the cell.
        groups: mesh only so many electrode pairs, as rings. It needs continuous tabs.
    """

    height: float = 0.065
    inner_radius: float = 2e-3
    turns: float | None = None
    tabs: Sequence[Tab] | Literal["continuous"] | None = None
    collectors: Collectors | Literal["ideal"] | None = None
    columns: tuple[int, int] = _ROLL_COLUMNS
    casing: Casing | None = field(default=None, kw_only=True)
    groups: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("height", "inner_radius"):
            positive_number(name, getattr(self, name))
        _check_common(self, "height", "inner_radius")
        _check_columns(self)
        whole_number("the columns in a turn", self.columns[0], least=4)
        if self.turns is not None and not 0.1 <= finite_number("turns", self.turns) <= _MOST_LAYERS:
            raise InputError(f"turns must be from 0.1 to {_MOST_LAYERS}, not {self.turns:g}")
        if self.tabs is not None and self.tabs != "continuous":
            _check_tabs(self)
            if any(isinstance(tab, Tab) and tab.length for tab in self.tabs):
                raise InputError("the tabs of a jelly roll are flush: give them no length")
        _check_groups(self, least=2)
        if self.groups and not has_continuous_tabs(self):
            raise InputError(
                'groups needs tabs="continuous": with other tabs the current runs along the '
                "foils, from each turn to the next"
            )


@dataclass(frozen=True)
class FlatRoll(JellyRoll):
    """A flat-wound roll, as in a prismatic cell: two flat sides between two half-round bends.

    It also takes all that a `JellyRoll` takes. The bends begin at its `inner_radius`.

    Args:
        flat_width: the length of each flat side, along x, in m. The roll is so much wider than it
            is thick.
    """

    flat_width: float = field(default=0.1, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if finite_number("flat_width", self.flat_width) and not 1e-3 <= self.flat_width <= 10:
            raise InputError(
                f"flat_width must be 0, or from 0.001 to 10 m, not {self.flat_width:g}"
            )


@dataclass(frozen=True)
class MeshFile:
    """A whole cell in a gmsh file of tetrahedra or hexahedra.

    Its physical volumes are negative, separator, positive and, if it has foils, negative_collector
    and positive_collector. Its physical surfaces are negative_tab and positive_tab. Further
    surfaces can each be cooled in their own way.

    Args:
        path: the .msh file.
        units: of its coordinates: "m", "cm", "mm" or "um".
        groups: the file's own name for any of those volumes and surfaces, by ours.
        collectors: `Collectors`, of which only the conductivities count. By default, the cell's
            own.
        passive: the names of further volumes, which only conduct and store heat.
        casing: a `Casing` around the cell.
    """

    path: str | os.PathLike[str]
    units: str = "m"
    groups: Mapping[str, str] = field(default_factory=dict)
    collectors: Collectors | None = None
    passive: Sequence[str] = field(default=(), kw_only=True)
    casing: Casing | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_casing(self.casing)
        _check_passive(self)
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(f"path must be that of a .msh file, not {self.path!r}")
        one_of("units", self.units, METRES)
        if not isinstance(self.collectors, Collectors | None):
            raise InputError(f"a mesh's collectors must be a Collectors, not {self.collectors!r}")
        if not isinstance(self.groups, Mapping):
            raise InputError(f"groups must be a dict of names, not {self.groups!r}")
        for ours, theirs in self.groups.items():
            one_of("a key of groups", ours, VOLUME_GROUPS + TAB_GROUPS)
            if not isinstance(theirs, str):
                raise InputError(f"groups: {ours} must be given a group's name, not {theirs!r}")


@dataclass(frozen=True)
class Section:
    """A cut through a cell in 2D (P3D): x through the layers, y up, and both tabs on top.

    Args:
        height: of the electrodes, in m. By default, that of a `Pouch` of this cell.
        collectors: `Collectors`, or "ideal" for foils without resistance. By default, the cell's
            own.
        rows: the number of cells in the height. Without it, each run refines them as it needs.
        casing: a `Casing` around the cell.
    """

    height: float | None = None
    collectors: Collectors | Literal["ideal"] | None = None
    rows: int = _ROWS
    casing: Casing | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_common(self, "height")
        whole_number("rows", self.rows, most=_MOST_COLUMNS)


type Geometry = Pouch | Section | JellyRoll | MeshFile | None
#: By their names in files.
SHAPES = {
    "pouch": Pouch,
    "section": Section,
    "stack": Stack,
    "jelly_roll": JellyRoll,
    "flat_roll": FlatRoll,
    "mesh": MeshFile,
}


def checked_geometry(geometry: Geometry | str) -> Geometry:
    """A name stands for that geometry with its defaults."""
    if isinstance(geometry, str):
        named: dict[str, Geometry] = {"p2d": None, "p3d": Section(), "pouch": Pouch()}
        return named[one_of("geometry", geometry, named)]
    if not isinstance(geometry, Pouch | Section | JellyRoll | MeshFile | None):
        raise InputError(
            "geometry must be None, a Section, a Pouch, a Stack, a JellyRoll, a FlatRoll or a "
            f"MeshFile, not {geometry!r}"
        )
    return geometry


def has_free_plane(geometry: Geometry) -> bool:
    """Whether it has a plane whose cells the user left open."""
    given = getattr(geometry, "rows" if isinstance(geometry, Section) else "columns", None)
    return isinstance(given, _UsualColumns | _UsualRows)


def has_continuous_tabs(roll: JellyRoll) -> bool:
    return roll.tabs == "continuous" or (roll.tabs is None and roll.collectors == "ideal")


def _check_groups(geometry: Any, least: int) -> None:
    if geometry.groups is not None:
        whole_number("groups", geometry.groups, least, most=2 * _MOST_LAYERS)


def _check_passive(file: MeshFile) -> None:
    names = [file.passive] if isinstance(file.passive, str) else file.passive
    if not isinstance(names, Sequence) or not all(isinstance(one, str) for one in names):
        raise InputError(f"passive must be a list of volumes' names, not {names!r:.80}")
    plain = tuple(dict.fromkeys(map(plain_group, names)))
    for name in plain:
        if name in VOLUME_GROUPS or not re.fullmatch(NAME, name):
            raise InputError(
                f"a passive region needs a name of letters, digits and _ that no layer has, "
                f"not {name!r:.80}"
            )
    object.__setattr__(file, "passive", plain)


def plain_group(name: str) -> str:
    """Our spelling of the name of a mesh file's group."""
    name = re.sub(r"[\s-]+", "_", name.strip().lower())
    return re.sub("|".join(_OTHER_NAMES), lambda match: _OTHER_NAMES[match[0]], name)


def _check_common(geometry: Any, *sizes: str) -> None:
    check_casing(geometry.casing)
    for name in sizes:
        size = getattr(geometry, name)
        if size is not None and positive_number(name, size) > _LONGEST:
            raise InputError(f"{name} is in metres, so {size:g} is too large")
    collectors = geometry.collectors
    if not (collectors is None or isinstance(collectors, Collectors) or collectors == "ideal"):
        raise InputError(f'collectors must be a Collectors or "ideal", not {collectors!r}')


def _check_margin(name: str, size: float) -> None:
    if finite_number(name, size) != 0 and not 1e-5 <= size <= 0.2:
        raise InputError(f"{name} must be 0, or from 1e-05 to 0.2 m, not {size:g}")


def _check_columns(geometry: Any) -> None:
    if has_free_plane(geometry):
        return
    if not isinstance(geometry.columns, Sequence) or len(geometry.columns) != 2:
        raise InputError(f"columns must be a pair such as (10, 10), not {geometry.columns!r}")
    columns = tuple(whole_number("columns", n, most=_MOST_COLUMNS) for n in geometry.columns)
    object.__setattr__(geometry, "columns", columns)


def _check_tabs(geometry: Any) -> None:
    tabs = geometry.tabs
    if not isinstance(tabs, Sequence) or not all(type(tab) is Tab for tab in tabs):
        raise InputError(f"tabs must be a list of Tab, not {tabs!r}")
    for electrode in ELECTRODES:
        if not any(tab.electrode == electrode for tab in tabs):
            raise InputError(f"tabs: the {electrode} electrode has none")
    object.__setattr__(geometry, "tabs", tuple(tabs))
