"""What a submodel declares. A law is a function from a place, `at`, to a UFL expression."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dfn_fenicsx.cell.parameters import OF_SUBMODELS
from dfn_fenicsx.cell.specification import Parameter

type Expr = Any
type Law = Callable[[Any], Expr]
#: One region or several. "cell" is the cell as a whole.
type Regions = str | Sequence[str]
#: "nodes"     A region's volume, for what has no gradient. It is evaluated once a node.
#: "edges"     The same volume, for the product of two gradients. On a box that is a sum over the
#:             axes. Each part takes two Gauss points along its axis and the vertices across it, and
#:             so is evaluated once an edge.
#:             After a dot may come one direction, or the part of a casing that the edges lie in.
#: "cells"     The same volume, by vertex quadrature in the mesh's own coordinates.
#: "faces", "rim", "tab_surface"  Those parts of a region's outer surface. After a dot may come the
#:             name of a surface that is set apart from them, as in "rim.left".
#: "terminal"  The surface through which a region's current leaves.
#: "level"     One depth in a layer, which `geometry/levels.py` names. Its integral is a mean.
type Where = str


@dataclass(frozen=True)
class State:
    """An unknown at each node of some regions, or one for the whole cell.

    Args:
        name: laws read it as `at[name]`.
        regions: The name of a layer, a tuple of such names, or "cell".
        unit: its SI unit, as text.
        scale: its usual size in that unit, by which its error is judged.
        initial: its value at the start: a number or a law.
        rate: the law of its derivative in time, in its unit per second. Without one, the submodel's
            terms give its equation.
    """

    name: str
    regions: Regions
    unit: str
    scale: float
    initial: Law | float = 0.0
    rate: Law | None = None


@dataclass(frozen=True)
class Quantity:
    """A named expression, which any law in its regions can read.

    Args:
        name: laws read it as `at[name]`.
        regions: as for a `State`.
        law: gives its value, in SI units.
        how: "define", or for one that exists, "add" or "replace". A law that replaces it may read
            `at[name]`, and gets what it replaces.
    """

    name: str
    regions: Regions
    law: Law
    how: str = "define"


@dataclass(frozen=True)
class Term:
    """A part of the weak form. A state's equation is the sum of its terms, set to zero.

    Args:
        regions: as for a `State`.
        law: gives the integrand, which holds one `at.test(state)`.
        where: "nodes", or "edges" for the product of two gradients.
    """

    regions: Regions
    law: Law
    where: Where = "nodes"


@dataclass(frozen=True)
class Output:
    """What a run reports: a number for each row, or a field.

    Args:
        name: a result has it as `result[name]`, or as `result.field(name)`.
        regions: as for a `State`.
        unit: as text.
        law: gives its value at a place.
        kind: the law's "mean", "least", "highest" or "integral", or its "field". An integral is
            over the whole cell, whatever part of it is meshed. A "loss" is a part of `film_drop` in
            V, which a result's `losses` list apart from its region's reaction.
        meaning: a description, for `result.outputs`.
        within: (low, high) in its unit. A run ends if it leaves that range. None leaves an end
            open.
        scale: its usual size, against which an end at 0 is judged.
        where: "nodes", or "edges" for the product of two gradients.
    """

    name: str
    regions: Regions
    unit: str
    law: Law
    kind: str = "mean"
    meaning: str = ""
    within: tuple[float | None, float | None] = (None, None)
    scale: float | None = None
    where: Where = "nodes"


class Submodel:
    """A piece of physics. Derive a class from it, and override what it has to declare.

    Attributes:
        name: small letters, digits and `_`. It stands in front of its parameters' names.
    """

    name: str

    def parameters(self) -> Mapping[str, Parameter]:
        """A dict of `Parameter` by name. A name without a dot gets the submodel's in front."""
        return {}

    def states(self) -> Iterable[State]:
        """Its unknowns, as a list of `State` objects."""
        return ()

    def quantities(self) -> Iterable[Quantity | Iterable[Quantity]]:
        """The `Quantity` objects that it defines or changes, and its `Reaction` objects."""
        return ()

    def terms(self) -> Iterable[Term]:
        """A list of `Term`, for the states that have no `rate`, or that also diffuse."""
        return ()

    def outputs(self) -> Iterable[Output]:
        """What a run reports of it, as a list of `Output` objects."""
        return ()


class BuiltIn(Submodel):
    """One of the package's own. Only they use the classes below."""

    def parameters(self) -> Mapping[str, Parameter]:
        return OF_SUBMODELS.get(self.name, {})


@dataclass(frozen=True)
class Variable(State):
    """A state, with all that the solver needs. It is stored in units of its scale."""

    regions: tuple[str, ...]
    components: int = 1
    #: Gives its components at the end of a stage. With this it is condensed: not solved for.
    update: Law | None = None
    #: Whether its error sets the size of a time step.
    limits_step: bool = True
    #: If its equation is a mismatch in volts at each node, the factor on that for each m³.
    mismatch_weight: float = 0.0
    #: Whether it is zero on the grounded terminal, and uniform on the other.
    carries_current: bool = False
    #: Whether a result offers it as a field. One that only keeps count is not.
    is_field: bool = True
    #: The set of nodes, among the mesh's `members`, that it is confined to. Elsewhere it reads 0.
    only_on: str | None = None
    #: Found from the terms: whether its equation has no gradient, and whether any holds its rate.
    is_local: bool = False
    has_rate: bool = False

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.only_on,) if self.only_on else self.regions


@dataclass(frozen=True)
class Fixed(Quantity):
    """One that others rest on, so that only another of this class may add to it."""

    #: What to do instead.
    advice: str = "change what it is made of"


@dataclass(frozen=True)
class InnerTerm(Term):
    """Over the coordinate, from 0 to 1, along which the components of a state lie."""

    #: The points and the weights of its quadrature.
    rule: Any = None


@dataclass(frozen=True)
class Ending(Output):
    """One whose range is that of a working cell."""

    #: What the step did that ends there.
    reason: str = ""


@dataclass(frozen=True)
class Probed(Output):
    """A probe. With a `Site`, it reads only the nodes there, whose weights add up to 1."""

    site: Any = None


@dataclass(frozen=True)
class Holdable(Output):
    """The one "least" output, in volts, that a cycler can hold. It must rise with the current."""
