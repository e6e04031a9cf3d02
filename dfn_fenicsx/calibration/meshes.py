"""The meshes of a fit. A search keeps its own, which are checked where the search ends."""

from collections.abc import Sequence
from dataclasses import replace

from dfn_fenicsx.accuracy.choice import Choice, choose_mesh
from dfn_fenicsx.calibration.spectra import AnyReplay
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.runs.attempt import Duty
from dfn_fenicsx.runs.setup import Setup


class FitMeshes:
    """The series in time and the ageing tests share one mesh, and each spectrum has its own.

    Held-out files have no say in the mesh of a search, nor in the fitted files' curves.
    """

    def __init__(
        self, given: Task, of_spectra: Setup | None, time_step: float | None, scheme: str
    ) -> None:
        """`given` and `of_spectra` are on the model's own mesh."""
        self._given, self._of_spectra, self._stepping = given, of_spectra, (time_step, scheme)
        self._duties = {
            number: Duty(
                [test.load],
                one.start,
                time_step,
                scheme,
                None,
                test.conditions,
                test.measurement.time,
            )
            for number, one in given.series.items()
            for test in [one.test]
        }
        self._duties |= {number: one.duty.for_the_mesh for number, one in given.lives.items()}
        #: Unrefined, at about the latest shape.
        self._model = given.model
        #: The latest, of the series in time.
        self.choice: Choice | None = None
        values = given.vector({}).tolist()
        #: On the meshes that the cell's own values need.
        self.first = self._meshed(given, values, given.fitted)

    def finer(self, task: Task, values: Sequence[float]) -> Task | None:
        """The task on finer meshes, if these values need them."""
        other = self._meshed(task, values, task.fitted)
        is_moved = other.model.basis != task.model.basis
        is_finer = (
            is_moved
            or other.model.refinement != task.model.refinement
            or any(
                other.spectra[number].sweep.setup.refinement != one.sweep.setup.refinement
                for number, one in task.spectra.items()
            )
        )
        return other if is_finer else None

    def for_all(self, task: Task, values: Sequence[float]) -> Task:
        """With the held-out files on a mesh for them. `finer` has found none for these values."""
        everything = range(len(task.replays))
        if len(task.fitted) == len(everything) and not task.spectra:
            return task
        shown, own = self._meshed(task, values, everything), {*task.fitted} - {*task.spectra}
        return replace(
            shown, replays=[(task if n in own else shown).replays[n] for n in everything]
        )

    def _meshed(self, task: Task, values: Sequence[float], tests: Sequence[int]) -> Task:
        given, named = self._given, dict(zip(task.names, values, strict=True))
        named = {name: one for name, one in named.items() if name not in task.differences.shared}
        setup, replays = task.model, dict[int, AnyReplay](enumerate(task.replays))
        duties = [
            replace(duty, conditions=task.own_values(number, values))
            for number, duty in self._duties.items()
            if number in tests
        ]
        if duties:
            kept, model = (
                task.model.refinement if self.choice else None,
                self._model.remeshed(named),
            )
            if kept and model is not self._model:
                kept = kept.in_a_column
            self._model, self.choice = model, choose_mesh(model.revised(named), duties, kept)
            setup = replace(self.choice.setup, cell=given.model.cell)
            accuracies = setup.accuracy(*self._stepping), setup.accuracy(*self._stepping, True)
            replays |= {
                number: replace(one.on(setup), accuracies=accuracies)
                for number, one in given.series.items()
            }
            replays |= {number: one.on(setup) for number, one in given.lives.items()}
        for number in filter(task.spectra.__contains__, tests):
            assert self._of_spectra
            old, own = task.spectra[number], task.values_of(number, values)
            new = old.meshed_for(self._of_spectra.revised({name: own[name] for name in old.names}))
            # A mesh only gets finer, so that the search ends.
            is_same = new.sweep.setup.refinement == old.sweep.setup.refinement
            if is_same or new.discretisation.unknowns > old.discretisation.unknowns:
                replays[number] = new
        return replace(given, model=setup, replays=list(replays.values()))
