"""The files of a calibration."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.calibration.fit import Attempt, Curve, Fit, FittedSpectrum, origin_of, pictures_of
from dfn_fenicsx.cell.notes import notes_in_runs
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.measurements.measurement import logged_rows
from dfn_fenicsx.output.fit_ageing import ageing_summary, checkup_columns
from dfn_fenicsx.output.fit_trust import trust_record
from dfn_fenicsx.output.folder import FIT_FILES
from dfn_fenicsx.output.records import describe_inputs, plain, write_csv
from dfn_fenicsx.output.saving import Output, Writer, drawing, lacking, save
from dfn_fenicsx.stack import MPI


def write_fit(
    fit: Fit,
    folder: str | os.PathLike[str],
    *,
    plots: bool = True,
    overwrite: bool = False,
    metadata: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write a fit into a folder, and return the files. All the model's ranks call it together.

    The numbers are written first, and a picture that then fails gives a warning.

    Args:
        fit: what `Calibration.solve` gave.
        folder: it is made if it does not exist.
        plots: whether to draw the pictures.
        overwrite: whether to replace earlier results there.
        metadata: anything of your own that JSON can hold, for fit.json.
    """
    return save(fit_output(fit, plots, metadata), folder, overwrite)


def fit_output(fit: Fit, plots: bool, metadata: Mapping[str, Any] | None) -> Output:
    if not isinstance(fit, Fit):
        raise InputError(f"expected what Calibration.solve gives, not {fit!r:.80}")
    record, alone = _summary(fit) | {"metadata": plain(metadata or {})}, MPI.COMM_SELF

    def numbers(draft: Path) -> None:
        tables = {"curves.csv": _curves(fit), "fit_spectra.csv": _spectra(fit)}
        for name, parts in (tables | {"fit_checkups.csv": checkup_columns(fit)}).items():
            if parts:
                write_csv(draft / name, _joined(parts))
        _write_cell(fit, draft / "cell.json")

    def draw(file: Path) -> None:
        from dfn_fenicsx.output.fit_plots import draw_picture  # Loading Matplotlib may fail too.

        draw_picture(fit, file)

    def report(file: Path) -> None:
        from dfn_fenicsx.output.report import write_report

        write_report(file.parents[1], file)  # A draft lies within the folder of the results.

    def rest() -> dict[str, Writer]:
        names = [f"{stem}.png" for stem in pictures_of(fit).values()]
        pictures = dict.fromkeys(names * plots, drawing(alone, draw))
        return pictures | {"report.html": drawing(alone, report)}

    return Output(FIT_FILES, record, numbers, rest, origin_of(fit)[0], alone)


def _write_cell(fit: Fit, file: Path) -> None:
    try:
        text = json.dumps(fit.cell.to_bpx(), indent=2, allow_nan=False)
    except Exception as error:  # The rest of a long fit is still worth having.
        warnings.warn(lacking(file.name, error), InputWarning, stacklevel=2)
    else:
        file.write_text(text + "\n", encoding="utf-8")
        if graded := ", ".join(origin_of(fit)[1]["graded"]):
            message = f"{file.name} holds only the mean of {graded}"
            warnings.warn(message, InputWarning, stacklevel=2)


def _curves(fit: Fit) -> list[dict[str, Any]]:
    """Measurements go by number, so that no file's name can become a spreadsheet's formula."""
    return [
        {
            "Measurement": np.full(len(curve.voltage), number),
            "Time [s]": curve.measurement.time,
            "Current [A]": curve.measurement.current,
            "Measured voltage [V]": curve.measurement.voltage,
            "Initial voltage [V]": curve.initial_voltage,
            "Fitted voltage [V]": curve.voltage,
            "Held out": np.full(len(curve.voltage), int(number >= len(fit.curves))),
            **_temperatures(curve),
            "Logged": logged_rows(curve.measurement).astype(int),
            **{
                f"{stage.capitalize()} {side} potential [V]": getattr(potential, stage)
                for side, potential in curve.potentials.items()
                for stage in ("measured", "initial", "fitted")
            },
            **_sensors(curve),
            **_bands(curve),
        }
        for number, curve in enumerate((*fit.curves, *fit.held_out))
    ]


