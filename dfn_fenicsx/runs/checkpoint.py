"""A run that is under way, in a file from which it goes on, on any number of ranks."""

import itertools
import json
import math
import os
import time
import warnings
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from dfn_fenicsx.atomic import replacing
from dfn_fenicsx.checks import from_environment
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.geometry.refinement import Refinement
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.physics.reference import POTENTIALS
from dfn_fenicsx.runs import version1
from dfn_fenicsx.runs.archive import StoredArray, Streamed, read_arrays, write_arrays
from dfn_fenicsx.runs.history import TimeSteps
from dfn_fenicsx.runs.run import Position, Run, StepEnd
from dfn_fenicsx.runs.saved_state import RECIPE, SavedState, stored_recipe
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.trace import GAP
from dfn_fenicsx.solver.schemes import END

FORMAT_VERSION = 2
_PARTS = ("inputs", "steps", "position", "sizes", "ends", "milestones")
# Earlier states are saved too, so that fields from before the break need not be solved from 0.
_MOST_MILESTONES, _MOST_BYTES = 64, 128e6


class Checkpoint:
    """The file at `path`, which need not exist yet. `comm` is the model's."""

    def __init__(self, path: Any, comm: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}")
        self.path, self._comm = Path(path), comm
        self._saved = None
        #: Of the mesh that the file's run is on, if there is a file.
        self.refinement: Refinement | None = None
        if on_root(comm, self._exists):
            kind = "the checkpoint of a run"
            self._saved = read_arrays(comm, self.path, kind, FORMAT_VERSION, _PARTS)
            recipe = stored_recipe(self._saved, self.path)
            self.refinement = recipe.refinement if recipe else Refinement()
        self._interval = from_environment("DFN_CHECKPOINT_SECONDS", 30.0)

    @property
    def is_eager(self) -> bool:
        """Whether it is due after every step."""
        return not self._interval

    def suits(self, digest: bytes) -> bool:
        """Whether it is new, or was made from the inputs that have this digest on rank 0."""
        inputs = np.frombuffer(self._comm.bcast(digest), np.uint8)
        return self._saved is None or np.array_equal(self._saved["inputs"].whole(), inputs)

    def check(self, digest: bytes) -> None:
        if not self.suits(digest):
            raise InputError(
                f"{self.path} is the checkpoint of a run with other inputs: delete it, or name "
                "another file"
            )

    def take_up(self, setup: Setup, run: Run, digest: bytes) -> None:
        """Bring a run that has not begun to where the file left it, and save it from now on."""
        self._setup, self._run, self._inputs = setup, run, np.frombuffer(digest, np.uint8)
        self._meshed_on = setup.discretisation.layout.comm
        self._start = start = SavedState.of(setup.discretisation, run.trajectory.last[END])
        size = 3 * 8 * sum(math.prod(array.shape) for array in start.values.values())
        self._milestones = int(np.clip(_MOST_BYTES // size, 1, _MOST_MILESTONES))
        self._due = time.monotonic() + self._interval
        saved, self._saved = self._saved, None
        try:
            if saved is not None:
                self._restore(saved)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"{self.path} is a damaged checkpoint ({error})") from None

    def save_if_due(self) -> None:
        """After a step that is no jump, and met no limit."""
        began = time.monotonic()
        if not self._meshed_on.bcast(began >= self._due):
            return
        try:
            # In P2D each rank has all of the run, and the first writes it.
            if self._comm.rank == self._meshed_on.rank:
                write_arrays(self._meshed_on, replacing(self.path), self._arrays())
        except OSError as error:
            if self._comm.rank == 0:
                cause = error.strerror or error
                message = f"the checkpoint {self.path} could not be written: {cause}"
                warnings.warn(message, InputWarning, stacklevel=1)
        # However large the state, saving it takes at most a tenth of the time. 0 is every step.
        self._due = began + (
            self._interval and max(self._interval, 10 * (time.monotonic() - began))
        )

    def _exists(self) -> bool:
        if not os.path.isdir(self.path.parent):
            raise InputError(f"checkpoint: there is no folder {self.path.parent}")
        return os.path.lexists(self.path)

    def _arrays(self) -> dict[str, Any]:
        run, trajectory = self._run, self._run.trajectory
        milestones, trace = trajectory.milestones(self._milestones), trajectory.trace()
        states = [
            SavedState.of(self._setup.discretisation, row).values
            for snapshot in milestones.values()
            for row in snapshot
        ]

        def stacked(name: str) -> Streamed:
            blocks = itertools.chain.from_iterable(state[name].blocks() for state in states)
            return Streamed((len(states), *states[0][name].shape), blocks)

        ends = json.dumps([astuple(end) for end in run.ends]).encode()
        index = trajectory.stepper.outputs.index
        readings = {name: trace.readings[..., reading] for name, reading in index.items()}
        for name in readings.keys() & POTENTIALS:  # Without the rows that an older file lacked.
            readings[name] = readings[name][~np.isnan(readings[name][:, END])]
        return {
            "format_version": FORMAT_VERSION,
            "inputs": self._inputs,
            RECIPE: replace(self._setup.recipe, refinement=self._setup.refinement).stored(),
            "table/time": trace.ends,
            "table/step": np.column_stack([trace.inner, trace.loads]),
            **{f"table/{name}": one for name, one in readings.items()},
            "steps": trajectory.steps.rows(),
            "position": astuple(run.position),
            "sizes": run.integrator.sizes,
            "ends": np.frombuffer(ends, np.uint8),
            "milestones": list(milestones),
            **({"table/skipping": run.skipper.stored()} if run.skipper else {}),
            **{f"state/{name}": stacked(name) for name in states[0]},
        }

    def _restore(self, stored: dict[str, StoredArray]) -> None:
        discretisation, trajectory = self._setup.discretisation, self._run.trajectory
        states = {name[6:]: one for name, one in stored.items() if name.startswith("state/")}
        if "table" in stored:
            states = {x: stored[x] for x in discretisation.layout.variables if x in stored}
        small = (name for name in stored if name in _PARTS or name.startswith("table"))
        saved = {name: stored[name].whole() for name in small}
        columns = {name[6:]: one for name, one in saved.items() if name.startswith("table/")}
        if "table" in saved:
            unit = discretisation.unit_current(self._setup.cell)
            columns = version1.columns(saved["table"], unit)
        numbers = saved["milestones"]
        found = replace(self._start, values=states).on(discretisation, 3 * len(numbers))
        # Copies, so that each can be freed by itself.
        milestones = {int(one): found[3 * i : 3 * i + 3].copy() for i, one in enumerate(numbers)}
        gaps = np.flatnonzero(columns["step"][:, 0] == GAP).tolist()
        trajectory.resume(TimeSteps(saved["steps"]), milestones, gaps)
        if self._run.skipper:
            self._run.skipper.take_up(columns["skipping"])
        index = trajectory.stepper.outputs.index
        lacking = 0
        for name in index.keys() & POTENTIALS:
            known = columns.get(name, np.zeros((0, 2)))
            lacking = len(columns["time"]) - len(known)
            columns[name] = np.pad(known, ((lacking, 0), (0, 0)), constant_values=np.nan)
        if lacking:
            message = f"the checkpoint {self.path} is from a release without the electrodes' "
            message += (
                f"potentials, which are NaN until just after {columns['time'][lacking - 1]:g} s"
            )
            warnings.warn(message, InputWarning, stacklevel=1)
        readings = np.stack([columns[name] for name in index], axis=-1)
        rows = readings.reshape(len(trajectory.steps), -1)
        trajectory.take_up(np.column_stack([columns["time"], rows, columns["step"]]))
        load, began, *_, elapsed = saved["position"].tolist()
        ends = [StepEnd(*end) for end in json.loads(saved["ends"].astype(np.uint8).tobytes())]
        self._run.resume(Position(int(load), began, elapsed), ends, saved["sizes"].tolist())
