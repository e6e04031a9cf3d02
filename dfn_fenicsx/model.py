"""A cell on a geometry: what users solve and differentiate."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import one_of, positive_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Geometry, Pouch, Resolution, Section
from dfn_fenicsx.geometry.resolution import as_resolution
from dfn_fenicsx.protocol.steps import Steps, parse_steps
from dfn_fenicsx.simulation.discretisation import Discretisation
from dfn_fenicsx.simulation.fields import Fields
from dfn_fenicsx.simulation.loads import Load, protocol_loads
from dfn_fenicsx.simulation.result import Progress, Result, Setting, checked_times
from dfn_fenicsx.simulation.run import Run
from dfn_fenicsx.simulation.start import Initial, choose_start
from dfn_fenicsx.solver.marching import EXACT, Accuracy, March
from dfn_fenicsx.stack import MPI

if TYPE_CHECKING:
    from pyadjoint import ReducedFunctional

    from dfn_fenicsx.adjoint.taped_result import TapedResult

_NAMED_GEOMETRIES: dict[str, Geometry] = {"p2d": None, "p3d": Section(), "pouch": Pouch()}
# Of the tolerance on a time step, the share that Newton's method may leave.
_NEWTON_SHARE = 0.05


class Model:
    """The DFN model of `cell`: P2D, or on a `Section` (P3D) or a `Pouch` (P4D).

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
        if not isinstance(geometry, Pouch | Section | None):
            raise InputError(f"geometry must be None, a Section or a Pouch, not {geometry!r}")
        if one_of("thermal", thermal or "none", ("none", "lumped", "resolved")) != "none":
            raise InputError(f"thermal {thermal!r} is not available: the model is isothermal")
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
    def comm(self) -> Any:
        return self._comm

    @property
    def unknowns(self) -> int:
        """The live values of c_e, φ_e, φ_s and j."""
        return self._discretisation.unknowns

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the geometry."""
        return self._discretisation.domain.notes

    def with_values(self, changes: Mapping[str, Any]) -> "Model":
        """The model of `cell.with_values(changes)`, on the same mesh and solver where it can be."""
        model = copy.copy(self)
        model._cell = self._cell.with_values(changes)
        if not self._discretisation.serves(model._cell):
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
    ) -> Result:
        """Run the steps of a protocol.

        `initial` is a state of charge, a rest voltage such as "3.7 V", or a result or its folder
        to go on from. With `times`, the result has rows at those that the run reaches.
        `time_step` turns error control off, and allows the `scheme` "backward-euler".
        `progress` is called after each time step with the step's number, the time and the voltage.
        """
        discretisation, accuracy = self._discretisation, self._accuracy(time_step, scheme)
        wanted = None if times is None else checked_times(times)
        parsed = parse_steps(steps, discretisation.one_c_current(self._cell))
        loads = self._loads(parsed)
        snapshot = choose_start(discretisation, self._cell, initial).snapshot(self._cell)
        parameters = discretisation.parameters(self._cell)
        run = Run(March(discretisation.stepper, snapshot, parameters, accuracy, land=True), loads)
        inputs = self._inputs([initial], time_step, scheme) | {"steps": parsed}
        setting = Setting(self._cell, discretisation, self._fields, accuracy, self._comm, inputs)
        return Result(setting, run, wanted, progress)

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

        The controls are their SI values, in the order given.
        """
        from dfn_fenicsx.adjoint.functional import StepwiseFunctional
        from dfn_fenicsx.adjoint.recorder import Recorder
        from dfn_fenicsx.adjoint.taped_result import TapedResult

        if not callable(objective):
            raise InputError(f"objective must be a function of the result, not {objective!r}")
        names = [parameters] if isinstance(parameters, str) else list(parameters)
        model = self._with_controls(names)
        discretisation, loads = model._discretisation, model._loads(steps)
        accuracy = model._accuracy(time_step, scheme, exact=True)
        start = choose_start(discretisation, model._cell, initial, names)

        def record(recorder: Recorder) -> Any:
            return objective(TapedResult(recorder.run(start, loads, accuracy, land=True)))

        return StepwiseFunctional(discretisation, model._cell, names, record)

    def _discretise(self) -> None:
        self._discretisation = Discretisation(
            self._cell, self._geometry, self._resolution, self._comm
        )
        self._fields = Fields(self._discretisation)

    def _inputs(self, starts: Iterable[Any], time_step: Any, scheme: str) -> dict[str, Any]:
        """For the record. An earlier result goes by its description, so that it can be freed."""
        return {
            "geometry": self._geometry,
            "resolution": self._resolution,
            "tolerance": self._tolerance,
            "time_step": time_step,
            "scheme": scheme,
            "initial": [repr(one) if isinstance(one, Result) else one for one in starts],
        }

    def _loads(self, steps: Steps) -> list[Load]:
        one_c = self._discretisation.one_c_current(self._cell)
        return protocol_loads(parse_steps(steps, one_c), self._cell, one_c, self._tolerance)

    def _accuracy(self, time_step: float | None, scheme: str, exact: bool = False) -> Accuracy:
        first_order = one_of("scheme", scheme, ("second-order", "backward-euler")) != "second-order"
        if time_step is not None:
            time_step = positive_number("time_step", time_step)
        elif first_order:
            raise InputError("the scheme 'backward-euler' has no error control: give a time_step")
        newton = EXACT if exact or time_step else _NEWTON_SHARE * self._tolerance
        return Accuracy(self._tolerance, newton, time_step, first_order)

    def _with_controls(self, names: list[str]) -> "Model":
        """This model, with each of these parameters a number of its own that the forms read."""
        if not names:
            raise InputError("name at least one parameter")
        for name in names:
            self._cell.check_fittable(name)
            if names.count(name) > 1:
                raise InputError(f"the parameter {name} is named twice")
        if "cell.electrode_area" in names and self._geometry is not None:
            raise InputError("cell.electrode_area sizes the mesh, so it can be varied in P2D only")
        implied = {name: self._cell[name] for name in names if name not in self._cell.values}
        model = self.with_values(implied)
        read = model._discretisation.stage.equations.scalar_names
        for name in names:
            if name not in read and ".initial_" not in name:
                raise InputError(f"{name} has no effect on an isothermal model")
        return model
