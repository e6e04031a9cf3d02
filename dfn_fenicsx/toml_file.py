"""TOML files as people save them: in any common encoding, with keys in any letter case."""

import json
import re
import stat
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dfn_fenicsx.checks import one_of, whole_number
from dfn_fenicsx.errors import InputError, InputWarning

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000
MAX_DEPTH = 8
_TOO_DEEP = f"the file is nested more than {MAX_DEPTH} deep"


def read_toml(path: Path) -> dict[str, Any]:
    """The content, less its `format_version`. The caller adds the file's name to errors."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("not a file, but a folder or a device")
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES // 10**6} MB")
    content = _normalised(_parse(_decode(raw, path)), MAX_DEPTH)
    if not content:
        raise InputError("the file is empty")
    version = whole_number("format_version", content.pop("format_version", FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise InputError(f"format_version {version} needs a later dfn-fenicsx")
    return dict(content)


def check_keys(table: Mapping[str, Any], known: Iterable[str], required: Iterable[str]) -> None:
    known = list(known)
    for key in table:
        one_of("a key", key[:80], known)
    for key in required:
        if key not in table:
            raise InputError(f"the key `{key}` is missing")


def _decode(raw: bytes, path: Path) -> str:
    # Like JSON, TOML begins with ASCII or a byte-order mark, which tells the Unicode forms apart.
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start}: not valid {encoding} text") from None
    if re.search("(?m)^[^#\n]*[\udc80-\udcff]", text):
        warnings.warn(f"{path} is not UTF-8, and is read as Windows-1252", InputWarning, 1)
    text = re.sub("[\udc80-\udcff]", _as_windows_1252, text)
    # Text that was pasted from a web page or a document has spaces that TOML does not know.
    text = re.sub("(?<=[=,\\[{\n])\xa0|\xa0(?=[=#\r\n])", " ", text)
    return re.sub(r"\r+\n|\r", "\n", text.strip("\ufeff\x1a\0"))


def _as_windows_1252(byte: re.Match[str]) -> str:
    return bytes([ord(byte[0]) & 0xFF]).decode("cp1252", errors="replace")


def _parse(text: str) -> dict[str, Any]:
    # tomllib's time grows with the square of a dotted key's length.
    if re.search(r"""(?m)^[\s\[]{0,80}(?:[\w"' \t-]{1,80}\.){100}""", text):
        raise InputError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        advice = ""
        if re.search("Unescaped|hex value", str(error)):
            advice = ". Write a path with / or between single quotes"
        elif "Invalid value" in str(error):
            advice = ". Text goes in straight quotes, and true and false in lower case"
        raise InputError(f"not valid TOML: {error}{advice}") from None


def _normalised(content: Any, depth_left: int) -> Any:
    if isinstance(content, dict | list) and depth_left == 0:
        raise InputError(_TOO_DEEP)
    if isinstance(content, list):
        return [_normalised(member, depth_left - 1) for member in content]
    if isinstance(content, dict):
        table: dict[str, Any] = {}
        for typed, member in content.items():
            key = re.sub("[- ]", "_", typed.strip().lower())
            if key in table:
                raise InputError(f"the key `{key[:80]}` is given twice")
            table[key] = _normalised(member, depth_left - 1)
        return table
    if not isinstance(content, str | int | float):
        raise InputError(f"{content} is read as a date or a time: put it in quotes")
    if isinstance(content, int) and abs(content) >= 2**63:
        raise InputError("a whole number is too large: TOML's have 64 bits")
    return content
