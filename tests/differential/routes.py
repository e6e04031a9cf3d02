"""Two ways to one answer. Each route raises an AssertionError if they differ."""

import contextlib
import functools
import itertools
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import dfn_fenicsx as dfn
from dfn_fenicsx.runs import attempt, checkpoint
from dfn_fenicsx.stack import MPI
from differential import invariants
from differential.cases import Case, Step, own_names

_CONTROLS = (
    *(
        f"{side}.{name}"
        for side in ("negative", "positive")
        for name in ("bruggeman", "rate_constant", "diffusivity_scale", "particle_radius")
    ),
    "positive.porosity",
    "negative.active_fraction",
    "electrolyte.initial_concentration",
    "electrolyte.conductivity_scale",
)


def solved(case: Case, model: dfn.Model | None = None, **options: Any) -> dfn.Result:
    return (model or case.quick_model()).solve(
        case.sentences, **{"initial": case.initial} | options
    )


def sentences_and_replays(case: Case, folder: Path) -> None:
    """The same currents as sentences, and as a file with 2 rows a step and with about 40."""
    random = case.random(1)
    levels = [{"A": x.level, "W": x.level / 3.5}.get(x.unit, 0.0) for x in case.steps]
    ambients = _ambients(case)
    seconds = [
        (one.seconds or 1800 * case.capacity / abs(level or case.capacity)) * random.uniform(0.1, 1)
        for one, level in zip(case.steps, levels, strict=True)
    ]
    steps = zip(levels, seconds, case.steps, strict=True)
    case = replace(case, steps=tuple(Step("A", *one, ambient=x.ambient) for *one, x in steps))
    model, ends = case.quick_model(), np.r_[0, np.cumsum(seconds)]
    expected = solved(case, model)
    for rows in (0, 40):
        shares = np.sort(np.r_[0, random.random(rows), 1])
        times = np.concatenate([a * (1 - shares) + b * shares for a, b in itertools.pairwise(ends)])
        chamber = np.repeat(ambients, len(shares)) if any(x.ambient for x in case.steps) else None
        file = dfn.Measurement(times, np.repeat(levels, len(shares)), ambient=chamber)
        result = model.solve(file, initial=case.initial)
        invariants.check_balances(case, result)
        _assert_close_runs(result, expected, ends)


def one_run_and_two(case: Case, folder: Path) -> None:
    """Cut between two steps, through a result and through its folder."""
    model = case.quick_model()
    case = _timed(replace(case, steps=(*case.steps, Step("A", 0.0, 60.0))), model)
    whole, cut = solved(case, model), int(case.random(2).integers(1, len(case.steps)))
    first = solved(replace(case, steps=case.steps[:cut]), model)
    if not first.stop_reason.startswith("completed"):
        assert whole.stop_reason == first.stop_reason, "only one of the runs stops early"
        return
    dfn.write_result(first, folder / "first", plots=False)
    # A run begins at the cell's own ambient.
    going_on = replace(case.steps[cut], ambient=_ambients(case)[cut])
    later = replace(case, steps=(going_on, *case.steps[cut + 1 :]))
    second, from_file = (solved(later, model, initial=one) for one in (first, folder / "first"))
    invariants.check(later, second)
    # A file rounds the state's last bit, which a short circuit grows to Newton's tolerance.
    _assert_same_runs(from_file, second, 5e-6)
    joined = mock.Mock(
        time=np.r_[first.time, first.time[-1] + second.time],
        voltage=np.r_[first.voltage, second.voltage],
        current=np.r_[first.current, second.current],
    )
    _assert_close_runs(joined, whole, np.array([0, *(end.time for end in whole.step_ends)]))


def killed_and_resumed(case: Case, folder: Path) -> None:
    model, calls = case.quick_model(), []
    whole = solved(case, model, progress=lambda *_: calls.append(1))
    left = iter(range(case.random(3).integers(len(calls) + 1)))

    def kill(*_: Any) -> None:
        if next(left, None) is None:
            raise KeyboardInterrupt

    file = folder / "checkpoint.npz"
    at_every_step = mock.patch.dict(os.environ, DFN_CHECKPOINT_SECONDS="0")
    quickly = mock.patch.object(checkpoint, "_MOST_MILESTONES", 2)
    with at_every_step, quickly, contextlib.suppress(KeyboardInterrupt):
        solved(case, model, checkpoint=file, progress=kill)
    resumed = solved(case, checkpoint=file)
    invariants.check(case, resumed)
    _assert_same_runs(resumed, whole, 5e-5)


