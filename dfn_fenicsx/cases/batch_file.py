"""A batch: a case file whose [[cases]] and [sweep] each change some of its keys."""

import hashlib
import itertools
import math
import os
import re
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfn_fenicsx import values
from dfn_fenicsx.cases.case_file import as_arguments, dotted
from dfn_fenicsx.cases.job import NAMED_GEOMETRIES
from dfn_fenicsx.checks import whole_number
from dfn_fenicsx.errors import InputError, naming

MAX_CASES = 100_000
#: In the batch's folder, beside a folder for each case.
RECORD, TABLE = "batch.json", "summary.csv"
_LONGEST_NAME = 100
_FOR_THE_WHOLE_BATCH = ("command", "out", "overwrite", "ranks_per_case", "cases", "sweep")
_BY_PARAMETER = ("set", "fit", "prior")
_TABLES = (*_BY_PARAMETER, "fit_function", "geometry", "measurement", "probe", "sensor")


@dataclass(frozen=True)
class Case:
    name: str
    swept: Mapping[str, Any]
    arguments: Namespace


@dataclass(frozen=True)
class Batch:
    folder: Path
    cases: list[Case]
    ranks_per_case: int
    overwrite: bool


def is_batch(table: Mapping[str, Any]) -> bool:
    for typed, meant in (("case", "[[cases]]"), ("sweeps", "[sweep]"), ("batch", "[[cases]]")):
        if typed in table:
            raise InputError(f"there is no key `{typed}`. Did you mean {meant}?")
    return "cases" in table or "sweep" in table


def as_batch(table: Mapping[str, Any], base: Path) -> Batch:
    """Every case is parsed here, so that a slip in the file costs no time on a cluster."""
    shared = _flat(table)
    ranks = whole_number("ranks_per_case", shared.pop("ranks_per_case", 1))
    listed = _listed(shared.pop("cases")) if "cases" in shared else [("", {})]
    with naming("[sweep]"):
        sweep = _sweep(shared.pop("sweep")) if "sweep" in shared else {}
    if len(listed) * math.prod(map(len, sweep.values())) > MAX_CASES:
        raise InputError(f"the batch has more than the limit of {MAX_CASES:,} cases")
    if not isinstance(shared.get("out"), str):
        raise InputError("the key `out` must name the batch's folder")
    with naming("out"):
        folder = Path(base, os.path.expanduser(values.path(shared["out"])))
    if (command := str(shared.get("command")).strip().lower()) in ("inspect", "sensitivity"):
        raise InputError(f"a batch's command is simulate, calibrate or impedance, not {command}")

    cases: dict[str, Case] = {}
    for (given, changes), point in itertools.product(listed, itertools.product(*sweep.values())):
        swept = dict(zip(sweep, point, strict=True))
        name = _name(given, swept)
        if name.casefold() in (RECORD, TABLE) or name.casefold() in cases:
            raise InputError(f"the name {name!r} is taken: each case needs a folder of its own")
        with naming(f"case {name}"):
            merged = _merged(shared, changes)
            for key, value in swept.items():
                merged = _merged(merged, _flat(change := _nested(key, value)))
                if _overlap(changes, change):
                    raise InputError(f"`{key}` is given both here and under [sweep]")
            arguments = as_arguments(merged | {"out": os.path.abspath(folder / name)}, base)
        cases[name.casefold()] = Case(name, swept, arguments)
    return Batch(folder, [*cases.values()], ranks, shared.get("overwrite") is True)


def _listed(tables: Any) -> list[tuple[str, dict[str, Any]]]:
    if not (isinstance(tables, list) and tables and all(type(one) is dict for one in tables)):
        raise InputError("each case is a table of its own, under [[cases]]")
    listed = []
    for number, table in enumerate(tables, 1):
        with naming(f"case {number}"):
            changes = _flat(table)
            name = changes.pop("name", f"case-{number}")
            name = str(name) if type(name) is int else name
            if not isinstance(name, str) or not name or _name(name, {}) != name:
                raise InputError(
                    f"the name {name!r:.80} cannot be a folder's: begin with a letter or a digit, "
                    f"and use at most {_LONGEST_NAME} of those, spaces and _ . + - ="
                )
            _refuse_batch_keys(changes)
        listed.append((name, changes))
    return listed


def _sweep(table: Any) -> dict[str, list[Any]]:
    if not isinstance(table, dict) or not table:
        raise InputError("it is a table of lists, like negative.thickness = [50e-6, 80e-6]")
    _refuse_batch_keys(table)
    sweep: dict[str, list[Any]] = {}
    for typed, members in dotted(table):
        if (key := typed.removeprefix("set.")) in sweep:
            raise InputError(f"`{key[:80]}` is given twice")
        if not isinstance(members, list) or not members:
            raise InputError(f"`{key[:80]}` takes a list of the values to try")
        sweep[key] = members
    return sweep


def _refuse_batch_keys(table: Mapping[str, Any]) -> None:
    for key in _FOR_THE_WHOLE_BATCH:
        if key in table:
            raise InputError(f"`{key}` is for the whole batch: put it at the top of the file")


def _nested(key: str, value: Any) -> dict[str, Any]:
    """A key of the sweep is a key of a case, or else the name of a parameter to set."""
    first, dot, rest = key.partition(".")
    if not dot:
        return {key: value}
    if first not in _TABLES:
        return {"set": {key: value}}
    for name in reversed([rest] if first in _BY_PARAMETER else rest.split(".")):
        value = {name: value}
    return {first: value}


def _flat(table: Mapping[str, Any]) -> dict[str, Any]:
    """With each parameter under its whole name, however it was typed."""
    return {
        key: dict(dotted(value)) if key in _BY_PARAMETER and type(value) is dict else value
        for key, value in table.items()
    }


def _merged(shared: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(shared)
    for key, value in changes.items():
        if type(value) is dict and key in shared:
            named = values.keyword(str(shared[key]))
            if key == "geometry" and named in NAMED_GEOMETRIES and named != "p2d":
                value = {"shape": shared[key], **value}
            elif type(shared[key]) is dict:
                value = _merged(shared[key], value)
            elif key in _TABLES and named != "p2d":
                raise InputError(f"to change a part of `{key}`, give it as a table at the top too")
        merged[key] = value
    return merged


def _overlap(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return bool(dict(dotted(one)).keys() & dict(dotted(other)).keys())


def _name(given: str, swept: Mapping[str, Any]) -> str:
    """From the values, not their place in a list, so that a sweep can be extended later."""
    parts = [given, *(f"{key}={'+'.join(_words(value))}" for key, value in swept.items())]
    whole = "_".join(filter(None, parts))
    name = re.sub(r"^\W|[^\w .+=-]|[ .]$", "_", whole)
    if name == whole and len(name.encode()) <= _LONGEST_NAME:
        return name
    short = name.encode()[: _LONGEST_NAME - 9].decode(errors="ignore")
    return f"{short}_{hashlib.sha256(whole.encode()).hexdigest()[:8]}"


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for member in value:
            yield from _words(member)
    else:
        yield str(value)
