"""The weak forms of some submodels on one mesh: their equations, their start and their outputs."""

import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

from ufl.classes import Zero

from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms import analysis
from dfn_fenicsx.forms.declarations import CELL, SUM_KINDS, Declarations, blaming
from dfn_fenicsx.forms.place import Mode, Place, Symbol, Vocabulary
from dfn_fenicsx.forms.submodel import Expr, Output, Variable
from dfn_fenicsx.geometry import Domain


@dataclass(frozen=True)
class WeakForm:
    """All that acts at one place, so that what its parts share is evaluated once."""

    at: Place
    #: The Jacobian stores only the couplings within each.
    parts: list[Any]
    #: A probe's, in place of all the region's nodes.
    site: Any = None

    @property
    def place(self) -> tuple[Any, ...]:
        """What names the entities that it is summed over."""
        return self.site or self.at.where, self.at.region

    @cached_property
    def form(self) -> Any:
        return reduce(operator.add, self.parts)

    @cached_property
    def symbols(self) -> list[Symbol]:
        used = {*self.form.coefficients()}
        return [symbol for symbol, one in self.at.symbols.items() if one in used]


def parameters_in(forms: Iterable[WeakForm]) -> set[str]:
    return {one.name for form in forms for one in form.symbols if one.role in ("scalar", "graded")}


