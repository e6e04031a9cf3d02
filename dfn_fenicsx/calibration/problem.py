"""A calibration: a model, measurements, and the parameters and functions to fit."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import Any

from pyadjoint import ReducedFunctional

from dfn_fenicsx.calibration import inputs
from dfn_fenicsx.calibration.automatic import Selection
from dfn_fenicsx.calibration.checkpoint import FitCheckpoint
from dfn_fenicsx.calibration.fit import Fit, Iteration
from dfn_fenicsx.calibration.fitting import fit_fields
from dfn_fenicsx.calibration.methods import METHODS
from dfn_fenicsx.calibration.open_problem import OpenProblem
from dfn_fenicsx.calibration.posed import Posed
from dfn_fenicsx.calibration.search import StoppingRule
from dfn_fenicsx.calibration.sensitivity import Sensitivity, sensitivity_of
from dfn_fenicsx.calibration.stages import FitStages, Plan
from dfn_fenicsx.calibration.statement import Statement
from dfn_fenicsx.calibration.taped import TapedError
from dfn_fenicsx.checks import check_callback, finite_number, one_of, positive_number, whole_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import AgeingTest, Measurement, Spectrum
from dfn_fenicsx.model import Model, setup_of
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.runs import version1
from dfn_fenicsx.runs.start import Initial, UniformStart

type Ambient = float | str | None
type Labels = Sequence[str | int]
type Data = Measurement | Spectrum | AgeingTest | Iterable[Measurement | Spectrum | AgeingTest]


class Calibration:
    """A fit of a model's parameters to measurements.

    It replays each measurement's current, and minimises the mean of their voltage RMSEs. A
    `Spectrum`'s error is the RMS of |ΔZ| / |Z|, and an `AgeingTest`'s is a share of its first
    capacity. For both, 1% counts as 10 mV.

    A list with an entry for each file has the fitted files first, and then the held-out ones.

    Args:
        model: the search starts from its values.
        measurements: one or a list of `Measurement`, `Spectrum` and `AgeingTest`.
        bounds: (low, high) in SI units, by the name of each parameter to fit. With "auto", the fit
            chooses its parameters, their bounds and its curves itself.
        initial: as in `Model.solve`, or "measured" for a file's first voltage, or a list for each
            file. A spectrum keeps its own state of charge or rest voltage, unless it has an entry
            in a list.
        ambient: the ambient and initial temperature in K, or "measured", or a list for each file.
            "measured" is a series' first temperature, and an ageing test's mean.
        weights: one for each fitted file, in the mean of their errors.
        held_out: files that are only predicted.
        priors: (mean, standard deviation) by name, in SI units.
        functions: the potentials, solid diffusivities and entropic changes that take a smooth
            correction: their names, or a dict of each one's `points`, `limit` and `smoothness`.
        temperature_weight: with a thermal model, what a file's temperature RMSE counts for, in V/K:
            0.01 by default.
        time_step: as in `Model.solve`, in s.
        scheme: as in `Model.solve`.
        potential_weight: the factor on the RMSE of each electrode's potential against a reference:
            1 by default.
        sensors: the name of a probe, by the title of a column of temperatures. The mean of their
            RMSEs then counts. Without it, a file's temperature is compared with the volume's mean.
        per_file: the parameters with bounds that are fitted for each file, or for each group. As a
            dict, it gives each parameter its own labels.
        groups: a label for each file. Files of one label share their values.
        set_per_file: by name, a known value for each file, or None for the cell's.
        weight_by: "row", or "time" for a row to count by the time that it stands for.
        robust: in V. A residual far beyond it counts by its size, and not by its square.
        segments: in s. Each file is cut after every rest this long, and each part starts from its
            own rest voltage.
    """

    def __init__(
        self,
        model: Model,
        measurements: Data,
        bounds: Mapping[str, tuple[float, float]] | str,
        *,
        initial: Initial | Sequence[Initial] = None,
        ambient: Ambient | Sequence[Ambient] = None,
        weights: Sequence[float] | None = None,
        held_out: Data = (),
        priors: Mapping[str, tuple[float, float]] | None = None,
        functions: Iterable[str] | Mapping[str, Mapping[str, float]] | None = None,
        temperature_weight: float | None = None,
        time_step: float | None = None,
        scheme: str = "second-order",
        potential_weight: float | None = None,
        sensors: Mapping[str, str] | None = None,
        per_file: Iterable[str] | Mapping[str, Labels | None] | None = None,
        groups: Labels | None = None,
        set_per_file: Mapping[str, Sequence[float | None]] | None = None,
        weight_by: str = "row",
        robust: float | None = None,
        segments: float | None = None,
    ) -> None:
        setup_of(model)  # It refuses what is no model.
        fitted = inputs.checked_measurements(measurements)
        held = inputs.checked_measurements(() if held_out is None else held_out)
        if not fitted:
            raise InputError("a calibration needs at least one measurement")
        given = Statement(
            model=model,
            fitted=fitted,
            held_out=held,
            bounds=bounds,
            initial=initial,
            ambient=ambient,
            weights=weights,
            priors=priors,
            functions=functions,
            temperature_weight=temperature_weight,
            time_step=time_step,
            scheme=scheme,
            potential_weight=potential_weight,
            sensors=sensors,
            per_file=per_file,
            groups=groups,
            set_per_file=set_per_file,
            weight_by=weight_by,
            robust=robust,
            segments=segments,
        )
        self._open = OpenProblem(given) if isinstance(bounds, str) and bounds == "auto" else None
        self._posed = self._open.whole if self._open else Posed(given)
        self._task = self._posed.task

    @property
    def reduced_functional(self) -> ReducedFunctional:
        """In volts, without priors or smoothing.

        Its controls are the SI values in the order of the bounds, then each function's
        coefficients, and then each group's value of the parameters in `per_file`.
        """
        return self._taped

    def value_and_gradient(
        self, values: Mapping[str, float] | None = None
    ) -> tuple[float, dict[str, float]]:
        """The mean RMSE in V, and its derivatives by name.

        Args:
            values: SI values by name. By default, the cell's.
        """
        vector = self._posed.vector({} if values is None else values)
        value, gradient = self._taped.value_and_gradient(vector)
        return value, dict(zip(self._task.names, gradient.tolist(), strict=True))

    def sensitivity(
        self, values: Mapping[str, float] | None = None, noise: float = 0.005
    ) -> Sensitivity:
        """What the fitted files can determine.

        Args:
            values: the SI values at which to look, by name. By default, the cell's.
            noise: the error that a fit is expected to leave in each file, in V.
        """
        vector = self._posed.vector({} if values is None else values)
        return sensitivity_of(self._posed, vector, positive_number("noise", noise))

    def solve(
        self,
        method: str = "l-bfgs-b",
        *,
        start: Mapping[str, float] | str | None = None,
        starts: int = 1,
        two_stage: bool = False,
        warm_start: bool = False,
        stagnation: float | None = None,
        target: float = 1e-9,
        max_iterations: int = 500,
        seed: int = 0,
        profile: Iterable[str] | bool = (),
        checkpoint: str | PathLike[str] | None = None,
        progress: Callable[[Iteration], None] | None = None,
        restarts: int | None = None,
        cross_validate: bool | None = None,
    ) -> Fit:
        """Search for the best values.

        Args:
            method: "l-bfgs-b", "least-squares" or "differential-evolution".
            start: SI values by name, or the "middle" of the bounds. By default, the cell's.
            starts: the number of searches, of which the best is kept. The further ones begin all
                over the bounds.
            two_stage: whether first to fit the capacities and the initial state to the slowest
                measurement, and the rest to the others.
            warm_start: whether first to fit the P2D model.
            stagnation: stop when the error is on average this near its nine predecessors, in V. By
                default, 0.02% of it.
            target: stop below this error, in V.
            max_iterations: stop the last stage after so many.
            seed: for whatever is drawn at random.
            profile: the names of the parameters that get a profile likelihood, or True for all.
            checkpoint: a file to which the fit is saved as it goes. If it exists, the fit goes on
                from it.
            progress: it is called after each iteration, with an object that has its `stage`,
                `rmse`, `values` and `forward_runs`. It must not communicate, since each group of
                ranks sees only its own starts.
            restarts: the number of short searches for a better minimum. By default there are four
                in P2D, unless only noise is left, and none in 2D or 3D.
            cross_validate: whether to predict each file by a fit to the others, and widen the
                intervals to suit. An automatic fit does so by default.
        """
        began = time.perf_counter()
        is_released = on_root(self._task.model.comm, lambda: version1.is_fit_checkpoint(checkpoint))
        is_released &= self._posed.could_be_released and not self._open
        posed, causes = self._posed.as_released() if is_released else (self._posed, [])
        task = posed.task
        rule = StoppingRule(
            whole_number("max_iterations", max_iterations),
            finite_number("target", target),
            None if stagnation is None else positive_number("stagnation", stagnation),
        )
        first, warnings = self._posed.first_values(start)
        plan = Plan(
            one_of("method", str(method).lower().replace("_", "-"), METHODS),
            rule,
            first,
            inputs.checked_flag("two_stage", two_stage),
            whole_number("starts", starts, most=100_000),
            inputs.checked_flag("warm_start", warm_start),
            whole_number("seed", seed, least=0),
            None if restarts is None else whole_number("restarts", restarts, 0, 100_000),
        )
        profiled = inputs.checked_profile(profile, task.bounds, task.differences.groups)
        self._check(plan, progress)
        cross_validate = self._checked_cross_validation(cross_validate)
        if self._open and (start or two_stage or warm_start or starts > 1):
            raise InputError(
                "an automatic fit chooses its own stages and starts: leave out start, starts, "
                "two_stage and warm_start"
            )
        options = vars(rule) | {
            name: getattr(plan, name) for name in ("two_stage", "starts", "warm_start", "seed")
        }
        options |= {} if restarts is None else {"restarts": plan.restarts}
        identity = options | {"method": plan.method, "start": first}
        identity |= {"auto": posed.given.groups} if self._open else {}
        saved = FitCheckpoint(
            task.model.comm, checkpoint, lambda: identity | posed.identity(is_released)
        )
        warnings += version1.notes(f"The checkpoint {checkpoint}", causes)
        try:
            if self._open:
                selection = Selection(self._open, saved, progress, plan.seed)
                fields = selection.fields(plan, profile is True or profiled, cross_validate)
            else:
                stages = FitStages(task, plan, saved, progress)
                fields = fit_fields(posed, stages, profiled, cross_validate) | {"choices": []}
        finally:
            saved.save()
        trouble = task.model.comm.bcast(saved.trouble)
        fields["warnings"] = [*warnings, *fields["warnings"], *filter(None, [trouble])]
        fields["_inputs"] |= options
        seconds = time.perf_counter() - began
        return Fit(**fields, seconds=seconds, resumed=saved.resumed, _comm=task.model.comm)

    @cached_property
    def _taped(self) -> TapedError:
        return self._task.taped()

    def _checked_cross_validation(self, given: Any) -> bool:
        has_several = len(self._posed.given.fitted) > 1
        if given is None:
            return has_several and self._open is not None
        if inputs.checked_flag("cross_validate", given) and not has_several:
            raise InputError(
                "cross_validate leaves out one file at a time, so it needs two or more"
            )
        return bool(given)

    def _check(self, plan: Plan, progress: Any) -> None:
        task = self._task
        check_callback(progress)
        if plan.starts > 1 and not task.bounds:
            raise InputError("starts are spread over the bounds, and this calibration has none")
        if plan.restarts and (plan.method == "differential-evolution" or not task.bounds):
            raise InputError("restarts are for a gradient method, and need parameters with bounds")
        if plan.warm_start and task.model.geometry is None:
            raise InputError("warm_start fits P2D first, and this model is P2D already")
        if plan.two_stage and task.series.keys().isdisjoint(task.fitted):
            raise InputError("two_stage first fits the slowest series in time, and there is none")
        starts = [replay.start for replay in task.series.values()]
        starts += [replay.duty.start for replay in task.lives.values()]
        if plan.warm_start and not all(isinstance(start, UniformStart) for start in starts):
            raise InputError("warm_start fits P2D first, which cannot start from a saved 3D state")
