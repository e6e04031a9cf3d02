"""Finds the layers and particles that a duty needs, by runs in P2D.

Cheap indicators come first. Where one fires, a run on the next finer mesh measures that error.
"""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace

from dfn_fenicsx.accuracy.differences import Error, difference
from dfn_fenicsx.accuracy.indicators import indicated_errors
from dfn_fenicsx.geometry.refinement import FINEST, Refinement
from dfn_fenicsx.runs.attempt import Attempt, Duty
from dfn_fenicsx.runs.setup import Setup

# Of the accuracy. An indicator below it is believed, as is that of a pulse below three times it.
_GATE = 0.125
# The error of the finer of two runs, over their difference.
_FINER_SHARE = 0.3
# Two levels should leave a sixteenth of the error.
_STALLED = 0.7
# From this level of the layers only the voltage counts. In a short circuit, all else settles late.
_FOR_VOLTAGE_ALONE = 3
# How far a measured error may correct an indicator on the next mesh.
_LEAST_RATIO, _MOST_RATIO = 0.3, 100.0


class ColumnSearch:
    """`setup` is in P2D. Runs are cut short after so many time `steps` of the first."""

    def __init__(
        self, setup: Setup, duty: Duty, steps: float, first: Attempt | None = None
    ) -> None:
        """The `first` attempt may be one that the caller has begun."""
        self._setup, self.duty, self._steps = setup.for_trials(), duty, steps
        self._until = math.inf
        self._attempts: dict[tuple[Refinement, bool], Attempt] = {}
        #: By direction, the last measured error over its indicator.
        self._ratios: dict[str, float] = {}
        #: The directions in which a finer run could not be solved, or was no better.
        self._barred: set[str] = set()
        if first:
            self._keep((first.setup.refinement, False), first)

    @property
    def is_whole(self) -> bool:
        """Whether its runs reach the duty's end."""
        return self._until == math.inf

    def refine(
        self, refinement: Refinement, free: Mapping[str, int], budget: float
    ) -> tuple[Refinement, dict[str, Error]]:
        """The first mesh from there on whose errors in the `free` directions keep to the budget.

        `free` has the highest level for each.
        """
        in_layers: dict[int, float] = {}
        while True:
            errors, believed = {}, self.believed(self.attempt(refinement))
            open_ = {name for name, most in free.items() if getattr(refinement, name) < most}
            # The steps' error is in every difference, and would pass for that of a fine mesh.
            is_rough = refinement != Refinement()
            for name in sorted(
                believed, key=lambda x: (is_rough != (x == "steps"), -believed[x].worst)
            ):
                errors[name] = self._error(refinement, name, believed[name])
                if name == "layers" and _has_stalled(in_layers, refinement.layers, errors[name]):
                    self._barred.add(name)
                if refinement.layers >= _FOR_VOLTAGE_ALONE and name == "layers":
                    errors[name] = Error(errors[name].voltage, errors[name].voltage)
                open_ -= self._barred
                if is_over := sum(errors[x].worst for x in errors if x in open_) > budget:
                    break
            if not is_over:
                return refinement, errors
            worst = max((x for x in errors if x in open_), key=lambda x: errors[x].worst)
            refinement = refinement.finer(worst)

    def attempt(self, refinement: Refinement, is_adaptive: bool = False) -> Attempt:
        """If it `is_adaptive`, it has error control even if the duty has none."""
        if (key := (refinement, is_adaptive)) not in self._attempts:
            setup, duty = self._setup.refined(refinement), self.duty
            if is_adaptive:
                duty = replace(duty, time_step=None, scheme="second-order")
            with quietly():
                most = math.inf if self._attempts else self._steps
                self._keep(key, Attempt(setup, duty).advance(steps=most, until=self._until))
        return self._attempts[key]

    def believed(self, attempt: Attempt) -> dict[str, Error]:
        """By the indicators, as far as measured errors have corrected them."""
        indicated = indicated_errors(attempt)
        return {name: one * self._ratios.get(name, 1.0) for name, one in indicated.items()}

    def _keep(self, key: tuple[Refinement, bool], attempt: Attempt) -> None:
        if not (self._attempts or attempt.has_ended):
            self._until = attempt.run.time
        self._attempts[key] = attempt

    def _error(self, refinement: Refinement, name: str, believed: Error) -> Error:
        """In one direction. It is measured, unless it is believed to be slight."""
        if max(believed.voltage, believed.worst / 3) <= _GATE * self._setup.goal.volts:
            return believed
        is_finest = getattr(refinement, name) == FINEST[name]
        is_fixed = name == "steps" and self.duty.time_step is not None
        own = self.attempt(refinement)
        other = self.attempt(refinement.finer(name, -1 if is_finest else 1), is_fixed)
        if other.failure and not own.failure:
            self._barred.add(name)
            return believed
        error = difference(
            own.trace,
            other.trace,
            own.trajectory.stepper.outputs.index,
            self.is_whole,
            self.duty.rows,
        )
        error *= _FINER_SHARE if is_finest else 1 + _FINER_SHARE
        ratio = self._ratios.get(name, 1.0) * error.worst / believed.worst
        self._ratios[name] = min(max(ratio, _LEAST_RATIO), _MOST_RATIO)
        return error


def _has_stalled(earlier: dict[int, float], level: int, error: Error) -> bool:
    """Whether two levels gained next to nothing, as at a front that is as sharp as any mesh."""
    earlier[level] = error.worst
    return level > 2 and error.worst > _STALLED * earlier.get(level - 2, math.inf)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """The user's own run gives the same warnings."""
    with warnings.catch_warnings(action="ignore"):
        yield
