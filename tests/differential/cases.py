"""A run from a seed: coin cell to 100 A.h, -20 to 55 °C, C/20 to 10C."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from blends import with_silicon, with_sizes
from examples import Film
from general_cell import general_cell

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.composition import is_half, materials_of
from dfn_fenicsx.stack import MPI

# Each electrode's parameter is multiplied or divided by up to this.
_SPREADS = {
    "thickness": 1.6,
    "particle_radius": 1.5,
    "diffusivity_scale": 5,
    "rate_constant": 10,
    "conductivity": 10,
}
MARGIN = "V plating margin"
_COARSE = dfn.Resolution(3, 1, 3, 12)
_MADE = {"general": general_cell, "blend": with_silicon, "sizes": with_sizes}
_AGEING = (
    ("sei:ec-reaction", "plating:irreversible", "porosity-change", "material-loss:reaction"),
    ("sei:interstitial", "plating:reversible", "swelling"),
    (
        *("sei:solvent-diffusion", "plating:partially-reversible", "porosity-change", "cracking"),
        *("sei-on-cracks", "material-loss:stress", "stress-diffusion"),
    ),
)
_MODELS: dict[tuple[Any, ...], dfn.Model] = {}


@dataclass(frozen=True)
class Kinds:
    """What cases are drawn from. Each cell, thermal model and dimension compiles its own forms."""

    #: Names or files. "general" has an exchange current of its own, and other laws that are rare.
    #: "blend" has silicon with hysteresis, and "sizes" a spread of them.
    cells: Sequence[str]
    thermal: Sequence[str] = ("none", "none", "lumped", "resolved")
    #: The share of cases that have a geometry in 2D or 3D.
    meshed: float = 0.03
    #: The share that have a double layer, a user's film or both.
    extended: float = 0.0
    #: The share of steps that have a resistance, a held margin, a further end or an ambient.
    unusual: float = 0.3
    #: The share of those with heat that have the heat of mixing.
    mixing: float = 0.0
    #: The share that are one of the cell's electrodes against lithium foil.
    halved: float = 0.0
    #: The share that age. Their cells need the parameters for it.
    aged: float = 0.0
    #: The share of those with heat that radiate, conduct anisotropically and have welds.
    mounted: float = 0.0
    #: The share of stacks and rolls whose pairs are grouped, and of rolls that are flat.
    grouped: float = 0.0


@dataclass(frozen=True)
class Step:
    """What a sentence says, known without the package's parser. Discharge is positive."""

    unit: str
    level: float
    seconds: float | None = None
    #: An end in volts, or for a held voltage in amperes.
    until: float | None = None
    #: Further ends, in A.h, as a state of charge, and in volts of plating margin.
    passed: float | None = None
    soc: float | None = None
    margin: float | None = None
    ambient: float | None = None

    def __str__(self) -> str:
        is_hold = self.unit.startswith("V")
        verb = "Hold" if is_hold else "Discharge" if self.level > 0 else "Charge"
        action = f"{verb} at {abs(self.level)!r} {self.unit}" if self.level else "Rest"
        ends = [f"for {self.seconds!r} s"] if self.seconds else []
        ends += [f"until {self.until!r} {'A' if self.unit == 'V' else 'V'}"] if self.until else []
        ends += [f"until {self.passed!r} A.h"] if self.passed else []
        ends += [f"until {100 * self.soc!r}% SOC"] if self.soc else []
        ends += [f"until {self.margin!r} {MARGIN}"] if self.margin else []
        return f"{action} {' or '.join(ends)}" + f" at {self.ambient!r} K" * bool(self.ambient)


@dataclass(frozen=True)
class Case:
    seed: int
    cell: dfn.Cell
    geometry: Any
    thermal: str
    #: What the cell holds, in A.h. Its nominal capacity may say otherwise.
    capacity: float
    initial: float
    steps: tuple[Step, ...]
    physics: tuple[str, ...] = ()
    #: Whether its runs pick their meshes. Two routes may pick two, so most keep to one.
    picks_mesh: bool = False

    @property
    def sentences(self) -> list[str]:
        return [str(step) for step in self.steps]

    def model(self, cell: dfn.Cell | None = None, comm: Any = MPI.COMM_SELF) -> dfn.Model:
        settings = {"thermal": self.thermal, "comm": comm}
        if self.picks_mesh:
            settings["accuracy"] = 1e-2 if self.geometry else 3e-3
        else:
            settings |= {"resolution": _COARSE if self.geometry else 1, "accuracy": 1}
        physics = [Film() if name == "film" else name for name in self.physics]
        return dfn.Model(cell or self.cell, self.geometry, physics=physics, **settings)

    def quick_model(self) -> dfn.Model:
        """In P2D it shares the solver of earlier cases, as a sweep or a fit does."""
        if self.geometry:
            return self.model()
        if (
            kind := (
                self.cell.name,
                *self.cell.functions,
                *sorted(self.cell.values),
                self.thermal,
                self.physics,
                self.picks_mesh,
            )
        ) not in _MODELS:
            _MODELS[kind] = self.model()
        return _MODELS[kind].with_values(self.cell.values)

    def random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    def __str__(self) -> str:
        return (
            f"seed {self.seed}: {self.cell.name} of {self.capacity:.3g} A.h at "
            f"{self.cell['cell.ambient_temperature']:.1f} K, {self.geometry or 'P2D'}, heat "
            f"{self.thermal}, {self.physics}, from {self.initial:.3g}: {self.sentences}"
        )


