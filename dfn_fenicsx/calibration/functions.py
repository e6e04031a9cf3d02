"""The material functions that a calibration fits: their options, bounds and roughness."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.calibration.fit import FittedFunction
from dfn_fenicsx.calibration.uncertainty import HALF_WIDTH
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.adjustable import ADJUSTABLE, MOST_POINTS, Adjustable, is_adjustable
from dfn_fenicsx.cell.composition import BRANCHES, check_names, has_hysteresis
from dfn_fenicsx.cell.properties import evaluate
from dfn_fenicsx.checks import finite_number, one_of, positive_number, whole_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.solver.assembly.layout import Array

_DEFAULTS = {
    "ocp": {"points": 32, "limit": 0.2, "smoothness": 1.0},
    "diffusivity": {"points": 16, "limit": 100.0, "smoothness": 1.0},
    "entropic_change": {"points": 8, "limit": 1e-3, "smoothness": 1.0},
}
_LIMITS = {
    "ocp": (0, 2, "in volts, at most 2"),
    "diffusivity": (1, 1e6, "a factor from above 1 to 1e6"),
    "entropic_change": (0, 0.01, "in V/K, at most 0.01"),
}
# A correction of this size throughout adds 1% to the squared error: V, a logarithm, and V/K.
_SIZES = {"ocp": 0.02, "diffusivity": 1.0, "entropic_change": 2e-4}
# So does one that bends by its size over this share of the range.
_BEND = 0.05
# A correction may take this share of a potential's fall. This many volts more double the square.
_MOST_FLATTENING, _RISE, _WALLS_A_STEP = 0.8, 1e-3, 3
# A potential's formula cannot hold the temperature.
_ANY_TEMPERATURE = 298.15
_SHOWN = np.linspace(0, 1, 401)[1:-1]


@dataclass(frozen=True)
class Function:
    form: Adjustable
    #: The most that it may change: in volts, as a factor, or in V/K.
    limit: float
    smoothness: float

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        most = math.log(self.limit) if self.form.is_factor else self.limit
        return dict.fromkeys(self.form.coefficient_names, (-most, most))

    @property
    def options(self) -> dict[str, float]:
        return {"points": self.form.points, "limit": self.limit, "smoothness": self.smoothness}

    def roughness(self) -> Array:
        """Rows on its coefficients. The size counts too, or an offset could go anywhere."""
        points = self.form.points
        bends = np.diff(np.eye(points), 2, axis=0) * (_BEND * (points - 1)) ** 2
        size = _SIZES[_kind(self.form.name)]
        weight = math.sqrt(0.01 * self.smoothness / points) / size
        return weight * np.vstack([bends, np.eye(points)])

    def rises(self) -> Array:
        """Rows on its coefficients and on 1, which are positive where a potential is too flat.

        Where a potential rises, particles fill one after another, and the voltage gets a tooth
        for each node of the mesh.
        """
        form = self.form
        if _kind(form.name) != "ocp":
            return np.zeros((0, form.points + 1))
        x = form.grid(_WALLS_A_STEP)
        with np.errstate(all="ignore"):
            falls = -np.diff(evaluate(form.base, x, _ANY_TEMPERATURE))
        room = _MOST_FLATTENING * np.nan_to_num(falls, nan=1.0).clip(0, 1)
        return np.column_stack([np.diff(form.basis(x), axis=0), -room]) / _RISE

    def makes_rise(self, coefficients: Array) -> bool:
        """Whether a potential has gained a rise that matters, despite the penalty."""
        rows = self.rises()
        rises = rows[:, :-1] @ coefficients + rows[:, -1] / _MOST_FLATTENING
        return bool(rises.clip(0).sum() > 1)

    def fitted(
        self, cell: Cell, first_scale: float, coefficients: Array, covariance: Array
    ) -> FittedFunction:
        """`cell` has the temperature, and the multiplier that was `first_scale` before the fit."""
        form, basis = self.form, self.form.basis(_SHOWN)
        base = evaluate(form.base, _SHOWN, cell["cell.ambient_temperature"])
        change = basis @ coefficients
        half = HALF_WIDTH * np.sqrt(np.sum((basis @ covariance) * basis, axis=1).clip(0))
        least, most = self.bounds[form.coefficient_names[0]]
        # Where the data say nothing the width is NaN, and the band is the whole limit.
        changes = np.array([change, np.fmax(change - half, least), np.fmin(change + half, most)])
        fitted, low, high = cell.values.get(f"{form.name}_scale", 1.0) * (
            base * np.exp(changes) if form.is_factor else base + changes
        )
        named = dict(zip(form.coefficient_names, coefficients.tolist(), strict=True))
        return FittedFunction(_SHOWN.copy(), first_scale * base, fitted, low, high, named)


def check_potential_acts(cell: Cell, name: Any) -> None:
    """A material's voltage comes from its `ocp` or from its two branches, and never from both."""
    material, _, member = str(name).rpartition(".")
    if member == "ocp" and has_hysteresis(cell, material):
        raise InputError(
            f"{name} has no effect on the voltage, since that material has hysteresis: fit "
            f"{' and '.join(f'{material}.{one}' for one in BRANCHES)}"
        )
    if member in BRANCHES and not has_hysteresis(cell, material):
        raise InputError(
            f"{name} has no effect until {material} has hysteresis: give it "
            f"{', '.join(BRANCHES)} and hysteresis_decay, or fit {material}.ocp"
        )


