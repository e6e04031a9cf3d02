"""The figure of `result.plot_map`: a field over the plane, or in a cut through the thickness."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.lib.stride_tricks import sliding_window_view

from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Reals, facet_corners
from dfn_fenicsx.geometry.exchange import joined
from dfn_fenicsx.geometry.track import Track
from dfn_fenicsx.output.figures import label, moment, picture, shown_as, shown_figure, span
from dfn_fenicsx.output.painter import HALVES, Painter, Panel
from dfn_fenicsx.output.paraview import end_time
from dfn_fenicsx.output.scene import Scene
from dfn_fenicsx.output.sheet import outline_of
from dfn_fenicsx.runs.fields import field_of
from dfn_fenicsx.runs.result import Result, field_in, record_of

_AXES = "xyz"
# How the layers of these fields are laid on top of each other. Others show their mean.
_WORST = {"temperature": ("highest", np.fmax), "plating_margin": ("least", np.fmin)}


def plot_map(
    result: Result, name: str, time: float | None, region: str | None, cut: Mapping[str, Any]
) -> Figure | None:
    record = record_of(result)
    domain, field = record.discretisation.domain, field_of(record.discretisation, name)
    if domain.dimension == 1:
        raise InputError(f"P2D has no plane to map: see profile({name!r}) and plot({name!r})")
    if region not in (None, *field.regions):
        raise InputError(f"the region of {name} must be one of {', '.join(field.regions)}")
    scene, regions = Scene(domain, record.cell), (region,) if region else tuple(field.regions)
    quantity, shown = shown_as(name, field.unit)
    values = shown(scene.at_nodes(field_in(result, name, time, regions)))
    title = f"{label(record.cell.name)} at {moment(end_time(result) if time is None else time)}"
    colours = "inferno" if name == "temperature" else "viridis"
    if cut or domain.dimension == 2:
        heading, labels, quads, corners = _cut(scene, domain, regions, cut)
        quads, corners = joined(scene.comm, values[quads]), joined(scene.comm, corners)
        if scene.comm.rank:
            return None
        if domain.columns and domain.columns.track:
            corners, quads = _rounded(domain.columns.track, corners, quads)
        with picture(shown_figure(), title, 8, 5 if domain.is_flat else 6.5) as figure:
            axes = figure.add_subplot(title=heading, xlabel=labels[0], ylabel=labels[1])
            axes.set_aspect("auto" if domain.is_flat else "equal")
            _draw_cut(axes, corners, quads, quantity, colours)
        return figure
    if len(regions) == 2 and "separator" not in regions and name != "current_density":
        raise InputError(f"{name} differs by electrode: give region='negative' or 'positive'")
    regions = regions[-1:] if name == "current_density" else regions
    (how, reduce), outline = _WORST.get(name, ("mean", None)), outline_of(scene)
    drawn = outline.drawn(values, regions, reduce)
    if scene.comm.rank:
        return None
    painter, where = Painter(outline), regions[0].replace("_", " ") + " layer"
    heading = f"{how} through the {where if len(regions) == 1 else 'layers'}"
    panel = Panel(heading * bool(domain.columns), drawn, regions, quantity, colours)
    if name == "plating_margin":  # An overhang is hardly charged, and would take up the scale.
        panel = replace(panel, over=("positive",))
    painter.write(figure := shown_figure(), title, [panel])
    return figure


def _cut(
    scene: Scene, domain: Any, regions: tuple[str, ...], cut: Mapping[str, Any]
) -> tuple[str, list[str], Any, Reals]:
    """A heading, the axes' labels, and the nodes and the places of each quadrilateral."""
    quads, heading, kept = scene.cells[scene.cells_of(*regions)], "", [0, 1]
    through = domain.columns.through_axis if domain.is_flat else -1
    if cut:
        can = "" if domain.dimension == 2 or not domain.columns else "xy" if through > 0 else "z"
        if len(cut) > 1 or not set(cut) <= set(can):
            advice = f"give one of {' and '.join(can)}" if can else "give no x, y or z"
            raise InputError(f"this geometry cannot be cut at {' and '.join(cut)}: {advice}")
        ((letter, wanted),) = cut.items()
        axis, wanted = _AXES.index(letter), finite_number(letter, wanted)
        low, high = scene.box[:, axis]
        if not low - 1e-9 <= wanted <= high + 1e-9:
            raise InputError(f"{letter} must be from {low:g} to {high:g} m, not {wanted:g}")
        lines = np.concatenate(scene.comm.allgather(np.unique(scene.points[quads, axis])))
        line = lines[np.abs(lines - wanted).argmin()]
        faces = quads[:, facet_corners(domain.mesh)].reshape(-1, 4)
        quads = faces[(np.abs(scene.points[faces, axis] - line) < 1e-9).all(axis=1)]
        heading = f"through the thickness, at {letter} = {1e3 * line:z.4g} mm"
        kept = [one for one in range(3) if one != axis]
    kept.sort(key=lambda one: one == through)  # The thickness runs upwards.
    labels = ["Depth [µm]" if one == through else f"{_AXES[one]} [mm]" for one in kept]
    if domain.dimension == 2:
        labels[0] = "Height [mm]"
    scales = [1e6 if one == through else 1e3 for one in kept]
    return heading, labels, quads, scene.points[quads][..., kept] * scales


def _rounded(track: Track, corners: Reals, values: Reals) -> tuple[Reals, Reals]:
    """Each quadrilateral of a roll, in mm, as several that follow its arc."""
    places, count = 1e-3 * corners @ [1, 1j], 13
    arcs = 1e3 * track.between(places[:, ::2], places[:, 1::2], count)
    along = np.linspace(values[:, ::2], values[:, 1::2], count, axis=-1)
    arcs, along = (
        sliding_window_view(one, 2, axis=2).swapaxes(1, 2).reshape(-1, 4) for one in (arcs, along)
    )
    return np.stack([arcs.real, arcs.imag], axis=-1), along


def _draw_cut(axes: Any, corners: Reals, values: Reals, quantity: str, colours: str) -> None:
    triangles = np.arange(values.size).reshape(-1, 4)[:, HALVES].reshape(-1, 3)
    low, high = span(values)
    filled = axes.tripcolor(
        *corners.reshape(-1, 2).T,
        triangles,
        values.ravel(),
        shading="gouraud",
        cmap=colours,
        vmin=low,
        vmax=high,
    )
    axes.figure.colorbar(filled, label=quantity, ticks=MaxNLocator(6)).ax.grid(False)
    axes.margins(0)
    axes.grid(False)
