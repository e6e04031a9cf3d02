"""`dfn calibrate`."""

import inspect
import math
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from dfn_fenicsx.cli import console, ranks
from dfn_fenicsx.cli.job import Job, by_name, given, naming, say_cell, say_measurement
from dfn_fenicsx.cli.progress import calibration_bar
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.parallel import on_all

if TYPE_CHECKING:
    from dfn_fenicsx.calibration import Fit


def run(arguments: Namespace) -> None:
    bounds, search = by_name("--fit", arguments.fit), _search_options(arguments)
    comm, job = ranks.join(), Job(arguments)
    from dfn_fenicsx.calibration import Calibration
    from dfn_fenicsx.output import write_fit
    from dfn_fenicsx.output.folder import FIT_FILES, Folder

    cell, geometry, starts = on_all(comm, lambda: (job.cell(), job.geometry(), job.starts()))
    with naming("--fit"):
        for name, (low, high) in bounds.items():
            cell.check_fittable(name, low, high)
    if len(starts) not in (1, len(arguments.data)):
        raise InputError("give --initial once, or once for each measurement")
    measurements = on_all(comm, lambda: [job.measurement(name) for name in arguments.data])
    folder = Folder(job.path(arguments.out), FIT_FILES, arguments.overwrite, comm)
    with folder.reserved():
        folder.check(inputs=job.files)
        say_cell(cell)
        for measurement in measurements:
            say_measurement(measurement)
        model, initial = job.model(cell, geometry), starts if len(starts) > 1 else starts[0]
        problem = Calibration(model, measurements, bounds, initial=initial, **job.stepping())
        default = inspect.signature(problem.solve).parameters["max_iterations"].default
        with calibration_bar(arguments.max_iterations or default) as progress:
            fit = problem.solve(progress=progress, **search)
        _say_fit(fit)
        files = write_fit(
            fit,
            folder.path,
            plots=not arguments.no_plots,
            overwrite=arguments.overwrite,
            metadata=job.metadata(),
        )
        console.say_files(folder.path, files)


def _search_options(arguments: Namespace) -> dict[str, Any]:
    is_random = arguments.method == "differential-evolution"
    if arguments.seed is not None and not is_random:
        raise InputError("--seed is for --method differential-evolution: l-bfgs-b is not random")
    if arguments.start and is_random and not arguments.two_stage:
        raise InputError("--start has no effect on differential-evolution, which starts at random")
    if arguments.start and (clash := dict(arguments.set).keys() & dict(arguments.fit).keys()):
        raise InputError(f"--set {min(clash)} and --start both say where its fit starts")
    keys = ("method", "start", "two_stage", "stagnation", "target", "max_iterations", "seed")
    return given(**{key: getattr(arguments, key) for key in keys})


def _say_fit(fit: "Fit") -> None:
    console.say(f"Fit: {fit.stop_reason}")
    rows = [("parameter", "start", "fitted", "standard error")]
    for name, value in fit.values.items():
        error = fit.standard_errors[name]
        spread = f"{error:.2g}" if math.isfinite(error) else "not set by the data"
        rows.append((name, f"{fit.initial_values[name]:.6g}", f"{value:.6g}", spread))
    console.say_table(rows)
    console.say(f"Mean RMSE: from {1e3 * fit.initial_rmse:.3f} mV to {1e3 * fit.rmse:.3f} mV")
    console.say_table([(one.measurement.name, f"{1e3 * one.rmse:.3f} mV") for one in fit.curves])
    console.say(
        f"Took {console.count(fit.evaluations, 'evaluation')} in {fit.seconds:.3g} s; "
        f"in {fit.early_stops} the cell gave out early, and {fit.failures} could not be solved"
    )
    for warning in fit.warnings:
        console.complain(f"warning: {warning}")
