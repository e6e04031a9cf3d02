"""One stage of a fit: how far it has come, and the rules that stop it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dfn_fenicsx.calibration.cost import Cost, Point
from dfn_fenicsx.solver.assembly.layout import Array

_WINDOW = 9
#: Without a rule of the user's, a fit has stagnated when it moves by this share of its error.
RELATIVE_STAGNATION = 2e-4
STAGNATED = "converged: the error has stagnated"
NO_STEP = "no step lowers the error any more"


@dataclass(frozen=True)
class StoppingRule:
    """Errors are in volts."""

    max_iterations: int
    target: float
    #: The paper's rule: the mean distance of the error from its nine predecessors.
    stagnation: float | None

    def reason(self, costs: list[float], error: float) -> str | None:
        if error <= self.target:
            return f"the error fell below {1e3 * self.target:g} mV"
        if len(costs) > _WINDOW:
            movement = np.mean(np.abs(np.subtract(costs[-1 - _WINDOW : -1], costs[-1])))
            if movement < (self.stagnation or RELATIVE_STAGNATION * costs[-1]):
                return STAGNATED
        if len(costs) > self.max_iterations:
            return f"reached the limit of {self.max_iterations} iterations"
        return None


@dataclass
class Record:
    """All that a stage needs to go on, as JSON holds it. The lists grow with each iteration."""

    #: The best so far, of all the calibration's parameters.
    values: list[float]
    costs: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    forward_runs: list[int] = field(default_factory=list)
    #: The values of the parameters that have bounds.
    path: list[list[float]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    #: The designs of a population method.
    population: list[list[float]] | None = None
    #: Of the next Gauss-Newton step.
    damping: float | None = None
    stop_reason: str | None = None

    def __post_init__(self) -> None:
        self.counts = Counter(self.counts)

    @property
    def cost(self) -> float:
        """Infinite if not even the first values could be solved."""
        return self.costs[-1] if self.costs else np.inf


@dataclass
class Search:
    """What an optimiser works on. `design` is the best point so far."""

    cost: Cost
    rule: StoppingRule
    record: Record
    design: Array
    #: Called with each new best design, once the record has its error.
    report: Callable[[Array], None]
    seed: tuple[int, ...]
    #: A fall of C², in V², that is not worth another iteration.
    negligible: float = 0.0
    #: The same, as a share of C².
    least_gain: float = 0.0
    #: What `report` raised. It is the user's, and so no failure of a trial.
    interruption: Exception | None = None

    def begin(self, point: Point) -> None:
        """Note the error at the first design, unless this goes on from a checkpoint."""
        if not self.record.costs:
            self.advance(self.design, point)

    def advance(self, design: Array, point: Point) -> bool:
        """Note an iteration, and say whether to stop."""
        record, self.design = self.record, np.array(design)
        record.costs.append(point.cost)
        record.errors.append(point.error)
        record.stop_reason = self.rule.reason(record.costs, point.error)
        try:
            self.report(self.design)
        except Exception as error:
            self.interruption = error
            raise
        return record.stop_reason is not None

    def finish(self, reason: str) -> None:
        self.record.stop_reason = self.record.stop_reason or reason
