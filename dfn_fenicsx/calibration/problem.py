"""A calibration: a model, measurements, and the parameters and functions to fit."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from pyadjoint import ReducedFunctional

from dfn_fenicsx.calibration import inputs
from dfn_fenicsx.calibration.assessment import Assessment
from dfn_fenicsx.calibration.checkpoint import FitCheckpoint
from dfn_fenicsx.calibration.fit import Fit, Iteration
from dfn_fenicsx.calibration.functions import checked_functions
from dfn_fenicsx.calibration.groups import FitGroup, fit_group
from dfn_fenicsx.calibration.meshes import FitMeshes
from dfn_fenicsx.calibration.methods import METHODS
from dfn_fenicsx.calibration.posing import Entry, controlled, setups_for
from dfn_fenicsx.calibration.profiles import profile as profile_of
from dfn_fenicsx.calibration.search import StoppingRule
from dfn_fenicsx.calibration.sensors import sensors_for
from dfn_fenicsx.calibration.stages import FitStages, Plan
from dfn_fenicsx.calibration.taped import TapedError
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.cell.notes import TEMPERATURES
from dfn_fenicsx.checks import check_callback, finite_number, one_of, positive_number, whole_number
from dfn_fenicsx.digests import canonical
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement, Spectrum
from dfn_fenicsx.measurements.measurement import as_released
from dfn_fenicsx.model import Model, model_of, setup_of
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.runs import version1
from dfn_fenicsx.runs.start import Initial, UniformStart
from dfn_fenicsx.solver.assembly.layout import Array

type Ambient = float | str | None
type Data = Measurement | Spectrum | Iterable[Measurement | Spectrum]


class Calibration:
    """Minimises the mean of the measurements' voltage RMSEs, each replayed from its current.

    `initial` is as in `Model.solve`, and `ambient` is in kelvin. Either may be "measured", or a
    list with an entry for each measurement and then for each in `held_out`, which are only
    predicted. `priors` are (mean, standard deviation) by name. `functions` names the potentials
    and solid diffusivities that take a smooth correction, or gives each one's options.
    With a thermal model, a file's temperature RMSE counts too, at `temperature_weight` volts per
    kelvin: 0.01 by default. So does each electrode's potential against a reference, times
    `potential_weight`: 1 by default. A file's temperature is compared with the volume's mean,
    unless `sensors` names a probe for each of some columns: the mean of their RMSEs then counts.

    A measurement may be a `Spectrum`, whose error is the RMS of |ΔZ| / |Z|: 1% counts as 10 mV. It
    is at its own state of charge or else rest voltage, unless `initial` has an entry for it.
    """

    def __init__(
        self,
        model: Model,
        measurements: Data,
        bounds: Mapping[str, tuple[float, float]],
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
    ) -> None:
        setup = setup_of(model)
        fitted = inputs.checked_measurements(measurements)
        held = inputs.checked_measurements(() if held_out is None else held_out)
        if not fitted:
            raise InputError("a calibration needs at least one measurement")
        weights = inputs.checked_weights(weights, len(fitted))
        initials = inputs.initials_for(initial, fitted + held, len(fitted))
        ambients = inputs.for_each("ambient", ambient, len(fitted), len(held))
        entries = [
            Entry(file, start, inputs.checked_conditions(model.cell, file, kelvin), weight, own)
            for file, start, kelvin, weight, own in zip(
                fitted + held,
                initials,
                ambients,
                weights + [0.0] * len(held),
                sensors_for(sensors, fitted + held, setup),
                strict=True,
            )
        ]
        setups = setups_for(setup, entries)
        cell = setups[Spectrum].cell if Spectrum in setups else model.cell
        bounds = inputs.checked_bounds(cell, bounds)
        priors = inputs.checked_priors(cell, priors, bounds)
        curves = checked_functions(cell, functions)
        if clash := bounds.keys() & {curve.form.name for curve in curves}:
            raise InputError(f"{min(clash)} is fitted both as a number and as a function")
        if any(one.conditions for one in entries) and (clash := bounds.keys() & TEMPERATURES):
            raise InputError(f"{min(clash)} is fitted, so ambient cannot set it too")
        series_weights = inputs.SeriesWeights(
            inputs.checked_temperature_weight(temperature_weight, model.thermal != "none"),
            inputs.checked_potential_weight(potential_weight),
        )
        setup.accuracy(time_step, scheme)
        recorded: dict[str, Any] = {
            "weights": weights,
            "temperature_weight": series_weights.temperature,
            "potential_weight": series_weights.potential,
            "priors": priors,
            "functions": {curve.form.name: curve.options for curve in curves},
            **({"sensors": dict(sensors)} if sensors else {}),
        }
        same: dict[str, Any] = recorded | {"initial": initials, "ambient": ambients}
        same |= {"time_step": time_step, "scheme": scheme}
        self._given = model, fitted, held, bounds, same

        models = controlled(setups, entries, bounds, curves)
        replays = [models.replay(one, series_weights, (time_step, scheme)) for one in entries]
        task = Task(models.cell, models.main, replays, bounds, curves, priors)
        self._meshes = FitMeshes(task, models.setups.get(Spectrum), time_step, scheme)
        self._task = self._meshes.first
        in_time = [entries[number] for number in task.series]
        self._setting = task.model.inputs([one.initial for one in in_time], time_step, scheme)
        self._inputs = {
            "ambient": [one.conditions.get(inputs.AMBIENT) for one in in_time],
            **recorded,
            "cell": models.cell,
            "notes": model_of(next(iter(models.setups.values())), model).notes,
        }

    @property
    def reduced_functional(self) -> ReducedFunctional:
        """In volts, without priors or smoothing.

        Its controls are the SI values in the order of the bounds, and then each function's
        coefficients.
        """
        return self._taped

    def value_and_gradient(
        self, values: Mapping[str, float] | None = None
    ) -> tuple[float, dict[str, float]]:
        """The mean RMSE in volts, and its derivatives by name, at the cell's values or at these."""
        vector = self._vector({} if values is None else values)
        value, gradient = self._taped.value_and_gradient(vector)
        return value, dict(zip(self._task.names, gradient.tolist(), strict=True))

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
    ) -> Fit:
        """Search from the cell's values, from those in `start`, or from the "middle" of the bounds.

        Further `starts` are spread over the bounds, and the best is kept. `two_stage` first fits
        the capacities and initial state to the slowest measurement, and the rest to the others.
        `warm_start` first fits the P2D model. The search stops below the error `target`, or when
        the error is on average within `stagnation` of its nine predecessors. Both are in volts.
        `profile` names the parameters that get a profile likelihood. The fit is saved to the file
        `checkpoint` as it goes, and goes on from there if the file exists. `progress` must not
        communicate, since each group of ranks sees only its own starts.
        """
        began = time.perf_counter()
        is_released = on_root(self._task.model.comm, lambda: version1.is_fit_checkpoint(checkpoint))
        is_released &= not (self._task.model.physics or self._task.spectra)
        problem, causes = self._as_released() if is_released else (self, [])
        task = problem._task
        rule = StoppingRule(
            whole_number("max_iterations", max_iterations),
            finite_number("target", target),
            None if stagnation is None else positive_number("stagnation", stagnation),
        )
        first, warnings = self._first_values(start)
        plan = Plan(
            one_of("method", str(method).lower().replace("_", "-"), METHODS),
            rule,
            first,
            inputs.checked_flag("two_stage", two_stage),
            whole_number("starts", starts, most=100_000),
            inputs.checked_flag("warm_start", warm_start),
            whole_number("seed", seed, least=0),
        )
        profiled = inputs.checked_profile(profile, task.bounds)
        self._check(plan, progress)
        options = vars(rule) | {
            name: getattr(plan, name) for name in ("two_stage", "starts", "warm_start", "seed")
        }
        identity = options | {"method": plan.method, "start": first}
        saved = FitCheckpoint(
            task.model.comm, checkpoint, lambda: identity | problem._identity(is_released)
        )
        warnings += version1.notes(f"The checkpoint {checkpoint}", causes)
        stages = FitStages(task, plan, saved, progress)
        if task.series and plan.method == "l-bfgs-b":
            task.model.discretisation.foresee("adjoint")
        if task.series:
            task.model.discretisation.foresee("tangent")
        try:
            with contextlib.ExitStack() as groups:

                def group_of(own: Task) -> FitGroup:
                    return groups.enter_context(fit_group(own.model, own.replays, jobs=1))

                stages.explore(together := group_of(task))
                spread = stages.refine(together)
                while finer := problem._meshes.finer(task, stages.last.values):
                    spread = stages.go_on_with(task := finer, together := group_of(finer))
                profiles = {
                    name: profile_of(stages, together, spread, name) for name in profiled if spread
                }
                shown = problem._meshes.for_all(task, stages.last.values)
                assessment = Assessment(shown, np.array(stages.last.values), spread)
                fields = assessment.curves(group_of(shown), first)
        finally:
            saved.save()
        assessment.check(profiles)
        fields |= assessment.numbers() | assessment.cell_and_functions()
        counts = sum((record.counts for record in saved.records.values()), Counter[str]())
        trouble, choice = task.model.comm.bcast(saved.trouble), problem._meshes.choice
        return Fit(
            **fields,
            stop_reason=str(stages.last.stop_reason),
            profiles=profiles,
            initial_values=task.named(first),
            bounds=dict(task.bounds),
            method=plan.method,
            starts=stages.attempts,
            history=stages.history(),
            evaluations=counts["evaluations"],
            forward_runs=counts["forward runs"],
            early_stops=counts["early stops"],
            failures=counts["failures"],
            seconds=time.perf_counter() - began,
            resumed=saved.resumed,
            warnings=[
                *warnings,
                *assessment.warnings,
                *filter(None, (choice.warning if choice else None, trouble)),
            ],
            error_estimate=choice.estimate.voltage if choice else math.nan,
            _comm=task.model.comm,
            _inputs=self._setting
            | self._inputs
            | options
            | {"profile": profiled, "mesh": choice and choice.described()},
        )

    @cached_property
    def _taped(self) -> TapedError:
        task = self._task
        return TapedError([task.replays[n] for n in task.fitted], task.model.cell, task.names)

    def _as_released(self) -> tuple["Calibration", list[str]]:
        """This calibration as release 0.1.0 posed it, and what that changes in its results."""
        model, fitted, held, bounds, same = self._given
        setup, causes = setup_of(model).as_released()
        series = [[one for one in part if isinstance(one, Measurement)] for part in (fitted, held)]
        files, same = [[*map(as_released, part)] for part in series], same | {"potential_weight": 0}
        problem = Calibration(model_of(setup, model), files[0], bounds, held_out=files[1], **same)
        return problem, causes + version1.misreadings(series[0] + series[1])

    def _identity(self, is_released: bool) -> dict[str, Any]:
        """All that an answer depends on but the search, by the names that a user knows."""
        task, setting = self._task, self._setting
        identity = task.identity() | {name: setting[name] for name in ("time_step", "scheme")}
        if not is_released:
            return identity | canonical(setup_of(self._given[0]).definition())
        identity["cell"] = [version1.parameters(task.cell), setting["graded"]]
        identity |= {name: setting[name] for name in ("thermal", "graded", "tolerance")}
        meshed = {name: setting[name] for name in ("geometry", "resolution")}
        return identity | {name: one and version1.text(one) for name, one in meshed.items()}

    def _check(self, plan: Plan, progress: Any) -> None:
        task = self._task
        check_callback(progress)
        if plan.starts > 1 and not task.bounds:
            raise InputError("starts are spread over the bounds, and this calibration has none")
        if plan.warm_start and task.model.geometry is None:
            raise InputError("warm_start fits P2D first, and this model is P2D already")
        if plan.two_stage and task.series.keys().isdisjoint(task.fitted):
            raise InputError("two_stage first fits the slowest series in time, and there is none")
        starts = [replay.start for replay in task.series.values()]
        if plan.warm_start and not all(isinstance(start, UniformStart) for start in starts):
            raise InputError("warm_start fits P2D first, which cannot start from a saved 3D state")

    def _first_values(self, start: Mapping[str, float] | str | None) -> tuple[Array, list[str]]:
        task = self._task
        if isinstance(start, str):
            one_of("start", start, ["middle"])
            return task.scaling.values(np.full(len(task.names), 0.5)), []
        wanted = self._vector({} if start is None else start)
        first = np.clip(wanted, *np.array(list(task.all_bounds.values())).T)
        return first, [
            f"{name} started at {inside:g}, since {given:g} is outside its bounds"
            for name, given, inside in zip(task.names, wanted, first, strict=True)
            if given != inside
        ]

    def _vector(self, values: Mapping[str, float]) -> Array:
        task = self._task
        if not isinstance(values, Mapping):
            raise InputError(f"expected a dict of names and values, not {values!r:.80}")
        for name in values:
            one_of("a fitted parameter", name, task.names)
        given = {name: finite_number(name, value) for name, value in values.items()}
        task.cell.with_values({name: given[name] for name in given if name in task.bounds})
        return np.array([given.get(name, task.model.cell.values[name]) for name in task.names])
