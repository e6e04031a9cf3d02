"""The plane of a pouch: its electrodes, the overhang of the negative one, and the tabs."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import plane
from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.geometry.shapes import EDGES, Pouch, Tab

# Cell A of Xu et al. (2025), with the tabs of Marquis et al. (2019), in metres.
WIDTH, HEIGHT, _TAB_WIDTH = 0.207, 0.137, 0.04
_TAB_CENTRES = {"negative": 0.06, "positive": 0.147}
# The current reaches only about an electrode's thickness into the overhang, so cells start small.
_FIRST_MARGIN, _MARGIN_GROWTH = 1.5e-4, 3.0


def pouch_size(pouch: Pouch, area: float, notes: list[str]) -> tuple[float, float]:
    if pouch.width and pouch.height:
        return pouch.width, pouch.height
    width = pouch.width or (
        area / pouch.height if pouch.height else math.sqrt(area * WIDTH / HEIGHT)
    )
    notes.append(
        f"Assumed a pouch {1e3 * width:.4g} mm wide and {1e3 * area / width:.4g} mm high, "
        "from the electrode area"
    )
    return width, area / width


def pouch_tabs(pouch: Pouch, size: tuple[float, float], notes: list[str]) -> Sequence[Tab]:
    if pouch.tabs is not None:
        check_tabs(pouch.tabs, dict.fromkeys(_TAB_CENTRES, size))
        return pouch.tabs
    scale = size[0] / WIDTH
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


def check_tabs(tabs: Sequence[Tab], sizes: dict[str, tuple[float, float]]) -> None:
    """`sizes` has each electrode's foil."""
    for tab in tabs:
        length = sizes[tab.electrode][EDGES[tab.edge][0]]
        if max(tab.width / 2 - tab.centre, tab.centre + tab.width / 2 - length) > 1e-9 * length:
            raise InputError(f"{tab} reaches past its edge, which is {length:.6g} m long")
        if tab.width < 1e-4 * length:
            raise InputError(f"{tab} is too narrow to mesh on an edge {length:.6g} m long")
    for one, other in itertools.combinations(tabs, 2):
        apart = abs(one.centre - other.centre) >= (1 - 1e-9) * (one.width + other.width) / 2
        if (one.electrode, one.edge) == (other.electrode, other.edge) and not apart:
            raise InputError(f"{one} overlaps {other}")


def pouch_plane(
    pouch: Pouch, size: tuple[float, float], tabs: Sequence[Tab], has_foils: bool
) -> tuple[plane.Plane, dict[str, NDArray[np.bool_]]]:
    """The plane, and the cells of it that each region covers."""
    core = np.array([(0.0, 0.0), size])
    outwards = np.array([[-1.0], [1.0]])
    sheets = {"positive": core, "negative": core + pouch.overhang * outwards}
    strips = [_strip(tab, sheets[tab.electrode], has_foils) for tab in tabs]
    margins = [core + margin * outwards for margin in _margins(pouch.overhang)]
    corners = np.vstack([*sheets.values(), *margins, *(box for box, _ in strips)])
    points, cells = plane.rectangle(corners.T.tolist(), np.divide(size, pouch.columns).tolist())

    def within(*boxes: Reals) -> Any:
        return np.any([plane.inside(points, *box)[cells].all(axis=1) for box in boxes], axis=0)

    covers = {name: within(sheet) for name, sheet in sheets.items()}
    patches: dict[str, list[Any]] = {"negative": [], "positive": []}
    for side, sheet in sheets.items():
        own = [strip for tab, strip in zip(tabs, strips, strict=True) if tab.electrode == side]
        covers[f"{side}_collector"] = within(sheet, *(box for box, _ in own))
        patches[side] = [plane.inside(points, *end) for _, end in own]
    used = covers["negative_collector"] | covers["positive_collector"]
    covers["separator"] = covers["negative"]
    return plane.Plane(points, cells[used], patches), {k: one[used] for k, one in covers.items()}


def _strip(tab: Tab, sheet: Reals, has_foils: bool) -> tuple[Reals, Reals]:
    """The box of a tab's protruding foil, and that of its end."""
    along, far = EDGES[tab.edge]
    box = np.zeros((2, 2))
    box[:, along] = tab.centre - tab.width / 2, tab.centre + tab.width / 2
    box[:, 1 - along] = sheet[far, 1 - along]
    box[far, 1 - along] += (2 * far - 1) * tab.length * has_foils
    end = box.copy()
    end[:, 1 - along] = box[far, 1 - along]
    return box, end


def _margins(overhang: float) -> list[float]:
    """How far past the positive electrode the mesh lines inside an overhang lie."""
    margins = []
    while (overhang := overhang / _MARGIN_GROWTH) > _FIRST_MARGIN / 2:
        margins.append(overhang)
    return margins
