"""Files that appear whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

#: Begins the name of whatever is unfinished, and may be deleted once its run has ended.
DRAFT = ".dfn-draft-"


def draft_in(folder: Path) -> Path:
    return folder / f"{DRAFT}{uuid.uuid4().hex[:12]}"


@contextlib.contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `file` once it is whole."""
    draft = draft_in(file.parent)
    try:
        yield draft
        flush(draft)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def flush(file: Path) -> None:
    """A network disk may tell only now that it is full."""
    with file.open("rb") as opened:
        os.fsync(opened.fileno())