def set_again_and_reloaded(case: Case, folder: Path) -> None:
    cell, expected = case.cell, solved(case, case.model())
    with warnings.catch_warnings(action="ignore"):
        again = cell.with_values({**cell.values, **cell.functions})
        cell.save(folder / "cell.json")
        loaded = dfn.load_cell(folder / "cell.json")
    for same in (again, loaded):
        assert same == cell, "the cells are not equal"
        _assert_same_runs(solved(case, case.model(same)), expected, 1e-9)


def kept_and_solved_again(case: Case, folder: Path) -> None:
    model = case.quick_model()
    kept = solved(case, model)
    with mock.patch.object(attempt, "_HISTORY_MEGABYTES", 0):
        forgetful = solved(case, model)
    for time in kept.time[-1] * case.random(4).random(3):
        for name, unit in (("phi_e", 1.0), ("c_e", 2e4), ("c_surf", 1e5)):
            found, expected = (one.field(name, time).x.array for one in (forgetful, kept))
            miss = np.abs(found - expected).max() / unit
            assert miss < 1e-4, f"{name} at {time:.6g} s differs by {miss * unit:.2g}"


def moved_and_fresh(case: Case, folder: Path) -> None:
    """A functional called at new values, one made there, and three ways to its slope."""
    random, model = case.random(5), case.quick_model()
    case = _timed(case, model, share=0.5)
    controls = [own_names(case.cell, name)[-1] for name in _CONTROLS]
    controls = [name for name in controls if name in case.cell]  # Lithium foil has few of them.
    names = [*map(str, random.choice(controls, 3, replace=False))]
    values = np.array([case.cell[name] for name in names]) * random.uniform(0.8, 1.25, 3)

    def objective(run: Any) -> Any:
        own = run.parameter(names[0]) / case.cell[names[0]]
        return run.energy / (3600 * case.capacity) + run.voltage[-1] + 0.01 * own**2

    def functional(of: dfn.Model) -> Any:
        return of.reduced_functional(case.sentences, objective, names, initial=case.initial)

    moved_model = model.with_values(dict(zip(names, values, strict=True)))
    moved, fresh = functional(model), functional(moved_model)
    value, expected = float(moved(values)), float(fresh.functional)
    assert abs(value - expected) < 3e-3, f"the value is {value:.6g}, and afresh {expected:.6g}"
    slopes, fresh_slopes = (values * np.array(one.derivative(), float) for one in (moved, fresh))
    miss = np.abs(slopes - fresh_slopes).max()
    assert miss < 0.05 * np.abs(slopes).max() + 2e-3, f"slopes {slopes}, afresh {fresh_slopes}"
    shares = random.uniform(-1, 1, 3)
    adjoint, size = fresh_slopes @ shares, np.abs(fresh_slopes).max()
    tangent = float(fresh.tlm(list(values * shares)))
    assert abs(tangent - adjoint) < 1e-5 * size, f"tangent {tangent:.8g}, adjoint {adjoint:.8g}"
    # In a short circuit the value bends so sharply that differences converge only at tiny steps.
    for step in (1e-5, 1e-6, 1e-7, 1e-8):
        near = functional(moved_model)
        above, below = (float(near(values * (1 + side * step * shares))) for side in (1, -1))
        difference = (above - below) / (2 * step)
        if near.tapings == 1 and abs(difference - adjoint) < 2e-3 * size:
            break
    assert abs(difference - adjoint) < 2e-3 * size, f"difference {difference}, adjoint {adjoint}"


