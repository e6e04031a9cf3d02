"""The pictures of a simulation's fields."""

from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import is_half, porous
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.output.figures import (
    BLUE,
    GREY,
    ORANGE,
    ZERO_CELSIUS,
    broken_time,
    label,
    moment,
    picture,
    shown_as,
    span,
    time_unit,
)
from dfn_fenicsx.output.painter import TAB_COLOURS, Painter, Panel
from dfn_fenicsx.output.sheet import Sheet
from dfn_fenicsx.output.views import Frames, Views
from dfn_fenicsx.runs.result import Result, record_of

_QUANTITIES = {
    "c_e": "Electrolyte concentration [mol/m³]",
    "c_surf": "Surface concentration [mol/m³]",
    "phi_e": "Electrolyte potential [V]",
    "phi_s": "Solid potential − collector's [mV]",
}
# The panels of profiles.png, row by row: a field, and the layers to show it on.
_PROFILES = (
    *(("c_e", LAYERS), ("c_surf", ("negative",)), ("c_surf", ("positive",))),
    *(("phi_e", LAYERS), ("phi_s", ("negative",)), ("phi_s", ("positive",))),
)


def draw_field(result: Result, views: Views, file: Path) -> None:
    cell, painter = record_of(result).cell, Painter(views.outline)
    is_layered = painter.sheet is not None
    if file.stem == "plating_margin":
        _draw_plating(result, views.plating, painter, file)
    elif file.stem == "profiles" and painter.sheet:
        _draw_profiles(views, painter.sheet, cell, file)
    else:
        title, panels = {
            "profiles": lambda: _electrodes(views),
            "current_distribution": lambda: _current(views.current, is_layered),
            "collector_potentials": lambda: _collectors(views),
            "temperature_distribution": lambda: _temperature(views, is_layered),
            "ageing": lambda: _ageing(result, views),
        }[file.stem]()
        painter.write(file, f"{label(cell.name)}: {title}", panels)


def _electrodes(views: Views) -> tuple[str, list[Panel]]:
    (time,) = views.profiles["c_e"]
    return f"the electrodes at {moment(time)}", [
        Panel(f"{side} electrode", views.profiles[field][time][side,], (side,), _QUANTITIES[field])
        for (side,) in views.profiles["c_e"][time]
        for field in ("c_e", "c_surf", "phi_e")
    ]


def _current(frames: Frames, is_layered: bool) -> tuple[str, list[Panel]]:
    if not is_layered:
        ((time, parts),) = frames.items()
        return f"reaction current at {moment(time)}", [
            Panel(f"{part[0]} electrode", values, part, "|j| [A/m²]")
            for part, values in parts.items()
        ]
    panels = []
    for time, parts in frames.items():
        ((part, values),) = parts.items()
        colours = "viridis_r" if np.nanmean(values) < 0 else "viridis"  # Bright is strong.
        panels.append(Panel(moment(time), values, part, "Current [A/m²]", colours))
    return "current across the separator", panels


def _collectors(views: Views) -> tuple[str, list[Panel]]:
    ((time, foils),) = views.collectors.items()
    return f"collector potentials at {moment(time)}", [
        Panel(foil[0].replace("_", " "), 1e3 * rise, foil, "Above its lowest [mV]")
        for foil, rise in foils.items()
    ]


def _temperature(views: Views, is_layered: bool) -> tuple[str, list[Panel]]:
    has_plane = is_layered and views.outline.scene.points.shape[1] > 1
    return "the highest temperature through the layers" if has_plane else "temperature", [
        Panel(
            moment(time) + f", {part[0]}" * (not is_layered),
            kelvin - ZERO_CELSIUS,
            part,
            "Temperature [°C]",
            "inferno",
        )
        for time, parts in views.temperature.items()
        for part, kelvin in parts.items()
    ]


