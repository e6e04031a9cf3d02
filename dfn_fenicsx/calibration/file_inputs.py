"""Checks what a user says of the differences between the files."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from dfn_fenicsx.calibration.differences import Differences
from dfn_fenicsx.calibration.inputs import for_each
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.notes import TEMPERATURES
from dfn_fenicsx.cell.parameter_set import provenance
from dfn_fenicsx.cell.parameters import checked_number
from dfn_fenicsx.errors import InputError, naming


def checked_differences(
    per_file: Any, groups: Any, bounds: Iterable[str], files: Sequence[Any], fitted: int
) -> Differences:
    usual = checked_groups("groups", groups, files, fitted)
    if per_file is None or isinstance(per_file, str):
        per_file = [] if per_file is None else [per_file]
    if not isinstance(per_file, Iterable):
        raise InputError(f"per_file must be a list of names, not {per_file!r:.80}")
    labelled = {}
    for name in per_file:
        if not isinstance(name, str) or name not in bounds:
            raise InputError(
                f"per_file names {name!r:.80}, which has no bounds. Give it bounds to fit it, or "
                "give each file its value with set_per_file (--set-per-file)"
            )
        own = per_file[name] if isinstance(per_file, Mapping) else None
        labels = usual if own is None else checked_groups(f"per_file[{name!r}]", own, files, fitted)
        labelled[name] = [one if one in labels[:fitted] else None for one in labels]
    return Differences(labelled)


def checked_groups(option: str, given: Any, files: Sequence[Any], fitted: int) -> list[str]:
    """A label for each file. Without any, each is a group of its own."""
    if given is None:
        names = [one.name for one in files]
        return [x if names.count(x) == 1 else f"{x} ({n})" for n, x in enumerate(names, 1)]
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(f"{option} must be a list with a label for each file, not {given!r:.80}")
    labels = for_each(option, given, fitted, len(files) - fitted)
    for label in labels:
        if isinstance(label, bool) or not isinstance(label, str | Integral) or label == "":
            raise InputError(f"{option}: a label is text or a whole number, not {label!r:.80}")
    return [*map(str, labels)]


def checked_settings(cell: Cell, given: Any, fitted: int, held_out: int) -> list[dict[str, float]]:
    """For each file, the values that are set for it."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"set_per_file must be a dict of names and lists, not {given!r:.80}")
    settings: list[dict[str, float]] = [{} for _ in range(fitted + held_out)]
    for name, numbers in (given or {}).items():
        if not isinstance(numbers, list | tuple | np.ndarray):
            raise InputError(f"set_per_file[{name!r}] must be a list with a number for each file")
        numbers = for_each(f"set_per_file[{name!r}]", numbers, fitted, held_out)
        if name in TEMPERATURES:
            raise InputError(f"set_per_file cannot set {name}: give each file its ambient")
        with naming("set_per_file takes only what could be fitted"):
            cell.check_fittable(name)
        for own, number in zip(settings, numbers, strict=True):
            if number is not None:
                own[name] = checked_number(name, number, provenance(cell).known)
    return settings
