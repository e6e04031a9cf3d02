"""Checks what a user gives to a calibration."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dfn_fenicsx.calibration.experiment import Series
from dfn_fenicsx.calibration.functions import check_potential_acts
from dfn_fenicsx.calibration.sensors import Sensors
from dfn_fenicsx.calibration.weighing import Weighing
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.notes import TEMPERATURES
from dfn_fenicsx.cell.parameter_set import provenance
from dfn_fenicsx.cell.parameters import checked_number
from dfn_fenicsx.checks import finite_number, one_of, positive_number
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.measurements import AgeingTest, Measurement, Spectrum
from dfn_fenicsx.measurements.measurement import potentials_of
from dfn_fenicsx.measurements.spectrum import shared_start
from dfn_fenicsx.physics.reference import checked_output
from dfn_fenicsx.protocol.steps import REST_VOLTAGE
from dfn_fenicsx.solver.outputs import VOLTAGE, Outputs

type File = Measurement | Spectrum | AgeingTest

AMBIENT = "cell.ambient_temperature"
# A cycler logs a small current at rest. This much of 1C moves the voltage by about a millivolt.
RESTING = 0.01
# A good fit misses by about 10 mV, and by about 1 K.
_VOLTS_PER_KELVIN = 0.01


class SeriesWeights(NamedTuple):
    """What a kelvin of RMSE and a volt of an electrode's count for, in the cell's volts."""

    temperature: float
    potential: float
    rows: Weighing


def checked_bounds(cell: Cell, bounds: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping):
        raise InputError(
            f"bounds must be a dict of names and (low, high), or 'auto', not {bounds!r}"
        )
    checked = {}
    for name, pair in bounds.items():
        try:
            low, high = pair
        except (TypeError, ValueError):
            raise InputError(f"the bounds of {name} must be (low, high), not {pair!r}") from None
        checked[name] = (
            finite_number(f"a bound of {name}", low),
            finite_number(f"a bound of {name}", high),
        )
        check_potential_acts(cell, name)
        cell.check_fittable(name, *checked[name])
    return checked


def checked_measurements(given: Any) -> list[File]:
    measurements = (
        list(given) if isinstance(given, Iterable) and type(given) is not str else [given]
    )
    for measurement in measurements:
        if not isinstance(measurement, Measurement | Spectrum | AgeingTest):
            raise InputError(
                f"expected what read_measurement gives, a Spectrum or an AgeingTest, "
                f"not {measurement!r}"
            )
        if isinstance(measurement, Measurement) and measurement.voltage is None:
            raise InputError(f"{measurement.name} has no voltage to fit")
    return measurements


def for_each(name: str, given: Any, fitted: int, held_out: int = 0) -> list[Any]:
    """One entry for each measurement, from a list of them or from one for all."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return [given] * (fitted + held_out)
    if len(given) != fitted + held_out:
        more = f" and then {held_out} held out" if held_out else ""
        raise InputError(f"{name} has {len(given)} entries for {fitted} measurements{more}")
    return list(given)


def initials_for(given: Any, files: list[File], fitted: int) -> list[Any]:
    """One start for several files leaves a spectrum in the state that it was measured in."""
    initials = for_each("initial", given, fitted, len(files) - fitted)
    if len(files) == 1 or isinstance(given, list | tuple | np.ndarray):
        return initials
    return [shared_start(given, file) for file in files]


def checked_weights(given: Any, count: int) -> list[float]:
    weights = for_each("weights", 1.0 if given is None else given, count)
    return [positive_number("a weight", weight) for weight in weights]


def checked_conditions(cell: Cell, measurement: File, ambient: Any) -> dict[str, float]:
    """The parameters that put the cell at this temperature."""
    if ambient is None:
        return {}
    if isinstance(ambient, str):
        if ambient != "measured":
            raise InputError(f"ambient must be a number in kelvin, or 'measured', not {ambient!r}")
        if measurement.temperature is None:
            raise InputError(f"ambient is 'measured', but {measurement.name} has no temperature")
        ambient = float(np.ravel(measurement.temperature)[0])
    try:
        kelvin = checked_number(AMBIENT, ambient)
    except InputError as error:
        raise InputError(f"the ambient of {measurement.name}: {error}") from None
    return {name: kelvin for name in TEMPERATURES if name in cell}


def is_at_rest_voltage(initial: Any) -> bool:
    return isinstance(initial, str) and bool(
        initial == "measured" or REST_VOLTAGE.fullmatch(initial)
    )


