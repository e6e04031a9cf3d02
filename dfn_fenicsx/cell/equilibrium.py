"""The open-circuit states that a cell can reach with the lithium it holds."""

from collections.abc import Container, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.blend import MARGIN, Blend, stoichiometry_at
from dfn_fenicsx.cell.composition import all_materials, electrode_of, has_hysteresis
from dfn_fenicsx.cell.materials import CHARGING, DISCHARGING, Materials
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputError

#: Each electrode's mean.
type Stoichiometries = tuple[float, float]
#: Each material's stoichiometry.
type RestState = dict[str, float]

# Of the working electrode over that of lithium foil, which so never runs out.
_FOIL_RATIO = 4.0


class RestStates:
    """The line of mean stoichiometries (x_n, x_p) through `start` on which lithium is conserved."""

    def __init__(self, materials: Materials) -> None:
        self._materials = materials
        self.electrodes, tiny = [Blend(materials, x) for x in ELECTRODES], np.finfo(float).tiny
        self.start = self.means(stated(materials.at, "initial"))
        negative, positive = (one.sites for one in self.electrodes)
        ratio = max(negative / max(positive, tiny), tiny)
        self.capacity_ratio = ratio if self.electrodes[0].names else _FOIL_RATIO

    def means(self, state: RestState) -> Stoichiometries:
        negative, positive = (one.mean([state[x] for x in one.names]) for one in self.electrodes)
        return negative, positive

    def settled(self, means: Stoichiometries) -> RestState:
        pairs = zip(self.electrodes, means, strict=True)
        return {
            name: float(x)
            for one, mean in pairs
            for name, x in zip(one.names, one.settled(mean)[1], strict=True)
        }

    def positive(self, x_n: ArrayLike) -> NDArray[np.float64]:
        return self.start[1] - self.capacity_ratio * (np.asarray(x_n) - self.start[0])

    def state(self, x_n: float) -> Stoichiometries:
        return float(x_n), float(self.positive(x_n))

    def end(self, *, charged: bool, margin: float = MARGIN) -> Stoichiometries:
        """The state in which the first electrode is `margin` short of empty or full."""
        x_n, x_p = self.start
        if charged:
            room = min(1 - margin - x_n, (x_p - margin) / self.capacity_ratio)
            return self.state(x_n + max(room, 0.0))
        room = min(x_n - margin, (1 - margin - x_p) / self.capacity_ratio)
        return self.state(x_n - max(room, 0.0))

    def voltage(self, x_n: ArrayLike) -> NDArray[np.float64]:
        negative, positive = self.electrodes
        with np.errstate(all="ignore"):
            return positive.potential(self.positive(x_n)) - negative.potential(x_n)

    def exact_voltage(self, means: Stoichiometries) -> float:
        negative, positive = self.electrodes
        return positive.settled(means[1])[0] - negative.settled(means[0])[0]

    def find(self, voltage: float) -> Stoichiometries | None:
        """The first state with that voltage in a slow charge or discharge from the start.

        A fitted potential need not be monotonic, so this scans where a root finder would jump.
        """
        found = self._scan(voltage)
        if found is not None and any(len(one.names) > 1 for one in self.electrodes):
            found = self._polished(found, voltage)
        return None if found is None else self.state(found)

    def window(self, lower: float, upper: float) -> tuple[Stoichiometries, Stoichiometries]:
        """The empty and full states: at the voltage limits, or where an electrode runs out.

        With hysteresis, a discharge finds the empty one and a charge the full one.
        """
        down, up = self.on_branch(DISCHARGING), self.on_branch(CHARGING)
        empty = down.find(lower) or self.end(charged=False, margin=2e-3)
        full = up.find(upper) or self.end(charged=True, margin=2e-3)
        return empty, full

    def on_branch(self, branch: int) -> "RestStates":
        own, names = self._materials, all_materials(self._materials.at)
        has_branches = any(has_hysteresis(own, one) for one in names)
        return RestStates(own.on_branch(branch)) if has_branches else self

    def _scan(self, voltage: float) -> float | None:
        gap = voltage - float(self.voltage(self.start[0]))
        if abs(gap) < 1e-10:
            return self.start[0]
        near, far = self.start[0], self.end(charged=gap > 0)[0]
        for points in (4097, 257, 257, 257, 257):
            x_n = np.linspace(near, far, points)
            passed = np.sign(gap) * (self.voltage(x_n[1:]) - voltage) >= 0
            if not passed.any():
                return None
            first = int(passed.argmax())
            near, far = x_n[first], x_n[first + 1]
        # A pole or the edge of a gap in a formula is a crossing too, but not a solution.
        return far if abs(self.voltage(far) - voltage) < 1e-6 else None

    def _polished(self, x_n: float, voltage: float) -> float | None:
        """A blend's table is only close to its potential."""
        from scipy.optimize import brentq  # Slow to import.

        def gap(x: float) -> float:
            return self.exact_voltage(self.state(x)) - voltage

        first, ends = gap(x_n), [self.end(charged=one)[0] for one in (False, True)]
        for distance in np.geomspace(1e-5, 1.0, 11):
            other = min(max(x_n - np.sign(first) * distance, ends[0]), ends[1])
            if first * gap(other) <= 0:
                return float(brentq(gap, x_n, other, xtol=1e-15)) if first else x_n
        return None


def stated(values: Mapping[str, float], kind: str) -> RestState:
    """The "initial", "min" or "max" stoichiometries."""
    return {one: values[f"{one}.{kind}_stoichiometry"] for one in all_materials(values)}


def has_stated_window(values: Mapping[str, float]) -> bool:
    return f"{all_materials(values)[0]}.min_stoichiometry" in values


def at_rest_with(
    earlier: Materials, now: Materials, new: Iterable[str], given: Container[str]
) -> dict[str, float]:
    """The stoichiometries of `new` materials that were not `given`: at the `earlier` potentials."""
    found = {}
    for material in new:
        blend = Blend(earlier, electrode_of(material))
        if not blend.names and f"{material}.initial_stoichiometry" not in given:
            raise InputError(f"the material {material} needs its initial_stoichiometry")
        for kind in ("initial", "min", "max") if blend.names else ():
            before = [earlier.at.get(f"{one}.{kind}_stoichiometry") for one in blend.names]
            if (name := f"{material}.{kind}_stoichiometry") not in given and None not in before:
                volts = blend.settled(mean := blend.mean(before))[0]
                is_alike = abs(now.potential(material, mean) - volts) < 1e-12
                found[name] = mean if is_alike else stoichiometry_at(now, material, volts)
    return found


def window(materials: Materials) -> tuple[RestState, RestState]:
    """The empty and full states: those that the cell states, or those at its voltage limits."""
    values = materials.at
    if has_stated_window(values):
        low, high = stated(values, "min"), stated(values, "max")
        negative = {one for one in low if one.startswith("negative")}
        return high | {x: low[x] for x in negative}, low | {x: high[x] for x in negative}
    states = RestStates(materials)
    empty, full = states.window(*(values[f"cell.{x}_voltage_limit"] for x in ("lower", "upper")))
    return states.on_branch(DISCHARGING).settled(empty), states.on_branch(CHARGING).settled(full)
