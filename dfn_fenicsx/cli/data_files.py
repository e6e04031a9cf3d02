"""The measurements of a calibration, each with its own weight, temperature and start."""

import os
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfn_fenicsx.cli.job import Job
from dfn_fenicsx.cli.options import READING
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement


@dataclass(frozen=True)
class DataFile:
    measurement: Measurement
    is_held_out: bool
    weight: float
    ambient: float | str | None
    start: Any

    def describe(self) -> str:
        """So that a list of options that is out of order shows."""
        ambient, start = self.ambient, self.start
        parts = {
            "its first temperature" if ambient == "measured" else f"{ambient} K": ambient,
            f"from {'a state of charge of ' * isinstance(start, float)}{start}": start,
            f"weight {self.weight:g}": None if self.weight == 1 else self.weight,
        }
        return ", ".join(text for text, value in parts.items() if value is not None)


def read_data_files(arguments: Namespace, job: Job) -> list[DataFile]:
    """Those to fit come first. What a file's own table says goes before the options."""
    reading = {option.key: getattr(arguments, option.key) for option in READING}

    def whole(entry: Any) -> dict[str, Any]:
        return reading | dict({"file": entry} if isinstance(entry, str) else entry)

    def rows(entry: dict[str, Any]) -> list[Any]:
        return [os.path.realpath(job.path(entry["file"])), *(entry[key] for key in reading)]

    held = [*map(whole, arguments.held_out)]
    # So that `*.csv --held-out drive.csv` means what it says.
    fitted = [entry for entry in map(whole, arguments.data) if rows(entry) not in map(rows, held)]
    if not fitted:
        raise InputError("every measurement is held out, so none is left to fit")
    job.refuse_two_starts(arguments.soc, arguments.initial)
    weights = _for_each("--weight", arguments.weight, fitted) + [None] * len(held)
    ambients, socs, initials = (
        _for_each(f"--{key}", getattr(arguments, key), fitted + held)
        for key in ("ambient", "soc", "initial")
    )
    files, names = [], _distinct_names([entry["file"] for entry in fitted + held])
    for number, entry in enumerate(fitted + held):
        start = entry.get("soc"), entry.get("initial")
        read = job.measurement(entry["file"], {key: entry[key] for key in reading})
        arrays = read.time, read.current, read.voltage, read.temperature
        files.append(
            DataFile(
                Measurement(*arrays, name=names[number], notes=read.notes),
                number >= len(fitted),
                entry.get("weight", weights[number] or 1.0),
                entry.get("ambient", ambients[number]),
                job.start(*start if start != (None, None) else (socs[number], initials[number])),
            )
        )
    return files


def _distinct_names(paths: list[str]) -> list[str]:
    """A file's name, with its folder and then its number if that is what tells it from another."""
    names = [os.path.basename(path) for path in paths]
    longer = [str(Path(*Path(path).parts[-2:])) for path in paths]
    return [
        name if names.count(name) == 1 else more if longer.count(more) == 1 else f"{more} ({n})"
        for n, (name, more) in enumerate(zip(names, longer, strict=True), 1)
    ]


def _for_each(flag: str, given: list[Any], entries: list[dict[str, Any]]) -> list[Any]:
    if len(given) == len(entries):
        return given
    if len(given) > 1 or (given and flag == "--weight"):
        names = ", ".join(os.path.basename(entry["file"]) for entry in entries)
        once = "" if flag == "--weight" else "once, or "
        raise InputError(f"give {flag} {once}once for each of these, in this order: {names}")
    return (given or [None]) * len(entries)
