"""What an automatic fit has chosen so far, and the additions that it may try."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from dfn_fenicsx.calibration import candidates
from dfn_fenicsx.calibration.candidates import (
    CONTACT,
    COOLING,
    DIFFERENCES,
    lithium_of,
    main_material,
)
from dfn_fenicsx.cell import Cell, Formula, Table
from dfn_fenicsx.cell.composition import BRANCHES, all_materials, has_hysteresis
from dfn_fenicsx.cell.parameters import ELECTRODES, OF_A_MATERIAL

# A slow population starts with this share of the material, and this factor on its rates.
_SLOW_SHARE, _SLOWER = 0.12, 0.1
# Hysteresis starts with its branches this many volts from the potential, and with this decay.
_HALF_GAP, _FIRST_DECAY = 0.005, 20.0
_POINTS = {"ocp": 24, "diffusivity": 10, "entropic_change": 8}
_LESS_SMOOTH = 0.1


@dataclass(frozen=True)
class Recipe:
    #: With the materials that were added, and otherwise the user's values.
    cell: Cell
    numbers: tuple[str, ...] = ()
    functions: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    per_file: Mapping[str, Any] = field(default_factory=dict)
    #: The best so far of all that is fitted.
    values: Mapping[str, float] = field(default_factory=dict)

    def with_numbers(self, names: Iterable[str]) -> "Recipe":
        return replace(self, numbers=tuple(dict.fromkeys((*self.numbers, *names))))


@dataclass(frozen=True)
class Addition:
    stage: str
    title: str
    #: Gives None where it does not apply.
    apply: Callable[[Recipe], Recipe | None]
    #: Whether it starts from the same voltages, so that their derivatives foretell its worth.
    is_nested: bool = True


def additions(cell: Cell, has_heat: bool, has_groups: bool) -> Iterator[Addition]:
    """The plainer come first."""
    sides = [side for side in ELECTRODES[::-1] if main_material(cell, side)]
    own = {"lithium": lithium_of(cell), "cooling": has_heat and COOLING, "resistance": CONTACT}
    own["size"] = candidates.AREA
    for title, name in own.items() if has_groups else ():
        if name:
            yield Addition(DIFFERENCES, f"each cell's own {title}", partial(_differing, name))
    for side in sides:
        yield Addition("curves", f"the {side} potential", partial(_curve, side, "ocp"))
    for side in sides if has_heat else ():
        title = f"the {side} entropic change"
        yield Addition("curves", title, partial(_curve, side, "entropic_change"))
    for side in sides:
        title = f"slower {side} particles beside the others"
        yield Addition("materials", title, partial(_with_slow_particles, side), False)
    for side in sides:
        yield Addition("curves", f"the {side} diffusivity", partial(_curve, side, "diffusivity"))
    for side in sides:
        title = f"hysteresis in the {side} electrode"
        yield Addition("materials", title, partial(_with_hysteresis, side), False)
    yield Addition("curves", "sharper bends in the curves", _less_smooth)


def _differing(name: str, recipe: Recipe) -> Recipe | None:
    if name in recipe.per_file:
        return None
    return replace(recipe.with_numbers([name]), per_file={**recipe.per_file, name: None})


def _curve(side: str, kind: str, recipe: Recipe) -> Recipe | None:
    cell = recipe.cell
    materials = [one for one in all_materials(cell.values) if one.startswith(side)]
    names = [
        f"{material}.{member}"
        for material in (materials if kind == "ocp" else [str(main_material(cell, side))])
        for member in (BRANCHES if kind == "ocp" and has_hysteresis(cell, material) else [kind])
    ]
    points = _POINTS[kind] if len(names) == 1 else 2 * _POINTS[kind] // 3
    new = {name: {"points": points} for name in names if name not in recipe.functions}
    return replace(recipe, functions={**recipe.functions, **new}) if new else None


def _less_smooth(recipe: Recipe) -> Recipe | None:
    looser = {
        name: {**options, "smoothness": _LESS_SMOOTH * options.get("smoothness", 1.0)}
        for name, options in recipe.functions.items()
    }
    return replace(recipe, functions=looser) if looser else None


def _with_slow_particles(side: str, recipe: Recipe) -> Recipe | None:
    """An electrode of one material becomes a blend of `main` and `slow`."""
    cell = recipe.cell
    if main_material(cell, side) != side:
        return None
    law = "rate_constant" if f"{side}.rate_constant" in cell else "exchange_current_scale"
    factors = {
        "main": {"active_fraction": 1 - _SLOW_SHARE},
        "slow": {"active_fraction": _SLOW_SHARE, law: _SLOWER, "diffusivity_scale": _SLOWER},
    }

    def split(name: str, parts: Iterable[str] = factors) -> Iterator[tuple[str, float]]:
        """A name in the blend, and the factor on its value. A group's label may lead it."""
        head, found, member = name.rpartition(f"{side}.")
        if not (found and member.partition("[")[0] in OF_A_MATERIAL):
            yield name, 1.0
            return
        for part in ["main"] if member == "initial_stoichiometry" else parts:
            yield f"{head}{side}.{part}.{member}", factors[part].get(member, 1.0)

    own = [f"{side}.{member}" for member in factors["slow"]]
    changes = {new: factor * cell[name] for name in own for new, factor in split(name)}
    return Recipe(
        cell.with_values(changes),
        tuple(dict.fromkeys(new for name in (*recipe.numbers, *own) for new, _ in split(name))),
        {new: one for name, one in recipe.functions.items() for new, _ in split(name)},
        {new: one for name, one in recipe.per_file.items() for new, _ in split(name)},
        {new: factor * one for name, one in recipe.values.items() for new, factor in split(name)},
    )


def _with_hysteresis(side: str, recipe: Recipe) -> Recipe | None:
    """It starts on the branch that a charge leaves it on. Each branch takes the fitted curve."""
    cell, material = recipe.cell, str(main_material(recipe.cell, side))
    if has_hysteresis(cell, material):
        return None
    potential, branches = f"{material}.ocp", [f"{material}.{one}" for one in BRANCHES]
    changes = {
        **{
            x: _shifted(cell[potential], y * _HALF_GAP)
            for x, y in zip(branches, (-1, 1), strict=True)
        },
        f"{material}.hysteresis_decay": _FIRST_DECAY,
        f"{material}.initial_hysteresis": 1.0 if side == "positive" else -1.0,
    }
    functions, values = dict(recipe.functions), dict(recipe.values)
    options = functions.pop(potential, {"points": _POINTS["ocp"]})
    for name in [name for name in values if name.startswith(f"{potential}[")]:
        values |= dict.fromkeys((name.replace(potential, x) for x in branches), values.pop(name))
    return replace(
        recipe.with_numbers([f"{material}.hysteresis_decay"]),
        cell=cell.with_values(changes),
        functions=functions | dict.fromkeys(branches, options),
        values=values,
    )


def _shifted(potential: Any, volts: float) -> Any:
    if isinstance(potential, Table):
        return Table(potential.x, potential.y + volts)
    return f"({potential.text}) + {volts}" if isinstance(potential, Formula) else potential + volts
