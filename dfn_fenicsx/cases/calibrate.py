"""One calibration, from its options to its folder."""

import functools
import inspect
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from dfn_fenicsx import address_space
from dfn_fenicsx.cases import ranks
from dfn_fenicsx.cases.data_files import DataFile, differences, read_data_files
from dfn_fenicsx.cases.fit_summary import say_fit
from dfn_fenicsx.cases.job import Job, by_name, given
from dfn_fenicsx.cases.progress import Bar, calibration_bar
from dfn_fenicsx.cases.summaries import say_cell, say_measurements
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.measurements import Spectrum
from dfn_fenicsx.parallel import on_all

if TYPE_CHECKING:
    from dfn_fenicsx.calibration import Calibration

_OF_A_SHAPE = ("geometry.", "negative_collector.", "positive_collector.")


def run(job: Job, bar: Bar) -> None:
    arguments, search = job.arguments, _search_options(job.arguments)
    pose = prepared(job)
    from dfn_fenicsx.cases.destination import Destination
    from dfn_fenicsx.output.fit_files import fit_output

    destination = Destination(job, bar)
    with destination.reserved():
        problem = pose()
        default = inspect.signature(problem.solve).parameters["max_iterations"].default
        with calibration_bar(
            bar, arguments.max_iterations or default, arguments.starts
        ) as progress:
            fit = problem.solve(checkpoint=destination.checkpoint, progress=progress, **search)
        output = fit_output(fit, not arguments.no_plots, destination.metadata())
        destination.write(output, lambda: say_fit(fit))


def prepared(job: Job, is_auto_by_default: bool = False) -> Callable[[], "Calibration"]:
    """Reads and checks the files. What it gives then describes them, and builds the model."""
    arguments = job.arguments
    bounds = by_name("--fit", arguments.fit)
    functions = by_name("--fit-function", arguments.fit_function)
    priors = by_name("--prior", arguments.prior)
    is_auto = bounds.pop("auto", None) is not None or (is_auto_by_default and not bounds)
    if is_auto and bounds:
        raise InputError("--fit auto chooses the parameters itself, so give no other --fit")
    if not (bounds or functions or is_auto):
        raise InputError(
            "nothing is to be fitted: give --fit NAME=LOW:HIGH, --fit auto or --fit-function NAME"
        )
    comm = ranks.join()
    _load_scipy()
    from dfn_fenicsx.calibration import Calibration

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
    if any(one.has_group for one in files) and not (arguments.per_file or is_auto):
        raise InputError("--group says which files share their values, so it needs --per-file")

    def pose() -> Calibration:
        say_cell(cell, [one.start for one in files], [one.ambient for one in files])
        say_measurements([one.describe() for one in files])
        are_spectra = all(isinstance(one.measurement, Spectrum) for one in files)
        model = job.model(cell, geometry, has_double_layer=are_spectra)
        return Calibration(
            model,
            bounds="auto" if is_auto else bounds,
            priors=priors,
            functions=functions,
            temperature_weight=arguments.temperature_weight,
            potential_weight=arguments.potential_weight,
            sensors=by_name("--sensor", arguments.sensor),
            **_data(files),
            **differences(job, files),
            **job.stepping(),
        )

    return pose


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
    if arguments.seed is not None and not (
        is_random or arguments.restarts or (arguments.starts or 1) > 1
    ):
        raise InputError("--seed is for --starts, --restarts or differential-evolution")
    if arguments.start and is_random and not arguments.two_stage:
        raise InputError("--start has no effect on differential-evolution, which starts at random")
    if arguments.start and (clash := dict(arguments.set).keys() & dict(arguments.fit).keys()):
        raise InputError(f"--set {min(clash)} and --start both say where its fit starts")
    keys = ["method", "start", "starts", "two_stage", "warm_start", "seed"]
    keys += ["stagnation", "target", "max_iterations", "restarts"]
    options = given(**{key: getattr(arguments, key) for key in keys})
    options |= given(cross_validate=arguments.cross_validate or None)
    return options | {"profile": "all" in arguments.profile or arguments.profile}
