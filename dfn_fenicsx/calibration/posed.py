"""A calibration that has been checked, with the models and meshes that solve it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dfn_fenicsx.calibration import inputs
from dfn_fenicsx.calibration.file_inputs import checked_differences
from dfn_fenicsx.calibration.functions import check_entropy_acts, checked_functions
from dfn_fenicsx.calibration.meshes import FitMeshes
from dfn_fenicsx.calibration.posing import controlled, entries_of, setups_for
from dfn_fenicsx.calibration.statement import Statement
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.calibration.weighing import Weighing
from dfn_fenicsx.checks import finite_number, one_of
from dfn_fenicsx.digests import canonical
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement, Spectrum
from dfn_fenicsx.measurements.measurement import as_released
from dfn_fenicsx.model import model_of, setup_of
from dfn_fenicsx.runs import version1
from dfn_fenicsx.runs.shape_controls import check_mesh_follows, without_geometry
from dfn_fenicsx.solver.assembly.layout import Array


class Posed:
    def __init__(self, given: Statement) -> None:
        self.given, model, stepping = given, given.model, (given.time_step, given.scheme)
        setup, entries = setup_of(model), entries_of(given)
        setups = setups_for(setup, entries)
        cell = setups.get(Spectrum, setup).cell_with(given.bounds)
        bounds = inputs.checked_bounds(cell, given.bounds)
        priors = inputs.checked_priors(cell, given.priors, bounds)
        curves = checked_functions(cell, given.functions)
        if clash := bounds.keys() & {curve.form.name for curve in curves}:
            raise InputError(f"{min(clash)} is fitted both as a number and as a function")
        inputs.check_not_set(bounds.keys() | {one.form.name for one in curves}, entries)
        differences = checked_differences(
            given.per_file, given.groups, bounds, given.files, len(given.fitted)
        )
        series_weights = inputs.SeriesWeights(
            inputs.checked_temperature_weight(given.temperature_weight, model.thermal != "none"),
            inputs.checked_potential_weight(given.potential_weight),
            Weighing.checked(given.weight_by, given.robust),
        )
        setup.accuracy(*stepping)
        check_entropy_acts(curves, setup, [one for one in entries if one.weight])

        models = controlled(setups, entries, bounds, curves)
        check_mesh_follows(models.main.discretisation, models.main.cell, bounds)
        replays = [models.replay(one, series_weights, stepping) for one in entries]
        files = [one.file for one in entries]
        #: On the model's own mesh.
        self.unrefined = task = Task(
            models.cell,
            models.main,
            replays,
            bounds,
            curves,
            priors,
            files,
            differences,
            given.anchors,
        )
        self._of_spectra = models.setups.get(Spectrum)
        in_time = [entries[number] for number in task.series]
        self._setting = task.model.inputs([one.initial for one in in_time], *stepping)
        #: The options that release 0.1.0 lacked, where they are used.
        self._added = {
            "per_file": dict(differences.groups),
            "weight_by": series_weights.rows.by_time and "time",
            "robust": series_weights.rows.robust,
            "segments": given.segments and float(given.segments),
        }
        self._added = {name: one for name, one in self._added.items() if one}
        #: For the record of a fit.
        self.inputs = self._setting | {
            "ambient": [one.conditions.get(inputs.AMBIENT) for one in in_time],
            "weights": inputs.checked_weights(given.weights, len(given.fitted)),
            "temperature_weight": series_weights.temperature,
            "potential_weight": series_weights.potential,
            "priors": priors,
            "functions": {curve.form.name: curve.options for curve in curves},
            **({"sensors": dict(given.sensors)} if given.sensors else {}),
            **self._added,
            "cell": without_geometry(models.cell),
            "notes": model_of(next(iter(models.setups.values())), model).notes,
        }

    @cached_property
    def meshes(self) -> FitMeshes:
        return FitMeshes(self.unrefined, self._of_spectra, self.given.time_step, self.given.scheme)

    @property
    def task(self) -> Task:
        """On the meshes that the cell's own values need."""
        return self.meshes.first

    @property
    def could_be_released(self) -> bool:
        task = self.task
        return not (task.model.physics or task.spectra or task.lives or self._added)

    def as_released(self) -> tuple["Posed", list[str]]:
        """As release 0.1.0 posed it, and what that changes in its results."""
        given = self.given
        setup, causes = setup_of(given.model).as_released()
        fitted, held = ([*map(as_released, part)] for part in (given.fitted, given.held_out))
        model = model_of(setup, given.model)
        old = replace(given, model=model, fitted=fitted, held_out=held, potential_weight=0)
        series = [one for one in given.files if isinstance(one, Measurement)]
        return Posed(old), causes + version1.misreadings(series)

    def identity(self, is_released: bool) -> dict[str, Any]:
        """All that an answer depends on but the search, by the names that a user knows."""
        task, setting = self.task, self._setting
        identity = task.identity() | {name: setting[name] for name in ("time_step", "scheme")}
        if not is_released:
            return identity | self._added | canonical(setup_of(self.given.model).definition())
        identity["cell"] = [version1.parameters(task.cell), setting["graded"]]
        identity |= {name: setting[name] for name in ("thermal", "graded", "tolerance")}
        meshed = {name: setting[name] for name in ("geometry", "resolution")}
        return identity | {name: one and version1.text(one) for name, one in meshed.items()}

    def first_values(self, start: Mapping[str, float] | str | None) -> tuple[Array, list[str]]:
        """Within the bounds, and a warning for each that had to be moved there."""
        task = self.task
        if isinstance(start, str):
            one_of("start", start, ["middle"])
            return task.scaling.values(np.full(len(task.names), 0.5)), []
        wanted = self.vector({} if start is None else start)
        first = np.clip(wanted, *np.array(list(task.all_bounds.values())).T)
        return first, [
            f"{name} started at {inside:g}, since {given:g} is outside its bounds"
            for name, given, inside in zip(task.names, wanted, first, strict=True)
            if given != inside and name not in task.differences.shared
        ]

    def vector(self, values: Mapping[str, float]) -> Array:
        """Of all the parameters. Those that are not given have the cell's values."""
        task = self.task
        if not isinstance(values, Mapping):
            raise InputError(f"expected a dict of names and values, not {values!r:.80}")
        for name in values:
            one_of("a fitted parameter", name, task.names)
        given = {name: finite_number(name, value) for name, value in values.items()}
        task.cell.with_values({name: given[name] for name in given if name in task.bounds})
        for own in given.keys() & task.differences.shared:
            task.cell.with_values({task.differences.shared[own]: given[own]})
        return task.vector(given)
