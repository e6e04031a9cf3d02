"""What a parameter may be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Parameter:
    """A number that a submodel adds to the cell's parameters.

    Args:
        unit: its SI unit, as text for messages and files.
        default: its value until it is set. Without one, it must be set.
        low: the least value that it may have.
        high: the greatest.
        gradable: whether it may have a value at each node of the layer that its name begins with.
    """

    unit: str = ""
    default: float | None = None
    low: float = -math.inf
    high: float = math.inf
    gradable: bool = False


@dataclass(frozen=True)
class Specification(Parameter):
    """What a parameter may be. `ends` says which bounds are valid, as in interval notation."""

    low: float = 0.0
    ends: str = "()"
    #: If it may be a function: its variables, in the order in which a Python function takes them.
    arguments: tuple[str, ...] = ()
    fittable: bool = True
    #: What a cell without it amounts to. With it, the model has a more general law.
    implied: float | None = None

    @property
    def may_be_function(self) -> bool:
        return bool(self.arguments)

    def admits(self, value: float) -> bool:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        below = value <= self.high if self.ends[1] == "]" else value < self.high
        return above and below

    def describe_range(self) -> str:
        limits = []
        if self.low > -math.inf:
            limits.append(f"{'at least' if self.ends[0] == '[' else 'above'} {self.low:g}")
        if self.high < math.inf:
            limits.append(f"{'at most' if self.ends[1] == ']' else 'below'} {self.high:g}")
        return f"{' and '.join(limits)} {self.unit}".strip() if limits else "finite"


def table(*groups: tuple[Sequence[str], dict[str, Specification]]) -> dict[str, Specification]:
    return {
        f"{part}.{name}": one
        for parts, members in groups
        for part in parts
        for name, one in members.items()
    }
