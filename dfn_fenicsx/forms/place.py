"""The vocabulary of the weak forms: variables, the places of terms, and the symbols in them."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import basix
import basix.ufl
import ufl

from dfn_fenicsx.geometry import Domain

type Expr = Any
type Form = Any
type Where = Literal["cells", "edges", "nodes", "faces", "rim", "tabs", "tab", "once"]


@dataclass(frozen=True)
class Variable:
    """A field on the nodes of some regions or, without regions, one number for the cell."""

    name: str
    regions: tuple[str, ...] = ()
    #: The change that matters about as much as one volt. Values are stored in this unit.
    scale: float = 1.0
    components: int = 1
    #: Whether it is updated after each solve, in place of being solved for.
    condensed: bool = False
    #: Whether its error sets the size of a time step.
    limits_step: bool = True
    #: Whether its equation has no gradient in space, so that a node can eliminate it.
    is_local: bool = False
    #: If its equation is a mismatch in volts at each node, the factor on that for each m³.
    mismatch_weight: float = 0.0
    #: Whether it is zero on the negative terminal, and uniform on the positive one.
    carries_current: bool = False


@dataclass(frozen=True)
class Term:
    """Weak forms, one for each equation that they add to, and where they are integrated.

    "cells"  The region's volume, by vertex quadrature.
    "nodes"  The same for a term without gradients, which is then evaluated only once a node.
    "edges"  The same volume, for the product of two gradients. On a box that is a sum over the
             axes. Each part takes two Gauss points along its axis and the vertices across it, and
             so is evaluated once an edge.
    "faces", "rim", "tabs"  Those parts of the region's outer surface, through which heat leaves.
    "tab"    The tabs of an electrode, through which its current leaves.
    "once"   The cell as a whole, without an integral.
    """

    where: Where
    region: str
    forms: Callable[["Place"], Sequence[Form]]


def merged(terms: Iterable[Term]) -> list[Term]:
    """One term for each place, so that what its forms share is evaluated once."""
    places: dict[tuple[Where, str], list[Term]] = {}
    for term in terms:
        places.setdefault((term.where, term.region), []).append(term)

    def forms(parts: Sequence[Term], at: "Place") -> list[Form]:
        return [form for part in parts for form in part.forms(at)]

    return [Term(*place, partial(forms, parts)) for place, parts in places.items()]


class Symbol(NamedTuple):
    """What a coefficient of a form stands for."""

    role: Literal["value", "history", "scalar", "graded", "test"]
    name: str
    #: None for all the components of a particle, as a function of its radius.
    component: int | None = 0


@dataclass(frozen=True)
class WeightedMeasure:
    weight: Expr
    measure: Any

    def __rmul__(self, integrand: Expr) -> Form:
        return integrand * self.weight * self.measure


@cache
def _reference_mesh(cell: str) -> Any:
    dimension = len(basix.topology(basix.CellType[cell])) - 1
    return ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dimension,)))


@cache
def _space(cell: str, degree: int) -> Any:
    element = basix.ufl.element("Lagrange" if degree else "DG", cell, degree)
    return ufl.FunctionSpace(_reference_mesh(cell), element)


class Place:
    """Hands a term its symbols, and remembers which it took.

    Test functions are coefficients too. A form is then one scalar, whose derivatives are the
    residual, the Jacobian, the tangent and the adjoint.
    """

    def __init__(
        self,
        term: Term,
        variables: Mapping[str, Variable],
        domain: Domain,
        graded: Collection[str] = (),
    ) -> None:
        """`graded` names the parameters that have a value at each node."""
        self.region, self._graded = term.region, graded
        self.symbols: dict[Symbol, Any] = {}
        self._where, self._variables, self._domain = term.where, variables, domain
        self._on_mesh = term.where == "cells"
        # An edge is a unit interval. So is a node, where it serves as the particle.
        self._cell = domain.mesh.topology.cell_name() if self._on_mesh else "interval"
        self.mesh = _reference_mesh(self._cell)
        # A node's or an edge's share of the volume or the surface, an edge's length, and 1 if it
        # runs through the layers.
        self._volume, self._length, self._runs_through = ufl.Constant(self.mesh, shape=(3,))

    def has(self, variable: str) -> bool:
        return variable in self._variables

    def value(self, name: str, component: int | None = 0) -> Expr:
        return self._variables[name].scale * self._symbol(Symbol("value", name, component))

    def history(self, name: str, component: int | None = 0) -> Expr:
        """h in the implicit stage u = h + tau du/dt."""
        return self._variables[name].scale * self._symbol(Symbol("history", name, component))

    def rate(self, name: str, component: int | None = 0) -> Expr:
        return (self.value(name, component) - self.history(name, component)) / self.tau

    def test(self, name: str, component: int | None = 0) -> Expr:
        return self._symbol(Symbol("test", name, component))

    def __getitem__(self, name: str) -> Expr:
        """A run-time number. A name without a prefix belongs to this region."""
        name = name if "." in name else f"{self.region}.{name}"
        is_nodal = name in self._graded and name.startswith(f"{self.region}.")
        value = self._symbol(Symbol("graded" if is_nodal else "scalar", name))
        if not (is_nodal and self._where == "edges"):
            return value
        # The harmonic mean of the edge's ends. With any higher one, a zigzag would conduct better.
        first = value - ufl.SpatialCoordinate(self.mesh)[0] * value.dx(0)
        return 2 / (1 / first + 1 / (first + value.dx(0)))

    @property
    def tau(self) -> Expr:
        return self["stage.tau"]

    @property
    def stretch(self) -> Expr:
        """The layer's thickness over that of its mesh, so that a thickness needs no new mesh."""
        if self.region.endswith("_collector"):
            return 1.0
        return self["thickness"] / self[f"mesh.{self.region}_thickness"]

    def grad(self, field: Expr) -> Expr:
        if self._where == "edges":
            length = self._length * (1 + self._runs_through * (self.stretch - 1))
            return ufl.grad(field) * (1 / length)
        slopes = [ufl.grad(field)[i] for i in range(self._domain.dimension)]
        if columns := self._domain.columns:
            slopes[columns.through_axis] /= self.stretch
        return ufl.as_vector(slopes)

    @property
    def dx(self) -> WeightedMeasure:
        """The measure of the term's place, whether that is a volume, a surface or a point."""
        if self._where == "once":
            return WeightedMeasure(1, self.point)
        if self._where in ("faces", "tab"):
            return WeightedMeasure(self._volume, self.point)
        if self._where in ("nodes", "rim", "tabs"):
            return WeightedMeasure(self.stretch * self._volume, self.point)
        if self._where == "edges":
            return WeightedMeasure(self.stretch * self._volume, ufl.dx(domain=self.mesh, degree=3))
        return WeightedMeasure(self.stretch, ufl.dx(domain=self.mesh, scheme="GLL", degree=1))

    @property
    def point(self) -> Any:
        """The plain value of an expression at a node, or for the whole cell."""
        return ufl.dx(domain=self.mesh, degree=0)

    def _symbol(self, symbol: Symbol) -> Any:
        if symbol not in self.symbols:
            degree = 0
            if symbol.component is None:
                degree = self._variables[symbol.name].components - 1
            elif symbol.role == "graded" or (
                symbol.role != "scalar" and self._variables[symbol.name].regions
            ):
                degree = int(self._on_mesh or self._where == "edges")
            self.symbols[symbol] = ufl.Coefficient(_space(self._cell, degree))
        return self.symbols[symbol]
