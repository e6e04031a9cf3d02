"""Draws a field as its mesh asks: a line, a map of the plane, or the surface of a solid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LightSource, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.output.figures import BLUE, picture, span
from dfn_fenicsx.output.scene import Solid
from dfn_fenicsx.output.sheet import Sheet

TAB_COLOURS = {"negative": "#22262b", "positive": "#d11f2f"}
#: From tensor-product order to the way round a quadrilateral.
ROUND = [0, 1, 3, 2]
#: The two triangles of a quadrilateral.
HALVES = [[0, 1, 3], [0, 3, 2]]
# A solid is drawn at least this thick, as a share of its longest side.
_THINNEST = 0.3
_ELEVATION, _AZIMUTH = 25, -72


@dataclass(frozen=True)
class Panel:
    heading: str
    #: As `drawn` gives them for these regions.
    values: Reals
    regions: tuple[str, ...]
    quantity: str
    colours: str = "viridis"
    #: The regions whose outline a map keeps to, if not `regions`.
    over: tuple[str, ...] = ()


class Painter:
    """It works on rank 0 alone."""

    def __init__(self, outline: Sheet | Solid) -> None:
        self._outline, self.scene = outline, outline.scene
        self.sheet = outline if isinstance(outline, Sheet) else None
        self._is_map = self.sheet is not None and self.sheet.places.shape[1] == 2
        #: The inches that a panel's own frame takes.
        self.size = (4.2, 3.2) if self.sheet else (4.3, 3.2)
        if self.sheet and self.sheet.is_wound:
            self.size = 7.0, 1.9
        elif self.sheet and self._is_map:
            across, up = np.ptp(self.sheet.places, axis=0)
            self.size = min(3.6, max(5.5 * across / up, 1)), min(max(3.6 * up / across, 1.5), 5.5)

    def write(self, file: Path | Figure, title: str, panels: Sequence[Panel]) -> None:
        rows = len(panels) if self.sheet and self.sheet.is_wound else 1 + (len(panels) > 3)
        columns, (width, height) = -(-len(panels) // rows), self.size
        # Inches for the labels, the colour bar and the legend. A solid's bar lies in its frame.
        has_legend = self._is_map and bool(self.scene.tabs)
        left, right = (0.8, 1.4) if self._is_map else (1.1, 0.2) if self.sheet else (0.2, 0.7)
        height, bottom = max(height, 1.9), 0.6 + 0.35 * has_legend
        across = max(columns * (left + width + right), 7)
        up = rows * (height + 0.95) + bottom - 0.1
        spare = (across - columns * (left + width + right)) / 2
        margins = {"left": (spare + left) / across, "right": 1 - (spare + right) / across}
        margins |= {"bottom": bottom / up, "top": 1 - 0.85 / up}
        margins |= {"wspace": (left + right) / width, "hspace": 0.95 / height}
        with picture(file, title, across, up, **margins) as figure:
            places = figure.add_gridspec(rows, columns)
            for number, panel in enumerate(panels):
                axes = self.draw(figure, places[number], panel)
            if has_legend:
                figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncols=2)

    def draw(self, figure: Any, place: Any, panel: Panel) -> Any:
        axes = figure.add_subplot(place, projection=None if self.sheet else "3d")
        if isinstance(self._outline, Solid):
            self._draw_solid(axes, self._outline, panel)
        elif self._is_map:
            self._draw_map(axes, self._outline, panel)
        else:
            self._draw_line(axes, self._outline, panel)
        axes.set_title(panel.heading, pad=10)
        return axes

    def frame_map(self, axes: Any) -> None:
        """Label a map of the plane, and mark its tabs."""
        assert self.sheet
        for electrode in self.scene.tabs:
            ends = [*self.sheet.tab_ends[electrode]]
            marks = LineCollection(ends, label=f"{electrode} tab", zorder=3, capstyle="projecting")
            marks.set(color=TAB_COLOURS[electrode], lw=5, clip_on=False, antialiased=False)
            axes.add_collection(marks, autolim=False)
        low, high = self.sheet.places.min(axis=0), self.sheet.places.max(axis=0)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        if self.sheet.is_wound:
            axes.set(xlabel="Turns from the core", ylabel="z [mm]")
        else:
            is_slender = not 0.1 < np.divide(*(high - low)) < 10
            axes.set(xlabel="x [mm]", ylabel="y [mm]", aspect="auto" if is_slender else "equal")
        axes.grid(False)

    def add_facets(self, axes: Any, corners: Reals, colours: Any, **style: Any) -> None:
        """Fill 3D axes with the facets of these corners, lit so that their shape shows."""
        low, high = self.scene.box
        factor, unit = (1e3, "mm") if (high - low).max() > 2e-3 else (1e6, "µm")
        box = np.maximum(high - low, _THINNEST * (high - low).max())
        corners = corners[:, ROUND] if corners.shape[1] == 4 else corners
        sides = np.diff(corners[:, :3] * box / (high - low), axis=1)
        normals = np.cross(sides[:, 0], sides[:, 1])
        light = np.abs(normals @ LightSource(160, 55).direction) / np.linalg.norm(normals, axis=1)
        lit = np.asarray(colours)[:, :3] * (0.72 + 0.28 * light[:, None])
        style = {"edgecolors": lit, "linewidths": 0.2} | style
        axes.add_collection3d(Poly3DCollection(factor * corners, facecolors=lit, **style))
        for name, *limits in zip("xyz", factor * low, factor * high, strict=True):
            axes.set(**{f"{name}lim": limits, f"{name}label": f"{name} [{unit}]"})
            axis = getattr(axes, f"{name}axis")
            axis.labelpad = 9
            axis.set_major_locator(MaxNLocator(3, prune="lower" if name == "y" else None))
        axes.view_init(_ELEVATION, _AZIMUTH)
        axes.set_box_aspect(box, zoom=0.85)

    def _draw_solid(self, axes: Any, solid: Solid, panel: Panel) -> None:
        corners = solid.corners[panel.regions]
        scale = matplotlib.cm.ScalarMappable(Normalize(*span(panel.values)), panel.colours)
        self.add_facets(axes, corners, scale.to_rgba(panel.values[: len(corners)]))
        # An electrode that hangs from above is turned over, to show its working side.
        if corners[..., 2].mean() > solid.middle and len(panel.regions) == 1:
            axes.invert_yaxis()
            axes.invert_zaxis()
        bar = axes.figure.colorbar(scale, ax=axes, label=panel.quantity, shrink=0.8, pad=0.08)
        bar.ax.grid(False)

    def _draw_map(self, axes: Any, sheet: Sheet, panel: Panel) -> None:
        outline = sheet.places[sheet.patches(*self.scene.regions)[:, ROUND]]
        axes.add_collection(PolyCollection([*outline], color="#e6e8eb", zorder=0))
        triangles = sheet.patches(*panel.over or panel.regions)[:, HALVES].reshape(-1, 3)
        used, numbers = np.unique(triangles, return_inverse=True)
        filled = axes.tricontourf(
            *sheet.places[used].T,
            numbers.reshape(-1, 3),
            panel.values[used],
            levels=MaxNLocator(14).tick_values(*span(panel.values[used])),
            cmap=panel.colours,
        )
        bar = axes.inset_axes((1 + 0.16 / self.size[0], 0, 0.14 / self.size[0], 1))
        axes.figure.colorbar(filled, cax=bar, label=panel.quantity, ticks=MaxNLocator(6))
        bar.grid(False)
        self.frame_map(axes)

    def _draw_line(self, axes: Any, sheet: Sheet, panel: Panel) -> None:
        if sheet.places.shape[1]:
            along = sheet.places[:, 0]
            axes.set_xlabel(f"Height [mm]{', tabs at the top' * bool(self.scene.tabs)}")
        else:
            along = 1e6 * np.sort(self.scene.points[self.scene.nodes_of(*panel.regions), 0])
            axes.set_xlabel("Depth [µm]")
        axes.plot(along, panel.values, color=BLUE)
        axes.set(ylabel=panel.quantity, xmargin=0, ylim=span(np.array(axes.get_ylim())))
