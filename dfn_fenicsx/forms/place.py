"""The place `at` where a law acts, and the symbols that it hands out."""

import difflib
import operator
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

import basix
import basix.ufl
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from dfn_fenicsx.cell import Table
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.thermal_parameters import GROUPS, carrier, surface_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.calls import Call, called, holds_call, nothing
from dfn_fenicsx.forms.declarations import CELL, Declarations, Definition, OwnedLaw, blaming
from dfn_fenicsx.forms.submodel import Expr, Variable
from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.geometry.domain import INTERFACES

#: Laws are evaluated within an implicit "stage", on a "stored" state and its rate, or at the
#: "start", where each state is its initial value.
type Mode = Literal["stage", "stored", "start"]

#: The first scalars of every form. The model's parameters follow them.
STAGE_SCALARS = (
    "stage.tau",
    "stage.setpoint",
    "stage.by_current",
    "stage.by_voltage",
    "stage.by_power",
    "stage.by_conductance",
    "stage.ambient",
    "stage.sets_ambient",
)
#: A scalar that is 1 while the cell stays at the reference for its properties. It only saves work.
AT_REFERENCE = "model.at_reference"


class Symbol(NamedTuple):
    """What a coefficient of a form stands for. A "target" tests for an output."""

    role: Literal["value", "history", "rate", "scalar", "graded", "size", "test", "target"]
    name: str
    #: None for all the components of a state, as a function of its inner coordinate.
    component: int | None = 0
    stands_for: str = ""


@dataclass(frozen=True)
class Vocabulary:
    """All that the laws of one model can name."""

    declared: Declarations
    domain: Domain
    #: Those on this mesh. A stage adds one for each quantity whose rate it must conserve.
    variables: dict[str, Variable]
    numbers: Collection[str]
    #: The parameters that have a value at each node.
    graded: Collection[str]
    #: Gives the cell's material functions at a place.
    materials: Callable[["Place"], Materials]


@cache
def _reference_mesh(cell: str) -> Any:
    dimension = len(basix.topology(basix.CellType[cell])) - 1
    return ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dimension,)))


@cache
def space(cell: str, degree: int) -> Any:
    element = basix.ufl.element("Lagrange" if degree else "DG", cell, degree)
    return ufl.FunctionSpace(_reference_mesh(cell), element)


class Coefficient(ufl.Coefficient):
    def evaluate(self, *_: Any) -> Any:
        # Or `math.exp` of one would recurse in UFL for ever.
        raise TypeError("a symbol has no value")


