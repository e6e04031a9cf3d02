"""One simulation, from its options to its folder."""

from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cases.job import Job
from dfn_fenicsx.cases.progress import Bar, simulation_bar
from dfn_fenicsx.cases.summaries import charge_passed, headline, say_cell, say_measurements
from dfn_fenicsx.errors import InputError, SolverError, naming
from dfn_fenicsx.measurements import LoadProfile, Measurement, read_load
from dfn_fenicsx.measurements.measurement import voltage_errors
from dfn_fenicsx.parallel import on_all
from dfn_fenicsx.protocol.schedule import Checkup, Schedule, steps_of
from dfn_fenicsx.protocol.steps import FOLLOW, MAX_STEPS, at_ambient, parse_steps

if TYPE_CHECKING:
    from dfn_fenicsx.runs.result import Extreme, Result

type _Protocol = list[str | Measurement | LoadProfile]

_MOST_LISTED_STEPS = 12


def run(job: Job, bar: Bar) -> None:
    comm, arguments = ranks.join(), job.arguments
    from dfn_fenicsx.cases.destination import Destination
    from dfn_fenicsx.output.result_files import result_output

    cell, geometry = on_all(
        comm, lambda: (job.cell(arguments.ambient), job.geometry(arguments.geometry))
    )
    start = job.start(arguments.soc, arguments.initial)
    steps, checkup = on_all(comm, lambda: _protocol(arguments, job))
    life = (
        int(arguments.repeat or 1),
        bool(arguments.skip_cycles),
        checkup,
        arguments.until_capacity,
    )
    every = Schedule.of(steps, *life).arranged(steps, steps_of(checkup))
    # At the cell's own capacity, which is good enough to check them and to pace the bar.
    parsed = parse_steps(every, cell["cell.nominal_capacity"])
    destination = Destination(job, bar)

    def report(result: "Result", failure: str = "") -> None:
        metadata = destination.metadata(failure)
        output = result_output(
            result, not arguments.no_plots, metadata, arguments.fields, bool(arguments.losses)
        )

        def say() -> None:
            _say_result(result, output.record)
            _say_misfit(result, every)

        destination.write(output, say)

    with destination.reserved():
        say_cell(cell, [start])
        replayed = dict.fromkeys(step for step in every if not isinstance(step, str))
        say_measurements([(headline(one), one.notes) for one in replayed])
        model = job.model(cell, geometry)
        try:
            with simulation_bar(bar, parsed, cell) as progress:
                result = model.solve(
                    steps,
                    repeat=life[0],
                    skip_cycles=life[1],
                    checkup=checkup,
                    until_capacity=arguments.until_capacity,
                    initial=start,
                    progress=progress,
                    checkpoint=destination.checkpoint,
                    **job.stepping(),
                )
        except SolverError as failure:
            if failure.result is not None:
                report(failure.result, str(failure))
            raise
        report(result)


def _protocol(arguments: Namespace, job: Job) -> tuple[_Protocol, Checkup | None]:
    """Files are read here, where the options for reading and the case's folder are known."""
    texts, period = [*arguments.protocol, *arguments.checkup], len(arguments.protocol)
    steps: _Protocol = list(texts)
    read: dict[str, Measurement | LoadProfile] = {}
    for number, text in enumerate(texts):
        if follow := FOLLOW.fullmatch(text.strip()):
            with naming(f"step {number}"):
                if follow[2] not in read:
                    read[follow[2]] = read_load(job.source(follow[2]), **job.located(job.reading()))
                steps[number] = at_ambient(read[follow[2]], follow[3])
        elif len(steps) > 1 and text.lower() in ("discharge", "charge", "hold", "rest", "follow"):
            raise InputError("put each step in quotes, like 'Discharge at 1C until 3.0 V'")
    if not read:
        job.refuse_reading_options("but no step is `Follow FILE`")
        if arguments.tolerance and arguments.time_step:
            raise InputError("--tolerance has no effect with a fixed --time-step: give one of them")
    for option in ("skip_cycles", "checkup", "until_capacity"):
        if getattr(arguments, option) and not arguments.repeat:
            raise InputError(f"--{option.replace('_', '-')} needs --repeat, the number of cycles")
    if period * (arguments.repeat or 1) > MAX_STEPS:
        raise InputError(f"--repeat: that makes more than the limit of {MAX_STEPS:,} steps")
    every, after = arguments.checkup_every, arguments.checkup_after or None
    if bool(arguments.checkup) != bool(every or after):
        raise InputError(
            "--checkup gives a check-up's steps, and goes with --checkup-every or --checkup-after"
        )
    checkup = Checkup(steps[period:], every=every, after=after) if arguments.checkup else None
    return steps[:period], checkup


