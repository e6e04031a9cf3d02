"""JSON files: read as people save them, within limits, and written whole or not at all."""

import json
import os
from pathlib import Path
from typing import Any

from dfn_fenicsx.atomic import replacing
from dfn_fenicsx.errors import InputError

MAX_BYTES = 200_000_000
MAX_DEPTH = 32
# In the last two, the second byte of a character may look like a backslash.
_CODE_PAGES = ("cp1252", "cp932", "gb18030")
_TOO_DEEP = f"the file is nested more than {MAX_DEPTH} deep"


def read_json(path: Path, notes: list[str]) -> Any:
    """The content of a JSON file, with every number as a float."""
    try:
        too_large = path.stat().st_size > MAX_BYTES
        with path.open("rb") as file:
            raw = b"" if too_large else file.read(MAX_BYTES + 1)  # A pipe has no size.
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if too_large or len(raw) > MAX_BYTES:
        raise InputError(f"the file is larger than {MAX_BYTES // 10**6} MB")
    text = _decode(raw, notes).strip("\ufeff\x1a\0")
    if not text.strip():
        raise InputError("the file is empty")
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    _check_depth(content, MAX_DEPTH)
    return content


def write_json(path: str | os.PathLike[str], content: Any) -> None:
    """Write beside `path`, then rename, so that a failure leaves an earlier file as it was."""
    text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    try:
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if target.exists() and not target.is_file():
            raise ValueError("it is not a regular file")
        with replacing(target) as draft:
            draft.write_text(text, encoding="utf-8")
    except (OSError, ValueError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be written: {cause}") from None


def _decode(raw: bytes, notes: list[str]) -> str:
    encoding: str = json.detect_encoding(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"byte {error.start}: not valid {encoding} text") from None
    # Names, numbers and formulas are ASCII, so a wrong guess can garble only the descriptions.
    raw = raw.removeprefix(b"\xef\xbb\xbf")
    encoding = next((page for page in _CODE_PAGES if _is_json(raw, page)), _CODE_PAGES[0])
    notes.append(f"The file is not UTF-8: its descriptions are read as {encoding}.")
    return raw.decode(encoding, errors="replace")


def _is_json(raw: bytes, encoding: str) -> bool:
    try:
        json.loads(raw.decode(encoding))
    except (ValueError, RecursionError):
        return False
    return True


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InputError(f"{key[:100]!r} is given twice in one section")
        members[key] = value
    return members


def _check_depth(content: Any, depth_left: int) -> None:
    if isinstance(content, dict | list):
        if depth_left == 0:
            raise InputError(_TOO_DEEP)
        for member in content.values() if isinstance(content, dict) else content:
            if not isinstance(member, float):
                _check_depth(member, depth_left - 1)
