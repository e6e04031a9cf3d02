"""A cell on a geometry: what users solve and differentiate."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import DEFAULTS, LAYERS
from dfn_fenicsx.cell.thermal_data import warn_if_overfull
from dfn_fenicsx.checks import check_callback, one_of, positive_number
from dfn_fenicsx.digests import canonical, digest
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Geometry, JellyRoll, MeshFile, Resolution
from dfn_fenicsx.geometry.resolution import as_resolution
from dfn_fenicsx.geometry.shapes import checked_geometry
from dfn_fenicsx.measurements.measurement import as_released
from dfn_fenicsx.protocol.controls import step_control, step_values, with_step_values
from dfn_fenicsx.protocol.steps import Step, Steps, flattened, parse_steps, step_identity
from dfn_fenicsx.runs import varied, version1
from dfn_fenicsx.runs.basis import Basis
from dfn_fenicsx.runs.checkpoint import Checkpoint
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.fields import Fields
from dfn_fenicsx.runs.grading import checked_field, is_field
from dfn_fenicsx.runs.loads import Load
from dfn_fenicsx.runs.logbook import Logbook
from dfn_fenicsx.runs.replays import protocol_loads
from dfn_fenicsx.runs.result import Progress, Result, Setting, checked_times
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.saved_state import SavedState, mesh_identity
from dfn_fenicsx.runs.start import (
    Initial,
    Start,
    choose_start,
    is_state,
    saved_state,
    start_identity,
)
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.time.integrator import EXACT, Accuracy, AdaptiveIntegrator
from dfn_fenicsx.solver.time.stepper import END
from dfn_fenicsx.stack import MPI

if TYPE_CHECKING:
    from pyadjoint import ReducedFunctional

    from dfn_fenicsx.taped_result import TapedResult

# Of the tolerance on a time step, the share that Newton's method may leave.
_NEWTON_SHARE = 0.05


class Model:
    """The DFN model of `cell`: P2D, or on a `Section` (P3D) or a geometry in 3D (P4D).

    `thermal` is "none", "lumped" (one temperature) or "resolved" (a field).
    `resolution` is a `Resolution`, or a number that refines the default. `tolerance` is the error
    that one time step may add, in volts. Every rank of `comm` must make the same calls.
    """

    _discretisation: Discretisation

    def __init__(
        self,
        cell: Cell,
        geometry: Geometry | str = None,
        *,
        thermal: str | None = "none",
        resolution: Resolution | float | None = None,
        tolerance: float | None = None,
        comm: Any = None,
    ) -> None:
        if not isinstance(cell, Cell):
            raise InputError(f"cell must be a Cell, as load_cell gives, not {cell!r}")
        self._cell, self._geometry = cell, checked_geometry(geometry)
        self._thermal = one_of("thermal", thermal or "none", ("none", "lumped", "resolved"))
        self._tolerance = positive_number("tolerance", 2e-4 if tolerance is None else tolerance)
        if not 1e-8 <= self._tolerance <= 0.1:
            raise InputError(f"tolerance must be from 1e-8 to 0.1 V, not {self._tolerance:g}")
        if not isinstance(comm, MPI.Intracomm | None):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
        self._resolution = as_resolution(1 if resolution is None else resolution)
        self._comm = MPI.COMM_WORLD if comm is None else comm
        #: Whether it goes on from what release 0.1.0 stored, on that release's mesh.
        self._is_released = False
        self._basis = Basis.of(cell)
        #: The graded parameters that were given as functions of place.
        self._gradings: dict[str, Any] = {}
        self._discretise(graded={})
        self._check_volume()

    @property
    def cell(self) -> Cell:
        return self._cell

    @property
    def geometry(self) -> Geometry:
        return self._geometry

    @property
    def thermal(self) -> str:
        return self._thermal

    @property
    def comm(self) -> Any:
        return self._comm

    @property
    def unknowns(self) -> int:
        """The live values of c_e, φ_e, φ_s and j."""
        return self._discretisation.unknowns

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the geometry and the thermal data, and a large model's size."""
        notes = list(self._discretisation.domain.notes)
        if heat := self._discretisation.heat:
            notes += heat.describe(self._cell)
        if size := self._discretisation.demand.bytes:
            notes += [f"{self.unknowns:,} unknowns need about {size / 1e9:.2g} GB over all ranks"]
        return tuple(notes)

    def points(self, layer: str) -> Array:
        """The coordinates of all a layer's nodes, in the order of a graded parameter's values."""
        discretisation = self._discretisation
        points = discretisation.grading.nodes(one_of("layer", layer, LAYERS)).points
        sizes = discretisation.domain.thicknesses(self._cell.values)
        return np.asarray(discretisation.domain.stretched_points(points, sizes))

    def with_values(self, changes: Mapping[str, Any]) -> "Model":
        """The model of `cell.with_values(changes)`, on the same mesh and solver where it can be.

        A porosity, an active fraction or a rate constant may also vary in space: give a value for
        each of its layer's `points`, or a function of their coordinates x[0], x[1], x[2].
        """
        model = copy.copy(self)
        pairs = changes.items() if isinstance(changes, Mapping) else ()
        if fields := {name: value for name, value in pairs if is_field(name, value)}:
            changes = {name: value for name, value in pairs if name not in fields}
        model._cell = self._cell.with_values(changes)
        graded = {name: one for name, one in self._graded.items() if name not in changes} | fields
        kept = {name: one for name, one in self._gradings.items() if name not in changes} | fields
        model._gradings = {name: one for name, one in kept.items() if callable(one)}
        if not self._is_released:
            model._basis = Basis.of(model._cell)
        model._rebuild_if_needed(graded)
        model._check_volume()
        return model

    def solve(
        self,
        steps: Steps,
        *,
        initial: Initial = None,
        times: ArrayLike | None = None,
        time_step: float | None = None,
        scheme: str = "second-order",
        progress: Progress | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Run the steps of a protocol.

        `initial` is a state of charge, a rest voltage such as "3.7 V", or a result or its folder
        to go on from. With `times`, the result has rows at those that the run reaches.
        `time_step` turns error control off, and allows the `scheme` "backward-euler".
        `progress` is called after each time step with the step's number, the time and the voltage.
        A long run is saved to the file `checkpoint` as it goes, and resumes from it if it exists.
        """
        self._accuracy(time_step, scheme)
        check_callback(progress)
        wanted = None if times is None else checked_times(times)
        saved = None if checkpoint is None else Checkpoint(checkpoint, self._comm)
        steps, asked = flattened(steps), (initial, wanted, time_step, scheme)
        model = self._meshed_for([initial])
        parsed = model._parsed(steps)
        setting, log, start = model._begin(parsed, *asked)
        if saved:
            starts_from = start_identity(start, setting.discretisation, setting.cell)
            defining = step_identity(parsed), starts_from, time_step, scheme
            inputs = bytes.fromhex(digest(canonical([self._definition(), defining])))
            if not saved.suits(inputs) and not any(step.power for step in parsed):
                setting, log, inputs = self._begin_as_released(saved, steps, asked)
            saved.take_up(log, inputs)
        return Result(setting, log, wanted, progress, saved)

    def reduced_functional(
        self,
        steps: Steps,
        objective: Callable[["TapedResult"], Any],
        parameters: Iterable[str],
        *,
        initial: Initial = None,
        time_step: float | None = None,
        scheme: str = "second-order",
    ) -> "ReducedFunctional":
        """Tape a run, and `objective` of its `TapedResult`, as a function of the named parameters.

        The controls are their SI values, in the order given. That of a graded parameter is the
        array of its nodal values. Names such as "step0.current" and "step1.duration" belong to the
        protocol.
        """
        from dfn_fenicsx.adjoint.functional import StepwiseFunctional
        from dfn_fenicsx.adjoint.recorder import Recorder
        from dfn_fenicsx.taped_result import TapedResult

        if not callable(objective):
            raise InputError(f"objective must be a function of the result, not {objective!r}")
        if not isinstance(parameters, Iterable):
            raise InputError(f"parameters must be a list of names, not {parameters!r}")
        names = [parameters] if isinstance(parameters, str) else list(parameters)
        model = self._meshed_for([initial])._with_controls(names, for_fit=False)
        discretisation = model._discretisation
        parsed = model._parsed(steps)
        of_steps = step_values(parsed, names)
        accuracy = model._accuracy(time_step, scheme, exact=True)
        start = choose_start(discretisation, model._cell, initial, names)

        def record(recorder: Recorder) -> Any:
            latest = {n: float(recorder.controls[n].block_variable.saved_output) for n in of_steps}
            loads = model._loads(with_step_values(parsed, latest), recorder.cell)
            return objective(TapedResult(recorder.run(start, loads, accuracy, land=True), recorder))

        return StepwiseFunctional(discretisation, model._cell, names, record, of_steps)

    @property
    def _graded(self) -> Mapping[str, Array]:
        """For each graded parameter, its nodal values."""
        return self._discretisation.fields

    def _discretise(self, graded: Mapping[str, Any] | None = None) -> None:
        """Build the mesh and the solver anew, by default with the same graded parameters."""
        graded = self._graded if graded is None else graded
        mesh = self._geometry, self._resolution, self._comm
        self._discretisation = Discretisation(self._cell, *mesh, self._thermal, graded, self._basis)
        self._fields = Fields(self._discretisation)
        self._grade(graded)

    def _rebuild_if_needed(self, graded: Mapping[str, Any]) -> None:
        if self._discretisation.serves(self._cell, graded, self._basis):
            self._discretisation = self._discretisation.with_basis(self._basis)
            self._grade(graded)
        else:
            self._discretise(graded)

    def _begin(
        self,
        steps: Sequence[Step],
        initial: Initial,
        times: Array | None,
        time_step: float | None,
        scheme: str,
    ) -> tuple[Setting, Logbook, Start]:
        """A run that has yet to take its first step."""
        cell, discretisation = self._cell, self._discretisation
        accuracy, loads = self._accuracy(time_step, scheme), self._loads(steps, cell)
        start = choose_start(discretisation, cell, initial)
        parameters = discretisation.parameters(cell)
        march = AdaptiveIntegrator(
            discretisation.stepper, start.snapshot(cell), parameters, accuracy, land=True
        )
        inputs = self._inputs([initial], time_step, scheme) | {"steps": steps}
        run = Run(march, loads, times)
        log = Logbook(discretisation, run, parameters, accuracy.newton_tolerance)
        return Setting(cell, discretisation, self._fields, accuracy, self._comm, inputs), log, start

    def _begin_as_released(
        self, saved: Checkpoint, steps: Steps, asked: tuple[Any, ...]
    ) -> tuple[Setting, Logbook, bytes]:
        """The same run as release 0.1.0 made it, and the digest in its checkpoints."""
        (model, causes), cell = self._as_released(), self._cell
        parsed = model._parsed(steps)
        files = {step: step.measurement for step in parsed if step.measurement}
        read = {step: replace(step, measurement=as_released(one)) for step, one in files.items()}
        setting, log, _ = model._begin([read.get(step, step) for step in parsed], *asked)
        discretisation = model._discretisation
        one_c, heat = discretisation.one_c_current(cell), discretisation.heat
        start = SavedState.of(discretisation, log.history.last[END])
        inputs = version1.run_digest(
            cell, setting.inputs, one_c, heat.ambients(cell) if heat else None, start
        )
        if saved.suits(inputs):
            causes += version1.misreadings(files.values())
            causes += version1.smoothings(files, one_c, self._tolerance)
            version1.warn_of(f"The checkpoint {saved.path}", causes)
        return setting, log, inputs

    def _as_released(self) -> tuple["Model", list[str]]:
        """This model as release 0.1.0 built it, and what that changes in its results."""
        model = copy.copy(self)
        model._is_released, model._basis = True, version1.basis(self._cell, self._geometry)
        has_moved = model._basis.foils != self._basis.foils
        model._rebuild_if_needed({**self._graded, **(self._gradings if has_moved else {})})
        is_alike = model._discretisation.domain.values == self._discretisation.domain.values
        return model, [] if is_alike else ["with that release's foils, and not the cell's own"]

    def _meshed_for(self, starts: Iterable[Any]) -> "Model":
        """The foils shape a roll's mesh, so a state with other foils fits only their mesh."""
        if isinstance(self._geometry, JellyRoll):
            for state in map(saved_state, filter(is_state, starts)):
                if not state.fits(self._discretisation):
                    model, causes = self._as_released()
                    if state.fits(model._discretisation):
                        version1.warn_of("The initial state", causes)
                        return model
        return self

    def _check_volume(self) -> None:
        if self._discretisation.heat:
            warn_if_overfull(self._cell)

    def _grade(self, graded: Mapping[str, Any]) -> None:
        """Set the nodal values. The cell keeps their means, from which a start is worked out."""
        if not graded:
            return
        # A function is called once: its values then stay with their nodes, as they do on the tape.
        fields = {
            name: checked_field(name, given, self.points(name.partition(".")[0]))
            for name, given in graded.items()
        }
        self._discretisation = self._discretisation.with_fields(fields)
        nodes = self._discretisation.grading.nodes
        means = {name: float(nodes(name).weights @ values) for name, values in fields.items()}
        self._cell = self._cell._unchecked(means)

    def _definition(self) -> dict[str, Any]:
        """For a digest. Defaults are left out, so that a later release may add parameters."""
        cell = {name: one for name, one in self._cell._identity() if one != DEFAULTS.get(name)}
        # A mesh's file may have been replaced.
        outline = (
            mesh_identity(self._discretisation)[1] if isinstance(self._geometry, MeshFile) else ()
        )
        return {
            "cell": [cell, self._graded, self._cell._has_new_surface],
            "geometry": [self._geometry, [f"{one:.6g}" for one in outline]],
            "thermal": self._thermal,
            "resolution": asdict(self._resolution),
            "tolerance": self._tolerance,
        }

    def _inputs(self, starts: Iterable[Any], time_step: Any, scheme: str) -> dict[str, Any]:
        """For the record. An earlier result goes by its description, so that it can be freed."""
        return {
            "geometry": self._geometry,
            "thermal": self._thermal,
            "graded": dict(self._graded),
            "resolution": self._resolution,
            "tolerance": self._tolerance,
            "time_step": time_step,
            "scheme": scheme,
            "initial": [repr(one) if isinstance(one, Result) else one for one in starts],
        }

    def _parsed(self, steps: Steps) -> tuple[Step, ...]:
        return parse_steps(steps, self._discretisation.one_c_current(self._cell))

    def _loads(self, steps: Sequence[Step], cell: Cell) -> list[Load]:
        return protocol_loads(steps, self._discretisation, cell, self._tolerance)

    def _accuracy(self, time_step: float | None, scheme: str, exact: bool = False) -> Accuracy:
        first_order = one_of("scheme", scheme, ("second-order", "backward-euler")) != "second-order"
        if time_step is not None:
            time_step = positive_number("time_step", time_step)
        elif first_order:
            raise InputError("the scheme 'backward-euler' has no error control: give a time_step")
        newton = EXACT if exact or time_step else _NEWTON_SHARE * self._tolerance
        return Accuracy(self._tolerance, newton, time_step, first_order)

    def _with_controls(self, names: list[str], for_fit: bool = True) -> "Model":
        """This model, with each of these parameters a number of its own that the forms read."""
        if not names:
            raise InputError("name at least one parameter")
        own = [name for name in names if for_fit or not step_control(name)]
        for name in names:
            if name in own:
                self._cell.check_fittable(name)
            if names.count(name) > 1:
                raise InputError(f"the parameter {name} is named twice")
            if for_fit and name in self._graded:
                raise InputError(f"{name} varies in space, so it cannot be fitted as one number")
        varied.check_not_meshed(self._geometry, own)
        model = self.with_values(varied.implied_values(self._discretisation, self._cell, own))
        varied.check_effect(model._discretisation, own)
        return model
