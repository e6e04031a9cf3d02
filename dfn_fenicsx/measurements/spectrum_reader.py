"""From a file to impedance spectra."""

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from dfn_fenicsx.checks import file_path
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import numerals
from dfn_fenicsx.measurements.files import open_grids
from dfn_fenicsx.measurements.measurement import Floats, RowIndices, amended
from dfn_fenicsx.measurements.options import SPECTRUM_OPTIONS, checked, option
from dfn_fenicsx.measurements.report import Report
from dfn_fenicsx.measurements.spectrum import CAPACITIVE_BELOW, Spectrum, looks_conjugated
from dfn_fenicsx.measurements.spectrum_table import (
    MAX_POINTS,
    find_header,
    read_columns,
    rows_below,
)
from dfn_fenicsx.measurements.spectrum_values import SpectrumValues
from dfn_fenicsx.measurements.sweeps import sweeps
from dfn_fenicsx.text import count

# No instrument sweeps beyond these, in hertz.
_SLOWEST, _FASTEST = 1e-6, 1e8
# A state that moves by more than this within one sweep is no rest.
_DRIFTS = {"soc": (0.02, "state of charge"), "voltage": (0.03, "voltage")}
_LISTED = 12


def read_spectra(
    path: str | os.PathLike[str],
    *,
    spectra: int | str | Iterable[int | str] | None = None,
    band: tuple[float | None, float | None] | str | None = None,
    impedance_units: str | Iterable[str] | None = None,
    impedance_columns: str | Iterable[str | int] | None = None,
    imaginary_sign: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> list[Spectrum]:
    """Read the impedance spectra in a plain table, a workbook, or BioLogic's or Gamry's export.

    Columns, units and the sign of the imaginary part are worked out, and reported in `notes`.
    Where the file leaves one open, an `InputError` names the option that settles it.

    Args:
        path: the file.
        spectra: those to keep: their numbers from 1, or their states of charge, like "30%,70%".
        band: the lowest and highest frequency to keep, in hertz.
        impedance_units: units that replace the file's, like "mOhm,kHz,deg".
        impedance_columns: the names or numbers of the frequency, the real and the imaginary part.
        imaginary_sign: "capacitive-negative" or "capacitive-positive", as the file has it.
        decimal: "point" or "comma".
        sheet: a workbook sheet's name, or its number from 1.
    """
    options = checked(locals(), SPECTRUM_OPTIONS)
    report = Report(file_path(path))
    with open_grids(report) as grids:
        header = find_header(grids, options["impedance_columns"], options["sheet"], report)
        if header is None:
            raise report.error(_no_header(options["impedance_columns"]))
        table = read_columns(header, report)
    values = SpectrumValues(table, options["impedance_units"] or (), options["decimal"], report)
    frequency, ohms = values.frequency(), values.impedance(options["imaginary_sign"])
    usable = _usable_rows(frequency, ohms, table.lines, report)
    state = {key: column[usable] for key, column in values.state().items()}
    frequency, ohms = frequency[usable], ohms[usable]
    parts = sweeps(frequency, state, report)
    states = [_state_of(rows, state, report) for rows in parts]
    names = _names(report.source.name, states)
    found = []
    for number in _picked(options["spectra"], states, report):
        rows = parts[number]
        try:
            whole = Spectrum(frequency[rows], ohms[rows], name=names[number], **states[number])
        except InputError as error:
            raise report.error(str(error).removeprefix(f"{report.source.name}: ")) from None
        _check_sign(whole, values.title(values.roles[2]), options["imaginary_sign"], report)
        found.append(_within(whole, options["band"], report))
    report.warnings[:] = dict.fromkeys(report.warnings)
    report.raise_warnings()
    return [amended(one, notes=tuple(dict.fromkeys(report.notes))) for one in found]


def holds_spectra(path: str | os.PathLike[str], given: Mapping[str, Any]) -> bool:
    """Whether a file is to be read for its spectra, with these options.

    BioLogic's series in time may have columns for a spectrum too, with 0 Hz in most rows.
    """
    options, report = checked(given, SPECTRUM_OPTIONS), Report(file_path(path))
    with open_grids(report) as grids:
        header = find_header(grids, options["impedance_columns"], options["sheet"], report)
        if header is None or options["spectra"]:
            return header is not None
        place = header.found["frequency"][0].position
        rows = islice(rows_below(header), MAX_POINTS)
        cells = ["".join(row[place : place + 1]).replace(",", ".") for _, row in rows]
    return not cells or bool(np.mean(numerals.numbers(cells, "point")[0] == 0) < 0.5)


def _no_header(named: tuple[str, ...] | None) -> str:
    if named:
        return f"no row has the columns {', '.join(named)} of {option('impedance_columns')}"
    return (
        "no header names a frequency with a real and an imaginary part, or with a modulus and a "
        "phase, like 'Frequency [Hz],Re Z [Ohm],Im Z [Ohm]'. Give the three columns' names, or "
        f"their numbers if they have none, with {option('impedance_columns')}"
    )


def _usable_rows(frequency: Floats, ohms: Any, lines: list[int], report: Report) -> RowIndices:
    is_swept = frequency != 0
    usable = is_swept & np.isfinite(frequency) & np.isfinite(ohms) & (ohms != 0)
    if not usable.any():
        raise report.error("no row has both a frequency and an impedance")
    if not is_swept.all():
        report.note(f"Left out {count(int((~is_swept).sum()), 'row')} at 0 Hz.")
    if (gaps := np.flatnonzero(is_swept & ~usable)).size:
        first = report.place(lines[gaps[0]])
        report.warn(f"Left out {count(len(gaps), 'row')} with a missing value, from {first}.")
    if (odd := np.flatnonzero(usable & ((frequency < _SLOWEST) | (frequency > _FASTEST)))).size:
        raise report.error(
            f"no spectrum has a frequency of {frequency[odd[0]]:g} Hz. Check "
            f"{option('impedance_units')} and {option('impedance_columns')}",
            lines[odd[0]],
        )
    return np.flatnonzero(usable)


def _state_of(rows: RowIndices, state: Mapping[str, Floats], report: Report) -> dict[str, Any]:
    found = {}
    for key in ("soc", "voltage", "temperature"):
        if key not in state or not (known := state[key][rows][~np.isnan(state[key][rows])]).size:
            continue
        found[key] = float(np.median(known))
        if key in _DRIFTS and np.ptp(known) > _DRIFTS[key][0]:
            report.warn(
                f"The {_DRIFTS[key][1]} moves within a sweep, from {known.min():.4g} to "
                f"{known.max():.4g}, so the cell was not at rest. Its median is taken."
            )
    if found.get("voltage", 1) <= 0:
        report.note("The voltage is not positive, and is left out.")
        del found["voltage"]
    if not 150 < found.get("temperature", 300) < 500:  # A socket without a sensor.
        report.note("The temperature is no cell's, and is left out.")
        del found["temperature"]
    return found


def _names(file: str, states: list[dict[str, Any]]) -> list[str]:
    if len(states) == 1:
        return [file]
    socs = [f"{100 * one['soc']:.4g}%" if "soc" in one else "" for one in states]
    are_distinct = "" not in socs and len(set(socs)) == len(socs)
    return [
        f"{file} ({soc if are_distinct else ', '.join(filter(None, (f'spectrum {n}', soc)))})"
        for n, soc in enumerate(socs, 1)
    ]


def _picked(wanted: Any, states: list[dict[str, Any]], report: Report) -> list[int]:
    """`wanted` has numbers from 1 as integers, and states of charge as floats."""
    picked: list[int] = [] if wanted else list(range(len(states)))
    for one in wanted or ():
        if isinstance(one, int):
            matches = [one - 1] * (1 <= one <= len(states))
        else:
            matches = [n for n, own in enumerate(states) if abs(own.get("soc", -1) - one) < 5e-4]
        if not matches:
            socs = ", ".join(f"{100 * own['soc']:.4g}%" for own in states[:_LISTED] if "soc" in own)
            raise report.error(
                f"{option('spectra')} asks for {one if type(one) is int else f'{100 * one:g}%'}, "
                f"but the file has {len(states)}, {f'at {socs}' if socs else 'with no SOC column'}"
            )
        picked += matches
    return list(dict.fromkeys(picked))


def _check_sign(spectrum: Spectrum, title: str, given: str | None, report: Report) -> None:
    advice = option("imaginary_sign")
    if looks_conjugated(spectrum):
        doubt = f"{title} makes the cell inductive below {CAPACITIVE_BELOW:g} Hz, which none is"
        if not given:
            raise report.error(
                f"{doubt}. If its sign is not as its name says, give that of a capacitive row with "
                f"{advice}: capacitive-negative or capacitive-positive"
            )
        report.warn(f"With this {advice}, {doubt}.")
    elif spectrum.frequency.min() > CAPACITIVE_BELOW and not given:
        report.warn(
            f"With no frequency below {CAPACITIVE_BELOW:g} Hz, only its name vouches for the sign "
            f"of {title}. Confirm it with {advice}."
        )


def _within(spectrum: Spectrum, band: tuple[float, float] | None, report: Report) -> Spectrum:
    if band is None:
        return spectrum
    frequency = spectrum.frequency
    if not (keep := (band[0] <= frequency) & (frequency <= band[1])).any():
        raise report.error(
            f"{option('band')} keeps no row of a spectrum from {frequency.min():g} to "
            f"{frequency.max():g} Hz"
        )
    report.note(f"Kept the frequencies from {band[0]:g} to {band[1]:g} Hz.")
    return amended(spectrum, frequency=frequency[keep], impedance=spectrum.impedance[keep])
