"""How release 0.1.0 meshed a cell, and the digests by which its checkpoints know their inputs.

That release hashed the `repr` of its own classes. This file spells those texts out, so that the
classes may change. Its output must never change: `tests/released/` holds it to that.
"""

import contextlib
import hashlib
import itertools
import json
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import listed
from dfn_fenicsx.cell.parameters import DEFAULTS
from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.geometry import Collectors, Geometry
from dfn_fenicsx.geometry.building import foils_of
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.measurements.measurement import as_released
from dfn_fenicsx.protocol import Step, current_knots
from dfn_fenicsx.runs.basis import Basis
from dfn_fenicsx.runs.saved_state import SavedState

_POUCH = "width height tabs collectors columns overhang"
_FIELDS = {
    "Collectors": "negative_thickness positive_thickness "
    "negative_conductivity positive_conductivity",
    "Tab": "electrode edge centre width length",
    "Pouch": _POUCH,
    "Stack": f"{_POUCH} layers",
    "JellyRoll": "height inner_radius turns tabs collectors columns",
    "MeshFile": "path units groups collectors",
    "Section": "height collectors rows",
    "Resolution": "negative separator positive particle",
}
# The parameters that had a default.
_DEFAULTED = (
    *(f"{x}.entropic_change" for x in ("negative", "positive")),
    *(f"{x}.rate_constant_activation_energy" for x in ("negative", "positive")),
    *(
        f"{name}_{factor}"
        for name in (
            *(f"{x}.diffusivity" for x in ("negative", "positive", "electrolyte")),
            "electrolyte.conductivity",
        )
        for factor in ("scale", "activation_energy")
    ),
    "electrolyte.thermodynamic_factor",
    "electrolyte.thermodynamic_factor_scale",
    "cell.electrode_pairs",
    "cell.contact_resistance",
    "cell.reference_temperature",
    "cell.ambient_temperature",
    "cell.heat_transfer_coefficient",
)
_VARIABLES = (
    *("negative.particle", "positive.particle", "j", "c_e", "phi_e", "phi_s"),
    *("voltage", "c_rate", "charge", "temperature", "mean_temperature"),
)


def basis(cell: Cell, geometry: Geometry) -> Basis:
    """Foils of 25 µm, but for what was set on the cell by hand, and a current in units of 1C."""
    is_ideal = geometry is not None and geometry.collectors == "ideal"
    return Basis(Collectors() if is_ideal else foils_of(cell, among=cell.explicit), 1.0, True)


def notes(stored: str, causes: Sequence[str]) -> list[str]:
    """What to tell a user, if going on from something stored keeps any of that release's faults."""
    note = (
        f"{stored} comes from release 0.1.0, so the run goes on {' and '.join(causes)}. "
        "Start afresh for the corrected result"
    )
    return [note] if causes else []


def warn_of(stored: str, causes: Sequence[str]) -> None:
    for note in notes(stored, causes):
        warnings.warn(note, InputWarning, stacklevel=4)


def misreadings(measurements: Iterable[Measurement]) -> list[str]:
    names = dict.fromkeys(one.name for one in measurements if as_released(one) is not one)
    return [f"with {name} as that release read it" for name in names]


def smoothings(steps: Iterable[Step], one_c: float, tolerance: float) -> list[str]:
    """It let a replay stray by a share of 1C, however small the file's currents were."""
    files = dict.fromkeys(step.measurement for step in steps if step.measurement)
    faint = [one for one in files if 0 < np.abs(one.current).max() < 50 * tolerance * one_c]
    return [f"from where it may have smoothed the pulses of {one.name} away" for one in faint]


def text(value: Any) -> str:
    """The `repr` that a geometry or a resolution had."""
    if type(value) is tuple:
        return f"({', '.join(map(text, value))}{',' * (len(value) == 1)})"
    if (kind := type(value).__name__) not in _FIELDS:
        return repr(value)
    members = (f"{name}={text(getattr(value, name))}" for name in _FIELDS[kind].split())
    return f"{kind}({', '.join(members)})"


def parameters(cell: Cell) -> list[tuple[str, Any]]:
    """Without those that have since been given a default, and still have it."""
    return [
        (name, one) for name, one in listed(cell) if name in _DEFAULTED or one != DEFAULTS.get(name)
    ]


def is_fit_checkpoint(file: Any) -> bool:
    """Whether this file is the checkpoint of a fit, as that release wrote them."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        path = Path(file).expanduser()
        return path.is_file() and "graded" in json.loads(path.read_bytes())["inputs"]
    return False


def columns(table: np.ndarray, unit: float) -> dict[str, np.ndarray]:
    """A checkpoint's table by output, each at both stages. `unit` is that of its current."""
    names = "voltage c_rate discharge_capacity temperature max_temperature plating_margin"
    found = {name: table[:, [1 + k, 7 + k]] for k, name in enumerate(names.split())}
    flows = ["ohmic_heat", "reaction_heat", "reversible_heat", "cooling"] * (table.shape[1] > 15)
    found |= {name: table[:, [15 + k, 19 + k]] for k, name in enumerate(flows)}
    found["current"] = unit * found["c_rate"]
    found["discharge_capacity"] *= unit
    return found | {"time": table[:, 0], "step": table[:, 13:15]}


