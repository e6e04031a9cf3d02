"""The weighted mean of the files' RMSEs as a function of some parameters, and its derivatives."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.calibration import misfit
from dfn_fenicsx.calibration.replay import Prediction
from dfn_fenicsx.calibration.spectra import AnyReplay
from dfn_fenicsx.calibration.taped import TapedError
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.parallel import portable
from dfn_fenicsx.runs.trajectory import FrozenStep
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True)
class Linearised:
    """The residuals of one series, in volts, and their derivatives by the parameters."""

    #: Or what stands for it in a spectrum.
    time: Array
    residual: Array
    jacobian: Array
    #: Of its RMSE in the objective.
    share: float
    #: A label for each row, if rows of one label count from the same measured first value.
    origins: Array | None = None

    @property
    def weight(self) -> float:
        """Of its squares, in the sum whose half has the gradient of the objective."""
        return self.share / (len(self.residual) * max(misfit.rms(self.residual), 1e-15))


@dataclass(frozen=True)
class View:
    """How the parameters of a search act on one test."""

    #: It holds the test's other parameters.
    cell: Cell
    #: For each of the cell's parameters that is varied, its number among those of the search.
    places: Mapping[str, int]

    @property
    def names(self) -> list[str]:
        return [*self.places]

    def own(self, values: Array) -> Array:
        return values[[*self.places.values()]]

    def cell_at(self, values: Array) -> Cell:
        return revised(self.cell, dict(zip(self.places, self.own(values).tolist(), strict=True)))

    def by_all(self, derivatives: Array, count: int) -> Array:
        """From derivatives by its own parameters, on the last axis, to those by all."""
        whole = np.zeros((*derivatives.shape[:-1], count))
        whole[..., [*self.places.values()]] = derivatives
        return whole


class Objective:
    """The ranks of `sharing` each solve some of the files, and all get the same sums.

    Each has its `View` of the parameters. `counts` notes the work done, by kind.
    """

    def __init__(
        self,
        replays: Sequence[AnyReplay],
        sharing: Any,
        views: Sequence[View],
        names: Sequence[str],
        counts: Counter[str],
    ) -> None:
        self.replays, self.views, self.names, self.counts = replays, views, names, counts
        #: How many times the tapes' steps were chosen.
        self.tapings = 0
        self._sharing = sharing
        weights = np.array([replay.test.weight for replay in replays])
        self._shares = weights / (weights.sum() or 1.0)
        costliest_first = np.argsort([-one.work for one in replays], kind="stable")
        self._mine = costliest_first[sharing.rank :: sharing.size].tolist()
        self._taped: dict[int, TapedError] = {}
        #: Each file's trial.
        self._latest: dict[int, Any] = {}
        self._kept = dict(self._latest)
        self._linearised: dict[int, tuple[Sequence[FrozenStep], list[Linearised]]] = {}

    def value(self, values: Array, same_steps: bool = False) -> float:
        """Without a tape. `same_steps` are those of the last linearisation, where they serve."""

        def solve(number: int) -> tuple[float, bool]:
            cell = self.views[number].cell_at(values)
            like = self._linearised[number][0] if same_steps else ()
            trial = self._latest[number] = self.replays[number].run(cell, like)
            return sum(map(misfit.rms, trial.residuals)), trial.stopped_early

        self.counts.update({"evaluations": 1, "forward runs": len(self.replays)})
        errors, stopped = zip(*self._each(solve), strict=True)
        self.counts["early stops"] += any(stopped)
        return float(self._shares @ errors)

    def value_and_gradient(self, values: Array) -> tuple[float, Array]:
        """By the adjoint. Each file has its own tape, so that only a stale one is made anew."""

        def solve(number: int) -> tuple[float, Array, bool, int]:
            view, replay = self.views[number], self.replays[number]
            if number not in self._taped:
                self._taped[number] = TapedError([replay], view.cell_at(values), view.names)
            taped = self._taped[number]
            error, gradient = taped.value_and_gradient(view.own(values))
            return error, view.by_all(gradient, len(values)), taped.stopped_early, taped.tapings

        self.counts.update({"evaluations": 1, "forward runs": 2 * len(self.replays)})
        errors, gradients, stopped, tapings = zip(*self._each(solve), strict=True)
        self.counts["early stops"] += any(stopped)
        self.tapings = sum(tapings)
        return float(self._shares @ errors), self._shares @ np.array(gradients)

    def keep(self) -> None:
        """Make the values last given to `value` those at which derivatives are taken."""
        self._kept = dict(self._latest)

    def residuals(self) -> list[Array]:
        """Of every series, at the values last given to `value`."""
        return [one for own in self._each(lambda n: self._latest[n].residuals) for one in own]

    def linearised(self) -> list[Linearised]:
        """Every series, at the kept values."""
        return [one for series in self.by_test() for one in series]

    def by_test(self) -> list[list[Linearised]]:
        return self._each(self._linearise)

    def gradient_and_curvature(self, fresh: bool) -> tuple[Array, Array]:
        """At the kept values; or if not `fresh`, of the latest residuals and the last Jacobians.

        Each series' squares are weighted by one over its RMSE, which gives the exact gradient of
        the mean of the RMSEs. The curvature is Gauss and Newton's.
        """

        def reduce(number: int) -> Array:
            if fresh:
                series = self._linearise(number)
            else:
                pairs = zip(
                    self._linearised[number][1], self._latest[number].residuals, strict=True
                )
                series = [replace(one, residual=residual) for one, residual in pairs]
            return np.sum(
                [
                    one.weight * one.jacobian.T @ np.column_stack([one.residual, one.jacobian])
                    for one in series
                ],
                axis=0,
            )

        self.counts["forward runs"] += fresh * len(self.replays)
        total = np.sum(self._each(reduce), axis=0)
        return total[:, 0], total[:, 1:]

    def predictions(self, values: Array) -> list[Prediction]:
        return self._each(lambda n: self.replays[n].predict(self.views[n].cell_at(values)))

    def _linearise(self, number: int) -> list[Linearised]:
        replay, trial, view = self.replays[number], self._kept[number], self.views[number]
        own = replay.jacobians(trial, view.names)
        pairs = zip(trial.residuals, (view.by_all(x, len(self.names)) for x in own), strict=True)
        facts = float(self._shares[number]), getattr(replay, "origins", None)
        series = [Linearised(replay.abscissa, *pair, *facts) for pair in pairs]
        self._linearised[number] = trial.steps, series
        return series

    def _each[T](self, work: Callable[[int], T]) -> list[T]:
        """In the order of the files. A failure stops no other file, however they are shared."""
        done: dict[int, Any] = {}
        for number in self._mine:
            try:
                done[number] = work(number)
            except Exception as error:
                done[number] = portable(error) if self._sharing.size > 1 else error
        for part in self._sharing.allgather(done) if self._sharing.size > 1 else ():
            done |= part
        results = [done[number] for number in range(len(self.replays))]
        for result in results:
            if isinstance(result, Exception):
                raise result
        return results
