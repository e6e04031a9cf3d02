"""Digests of plain data, by which checkpoints and folders know what they were made from."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np


def digest(content: Any) -> str:
    """Of what JSON holds, and of arrays. Stored files hold it, so it must never change."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else repr(value)

    return hashlib.sha256(json.dumps(content, sort_keys=True, default=plain).encode()).hexdigest()


def canonical(value: Any) -> Any:
    """Numbers, arrays, paths and public dataclasses, so that equal ones have one digest."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, np.ndarray):
        return hashlib.sha256((value.astype("<f8") + 0.0).tobytes()).hexdigest()
    if isinstance(value, Mapping):
        return {name: canonical(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(member) for member in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_dataclass(value):
        # Without the fields at their defaults, so that a later release may add more.
        members = ((one.name, one.default, getattr(value, one.name)) for one in fields(value))
        given = {name: own for name, usual, own in members if usual is MISSING or own != usual}
        return [type(value).__name__, canonical(given)]
    return float(value) + 0.0
