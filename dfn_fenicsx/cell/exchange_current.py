"""A material's exchange current follows from a rate constant, or is a function of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.cell.constants import FARADAY, GAS_CONSTANT
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.parameters import material_of
from dfn_fenicsx.cell.properties import Property, evaluate
from dfn_fenicsx.errors import InputError

STANDARD = ("rate_constant", "rate_constant_activation_energy")
GENERAL = ("exchange_current", "exchange_current_scale", "exchange_current_activation_energy")


def choose_laws(
    changes: Mapping[str, Any], values: dict[str, Any], functions: dict[str, Any]
) -> None:
    """Make room for `changes`: whichever law they set takes the place of the other."""
    for material in dict.fromkeys(filter(None, map(material_of, changes))):
        rate, energy = (f"{material}.{name}" for name in STANDARD)
        own, scale, own_energy = (f"{material}.{name}" for name in GENERAL)
        if rate in changes and own in changes:
            raise InputError(f"{rate} and {own} both give the exchange current: set only one")
        is_new = not (rate in values or own in values or own in functions)
        if own in changes:
            values.pop(rate, None)
            values |= {scale: values.get(scale, 1.0), own_energy: values.get(own_energy, 0.0)}
        elif rate in changes:
            for name in (own, scale, own_energy):
                values.pop(name, None)
                functions.pop(name, None)
        for name in (energy, scale, own_energy) if not is_new else ():
            is_changed = name in changes and not np.array_equal(changes[name], values.get(name, ()))
            if is_changed and (cause := other_law(name, values)):
                raise InputError(cause)


def other_law(name: str, values: Mapping[str, Any]) -> str | None:
    """Why a parameter has no effect, if it belongs to the law that its material lacks."""
    material, _, member = name.rpartition(".")
    is_general = f"{material}.{GENERAL[1]}" in values
    if not material_of(name) or member not in (STANDARD if is_general else GENERAL):
        return None
    has, size, energy = GENERAL if is_general else (STANDARD[0], *STANDARD)
    instead = energy if member.endswith("energy") else size
    return f"{name} has no effect beside {material}.{has}: use {material}.{instead}"


def nearest_rate_constant(
    electrode: str, values: Mapping[str, float], function: Property
) -> dict[str, float]:
    """That of a half-full particle in the initial electrolyte, near the reference temperature."""
    salt = values["electrolyte.initial_concentration"]
    kelvins = values["cell.reference_temperature"] + np.array([0.0, -5.0, 5.0])
    if isinstance(function, Formula):
        middle, cold, warm = function(0.5, kelvins, salt)
    else:
        middle = cold = warm = evaluate(function, 0.5, kelvins[0])
    scale, energy = (values.get(f"{electrode}.{name}") or 0.0 for name in GENERAL[1:])
    energy += GAS_CONSTANT * np.log(warm / cold) / (1 / kelvins[1] - 1 / kelvins[2])
    reactants = values[f"{electrode}.max_concentration"] * np.sqrt(salt) / 2
    found = (scale or 1.0) * middle / (FARADAY * reactants), float(f"{energy:.10g}")
    return {f"{electrode}.{name}": float(one) for name, one in zip(STANDARD, found, strict=True)}
