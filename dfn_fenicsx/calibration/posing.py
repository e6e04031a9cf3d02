"""From checked measurements to the models that repeat them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dfn_fenicsx.calibration import inputs
from dfn_fenicsx.calibration.experiment import Experiment
from dfn_fenicsx.calibration.functions import Function
from dfn_fenicsx.calibration.replay import Replay
from dfn_fenicsx.calibration.sensors import Sensors
from dfn_fenicsx.calibration.spectra import AnyReplay, SpectrumReplay, SpectrumTest
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import adjustable, revised
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.impedance.sweep import small_signal
from dfn_fenicsx.measurements import Measurement, Spectrum
from dfn_fenicsx.runs.replays import Leeway, fitting_load
from dfn_fenicsx.runs.setup import Setup

type Kind = type[Measurement] | type[Spectrum]


@dataclass(frozen=True)
class Entry:
    """One measurement, with all that the user said of it."""

    measurement: Measurement | Spectrum
    initial: Any
    conditions: Mapping[str, float]
    weight: float
    sensors: Sensors = None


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
        discretisation = setup.discretisation
        coldest = [] if file.ambient is None else [file.ambient.min()]
        leeway = Leeway.of(discretisation, revised(setup.cell, own), setup.tolerance, *coldest)
        series = inputs.checked_series(file, weights, discretisation.stepper.outputs, entry.sensors)
        load = fitting_load(file, leeway)
        experiment = Experiment(file, series, load, own, entry.weight, entry.sensors)
        initial = inputs.checked_initial(file, entry.initial, leeway.unit)
        accuracies = setup.accuracy(*stepping), setup.accuracy(*stepping, True)
        start = setup.start(initial, self.names[Measurement])
        return Replay(discretisation, experiment, start, accuracies)


def setups_for(setup: Setup, entries: Sequence[Entry]) -> dict[Kind, Setup]:
    starts = [one.initial for one in entries if isinstance(one.measurement, Measurement)]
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
    fitted = {type(one.measurement) for one in entries if one.weight}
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
