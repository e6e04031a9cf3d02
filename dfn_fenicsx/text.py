"""Text for people to read, on a terminal, a page or a picture."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """With control characters spelt out, so that a file's text cannot steer what shows it."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def shared_notes(notes: Sequence[Sequence[str]]) -> list[str]:
    """Those that each of several files has, and that need saying only once."""
    if len(notes) < 2:
        return []
    return [note for note in notes[0] if all(note in others for others in notes[1:])]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of an indented table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
