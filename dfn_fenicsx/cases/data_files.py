"""The measurements of a calibration, each with its own weight, temperature and start."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfn_fenicsx.cases.job import Job
from dfn_fenicsx.cases.summaries import headline
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement, read_measurement
from dfn_fenicsx.measurements.measurement import amended

# The options that pick a part of a file.
_STRETCH = ("sheet", "cycles", "steps", "window")


@dataclass(frozen=True)
class DataFile:
    measurement: Measurement
    is_held_out: bool
    weight: float
    ambient: float | str | None
    start: Any

    def describe(self) -> tuple[str, list[str]]:
        """A heading, and notes with its conditions, so that options out of order show."""
        conditions = []
        if self.ambient is not None:
            is_measured = self.ambient == "measured"
            conditions.append("its first temperature" if is_measured else f"{self.ambient} K")
        if isinstance(self.start, float):
            conditions.append(f"from a state of charge of {self.start}")
        elif self.start is not None:
            is_measured = self.start == "measured"
            conditions.append("from its first voltage" if is_measured else f"from {self.start}")
        if self.weight != 1:
            conditions.append(f"weight {self.weight:g}")
        notes = [*self.measurement.notes]
        if conditions:
            notes.append(f"Conditions: {', '.join(conditions)}.")
        return headline(self.measurement, "Held out" if self.is_held_out else "Measurement"), notes


def read_data_files(job: Job) -> list[DataFile]:
    """Those to fit come first. What a file's own table says goes before the options."""
    arguments, reading = job.arguments, job.reading()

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
    files, names = [], _distinct_names(fitted + held)
    for number, entry in enumerate(fitted + held):
        soc, initial = entry.get("soc"), entry.get("initial")
        if soc is None and initial is None:
            soc, initial = socs[number], initials[number]
        read = read_measurement(job.source(entry["file"]), **{key: entry[key] for key in reading})
        files.append(
            DataFile(
                amended(read, name=names[number]),
                number >= len(fitted),
                entry.get("weight", weights[number] or 1.0),
                entry.get("ambient", ambients[number]),
                job.start(soc, initial),
            )
        )
    return files


def _distinct_names(entries: list[dict[str, Any]]) -> list[str]:
    """A file's name, and what tells it from its namesakes: its folder, its stretch or a number."""
    paths = [Path(entry["file"]) for entry in entries]
    names = []
    for path, entry in zip(paths, entries, strict=True):
        has_namesake = any(other.name == path.name and other != path for other in paths)
        name = str(Path(*path.parts[-2:])) if has_namesake else path.name
        stretches = [other for other in entries if Path(other["file"]) == path]
        differing = [key for key in _STRETCH if len({one[key] for one in stretches}) > 1]
        stretch = ", ".join(f"{key} {entry[key]}" for key in differing if entry[key] is not None)
        names.append(f"{name} ({stretch})" if stretch else name)
    return [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, 1)]


def _for_each(flag: str, given: list[Any], entries: list[dict[str, Any]]) -> list[Any]:
    if len(given) == len(entries):
        return given
    if len(given) > 1 or (given and flag == "--weight"):
        names = ", ".join(os.path.basename(entry["file"]) for entry in entries)
        once = "" if flag == "--weight" else "once, or "
        raise InputError(f"give {flag} {once}once for each of these, in this order: {names}")
    return (given or [None]) * len(entries)