def spectrum_and_sine(case: Case, folder: Path) -> None:
    """The impedance at one frequency, and a run with a sine of about 0.2 mV."""
    physics = tuple({*case.physics, "double-layer"} - {"film"})
    model = replace(case, physics=physics).quick_model()
    initial = float(np.clip(case.initial, 0.05, 0.95))
    # A run's particles cannot follow a thin skin, which counts for little at these frequencies.
    hertz, phases = 10 ** case.random(6).uniform(2.5, 4), np.linspace(0, 12 * np.pi, 601)
    (expected,) = model.impedance(hertz, initial)
    amperes, times = 2e-4 / abs(expected), phases / (2 * np.pi * hertz)
    sine = dfn.Measurement(times, amperes * np.cos(phases))
    volts = model.solve(sine, initial=initial, times=times, time_step=times[1]).voltage
    # The last two periods, beside what is left of the start.
    parts = np.c_[np.cos(phases), -np.sin(phases), np.vander(phases, 3)][400:]
    found = complex(*-np.linalg.lstsq(parts, volts[400:])[0][:2] / amperes)
    assert abs(found / expected - 1) < 5e-3, f"{found:.5g}, not {expected:.5g} Ω at {hertz:.4g} Hz"


def one_rank_and_all(case: Case, folder: Path) -> None:
    """All ranks call it together."""
    shared, alone = (solved(case, case.model(comm=one)) for one in (MPI.COMM_WORLD, MPI.COMM_SELF))
    _assert_same_runs(shared, alone, 5e-5)


#: Those that one rank can take alone.
def _on_one_mesh(route: Callable[[Case, Path], None]) -> Callable[[Case, Path], None]:
    return functools.wraps(route)(
        lambda case, folder: route(replace(case, picks_mesh=False), folder)
    )


ROUTES: dict[str, Callable[[Case, Path], None]] = {
    route.__name__: route
    for route in (
        _on_one_mesh(sentences_and_replays),
        _on_one_mesh(one_run_and_two),
        killed_and_resumed,
        set_again_and_reloaded,
        kept_and_solved_again,
        _on_one_mesh(moved_and_fresh),
        _on_one_mesh(spectrum_and_sine),
    )
}


def _ambients(case: Case) -> list[float]:
    given = [case.cell["cell.ambient_temperature"], *(step.ambient for step in case.steps)]
    return list(itertools.accumulate(given, lambda earlier, own: own or earlier))[1:]


def _timed(case: Case, model: dfn.Model, share: float = 0.9) -> Case:
    """With steps that end on a time, before their other ends: a plateau makes those uncertain."""
    ends = [0.0, *(end.time for end in solved(case, model).step_ends)]
    steps = [
        replace(step, seconds=float(share * took)) if took > 1e-3 else Step("A", 0.0, 1.0)
        for step, took in itertools.zip_longest(case.steps, np.diff(ends), fillvalue=0.0)
    ]
    return replace(case, steps=tuple(steps))


def _assert_same_runs(found: dfn.Result, expected: dfn.Result, volts: float) -> None:
    """They chose their time steps alike, so only Newton's tolerance lies between them."""
    reasons = [[end.reason for end in one.step_ends] for one in (found, expected)]
    assert reasons[0] == reasons[1], f"the steps end otherwise: {reasons}"
    for number in range(len(expected.step_ends)):
        (times, values), (own_times, own) = (
            (one.time[one.step == number], one.voltage[one.step == number])
            for one in (found, expected)
        )
        took, own_took = np.ptp(times), np.ptp(own_times)
        assert abs(took - own_took) <= 100 * volts * own_took + 1e-9, f"{took} s, not {own_took} s"
        assert abs(values[-1] - own[-1]) <= 10 * volts, f"{values[-1]} V, not {own[-1]} V"


def _assert_close_runs(found: Any, expected: dfn.Result, jumps: np.ndarray) -> None:
    """Within 1 mV, or where the voltage is steep, within a thousandth of the time since a jump."""
    end, own_end = found.time[-1], expected.time[-1]
    assert abs(end - own_end) <= 3e-3 * own_end + 1e-6, f"it ends at {end} s, not {own_end} s"
    for start, stop in itertools.pairwise(np.minimum(jumps, min(end, own_end))):
        times = start + (stop - start) * np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
        around = times + 1e-3 * (times - start) * np.array([[-1], [0], [1]])
        for name, allowed in (
            ("voltage", 1e-3),
            ("current", 0.01 * np.abs(expected.current).max()),
        ):
            band = np.interp(around, expected.time, getattr(expected, name))
            own = np.interp(times, found.time, getattr(found, name))
            miss = np.maximum(band.min(axis=0) - own, own - band.max(axis=0)).max()
            assert stop == start or miss <= allowed + 1e-9, f"the {name} differs by {miss:.3g}"
