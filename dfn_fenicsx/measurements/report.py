"""What the reader has to say about one file."""

import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from dfn_fenicsx.errors import InputError, InputWarning


@dataclass
class Report:
    """Notes on how a file was understood. Those that deserve a second look are also warnings."""

    source: Path
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def raise_warnings(self) -> None:
        """Once the file is read, and at the line that asked for it."""
        for text in self.warnings:
            warnings.warn(text, InputWarning, skip_file_prefixes=(os.path.dirname(__file__),))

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
