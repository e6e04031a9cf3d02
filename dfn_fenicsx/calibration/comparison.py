"""Each measurement beside the model before and after the fit, and what is doubtful in that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.calibration.checkups import doubts
from dfn_fenicsx.calibration.fit import (
    Curve,
    FittedAgeing,
    FittedPotential,
    FittedQuantity,
    FittedSensor,
    FittedSpectrum,
)
from dfn_fenicsx.calibration.inputs import AMBIENT
from dfn_fenicsx.calibration.life import LifeReplay
from dfn_fenicsx.calibration.misfit import rms
from dfn_fenicsx.calibration.replay import Prediction, Replay
from dfn_fenicsx.calibration.spectra import SpectrumReplay
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.measurements import Spectrum
from dfn_fenicsx.measurements.measurement import logged_rows, potentials_of
from dfn_fenicsx.measurements.spectrum import looks_conjugated
from dfn_fenicsx.solver.assembly.layout import Array

# A file that starts this many kelvin from its run's temperature is worth a warning: always,
# and if its temperature is fitted.
_OTHER_TEMPERATURE, _OTHER_START = 3.0, 0.5
# No electrode of the right kind is this many volts from the cell's own.
_OTHER_REFERENCE = 0.5
# Nor is the impedance of a cell of the right size this many times off.
_OTHER_SIZE = 20.0
# An inductive part of this share of |Z| matters to a fit.
_INDUCTIVE = 0.03


@dataclass(frozen=True)
class Comparison:
    cell: Cell
    total_weight: float
    #: It adds to these.
    warnings: list[str]

    def curve(self, replay: Replay, before: Prediction, after: Prediction) -> Curve:
        test, file = replay.test, replay.test.measurement
        ambient = test.conditions.get(AMBIENT, self.cell[AMBIENT])
        ambient = ambient if file.ambient is None else float(file.ambient[0])
        self._check_end(file.name, after)
        old, new, logged = before.outputs, after.outputs, logged_rows(file)

        def errors(name: str, measured: Array | None) -> tuple[Any, Any]:
            if name not in new or measured is None:
                return None, None
            return rms((new[name] - measured)[logged]), rms((old[name] - measured)[logged])

        sensors, in_kelvin = {}, errors("temperature", file.temperature)
        for title, probe in (test.sensors or {}).items():
            own = file.temperatures[title]
            sensors[title] = FittedSensor(probe, own, old[probe], new[probe], *errors(probe, own))
        if sensors:
            each = [(x.rmse, x.initial_rmse, x.measured[0], x.fitted[0]) for x in sensors.values()]
            after_fit, before_fit, *starts = np.mean(each, axis=0).tolist()
            in_kelvin = after_fit, before_fit
            self._check_temperature(file.name, starts[0], starts[1], True)
        elif test.sensors is not None:
            in_kelvin = None, None
        elif file.temperature is not None:
            is_fitted = any(one.measured is file.temperature for one in test.series)
            kelvin = new["temperature"][0] if "temperature" in new else ambient
            # An ambient that the user gave is trusted, unless the temperature is fitted too.
            if is_fitted or AMBIENT not in test.conditions:
                self._check_temperature(file.name, file.temperature[0], kelvin, is_fitted)
        potentials = {}
        for name, measured in potentials_of(file).items():
            if name not in new:  # A mesh from a file has no reference electrode.
                continue
            side = name.removesuffix("_potential")
            potentials[side] = FittedPotential(
                measured, old[name], new[name], *errors(name, measured)
            )
            self._check_reference(file.name, side, measured - old[name])
        return Curve(
            file,
            old["voltage"],
            new["voltage"],
            *errors("voltage", file.voltage),
            test.weight / self.total_weight,
            ambient,
            old.get("temperature"),
            new.get("temperature"),
            *in_kelvin,
            potentials,
            sensors,
        )

    def spectrum(
        self, replay: SpectrumReplay, before: Prediction, after: Prediction
    ) -> FittedSpectrum:
        test, file = replay.test, replay.test.measurement
        ambient = test.conditions.get(AMBIENT, self.cell[AMBIENT])
        old, new = before.outputs["impedance"], after.outputs["impedance"]
        self._check_end(file.name, after)
        if file.temperature is not None and AMBIENT not in test.conditions:
            self._check_temperature(file.name, file.temperature, ambient, False)
        if test.initial is None:
            self.warnings.append(
                f"{file.name} does not say at what state of charge it was taken, so the model is "
                "in the cell's initial state: give it its own `initial` (--soc)"
            )
        self._check_spectrum(file, old)
        errors = (rms(np.abs(one / file.impedance - 1)) for one in (new, old))
        return FittedSpectrum(
            file,
            old,
            new,
            next(errors),
            next(errors),
            test.weight / self.total_weight,
            ambient,
            test.initial,
            replay.sweep.error_estimate,
        )

    def ageing(self, replay: LifeReplay, before: Prediction, after: Prediction) -> FittedAgeing:
        test, table = replay.test, replay.test.measurement
        ambient = test.conditions.get(AMBIENT, self.cell[AMBIENT])
        self._check_end(table.name, after)
        is_told = AMBIENT in test.conditions or test.steps[0].ambient
        if table.temperature is not None and not is_told:
            self._check_temperature(table.name, table.temperature, ambient, False)
        self.warnings.extend(doubts(test, after.outputs, replay.discretisation.output_names))
        quantities, squares = {}, np.zeros(2)
        for name in table.measured:
            measured, old, new = table.relative(name), before.outputs[name], after.outputs[name]
            errors = [rms((one - measured)[table.compared(name)]) for one in (new, old)]
            quantities[name] = FittedQuantity(measured, old, new, *errors)
            squares += np.square(table.weights[name] * np.array(errors))
        error, initial_error = np.sqrt(squares).tolist()
        facts = test.weight / self.total_weight, ambient, test.initial, after.outputs["days"]
        return FittedAgeing(table, quantities, error, initial_error, *facts)

    def _check_end(self, name: str, after: Prediction) -> None:
        if after.trouble:
            self.warnings.append(f"In {name}, the fitted cell {after.trouble}")

    def _check_temperature(self, name: str, logged: float, kelvin: float, is_fitted: bool) -> None:
        if abs(logged - kelvin) > (_OTHER_START if is_fitted else _OTHER_TEMPERATURE):
            self.warnings.append(
                f"{name} starts at {logged:.1f} K, but its run at {kelvin:.1f} K: "
                "give it its own ambient temperature, or 'measured'"
            )

    def _check_reference(self, name: str, side: str, misses: Array) -> None:
        if abs(offset := float(np.median(misses))) > _OTHER_REFERENCE:
            self.warnings.append(
                f"In {name}, the {side} potential is {offset:+.2f} V from that of the cell before "
                "the fit. Check that it is this electrode's, and against lithium"
            )

    def _check_spectrum(self, file: Spectrum, before: Any) -> None:
        ratio = float(np.median(np.abs(file.impedance / before)))
        if max(ratio, 1 / ratio) > _OTHER_SIZE:
            self.warnings.append(
                f"{file.name} has {ratio:.3g} times the impedance of the cell before the fit. "
                "Check its unit, and the cell's electrode area"
            )
        inductive = file.frequency[file.impedance.imag > _INDUCTIVE * np.abs(file.impedance)]
        if looks_conjugated(file):
            self.warnings.append(
                f"{file.name} is inductive at low frequencies, which no cell is. Check the sign of "
                "its imaginary part: negative is capacitive"
            )
        elif inductive.size:
            self.warnings.append(
                f"{file.name} is inductive from {inductive.min():.4g} Hz, and the model has no "
                "inductance. Leave those frequencies out with `band` (--band)"
            )
