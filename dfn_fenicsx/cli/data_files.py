"""The measurements of a calibration, each with its own weight, temperature and start."""

import os
from argparse import Namespace
from dataclasses import dataclass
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
    given, held = (
        [reading | ({"file": one} if isinstance(one, str) else one) for one in entries]
        for entries in (arguments.data, arguments.held_out)
    )

    def rows(entry: dict[str, Any]) -> list[Any]:
        return [os.path.realpath(job.path(entry["file"])), *(entry[key] for key in reading)]

    # So that `*.csv --held-out drive.csv` means what it says.
    fitted = [entry for entry in given if rows(entry) not in map(rows, held)]
    if not fitted:
        raise InputError("every measurement is held out, so none is left to fit")
    job.refuse_two_starts(arguments.soc, arguments.initial)
    weights = _for_each("--weight", arguments.weight, fitted) + [None] * len(held)
    ambients, socs, initials = (
        _for_each(f"--{key}", getattr(arguments, key), fitted + held)
        for key in ("ambient", "soc", "initial")
    )
    files = []
    for number, entry in enumerate(fitted + held):
        start = entry.get("soc"), entry.get("initial")
        files.append(
            DataFile(
                job.measurement(entry["file"], {key: entry[key] for key in reading}),
                number >= len(fitted),
                entry.get("weight", weights[number] or 1.0),
                entry.get("ambient", ambients[number]),
                job.start(*start if start != (None, None) else (socs[number], initials[number])),
            )
        )
    return files


def _for_each(flag: str, given: list[Any], entries: list[dict[str, Any]]) -> list[Any]:
    if len(given) == len(entries):
        return given
    if len(given) > 1 or (given and flag == "--weight"):
        names = ", ".join(os.path.basename(entry["file"]) for entry in entries)
        once = "" if flag == "--weight" else "once, or "
        raise InputError(f"give {flag} {once}once for each of these, in this order: {names}")
    return (given or [None]) * len(entries)
