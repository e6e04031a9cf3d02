"""What a BPX file may describe and this model does not. None of it is dropped in silence."""

import re
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any

from dfn_fenicsx.cell.bpx.degradation import FULL_SCALE
from dfn_fenicsx.cell.bpx.extension import KEY
from dfn_fenicsx.cell.bpx.fields import USER_DEFINED, KeyPath, describe
from dfn_fenicsx.cell.bpx.schema import section
from dfn_fenicsx.errors import InputError

# What to do about an entry, by a mark in its name.
_ADVICE = {
    r"hysteres|lithiation": (
        "tools define user-defined hysteresis in different ways. Give it in a material's fields "
        "'OCP (lithiation) [V]', 'OCP (delithiation) [V]' and 'OCP hysteresis decay constant'"
    ),
    r"func.type|pre-multiplier": (
        "only About:Energy's own tools define this entry, and the result rests on it. If PyBaMM "
        "has the cell, load that set, as in pybamm:MolicelP45B_AboutEnergy2026. Or else write "
        "the property as a formula in its standard field, and remove its entries here"
    ),
}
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


def refuse_other_models(document: dict[str, Any], is_half: bool, notes: list[str]) -> None:
    model = section(document, "Header").get("Model")
    kind = model.strip().upper() if isinstance(model, str) else None
    if kind == "SPM":
        raise InputError(
            "Header > Model: a single-particle (SPM) file lacks the electrolyte, separator and "
            "porous electrodes that a DFN model needs"
        )
    if kind not in ("DFN", "SPME", "PARTIAL"):
        raise InputError(f"Header > Model: expected DFN, not {reprlib.repr(model)}")
    if kind != "DFN" and not is_half:
        notes.append(f"The file is marked {model}; its parameters are used in a DFN model.")


def unused_entries(
    document: dict[str, Any], used: Iterable[KeyPath], has_placeholder: bool
) -> list[str]:
    """The user-defined entries that are safe to leave out. Any other is refused.

    A placeholder is a potential of zero, which stands in for one that is defined elsewhere.
    """
    known = {KEY, FULL_SCALE, *(place[-1] for place in used if place[:-1] == USER_DEFINED)}
    entries = {k: v for k, v in section(document, *USER_DEFINED).items() if k not in known}
    places = list(_places(entries, ()))
    for place in places:
        words = " ".join(place).replace("_", " ")
        for mark, advice in _ADVICE.items():
            if re.search(mark, words, re.IGNORECASE):
                raise InputError(f"{describe((*USER_DEFINED, *place))}: {advice}")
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
