"""A calibration whose parameters are yet to be chosen, and the calibrations that follow from it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from dfn_fenicsx.calibration import inputs
from dfn_fenicsx.calibration.candidates import (
    AREA,
    DIFFERENCES,
    Candidate,
    candidates_of,
    lithium_of,
)
from dfn_fenicsx.calibration.file_inputs import checked_groups
from dfn_fenicsx.calibration.functions import checked_functions
from dfn_fenicsx.calibration.misfit import rms
from dfn_fenicsx.calibration.posed import Posed
from dfn_fenicsx.calibration.recipes import Recipe
from dfn_fenicsx.calibration.statement import Statement
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.notes import TEMPERATURES
from dfn_fenicsx.cell.parameter_set import revised, state_at_voltage
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.model import model_of, setup_of
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solver.assembly.layout import Array

# Trials keep the model's first mesh, and may take time steps of this error, in volts.
_TRIAL_TOLERANCE = 1e-3
#: Activation energies show over so many kelvin.
SPAN = 10.0
# A slow test is below this C-rate. A test stands alone if it is this many times the others' rate.
_SLOW, _FASTER = 0.25, 1.3
_OVERSIZE = 1.03


class OpenProblem:
    def __init__(self, given: Statement) -> None:
        if others := [one.name for one in given.files if not isinstance(one, Measurement)]:
            raise InputError(f"an automatic fit takes only series in time, and not {others[0]}")
        self._setup = setup_of(given.model)
        self._given = given = _with_own_conditions(given, self._setup)
        self._setups: dict[Cell, Setup] = {given.model.cell: self._setup}
        fitted, cell = len(given.fitted), given.model.cell
        self._initials = inputs.for_each("initial", given.initial, fitted, len(given.held_out))
        passed = max(
            np.ptp(cumulative_trapezoid(x.current, x.time, initial=0)) for x in given.fitted
        )
        #: The most charge that a file passes, over what the cell holds between its limits.
        self.oversize = float(passed / 3600 / _capacity(self._setup))
        pool = {x: one for x, one in self.candidates(cell).items() if x != AREA}
        #: With every number that may be chosen.
        self.whole = Posed(replace(given, bounds={name: one.bounds for name, one in pool.items()}))
        task = self.whole.unrefined
        curves = {one.form.name: one.options for one in checked_functions(cell, given.functions)}
        own = given.per_file if isinstance(given.per_file, Mapping) else {}
        per_file = {name: own.get(name) for name in task.differences.groups}
        #: What the user has asked for.
        self.first = Recipe(cell, tuple({**per_file, **task.priors}), curves, per_file)
        self.has_heat = self._setup.thermal != "none"
        labels = checked_groups("groups", given.groups, given.files, fitted)[:fitted]
        self.has_groups = len({*labels}) > 1
        self.has_named_groups = self.has_groups and given.groups is not None
        tests = [task.series[number].test for number in task.fitted]
        rates = {n: rms(one.measurement.current) for n, one in zip(task.fitted, tests, strict=True)}
        most = _SLOW * self._setup.discretisation.one_c_current(cell)
        #: The fitted tests that are near equilibrium, the slowest first.
        self.slow = sorted((n for n in rates if rates[n] < most), key=rates.__getitem__)
        usual = cell[inputs.AMBIENT]
        kelvins = np.array([one.conditions.get(inputs.AMBIENT, usual) for one in tests])
        #: From the coldest of the fitted files' ambients to the warmest, in kelvin.
        self.span = float(np.ptp(kelvins))
        neighbours = (np.abs(kelvins - kelvins[:, None]) < SPAN).sum(axis=1)
        extreme = [n for n in (kelvins.argmin(), kelvins.argmax()) if neighbours[n] == 1]
        *others, fastest = sorted(rates, key=rates.__getitem__)
        is_alone = all(rates[fastest] > _FASTER * rates[n] for n in others)
        #: The only tests to show the potentials, the cold, the heat or the highest rate. To leave
        #: one out would judge an extrapolation, which the finished fit does not have to make.
        self.lone = [*self.slow[:1], *(task.fitted[n] for n in extreme), *[fastest] * is_alone]

    def candidates(self, cell: Cell) -> dict[str, Candidate]:
        given, starts = self._given, self._initials[: len(self._given.fitted)]
        own_state = given.segments is None and any(one is None for one in starts)
        found = candidates_of(self._setup_with(cell), own_state)
        if not all(one is None or inputs.is_at_rest_voltage(one) for one in self._initials):
            found = {x: one for x, one in found.items() if not x.endswith("initial_stoichiometry")}
        if self._setup.geometry is None:
            area = cell[AREA]
            likely = area * (self.oversize if self.is_too_small else 1.0)
            found[AREA] = Candidate(DIFFERENCES, (0.9 * area, 1.1 * likely), area, likely)
        return {name: one for name, one in found.items() if name not in (given.set_per_file or ())}

    @property
    def is_too_small(self) -> bool:
        """Between segments, charge may have passed that was not logged."""
        return self.oversize > _OVERSIZE and self._given.segments is None

    def offers(self, recipe: Recipe) -> bool:
        return {*recipe.numbers} <= self.candidates(recipe.cell).keys()

    def trial(self, recipe: Recipe, unanchored: Sequence[str] = ()) -> Posed:
        """It knows nothing of the held-out files."""
        given = self._stated(recipe, unanchored)
        setup = setup_of(given.model).pinned()
        setup = replace(setup, tolerance=max(setup.tolerance, _TRIAL_TOLERANCE))
        return Posed(replace(given.without_held_out(), model=model_of(setup, given.model)))

    def final(self, recipe: Recipe) -> tuple[Posed, Array]:
        """On the user's model, and the values to start from."""
        recipe = self._at_rest_as_measured(recipe)
        posed = Posed(self._stated(recipe))
        return posed, self.start(recipe, posed.task)

    def start(self, recipe: Recipe, task: Task) -> Array:
        anchors = {name: one.anchor for name, one in self.candidates(recipe.cell).items()}
        values = task.vector({name: anchors[name] for name in task.bounds} | dict(recipe.values))
        return np.asarray(values.clip(*np.array([*task.all_bounds.values()]).T))

    def _stated(self, recipe: Recipe, unanchored: Sequence[str] = ()) -> Statement:
        pool = self.candidates(recipe.cell)
        anchors = {x: pool[x].value if x in unanchored else pool[x].anchor for x in recipe.numbers}
        return replace(
            self._given,
            model=model_of(self._setup_with(recipe.cell), self._given.model),
            bounds={name: pool[name].bounds for name in pool if name in recipe.numbers},
            functions=recipe.functions,
            per_file=recipe.per_file,
            anchors=anchors,
        )

    def _setup_with(self, cell: Cell) -> Setup:
        if cell not in self._setups:
            self._setups[cell] = self._setup.meshed(self._setup.graded, cell=cell)
        return self._setups[cell]

    def _at_rest_as_measured(self, recipe: Recipe) -> Recipe:
        """With the same lithium, shared out so that the cell starts where the fullest file does.

        Files that start from their own voltages leave that open, but a user's next run does not.
        """
        starts = self._initials[: len(self._given.fitted)]
        lithium, task = lithium_of(recipe.cell), self.trial(recipe).unrefined
        if lithium not in recipe.numbers or not all(one == "measured" for one in starts):
            return recipe
        volts = max(task.series[number].start.identity()[1] for number in task.fitted)
        shared = {x: one for x, one in recipe.values.items() if x not in task.differences.shared}
        try:
            state = state_at_voltage(revised(task.model.cell, shared), volts)
        except InputError:
            return recipe
        moved: dict[str, Any] = {f"{one}.initial_stoichiometry": x for one, x in state.items()}
        shift = moved.pop(str(lithium)) - recipe.values[str(lithium)]
        own = [str(lithium), *task.differences.members.get(str(lithium), ())]
        values = {**recipe.values, **{name: recipe.values[name] + shift for name in own}}
        low, high = task.bounds[str(lithium)]
        if not all(low <= values[name] <= high for name in own):
            return recipe
        return replace(recipe, cell=recipe.cell.with_values(moved), values=values)


def _capacity(setup: Setup) -> float:
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return setup.cell.balance().capacity * setup.discretisation.domain.area_ratio


def _with_own_conditions(given: Statement, setup: Setup) -> Statement:
    """Where the user says nothing, a file starts at its first voltage and temperature."""
    counts = len(given.fitted), len(given.held_out)
    resting = inputs.RESTING * setup.discretisation.unit_current(setup.cell)
    initials = [
        "measured" if one is None and abs(file.current[0]) <= resting else one
        for one, file in zip(
            inputs.for_each("initial", given.initial, *counts), given.files, strict=True
        )
    ]
    is_set = not setup.cell.explicit.isdisjoint(TEMPERATURES)
    ambients = [
        "measured" if one is None and file.temperature is not None and not is_set else one
        for one, file in zip(
            inputs.for_each("ambient", given.ambient, *counts), given.files, strict=True
        )
    ]
    return replace(given, initial=initials, ambient=ambients)
