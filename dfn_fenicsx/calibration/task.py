"""What is to be fitted to what, once it has been checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from dfn_fenicsx.calibration.cost import Penalties
from dfn_fenicsx.calibration.functions import Function
from dfn_fenicsx.calibration.groups import FitGroup
from dfn_fenicsx.calibration.objective import Objective
from dfn_fenicsx.calibration.replay import Replay
from dfn_fenicsx.calibration.spectra import AnyReplay, SpectrumReplay
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.optimise.scaling import Scaling
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solver.assembly.layout import Array

# Until a fit has shown its residuals, priors weigh as against this much white noise, in volts.
_FIRST_NOISE = 1e-3


@dataclass(frozen=True)
class Task:
    """Its parameters are those with bounds, and then the coefficients of each function."""

    #: As the user knows it. The model's own has the coefficients too.
    cell: Cell
    model: Setup
    #: Those that are fitted, and then those that are held out.
    replays: Sequence[AnyReplay]
    bounds: Mapping[str, tuple[float, float]]
    functions: Sequence[Function]
    priors: Mapping[str, tuple[float, float]]

    @cached_property
    def all_bounds(self) -> dict[str, tuple[float, float]]:
        return dict(self.bounds) | {k: v for one in self.functions for k, v in one.bounds.items()}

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
    def rows(self) -> int:
        return sum(self.replays[n].rows for n in self.fitted)

    def penalties(self) -> Penalties:
        blocks = [function.roughness() for function in self.functions]
        roughness = linalg.block_diag(np.zeros((0, len(self.bounds))), *blocks, np.zeros((0, 1)))
        walls = [function.rises() for function in self.functions]
        rises = linalg.block_diag(np.zeros((0, len(self.bounds))), *(one[:, :-1] for one in walls))
        rises = np.column_stack([rises, np.concatenate([[], *(one[:, -1] for one in walls)])])
        priors = np.zeros((len(self.priors), len(self.names) + 1))
        for row, (name, (mean, deviation)) in zip(priors, self.priors.items(), strict=True):
            row[[self.names.index(name), -1]] = 1 / deviation, -mean / deviation
        return Penalties(roughness, rises, priors, _FIRST_NOISE**2 / self.rows)

    def objective(
        self,
        group: FitGroup,
        tests: Sequence[int],
        names: Sequence[str],
        values: Array,
        counts: Counter[str] | None = None,
    ) -> Objective:
        """Of these tests, in these parameters. The others are held at `values`."""
        cell = revised(self.model.cell, dict(zip(self.names, values.tolist(), strict=True)))
        replays = [group.replays[number] for number in tests]
        return Objective(
            replays, group.sharing, cell, names, Counter() if counts is None else counts
        )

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
