"""The measurements of a calibration, each with its own weight, temperature and start."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.cases.job import Job, by_name, given
from dfn_fenicsx.cases.summaries import headline
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.measurements import (
    CHECKUP_OPTIONS,
    READ_OPTIONS,
    SPECTRUM_OPTIONS,
    AgeingTest,
    Measurement,
    Spectrum,
    read_checkups,
    read_load,
    read_measurement,
    read_spectra,
)
from dfn_fenicsx.measurements.checkup_reader import holds_checkups
from dfn_fenicsx.measurements.kinds import refuse_other_kinds
from dfn_fenicsx.measurements.measurement import amended
from dfn_fenicsx.measurements.spectrum import shared_start
from dfn_fenicsx.measurements.spectrum_reader import holds_spectra
from dfn_fenicsx.protocol.steps import FOLLOW, at_ambient

type Data = Measurement | Spectrum | AgeingTest

_STEPS = ("cycle", "checkup")
# The options that pick a part of a file.
_STRETCH = ("sheet", "cycles", "steps", "window", "band", "rows")


@dataclass(frozen=True)
class DataFile:
    measurement: Data
    is_held_out: bool
    weight: float
    ambient: float | str | None
    start: Any
    #: The number of its entry among the files, which a file's spectra share, and that one's group.
    entry: int
    group: str
    has_group: bool

    def describe(self) -> tuple[str, list[str]]:
        """A heading, and notes with its conditions, so that options out of order show."""
        conditions = []
        if self.ambient is not None:
            is_measured = self.ambient == "measured"
            own = "mean" if isinstance(self.measurement, AgeingTest) else "first"
            conditions.append(f"its {own} temperature" if is_measured else f"{self.ambient} K")
        if isinstance(self.start, float):
            conditions.append(f"from a state of charge of {self.start}")
        elif self.start is not None:
            is_measured = self.start == "measured"
            own = "rest" if isinstance(self.measurement, Spectrum) else "first"
            conditions.append(f"from its {own} voltage" if is_measured else f"from {self.start}")
        if self.has_group:
            conditions.append(f"group {self.group}")
        if self.weight != 1:
            conditions.append(f"weight {self.weight:g}")
        notes = [*self.measurement.notes]
        if conditions:
            notes.append(f"Conditions: {', '.join(conditions)}.")
        return headline(self.measurement, "Held out" if self.is_held_out else ""), notes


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
    sharing = {rows(one)[0] for one in fitted + held if one["logger_file"] == arguments.logger_file}
    if arguments.logger_file and len(sharing) > 1:
        raise InputError(
            "--logger-file belongs to one test, and there are several. In a case file, give each "
            "entry of `data` its own logger_file"
        )
    job.refuse_two_starts(arguments.soc, arguments.initial)
    weights = _for_each("--weight", arguments.weight, fitted) + [None] * len(held)
    groups = _for_each("--group", arguments.group, fitted + held)
    ambients, socs, initials = (
        _for_each(f"--{key}", getattr(arguments, key), fitted + held)
        for key in ("ambient", "soc", "initial")
    )
    files, names = [], _distinct_names(fitted + held)
    for number, entry in enumerate(fitted + held):
        soc, initial = entry.get("soc"), entry.get("initial")
        is_own = (soc, initial) != (None, None)
        if not is_own:
            soc, initial = socs[number], initials[number]
            is_own = len(arguments.soc or arguments.initial) == len(socs)
        start, found = job.start(soc, initial), _read(job, entry, number >= len(fitted))
        group = entry.get("group", groups[number])
        for one, is_held_out in found:
            name = names[number] + one.name.removeprefix(job.path(entry["file"]).name)
            files.append(
                DataFile(
                    amended(one, name=name),
                    is_held_out,
                    entry.get("weight", weights[number] or 1.0),
                    entry.get("ambient", ambients[number]),
                    start if is_own and len(found) == 1 else shared_start(start, one),
                    number,
                    group or names[number],
                    bool(group),
                )
            )
    _refuse_unused(job, files)
    return _held_out_last(files)


def differences(job: Job, files: list[DataFile]) -> dict[str, Any]:
    """The options of `Calibration` that say how the files differ."""
    arguments, entries = job.arguments, {one.entry: one.measurement.name for one in files}

    is_grouped = len(entries) < len(files) or any(one.has_group for one in files)

    def for_each(flag: str, listed: list[Any]) -> list[Any]:
        if len(listed) != len(entries):
            names = ", ".join(entries[number] for number in sorted(entries))
            raise InputError(f"{flag} needs an entry for each of these, in this order: {names}")
        by_entry = dict(zip(sorted(entries), listed, strict=True))
        return [by_entry[one.entry] for one in files]

    return {
        "groups": [one.group for one in files] if is_grouped else None,
        "per_file": {
            name: for_each(f"--per-file {name}", labels) if labels else None
            for name, labels in by_name("--per-file", arguments.per_file).items()
        },
        "set_per_file": {
            name: for_each(f"--set-per-file {name}", numbers)
            for name, numbers in by_name("--set-per-file", arguments.set_per_file).items()
        },
        **given(weight_by=arguments.weight_by, robust=arguments.robust),
        "segments": arguments.segments,
    }


def _read(job: Job, entry: dict[str, Any], is_held_out: bool) -> list[tuple[Data, bool]]:
    """What a file holds, and whether each part is held out."""
    path, of_spectra = (
        job.source(entry["file"]),
        {x.keyword: entry[x.keyword] for x in SPECTRUM_OPTIONS},
    )
    if not holds_spectra(path, of_spectra):
        if holds_checkups(path, entry):
            options = {one.keyword: entry[one.keyword] for one in CHECKUP_OPTIONS}
            options |= {x: _steps(job, entry.get(x, getattr(job.arguments, x))) for x in _STEPS}
            return [(read_checkups(path, **options), is_held_out)]
        if own := [key for key in _STEPS if key in entry]:
            raise InputError(f"`{own[0]}` is for a table of check-ups, and {path.name} is none")
        options = {one.keyword: entry[one.keyword] for one in READ_OPTIONS}
        return [(read_measurement(path, **job.located(options)), is_held_out)]
    found: list[tuple[Data, bool]] = [(x, is_held_out) for x in read_spectra(path, **of_spectra)]
    if job.arguments.held_out_spectra and not is_held_out:
        with naming("--held-out-spectra"):
            held = read_spectra(path, **of_spectra | {"spectra": job.arguments.held_out_spectra})
        found += [(one, True) for one in held]
    return found


def _steps(job: Job, texts: list[str]) -> list[Any]:
    """A file to follow lies in the case's folder."""
    follows = ((text, FOLLOW.fullmatch(text.strip())) for text in texts)
    return [at_ambient(read_load(job.source(x[2])), x[3]) if x else text for text, x in follows]


