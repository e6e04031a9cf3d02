"""Parameters in which the files differ: each group of files has its own value of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

#: For one file, the name of its own value of each parameter that differs.
type OwnNames = Mapping[str, str]


@dataclass(frozen=True)
class Differences:
    """A group's value is a parameter of the search, named like "cell 2: negative.bruggeman"."""

    #: For each parameter, the group of each file. It is None where no file of it is fitted.
    groups: Mapping[str, Sequence[str | None]] = field(default_factory=dict)

    @cached_property
    def members(self) -> dict[str, list[str]]:
        """For each parameter, the names of the groups' values."""
        return {
            name: [_own_name(name, label) for label in dict.fromkeys(labels) if label is not None]
            for name, labels in self.groups.items()
        }

    @cached_property
    def shared(self) -> dict[str, str]:
        """For each group's value, its parameter."""
        return {own: name for name, members in self.members.items() for own in members}

    def of_file(self, file: int) -> OwnNames:
        labels = {name: labels[file] for name, labels in self.groups.items()}
        return {name: _own_name(name, one) for name, one in labels.items() if one is not None}


def _own_name(name: str, label: str) -> str:
    return f"{label}: {name}"


def as_seen_by[T](own: OwnNames, values: Mapping[str, T], hidden: Iterable[str]) -> dict[str, T]:
    """The values that one file runs with, without the `hidden` names of the groups' values."""
    hidden = {*hidden}
    seen = {name: one for name, one in values.items() if name not in hidden and name not in own}
    return seen | {name: values[alias] for name, alias in own.items() if alias in values}