def _ageing(result: Result, views: Views) -> tuple[str, list[Panel]]:
    panels, fields = [], record_of(result).discretisation.equations.fields
    for name, frames in views.ageing.items():
        ((time, parts),) = frames.items()
        (((layer,), values),) = parts.items()
        owner, _, own = name.rpartition(".")
        quantity, shown = shown_as(own, fields[name].unit)
        colours = "magma" if own == "porosity" else "magma_r"  # Dark is aged.
        panels.append(Panel(owner or layer, shown(values), (layer,), quantity, colours))
    is_map = isinstance(views.outline, Sheet) and views.outline.places.shape[1] > 0
    return f"ageing after {time / 86400:,.4g} days{', mean through the layer' * is_map}", panels


def _draw_profiles(views: Views, sheet: Sheet, cell: Cell, file: Path) -> None:
    faces = 1e6 * np.cumsum([0, *(cell[f"{layer}.thickness"] for layer in LAYERS)])
    mean = ", mean over the cell" * bool(sheet.places.shape[1])
    title = f"{label(cell.name)}: through the thickness{mean}"
    margins = {"left": 0.065, "right": 0.9, "bottom": 0.08, "top": 0.9}
    shown = [(field, own) for field, layers in _PROFILES if (own := porous(cell.values, layers))]
    first = "lithium" if is_half(cell.values) else "negative"
    with picture(file, title, 14, 7.2, wspace=0.33, hspace=0.32, **margins) as figure:
        panels = figure.subplots(2, len(shown) // 2).ravel()
        for axes, (field, layers) in zip(panels, shown, strict=True):
            frames = views.profiles[field]
            colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(frames)))
            for (time, profiles), colour in zip(frames.items(), colours, strict=True):
                depths = [1e6 * views.depths[layer] for layer in layers]
                values = np.concatenate([profiles[layer,] for layer in layers])
                if field == "phi_s":  # The cell's voltage would hide the drop across it.
                    values = 1e3 * (values - values[0 if layers[0] == "negative" else -1])
                axes.plot(np.concatenate(depths), values, color=colour, label=moment(time))
            if len(layers) > 1:
                axes.axvspan(*faces[1:3], color=GREY, alpha=0.15, linewidth=0)
                axes.set_title(f"{first}  |  separator (shaded)  |  positive", size="small")
            elif field == "c_surf" and f"{layers[0]}.max_concentration" in cell:
                full = cell[f"{layers[0]}.max_concentration"]
                axes.set_title(f"{layers[0]} particles, full at {full:,.0f}", size="small")
            else:
                axes.set_title(f"{layers[0]} electrode", size="small")
            axes.set(xlabel="Depth [µm]", ylabel=_QUANTITIES[field], xmargin=0)
            axes.set_ylim(span(np.array(axes.get_ylim())))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="center right")


def _draw_plating(result: Result, frames: Frames, painter: Painter, file: Path) -> None:
    ((time, margins),), least = frames.items(), result.least_plating_margin
    (unit, seconds), name = time_unit(result.time.max()), label(record_of(result).cell.name)
    ((layer, volts),) = margins.items()
    title = f"{name}: φ_s − φ_e in the {layer[0]} electrode. Below zero, lithium can plate"
    with picture(file, title, 11.5, 4.4) as figure:
        places = figure.add_gridspec(1, 2)
        history = figure.add_subplot(places[0])
        history.axhline(0, color=TAB_COLOURS["positive"], linewidth=0.8)
        history.plot(broken_time(result) / seconds, 1e3 * result.plating_margin, color=BLUE)
        history.plot(least.time / seconds, 1e3 * least.value, "o", color=ORANGE)
        history.set(xlabel=f"Time [{unit}]", ylabel="Least margin [mV]")
        history.set_title(f"least: {1e3 * least.value:.1f} mV at {moment(least.time)}")
        has_plane = painter.sheet is not None and painter.sheet.places.shape[1] > 0
        heading = f"at {moment(time)}{', least through the layer' * has_plane}"
        panel = Panel(heading, 1e3 * volts, layer, "Margin [mV]", "viridis_r")
        # An overhang is hardly charged, and would take up the whole scale.
        painter.draw(figure, places[1], replace(panel, over=LAYERS[2:]))