def _refuse_unused(job: Job, files: list[DataFile]) -> None:
    """An option for reading must not seem to act on a file of the other kind."""
    kinds, reading = {type(one.measurement) for one in files}, job.reading()
    refuse_other_kinds(given(**reading), kinds)
    for key in () if AgeingTest in kinds else _STEPS:
        if getattr(job.arguments, key):
            raise InputError(f"--{key} is given, but no file is a table of check-ups")
    if job.arguments.held_out_spectra and Spectrum not in kinds:
        raise InputError("--held-out-spectra is given, but no file holds spectra")


def _held_out_last(files: list[DataFile]) -> list[DataFile]:
    """A spectrum that is held out is not fitted too, whichever options picked it."""
    held = [one for one in files if one.is_held_out]
    spectra = [one.measurement for one in held if isinstance(one.measurement, Spectrum)]

    def is_held(data: Data) -> bool:
        return isinstance(data, Spectrum) and any(
            np.isin(data.impedance, other.impedance).all() for other in spectra
        )

    fitted = [one for one in files if not (one.is_held_out or is_held(one.measurement))]
    if not fitted:
        raise InputError("every measurement is held out, so none is left to fit")
    return fitted + held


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
    # Spectra that are picked from one file tell themselves apart.
    parts = [(name, entry["spectra"]) for name, entry in zip(names, entries, strict=True)]
    return [
        part[0] if parts.count(part) == 1 else f"{part[0]} ({number})"
        for number, part in enumerate(parts, 1)
    ]


def _for_each(flag: str, given: list[Any], entries: list[dict[str, Any]]) -> list[Any]:
    if len(given) == len(entries):
        return given
    is_for_each = flag in ("--weight", "--group")
    if len(given) > 1 or (given and is_for_each):
        names = ", ".join(os.path.basename(entry["file"]) for entry in entries)
        once = "" if is_for_each else "once, or "
        raise InputError(f"give {flag} {once}once for each of these, in this order: {names}")
    return (given or [None]) * len(entries)
