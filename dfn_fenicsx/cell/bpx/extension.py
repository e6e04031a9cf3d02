"""This package's own section under User-defined, which makes a reload exact.

It holds each group of parameters that the standard fields only approximate. A group is used again
only while it still reduces to those fields, so an edit of a standard field always wins. So it is
with single numbers: those that a conversion rounds, and those that other tools must not see.
"""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.cell.bpx.fields import USER_DEFINED, at, decode, encode, unquoted
from dfn_fenicsx.cell.bpx.reduction import GROUPS, Group, sample_points
from dfn_fenicsx.cell.bpx.schema import section
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.parameter_set import (
    ParameterSet,
    declaring,
    has_new_surface,
    provenance,
    revised,
)
from dfn_fenicsx.cell.parameters import PARAMETERS, Specification, checked_number, is_free_name
from dfn_fenicsx.cell.properties import Property, evaluate
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError

KEY = "dfn-fenicsx"
FORMAT_VERSION = 1
# Functions are reduced at these, which a user may edit without touching the functions.
_CONDITIONS = ("cell.ambient_temperature", "electrolyte.initial_concentration")
_SOURCE_AREA = "source_surface_area"
_SECTIONS = ("exact", "numbers", "submodels")
_MAY_BE_ABSENT = (
    "_bruggeman",
    "min_stoichiometry",
    "max_stoichiometry",
    "volume",
    "_area",
    "_constant",
)


def split(cell: ParameterSet) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters as standard fields can hold them, and the groups that they only approach."""
    exact: dict[str, Any] = {**cell.values, **cell.functions}
    standard, groups = dict(exact), {}
    for title, group in GROUPS.items():
        reduced = group.reduce(cell)
        standard |= reduced
        for name in {*group.members} - {*reduced}:
            standard.pop(name, None)
        if any(exact.get(name) != value for name, value in reduced.items()):
            members = {name: _encode(exact[name]) for name in group.members if name in exact}
            groups[title] = {"description": group.loss} | members
    return standard, groups


def extension_of(
    cell: ParameterSet, groups: dict[str, Any], numbers: dict[str, float]
) -> dict[str, Any]:
    """The section, which is empty if the other fields give the very same cell."""
    own = {name: one for name, one in numbers.items() if name in PARAMETERS}
    users = {name: one for name, one in numbers.items() if name not in PARAMETERS}
    sections = zip(_SECTIONS, (groups, own, users), strict=True)
    parts: dict[str, Any] = {key: entries for key, entries in sections if entries}
    if has_new_surface(cell):
        parts[_SOURCE_AREA] = provenance(cell).source_area
    conditions = {name: cell[name] for name in _CONDITIONS}
    return {"format_version": FORMAT_VERSION, **conditions, **parts} if parts else {}


def restore[C: ParameterSet](standard: C, extension: dict[str, Any]) -> tuple[C, list[str]]:
    """The exact cell, and a message for each group that the standard fields now contradict."""
    if not extension:
        return standard, []
    extension = _lower_case(extension)
    with at(*USER_DEFINED, KEY, "format_version"):
        if (version := extension.get("format_version")) not in (FORMAT_VERSION, "1"):
            raise InputError(f"this release reads {FORMAT_VERSION}, not {reprlib.repr(version)}")
    with at(*USER_DEFINED, KEY):
        _refuse_others(extension, ("format_version", *_CONDITIONS, *_SECTIONS, _SOURCE_AREA))
        conditions = {name: decode(name, extension.get(name)) for name in _CONDITIONS}
        groups = section(extension, "exact")
        _refuse_others(groups, tuple(GROUPS))
        parameters = _with_numbers(standard, section(extension, "numbers"))
    messages = []
    for title in filter(groups.__contains__, GROUPS):
        with at(*USER_DEFINED, KEY, "exact", title):
            candidate = _with_group(parameters, GROUPS[title], section(groups, title))
        if _reduces_to(standard, candidate | conditions, GROUPS[title]):
            parameters = candidate
        else:
            messages.append(
                f"The exact {title} under User-defined > {KEY} and the standard fields no longer "
                "agree: the standard fields are used."
            )
    with at(*USER_DEFINED, KEY):
        cell = type(standard)(standard.name, parameters)
        if _SOURCE_AREA in extension:
            area = finite_number(_SOURCE_AREA, unquoted(extension[_SOURCE_AREA]))
            cell = revised(cell, source_area=area)
        return declaring(cell, _of_submodels(section(extension, "submodels"))), messages


def _of_submodels(numbers: Mapping[str, Any]) -> dict[str, Specification]:
    """Users' parameters. Their ranges are checked once a model has their submodel."""
    _refuse_others(numbers, tuple(filter(is_free_name, numbers)))
    values = {name: finite_number(name, unquoted(entry)) for name, entry in numbers.items()}
    return {name: Specification("", value, -math.inf) for name, value in values.items()}


def _with_numbers(standard: ParameterSet, numbers: Mapping[str, Any]) -> dict[str, Any]:
    """Each is used where the other fields give no value, or the same but for rounding."""
    given = {"cell.initial_temperature": standard["cell.ambient_temperature"], **standard.values}
    parameters: dict[str, Any] = dict(standard.values)
    for name, entry in numbers.items():
        number = checked_number(name, unquoted(entry))
        if math.isclose(given.get(name, number), number, rel_tol=1e-9):
            parameters[name] = number
    return {**parameters, **standard.functions}


def _with_group(
    parameters: Mapping[str, Any], group: Group, entries: Mapping[str, Any]
) -> dict[str, Any]:
    _refuse_others(entries, ("description", *group.members))
    candidate = {name: value for name, value in parameters.items() if name not in group.members}
    for name in group.members:
        if name in entries:
            entry = entries[name]
            is_text = isinstance(entry, dict) and set(entry) == {"description"}
            candidate[name] = decode(name, entry["description"] if is_text else entry)
        elif not name.endswith(_MAY_BE_ABSENT):
            raise InputError(f"{name} is missing")
    return candidate


def _reduces_to(standard: ParameterSet, parameters: Mapping[str, Any], group: Group) -> bool:
    try:
        reduced = group.reduce(ParameterSet(standard.name, parameters))
    except InputError:  # An edit has made the two unusable together.
        return False
    return all(
        name in standard and _agree(standard, name, value) for name, value in reduced.items()
    )


def _agree(standard: ParameterSet, name: str, value: Property) -> bool:
    pair = value, standard[name]
    x = np.concatenate(
        [sample_points(standard, name), *(f.x for f in pair if isinstance(f, Table))]
    )
    ours, theirs = (evaluate(f, x, standard["cell.ambient_temperature"]) for f in pair)
    noise = 1e-12 if name.endswith(("stoichiometry", "ocp", "entropic_change")) else 0.0
    return np.allclose(ours, theirs, rtol=1e-8, atol=noise, equal_nan=True)


def _encode(value: Property) -> Any:
    # bpx refuses a formula with T, and takes free text only as a description.
    return {"description": value.text} if isinstance(value, Formula) else encode(value)


def _lower_case(content: Any) -> Any:
    if not isinstance(content, dict):
        return content
    return {key.strip().lower(): _lower_case(value) for key, value in content.items()}


def _refuse_others(entries: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in entries:
        if key not in known:
            raise InputError(f"{reprlib.repr(key)} does not belong here")
