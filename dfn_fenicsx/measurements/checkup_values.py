"""The columns of a table of check-ups in the units of an `AgeingTest`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.measurements.ageing_test import RATIOS, WEIGHTS
from dfn_fenicsx.measurements.checkup_columns import CHARGES, DAYS, DEGREES, OHMS, SHARES
from dfn_fenicsx.measurements.checkup_table import Column
from dfn_fenicsx.measurements.measurement import Floats
from dfn_fenicsx.measurements.options import option
from dfn_fenicsx.measurements.report import Report, quote

_UNITS: dict[str, Mapping[str, Any]] = {
    "cycles": {"cycle": 1.0, "cycles": 1.0},
    "days": DAYS,
    "capacity": CHARGES | SHARES,
    "resistance": OHMS | SHARES,
    "lithium_loss": SHARES | CHARGES,
    "negative_material_loss": SHARES,
    "positive_material_loss": SHARES,
    "temperature": DEGREES,
}
_SYMBOLS = {"ah": "A.h", "mah": "mA.h", "degc": "°C", "°c": "°C", "k": "K", "fraction": "fractions"}
# The largest of a cell's losses and the capacity that it lost are never this many times apart.
_APART = 15.0


def in_own_units(columns: dict[str, Column], report: Report) -> dict[str, Any]:
    columns = {x: one for x, one in columns.items() if not np.isnan(one.values).all()}
    changes = [x for x in RATIOS if x in columns and _is_change(x, columns[x])]
    losses = [x for x in columns if x in WEIGHTS and x not in RATIOS]
    # Those without a unit are all fractions, or all in percent. A resistance may double.
    bare = [x for x in (*losses, *changes) if not columns[x].title.unit and x != "resistance"]
    is_percent = any((np.abs(columns[x].values) > 1).any() for x in bare)
    found: dict[str, Any] = {}
    for role, column in columns.items():
        unit, values, reason = column.title.unit, column.values, ""
        if role in bare:
            unit, reason = ("%" if is_percent else "fraction"), ", by its size"
        if not unit and role == "temperature":
            unit, reason = ("k" if np.nanmedian(values) > 200 else "degc"), ", by its size"
        known = SHARES if role in changes else _UNITS[role]
        if unit not in known and (unit or role in ("days", *changes)):
            doubt = f"is in {quote(unit)}, which is no unit for it" if unit else "has no unit"
            example = f"{role}={'d' if role == 'days' else min(known)}"
            raise report.error(
                f"{column} {doubt}. Give one with {option('checkup_units')}, like {example}"
            )
        size: Any = known.get(unit, 1.0)
        values = values * size.scale + size.offset if role == "temperature" else values * size
        found[role] = _share_left(role, column, values, report) if role in changes else values
        words = role.replace("_", " ").capitalize()
        report.note(f"{words}: {column}{f', in {_SYMBOLS.get(unit, unit)}{reason}' * bool(unit)}.")
    capacity = found["capacity"][~np.isnan(found["capacity"])] if "capacity" in found else None
    if "lithium_loss" in found and columns["lithium_loss"].title.unit in CHARGES:
        if capacity is None or columns["capacity"].title.unit not in CHARGES:
            cause = "counts against the first capacity, which has no A.h"
            advice = f"Give it in percent, or leave it out with {option('checkup_columns')}"
            raise report.error(f"{columns['lithium_loss']} {cause}. {advice}")
        found["lithium_loss"] = found["lithium_loss"] / capacity[0]
    fade = 0.0 if capacity is None or "capacity" in bare else 1 - capacity.min() / capacity[0]
    guessed = [] if is_percent else bare
    _check_sizes({x: (columns[x], found[x]) for x in (*losses, *guessed)}, guessed, fade, report)
    return found


def _is_change(role: str, column: Column) -> bool:
    """Whatever its title says, a resistance's growth that begins at 1 or 100 is its ratio."""
    first = column.values[~np.isnan(column.values)][0]
    is_ratio = first == 100 or (first == 1 and SHARES.get(column.title.unit, 1) == 1)
    return column.title.is_change and not (role == "resistance" and is_ratio)


def _share_left(role: str, column: Column, change: Floats, report: Report) -> Floats:
    if role == "resistance":
        return 1 + change
    if np.nanmax(change) <= 0 > np.nanmin(change):
        report.warn(f"The capacity is taken to fall, though {column} is negative.")
        return 1 + change
    return 1 - change


def _check_sizes(
    shares: Mapping[str, tuple[Column, Floats]], guessed: list[str], fade: float, report: Report
) -> None:
    """The capacity's `fade` vouches for the losses' units, if it is known and clear of scatter."""
    advice = f"Check the losses' units, or give {option('checkup_units')}."
    if fade <= 0.003:
        if guessed:
            names = " and ".join(str(shares[role][0]) for role in guessed)
            report.warn(f"Without a unit, {names} is read in fractions, not in percent. {advice}")
        return
    for role, (column, values) in shares.items():
        most = np.nanmax(values)
        if most > _APART * fade or (role == "lithium_loss" and most < fade / _APART):
            report.warn(
                f"By {column} the cell lost {most:.2%}, but {fade:.2%} of its capacity. {advice}"
            )
