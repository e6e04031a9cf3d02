"""A cell on a geometry: what users solve and differentiate."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.checks import check_callback, one_of, positive_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.submodel import Submodel
from dfn_fenicsx.geometry import Geometry, Resolution
from dfn_fenicsx.geometry.resolution import as_resolution
from dfn_fenicsx.geometry.shapes import checked_geometry
from dfn_fenicsx.physics.catalogue import THERMAL_MODELS, checked_physics
from dfn_fenicsx.protocol.schedule import Checkup, Schedule, steps_of
from dfn_fenicsx.protocol.steps import Steps, flattened
from dfn_fenicsx.runs.attempt import Progress
from dfn_fenicsx.runs.basis import Basis
from dfn_fenicsx.runs.checkpoint import Checkpoint
from dfn_fenicsx.runs.goal import Goal
from dfn_fenicsx.runs.probes import Probe, Probes
from dfn_fenicsx.runs.result import Result, checked_times
from dfn_fenicsx.runs.setup import LEAST_TOLERANCE, Setup
from dfn_fenicsx.runs.start import Initial
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solving import Request
from dfn_fenicsx.stack import MPI

if TYPE_CHECKING:
    from pyadjoint import ReducedFunctional

    from dfn_fenicsx.taped_result import TapedResult


class Model:
    """The DFN model of `cell`: P2D, or on a `Section` (P3D) or a geometry in 3D (P4D).

    `thermal` is "none", "lumped" (one temperature) or "resolved" (a field). `physics` adds
    submodels to the plain model: built-in ones by name, and your own as objects.
    Each run picks its mesh for an `accuracy` in volts RMS, by default 1e-3. `resolution` fixes the
    layers and particles instead: it is a `Resolution`, or a number that refines the default.
    `tolerance` fixes the error that one time step may add, in volts. Each of the `probes` becomes
    an output under its name. Every rank of `comm` must make the same calls.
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
        physics: Iterable[str | Submodel] = (),
        accuracy: float | None = None,
        probes: Mapping[str, Probe] | None = None,
    ) -> None:
        if not isinstance(cell, Cell):
            raise InputError(f"cell must be a Cell, as load_cell gives, not {cell!r}")
        geometry = checked_geometry(geometry)
        thermal = one_of("thermal", thermal or "none", THERMAL_MODELS)
        goal = Goal.of(accuracy, geometry, resolution, tolerance)
        tolerance = positive_number("tolerance", goal.tolerance if tolerance is None else tolerance)
        if not LEAST_TOLERANCE <= tolerance <= 0.1:
            raise InputError(f"tolerance must be from 1e-8 to 0.1 V, not {tolerance:g}")
        if not isinstance(comm, MPI.Intracomm | None):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
        given = as_resolution(1 if resolution is None else resolution), tolerance
        physics, comm = checked_physics(physics), MPI.COMM_WORLD if comm is None else comm
        setup = Setup(cell, geometry, thermal, physics, *given, comm, Basis.of(cell), goal)
        self._setup = setup.meshed({}, probes=Probes.checked(probes, geometry)).warned()

    @property
    def cell(self) -> Cell:
        """With the parameters of its `physics`."""
        return self._setup.cell

    @property
    def geometry(self) -> Geometry:
        return self._setup.geometry

    @property
    def thermal(self) -> str:
        return self._setup.thermal

    @property
    def physics(self) -> tuple[str, ...]:
        """The names of the submodels that were added."""
        return tuple(one.name for one in self._setup.physics)

    @property
    def comm(self) -> Any:
        return self._setup.comm

    @property
    def unknowns(self) -> int:
        """The live values of c_e, φ_e, φ_s and j, on the mesh that runs begin with."""
        return self._setup.discretisation.unknowns

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the geometry and the thermal data, and a large model's size."""
        notes = self._setup.notes()
        if size := self._setup.discretisation.memory.bytes:
            notes += [f"{self.unknowns:,} unknowns need about {size / 1e9:.2g} GB over all ranks"]
        return tuple(notes)

    def points(self, layer: str) -> Array:
        """The coordinates of all a layer's nodes, in the order of a graded parameter's values.

        In a thermal model, `layer` may be a named surface too.
        """
        one_of("layer", layer, (*LAYERS, *self._setup.discretisation.domain.leaders))
        return self._setup.points(layer if layer in LAYERS else f"surface.{layer}")

    def with_values(self, changes: Mapping[str, Any]) -> "Model":
        """The model of `cell.with_values(changes)`, on the same mesh and solver where it can be.

        A porosity, an active fraction or a rate constant may also vary in space: give a value for
        each of its layer's `points`, or a function of their coordinates x[0], x[1], x[2]. So may
        the cooling of a named surface. Names such as "geometry.width" change the geometry.
        """
        return model_of(self._setup.with_values(changes), self)

    def solve(
        self,
        steps: Steps,
        *,
        repeat: int = 1,
        skip_cycles: bool = False,
        checkup: Checkup | None = None,
        until_capacity: float | str | None = None,
        initial: Initial = None,
        times: ArrayLike | None = None,
        time_step: float | None = None,
        scheme: str = "second-order",
        progress: Progress | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Run the steps of a protocol, `repeat` times. Each time is one of the result's `cycles`.

        With `skip_cycles` only some of them are run, and the ageing between those is integrated.
        A `checkup` runs between cycles, and gives the result's `checkups`. `until_capacity` ends
        the run once the capacity has fallen to a share of its first, such as 0.8, or to "4 A.h".
        `initial` is a state of charge, a rest voltage such as "3.7 V", or a result or its folder
        to go on from. With `times`, the result has rows at those that the run reaches.
        `time_step` turns error control off, and allows the `scheme` "backward-euler".
        `progress` is called for each time step with the step's number, the time and the voltage.
        Quick steps are reported some at a time.
        A long run is saved to the file `checkpoint` as it goes, and resumes from it if it exists.
        """
        self._setup.accuracy(time_step, scheme)
        check_callback(progress)
        wanted = None if times is None else checked_times(times)
        saved = None if checkpoint is None else Checkpoint(checkpoint, self.comm)
        cycle = flattened(steps)
        schedule = Schedule.of(cycle, repeat, skip_cycles, checkup, until_capacity)
        request = Request(initial, wanted, time_step, scheme, schedule)
        steps = schedule.arranged(cycle, steps_of(checkup))
        return request.solve(self._setup, steps, progress, saved)

    def reduced_functional(
        self,
        steps: Steps,
        objective: Callable[["TapedResult"], Any],
        parameters: Iterable[str],
        *,
        repeat: int = 1,
        skip_cycles: bool = False,
        checkup: Checkup | None = None,
        initial: Initial = None,
        time_step: float | None = None,
        scheme: str = "second-order",
    ) -> "ReducedFunctional":
        """Tape a run, and `objective` of its `TapedResult`, as a function of the named parameters.

        The controls are their SI values, in the order given. That of a graded parameter is the
        array of its nodal values. Names such as "step0.current" and "step1.duration" belong to the
        protocol, and act in each of the `repeat` cycles. It keeps the mesh that suits the model's
        values, until its `refine()` finds that the latest ones need a finer one.
        """
        from dfn_fenicsx.protocol_functional import ProtocolFunctional

        names = _checked_controls(objective, parameters)
        setup = self._setup.meshed_for([initial]).with_controls(names, for_fit=False)
        cycle = flattened(steps)
        schedule = Schedule.of(cycle, repeat, skip_cycles, checkup)
        request = Request(initial, None, time_step, scheme, schedule)
        return ProtocolFunctional(setup, cycle, steps_of(checkup), objective, names, request)

    def impedance(self, frequencies: ArrayLike, initial: Initial = 0.5) -> NDArray[np.complex128]:
        """In ohms, at each of the `frequencies` in Hz. A negative imaginary part is capacitive.

        The cell rests at `initial`: a state of charge, a rest voltage such as "3.7 V", or None for
        its own stoichiometries. The double layer is always included.
        """
        from dfn_fenicsx.impedance.meshes import chosen_sweep
        from dfn_fenicsx.impedance.sweep import small_signal

        return chosen_sweep(small_signal(self._setup), frequencies, initial).at({}).impedance

    def impedance_functional(
        self,
        frequencies: ArrayLike,
        objective: Callable[[Any, Any], Any],
        parameters: Iterable[str],
        *,
        initial: Initial = 0.5,
    ) -> "ReducedFunctional":
        """Tape `objective(real, imag)` of the `impedance`, as a function of the named parameters.

        Its arguments are arrays of taped numbers. The controls are as in `reduced_functional`, and
        the mesh is the one that suits the model's values.
        """
        from dfn_fenicsx.impedance.functional import impedance_functional

        names = _checked_controls(objective, parameters)
        return impedance_functional(self._setup, frequencies, objective, names, initial)


def _checked_controls(objective: Any, parameters: Iterable[str]) -> list[str]:
    if not callable(objective):
        raise InputError(f"objective must be a function of the result, not {objective!r}")
    if not isinstance(parameters, Iterable):
        raise InputError(f"parameters must be a list of names, not {parameters!r}")
    return [parameters] if isinstance(parameters, str) else list(parameters)


def setup_of(model: Model) -> Setup:
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model, not {model!r}")
    return model._setup


def model_of(setup: Setup, like: Model) -> Model:
    model = copy.copy(like)
    model._setup = setup
    return model
