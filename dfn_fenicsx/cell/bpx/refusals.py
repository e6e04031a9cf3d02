"""What a BPX file may describe and this model does not. None of it is dropped in silence."""

import re
import reprlib
from collections.abc import Iterator
from typing import Any

from dfn_fenicsx.cell.bpx.extension import KEY
from dfn_fenicsx.cell.bpx.fields import INITIAL, USER_DEFINED, USER_FIELDS, KeyPath, describe
from dfn_fenicsx.cell.bpx.schema import section
from dfn_fenicsx.errors import InputError

_ELECTRODES = ("Negative electrode", "Positive electrode")
_HYSTERESIS_FIELDS = (
    "OCP (lithiation) [V]",
    "OCP (delithiation) [V]",
    "OCP hysteresis decay constant",
)
_HYSTERESIS = re.compile(r"hysteres|lithiation", re.IGNORECASE)
# Words in the name of an entry that would change a voltage in a tool that understands it.
_BEARS_ON_VOLTAGE = re.compile(
    r"\b(ocp|ocv|lli|lam|sei)\b|open.circuit|potential|entrop|diffus|(?<!thermal.)conductiv|resist"
    r"|exchange.current|reaction|rate.constant|kinetic|charge.transfer|transference|activation"
    r"|thermodynamic|activity|bruggeman|tortuos|porosity|transport|volume.fraction|particle"
    r"|stoichiometr|concentration|(electrode|separator).(thickness|area|width|height)"
    r"|(ambient|initial|reference).temperature|cut.off|nominal.*capacity|in.series|in.parallel"
    r"|double.layer|plating|degradation",
    re.IGNORECASE,
)


def refuse_unmodelled(document: dict[str, Any], notes: list[str]) -> None:
    """Refuse single-particle files, blends, hysteresis and degradation, by name."""
    model = section(document, "Header").get("Model")
    kind = model.strip().upper() if isinstance(model, str) else None
    if kind == "SPM":
        raise InputError(
            "Header > Model: a single-particle (SPM) file lacks the electrolyte, separator and "
            "porous electrodes that a DFN model needs"
        )
    if kind not in ("DFN", "SPME", "PARTIAL"):
        raise InputError(f"Header > Model: expected DFN, not {reprlib.repr(model)}")
    if kind != "DFN":
        notes.append(f"The file is marked {model}; its parameters are used in a DFN model.")
    for title in _ELECTRODES:
        electrode = section(document, "Parameterisation", title)
        if "Particle" in electrode:
            _refuse(("Parameterisation", title, "Particle"), "blended electrodes are")
        for key in filter(electrode.__contains__, _HYSTERESIS_FIELDS):
            _refuse(("Parameterisation", title, key), "hysteresis is")
        key = f"Initial hysteresis state: {title}"
        if section(document, *INITIAL).get(key, 0) not in (0, "0", "0.0"):
            # Schema 1.1.0 demands this field of every file.
            notes.append(f"{key!r} has no effect, since that electrode has one potential.")
    for key, amount in section(document, "State", "Degradation").items():
        if amount not in (0, "0", "0.0"):
            _refuse(("State", "Degradation", key), "a degradation state is")


def unused_entries(document: dict[str, Any]) -> list[str]:
    """The user-defined entries that are safe to leave out. Any other is refused."""
    known = {KEY, *USER_FIELDS.values()}
    entries = {k: v for k, v in section(document, *USER_DEFINED).items() if k not in known}
    # A potential of zero stands in for one that is defined elsewhere.
    has_placeholder = any(
        section(document, "Parameterisation", title).get("OCP [V]") in (0, "0", "0.0")
        for title in _ELECTRODES
    )
    places = list(_places(entries, ()))
    for place in places:
        words = " ".join(place).replace("_", " ")
        if _HYSTERESIS.search(words):
            _refuse((*USER_DEFINED, *place), "hysteresis is")
        if has_placeholder or _BEARS_ON_VOLTAGE.search(words):
            raise InputError(
                f"{describe((*USER_DEFINED, *place))}: the result may rest on this user-defined "
                "entry, which is not modelled. Remove it to run on the standard fields alone"
            )
    return [describe(place) for place in places]


def _places(entries: dict[str, Any], start: KeyPath) -> Iterator[KeyPath]:
    for key, entry in entries.items():
        if isinstance(entry, dict) and not {"x", "y"} <= set(entry):
            yield from _places(entry, (*start, key))
        elif key != "Description":
            yield (*start, key)


def _refuse(place: KeyPath, subject: str) -> None:
    raise InputError(f"{describe(place)}: {subject} not modelled")