def _spectra(fit: Fit) -> list[dict[str, Any]]:
    return [
        {
            "Spectrum": np.full(len(one.impedance), number),
            "Frequency [Hz]": one.measurement.frequency,
            **{
                f"{stage} {part} Z [Ohm]": values
                for stage, ohms in (
                    ("Measured", one.measurement.impedance),
                    ("Initial", one.initial_impedance),
                    ("Fitted", one.impedance),
                )
                for part, values in (("Re", ohms.real), ("Im", ohms.imag))
            },
            "Held out": np.full(len(one.impedance), int(number >= len(fit.spectra))),
        }
        for number, one in enumerate((*fit.spectra, *fit.held_out_spectra))
    ]


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """One below the other, with NaN where a part lacks a column."""
    blanks = [np.nan * next(iter(part.values())) for part in parts]
    return {
        name: np.concatenate([part.get(name, one) for part, one in zip(parts, blanks, strict=True)])
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def _temperatures(curve: Curve) -> dict[str, Any]:
    if curve.temperature is None:
        return {}
    measured = curve.measurement.temperature
    return {
        "Measured temperature [K]": np.nan * curve.temperature if measured is None else measured,
        "Initial temperature [K]": curve.initial_temperature,
        "Fitted temperature [K]": curve.temperature,
    }


def _bands(curve: Curve) -> dict[str, Any]:
    return {
        f"{edge} {name}": values
        for name, band in (("voltage [V]", curve.band), ("temperature [K]", curve.temperature_band))
        for edge, values in zip(("Lowest", "Highest"), band or (), strict=False)
    }


def _sensors(curve: Curve) -> dict[str, Any]:
    """By their probes' names, which are ours and not a file's."""
    columns, probes = {}, []
    for sensor in curve.sensors.values():
        probes.append(sensor.probe)
        name = f"{sensor.probe} sensor {probes.count(sensor.probe)}".removesuffix(" 1")
        for stage in ("measured", "initial", "fitted"):
            columns[f"{stage.capitalize()} {name} [K]"] = getattr(sensor, stage)
    return columns


def _summary(fit: Fit) -> dict[str, Any]:
    inputs = dict(origin_of(fit)[1])
    cell, notes = inputs.pop("cell"), inputs.pop("notes")
    others: list[Any] = [*fit.spectra, *fit.held_out_spectra]
    others += [*fit.ageing_tests, *fit.held_out_ageing_tests]
    starts = [*inputs["initial"], *(one.initial for one in others)]
    own = cell["cell.ambient_temperature"]
    ambients = [*inputs["ambient"], *(None if x.ambient == own else x.ambient for x in others)]
    return {
        "values": fit.values,
        "standard_errors": fit.standard_errors,
        "intervals": fit.intervals,
        "per_file": fit.per_file,
        "per_file_intervals": fit.per_file_intervals,
        "rmse_mV": 1e3 * fit.rmse,
        "initial_rmse_mV": 1e3 * fit.initial_rmse,
        **_temperature_errors(fit),
        **trust_record(fit),
        **_impedance_errors(fit),
        "stop_reason": fit.stop_reason,
        "warnings": [*fit.warnings],
        "initial_values": fit.initial_values,
        "bounds": fit.bounds,
        "method": fit.method,
        "evaluations": fit.evaluations,
        "forward_runs": fit.forward_runs,
        "early_stops": fit.early_stops,
        "failures": fit.failures,
        "solve_seconds": fit.seconds,
        "ranks": origin_of(fit)[0].size,
        "resumed": fit.resumed,
        "measurements": [*map(_measurement, fit.curves)],
        "held_out": [*map(_measurement, fit.held_out)],
        "spectra": [*map(_spectrum, fit.spectra)],
        "held_out_spectra": [*map(_spectrum, fit.held_out_spectra)],
        **ageing_summary(fit),
        "correlations": fit.correlations,
        "profiles": {
            name: {
                "interval": one.interval,
                "values": one.values,
                "rmse_mV": 1e3 * one.rmse,
                "deviance": one.deviance,
            }
            for name, one in fit.profiles.items()
        },
        "starts": [*map(_attempt, fit.starts)],
        "restarts": [*map(_attempt, fit.restarts)],
        "assumptions": [*notes_in_runs(cell.notes, starts, ambients), *notes],
        "history": [
            {
                "stage": one.stage,
                "rmse_mV": 1e3 * one.rmse,
                "forward_runs": one.forward_runs,
                "values": one.values,
            }
            for one in fit.history
        ],
        "functions": fit.functions,
        "inputs": describe_inputs(cell, inputs),
    }


def _attempt(one: Attempt) -> dict[str, Any]:
    return {
        "rmse_mV": 1e3 * one.rmse,
        "stop_reason": one.stop_reason,
        "initial_values": one.initial_values,
        "values": one.values,
    }


def _temperature_errors(of: "Fit | Curve") -> dict[str, float | None]:
    if of.temperature_rmse is None:
        return {}
    return {
        "temperature_rmse_K": of.temperature_rmse,
        "initial_temperature_rmse_K": of.initial_temperature_rmse,
    }


def _impedance_errors(fit: Fit) -> dict[str, Any]:
    errors = (
        {"impedance": (fit.impedance_error, fit.initial_impedance_error)} if fit.spectra else {}
    )
    if held := [(one.error, one.initial_error) for one in fit.held_out_spectra]:
        errors["held_out_impedance"] = tuple(np.mean(held, axis=0))
    return {
        f"{name}_{stage}error_percent": 100 * np.float64(value)
        for name, pair in errors.items()
        for stage, value in zip(("", "initial_"), pair, strict=True)
    }


def _spectrum(one: FittedSpectrum) -> dict[str, Any]:
    return one.measurement.summary() | {
        "error_percent": 100 * one.error,
        "initial_error_percent": 100 * one.initial_error,
        "weight": one.weight,
        "own_values": dict(one.own_values),
        "initial": one.initial,
        "ambient_K": one.ambient,
        "error_estimate": one.error_estimate,
    }


def _measurement(curve: Curve) -> dict[str, Any]:
    sensors = {
        title: {"probe": one.probe, "rmse_K": one.rmse, "initial_rmse_K": one.initial_rmse}
        for title, one in curve.sensors.items()
    }
    return curve.measurement.summary() | {
        "rmse_mV": 1e3 * curve.rmse,
        "initial_rmse_mV": 1e3 * curve.initial_rmse,
        **_temperature_errors(curve),
        **{
            f"{side}_{name}_mV": 1e3 * getattr(potential, name)
            for side, potential in curve.potentials.items()
            for name in ("rmse", "initial_rmse")
        },
        **({"sensors": sensors} if sensors else {}),
        "weight": curve.weight,
        "own_values": dict(curve.own_values),
        "ambient_K": curve.ambient,
    }