def draw(seed: int, kinds: Kinds) -> Case:
    random = np.random.default_rng(seed)
    halving = np.random.default_rng([seed, 97])
    side = _one_of(halving, ["negative", "positive"]) if halving.random() < kinds.halved else None
    base = _loaded(_one_of(random, kinds.cells), side)
    capacity, thermal = _between(random, 2e-3, 100), _one_of(random, kinds.thermal)
    is_meshed = random.random() < kinds.meshed
    # A large cell has many pairs, so that its foils carry a usual current.
    pairs = int(np.ceil(capacity / 2))
    cell = _varied(base, random, capacity, pairs)
    geometry = _geometry(random, cell) if is_meshed else None
    if geometry is not None and geometry.collectors == "ideal" and thermal == "resolved":
        thermal = "lumped"
    if isinstance(geometry, dfn.Stack | dfn.JellyRoll):
        # These mesh the whole cell, which is then a small one.
        capacity = min(capacity, 0.05 if isinstance(geometry, dfn.JellyRoll) else 4.0)
        capacity = max(capacity, 0.02)
        cell = _varied(base, random, capacity, 2 if isinstance(geometry, dfn.Stack) else 1)
    if thermal == "resolved" and not any(x in cell for x in _CONDUCTIVITIES):
        cell = cell.with_values({"cell.thermal_conductivity": 1.0})
    steps = tuple(_step(random, cell, capacity) for _ in range(random.integers(1, 5)))
    initial = float(np.clip(random.uniform(-0.1, 1.1), 0, 1))
    choices = [("double-layer",), ("film",), ("double-layer", "film")]
    physics = _one_of(random, choices) if random.random() < kinds.extended else ()
    if side:  # The film grows on negative particles.
        physics = tuple(one for one in physics if one != "film")
    if (ageing := np.random.default_rng([seed, 96])).random() < kinds.aged:
        physics = _one_of(ageing, _AGEING)
    case = Case(seed, cell, geometry, thermal, capacity, initial, steps, physics)
    if thermal != "none" and case.random(98).random() < kinds.mixing:
        case = replace(case, physics=(*physics, "heat-of-mixing"))
    if thermal != "none" and case.random(95).random() < kinds.mounted:
        case = replace(case, cell=_mounted(case, case.random(94)))
    if isinstance(geometry, dfn.Stack | dfn.JellyRoll):
        case = replace(case, geometry=_regrouped(case, kinds.grouped, case.random(93)))
    random = case.random(0)
    steps = tuple(
        _unusual(x, case, random) if random.random() < kinds.unusual else x for x in steps
    )
    return replace(case, steps=steps, picks_mesh=case.random(99).random() < 0.25)


_CONDUCTIVITIES = ("cell.thermal_conductivity", "negative.thermal_conductivity")


@functools.cache
def _loaded(name: str, half: str | None = None) -> dfn.Cell:
    if half:
        return _loaded(name).half(half)
    with warnings.catch_warnings(action="ignore"):
        cell = _MADE[name]() if name in _MADE else dfn.load_cell(name)
    if "cell.density" in cell or "negative.density" in cell:
        return cell
    return cell.with_values({"cell.density": 2500.0, "cell.specific_heat_capacity": 1000.0})


def _one_of(random: np.random.Generator, choices: Sequence[Any]) -> Any:
    return choices[random.integers(len(choices))]


