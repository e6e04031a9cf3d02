"""Notes on how a cell was loaded, which a later choice of the user's can make untrue."""

from collections.abc import Iterable
from typing import Any

TEMPERATURES = ("cell.ambient_temperature", "cell.initial_temperature")


class Note(str):
    """Text that holds until one of the parameters that it is `about` is given another value."""

    about: frozenset[str]

    def __new__(cls, text: str, about: Iterable[str] = ()) -> "Note":
        note = super().__new__(cls, text)
        note.about = frozenset(about)
        return note


class Frozen(Note):
    """On a value that PyBaMM works out from those that it is `about`, and a cell holds fixed."""


def notes_after(notes: Iterable[str], changed: Iterable[str]) -> tuple[str, ...]:
    names = {*changed}
    return tuple(one for one in notes if not (isinstance(one, Note) and one.about & names))


def notes_in_runs(
    notes: Iterable[str], starts: Iterable[Any], ambients: Iterable[Any] = (None,)
) -> tuple[str, ...]:
    """Those that hold in any of some runs. None is a run's start or ambient if it is the cell's."""
    if all(start is not None for start in starts):
        notes = tuple(notes)
        about = {name for one in notes if isinstance(one, Note) for name in one.about}
        notes = notes_after(notes, (x for x in about if x.endswith(".initial_stoichiometry")))
    if all(ambient is not None for ambient in ambients):
        notes = notes_after(notes, TEMPERATURES)
    return tuple(notes)
