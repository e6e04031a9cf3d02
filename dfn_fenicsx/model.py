"""A cell on a geometry: what users solve and differentiate."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.cell.thermal_data import CELL_CAPACITY
from dfn_fenicsx.checks import check_callback, one_of, positive_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Geometry, JellyRoll, MeshFile, Pouch, Resolution, Section
from dfn_fenicsx.geometry.resolution import as_resolution
from dfn_fenicsx.protocol.controls import step_control, step_values, with_step_values
from dfn_fenicsx.protocol.steps import Step, Steps, parse_steps
from dfn_fenicsx.simulation.checkpoint import Checkpoint
from dfn_fenicsx.simulation.discretisation import Discretisation, meshed_parameters
from dfn_fenicsx.simulation.fields import Fields
from dfn_fenicsx.simulation.grading import checked_field, is_field
from dfn_fenicsx.simulation.loads import Load, protocol_loads
from dfn_fenicsx.simulation.logbook import Logbook
from dfn_fenicsx.simulation.result import Progress, Result, Setting, checked_times
from dfn_fenicsx.simulation.run import Run
from dfn_fenicsx.simulation.start import Initial, choose_start
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.marching import EXACT, Accuracy, March
from dfn_fenicsx.stack import MPI

if TYPE_CHECKING:
    from pyadjoint import ReducedFunctional

    from dfn_fenicsx.adjoint.taped_result import TapedResult

_NAMED_GEOMETRIES: dict[str, Geometry] = {"p2d": None, "p3d": Section(), "pouch": Pouch()}
# Of the tolerance on a time step, the share that Newton's method may leave.
_NEWTON_SHARE = 0.05


class Model:
    """The DFN model of `cell`: P2D, or on a `Section` (P3D) or a geometry in 3D (P4D).

    `thermal` is "none", "lumped" (one temperature) or "resolved" (a field).
    `resolution` is a `Resolution`, or a number that refines the default. `tolerance` is the error
    that one time step may add, in volts. Every rank of `comm` must make the same calls.
    """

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
        if isinstance(geometry, str):
            geometry = _NAMED_GEOMETRIES[one_of("geometry", geometry, _NAMED_GEOMETRIES)]
        if not isinstance(geometry, Pouch | Section | JellyRoll | MeshFile | None):
            raise InputError(
                "geometry must be None, a Section, a Pouch, a Stack, a JellyRoll or a MeshFile, "
                f"not {geometry!r}"
            )
        self._thermal = one_of("thermal", thermal or "none", ("none", "lumped", "resolved"))
        #: For each graded parameter, its nodal values.
        self._graded: dict[str, Any] = {}
        tolerance = positive_number("tolerance", 2e-4 if tolerance is None else tolerance)
        if not 1e-8 <= tolerance <= 0.1:
            raise InputError(f"tolerance must be from 1e-8 to 0.1 V, not {tolerance:g}")
        if not isinstance(comm, MPI.Intracomm | None):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
        self._cell, self._geometry, self._tolerance = cell, geometry, tolerance
        self._resolution = as_resolution(1 if resolution is None else resolution)
        self._comm = MPI.COMM_WORLD if comm is None else comm
        self._discretise()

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
        heat, demand = self._discretisation.heat, self._discretisation.demand.bytes
        domain = self._discretisation.domain
        notes = domain.notes + (heat.describe(self._cell) if heat else ())
        if demand:
            notes += (
                f"{self.unknowns:,} unknowns need about {demand / 1e9:.2g} GB over all ranks",
            )
        return notes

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
        model._graded = {k: v for k, v in self._graded.items() if k not in changes} | fields
        if self._discretisation.serves(model._cell, model._graded):
            model._grade()
        else:
            model._discretise()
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
        discretisation, accuracy = self._discretisation, self._accuracy(time_step, scheme)
        check_callback(progress)
        wanted = None if times is None else checked_times(times)
        parsed = parse_steps(steps, discretisation.one_c_current(self._cell))
        loads = self._loads(parsed, self._cell)
        snapshot = choose_start(discretisation, self._cell, initial).snapshot(self._cell)
        parameters = discretisation.parameters(self._cell)
        run = Run(March(discretisation.stepper, snapshot, parameters, accuracy, land=True), loads)
        inputs = self._inputs([initial], time_step, scheme) | {"steps": parsed}
        setting = Setting(self._cell, discretisation, self._fields, accuracy, self._comm, inputs)
        log, saved = Logbook(discretisation, run, parameters, accuracy.newton_tolerance), None
        if checkpoint is not None:
            defining = self._geometry, self._resolution, self._thermal, accuracy, loads
            text = repr((defining, self._cell._identity()))
            saved = Checkpoint(checkpoint, self._comm, discretisation, log, text)
            saved.resume()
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
        from dfn_fenicsx.adjoint.taped_result import TapedResult

        if not callable(objective):
            raise InputError(f"objective must be a function of the result, not {objective!r}")
        if not isinstance(parameters, Iterable):
            raise InputError(f"parameters must be a list of names, not {parameters!r}")
        names = [parameters] if isinstance(parameters, str) else list(parameters)
        model = self._with_controls(names, for_fit=False)
        discretisation = model._discretisation
        parsed = parse_steps(steps, discretisation.one_c_current(model._cell))
        of_steps = step_values(parsed, names)
        accuracy = model._accuracy(time_step, scheme, exact=True)
        start = choose_start(discretisation, model._cell, initial, names)

        def record(recorder: Recorder) -> Any:
            latest = {n: float(recorder.controls[n].block_variable.saved_output) for n in of_steps}
            loads = model._loads(with_step_values(parsed, latest), recorder.cell)
            return objective(TapedResult(recorder.run(start, loads, accuracy, land=True), recorder))

        return StepwiseFunctional(discretisation, model._cell, names, record, of_steps)

    def _discretise(self) -> None:
        self._discretisation = Discretisation(
            self._cell, self._geometry, self._resolution, self._comm, self._thermal, self._graded
        )
        self._fields = Fields(self._discretisation)
        self._grade()

    def _grade(self) -> None:
        """Set the nodal values. The cell keeps their means, from which a start is worked out."""
        if not self._graded:
            return
        # A function is called once: its values then stay with their nodes, as they do on the tape.
        self._graded = fields = {
            name: checked_field(name, given, self.points(name.partition(".")[0]))
            for name, given in self._graded.items()
        }
        nodes = self._discretisation.grading.nodes
        means = {name: float(nodes(name).weights @ values) for name, values in fields.items()}
        self._cell = self._cell._unchecked(means)
        self._discretisation = self._discretisation.with_fields(fields)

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

    def _loads(self, steps: Sequence[Step], cell: Cell) -> list[Load]:
        one_c = self._discretisation.one_c_current(self._cell)
        heat = self._discretisation.heat
        ambients = heat.ambients(cell) if heat else None
        return protocol_loads(steps, cell, one_c, self._tolerance, ambients)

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
        if meshed := [name for name in meshed_parameters(self._geometry) if name in names]:
            name, shape = meshed[0], type(self._geometry).__name__
            raise InputError(f"{name} sizes the mesh of a {shape}, so it has no derivative there")
        heat = self._discretisation.heat
        implied = heat.implied(self._cell) if heat else {}
        missing = [name for name in own if name not in self._cell.values]
        kind = f"the {self._thermal} thermal" if heat else "an isothermal"
        if heat and {*CELL_CAPACITY} & {*missing}:
            missing = [*missing, *CELL_CAPACITY]
        for name in missing:
            if name not in implied and not name.endswith(".solid_bruggeman"):
                raise InputError(f"{name} has no value in {self._cell.name} and {kind} model")
        model = self.with_values(
            {n: implied[n] if n in implied else self._cell[n] for n in missing}
        )
        read = model._discretisation.stage.equations.parameter_names
        starts = {f"{side}.initial_stoichiometry" for side in ("negative", "positive")}
        read |= {*starts, "electrolyte.initial_concentration"}
        read |= {"cell.initial_temperature"} if heat else set()
        for name in own:
            if name not in read:
                raise InputError(f"{name} has no effect on {kind} model")
        return model
