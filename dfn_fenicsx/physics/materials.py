"""Material properties as UFL expressions."""

import re
from collections.abc import Mapping
from typing import Any

import ufl

from dfn_fenicsx.cell.adjustable import Adjustable, is_adjustable
from dfn_fenicsx.cell.constants import GAS_CONSTANT
from dfn_fenicsx.cell.materials import DEEPEST, Materials
from dfn_fenicsx.forms.calls import Call
from dfn_fenicsx.forms.place import AT_REFERENCE, Place
from dfn_fenicsx.forms.submodel import Expr, Law
from dfn_fenicsx.physics.guards import salt_concentration, short_of_pole

#: A scalar that is always 0.
ZERO = "model.zero"


class SymbolicMaterials(Materials):
    """At a place. Each property is a number plus a call, so its kind changes no kernel."""

    #: For a model without heat, `AT_REFERENCE`.
    idle: str | None = None

    def value(self, name: str, x: Expr, unless: str | None = None) -> Expr:
        function = given = self._functions.get(name)
        if x is None:
            return self.at[name]
        if given is None:
            self.at[name]  # Refused here if there is no such number.
        correction = given if isinstance(given, Adjustable) else None
        if correction:
            function = None if isinstance(correction.base, float) else correction.base
        is_potential = bool(re.search(r"[._](ocp|entropic_change)\b", name))
        guard = short_of_pole if name.startswith("electrolyte.") else None
        call, number = Call(name, function, guard, unless, correction), ZERO if given else name
        arguments = [x] if is_potential else [x, self.temperature]
        if name.endswith(".exchange_current"):
            arguments.append(salt_concentration(self.at))
        # An entropic change is seldom fitted, so other runs do not carry its mark.
        if correction or (is_adjustable(name) and not name.endswith("entropic_change")):
            return self.at.call(call, *arguments, plus=number)
        return self.at.standing_in(name, number) + self.at.call(call, *arguments)

    def __contains__(self, name: object) -> bool:
        return name in self._functions or self.at.has(name)

    def _wall(self, depth: Expr) -> Expr:
        within = ufl.exp(-ufl.min_value(ufl.max_value(depth, -1.0), DEEPEST))
        return ufl.conditional(ufl.lt(depth, 0), 1 - depth, within)

    def _shift(self, material: str, x: Expr) -> Expr:
        warming = self.temperature - self.at["cell.reference_temperature"]
        return warming * self.value(f"{material}.entropic_change", x, self.idle)


def materials_at(functions: Mapping[str, Any], has_heat: bool, at: Place) -> Materials:
    materials = SymbolicMaterials(at, functions, at["temperature"])
    # A stored state may be from a step with an ambient of its own.
    materials.idle = AT_REFERENCE if at.is_in_stage and not has_heat else None
    return materials


def parameter(name: str) -> Law:
    """The law of a quantity that is its region's parameter, until a submodel changes it."""
    return lambda at: at[f"{at.region}.{name}"]


def number_or_function(at: Place, name: str, x: Expr) -> Expr:
    """A property that is seldom a function. As a number it costs no call."""
    return at.function(name, x) if at.materials.varies(name) else at[name]


def transport_property(at: Any, name: str, x: Expr) -> Expr:
    """A diffusivity, a conductivity or an exchange current, with its Arrhenius factor."""
    return at.function(name, x) * arrhenius(at, name)


def arrhenius(at: Any, name: str) -> Expr:
    """exp(E/R (1/T_ref - 1/T))."""
    coldness = 1 / at["cell.reference_temperature"] - 1 / at["temperature"]
    return ufl.exp(at[f"{name}_activation_energy"] / GAS_CONSTANT * coldness)