def check_entropy_acts(functions: Iterable[Function], setup: Setup, fitted: Iterable[Any]) -> None:
    """It moves the voltage only away from the reference temperature, and else makes only heat."""
    cell, ambient = setup.cell, "cell.ambient_temperature"
    is_elsewhere = any(
        one.conditions.get(ambient, cell[ambient]) != cell["cell.reference_temperature"]
        or getattr(one.measurement, "ambient", None) is not None
        for one in fitted
    )
    for name in (one.form.name for one in functions if one.form.name.endswith("entropic_change")):
        if setup.thermal == "none" and not is_elsewhere:
            raise InputError(
                f"{name} has no effect at the reference temperature: fit it with a thermal model, "
                "or to files at other temperatures"
            )


def _kind(name: str) -> str:
    return "ocp" if name.endswith("ocp") else name.rpartition(".")[2]


def checked_functions(cell: Cell, given: Any) -> list[Function]:
    if given is None or isinstance(given, str):
        given = [] if given is None else [given]
    if not isinstance(given, Iterable):
        raise InputError(f"functions must be a list of names, or a dict of options, not {given!r}")
    functions: dict[str, Function] = {}
    for name in given:
        if not (isinstance(name, str) and is_adjustable(name)):
            one_of("a fitted function", name, ADJUSTABLE)
        if name in functions:
            raise InputError(f"the function {name} is named twice")
        check_names([name], cell.values)
        check_potential_acts(cell, name)
        own = given[name] if isinstance(given, Mapping) else {}
        defaults = _DEFAULTS[_kind(name)]
        if not isinstance(own, Mapping):
            raise InputError(
                f"the options of {name} must be a dict such as {defaults}, not {own!r}"
            )
        options = defaults | {one_of(f"an option of {name}", k, defaults): own[k] for k in own}
        points = whole_number(f"the points of {name}", options["points"], 4, MOST_POINTS)
        form = Adjustable(name, cell[name], points)
        limit = positive_number(f"the limit of {name}", options["limit"])
        least, most, meaning = _LIMITS[_kind(name)]
        if not least < limit <= most:
            raise InputError(f"the limit of {name} is {meaning}, not {limit:g}")
        smoothness = finite_number(f"the smoothness of {name}", options["smoothness"])
        if not 1e-6 <= smoothness <= 1e6:
            raise InputError(f"the smoothness of {name} must be 1e-6 to 1e6, not {smoothness:g}")
        form.fixed(np.linspace(-1 / 3, 1 / 7, points).tolist())  # Refused now, not after the fit.
        functions[name] = Function(form, limit, smoothness)
    return list(functions.values())