class Place:
    """Hands a law its symbols, and remembers which it took.

    Users have `at[name]`, `rate`, `grad`, `test`, `function` and `region`. Test functions are
    coefficients too. A form is then one scalar, whose derivatives are the residual, the Jacobian,
    the tangent and the adjoint.
    """

    def __init__(self, vocabulary: Vocabulary, where: str, region: str, mode: Mode) -> None:
        self.where, self.region, self.domain = where, region, vocabulary.domain
        #: What `where` is, or is a part of.
        self.kind = where.partition(".")[0]
        #: The regions whose states it sees. The first has the parameters without a dot.
        self._sides = (*INTERFACES.get(region, ()), region)
        self.symbols: dict[Symbol, Any] = {}
        #: The law of the term that is being evaluated.
        self.tester: OwnedLaw | None = None
        self._vocabulary, self._variables, self._mode = vocabulary, vocabulary.variables, mode
        # An edge is a unit interval. So is a node, where it serves as the inner coordinate.
        self._cell = self.domain.mesh.topology.cell_name() if where == "cells" else "interval"
        self.mesh = _reference_mesh(self._cell)
        # A node's or an edge's share of the volume or the surface, an edge's length, and 1 if it
        # runs through the layers.
        sizes = ufl.Constant(self.mesh, shape=(3,))
        if self.domain.is_moving and region != CELL and where != "cells":
            sizes = [self._symbol(Symbol("size", "", number)) for number in range(3)]
        self._volume, length, runs_through = sizes
        #: On an edge through a group of pairs, how many lie one after another along it. Else 1.
        self.copies = 1
        if self.kind == "edges" and self.domain.columns and self.domain.columns.copies:
            self.copies = ufl.conditional(runs_through > 0, runs_through, 1.0)
            runs_through = runs_through / self.copies
        #: The factor in each gradient along an edge.
        self.per_length = None
        self._known: dict[Any, Any] = {}
        self._pending: list[str] = []
        #: In the order of their numbers, each with its arguments.
        self.calls: list[tuple[Any, ...]] = []
        #: The scalar that is added to each call that may be fitted, and that call's number.
        self.marked: dict[Symbol, int] = {}
        #: The most quadrature points of an entity.
        self.points = {"edges": 2, "cells": 8}.get(self.kind, 1)
        if self.kind == "edges":
            self.per_length = 1 / (length * (1 + runs_through * (self.stretch(region) - 1)))

    @property
    def is_in_stage(self) -> bool:
        """Only there are the `STAGE_SCALARS` known."""
        return self._mode == "stage"

    def __getitem__(self, name: str) -> Expr:
        """A quantity, a state or a parameter. One without a dot belongs to this region."""
        if definition := self._vocabulary.declared.definition(name, self.region):
            return self._quantity(name, definition)
        if name in self._variables and "." not in name:
            return self.value(name)
        whole = name if "." in name else f"{self._sides[0]}.{name}"
        if whole not in self._vocabulary.numbers and whole not in STAGE_SCALARS:
            raise self._unknown(name, whole)
        # A surface's parameters are read only on that surface, and for the cell as a whole.
        is_here = carrier(whole) == self.region or (self.kind in GROUPS and surface_of(whole))
        is_nodal = whole in self._vocabulary.graded and is_here
        value = self._symbol(Symbol("graded" if is_nodal else "scalar", whole))
        if not (is_nodal and self.kind == "edges"):
            return value
        # The harmonic mean of the edge's ends. With any higher one, a zigzag would conduct better.
        first = value - ufl.SpatialCoordinate(self.mesh)[0] * value.dx(0)
        return 2 / (1 / first + 1 / (first + value.dx(0)))

    def rate(self, of: str | Expr) -> Expr:
        """The derivative in time of a state or a quantity, by its name, or of an expression."""
        expression = self[of] if isinstance(of, str) else ufl.as_ufl(of)
        held = self._held(expression)
        states = [one for one in held if one.role == "value"]
        # Its chain rule would need a second derivative.
        is_opaque = any(one.role in ("history", "rate") for one in held) or holds_call(expression)
        values = [self.symbols[one] for one in states]
        changes = [ufl.Coefficient(one.ufl_function_space()) for one in values]
        change = expand_derivatives(ufl.derivative(expression, values, changes)) if values else 0
        is_linear = not (is_opaque or any(one.role == "value" for one in self._held(change)))
        is_kept = isinstance(of, str) and self._mode == "stage" and self.where == "nodes"
        if is_kept and not is_linear and self.region != CELL:
            return self.state_rate(self._stored(of))
        if is_opaque:
            raise InputError(
                "the rate of an expression that holds at.function, a rate or a condensed state is "
                "known only in a term at nodes, and only if it is a quantity, given by its name"
            )
        rates = [self.state_rate(*one[1:3]) / self._variables[one.name].scale for one in states]
        return ufl.replace(change, dict(zip(changes, rates, strict=True))) if values else ufl.zero()

    def grad(self, field: Expr) -> Expr:
        if holds_call(ufl.as_ufl(field)):
            raise InputError("at.function has no gradient: give it a state of its own")
        if self.kind == "edges":
            field = ufl.as_ufl(field)
            return ufl.grad(field) * self.per_length if self._held(field) else ufl.zero(1)
        if self.where != "cells":
            raise InputError("a gradient is known only in a term or an output with where='edges'")
        slopes = [ufl.grad(field)[i] for i in range(self.domain.dimension)]
        if columns := self.domain.columns:
            slopes[columns.through_axis] /= self.stretch(self.region)
        return ufl.as_vector(slopes)

    def halfway(self, field: Expr) -> Expr:
        """At the middle of this edge, for a field that is linear along it."""
        return field + (0.5 - ufl.SpatialCoordinate(self.mesh)[0]) * field.dx(0)

    def test(self, name: str, component: int | None = 0) -> Expr:
        """The test function of a state's equation."""
        variable = self._variable(name)
        owner = self._vocabulary.declared.owners.get(("state", name))
        if self._pending or self.tester is None:
            raise InputError("only a term can hold a test function")
        if self.tester.submodel != owner:
            raise InputError(
                f"the equation of {name} belongs to {owner}. Declare a Reaction, or change a "
                "quantity that the equation reads"
            )
        test = self._symbol(Symbol("test", name, component))
        # Users balance a number of the whole cell over all of it, whatever part is meshed.
        is_whole = not (variable.regions or self.region == CELL or self.tester.is_built_in)
        return test / self["meshed_share"] if is_whole else test

    def function(self, given: str | Table, x: Expr) -> Expr:
        """A table, or a property of the cell by its name and with its multiplier, at x."""
        if isinstance(given, Table):
            return self.call(Call("", given), x)
        name = given if "." in given else f"{self._sides[0]}.{given}"
        scale = self[f"{name}_scale"] if f"{name}_scale" in self._vocabulary.numbers else 1
        return self.materials.value(name, x) * scale

    @property
    def materials(self) -> Materials:
        return self._vocabulary.materials(self)

    def call(self, call: Call, x: Expr, *others: Expr, plus: str | None = None) -> Expr:
        """With `plus`, that scalar is added, and the call may have a correction."""
        if not self._held(x):  # Or UFL would work out the Bessel function of a number.
            x = x + nothing(self._volume)
        if (made := (call, x, *others)) not in self.calls:
            self.calls.append(made)
        number = self.calls.index(made)
        if plus is None:
            return called(number, x, *others)
        symbol = Symbol("scalar", plus, stands_for=f"call {number}")
        self.marked[symbol] = number
        return self._symbol(symbol) + called(number, x, *others)

    def standing_in(self, name: str, number: str) -> Expr:
        """Another number in the place of `name`, as its own symbol: the form stays the same."""
        return self._symbol(Symbol("scalar", number, stands_for=name))

    def has(self, parameter: str) -> bool:
        """Whether that is a number of the cell, or has a value at each node."""
        return parameter in self._vocabulary.numbers or parameter in self._vocabulary.graded

    def is_changed(self, quantity: str) -> bool:
        definition = self._vocabulary.declared.definition(quantity, self.region)
        return bool(definition and (definition.replacement or definition.additions))

    def value(self, name: str, component: int | None = 0) -> Expr:
        variable = self._variable(name)
        law: Any = {"start": variable.initial, "stage": variable.update}.get(self._mode)
        if law is None:
            return variable.scale * self._symbol(Symbol("value", name, component))
        if ("state", name) not in self._known:
            self._begin(f"the state {name}")
            self._known["state", name] = law(self)
            self._pending.pop()
        found = self._known["state", name]
        return found[component or 0] if isinstance(found, list) else found

    def history(self, name: str, component: int | None = 0) -> Expr:
        """h in the implicit stage u = h + tau du/dt."""
        return self._variable(name).scale * self._symbol(Symbol("history", name, component))

    def state_rate(self, name: str, component: int | None = 0) -> Expr:
        variable = self._variable(name)
        if self._mode == "stage":
            return (self.value(name, component) - self.history(name, component)) / self["stage.tau"]
        if variable.rate:
            return variable.rate(self)
        return variable.scale * self._symbol(Symbol("rate", name, component))

    def stretch(self, region: str) -> Expr:
        """A region's thickness over that of its mesh, so that a thickness needs no new mesh."""
        if region not in self.domain.having("stretching"):
            return 1.0
        return self[f"{region}.thickness"] / self[f"mesh.{region}_thickness"]

    def weight(self, role: Literal["test", "target"], name: str, component: int = 0) -> Expr:
        """The factor that sends a value to a state's place, or to an output's."""
        return self._symbol(Symbol(role, name, component))

    def integral(self, integrand: Expr, rule: Any = None) -> Any:
        """Over this place, and with a `rule`, over the inner coordinate too."""
        if self.region == CELL:
            return self.pointwise(integrand)
        weight = 1 if self.kind in ("faces", "terminal", "level") else self.stretch(self.region)
        if self.where == "cells":
            return integrand * weight * ufl.dx(domain=self.mesh, scheme="GLL", degree=1)
        measure = ufl.dx(domain=self.mesh, degree=3 if self.kind == "edges" else 0)
        if rule:
            self.points = len(rule[0])
            points = {"quadrature_points": rule[0][:, None], "quadrature_weights": rule[1]}
            measure = ufl.dx(domain=self.mesh, metadata={"quadrature_rule": "custom", **points})
        return integrand * (weight * self._volume) * measure

    def pointwise(self, value: Expr) -> Any:
        """The plain value at a node, or for the whole cell."""
        return value * ufl.dx(domain=self.mesh, degree=0)

    def _quantity(self, name: str, definition: Definition) -> Expr:
        if self._pending[-1:] == [name] and ("replaced", name) in self._known:
            return self._known["replaced", name]
        if name not in self._known:
            self._begin(name)
            value = first = definition.first.law(self)
            for law in filter(None, (definition.replacement, *definition.additions)):
                replaced = {("replaced", name): first} if law is definition.replacement else {}
                self._known |= replaced
                part = law(self)
                self._known.pop(("replaced", name), None)
                with blaming(law.submodel, law.part):
                    if getattr(part, "ufl_shape", None) != first.ufl_shape:
                        raise InputError(f"the law must give one expression, shaped like {name}")
                value = part if replaced else value + part
            self._known[self._pending.pop()] = value
        return self._known[name]

    def _begin(self, name: str) -> None:
        if name in self._pending:
            circle = " needs ".join([*self._pending[self._pending.index(name) :], name])
            raise InputError(f"{circle}. Make one of them a state, with an equation of its own")
        self._pending.append(name)

    def _stored(self, quantity: str) -> str:
        """A condensed state that follows the quantity. Time steps then conserve it exactly."""
        name, own = f"{self.region}.{quantity}", (self.region,)
        law = operator.itemgetter(quantity)
        self._variables[name] = Variable(name, own, "", 1.0, law, update=law, limits_step=False)
        return name

    def _variable(self, name: str) -> Variable:
        if (variable := self._variables.get(name)) is None:
            raise InputError(f"there is no state {name!r}")
        if variable.regions and not {*self._sides} & {*variable.regions}:
            raise InputError(f"{name} lives in {', '.join(variable.regions)}, not in {self.region}")
        if variable.update and self.where != "nodes":
            raise InputError(f"{name} is known only at nodes, and is needed on {self.where}")
        return variable

    def _held(self, expression: Expr) -> list[Symbol]:
        coefficients = {*extract_coefficients(ufl.as_ufl(expression))}
        return [symbol for symbol, one in self.symbols.items() if one in coefficients]

    def _unknown(self, name: str, whole: str) -> InputError:
        declared, numbers = self._vocabulary.declared, self._vocabulary.numbers
        if regions := [where for one, where in declared.quantities if one == name]:
            return InputError(f"{name} exists in {', '.join(regions)}, not in {self.region}")
        if parameter := declared.parameters.get(whole):
            advice = (
                f"read it as at.function({name!r}, x)" if parameter.may_be_function else "set it"
            )
            return InputError(f"the cell has no number {whole}: {advice}")
        names = [*(one for one, _ in declared.quantities), *self._variables, *numbers]
        nearest = [one for one in numbers if one.endswith(f".{name}")]
        nearest = nearest or difflib.get_close_matches(name, names, n=1, cutoff=0.0)
        return InputError(f"there is no {name!r} in {self.region}; try {' or '.join(nearest)}")

    def _symbol(self, symbol: Symbol) -> Any:
        if symbol not in self.symbols:
            degree = 0
            if symbol.component is None:
                degree = self._variables[symbol.name].components - 1
            elif symbol.role == "graded" or (
                symbol.role not in ("scalar", "size", "target")
                and self._variables[symbol.name].regions
            ):
                degree = int(self.kind in ("cells", "edges"))
            self.symbols[symbol] = Coefficient(space(self._cell, degree))
        return self.symbols[symbol]
