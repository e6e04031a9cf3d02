"""What a list of submodels declares, gathered and checked. It needs no mesh."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from operator import methodcaller
from typing import Any

import ufl

from dfn_fenicsx.cell.parameters import (
    PARAMETERS,
    checked_number,
    is_free_name,
)
from dfn_fenicsx.cell.specification import Parameter, Specification
from dfn_fenicsx.cell.thermal_parameters import PASSIVE
from dfn_fenicsx.checks import finite_number, one_of, positive_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.branches import refusing_branches
from dfn_fenicsx.forms.submodel import (
    BuiltIn,
    Fixed,
    Law,
    Output,
    Quantity,
    State,
    Submodel,
    Term,
    Variable,
)
from dfn_fenicsx.geometry.domain import INTERFACES, REGIONS, ROLES

CELL = "cell"
#: The owner of the probes, which no submodel can be called.
PROBES = "the probes"
#: A "column" is a field's mean through its region, at each place in the plane.
FIELD_KINDS, SUM_KINDS = ("field", "column"), ("mean", "integral")
_KINDS = (*SUM_KINDS, "least", "highest", *FIELD_KINDS, "loss")
_DOTTED = r"[a-z][a-z0-9_]*(\.[a-z][a-z0-9_]*)*"
_SLIPS = {one: f"{one}s" for one in ("parameter", "state", "term", "output")}
_SLIPS |= {"quantity": "quantities", "reactions": "quantities"}
_ADVICE = ". A law works on UFL expressions: use ufl.exp, ufl.conditional and their like"


class SubmodelError(InputError):
    """A mistake, whose message already names its submodel."""


@contextmanager
def blaming(submodel: str, part: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A user's code can raise anything.
        if isinstance(error, SubmodelError) or not submodel:
            raise
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        cause += _ADVICE * bool(re.search("__float__|ufunc|UFL conditions|real number", cause))
        raise SubmodelError(f"the submodel {submodel}, in {part}: {cause}") from error


@dataclass(frozen=True)
class OwnedLaw:
    """Gives a UFL expression, or a list of them, or an error that names its submodel."""

    submodel: str
    part: str
    law: Law | float
    #: If so, an error within it is that of the user's law which reads it.
    is_built_in: bool

    def __call__(self, at: Any) -> Any:
        with blaming("" if self.is_built_in else self.submodel, self.part):
            with nullcontext() if self.is_built_in else refusing_branches():
                value = self.law(at) if callable(self.law) else self.law
            return [*map(_expression, value)] if isinstance(value, list) else _expression(value)


@dataclass
class Definition:
    """Of a quantity in one region."""

    first: Quantity
    replacement: OwnedLaw | None = None
    additions: list[OwnedLaw] = field(default_factory=list)


class Declarations:
    """Regions are tuples here, and laws are `OwnedLaw`s."""

    def __init__(self, submodels: Sequence[Submodel]) -> None:
        self.parameters: dict[str, Specification] = {}
        self.variables: dict[str, Variable] = {}
        #: By name and region.
        self.quantities: dict[tuple[str, str], Definition] = {}
        self.terms: list[Any] = []
        #: The parts of each: an integral may have several.
        self.outputs: dict[str, list[Any]] = {}
        self.fields: dict[str, Any] = {}
        self.losses: dict[str, Any] = {}
        #: By kind and name, the submodel that declared each thing.
        self.owners: dict[tuple[str, str], str] = {}
        #: By submodel: what each of its laws is for, its regions, and the law.
        self.laws: dict[str, list[tuple[Any, tuple[str, ...], OwnedLaw]]] = {}
        self.has_users = not all(isinstance(one, BuiltIn) for one in submodels)
        self.built_in = [one.name for one in submodels if isinstance(one, BuiltIn)]
        changes = []
        for one in submodels:
            self._name = getattr(one, "name", None) or ""
            with blaming(self._name or type(one).__name__, "its name"):
                self._claim("submodel", self._name, r"[a-z][a-z0-9_:.-]*")
            with blaming(self._name, "its methods"):
                _check_spelling(one)
            self.laws[self._name], self._is_built_in = [], isinstance(one, BuiltIn)
            with blaming(self._name, "its parameters"):
                for name, parameter in dict(one.parameters()).items():
                    self._add_parameter(name if "." in name else f"{self._name}.{name}", parameter)
            for method, kind, add in (
                ("states", State, self._add_state),
                ("quantities", Quantity, lambda one: changes.extend(self._add_quantity(one))),
                ("terms", Term, self._add_term),
                ("outputs", Output, self._add_output),
            ):
                with blaming(self._name, f"its {method}"):
                    for declared in _each(kind, getattr(one, method)()):
                        add(declared)
        # Last, so that the order of the submodels does not matter.
        for change in changes:
            with blaming(change.law.submodel, change.law.part):
                self._change(change)

    def definition(self, name: str, region: str) -> Definition | None:
        return self.quantities.get((name, region)) or self.quantities.get((name, CELL))

    def add_probes(self, probes: Iterable[Output]) -> None:
        """They are found on a mesh, and have the laws of the fields that they read."""
        self._name, self._is_built_in, self.laws[PROBES] = PROBES, True, []
        for probe in probes:
            self.outputs[probe.name] = [self._owned(f"the probe {probe.name}", probe, "law")]
            self.owners["output", probe.name] = PROBES

    def _claim(self, kind: str, name: Any, pattern: str = r"[a-z][a-z0-9_]*") -> None:
        if not (isinstance(name, str) and re.fullmatch(pattern, name)):
            raise InputError(f"a {kind} needs a name of small letters, digits and _, not {name!r}")
        if owner := self.owners.get((kind, name)):
            raise InputError(f"the {kind} {name} is declared twice, first by {owner}")
        self.owners[kind, name] = self._name

    def _owned(self, part: str, declared: Any, *laws: str) -> Any:
        """With its regions checked, and these members as laws."""
        given = [declared.regions] if isinstance(declared.regions, str) else declared.regions
        passive = (one for one in given if self._is_built_in and one.startswith(PASSIVE))
        known = (*REGIONS, *INTERFACES, CELL, *passive)
        regions = tuple(dict.fromkeys(one_of("a region", one, known) for one in given))
        if not regions or (CELL in regions and len(regions) > 1):
            raise InputError(f"{part} needs some regions, or {CELL!r} alone")
        if not self._is_built_in:
            one_of("where", getattr(declared, "where", "nodes"), ("nodes", "edges"))
        # A unit stands in the header of a CSV file.
        if not re.fullmatch(r'[^,;"\x00-\x1f]*', getattr(declared, "unit", "")):
            raise InputError(f"the unit of {part} must have no comma, semicolon or quote")
        members = {name: getattr(declared, name) for name in laws}
        owned = {
            k: OwnedLaw(self._name, part, one, self._is_built_in)
            for k, one in members.items()
            if one is not None
        }
        facts = [getattr(declared, name, None) for name in ("how", "where", "kind", "within")]
        self.laws[self._name] += [([part, key, facts], regions, one) for key, one in owned.items()]
        return replace(declared, regions=regions, **owned)

    def _add_parameter(self, name: str, given: Parameter) -> None:
        if not isinstance(given, Parameter):
            raise InputError(f"{name} must be a Parameter, not {given!r:.80}")
        # Built-in submodels share some of theirs.
        if not (self._is_built_in and self.parameters.get(name) is given):
            self._claim("parameter", name, r".*")
        if not isinstance(given, Specification):
            if not is_free_name(name):
                raise InputError(f"{name!r} is the package's own, or not in small letters")
            if given.gradable and name.partition(".")[0] not in ROLES["porous"]:
                raise InputError(f"{name} is gradable, so its name must begin with its layer")
            given = Specification(**vars(given), ends="[]")
            checked_number(
                name, finite_number(f"the default of {name}", given.default), {name: given}
            )
        self.parameters[name] = given

    def _add_state(self, state: State) -> None:
        name, is_own = state.name, isinstance(state, Variable)
        self._claim("state", name, *[r".*"] * is_own)
        self._check_unused(name)
        positive_number(f"the scale of {name}", state.scale)
        one = self._owned(f"the state {name}", state, "initial", "rate")
        if (sheets := {*one.regions} & {*ROLES["sheet"]}) and not is_own:
            raise InputError(f"{name} cannot live on {min(sheets)}: only on porous layers")
        regions = () if one.regions == (CELL,) else one.regions
        self.variables[name] = Variable(**vars(one) | {"regions": regions})
        if state.rate is not None:
            # Divided so that it has about the size of the other equations.
            def equation(at: Any) -> Any:
                return (at.state_rate(name) - one.rate(at)) / state.scale * at.test(name)

            self.terms.append(Term(one.regions, replace(one.rate, law=equation)))
        if regions and self.variables[name].components == 1 and self.variables[name].is_field:
            self._add_output(
                Output(name, regions, state.unit, methodcaller("value", name), "field")
            )

    def _add_quantity(self, quantity: Quantity) -> list[Any]:
        """Gives it back if it changes another."""
        name, how = quantity.name, one_of("how", quantity.how, ("define", "add", "replace"))
        one = self._owned(f"the quantity {name}", quantity, "law")
        if how != "define":
            return [one]
        if self.owners.get(("quantity", name)) != self._name:
            self._check_unused(name, "To change it, give how='add' or how='replace'")
            self._claim("quantity", name, *[_DOTTED] * self._is_built_in)
        for region in one.regions:
            if (name, region) in self.quantities:
                raise InputError(f"the quantity {name} is declared twice in {region}")
            self.quantities[name, region] = Definition(one)
        return []

    def _check_unused(self, name: str, advice: str = "Give it another name") -> None:
        """`at[name]` must have one meaning."""
        others = {self.owners.get((kind, name)) for kind in ("state", "quantity")}
        if owner := max(others - {None, self._name}, default=None):  # type: ignore[type-var]
            raise InputError(f"{name} is already declared by {owner}. {advice}")
        if not self._is_built_in and any(f"{x}.{name}" in PARAMETERS for x in REGIONS):
            raise InputError(f"{name} is a parameter of a layer. Give it another name")

    def _change(self, change: Any) -> None:
        for region in (x for x in change.regions if (change.name, x) not in self.quantities):
            own = [x for x, at in self.quantities if at == region and x.endswith(f".{change.name}")]
            if own:
                raise InputError(f"{region} has no one {change.name}: change {' or '.join(own)}")
        name = one_of("the quantity", change.name, dict.fromkeys(n for n, _ in self.quantities))
        # Of an interface and its first side, a cell reacts on only one.
        pairs = [{x, sides[0]} for x, sides in INTERFACES.items()]
        either = {x for pair in pairs if pair <= {*change.regions} for x in pair}
        for region in change.regions:
            if (definition := self.quantities.get((name, region))) is None:
                if region in either and any((name, x) in self.quantities for x in either):
                    continue
                found = ", ".join(where for one, where in self.quantities if one == name)
                raise InputError(f"{name} exists in {found}, not in {region}")
            if isinstance(definition.first, Fixed) and not isinstance(change, Fixed):
                raise InputError(f"{name} cannot be changed directly: {definition.first.advice}")
            if change.how == "add":
                definition.additions.append(change.law)
            elif definition.replacement:
                raise InputError(f"{definition.replacement.submodel} replaces {name} too")
            else:
                definition.replacement = change.law

    def _add_term(self, term: Term) -> None:
        self.terms.append(self._owned("a term", term, "law"))

    def _add_output(self, output: Output) -> None:
        name, kind = output.name, one_of("the kind", output.kind, _KINDS)
        one = self._owned(f"the output {name}", output, "law")
        ends = one.within or (None, None)
        low, high = (end if end is None else finite_number("within", end) for end in ends)
        if (scale := one.scale) is not None or 0 in (low, high):
            size = scale or max(abs(low or 0), abs(high or 0)) or None
            scale = positive_number(f"the scale of {name}, which an end at 0 needs,", size)
        if kind in FIELD_KINDS and (CELL in one.regions or (low, high) != (None, None)):
            raise InputError(f"the field {name} needs regions, and can have no range")
        if one.where != "nodes" and kind not in SUM_KINDS:
            raise InputError(f"only a mean or an integral can be taken over {one.where}")
        if kind == "loss":
            self._add_loss(one)
            return
        if name in ("time", "step", "open_circuit_voltage"):
            raise InputError(f"every run has an output {name}. Give it another name")
        if kind in FIELD_KINDS:
            # A built-in field may be a state in one region and a quantity in another.
            if self._is_built_in and self.owners.get(("field", name)) == self._name:
                both = {*self.fields[name].regions, *one.regions}
                regions = sorted(both, key=(*REGIONS, *INTERFACES).index)
                one = replace(one, regions=tuple(regions))
            else:
                self._claim("field", name, *[_DOTTED] * self._is_built_in)
            self.fields[name] = one
            return
        parts = self.outputs.setdefault(name, [])
        if not (parts and kind == parts[0].kind == "integral" and self._is_built_in):
            self._claim("output", name)
        parts.append(replace(one, within=(low, high), scale=scale))

    def _add_loss(self, loss: Output) -> None:
        reacting = [one for one in ROLES["porous"] if one in ROLES["conducting"]]
        reacting += INTERFACES
        if {*loss.regions} - {*reacting} or loss.unit != "V" or any(loss.within or ()):
            where = " or ".join(reacting)
            raise InputError(f"the loss {loss.name} must be in {where}, in V, and have no range")
        self._claim("loss", loss.name)
        self.losses[loss.name] = loss


def _check_spelling(submodel: Submodel) -> None:
    """A misspelt method would leave its physics out without a word."""
    own = vars(type(submodel))
    for slip, method in _SLIPS.items():
        if slip in own and method not in own:
            raise InputError(f"{slip} is never called: name it {method}")


def _each(kind: type, declared: Any) -> Iterator[Any]:
    if isinstance(declared, kind):
        yield declared
    elif isinstance(declared, Iterable) and not isinstance(declared, str):
        for one in declared:
            yield from _each(kind, one)
    else:
        raise InputError(f"expected a list of {kind.__name__}, and found {declared!r:.80}")


def _expression(value: Any) -> Any:
    if isinstance(value, ufl.Form):
        raise InputError("the law gives a form. Give its integrand, without a measure")
    if isinstance(value, ufl.core.expr.Expr):
        return value
    return ufl.as_ufl(finite_number("the law's value", value))
