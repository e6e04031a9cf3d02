"""From checked measurements to the models that repeat them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dfn_fenicsx.calibration import inputs
from dfn_fenicsx.calibration.experiment import Experiment
from dfn_fenicsx.calibration.file_inputs import checked_settings
from dfn_fenicsx.calibration.functions import Function
from dfn_fenicsx.calibration.life import LifeReplay
from dfn_fenicsx.calibration.life_test import LifeTest
from dfn_fenicsx.calibration.replay import Replay
from dfn_fenicsx.calibration.segments import segments_of
from dfn_fenicsx.calibration.sensors import Sensors, sensors_for
from dfn_fenicsx.calibration.spectra import AnyReplay, SpectrumReplay, SpectrumTest
from dfn_fenicsx.calibration.statement import Statement
from dfn_fenicsx.calibration.weighing import Weighing
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.notes import TEMPERATURES
from dfn_fenicsx.cell.parameter_set import adjustable, revised
from dfn_fenicsx.checks import positive_number
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.impedance.sweep import small_signal
from dfn_fenicsx.measurements import AgeingTest, Measurement, Spectrum
from dfn_fenicsx.model import setup_of
from dfn_fenicsx.runs.replays import Leeway, fitting_load
from dfn_fenicsx.runs.setup import Setup

type Kind = type[Measurement] | type[Spectrum]


@dataclass(frozen=True)
class Entry:
    """One measurement, with all that the user said of it."""

    measurement: inputs.File
    initial: Any
    conditions: Mapping[str, float]
    weight: float
    sensors: Sensors
    #: The number of the user's file that it is, or is a segment of.
    file: int

    @property
    def kind(self) -> Kind:
        """An ageing test runs on the model of the series in time."""
        return Spectrum if isinstance(self.measurement, Spectrum) else Measurement


def entries_of(given: Statement) -> list[Entry]:
    """Those to fit come first."""
    cell, counts = given.model.cell, (len(given.fitted), len(given.held_out))
    weights = inputs.checked_weights(given.weights, counts[0]) + [0.0] * counts[1]
    initials = inputs.initials_for(given.initial, given.files, counts[0])
    ambients = inputs.for_each("ambient", given.ambient, *counts)
    settings, entries = checked_settings(cell, given.set_per_file, *counts), []
    sensors = sensors_for(given.sensors, given.files, setup_of(given.model))
    for number, file in enumerate(given.files):
        parts, initial = [file], initials[number]
        if given.segments is not None and isinstance(file, Measurement):
            if not (initial is None or (isinstance(initial, str) and initial == "measured")):
                raise InputError("segments start from their own rest voltages, so give no initial")
            resting = inputs.RESTING * setup_of(given.model).discretisation.unit_current(cell)
            least = positive_number("segments", given.segments)
            parts, initial = segments_of(file, least, resting), "measured"
        for part in parts:
            own = inputs.checked_conditions(cell, part, ambients[number])
            own, weight = own | settings[number], weights[number] / len(parts)
            entries.append(Entry(part, initial, own, weight, sensors[number], number))
    return entries


@dataclass(frozen=True)
class Models:
    """The model for each kind of measurement that there is. Spectra always have a double layer."""

    setups: Mapping[Kind, Setup]
    #: With the values of all their parameters, and without the functions' coefficients.
    cell: Cell
    #: The fitted parameters and coefficients that act on each.
    names: Mapping[Kind, Sequence[str]]

    @property
    def main(self) -> Setup:
        """That of the series in time, if there are any, with the others' parameters too."""
        first, *others = self.setups.values()
        return replace(first, cell=_with_all(first.cell, others))

    def replay(
        self, entry: Entry, weights: inputs.SeriesWeights, stepping: tuple[Any, str]
    ) -> AnyReplay:
        file, own = entry.measurement, entry.conditions
        if isinstance(file, Spectrum):
            test = SpectrumTest(file, inputs.rest_state(file, entry.initial), own, entry.weight)
            try:
                return SpectrumReplay.of(self.setups[Spectrum], test, self.names[Spectrum])
            except InputError as error:
                has_other = entry.initial is None and None not in (file.soc, file.voltage)
                advice = ". With initial='measured' it is at its rest voltage" * has_other
                raise InputError(f"{file.name}: {error}{advice}") from None
        setup = self.setups[Measurement]
        discretisation, names = setup.discretisation, self.names[Measurement]
        varied = [*names, *own.keys() - TEMPERATURES]
        if isinstance(file, AgeingTest):
            life = LifeTest.of(setup, file, own, entry.weight, entry.initial)
            start = setup.start(None if entry.initial == "measured" else entry.initial, varied)
            return LifeReplay(setup, life, life.duty(setup, start, *stepping), names)
        coldest = [] if file.ambient is None else [file.ambient.min()]
        leeway = Leeway.of(discretisation, revised(setup.cell, own), setup.tolerance, *coldest)
        series = inputs.checked_series(file, weights, discretisation.stepper.outputs, entry.sensors)
        load, rows = fitting_load(file, leeway), weights.rows if entry.weight else Weighing()
        experiment = Experiment(file, series, load, own, entry.weight, entry.sensors, rows)
        initial = inputs.checked_initial(file, entry.initial, leeway.unit)
        accuracies = setup.accuracy(*stepping), setup.accuracy(*stepping, True)
        return Replay(discretisation, experiment, setup.start(initial, varied), accuracies)


