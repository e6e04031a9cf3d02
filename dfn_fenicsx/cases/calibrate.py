"""One calibration, from its options to its folder."""

import functools
import inspect
import math
from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dfn_fenicsx import address_space
from dfn_fenicsx.cases import log, ranks
from dfn_fenicsx.cases.data_files import DataFile, differences, read_data_files
from dfn_fenicsx.cases.job import Job, by_name, given
from dfn_fenicsx.cases.progress import Bar, calibration_bar
from dfn_fenicsx.cases.summaries import say_cell, say_measurements
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.measurements import Spectrum
from dfn_fenicsx.parallel import on_all
from dfn_fenicsx.text import count

if TYPE_CHECKING:
    from dfn_fenicsx.calibration.fit import Curve, Fit, FittedAgeing

_OF_A_SHAPE = ("geometry.", "negative_collector.", "positive_collector.")


def run(job: Job, bar: Bar) -> None:
    arguments = job.arguments
    bounds, search = by_name("--fit", arguments.fit), _search_options(arguments)
    functions = by_name("--fit-function", arguments.fit_function)
    priors = by_name("--prior", arguments.prior)
    if not (bounds or functions):
        raise InputError("nothing is to be fitted: give --fit NAME=LOW:HIGH or --fit-function NAME")
    comm = ranks.join()
    _load_scipy()
    from dfn_fenicsx.calibration import Calibration
    from dfn_fenicsx.cases.destination import Destination
    from dfn_fenicsx.output.fit_files import fit_output

    # One temperature for all becomes the cell's own, and so is saved with it.
    shared = arguments.ambient[0] if len(arguments.ambient) == 1 else None
    ambient = None if shared == "measured" else shared
    cell, geometry = on_all(comm, lambda: (job.cell(ambient), job.geometry(arguments.geometry)))
    with naming("--fit"):
        for name, (low, high) in bounds.items():
            if not (geometry and name.startswith(_OF_A_SHAPE)):  # The model checks those.
                cell.check_fittable(name, low, high)
    files = on_all(comm, lambda: read_data_files(job))
    if any(one.ambient is not None for one in files):
        job.refuse_own_temperatures()
    if any(one.has_group for one in files) and not arguments.per_file:
        raise InputError("--group says which files share their values, so it needs --per-file")
    destination = Destination(job, bar)
    with destination.reserved():
        say_cell(cell, [one.start for one in files], [one.ambient for one in files])
        say_measurements([one.describe() for one in files])
        are_spectra = all(isinstance(one.measurement, Spectrum) for one in files)
        model = job.model(cell, geometry, has_double_layer=are_spectra)
        problem = Calibration(
            model,
            bounds=bounds,
            priors=priors,
            functions=functions,
            temperature_weight=arguments.temperature_weight,
            potential_weight=arguments.potential_weight,
            sensors=by_name("--sensor", arguments.sensor),
            **_data(files),
            **differences(job, files),
            **job.stepping(),
        )
        default = inspect.signature(problem.solve).parameters["max_iterations"].default
        with calibration_bar(
            bar, arguments.max_iterations or default, arguments.starts
        ) as progress:
            fit = problem.solve(checkpoint=destination.checkpoint, progress=progress, **search)
        output = fit_output(fit, not arguments.no_plots, destination.metadata())
        destination.write(output, lambda: _say_fit(fit))


@functools.cache
def _load_scipy() -> None:
    def use() -> None:
        from scipy import linalg

        linalg.lu_factor(np.eye(2))

    address_space.claim("SciPy", 150, use)


def _data(files: list[DataFile]) -> dict[str, Any]:
    return {
        "measurements": [one.measurement for one in files if not one.is_held_out],
        "weights": [one.weight for one in files if not one.is_held_out],
        "held_out": [one.measurement for one in files if one.is_held_out],
        "ambient": [one.ambient for one in files],
        "initial": [one.start for one in files],
    }


