"""What is to be fitted to what, once it has been checked."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dfn_fenicsx.calibration.cost import Penalties
from dfn_fenicsx.calibration.differences import Differences, as_seen_by
from dfn_fenicsx.calibration.functions import Function
from dfn_fenicsx.calibration.groups import FitGroup
from dfn_fenicsx.calibration.life import LifeReplay
from dfn_fenicsx.calibration.objective import Linearised, Objective, View
from dfn_fenicsx.calibration.replay import Replay
from dfn_fenicsx.calibration.spectra import AnyReplay, SpectrumReplay
from dfn_fenicsx.calibration.taped import TapedError
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import materials_of
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.optimise.scaling import Scaling
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solver.assembly.layout import Array

# Until a fit has shown its residuals, priors weigh as against this much white noise, in volts.
_FIRST_NOISE = 1e-3
# A group whose value is this share of the bounds from the shared one adds 1% to the squared error.
_DEPARTURE = 0.15
# So does a value that is this share of the bounds from its anchor.
_DRIFT = 0.3
# Pores and particles that overfill an electrode by this share double the squared error.
_OVERFILL = 0.002


@dataclass(frozen=True)
class Task:
    """Its parameters are those with bounds, each function's coefficients, and groups' values."""

    #: As the user knows it. The model's own has the coefficients too.
    cell: Cell
    model: Setup
    #: Those that are fitted, and then those that are held out.
    replays: Sequence[AnyReplay]
    bounds: Mapping[str, tuple[float, float]]
    functions: Sequence[Function]
    priors: Mapping[str, tuple[float, float]]
    #: For each replay, the number of the user's file.
    files: Sequence[int]
    differences: Differences
    #: Values to which an automatic fit draws its parameters.
    anchors: Mapping[str, float]

    @cached_property
    def all_bounds(self) -> dict[str, tuple[float, float]]:
        coefficients = {k: v for one in self.functions for k, v in one.bounds.items()}
        of_groups = {own: self.bounds[name] for own, name in self.differences.shared.items()}
        return dict(self.bounds) | coefficients | of_groups

    @cached_property
    def names(self) -> list[str]:
        return list(self.all_bounds)

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling(self.all_bounds)

    @cached_property
    def fitted(self) -> list[int]:
        return [number for number, replay in enumerate(self.replays) if replay.test.weight]

    @cached_property
    def series(self) -> dict[int, Replay]:
        """Those in time, by their numbers."""
        return {n: one for n, one in enumerate(self.replays) if isinstance(one, Replay)}

    @cached_property
    def spectra(self) -> dict[int, SpectrumReplay]:
        return {n: one for n, one in enumerate(self.replays) if isinstance(one, SpectrumReplay)}

    @cached_property
    def lives(self) -> dict[int, LifeReplay]:
        """The ageing tests."""
        return {n: one for n, one in enumerate(self.replays) if isinstance(one, LifeReplay)}

    @cached_property
    def rows(self) -> int:
        return sum(self.replays[n].rows for n in self.fitted)

    def places(self, names: Iterable[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def vector(self, given: Mapping[str, float]) -> Array:
        """What is not given has the cell's value, and a group the shared one."""
        values, shared = {**self.model.cell.values, **given}, self.differences.shared
        return np.array([values[name if name in values else shared[name]] for name in self.names])

    def values_of(self, test: int, values: Iterable[float]) -> dict[str, float]:
        """Of the parameters and coefficients, as this test runs with them."""
        return self._seen_by(test, dict(zip(self.names, map(float, values), strict=True)))

    def own_values(self, test: int, values: Iterable[float]) -> dict[str, float]:
        """Those in which this test differs from the cell: its group's, and those set for it."""
        seen, own = self.values_of(test, values), self.differences.of_file(self.files[test])
        return {name: seen[name] for name in own} | dict(self.replays[test].test.conditions)

    def centred(self, values: Array) -> Array:
        """With each shared value in the middle of its groups' values, as the search scales them."""
        values, design = values.copy(), self.scaling.design(values)
        for name, members in self.differences.members.items():
            design[place := self.names.index(name)] = design[self.places(members)].mean()
            values[place] = self.scaling.values(design)[place]
        return values

    def penalties(self) -> Penalties:
        unit = np.eye(len(self.names) + 1)
        nothing, offset = unit[:0], unit[-1]
        roughness, rises, priors = [nothing], [nothing], [nothing]
        for function in self.functions:
            own = unit[self.places(function.bounds)]
            roughness.append(function.roughness() @ own)
            rises.append(function.rises() @ np.vstack([own, offset]))
        for name, members in self.differences.members.items():
            apart = unit[self.places(members)] - unit[place := self.names.index(name)]
            roughness.append(0.1 * apart / (_DEPARTURE * self.scaling.spans[place]))
        for name, anchor in self.anchors.items():
            own = unit[self.places(self.differences.members.get(name, [name]))].mean(axis=0)
            place = self.names.index(name)
            level = np.log(anchor) if self.scaling.is_logarithmic[place] else anchor
            roughness.append(0.1 * (own - level * offset) / (_DRIFT * self.scaling.spans[place]))
        for side in ELECTRODES if self.anchors else ():
            solids = [f"{one}.active_fraction" for one in materials_of(self.cell.values, side)]
            if solids and self.anchors.keys() >= {*solids}:
                room = max(1 - self.cell[f"{side}.porosity"], sum(self.cell[x] for x in solids))
                rises.append((unit[self.places(solids)].sum(axis=0) - room * offset) / _OVERFILL)
        for name, (mean, deviation) in self.priors.items():
            own = unit[self.places(self.differences.members.get(name, [name]))]
            priors.append((own - mean * offset) / deviation)
        return Penalties(
            np.vstack(roughness),
            np.vstack(rises),
            np.vstack(priors),
            _FIRST_NOISE**2 / self.rows,
            self.scaling.is_logarithmic,
        )

    def taped(self) -> TapedError:
        """The fitted tests, on one tape."""
        cell, own = self.model.cell, [self.differences.of_file(self.files[n]) for n in self.fitted]
        of_groups = {one: cell.values[name] for one, name in self.differences.shared.items()}
        return TapedError([self.replays[n] for n in self.fitted], cell, self.names, own, of_groups)

    def objective(
        self,
        group: FitGroup,
        tests: Sequence[int],
        names: Sequence[str],
        values: Array,
        counts: Counter[str] | None = None,
    ) -> Objective:
        """Of these tests, in these parameters. The others are held at `values`."""
        places = {name: place for place, name in enumerate(names)}
        views = [
            View(revised(self.model.cell, self.values_of(n, values)), self._seen_by(n, places))
            for n in tests
        ]
        replays = [group.replays[number] for number in tests]
        return Objective(
            replays, group.sharing, views, names, Counter() if counts is None else counts
        )

    def linearised(
        self,
        group: FitGroup,
        tests: Sequence[int],
        values: Array,
        counts: Counter[str] | None = None,
    ) -> dict[int, list[Linearised]]:
        """The series of each of these tests, with their derivatives by all the parameters."""
        objective = self.objective(group, tests, self.names, values, counts)
        objective.value(values)
        objective.keep()
        return dict(zip(tests, objective.by_test(), strict=True))

    def named(self, vector: Any) -> dict[str, float]:
        """The entries of the parameters that have bounds."""
        return dict(zip(self.bounds, map(float, vector), strict=False))

    def identity(self) -> dict[str, Any]:
        """What an answer depends on beside the model, and nothing that the ranks change."""
        tests = [replay.test for replay in self.replays]
        data, starts = zip(*(replay.identity() for replay in self.replays), strict=True)
        return {
            "measurements": list(data),
            "weights or held_out": [test.weight for test in tests],
            "ambient": [dict(test.conditions) for test in tests],
            "initial": list(starts),
            "bounds": list(self.bounds.items()),
            "functions": [(one.form.name, one.options) for one in self.functions],
            "priors": dict(self.priors),
        }

    def _seen_by[T](self, test: int, values: Mapping[str, T]) -> dict[str, T]:
        own = self.differences.of_file(self.files[test])
        return as_seen_by(own, values, self.differences.shared)
