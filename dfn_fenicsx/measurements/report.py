"""What the reader has to say about one file."""

from dataclasses import dataclass, field

from dfn_fenicsx.errors import InputError


@dataclass
class Report:
    """Notes on how a file was understood. Those that deserve a second look are also warnings."""

    source: str
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.notes.append(text)
        self.warnings.append(f"{self.source}: {text}")

    def place(self, line: int) -> str:
        return f"{self.row_word} {line}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        where = self.source if line is None else f"{self.source}, {self.place(line)}"
        return InputError(f"{where}: {cause}")


def quote(text: str) -> str:
    """A user's text, short and without control characters."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