def _between(random: np.random.Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _varied(base: dfn.Cell, random: np.random.Generator, capacity: float, pairs: int) -> dfn.Cell:
    size, kelvin = capacity / base["cell.nominal_capacity"], random.uniform(253.15, 328.15)
    area = size * base["cell.electrode_area"] * base["cell.electrode_pairs"]
    changes = {
        "cell.electrode_area": area / pairs,
        "cell.electrode_pairs": pairs,
        # Users who resize a cell often leave its nominal capacity as it was.
        "cell.nominal_capacity": capacity if random.random() < 0.7 else capacity / size,
        "cell.ambient_temperature": kelvin,
        "cell.initial_temperature": kelvin,
        "cell.heat_transfer_coefficient": _between(random, 2, 100),
    }
    if "cell.volume" in base:
        changes["cell.volume"] = max(_SPREADS.values()) ** 0.25 * size * base["cell.volume"]
    if "cell.surface_area" in base:
        changes["cell.surface_area"] = size ** (2 / 3) * base["cell.surface_area"]
    for side in ("negative", "positive"):
        for name, spread in _SPREADS.items():
            for own in own_names(base, f"{side}.{name}"):
                factor = _between(random, 1 / spread, spread)
                if own in base.values:
                    changes[own] = base[own] * factor
    with warnings.catch_warnings(action="ignore"):
        return base.with_values(changes)


def _regrouped(case: Case, share: float, random: np.random.Generator) -> Any:
    geometry: Any = case.geometry
    is_roll = isinstance(geometry, dfn.JellyRoll)
    if is_roll and random.random() < share:
        geometry = dfn.FlatRoll(**vars(geometry), flat_width=_between(random, 2e-3, 2e-2))
    if random.random() < share and not is_half(case.cell.values):
        changes = {"tabs": "continuous", "groups": 3} if is_roll else {"groups": 1}
        geometry = replace(geometry, **changes)
    return geometry


def _mounted(case: Case, random: np.random.Generator) -> dfn.Cell:
    surface = "side" if isinstance(case.geometry, dfn.JellyRoll) else "front"
    changes = {
        "cell.emissivity": random.uniform(0, 1),
        "cell.through_thermal_conductivity": _between(random, 0.2, 2),
        "cell.in_plane_thermal_conductivity": _between(random, 5, 50),
        f"cell.{surface}_heat_transfer_coefficient": _between(random, 2, 100),
        "negative_tab.weld_resistance": _between(random, 1e-4, 1e-2) / case.capacity,
    }
    with warnings.catch_warnings(action="ignore"):
        return case.cell.with_values(changes)


def own_names(cell: dfn.Cell, name: str) -> list[str]:
    """What stands for a plain cell's parameter in this one: in a blend, one for each material."""
    side, _, member = name.partition(".")
    is_own = name in cell or not (materials := materials_of(cell.values, side))
    names = [name] if is_own else [f"{one}.{member}" for one in materials]
    return [x if x in cell else x.replace("rate_constant", "exchange_current_scale") for x in names]


def _geometry(random: np.random.Generator, cell: dfn.Cell) -> Any:
    given = dfn.Collectors(_between(random, 6e-6, 3e-5), _between(random, 8e-6, 3e-5))
    foils = _one_of(random, [None, None, given, "ideal"])
    return _one_of(
        random,
        [
            dfn.Section(collectors=foils, rows=3),
            dfn.Pouch(collectors=foils, columns=(2, 2)),
            dfn.Stack(collectors=foils, columns=(1, 2)),
            dfn.JellyRoll(height=0.01, collectors=foils, columns=(4, 1)),
        ],
    )


def _step(random: np.random.Generator, cell: dfn.Cell, capacity: float) -> Step:
    low, high = cell["cell.lower_voltage_limit"], cell["cell.upper_voltage_limit"]
    rate, sign = _between(random, 1 / 20, 10), _one_of(random, [1, -1])
    amperes, watts = sign * rate * capacity, sign * rate * capacity * (low + high) / 2
    seconds, limit = _between(random, 1e-3, 1) * 3600 / rate, low if sign > 0 else high
    # A hold in the upper part of the range, or at an end, as cyclers make them.
    held = _one_of(random, [high, high, low, float(random.uniform((low + high) / 2, high))])
    return _one_of(
        random,
        [
            Step("A", amperes, until=limit),
            Step("A", amperes, seconds, limit),
            Step("A", amperes, seconds, float(random.uniform(low, high))),
            Step("A", amperes, seconds),
            Step("W", watts, seconds, limit),
            Step("W", watts, until=limit),
            Step("V", held, until=capacity / 20),
            Step("V", held, _between(random, 1, 1e4), capacity / 50),
            Step("A", 0.0, _between(random, 0.1, 1e5)),
        ],
    )


def _unusual(step: Step, case: Case, random: np.random.Generator) -> Step:
    ambient = float(random.uniform(253.15, 328.15))
    choices = [replace(step, ambient=ambient)]
    if step.level:
        passed, soc = _between(random, 1e-3, 1) * case.capacity, float(random.uniform(0.05, 0.95))
        choices += [replace(step, passed=passed), replace(step, soc=soc, ambient=ambient)]
    if step.unit == "A" and step.level:
        choices.append(replace(step, unit="Ohm", level=3.5 / step.level))
    if is_half(case.cell.values):
        if step.unit != "V" and step.level > 0:
            choices.append(replace(step, margin=float(random.uniform(0.001, 0.08))))
    elif step.unit != "V" and step.level < 0:
        margin, high = float(random.uniform(0.001, 0.08)), case.cell["cell.upper_voltage_limit"]
        choices.append(replace(step, margin=margin))
        if "double-layer" not in case.physics:
            choices += 2 * [Step(MARGIN, margin, _between(random, 10, 1e4), high)]
    return _one_of(random, choices)
