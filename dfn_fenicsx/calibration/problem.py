"""A calibration: a model, measurements, and the bounds of the parameters to fit."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyadjoint import ReducedFunctional

from dfn_fenicsx.calibration.fit import Curve, Fit, Iteration
from dfn_fenicsx.calibration.objective import Objective, Test
from dfn_fenicsx.calibration.scaling import Scaling
from dfn_fenicsx.calibration.search import METHODS, Search, StoppingRule
from dfn_fenicsx.calibration.uncertainty import standard_errors
from dfn_fenicsx.checks import finite_number, one_of, positive_number, whole_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.model import Model
from dfn_fenicsx.simulation.loads import fitting_load
from dfn_fenicsx.simulation.start import Initial, choose_start
from dfn_fenicsx.solver.layout import Array

# The paper's two first stages each stop after 10 iterations, or below 10 mV.
_FIRST_STAGES = StoppingRule(max_iterations=10, target=0.01, stagnation=None)
# The parameters that set the open-circuit curve, and so show at the lowest rate.
_THERMODYNAMIC = (
    "initial_stoichiometry",
    "max_concentration",
    "active_fraction",
    "negative.thickness",
    "positive.thickness",
    "electrode_area",
)


class Calibration:
    """Minimises the mean of the measurements' voltage RMSEs, each replayed from its current.

    `initial` is as in `Model.solve`, or a list with one for each measurement.
    """

    def __init__(
        self,
        model: Model,
        measurements: Measurement | Iterable[Measurement],
        bounds: Mapping[str, tuple[float, float]],
        *,
        initial: Initial | Sequence[Initial] = None,
        time_step: float | None = None,
        scheme: str = "second-order",
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"model must be a Model, not {model!r}")
        self._bounds = _checked_bounds(model, bounds)
        names, measured = list(self._bounds), _checked_measurements(measurements)
        initials: Any = initial if isinstance(initial, list | tuple) else [initial] * len(measured)
        if len(initials) != len(measured):
            raise InputError(
                f"initial has {len(initials)} entries for {len(measured)} measurements"
            )
        self._model = model = model._with_controls(names)
        discretisation, cell = model._discretisation, model.cell
        one_c = discretisation.one_c_current(cell)
        tests = [
            Test(
                measurement,
                fitting_load(measurement, one_c, model._tolerance),
                choose_start(discretisation, cell, start, names),
            )
            for measurement, start in zip(measured, initials, strict=True)
        ]
        plain, taped = (model._accuracy(time_step, scheme, exact) for exact in (False, True))
        self._objective = Objective(discretisation, cell, names, tests, (plain, taped), Counter())
        self._inputs = model._inputs(initials, time_step, scheme)
        self._inputs |= {"cell": cell, "notes": model.notes}

    @property
    def reduced_functional(self) -> ReducedFunctional:
        """In volts. Its controls are the parameters' SI values, in the order of the bounds."""
        return self._objective.functional

    def value_and_gradient(
        self, values: Mapping[str, float] | None = None
    ) -> tuple[float, dict[str, float]]:
        """The mean RMSE in volts, and its derivatives by name, at the cell's values or at these."""
        value, gradient = self._objective.value_and_gradient(self._vector(values or {}))
        return value, self._named(gradient)

    def solve(
        self,
        method: str = "l-bfgs-b",
        *,
        start: Mapping[str, float] | str | None = None,
        two_stage: bool = False,
        stagnation: float | None = None,
        target: float = 1e-9,
        max_iterations: int = 500,
        seed: int = 0,
        progress: Callable[[Iteration], None] | None = None,
    ) -> Fit:
        """Search from the cell's values, from those in `start`, or from the "middle" of the bounds.

        `two_stage` first fits the capacities and initial state to the slowest measurement, and the
        rest to the others. The search stops below the error `target`, or when the error is on
        average within `stagnation` of its nine predecessors. Both are in volts.
        """
        began = time.perf_counter()
        optimiser = METHODS[one_of("method", str(method).lower().replace("_", "-"), METHODS)]
        rule = StoppingRule(
            whole_number("max_iterations", max_iterations),
            finite_number("target", target),
            None if stagnation is None else positive_number("stagnation", stagnation),
        )
        seed = whole_number("seed", seed, least=0)
        first, warnings = self._first_values(start)
        whole = replace(self._objective, counts=Counter())
        values, history = self._named(first), list[Iteration]()
        stages = self._first_stages() if two_stage else []
        for stage, names, tests in [*stages, ("all", whole.names, whole.tests)]:

            def report(error: float, found: Array, stage: str = stage, names: Any = names) -> None:
                values.update(zip(names, found.tolist(), strict=True))
                history.append(Iteration(stage, error, dict(values), whole.counts["forward runs"]))
                if progress:
                    progress(history[-1])

            scaling = Scaling({name: self._bounds[name] for name in names})
            design = scaling.design(np.array([values[name] for name in names]))
            values.update(zip(names, scaling.values(design).tolist(), strict=True))
            objective = replace(
                whole, cell=whole.cell.with_values(values), names=names, tests=tests
            )
            own_rule = rule if stage == "all" else _FIRST_STAGES
            search = Search(objective, scaling, own_rule, design, report, seed)
            optimiser(search)

        best = self._vector(values)
        curves, errors = self._assess(objective, first, best, warnings)
        before = [_rms(one.initial_voltage - one.measurement.voltage) for one in curves]
        return Fit(
            values=values,
            rmse=float(np.mean([one.rmse for one in curves])),
            initial_rmse=float(np.mean(before)),
            stop_reason=str(search.stop_reason),
            standard_errors=self._named(errors),
            cell=whole.cell_at(best),
            initial_values=self._named(first),
            bounds=dict(self._bounds),
            method=str(method).lower(),
            curves=curves,
            history=history,
            evaluations=whole.counts["evaluations"],
            forward_runs=whole.counts["forward runs"],
            early_stops=whole.counts["early stops"],
            failures=whole.counts["failures"],
            seconds=time.perf_counter() - began,
            warnings=warnings,
            _comm=self._model.comm,
            _inputs={**self._inputs, **vars(rule), "two_stage": two_stage, "seed": seed},
        )

    def _assess(
        self, objective: Objective, first: Array, best: Array, warnings: list[str]
    ) -> tuple[list[Curve], Array]:
        curves, residuals = [], []
        runs = zip(
            objective.tests, objective.voltages(first), objective.voltages(best), strict=True
        )
        for test, (before, _), (after, met) in runs:
            residuals.append(after - test.measurement.voltage)
            curves.append(Curve(test.measurement, before, after, _rms(residuals[-1])))
            if met:
                warnings.append(f"In {test.measurement.name}, the fitted cell {met.reason}")
        for name, place in self._named(Scaling(self._bounds).design(best)).items():
            if min(place, 1 - place) < 1e-6:
                warnings.append(f"{name} ended at its {'lower' if place > 0.5 else 'upper'} bound")
        return curves, standard_errors(residuals, objective.sensitivities(best))

    def _first_values(self, start: Mapping[str, float] | str | None) -> tuple[Array, list[str]]:
        scaling = Scaling(self._bounds)
        if isinstance(start, str):
            one_of("start", start, ["middle"])
            return scaling.values(np.full(len(self._bounds), 0.5)), []
        wanted = self._vector(start or {})
        first = np.clip(wanted, *np.array(list(self._bounds.values())).T)
        return first, [
            f"{name} started at {inside:g}, since {given:g} is outside its bounds"
            for name, given, inside in zip(self._bounds, wanted, first, strict=True)
            if given != inside
        ]

    def _first_stages(self) -> list[tuple[str, Sequence[str], Sequence[Test]]]:
        slowest, *faster = sorted(self._objective.tests, key=lambda t: _rms(t.measurement.current))
        thermodynamic = [name for name in self._bounds if name.endswith(_THERMODYNAMIC)]
        kinetic = [name for name in self._bounds if name not in thermodynamic]
        stages: list[tuple[str, Sequence[str], Sequence[Test]]] = [
            ("thermodynamic", thermodynamic, [slowest]),
            ("kinetic", kinetic, faster or [slowest]),
        ]
        return [stage for stage in stages if stage[1]]

    def _vector(self, values: Mapping[str, float]) -> Array:
        cell = self._model.cell.with_values(values)
        for name in values:
            one_of("a fitted parameter", name, self._bounds)
        return np.array([finite_number(name, cell[name]) for name in self._bounds])

    def _named(self, vector: Array) -> dict[str, float]:
        return dict(zip(self._bounds, vector.tolist(), strict=True))


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _checked_bounds(model: Model, bounds: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping):
        raise InputError(f"bounds must be a dict of names and (low, high), not {bounds!r}")
    checked = {}
    for name, pair in bounds.items():
        try:
            low, high = pair
        except (TypeError, ValueError):
            raise InputError(f"the bounds of {name} must be (low, high), not {pair!r}") from None
        checked[name] = (
            finite_number(f"a bound of {name}", low),
            finite_number(f"a bound of {name}", high),
        )
        model.cell.check_fittable(name, *checked[name])
    return checked


def _checked_measurements(given: Any) -> list[Measurement]:
    measurements = (
        list(given) if isinstance(given, Iterable) and type(given) is not str else [given]
    )
    if not measurements:
        raise InputError("a calibration needs at least one measurement")
    for measurement in measurements:
        if not isinstance(measurement, Measurement):
            raise InputError(f"expected what read_measurement gives, not {measurement!r}")
        if measurement.voltage is None:
            raise InputError(f"{measurement.name} has no voltage to fit")
    return measurements
