"""What the command line says of a finished fit."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from dfn_fenicsx.cases import log
from dfn_fenicsx.text import count

if TYPE_CHECKING:
    from dfn_fenicsx.calibration.fit import Curve, Fit, FittedAgeing


def say_fit(fit: "Fit") -> None:
    if fit.choices:
        said = [
            f"{'Kept' if x.is_kept else 'Left out'} {x.subject}: {x.reason}" for x in fit.choices
        ]
        log.say_notes("Chosen:", said)
    log.say(f"Fit: {fit.stop_reason}")
    rows = [["parameter", "start", "fitted", "standard error", "95% interval", "by profile"]]
    for name, value in fit.values.items():
        error, profile = fit.standard_errors[name], fit.profiles.get(name)
        spread = f"{error:.2g}" if math.isfinite(error) else "not set by the data"
        spans = fit.intervals[name], profile and profile.interval
        shown = [f"{span[0]:.5g} to {span[1]:.5g}" if span else "" for span in spans]
        rows.append([name, f"{fit.initial_values[name]:.6g}", f"{value:.6g}", spread, *shown])
    if fit.values:
        log.say_table(rows if fit.profiles else [row[:-1] for row in rows])
    fitted: list[Any] = [*fit.curves, *fit.spectra, *fit.ageing_tests]
    for name in fit.per_file:
        log.say(f"{name}, for each file:")
        log.say_table([(_name(one), f"{one.own_values[name]:.6g}") for one in fitted])
    for name, function in fit.functions.items():
        log.say(f"  {name}, as a curve of {len(function.coefficients)} coefficients")
    if len(fit.starts) > 1:
        errors = ", ".join(f"{1e3 * one:.3f}" for one in sorted(one.rmse for one in fit.starts))
        log.say(f"The {len(fit.starts)} starts ended at {errors} mV")
    if fit.restarts:
        errors = ", ".join(f"{1e3 * one.rmse:.3f}" for one in fit.restarts)
        log.say(f"Searches from other points came to {errors} mV")
    if fit.curves:
        log.say(f"Mean RMSE: from {1e3 * fit.initial_rmse:.3f} mV to {1e3 * fit.rmse:.3f} mV")
    if curves := (*fit.curves, *fit.held_out):
        log.say_table([row for curve in curves for row in _errors(curve)])
    if spectra := (*fit.spectra, *fit.held_out_spectra):
        log.say("Impedance, as the RMS of the error over |Z|:")
        log.say_table(
            [
                (_name(one), f"from {100 * one.initial_error:.3f}%", f"to {100 * one.error:.3f}%")
                for one in spectra
            ]
        )
    if tests := (*fit.ageing_tests, *fit.held_out_ageing_tests):
        log.say("Check-ups, as RMSEs in percentage points:")
        log.say_table([row for test in tests for row in _ageing_errors(test)])
    if left_out := fit.cross_validation:
        log.say("Each file, as a fit to the others predicts it:")
        rows = [[one.measurement.name, f"{1e3 * one.rmse:.3f} mV"] for one in left_out.curves]
        for row, kelvin in zip(rows, (x.temperature_rmse for x in left_out.curves), strict=True):
            row[1] += "" if kelvin is None else f" and {kelvin:.3f} K"
        others: list[Any] = [*left_out.spectra, *left_out.ageing_tests]
        log.say_table(rows + [[one.measurement.name, f"{100 * one.error:.3f}%"] for one in others])
    trials = {"the cell gave out early": fit.early_stops, "the solver failed": fit.failures}
    troubles = "".join(f"; in {number:,} {what}" for what, number in trials.items() if number)
    since = " since it was resumed" * fit.resumed
    evaluations = count(fit.evaluations, "evaluation")
    log.say(f"Took {fit.seconds:.3g} s{since}, and {evaluations}{troubles}")


def _errors(curve: "Curve") -> Iterator[tuple[str, ...]]:
    def volts(of: Any) -> tuple[str, str]:
        return f"from {1e3 * of.initial_rmse:.3f} mV", f"to {1e3 * of.rmse:.3f} mV"

    before, after = curve.initial_temperature_rmse, curve.temperature_rmse
    kelvin = "" if after is None else f"and from {before:.3f} K to {after:.3f} K"
    yield _name(curve), *volts(curve), kelvin
    for side, potential in curve.potentials.items():
        yield f"  its {side} electrode", *volts(potential), ""
    for one in curve.sensors.values():
        yield f"  at {one.probe}", "", "", f"    from {one.initial_rmse:.3f} K to {one.rmse:.3f} K"


def _ageing_errors(test: "FittedAgeing") -> Iterator[tuple[str, ...]]:
    for number, (name, one) in enumerate(test.quantities.items()):
        errors = f"from {100 * one.initial_rmse:.3f}", f"to {100 * one.rmse:.3f}"
        yield _name(test) * (not number), name.replace("_", " "), *errors


def _name(compared: Any) -> str:
    return f"{compared.measurement.name}{' (held out)' * (compared.weight == 0)}"
