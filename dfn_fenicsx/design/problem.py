"""A design problem, and the best design that a search found."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from pyadjoint import ReducedFunctional

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import check_callback, finite_number, one_of, positive_number, whole_number
from dfn_fenicsx.design.optimisers import SLACK, minimise
from dfn_fenicsx.design.outcomes import FIRST_STEP, Origin, Outcomes
from dfn_fenicsx.design.quantities import Quantity, TapedQuantities, as_quantity
from dfn_fenicsx.design.runs import Runs
from dfn_fenicsx.design.space import Space
from dfn_fenicsx.digests import canonical, digest
from dfn_fenicsx.errors import InputError, SolverError
from dfn_fenicsx.model import Model, model_of, setup_of
from dfn_fenicsx.optimise.checkpoint import CheckpointFile
from dfn_fenicsx.optimise.doubts import warn_if_impossible
from dfn_fenicsx.protocol.controls import step_control, step_values, with_step_values
from dfn_fenicsx.protocol.schedule import Checkup, Schedule, steps_of
from dfn_fenicsx.protocol.steps import REST_VOLTAGE, Step, Steps, flattened, step_identity
from dfn_fenicsx.runs.shape_controls import carrying, check_tabs_stay, shape_among
from dfn_fenicsx.runs.start import Initial
from dfn_fenicsx.solver.assembly.layout import Array

type Constraint = tuple[str | Quantity, float | None, float | None]


@dataclass(frozen=True)
class Optimum:
    """What a design found. `model.solve(steps)` runs it. Its numbers are the same on every rank.

    Attributes:
        values: each control and complement by name, in SI units.
        model: the model with those values. Its `geometry` has the new shape.
        steps: the protocol with those values.
        objective: its last value, in its own unit.
        history: the objective at the start and after each iteration.
        constraints: the value of each constraint's quantity.
        feasible: whether they are all met.
        stop_reason: why the search ended, in words.
        evaluations: how many designs it ran.
        resumed: whether it went on from a checkpoint.
        warnings: such as that pores and particles overfill an electrode.
        error_estimate: of the design's voltage in V RMS, on the mesh that the search ended on.
    """

    values: dict[str, Any]
    model: Model
    steps: tuple[Step, ...]
    objective: float
    history: tuple[float, ...]
    constraints: tuple[float, ...]
    feasible: bool
    stop_reason: str
    evaluations: int
    resumed: bool = False
    warnings: tuple[str, ...] = ()
    error_estimate: float = math.nan
    _bounds: dict[str, tuple[float, float]] = field(default_factory=dict, repr=False)

    def plot(self) -> Any:
        """The objective's history and the controls. Gives matplotlib's figure."""
        from dfn_fenicsx.output.design_plots import plot_optimum

        return plot_optimum(self, self._bounds)

    def _repr_html_(self) -> str:
        from dfn_fenicsx.output.display import optimum_html

        return optimum_html(self)


class Design:
    """Finds the controls that are best for an objective, within bounds and constraints.

    Args:
        model: the search starts from its values.
        steps: the protocol, as in `Model.solve`.
        objective: one of "energy" (J), "charge" (A.h), "plating_margin" (V) and "capacity_left" (a
            share), which are maximised. Or one of "time" (s), "charging_time" (s), "unevenness",
            "peak_temperature" (K), "mass" (kg) and "volume" (m³), or a function of a `TapedResult`,
            which are minimised.
        controls: (low, high) by name, in SI units: for parameters, graded or not, and for numbers
            of the shape and of the steps.
        constraints: a list of (quantity, low, high), with None for no bound. A quantity is like the
            objective, or is a control's name, for its mean over the volume.
        complements: each key changes by the opposite of the control that it names, as active
            material fills the room that pores give up.
        initial: as in `Model.solve`.
        time_step: as in `Model.solve`, in s.
        repeat: as in `Model.solve`.
        skip_cycles: as in `Model.solve`.
        checkup: as in `Model.solve`.
    """

    def __init__(
        self,
        model: Model,
        steps: Steps,
        objective: str | Quantity,
        controls: Mapping[str, tuple[float, float]],
        constraints: Iterable[Constraint] = (),
        *,
        complements: Mapping[str, str] | None = None,
        initial: Initial = None,
        time_step: float | None = None,
        repeat: int = 1,
        skip_cycles: bool = False,
        checkup: Checkup | None = None,
    ) -> None:
        setup = setup_of(model).meshed_for([initial])
        self._given_steps = flattened(steps)
        self._steps = setup.parsed(self._given_steps)
        schedule = Schedule.of(self._steps, repeat, skip_cycles, checkup)
        if not isinstance(complements, Mapping | None):
            raise InputError(f"complements must be a dict of names, not {complements!r}")
        if not isinstance(constraints, Iterable | None):
            raise InputError(f"constraints must be a list, not {constraints!r}")
        if not isinstance(controls, Mapping) or not controls:
            raise InputError(f"controls must be a dict of names and (low, high), not {controls!r}")
        complements = dict(complements or {})
        shape = shape_among([*controls, *complements], setup.cell, setup.geometry, setup.basis)
        cell = carrying(setup.cell, shape)
        bounds = _checked_bounds(cell, self._steps, controls)
        self._bounds = bounds
        check_tabs_stay(setup.cell, setup.geometry, setup.basis, bounds)
        for name, leader in complements.items():
            one_of(f"what {name} complements", leader, bounds)
            if leader in setup.graded and name not in setup.graded:
                setup = setup.with_values(
                    {name: np.full_like(setup.graded[leader], setup.cell[name])}
                )
        names = [*bounds, *complements]
        if of_cell := [name for name in names if name not in shape]:
            setup = setup.with_controls(of_cell, for_fit=False)
        self._model = model = model_of(setup, model)

        aim, self._sign = as_quantity("objective", objective, schedule)
        taped, ends, checked = [aim], [], list(map(_checked_constraint, constraints or ()))
        self._sources: list[Origin] = [0]
        for quantity, *pair in checked:
            ends.append(pair)
            if quantity in names:
                self._sources.append(quantity)
            else:
                self._sources.append(len(taped))
                taped.append(as_quantity("a constraint", quantity, schedule)[0])
        self._low, self._high = np.reshape(ends, (-1, 2)).T
        self._quantities = TapedQuantities(taped)
        self._functional: Any = model.reduced_functional(
            self._given_steps if shape else self._steps,  # C-rates follow the electrodes' area.
            self._quantities,
            names,
            initial=initial,
            time_step=time_step,
            repeat=repeat,
            skip_cycles=skip_cycles,
            checkup=checkup,
        )

        values = (np.array(one.tape_value(), float, ndmin=1) for one in self._functional.controls)
        first = dict(zip(names, values, strict=True))
        if ranges := _complements_ranges(cell, complements, first, bounds):
            check_tabs_stay(setup.cell, setup.geometry, setup.basis, bounds | ranges)
        weights = setup.discretisation.grading.weights
        volumes = {n: weights(n) if n in setup.graded else np.ones(1) for n in names}
        self._space = Space(bounds, first, volumes, complements)
        self._inputs = {
            "steps": step_identity(self._steps),
            "objective": _plain_quantity(objective),
            "controls": list(bounds.items()),
            "constraints": [(_plain_quantity(one), *pair) for one, *pair in checked],
            "complements": list(complements.items()),
            "initial": _plain_initial(initial),
            "time_step": time_step,
        }
        if schedule != Schedule(len(self._steps)):
            between = step_identity(setup.parsed(steps_of(checkup))) if checkup else []
            self._inputs["steps"] = [self._inputs["steps"], repeat, schedule.identity(), between]

    @property
    def reduced_functional(self) -> ReducedFunctional:
        """Of the objective, by the controls and then the complements."""
        return self._functional

    def solve(
        self,
        *,
        tolerance: float = 1e-6,
        max_iterations: int = 200,
        progress: Callable[..., None] | None = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Optimum:
        """Search from the model's values.

        Args:
            tolerance: stop when an iteration gains less than this share of what the first gradient
                promises over the bounds.
            max_iterations: stop after so many.
            progress: it is called after each iteration with the objective and, if it needs a second
                argument, the controls' values by name.
            checkpoint: a file to which the search is saved as it goes. If it exists, the search
                goes on from it.
        """
        check_callback(progress)
        tolerance = positive_number("tolerance", tolerance)
        most, space = whole_number("max_iterations", max_iterations), self._space
        file = CheckpointFile(self._model.comm, checkpoint, "design", self._digests)
        self._functional.begin_again()
        runs = Runs(self._functional, self._quantities, space, file)
        outcomes = Outcomes(runs, self._sources, space)
        best, history = space.start, [float(outcomes.values(space.start)[0])]

        def note(variables: Array) -> None:
            nonlocal best
            if np.array_equal(variables, best):
                return
            try:
                history.append(float(outcomes.values(variables)[0]))
            except (SolverError, InputError):
                return  # SLSQP takes its last trial, even one that failed.
            best = variables.copy()
            if progress and not runs.is_replaying:
                progress(history[-1], *[space.controls(best)] * _needs_two(progress))

        try:
            problem = outcomes.scaled(self._sign, self._low, self._high)
            while True:
                last, converged = minimise(problem, best, FIRST_STEP * tolerance, most, note)
                note(last)
                objective, *constraints = outcomes.values(best).tolist()
                feasible = bool(np.abs(problem.violation(best)).max(initial=0.0) <= 2 * SLACK)
                runs.save()
                if not self._functional.check_at(runs.controls(best)):
                    break
                runs.begin_mesh()
                history.append(float(outcomes.values(best)[0]))
        finally:
            runs.save()
        converged &= np.array_equal(last, best)
        reason = "converged" if converged else "stopped before it converged"
        values = space.controls(best)
        of_cell = {name: value for name, value in values.items() if not step_control(name)}
        model = self._model.with_values(of_cell)
        for name in sorted(of_cell.keys() & setup_of(model).graded.keys()):
            setup_of(model).points(name)  # Kept, so that one rank alone can plot the optimum.
        warnings = warn_if_impossible(model.cell, setup_of(model).graded, model.thermal != "none")
        trouble = model.comm.bcast(file.trouble)
        return Optimum(
            values=values,
            model=model,
            steps=tuple(with_step_values(self._steps_for(model), values)),
            objective=objective,
            history=tuple(history),
            constraints=tuple(constraints),
            feasible=feasible,
            stop_reason=reason if feasible else "found no design that meets the constraints",
            evaluations=runs.count,
            resumed=file.found is not None,
            warnings=(*warnings, *filter(None, (self._functional.warning, trouble))),
            error_estimate=self._functional.error_estimate,
            _bounds=self._bounds,
        )

    def _steps_for(self, model: Model) -> tuple[Step, ...]:
        own, first = (setup_of(one).discretisation for one in (model, self._model))
        is_resized = own.domain.area_ratio != first.domain.area_ratio
        return setup_of(model).parsed(self._given_steps) if is_resized else self._steps

    def _digests(self) -> dict[str, str]:
        inputs = setup_of(self._model).definition() | self._inputs
        return {name: digest(canonical(one)) for name, one in inputs.items()}


def _needs_two(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(0.0)
    except ValueError:  # Some built-in functions have no signature.
        return False
    except TypeError:
        return True
    return False


def _plain_quantity(quantity: str | Quantity) -> str:
    """`Runs` tells functions apart by their values, as it does saved states."""
    return quantity if isinstance(quantity, str) else "a function"


def _plain_initial(initial: Any) -> Any:
    if isinstance(initial, str) and (match := REST_VOLTAGE.fullmatch(initial)):
        return {"voltage": float(match[1])}
    return initial if isinstance(initial, Real | None) else "a saved state"


def _checked_bounds(
    cell: Cell, steps: Sequence[Step], controls: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    step_values(steps, list(controls))
    bounds = {}
    for name, pair in controls.items():
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(f"the bounds of {name} must be (low, high), not {pair!r}")
        low, high = (finite_number(f"a bound of {name}", end) for end in pair)
        if low >= high:
            raise InputError(f"the lower bound of {name}, {low}, must be below the upper")
        if step_control(name):
            with_step_values(steps, {name: low})
            with_step_values(steps, {name: high})
        else:
            cell.check_fittable(name, low, high)
        bounds[name] = low, high
    return bounds


def _checked_constraint(given: Any) -> tuple[Any, float, float]:
    if not isinstance(given, tuple | list) or len(given) != 3:
        raise InputError(f"a constraint must be (quantity, low, high), not {given!r}")
    quantity, low, high = given
    low = -math.inf if low is None else finite_number("a constraint's bound", low)
    high = math.inf if high is None else finite_number("a constraint's bound", high)
    if low > high or (low, high) == (-math.inf, math.inf):
        raise InputError(f"no value lies between the bounds of the constraint {given!r}, or all do")
    return quantity, low, high


def _complements_ranges(
    cell: Cell,
    complements: Mapping[str, str],
    first: Mapping[str, Array],
    bounds: Mapping[str, tuple[float, float]],
) -> dict[str, tuple[float, float]]:
    """Each must share its leader's nodes, and stay valid all over its leader's bounds."""
    ranges = {}
    for name, leader in complements.items():
        if first[name].shape != first[leader].shape or name.split(".")[0] != leader.split(".")[0]:
            raise InputError(f"{name} cannot complement {leader}, which has other nodes")
        room, (low, high) = first[name] + first[leader], bounds[leader]
        ranges[name] = float(room.min() - high), float(room.max() - low)
        cell.check_fittable(name, *ranges[name])
    return ranges
