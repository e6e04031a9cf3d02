"""Bring a BPX document into the standard's 1.x shape, and have `bpx` validate it safely."""

import difflib
import re
import reprlib
import warnings
from typing import Any

import pydantic

from dfn_fenicsx.cell.bpx.fields import FIELDS, USER_DEFINED, USER_FIELDS, KeyPath, describe
from dfn_fenicsx.errors import InputError

with warnings.catch_warnings(action="ignore"):  # bpx calls pyparsing by deprecated names.
    import bpx

_STAND_IN = {"x": [0.0, 1.0], "y": [0.0, 0.0]}
_LUMPED_CONDUCTIVITY = USER_FIELDS["cell.thermal_conductivity"]
_STANDARD_KEYS: set[str] = {"x", "y", "Initial concentration [mol.m-3]", _LUMPED_CONDUCTIVITY} | {
    field.alias
    for model in vars(bpx.schema).values()
    if isinstance(model, type) and issubclass(model, pydantic.BaseModel)
    for field in getattr(model, "model_fields", {}).values()
    if field.alias
}


def _folded(key: str) -> str:
    return "".join(key.casefold().split()).replace("parameteriz", "parameteris")


_SPELLINGS = {_folded(key): key for key in _STANDARD_KEYS | set(USER_FIELDS.values())}


def section(document: dict[str, Any], *place: str) -> dict[str, Any]:
    """The section at `place`, or an empty one if it is missing."""
    for depth, key in enumerate(place, start=1):
        document = document.get(key, {})
        if not isinstance(document, dict):
            raise InputError(
                f"{describe(place[:depth])}: expected a section in braces, "
                f"not {reprlib.repr(document)}"
            )
    return document


def standardise(content: Any, notes: list[str]) -> dict[str, Any]:
    """A BPX 1.x document with the standard's spelling of keys, without nulls or measurements."""
    document = _respelt(content, ())
    if not isinstance(document, dict) or "BPX" not in section(document, "Header"):
        raise InputError("not a BPX file: it has no Header with a BPX version")
    if document.pop("Validation", None):
        notes.append("The measurements under Validation are not part of the cell.")
    version = document["Header"]["BPX"]
    if not isinstance(version, str | float) or not re.fullmatch(
        r"[01](\.\d+){0,2}", str(version).strip()
    ):
        raise InputError(f"Header > BPX: expected version 0.x or 1.x, not {reprlib.repr(version)}")
    if str(version).strip().startswith("1"):
        return document
    if "State" in document:
        raise InputError(f"State: belongs to BPX 1.x, but the Header says {version}")
    cell = section(document, "Parameterisation", "Cell")
    section(document, "Parameterisation", "Electrolyte")
    if _LUMPED_CONDUCTIVITY in cell:  # bpx would drop it.
        moved = {_LUMPED_CONDUCTIVITY: cell[_LUMPED_CONDUCTIVITY]}
        document["Parameterisation"]["User-defined"] = section(document, *USER_DEFINED) | moved
    converted: dict[str, Any] = bpx.convert_v0_to_v1(document)
    # Leave the defaults to the reader, which says what it assumes.
    for name in ("soc", "cell.initial_temperature", "cell.ambient_temperature"):
        *place, key = FIELDS[name]
        if key not in cell:
            del section(converted, *place)[key]
    return converted


def validate(document: dict[str, Any], is_half: bool) -> None:
    """Check against the standard's schema. `bpx` executes formulas, so it is shown none."""
    parameters = dict(section(document, "Parameterisation"))
    parameters.pop("User-defined", None)
    if is_half:  # So that all else is still demanded.
        parameters["Negative electrode"] = section(parameters, "Positive electrode")
    copy: dict[str, Any] = document | {
        "Header": document["Header"] | {"BPX": bpx.__version__, "Model": "DFN"},
        "Parameterisation": _without_formulas(parameters),
    }
    # bpx checks the parameters apart from the rest, and reports their places from there.
    parts: list[tuple[Any, Any, KeyPath]] = [
        (bpx.schema.Header, copy["Header"], ("Header",)),
        (bpx.schema.Parameterisation, copy["Parameterisation"], ("Parameterisation",)),
        (bpx.BPX, copy, ()),
    ]
    for model, part, place in parts:
        try:
            model.model_validate(part)
        except pydantic.ValidationError as error:
            raise InputError(_explain(error, place)) from None


def is_standard_formula(text: str) -> bool:
    """Whether the standard's own parser takes this text. It runs nothing."""
    try:
        bpx.Function.validate(text)
    except (ValueError, RecursionError):
        return False
    return True


def _respelt(content: Any, place: KeyPath) -> Any:
    if not isinstance(content, dict) or place == ("Validation",):
        return content
    members: dict[str, Any] = {}
    for given, value in content.items():
        key: str = _SPELLINGS.get(_folded(given)) or given
        if key in members:
            raise InputError(f"{describe((*place, key))}: is given twice")
        if value is not None:
            members[key] = _respelt(value, (*place, key))
    return members


def _without_formulas(content: Any) -> Any:
    if isinstance(content, str):
        try:
            return float(content)
        except ValueError:
            return _STAND_IN
    if isinstance(content, dict):
        return {key: _without_formulas(value) for key, value in content.items()}
    return content


def _explain(error: pydantic.ValidationError, start: KeyPath) -> str:
    # A misspelt key is both unknown and missing, and the first says more.
    first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    place = (*start, *map(str, first["loc"]))
    if first["type"] == "extra_forbidden":
        others = sorted(_STANDARD_KEYS - {place[-1]})
        nearest = difflib.get_close_matches(place[-1][:120], others, n=1, cutoff=0.7)
        advice = f"; try {nearest[0]!r}" if nearest else ""
        return f"{describe(place)}: BPX has no such field here{advice}"
    if first["type"] == "missing":
        return f"{describe(place)}: is missing"
    place = tuple(key for key in place if key in _STANDARD_KEYS)
    return f"{describe(place or ('BPX',))}: {first['msg'].removeprefix('Value error, ')}"
