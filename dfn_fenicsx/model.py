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
    """The DFN model of a cell: P2D, or on a `Section` (P3D) or a geometry in 3D (P4D).

    The first model of its kind compiles its forms, which are then kept on disk.

    Args:
        cell: the parameters, as `load_cell` gives them.
        geometry: a `Section`, `Pouch`, `Stack`, `JellyRoll`, `FlatRoll` or `MeshFile`. Without one
            the model is P2D, which each rank solves whole.
        thermal: "none", "lumped" for one temperature, or "resolved" for a field.
        resolution: fixes the mesh of the layers and particles: a `Resolution`, or a factor on the
            default one. Without it, each run picks its own.
        tolerance: fixes the error that one time step may add, in V.
        comm: an mpi4py communicator, by default of all ranks. Each must make the same calls.
        physics: submodels to add: built-in ones by name, and your own as objects.
        accuracy: the voltage's error for which runs pick their mesh, in V RMS: 1e-3 by default.
        probes: a dict of `Probe` by name. Each becomes an output under that name.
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
        """The cell, with the parameters of the model's `physics` added."""
        return self._setup.cell

    @property
    def geometry(self) -> Geometry:
        """The geometry, or None for P2D."""
        return self._setup.geometry

    @property
    def thermal(self) -> str:
        """The thermal model: "none", "lumped" or "resolved"."""
        return self._setup.thermal

    @property
    def physics(self) -> tuple[str, ...]:
        """The names of the submodels that were added."""
        return tuple(one.name for one in self._setup.physics)

    @property
    def comm(self) -> Any:
        """The communicator of the ranks that share the model."""
        return self._setup.comm

    @property
    def unknowns(self) -> int:
        """The number of values of c_e, φ_e, φ_s and j, on the mesh that runs begin with."""
        return self._setup.discretisation.unknowns

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the geometry and the thermal data, and a large model's size."""
        notes = self._setup.notes()
        if size := self._setup.discretisation.memory.bytes:
            notes += [f"{self.unknowns:,} unknowns need about {size / 1e9:.2g} GB over all ranks"]
        return tuple(notes)

    def points(self, layer: str) -> Array:
        """The coordinates of a layer's nodes in m, in the order of a graded parameter's values.

        Args:
            layer: "negative", "separator" or "positive", or in a thermal model a named surface.
        """
        one_of("layer", layer, (*LAYERS, *self._setup.discretisation.domain.leaders))
        return self._setup.points(layer if layer in LAYERS else f"surface.{layer}")

    def with_values(self, changes: Mapping[str, Any]) -> "Model":
        """A new model with some parameters changed, on the same mesh and solver where it can be.

        Args:
            changes: as for `Cell.with_values`. A porosity, an active fraction, a rate constant or
                the cooling of a named surface may also vary in space: give a value for each of its
                `points`, or a function of their coordinates x[0], x[1], x[2] in m. Names such as
                "geometry.width" change the geometry.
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
        """Run a protocol.

        Args:
            steps: one step or a list. Each is a sentence, such as "Discharge at 1C until 3 V", or a
                `Measurement` to replay.
            repeat: how often to run the steps. Each time is one of the result's `cycles`.
            skip_cycles: whether to run only some cycles, and integrate the ageing between them.
            checkup: steps to run between cycles, which give the result's `checkups`.
            until_capacity: end the run once the capacity has fallen to this share of its first
                value, such as 0.8, or to a text such as "4 A.h".
            initial: a state of charge from 0 to 1, a rest voltage such as "3.7 V", or a result or
                its folder to go on from. By default, the cell's own initial state.
            times: in s. The result has rows at those that the run reaches. By default, it has
                enough rows to interpolate between.
            time_step: a fixed step in s, which turns error control off.
            scheme: "second-order", or with a `time_step` also "backward-euler".
            progress: it is called for each time step with the protocol step's number, the time in s
                and the voltage in V. Quick steps are reported some at a time.
            checkpoint: a file to which a long run is saved as it goes. If it exists, the run
                resumes from it.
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
        """Tape a run and a function of it, to evaluate and differentiate by some parameters.

        It gives a pyadjoint `ReducedFunctional`: call it with new values, or ask for its
        `derivative()`. It keeps the mesh that suits the model's values, until its `refine()` finds
        that the latest ones need a finer one.

        Args:
            steps: as in `solve`.
            objective: a function from a `TapedResult` to one number.
            parameters: the names of the controls, which are their SI values in this order. That of
                a graded parameter is the array of its nodal values. Names such as "step0.current"
                and "step1.duration" belong to the protocol, and act in every cycle.
            repeat: as in `solve`.
            skip_cycles: as in `solve`.
            checkup: as in `solve`.
            initial: as in `solve`.
            time_step: as in `solve`, in s.
            scheme: as in `solve`.
        """
        from dfn_fenicsx.protocol_functional import ProtocolFunctional

        names = _checked_controls(objective, parameters)
        setup = self._setup.meshed_for([initial]).with_controls(names, for_fit=False)
        cycle = flattened(steps)
        schedule = Schedule.of(cycle, repeat, skip_cycles, checkup)
        request = Request(initial, None, time_step, scheme, schedule)
        return ProtocolFunctional(setup, cycle, steps_of(checkup), objective, names, request)

    def impedance(self, frequencies: ArrayLike, initial: Initial = 0.5) -> NDArray[np.complex128]:
        """The impedance at rest, in complex Ω. A negative imaginary part is capacitive.

        The double layer is always included.

        Args:
            frequencies: in Hz.
            initial: a state of charge from 0 to 1, a rest voltage such as "3.7 V", or None for the
                cell's own stoichiometries.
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
        """Tape a function of the `impedance`, on the mesh that suits the model's values.

        Args:
            frequencies: in Hz.
            objective: a function from the real and the imaginary parts, as arrays of taped numbers
                in Ω, to one number.
            parameters: the names of the controls, as in `reduced_functional`.
            initial: as in `impedance`.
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