def check_not_set(fitted: Collection[str], entries: Iterable[Any]) -> None:
    held = {name for one in entries for name in one.conditions}
    for name in sorted((held | {*TEMPERATURES} if AMBIENT in held else held) & {*fitted}):
        option = "ambient" if name in TEMPERATURES else "set_per_file"
        raise InputError(f"{name} is fitted, so {option} cannot set it too")


def checked_initial(measurement: Measurement, initial: Any, one_c: float) -> Any:
    """As `Model.solve` takes it. "measured" is at rest at the first row's voltage."""
    if not (isinstance(initial, str) and initial == "measured"):
        return initial
    if abs(current := measurement.current[0]) > RESTING * one_c:
        raise InputError(
            f"initial is 'measured', but {measurement.name} does not begin at rest: its first "
            f"current is {current:g} A"
        )
    assert measurement.voltage is not None
    return f"{max(measurement.voltage[0], 0):.9f} V"


def rest_state(spectrum: Spectrum, initial: Any) -> Any:
    """As `Model.impedance` takes it. By default, the state that the spectrum was measured in."""
    is_measured = isinstance(initial, str) and initial == "measured"
    if initial is None and spectrum.soc is not None:
        return spectrum.soc
    if (is_measured or initial is None) and spectrum.voltage is not None:
        return f"{spectrum.voltage:.9f} V"
    if is_measured and spectrum.soc is None:
        raise InputError(f"initial is 'measured', but {spectrum.name} has no rest voltage")
    return spectrum.soc if is_measured else initial


def checked_series(
    measurement: Measurement, weights: SeriesWeights, outputs: Outputs, sensors: Sensors
) -> list[Series]:
    assert measurement.voltage is not None
    series = [Series(VOLTAGE, measurement.voltage)]
    if weights.temperature and sensors is not None:
        for title, probe in sensors.items():
            share = weights.temperature / len(sensors)
            series.append(Series(outputs.index[probe], measurement.temperatures[title], share))
    elif weights.temperature and measurement.temperature is not None:
        reading = outputs.index["temperature"]
        series.append(Series(reading, measurement.temperature, weights.temperature))
    for name, measured in potentials_of(measurement).items() if weights.potential else ():
        with naming(f"{measurement.name}, unless potential_weight is 0"):
            checked_output("its column", name, outputs.index)
        series.append(Series(outputs.index[name], measured, weights.potential))
    return series


def checked_potential_weight(given: Any) -> float:
    if (weight := finite_number("potential_weight", 1.0 if given is None else given)) < 0:
        raise InputError(f"potential_weight must be 0 or more, not {weight:g}")
    return weight


def checked_temperature_weight(given: Any, has_heat: bool) -> float:
    if given is None:
        return _VOLTS_PER_KELVIN if has_heat else 0.0
    weight = finite_number("temperature_weight", given)
    if weight < 0:
        raise InputError(f"temperature_weight must be 0 or more volts per kelvin, not {weight:g}")
    if weight and not has_heat:
        raise InputError("temperature_weight needs a model with thermal='lumped' or 'resolved'")
    return weight


def checked_priors(cell: Cell, given: Any, names: Iterable[str]) -> dict[str, tuple[float, float]]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"priors must be a dict of names and (mean, deviation), not {given!r}")
    priors = {}
    for name, pair in (given or {}).items():
        one_of("the parameter of a prior", name, names)
        try:
            mean, deviation = pair
        except (TypeError, ValueError):
            raise InputError(
                f"the prior of {name} must be (mean, standard deviation), not {pair!r}"
            ) from None
        try:
            mean = checked_number(name, mean, provenance(cell).known)
        except InputError as error:
            raise InputError(f"the mean of the prior of {error}") from None
        priors[name] = mean, positive_number(f"the standard deviation of {name}", deviation)
    return priors


def checked_profile(given: Any, names: Iterable[str], per_file: Collection[str]) -> list[str]:
    if given is None or isinstance(given, bool):
        return [name for name in names if given and name not in per_file]
    wanted = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    profiled = list(dict.fromkeys(one_of("a profiled parameter", name, names) for name in wanted))
    if clash := [name for name in profiled if name in per_file]:
        raise InputError(f"{clash[0]} is fitted for each file, so it has no one profile")
    return profiled


def checked_flag(name: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {given!r}")
    return bool(given)
