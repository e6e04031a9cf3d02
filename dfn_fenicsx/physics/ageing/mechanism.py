"""What the mechanisms of ageing share."""

import copy
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Self

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.ageing import AGEING
from dfn_fenicsx.cell.composition import is_half
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import material_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.submodel import BuiltIn, Expr, Law, Output, Variable
from dfn_fenicsx.physics.populations import Population, Within, by_electrode, summed

# How a size's name ends, in a spread and in a distribution that was read from PyBaMM.
_SIZE = re.compile(r"[._]size\d+$")


class Mechanism(BuiltIn):
    """It declares nothing until it is `joined` to a cell and to the other submodels."""

    electrodes: tuple[str, ...] = ("negative",)
    #: Its partners: for each, how the names begin of the submodels that will do.
    needs: tuple[tuple[str, ...], ...] = ()
    #: How the names of its alternatives begin.
    excludes: str | None = None
    populations: Sequence[Population] = ()
    others: Collection[str] = ()

    def joined(self, cell: Cell, populations: Sequence[Population], names: Sequence[str]) -> Self:
        """`names` are those of all the model's additions."""
        own = copy.copy(self)
        own.populations = [one for one in populations if one.electrode in self.electrodes]
        own.others = [name for name in names if name != self.name]
        if is_half(cell.values):
            raise InputError(f"the physics {self.name!r} is not available in a half cell")
        if self.excludes and (rivals := [x for x in own.others if x.startswith(self.excludes)]):
            raise InputError(f"the physics {self.name!r} and {rivals[0]!r} exclude each other")
        for starts in self.needs:
            if not any(map(own.has, starts)):
                wanted = " or ".join(repr(x + "..." * x.endswith(":")) for x in starts)
                raise InputError(f"the physics {self.name!r} needs {wanted} beside it")
        if missing := [name for name in own.required() if name not in cell]:
            raise InputError(
                f"the physics {self.name!r} needs {', '.join(missing)}, which the cell {cell.name} "
                "lacks. The built-in cell okane2022 has a value for each"
            )
        return own

    def has(self, partner: str) -> bool:
        """By its name, or by the part of that up to a colon."""
        is_kind = partner.endswith(":")
        return any(x.startswith(partner) if is_kind else x == partner for x in self.others)

    def required(self) -> list[str]:
        """Its parameters that have no default, each of a material under every material's name."""
        names = []
        for name, one in AGEING[self.name].items():
            side, _, member = name.partition(".")
            own = [f"{x.material}.{member}" for x in self.populations if x.electrode == side]
            if one.default is None and one.implied is None:
                names += own if material_of(name) else [name]
        return [*dict.fromkeys(names)]

    def share(self, at: Within, of: Law) -> Expr:
        """A size's part of what all its material's sizes have, and 1 for any other population.

        A law for a whole material is shared out by this, or five sizes would age five times over.
        """
        material = _SIZE.sub("", at.population.name)
        sizes = [one for one in self.populations if _SIZE.sub("", one.name) == material]
        return of(at) / summed(sizes, of)(at) if len(sizes) > 1 else 1

    def each_state(
        self, name: str, unit: str, scale: float, initial: Law, rate: Law
    ) -> Iterator[Variable]:
        for one in self.populations:
            own = one.state(name), (one.electrode,), unit, scale
            yield Variable(*own, one.law(initial), one.law(rate))

    def lithium(self, name: str, moles: Law, meaning: str) -> Iterator[Output]:
        """In A.h for the whole cell, from a population's mol/m³."""
        for side, own in by_electrode(self.populations).items():
            charge = summed(own, lambda at: FARADAY / 3600 * moles(at))
            yield Output(name, side, "A.h", charge, "integral", meaning)

    def lithium_loss(self, moles: Law) -> Iterator[Output]:
        return self.lithium("lithium_loss", moles, "All that the particles have lost")


def nothing(_: object) -> float:
    return 0.0


def fresh_fraction(at: Within) -> Expr:
    return at.population.active_fraction(at)


def fresh_area(at: Within) -> Expr:
    return 3 * fresh_fraction(at) / at["radius"]