def setups_for(setup: Setup, entries: Sequence[Entry]) -> dict[Kind, Setup]:
    starts = [one.initial for one in entries if one.kind is Measurement]
    setups: dict[Kind, Setup] = {}
    if starts:
        setups[Measurement] = setup = setup.meshed_for(one for one in starts if one != "measured")
    if len(starts) < len(entries):
        setups[Spectrum] = small_signal(setup)
    return setups


def controlled(
    setups: Mapping[Kind, Setup],
    entries: Sequence[Entry],
    bounds: Mapping[str, Any],
    functions: Sequence[Function],
) -> Models:
    """Each parameter must act on one of the kinds that are fitted."""
    fitted = {one.kind for one in entries if one.weight}
    setups = {kind: _with_settings(setup, kind, entries) for kind, setup in setups.items()}
    acting = {kind: [*bounds] for kind in setups}
    if len(setups) > 1:
        refusals = {kind: _refusals(setup, bounds) for kind, setup in setups.items()}
        for name in bounds:
            if all(name in refusals[kind] for kind in fitted):
                raise refusals[next(kind for kind in setups if kind in fitted)][name]
        acting = {kind: [name for name in bounds if name not in refusals[kind]] for kind in setups}
    setups = {
        kind: setup.with_controls(acting[kind])
        if acting[kind] or not (bounds or functions)
        else setup
        for kind, setup in setups.items()
    }
    first, *others = setups.values()
    cell, forms = _with_all(first.cell, others), [one.form for one in functions]
    if forms:
        setups = {
            kind: setup.meshed(setup.graded, cell=adjustable(setup.cell, forms))
            for kind, setup in setups.items()
        }
    coefficients = [name for form in forms for name in form.coefficient_names]
    return Models(setups, cell, {kind: names + coefficients for kind, names in acting.items()})


def _with_settings(setup: Setup, kind: Kind, entries: Sequence[Entry]) -> Setup:
    """With a number of its own for each parameter that is set for one of its files."""
    names = {name for one in entries if one.kind is kind for name in one.conditions}
    if not (names := names - {*TEMPERATURES}):
        return setup
    with naming("set_per_file takes only what could be fitted"):
        return setup.with_controls(sorted(names))


def _refusals(setup: Setup, names: Mapping[str, Any]) -> dict[str, InputError]:
    found = {}
    for name in names:
        try:
            setup.with_controls([name])
        except InputError as error:
            found[name] = error
    return found


def _with_all(cell: Cell, others: Sequence[Setup]) -> Cell:
    for other in others:
        cell = revised(cell, {**other.cell.values, **cell.values})
    return cell
