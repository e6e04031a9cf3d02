"""One cell's ageing as a lab reports it: a table of check-ups, and the steps that were run."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.checks import finite_number, one_of
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.measurements.measurement import Floats, checked_array, freeze

#: What a check-up may measure, and the weight of its error in a fit. A lab knows the capacity far
#: better than the others.
WEIGHTS = {
    "capacity": 1.0,
    "resistance": 0.2,
    "lithium_loss": 0.3,
    "negative_material_loss": 0.3,
    "positive_material_loss": 0.3,
}
#: Those that count as shares of their first values. The losses count from theirs.
RATIOS = ("capacity", "resistance")
# Scatter makes a small loss negative, but not by this much.
_LEAST_LOSS = -0.5
# A rest may bring some capacity back, but not by this factor.
_MOST_RISE = 1.5


@dataclass(frozen=True, eq=False, init=False, repr=False)
class AgeingTest:
    """A cell that ran a cycle over and over, with check-ups in between.

    Each array has an entry for each check-up, and NaN marks a gap.

    Args:
        cycles: the number of cycles before each check-up.
        days: the age at each. With days alone the cell was stored, and needs no `cycle`.
        capacity: in A.h, or as a share of its first value.
        resistance: in Ω, or as a share of its first value.
        lithium_loss: as a share of the first capacity.
        negative_material_loss: as a share of that electrode's active material.
        positive_material_loss: the same for the other.
        temperature: the cell's mean between the check-ups, in K.
        cycle: the steps of one cycle.
        checkup: the steps of one check-up.
        weights: for some quantities, their weights in a fit.
        name: for messages and reports.
        notes: how a file was understood.

    Attributes:
        measured: the quantities that it has, by their names.
    """

    name: str
    cycles: Floats | None
    days: Floats | None
    measured: Mapping[str, Floats]
    temperature: float | None
    cycle: Any
    checkup: Any
    weights: Mapping[str, float]
    notes: tuple[str, ...]

    def __init__(
        self,
        *,
        cycles: ArrayLike | None = None,
        days: ArrayLike | None = None,
        capacity: ArrayLike | None = None,
        resistance: ArrayLike | None = None,
        lithium_loss: ArrayLike | None = None,
        negative_material_loss: ArrayLike | None = None,
        positive_material_loss: ArrayLike | None = None,
        temperature: float | None = None,
        cycle: Any = (),
        checkup: Any = (),
        weights: Mapping[str, float] | None = None,
        name: str = "ageing test",
        notes: Iterable[str] = (),
    ) -> None:
        given = {key: one for key, one in locals().items() if key in WEIGHTS and one is not None}
        ages = {
            key: None if one is None else _checked_age(name, key, one)
            for key, one in (("cycles", cycles), ("days", days))
        }
        if not (lengths := {len(one) for one in ages.values() if one is not None}):
            raise InputError(f"{name}: give the cycles or the days before each check-up")
        measured = {key: _checked_quantity(name, key, one) for key, one in given.items()}
        if len(lengths | {*map(len, measured.values())}) > 1:
            raise InputError(f"{name}: its columns differ in length. Write NaN for a gap")
        if temperature is not None and finite_number(f"{name}: temperature", temperature) < 150:
            raise InputError(f"{name}: temperature is {temperature:g}; give it in kelvin")
        steps = {"cycle": cycle, "checkup": checkup}
        freeze(
            self,
            name=str(name),
            measured=measured,
            temperature=temperature and float(temperature),
            weights=WEIGHTS | _checked_weights(name, weights),
            notes=tuple(notes),
            **ages,
            **{key: [*one] if isinstance(one, Iterator) else one for key, one in steps.items()},
        )
        freeze(self, measured={x: one for x, one in measured.items() if self.compared(x).size})
        if not self.measured:
            raise InputError(
                f"{name}: nothing is measured after the first check-up. It needs two values of a "
                "capacity or a resistance, or a loss of lithium or of material"
            )

    def __repr__(self) -> str:
        return f"<AgeingTest {self.name!r}: {len(self.ages)} check-ups, {self.span}>"

    @property
    def ages(self) -> Floats:
        """Its cycles, or else its days."""
        ages = self.days if self.cycles is None else self.cycles
        assert ages is not None
        return ages

    @property
    def span(self) -> str:
        """Its range of ages, as text."""
        return f"{self.ages[-1]:,.6g} {'days' if self.cycles is None else 'cycles'}"

    def reference(self, quantity: str) -> int | None:
        """The row from which a quantity counts. A loss without one counts from the fresh cell.

        Args:
            quantity: a name in `measured`.
        """
        known = np.flatnonzero(~np.isnan(self.measured[quantity]))
        return (
            int(known[0])
            if known.size and (quantity in RATIOS or not self.ages[known[0]])
            else None
        )

    def compared(self, quantity: str) -> Any:
        """The rows that have a value of a quantity, but for its reference.

        Args:
            quantity: a name in `measured`.
        """
        known = np.flatnonzero(~np.isnan(self.measured[quantity]))
        return known[self.reference(quantity) is not None :]

    def relative(self, quantity: str) -> Floats:
        """A quantity as it is compared with a model.

        Args:
            quantity: a name in `measured`.
        """
        values, first = self.measured[quantity], self.reference(quantity)
        if first is None:
            return values
        return np.asarray(values / values[first] if quantity in RATIOS else values - values[first])

    def summary(self) -> dict[str, Any]:
        """The main figures, as plain values that JSON can hold."""
        return {
            "name": self.name,
            "rows": len(self.ages),
            "cycles": None if self.cycles is None else int(self.cycles[-1]),
            "days": None if self.days is None else float(self.days[-1]),
            "temperature_K": self.temperature,
            "last": {x: float(self.relative(x)[self.compared(x)[-1]]) for x in self.measured},
            "notes": list(self.notes),
        }


def _checked_age(name: str, key: str, given: ArrayLike) -> Floats:
    ages = checked_array(name, key, given)
    if not ages.size or ages[0] < 0:
        raise InputError(f"{name}: {key} must count from 0")
    if (falls := np.flatnonzero(np.diff(ages) <= 0)).size:
        before, after = ages[falls[0] :][:2]
        raise InputError(f"{name}: {key} must rise, but {after:g} follows {before:g}")
    if key == "cycles" and (ages % 1).any():
        raise InputError(f"{name}: cycles must be whole numbers, not {ages[ages % 1 > 0][0]:g}")
    return ages


def _checked_quantity(name: str, key: str, given: Any) -> Floats:
    try:
        is_gap = np.isnan(given := np.ma.filled(np.ma.array(given, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name}: {key} must be numbers, with NaN for a gap") from None
    values = np.where(is_gap, np.nan, checked_array(name, key, np.where(is_gap, 0, given)))
    if key in RATIOS and (odd := values[values <= 0]).size:
        raise InputError(f"{name}: {key} must be above 0, not {odd[0]:g}. Write NaN for a gap")
    known = values[~is_gap]
    if key == "capacity" and (rises := np.flatnonzero(known[1:] > _MOST_RISE * known[:-1])).size:
        before, after = known[rises[0] :][:2]
        raise InputError(f"{name}: no cell's capacity rises from {before:g} to {after:g}")
    if key not in RATIOS and (odd := values[(values > 1) | (values < _LEAST_LOSS)]).size:
        raise InputError(f"{name}: {key} is a share from 0 to 1, and cannot be {odd[0]:g}")
    values.flags.writeable = False
    return values


def _checked_weights(name: str, given: Any) -> dict[str, float]:
    with naming(name):
        if not isinstance(given, Mapping | None):
            raise InputError(f"weights must be a dict like {{'resistance': 0}}, not {given!r:.80}")
        weights = {
            one_of("a weighted quantity", key, WEIGHTS): finite_number(f"the weight of {key}", one)
            for key, one in (given or {}).items()
        }
        if min(weights.values(), default=0) < 0:
            raise InputError("the weight of a quantity must be 0 or more")
    return weights