class Equations:
    """Every number stays a symbol. With a user's submodel, all laws are checked for mistakes."""

    def __init__(
        self,
        declared: Declarations,
        domain: Domain,
        numbers: Collection[str],
        graded: Collection[str],
        materials: Callable[[Place], Materials],
    ) -> None:
        self.declared, self._domain, self._is_doubted = declared, domain, declared.has_users
        variables = {name: self._meshed(one) for name, one in declared.variables.items()}
        self._vocabulary = Vocabulary(declared, domain, variables, numbers, graded, materials)
        self.terms = self._gathered("stage", declared.terms, self._term)
        #: In the order of elimination at a node.
        self.variables = self._classified(variables)
        condensed = [one for one in self.variables if one.update]
        #: The new values of the condensed variables, each times its test function.
        self.updates = self._gathered("stage", condensed, self._assignment)
        #: The parts of each output, and each field.
        self.outputs: dict[str, list[Output]] = {
            name: parts
            for name, parts in declared.outputs.items()
            if domain.columns or parts[0].where != "level"
        }
        for one, *_ in self.outputs.values():
            if one.regions != (CELL,) and not self._meshed(one).regions:
                with blaming(declared.owners["output", one.name], f"the output {one.name}"):
                    raise InputError("this geometry has none of its regions")
        self.fields: dict[str, Output] = {
            name: replace(one, regions=regions)
            for name, one in declared.fields.items()
            if domain.columns or one.kind != "column"
            if (regions := tuple(x for x in domain.among(one.regions) if x in domain.regions))
        }
        if self._is_doubted:
            self.reporting([*self.fields.values(), *declared.losses.values()])

    @cached_property
    def start(self) -> list[WeakForm]:
        """The initial values, each times its test function."""
        return self._gathered("start", self.variables, self._assignment)

    def begins_as(self, quantity: str, region: str, law: Callable[[Place], Expr]) -> bool:
        """Whether it is that law's value at the start, whatever the numbers are."""
        at = Place(self._vocabulary, "nodes", region, "start")
        return bool(at[quantity] == law(at))

    def reporting(self, outputs: Iterable[Output]) -> list[WeakForm]:
        """Each times its target, which is named "NAME" for a sum and else "NAME REGION"."""
        return self._gathered("stored", outputs, self._report)

    def _meshed(self, declared: Any) -> Any:
        return replace(declared, regions=self._domain.among(declared.regions))

    def _gathered(
        self, mode: Mode, declared: Iterable[Any], parts: Callable[[Place, Any], Iterable[Any]]
    ) -> list[WeakForm]:
        forms: dict[Any, WeakForm] = {}
        for one in declared:
            where, rule = getattr(one, "where", "nodes"), getattr(one, "rule", None)
            regions, site = one.regions or (CELL,), getattr(one, "site", None)
            for region in regions if CELL in regions else self._domain.among(regions):
                if region == CELL or self._domain.has(where, region):
                    if (key := (site or where, region, rule and id(one))) not in forms:
                        at = Place(self._vocabulary, where, region, mode)
                        forms[key] = WeakForm(at, [], site)
                    found = parts(forms[key].at, one)
                    forms[key].parts.extend(filter(_is_nonzero, found))
        return [form for form in forms.values() if form.parts]

    def _term(self, at: Place, term: Any) -> Iterator[Any]:
        at.tester = term.law
        integrands = term.law(at)
        for integrand in integrands if isinstance(integrands, list) else [integrands]:
            with self._checking(at, term.law, integrand, tests=1):
                yield at.integral(integrand, getattr(term, "rule", None))

    def _assignment(self, at: Place, variable: Variable) -> Iterator[Any]:
        with blaming(self._owner(variable.name), f"the state {variable.name}"):
            yield at.pointwise(
                sum(
                    at.value(variable.name, k)
                    / variable.scale
                    * at.weight("test", variable.name, k)
                    for k in range(variable.components)
                )
            )

    def _report(self, at: Place, output: Any) -> Iterator[Any]:
        value = output.law(at)
        with self._checking(at, output.law, value, tests=0):
            if not is_sum(output):
                yield at.pointwise(value * at.weight("target", f"{output.name} {at.region}"))
                return
            if getattr(output, "site", None):
                value /= at.stretch(at.region)
            elif output.kind == "mean":
                regions = self._meshed(output).regions
                value /= sum(at[f"mesh.{name}_volume"] * at.stretch(name) for name in regions)
            elif at.region != CELL and at.where != "level":
                value /= at["meshed_share"]
            yield at.integral(value * at.weight("target", output.name))

    @contextmanager
    def _checking(self, at: Place, law: Any, integrand: Expr, tests: int) -> Iterator[None]:
        with blaming(getattr(law, "submodel", ""), getattr(law, "part", "")):
            if self._is_doubted:
                analysis.check_integrand(at, integrand, tests)
            yield

    def _owner(self, state: str) -> str:
        return self.declared.owners.get(("state", state), "")

    def _classified(self, variables: dict[str, Variable]) -> Sequence[Variable]:
        """A node eliminates its local states first: they tie fields that are singular alone."""
        uses = {(*one[:2], form.at.kind) for form in self.terms for one in form.symbols}
        classified = []
        for name, one in variables.items():
            if self._is_doubted and not (one.update or one.carries_current):
                with blaming(self._owner(name), f"the state {name}"):
                    self._check_equation(one)
            is_local = bool(one.regions) and ("test", name, "edges") not in uses
            has_rate = any(use[:2] == ("history", name) for use in uses)
            classified.append(replace(one, is_local=is_local, has_rate=has_rate))
        return sorted(classified, key=lambda one: (not one.is_local, -one.components))

    def _check_equation(self, variable: Variable) -> None:
        """There is no pivoting, so it must hold the state itself."""
        solved_in = set()
        for form in self.terms:
            for part in form.parts:
                held = {one[:2] for one in WeakForm(form.at, [part]).symbols}
                if {("test", variable.name), ("value", variable.name)} <= held:
                    solved_in |= {form.at.region, CELL}
        if missing := [one for one in variable.regions or (CELL,) if one not in solved_in]:
            raise InputError(
                f"it has no equation in {missing[0]}. Give it a rate, or a term that holds both it "
                "and its test function"
            )


def _is_nonzero(form: Any) -> bool:
    return any(not isinstance(one.integrand(), Zero) for one in form.integrals())


def is_sum(output: Output) -> bool:
    """Whether it is summed over its places. A mean of one number for the cell is that number."""
    return output.kind in SUM_KINDS and (output.kind, output.regions) != ("mean", (CELL,))
