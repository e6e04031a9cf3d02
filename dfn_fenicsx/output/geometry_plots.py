"""The picture of a geometry: its plan and a cut through its layers, or a mesh's two sides."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.geometry.exchange import among, joined
from dfn_fenicsx.output.figures import label, picture
from dfn_fenicsx.output.painter import ROUND, TAB_COLOURS, Painter
from dfn_fenicsx.output.scene import Scene
from dfn_fenicsx.output.sheet import outline_of

_COLOURS = {
    "negative_collector": "#c8793c",
    "negative": "#7d8794",
    "separator": "#f1e3a8",
    "positive": "#6aa6dc",
    "positive_collector": "#c9cdd3",
}
# From the bottom up, so that what overhangs or protrudes shows.
_PLAN = ("negative_collector", "positive_collector", "negative", "positive")


def geometry_drawer(scene: Scene) -> Callable[[str, Path], None]:
    """All ranks ask, and rank 0 may then draw a title and a file. Layers must be on one rank."""
    sides = {} if scene.columns else {side: _painted(scene, side) for side in ELECTRODES}
    return partial(_draw, Painter(outline_of(scene)), sides)


def _draw(painter: Painter, sides: dict[str, tuple[Reals, Reals]], title: str, file: Path) -> None:
    scene, is_solid = painter.scene, painter.scene.points.shape[1] == 3
    with picture(file, label(title, 80), 11 if is_solid else 7, 5.2) as figure:
        if painter.sheet is None:
            for number, (side, facets) in enumerate(sides.items(), 1):
                axes = figure.add_subplot(1, 2, number, projection="3d")
                painter.add_facets(axes, *facets, edgecolors="#00000055", linewidths=0.15)
                axes.set_title(f"the {side} side")
        elif is_solid:
            plan, cut = figure.subplots(1, 2)
            _draw_plan(plan, painter)
            (_draw_spiral if painter.sheet.is_wound else _draw_cut)(cut, scene)
        else:
            _draw_cut(figure.subplots(), scene)
        keys = {name: colour for name, colour in _COLOURS.items() if name in scene.regions}
        if not painter.sheet:
            del keys["separator"]
        keys |= {f"{side} tab": TAB_COLOURS[side] for side in scene.tabs if is_solid}
        handles = [Patch(color=one, label=name.replace("_", " ")) for name, one in keys.items()]
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _draw_plan(axes: Any, painter: Painter) -> None:
    sheet = painter.sheet
    assert sheet
    for name in filter(painter.scene.regions.__contains__, _PLAN):
        patches = sheet.places[sheet.patches(name)[:, ROUND]]
        width = 0.4 if len(patches) < 400 else 0.1
        axes.add_collection(PolyCollection([*patches], fc=_COLOURS[name], ec="white", lw=width))
    painter.frame_map(axes)
    axes.set_title("unwound" if sheet.is_wound else "from the positive side", pad=10)


def _draw_cut(axes: Any, scene: Scene) -> None:
    assert scene.columns
    depth_and_height = [scene.columns.through_axis, 1]
    for name, cells in scene.regions.items():
        corners = scene.points[scene.cells[cells][:, [0, -1]]][..., depth_and_height] * (1e6, 1e3)
        boxes = np.unique(corners.reshape(-1, 4), axis=0)[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]
        _fill(axes, boxes, name)
    axes.set(xlabel="Depth [µm]", ylabel="y [mm]", xmargin=0, ymargin=0)
    axes.set_title("from the side", pad=10)


def _draw_spiral(axes: Any, scene: Scene) -> None:
    """With arcs between the nodes, as the solver measures them."""
    assert scene.columns and scene.columns.track
    track = scene.columns.track
    for name, cells in scene.regions.items():
        corners = scene.points[scene.cells[cells]]
        places = corners[corners[:, 0, 2] == 0][..., :2] @ [1, 1j]
        arcs = 1e3 * track.between(places[:, [0, 4]], places[:, [1, 5]], 13)
        arcs[:, 1] = arcs[:, 1, ::-1]
        _fill(axes, np.stack([arcs.real, arcs.imag], axis=-1).reshape(len(arcs), -1, 2), name)
    axes.set(xlabel="x [mm]", ylabel="y [mm]", aspect="equal")
    axes.set_title("from above", pad=10)


def _fill(axes: Any, outlines: Reals, region: str) -> None:
    axes.add_collection(PolyCollection([*outlines], color=_COLOURS[region], linewidth=0.2))
    axes.autoscale_view()
    axes.grid(False)


def _painted(scene: Scene, side: str) -> tuple[Reals, Reals]:
    """On rank 0, the corners and the colour of each facet of an electrode and its foil."""
    regions = [name for name in (side, f"{side}_collector") if name in scene.regions]
    facets = scene.surface(*regions)
    colours = np.zeros((len(facets), 4))
    marked = {_COLOURS[name]: scene.surface(name) for name in regions}
    for colour, own in (marked | {TAB_COLOURS[side]: scene.tabs[side]}).items():
        colours[among(scene.comm, scene.ids[facets], scene.ids[own])] = to_rgba(colour)
    return joined(scene.comm, scene.points[facets]), joined(scene.comm, colours)
