"""This package's own section under User-defined, which makes a reload exact.

It holds each group of parameters that the standard fields only approximate. A group is used again
only while it still reduces to those fields, so an edit of a standard field always wins. So it is
with single numbers: those that a conversion rounds, and those that other tools must not see.
The lithium foil of a half cell stands here alone.
"""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.cell.ageing import OF_AGEING
from dfn_fenicsx.cell.bpx.fields import TITLES, USER_DEFINED, at, decode, encode, unquoted
from dfn_fenicsx.cell.bpx.reduction import Group, groups_of, sample_points
from dfn_fenicsx.cell.bpx.schema import section
from dfn_fenicsx.cell.bpx.start import between_limits
from dfn_fenicsx.cell.composition import electrode_of, is_half
from dfn_fenicsx.cell.equilibrium import has_stated_window, stated
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.parameter_set import (
    ParameterSet,
    declaring,
    has_new_surface,
    provenance,
    revised,
)
from dfn_fenicsx.cell.parameters import (
    DEFAULTS,
    PARAMETERS,
    checked_number,
    is_free_name,
    plain_name,
)
from dfn_fenicsx.cell.properties import Property, evaluate, is_of_time
from dfn_fenicsx.cell.specification import Specification
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.cell.thermal_parameters import PASSIVE
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError

KEY = "dfn-fenicsx"
FORMAT_VERSION = 1
# Functions are reduced at these, which a user may edit without touching the functions.
_CONDITIONS = ("cell.ambient_temperature", "electrolyte.initial_concentration")
_SOURCE_AREA = "source_surface_area"
FOIL = "foil"
_SECTIONS = ("exact", "numbers", "submodels", FOIL)
_MAY_BE_ABSENT = (
    "_bruggeman",
    "min_stoichiometry",
    "max_stoichiometry",
    "volume",
    "_area",
    "_constant",
    ".ocp",
)


def tables_in_time(cell: ParameterSet) -> dict[str, Any]:
    return {name: one for name, one in cell.functions.items() if is_of_time(name)}


def split(cell: ParameterSet) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters as standard fields can hold them, and the groups that they only approach."""
    exact: dict[str, Any] = {**cell.values, **cell.functions}
    # Cooling that varies in time stands among this section's numbers.
    standard, groups = {x: one for x, one in exact.items() if x not in tables_in_time(cell)}, {}
    for title, group in groups_of(cell.values).items():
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
    users = {name: one for name, one in numbers.items() if is_free_name(name)}
    foil = {name: _encode(one) for name, one in _foil_of(cell).items()}
    own = {k: _encode(one) for k, one in numbers.items() if k not in users and k not in foil}
    sections = zip(_SECTIONS, (groups, own, users, foil), strict=True)
    parts: dict[str, Any] = {key: entries for key, entries in sections if entries}
    if has_new_surface(cell):
        parts[_SOURCE_AREA] = provenance(cell).source_area
    conditions = {name: cell[name] for name in _CONDITIONS}
    return {"format_version": FORMAT_VERSION, **conditions, **parts} if parts else {}


def _foil_of(cell: ParameterSet) -> dict[str, Property]:
    parameters: dict[str, Property] = {**cell.values, **cell.functions}
    own = (x for x in parameters if x in PARAMETERS and electrode_of(x) == "negative")
    return {name: parameters[name] for name in own} if is_half(cell.values) else {}


def extension_in(document: dict[str, Any]) -> dict[str, Any]:
    extension: dict[str, Any] = _lower_case(section(document, *USER_DEFINED, KEY))
    with at(*USER_DEFINED, KEY, "format_version"):
        if extension and (version := extension.get("format_version")) not in (FORMAT_VERSION, "1"):
            raise InputError(f"this release reads {FORMAT_VERSION}, not {reprlib.repr(version)}")
    return extension


def foil_in(extension: dict[str, Any], document: dict[str, Any]) -> dict[str, Property]:
    """Its parameters, if the file holds a half cell."""
    with at(*USER_DEFINED, KEY, FOIL):
        entries = section(extension, FOIL)
        if entries and TITLES["negative"] in section(document, "Parameterisation"):
            raise InputError("the file has a Negative electrode too: remove one of them")
        _refuse_others(entries, tuple(x for x in PARAMETERS if electrode_of(x) == "negative"))
        return {name: _decode(name, entry) for name, entry in entries.items()}


def restore[C: ParameterSet](standard: C, extension: dict[str, Any]) -> tuple[C, list[str]]:
    """The exact cell, and a message for each group that the standard fields now contradict."""
    if not extension:
        return standard, []
    known = groups_of(standard.values)
    with at(*USER_DEFINED, KEY):
        _refuse_others(extension, ("format_version", *_CONDITIONS, *_SECTIONS, _SOURCE_AREA))
        conditions = {name: decode(name, extension.get(name)) for name in _CONDITIONS}
        groups = section(extension, "exact")
        _refuse_others(groups, tuple(known))
        parameters = _with_numbers(standard, section(extension, "numbers"))
    messages = []
    for title in filter(groups.__contains__, known):
        with at(*USER_DEFINED, KEY, "exact", title):
            candidate = _with_group(parameters, known[title], section(groups, title))
        if _reduces_to(standard, candidate | conditions, known[title]):
            parameters = candidate
        elif title == "stoichiometries" and _only_held_the_start(standard, candidate):
            parameters = candidate
            messages.append(
                "The file was edited, and its stoichiometry limits were only set to hold the "
                "start. So 0% and 100% are taken from the voltage limits."
            )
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


def _only_held_the_start(standard: ParameterSet, exact: Mapping[str, Any]) -> bool:
    """Whether the limits' full end is a blend's saved start, and not the cell's 100%."""
    start, own = stated(standard.values, "initial"), stated(exact, "initial")
    is_blend = any(one != electrode_of(one) for one in start)
    full = [between_limits(standard.values, one, 1.0) for one in start]
    is_kept = np.allclose([full, [*start.values()]], [own[one] for one in start], 1e-12, 0)
    return is_blend and is_kept and not has_stated_window(exact)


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
        # BPX has no field for these, and some are functions.
        if plain_name(name) in OF_AGEING or name.startswith(PASSIVE):
            parameters[name] = _decode(name, entry)
            continue
        if is_of_time(name) and isinstance(entry, dict):
            if given.get(name) == DEFAULTS.get(name):
                parameters[name] = _decode(name, entry)
            continue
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
            candidate[name] = _decode(name, entries[name])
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


def _decode(name: str, entry: Any) -> Property:
    is_text = isinstance(entry, dict) and set(entry) == {"description"}
    return decode(name, entry["description"] if is_text else entry)


def _lower_case(content: Any) -> Any:
    if not isinstance(content, dict):
        return content
    return {key.strip().lower(): _lower_case(value) for key, value in content.items()}


def _refuse_others(entries: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in entries:
        if key not in known:
            raise InputError(f"{reprlib.repr(key)} does not belong here")