def run_digest(
    cell: Cell,
    inputs: Mapping[str, Any],
    one_c: float,
    ambients: Sequence[float] | None,
    start: SavedState,
) -> bytes:
    """`inputs` are those of a result's record. All ranks ask, and rank 0 gets it right."""
    tolerance, time_step = inputs["tolerance"], inputs["time_step"]
    accuracy = (
        f"Accuracy(tolerance={tolerance!r}, "
        f"newton_tolerance={2e-11 if time_step else 0.05 * tolerance!r}, "
        f"fixed_step={time_step and float(time_step)!r}, "
        f"backward_euler={inputs['scheme'] == 'backward-euler'})"
    )
    loads = {}
    for step in {id(step): step for step in inputs["steps"]}.values():
        if step.measurement is None:
            ramps = _constant(step, cell, one_c, ambients)
        else:
            ramps = ", ".join(_replay(step.measurement, cell, one_c, 5.0 * tolerance))
        loads[id(step)] = f"Load(text={step.text!r}, ramps=[{ramps}])"
    whole = (
        f"(({text(inputs['geometry'])}, {text(inputs['resolution'])}, {inputs['thermal']!r}, "
        f"{accuracy}, [{', '.join(loads[id(step)] for step in inputs['steps'])}]), "
        f"{parameters(cell)!r})"
    )
    digest = hashlib.sha256(whole.encode())
    values = [start.values[name].blocks() for name in _VARIABLES if name in start.values]
    graded = map(np.asarray, inputs["graded"].values())
    for array in itertools.chain([start.outline], *values, graded):
        digest.update((array.astype(np.float32) + np.float32(0)).tobytes())
    return digest.digest()


def _limit(reading: int, threshold: float, side: int, reason: str, ends_run: bool = False) -> str:
    return (
        f"Limit(reading={reading}, threshold={threshold!r}, side={side}, reason={reason!r}, "
        f"ends_run={ends_run}, unit={100.0 if reading == 4 else 1.0})"
    )


def _cell_limit(cell: Cell, is_upper: bool) -> str:
    which, side = ("upper", -1) if is_upper else ("lower", 1)
    volts = cell[f"cell.{which}_voltage_limit"]
    return _limit(0, volts, side, f"reached the cell's {which} voltage limit, {volts:g} V", True)


def _ramp(
    control: str, span: Sequence[float], levels: Sequence[float], limits: list[str], wide: bool
) -> str:
    return (
        f"Ramp(control={control!r}, start={span[0]!r}, end={span[1]!r}, "
        f"setpoints={tuple(levels)!r}, limits=({', '.join(limits)}{',' * (len(limits) == 1)}), "
        f"interpolated={wide})"
    )


def _constant(step: Step, cell: Cell, one_c: float, ambients: Sequence[float] | None) -> str:
    direction = 0 if step.control == "voltage" else int(np.sign(step.value))
    limits = []
    if (end := step.end_voltage) is not None:
        limits.append(_limit(0, end, direction, f"reached its end voltage, {end:g} V"))
    elif direction:
        limits.append(_cell_limit(cell, direction < 0))
    if (end := step.end_current) is not None:
        limits.append(_limit(1, end / one_c, 0, f"reached its end current, {end:g} A"))
    if (end := step.end_temperature) is not None:
        side = 1 if step.value == 0 and end >= min(ambients or [0.0]) else -1
        limits.append(_limit(4, end, side, f"reached its end temperature, {end:g} K"))
    level = step.value if step.control == "voltage" else step.value / one_c
    return _ramp(step.control, (0.0, step.duration or math.inf), (level, level), limits, True)


def _replay(file: Measurement, cell: Cell, one_c: float, resting: float) -> Iterator[str]:
    rows, volts = file.time, file.voltage
    passed, far = np.zeros((2, len(rows)), dtype=bool), []
    if volts is not None:
        lower, upper = cell["cell.lower_voltage_limit"], cell["cell.upper_voltage_limit"]
        passed = np.array([volts - lower, upper - volts]) < 2e-3
        far = [
            _limit(0, float(volts.min()) - 0.5, 1, "fell far below the measured voltage", True),
            _limit(0, float(volts.max()) + 0.5, -1, "rose far above the measured voltage", True),
        ]
    changes = np.flatnonzero((passed[:, 1:] != passed[:, :-1]).any(axis=0))
    times, currents = current_knots(file, resting * one_c, [*changes, *changes + 1])
    knots, c_rates, last = times.tolist(), (currents / one_c).tolist(), len(times) - 1
    pairs = [(i, i + 1) for i in np.flatnonzero(np.diff(times) > 0).tolist()]
    pairs = [(0, 0)] * (knots[0] == knots[1]) + pairs + [(last, last)] * (knots[-2] == knots[-1])
    for i, k in pairs:
        first, after = rows.searchsorted(knots[i]), rows.searchsorted(knots[k], "right")
        leading, limits = c_rates[k if abs(c_rates[k]) > resting else i], []
        if abs(leading) > resting:
            is_passed = passed[int(leading < 0), first : max(after, first + 1)].any()
            limits = [far[leading < 0] if is_passed else _cell_limit(cell, leading < 0)]
        wide = bool(rows.searchsorted(knots[k]) > rows.searchsorted(knots[i], "right"))
        yield _ramp("current", (knots[i], knots[k]), (c_rates[i], c_rates[k]), limits, wide)
