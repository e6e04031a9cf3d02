"""Checks of arguments that several layers share."""

import difflib
import importlib
import math
import os
import reprlib
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.errors import InputError


def finite_number(name: str, value: object) -> float:
    """A finite float from any kind of real number, but not from text or a truth value."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | Real):
        raise InputError(f"{name} must be a number, not {reprlib.repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}")
    return number


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return number


def whole_number(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{hint}")


def file_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file is read from a path, not from a {type(path).__name__}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def from_environment(name: str, default: float) -> float:
    text = os.environ.get(name, "").strip()
    try:
        value = float(text or default)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(
            f"the environment variable {name} must be a number of 0 or more, not {text!r}"
        )
    return value


def optional_package(name: str, purpose: str, extra: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        advice = f"pip install {name}, or the extra dfn-fenicsx[{extra}]"
        raise InputError(f"{purpose} needs the package {name}: {advice}") from None


def check_callback(progress: object) -> None:
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function, not {progress!r}")
