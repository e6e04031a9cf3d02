"""Digests of plain data, by which a checkpoint knows the inputs that it was made from."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np


def digest(content: Any) -> str:
    """Of numbers, text, arrays, lists, dicts and public dataclasses. Equal content is enough."""
    return hashlib.sha256(json.dumps(_plain(content), sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, np.ndarray):
        return hashlib.sha256((value.astype("<f8") + 0.0).tobytes()).hexdigest()
    if isinstance(value, Mapping):
        return {name: _plain(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_dataclass(value):
        # Without the fields at their defaults, so that a later release may add more.
        members = ((one.name, one.default, getattr(value, one.name)) for one in fields(value))
        given = {name: own for name, usual, own in members if usual is MISSING or own != usual}
        return [type(value).__name__, _plain(given)]
    return float(value) + 0.0
