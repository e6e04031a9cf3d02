"""What the check-ups of a run measure, in the form in which a table of them is compared."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dfn_fenicsx.calibration.life_test import LifeTest
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements.ageing_test import RATIOS, AgeingTest
from dfn_fenicsx.protocol.schedule import Schedule, resistance_step
from dfn_fenicsx.protocol.step import Step
from dfn_fenicsx.runs.throughput import READ, Throughput
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solver.assembly.layout import Array

# A model is worth a warning if its first capacity, or the test's length, is so many times off.
_OTHER_CAPACITY, _OTHER_LENGTH = 1.15, 1.2


class RunCheckups:
    """Of one run, whose last check-ups are the table's. The first is always of the fresh cell.

    `index` has the places of the model's outputs. A loss that it lacks is none.
    """

    def __init__(
        self,
        table: AgeingTest,
        trace: Trace,
        index: Mapping[str, int],
        schedule: Schedule,
        steps: Sequence[Step | None],
        finished: int,
    ) -> None:
        begun = min(finished + 1, len(steps))
        throughput = Throughput(trace, [index[name] for name in READ], schedule, begun, finished)
        self._table, self._own = table, throughput.checkups
        self._added = int(table.ages[0] > 0)
        last = throughput.last_rows[self._own]
        #: How many of the table's check-ups the run finished.
        self.reached = max(len(last) - self._added, 0)
        self.times = trace.ends[last]
        every = sparse.eye_array(trace.rows.size, format="csr")
        self._linear = {
            name: every[trace.entries(index[name], last)[2]]
            if name in index
            else sparse.csr_array((len(last), trace.rows.size))
            for name in table.measured
            if name not in RATIOS
        }
        self._linear["capacity"] = throughput.largest_discharges()[self._own]
        self._resistances = throughput.resistances(steps)

    def absolute(self, name: str, rows: Array) -> tuple[Array, Any]:
        """At each of the run's check-ups, and its Jacobian by the flattened rows."""
        if name == "resistance":
            ohms, jacobian = self._resistances(rows)
            return ohms[self._own], sparse.csr_array(jacobian)[self._own]
        return self._linear[name] @ rows.ravel(), self._linear[name]

    def relative(self, name: str, rows: Array) -> tuple[Array, Any]:
        """The same at the table's rows that were reached, as its own `relative` has them."""
        values, jacobian = self.absolute(name, rows)
        own = self._added + np.arange(self.reached)
        first = self._added + (self._table.reference(name) or 0) if name in RATIOS else 0
        if first >= len(values) or not self.reached:
            return np.full(self.reached, np.nan), jacobian[own]
        firsts = np.full(self.reached, first)
        if name in RATIOS:
            over, by_over = values[own], jacobian[own]
        else:
            over, by_over = values[own] - values[0], jacobian[own] - jacobian[firsts]
        if name.endswith("material_loss"):
            return over, by_over
        if name == "lithium_loss":
            name = "capacity"
            values, jacobian = self.absolute(name, rows)
        if not (under := values[first]) > 1e-12:
            raise InputError(
                f"the check-up of {self._table.name} gives no {name}: it needs a discharge that "
                "begins within the cell's limits"
            )
        shares = over / under
        return shares, (by_over - sparse.diags_array(shares) @ jacobian[firsts]) / under


def doubts(test: LifeTest, found: Mapping[str, Any], outputs: Collection[str]) -> Iterator[str]:
    """Signs that the model did not repeat the test. `found` is its prediction."""
    table = test.measurement
    if isinstance(test.initial, str) and test.initial == "measured":
        yield f"{table.name} has no voltage to start from, so it starts in the cell's initial state"
    for name in table.measured:
        if name not in (*RATIOS, *outputs) and table.weights[name]:
            yield f"{table.name} has a {name}, and the model has no mechanism for it"
    cycle, checkup = test.steps[: test.schedule.period], test.steps[test.schedule.period :]
    has_pulse = (found_step := resistance_step(checkup)) and found_step[1]
    if "resistance" in table.measured and table.weights["resistance"] and not has_pulse:
        yield (
            f"The check-up of {table.name} has no pulse, so its resistance is compared with the "
            "jump into a discharge. Give it the lab's pulse, such as 'Discharge at 1C for 10 s'"
        )
    is_one_way = len({one.direction for one in cycle} - {0}) == 1
    if is_one_way and not any(one.is_hold or one.control == "replay" for one in cycle):
        yield f"The cycle of {table.name} only charges or only discharges, so it cannot repeat"
    if "capacity" in table.measured and "first_capacity" in found:
        first, own = (
            table.measured["capacity"][table.reference("capacity")],
            found["first_capacity"],
        )
        is_share = np.isclose(first, [1, 100], rtol=0.03).any()
        if not (is_share or 1 / _OTHER_CAPACITY < own / first < _OTHER_CAPACITY):
            yield (
                f"{table.name} begins at {first:.4g} A.h, and the model at {own:.4g} A.h. Check "
                "the cell, and that the check-up begins with a charge"
            )
    if table.days is not None and len(table.days) > 1:
        days, own = (one[-1] - one[0] for one in (table.days, found["days"]))
        if own / days > _OTHER_LENGTH or own / days < 1 / _OTHER_LENGTH:
            yield (
                f"{table.name} took {days:.3g} days, and the model {own:.3g}. A film grows at rest "
                "too, so give the cycle and the check-up the rests that the cell had"
            )