def _search_options(arguments: Namespace) -> dict[str, Any]:
    is_random = arguments.method == "differential-evolution"
    if arguments.seed is not None and not is_random and (arguments.starts or 1) == 1:
        raise InputError("--seed is for --starts or differential-evolution: nothing else is random")
    if arguments.start and is_random and not arguments.two_stage:
        raise InputError("--start has no effect on differential-evolution, which starts at random")
    if arguments.start and (clash := dict(arguments.set).keys() & dict(arguments.fit).keys()):
        raise InputError(f"--set {min(clash)} and --start both say where its fit starts")
    keys = ["method", "start", "starts", "two_stage", "warm_start", "seed"]
    keys += ["stagnation", "target", "max_iterations"]
    options = given(**{key: getattr(arguments, key) for key in keys})
    return options | {"profile": "all" in arguments.profile or arguments.profile}


def _say_fit(fit: "Fit") -> None:
    log.say(f"Fit: {fit.stop_reason}")
    rows = [["parameter", "start", "fitted", "standard error", "95% interval", "by profile"]]
    for name, value in fit.values.items():
        error, profile = fit.standard_errors[name], fit.profiles.get(name)
        spread = f"{error:.2g}" if math.isfinite(error) else "not set by the data"
        spans = fit.intervals[name], profile and profile.interval
        shown = [f"{span[0]:.5g} to {span[1]:.5g}" if span else "" for span in spans]
        rows.append([name, f"{fit.initial_values[name]:.6g}", f"{value:.6g}", spread, *shown])
    if fit.values:
        log.say_table(rows if fit.profiles else [row[:-1] for row in rows])
    fitted: list[Any] = [*fit.curves, *fit.spectra, *fit.ageing_tests]
    for name in fit.per_file:
        log.say(f"{name}, for each file:")
        log.say_table([(_name(one), f"{one.own_values[name]:.6g}") for one in fitted])
    for name, function in fit.functions.items():
        log.say(f"  {name}, as a curve of {len(function.coefficients)} coefficients")
    if len(fit.starts) > 1:
        errors = ", ".join(f"{1e3 * one:.3f}" for one in sorted(one.rmse for one in fit.starts))
        log.say(f"The {len(fit.starts)} starts ended at {errors} mV")
    if fit.curves:
        log.say(f"Mean RMSE: from {1e3 * fit.initial_rmse:.3f} mV to {1e3 * fit.rmse:.3f} mV")
    if curves := (*fit.curves, *fit.held_out):
        log.say_table([row for curve in curves for row in _errors(curve)])
    if spectra := (*fit.spectra, *fit.held_out_spectra):
        log.say("Impedance, as the RMS of the error over |Z|:")
        log.say_table(
            [
                (_name(one), f"from {100 * one.initial_error:.3f}%", f"to {100 * one.error:.3f}%")
                for one in spectra
            ]
        )
    if tests := (*fit.ageing_tests, *fit.held_out_ageing_tests):
        log.say("Check-ups, as RMSEs in percentage points:")
        log.say_table([row for test in tests for row in _ageing_errors(test)])
    trials = {"the cell gave out early": fit.early_stops, "the solver failed": fit.failures}
    troubles = "".join(f"; in {number:,} {what}" for what, number in trials.items() if number)
    since = " since it was resumed" * fit.resumed
    evaluations = count(fit.evaluations, "evaluation")
    log.say(f"Took {fit.seconds:.3g} s{since}, and {evaluations}{troubles}")


def _errors(curve: "Curve") -> Iterator[tuple[str, ...]]:
    def volts(of: Any) -> tuple[str, str]:
        return f"from {1e3 * of.initial_rmse:.3f} mV", f"to {1e3 * of.rmse:.3f} mV"

    before, after = curve.initial_temperature_rmse, curve.temperature_rmse
    kelvin = "" if after is None else f"and from {before:.3f} K to {after:.3f} K"
    yield _name(curve), *volts(curve), kelvin
    for side, potential in curve.potentials.items():
        yield f"  its {side} electrode", *volts(potential), ""
    for one in curve.sensors.values():
        yield f"  at {one.probe}", "", "", f"    from {one.initial_rmse:.3f} K to {one.rmse:.3f} K"


def _ageing_errors(test: "FittedAgeing") -> Iterator[tuple[str, ...]]:
    for number, (name, one) in enumerate(test.quantities.items()):
        errors = f"from {100 * one.initial_rmse:.3f}", f"to {100 * one.rmse:.3f}"
        yield _name(test) * (not number), name.replace("_", " "), *errors


def _name(compared: Any) -> str:
    return f"{compared.measurement.name}{' (held out)' * (compared.weight == 0)}"
