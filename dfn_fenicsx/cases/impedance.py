"""Impedance spectra of a cell at rest, from their options to their folder."""

import time
from typing import Any

import numpy as np

from dfn_fenicsx import values
from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cases.job import Job
from dfn_fenicsx.cases.progress import Bar
from dfn_fenicsx.cases.summaries import say_cell
from dfn_fenicsx.cell.notes import notes_in_runs
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Spectrum
from dfn_fenicsx.parallel import on_all
from dfn_fenicsx.protocol.steps import REST_VOLTAGE

_USUAL_FREQUENCIES, _USUAL_SOC = "1e-3:1e4", 0.5
_OF_TIME_STEPS = ("tolerance", "time_step", "scheme")


def run(job: Job, bar: Bar) -> None:
    comm, arguments = ranks.join(), job.arguments
    from dfn_fenicsx.cases.destination import Destination
    from dfn_fenicsx.impedance.meshes import chosen_sweep
    from dfn_fenicsx.impedance.sweep import checked_frequencies, small_signal
    from dfn_fenicsx.model import setup_of
    from dfn_fenicsx.output.records import describe_inputs, plain
    from dfn_fenicsx.output.spectrum_files import impedance_output

    frequencies = checked_frequencies(arguments.frequencies or values.hertz(_USUAL_FREQUENCIES))
    starts = _starts(job)
    cell, geometry = on_all(
        comm, lambda: (job.cell(arguments.ambient), job.geometry(arguments.geometry))
    )
    destination = Destination(job, bar)
    with destination.reserved():
        say_cell(cell, starts)
        model = job.model(cell, geometry, has_double_layer=True)
        setup, began = small_signal(setup_of(model)), time.perf_counter()
        spectra, facts = [], []
        with bar("Solving", len(starts)) as advance:
            for number, start in enumerate(starts):
                state = _state(start, cell["cell.ambient_temperature"])
                advance(number, state["name"])
                sweep = chosen_sweep(setup, frequencies, start)
                spectra.append(Spectrum(frequencies, sweep.at({}).impedance, **state))
                facts.append(_facts(spectra[-1], sweep))
        inputs = setup.inputs(starts, None, "") | {"frequencies_Hz": frequencies}
        record = {
            "spectra": facts,
            "solve_seconds": time.perf_counter() - began,
            "ranks": comm.size,
            "warnings": [],
            "assumptions": [*notes_in_runs(cell.notes, starts), *model.notes],
            "inputs": describe_inputs(
                model.cell, {key: one for key, one in inputs.items() if key not in _OF_TIME_STEPS}
            ),
            "metadata": plain(destination.metadata()),
        }
        output = impedance_output(spectra, record, not arguments.no_plots, comm)
        destination.write(output, lambda: _say_spectra(record))


def _starts(job: Job) -> list[Any]:
    arguments = job.arguments
    job.refuse_two_starts(arguments.soc, arguments.initial)
    for initial in arguments.initial:
        if initial.strip().lower() != "cell" and not REST_VOLTAGE.fullmatch(initial):
            raise InputError(
                f"--initial takes a rest voltage, like 3.7V, or `cell`, not {initial[:80]!r}: an "
                "impedance needs a cell at rest"
            )
    given = [None if one.strip().lower() == "cell" else one for one in arguments.initial]
    return given or arguments.soc or [_USUAL_SOC]


def _state(start: float | str | None, kelvin: float) -> dict[str, Any]:
    if isinstance(start, float):
        return {"name": f"{100 * start:g}% charged", "soc": start, "temperature": kelvin}
    if start and (volts := REST_VOLTAGE.fullmatch(start)):
        return {"name": f"{float(volts[1]):g} V", "voltage": float(volts[1]), "temperature": kelvin}
    return {"name": "the cell's own state", "temperature": kelvin}


def _facts(spectrum: Spectrum, sweep: Any) -> dict[str, Any]:
    fastest, slowest = (
        spectrum.impedance[pick(spectrum.frequency)] for pick in (np.argmax, np.argmin)
    )
    summary = spectrum.summary()
    del summary["notes"]
    return summary | {
        "high_frequency_resistance_Ohm": fastest.real,
        "low_frequency_modulus_Ohm": abs(slowest),
        "error_estimate": sweep.error_estimate,
        "unknowns": sweep.setup.discretisation.unknowns,
    }


def _say_spectra(record: dict[str, Any]) -> None:
    first = record["spectra"][0]
    high, low = first["frequency_max_Hz"], first["frequency_min_Hz"]
    log.say(f"Impedance, at {first['rows']:,} frequencies, in {record['solve_seconds']:.3g} s:")
    head = ("at rest at", f"Re Z at {high:g} Hz", f"|Z| at {low:g} Hz", "the mesh adds about")
    rows = [
        (
            one["name"],
            f"{one['high_frequency_resistance_Ohm']:.5g} Ohm",
            f"{one['low_frequency_modulus_Ohm']:.5g} Ohm",
            f"{100 * one['error_estimate']:.2g}%",
        )
        for one in record["spectra"]
    ]
    log.say_table([head, *rows])