def _say_result(result: "Result", record: dict[str, Any]) -> None:
    rows = [
        (str(number), end.step, f"{end.time:,.7g} s", end.reason)
        for number, end in enumerate(result.step_ends)
    ]
    if len(rows) > _MOST_LISTED_STEPS:
        half = _MOST_LISTED_STEPS // 2
        rows[half:-half] = [("...", "", "", "")]
    log.say("Steps, and when they ended:")
    log.say_table(rows)
    log.say_notes(
        f"Result: {result.stop_reason}",
        [
            f"{result.voltage[-1]:.4f} V at {result.time[-1]:,.7g} s, "
            f"{charge_passed(result.discharge_capacity[-1], 5)}, "
            f"solved in {result.solve_seconds:.3g} s",
            f"The mesh and the time steps add about {1e3 * result.error_estimate:.2g} mV RMS, "
            f"with {result.unknowns:,} unknowns",
            *_life(result),
            *_extremes(result, record),
        ],
    )


def _life(result: "Result") -> Iterator[str]:
    cycles = result.cycles
    if "simulated" in cycles:
        yield f"Ran {cycles['simulated'].sum():,} of {len(cycles['simulated']):,} cycles"
    if result.checkups and len(capacities := result.checkups["capacity"]):
        yield f"{len(capacities)} check-ups, from {capacities[0]:.4g} to {capacities[-1]:.4g} A.h"
    if "lithium_loss" in result:
        yield f"The particles have lost {result['lithium_loss'][-1]:.4g} A.h of lithium"


def _say_misfit(result: "Result", steps: _Protocol) -> None:
    """For a lone replay, whose times are those of its file."""
    if len(steps) == 1 and isinstance(file := steps[0], Measurement) and file.voltage is not None:
        errors = voltage_errors(file, result.time, result.voltage)
        rmse = 1e3 * np.sqrt(np.mean(errors**2))
        log.say(f"  {rmse:.1f} mV RMSE from the measured voltage, over {len(errors):,} rows")


def _extremes(result: "Result", record: dict[str, Any]) -> Iterator[str]:
    """Only those in the record, which are known to cost nothing more."""
    from dfn_fenicsx.runs.result import record_of

    domain = record_of(result).discretisation.domain

    def place(extreme: "Extreme") -> str:
        if extreme.point is None:
            return f"{extreme.time:,.6g} s"
        if not (domain.columns and domain.is_flat):
            millimetres = ", ".join(f"{1e3 * one:z.5g}" for one in np.round(extreme.point, 12))
            return f"{extreme.time:,.6g} s, ({millimetres}) mm"
        along = [*extreme.point]
        depth = along.pop(domain.columns.through_axis)
        plane = f"{', '.join(f'{1e3 * one:.4g}' for one in along)} mm in the plane, " * bool(along)
        return f"{extreme.time:,.6g} s, {plane}{1e6 * depth:.4g} µm deep"

    if record["hottest"] and (hottest := result.hottest):
        kelvin = hottest.value
        yield f"Hottest: {kelvin:.2f} K ({kelvin - 273.15:.2f} °C) at {place(hottest)}"
    least = record["least_plating_margin"] and result.least_plating_margin
    if least and (least.value < 0 or result.current.min() < 0):
        risk = ". Below zero, lithium can plate" * (least.value < 0)
        yield f"Least plating margin: {1e3 * least.value:.1f} mV at {place(least)}{risk}"
    if (onset := record["plating_onset_s"]) is not None:
        yield f"The margin first falls below zero at {onset:,.6g} s"
