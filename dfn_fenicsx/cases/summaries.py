"""How the commands show the cell and the measurements that they have read."""

from collections.abc import Iterable, Sequence
from typing import Any

from dfn_fenicsx.cases import log
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.notes import notes_in_runs
from dfn_fenicsx.measurements import AgeingTest, LoadProfile, Measurement, Spectrum
from dfn_fenicsx.text import shared_notes


def say_cell(
    cell: Cell, starts: Iterable[Any] = (None,), ambients: Iterable[Any] = (None,)
) -> None:
    """`starts` and `ambients` are those of the runs to come, with None for the cell's own."""
    heading = (
        f"Cell: {cell.name}, {cell['cell.nominal_capacity']:g} A.h, "
        f"{cell['cell.lower_voltage_limit']:g} to {cell['cell.upper_voltage_limit']:g} V, "
        f"at {cell['cell.ambient_temperature']:g} K"
    )
    changes = [f"Set {n} = {getattr(cell[n], 'text', cell[n])}" for n in sorted(cell.explicit)]
    log.say_notes(heading, [*notes_in_runs(cell.notes, starts, ambients), *changes])


def say_measurements(files: Sequence[tuple[str, Sequence[str]]]) -> None:
    """Each is a heading and its notes. The notes that all have come once, at the end."""
    shared = shared_notes([notes for _, notes in files])
    for heading, notes in files:
        log.say_notes(heading, [note for note in notes if note not in shared])
    if shared:
        log.say_notes("In each of these:", shared)


def headline(measurement: Measurement | LoadProfile | Spectrum | AgeingTest, role: str = "") -> str:
    if isinstance(measurement, AgeingTest):
        last = (
            f"{x.replace('_', ' ')} {one:.1%}" for x, one in measurement.summary()["last"].items()
        )
        return (
            f"{role or 'Check-ups'}: {measurement.name}, {len(measurement.ages):,} rows "
            f"over {measurement.span}, ending at {', '.join(last)}"
        )
    if isinstance(measurement, Spectrum):
        return f"{role or 'Spectrum'}: {_of_spectrum(measurement)}"
    if isinstance(measurement, LoadProfile):
        load = measurement
        unit = "W" if load.quantity == "power" else "C"
        return (
            f"Profile: {load.name}, {len(load.time):,} rows, {load.time[-1]:,.7g} s, "
            f"{load.values.min():.4g} to {load.values.max():.4g} {unit}, to follow but not to fit"
        )
    facts = measurement.summary()
    volts = "no voltage"
    if measurement.voltage is not None:
        volts = f"{facts['voltage_min_V']:.4g} to {facts['voltage_max_V']:.4g} V"
    return (
        f"{role or 'Measurement'}: {measurement.name}, {facts['rows']:,} rows, "
        f"{facts['duration_s']:,.7g} s, "
        f"{facts['current_min_A']:.4g} to {facts['current_max_A']:.4g} A, {volts}, "
        f"{charge_passed(facts['discharge_capacity_Ah'], 4)}"
    )


def _of_spectrum(spectrum: Spectrum) -> str:
    facts = spectrum.summary()
    state = {"% charged": spectrum.soc and 100 * spectrum.soc, " V": spectrum.voltage}
    return (
        f"{spectrum.name}, {facts['rows']:,} frequencies, "
        f"{facts['frequency_min_Hz']:.4g} to {facts['frequency_max_Hz']:.4g} Hz, "
        f"{facts['modulus_min_Ohm']:.4g} to {facts['modulus_max_Ohm']:.4g} Ohm"
        + "".join(f", {value:.4g}{unit}" for unit, value in state.items() if value is not None)
    )


def charge_passed(discharged: float, digits: int) -> str:
    """The net charge in A.h, and its direction."""
    net = round(discharged, 12)
    return f"{abs(net):.{digits}g} A.h {'charged' if net < 0 else 'discharged'}"
