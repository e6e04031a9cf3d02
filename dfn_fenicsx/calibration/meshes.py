"""The meshes of a fit. A search keeps one, which is checked where the search ends."""

from collections.abc import Sequence
from dataclasses import replace

from dfn_fenicsx.accuracy.choice import Choice, choose_mesh
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.runs.attempt import Duty


class FitMeshes:
    """Held-out files have no say in the mesh of a search, but only in that of the last curves."""

    def __init__(self, given: Task, time_step: float | None, scheme: str) -> None:
        """`given` is on the model's own mesh."""
        self._given, self._stepping = given, (time_step, scheme)
        self._duties = [
            Duty(
                [test.load], start, time_step, scheme, None, test.conditions, test.measurement.time
            )
            for test, start in ((one.test, one.start) for one in given.replays)
        ]
        self._latest = choose_mesh(given.model, [self._duties[n] for n in given.fitted])
        #: On the mesh that the cell's own values need.
        self.first = self._on(self._latest)

    def finer(self, task: Task, values: Sequence[float]) -> Task | None:
        """The task on a finer mesh, if these values need one."""
        self._latest = self._chosen(task, values, task.fitted)
        is_finer = self._latest.setup.refinement != task.model.refinement
        return self._on(self._latest) if is_finer else None

    def for_all(self, task: Task, values: Sequence[float]) -> tuple[Task, Choice]:
        """On a mesh that suits the held-out files too. `finer` has found none for these values."""
        if len(task.fitted) == len(task.replays):
            return task, self._latest
        choice = self._chosen(task, values, range(len(task.replays)))
        return self._on(choice), choice

    def _chosen(self, task: Task, values: Sequence[float], tests: Sequence[int]) -> Choice:
        setup = self._given.model.revised(dict(zip(task.names, values, strict=True)))
        return choose_mesh(setup, [self._duties[n] for n in tests], task.model.refinement)

    def _on(self, choice: Choice) -> Task:
        setup = replace(choice.setup, cell=self._given.model.cell)
        own = setup.discretisation
        accuracies = setup.accuracy(*self._stepping), setup.accuracy(*self._stepping, exact=True)
        replays = [
            replace(one, discretisation=own, start=one.start.on(own), accuracies=accuracies)
            for one in self._given.replays
        ]
        return replace(self._given, model=setup, replays=replays)
