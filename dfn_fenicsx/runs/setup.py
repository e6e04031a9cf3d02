"""All that a model is made from, and what it builds of that."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.ageing import OF_AGEING
from dfn_fenicsx.cell.composition import check_names
from dfn_fenicsx.cell.parameter_set import declaring, has_new_surface, listed, provenance, revised
from dfn_fenicsx.cell.parameters import DEFAULTS, plain_name
from dfn_fenicsx.cell.pybamm_values import in_own_names
from dfn_fenicsx.cell.thermal_data import warn_if_overfull
from dfn_fenicsx.cell.thermal_parameters import surface_of
from dfn_fenicsx.checks import one_of, positive_number
from dfn_fenicsx.errors import InputError, InputWarning
from dfn_fenicsx.forms.analysis import law_digests
from dfn_fenicsx.forms.declarations import Declarations
from dfn_fenicsx.forms.submodel import BuiltIn, Submodel
from dfn_fenicsx.geometry import Geometry, JellyRoll, MeshFile, Resolution
from dfn_fenicsx.geometry.controls import moves_the_plane, of_the_geometry, with_shape
from dfn_fenicsx.geometry.refinement import MeshRecipe, Refinement, columns_of
from dfn_fenicsx.geometry.resolution import resolution_of
from dfn_fenicsx.physics.catalogue import THERMAL_MODELS, built_in_names, whole_model
from dfn_fenicsx.physics.circuit import VaryingSize
from dfn_fenicsx.physics.radial import RadialBasis
from dfn_fenicsx.physics.surface_heat import warn_of_long_steps
from dfn_fenicsx.protocol.controls import step_control
from dfn_fenicsx.protocol.steps import Step, Steps, parse_steps
from dfn_fenicsx.runs import varied, version1
from dfn_fenicsx.runs.basis import Basis
from dfn_fenicsx.runs.discretisation import Discretisation, radial_bases
from dfn_fenicsx.runs.goal import USUAL_ACCURACY, Goal
from dfn_fenicsx.runs.grading import GradedValues, called, is_field
from dfn_fenicsx.runs.probes import Probes
from dfn_fenicsx.runs.result import Result
from dfn_fenicsx.runs.saved_state import mesh_identity
from dfn_fenicsx.runs.shape_controls import carrying, meshed_at, shape_among
from dfn_fenicsx.runs.start import Initial, Start, choose_start, is_state, saved_state
from dfn_fenicsx.runs.thermal_body import construction_of
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.linear.options import only, options_with
from dfn_fenicsx.solver.time.integrator import Accuracy
from dfn_fenicsx.solver.time.native import EXACT
from dfn_fenicsx.solver.time.stage import OPTIONS_PREFIX

# Of the tolerance on a time step, the share that Newton's method may leave.
_NEWTON_SHARE = 0.05
LEAST_TOLERANCE = 1e-8
# A shape whose cells have changed by this factor is worth a new mesh.
_MOST_DISTORTION = 1.25
# How many other meshes a model keeps: in P2D, and in 2D or 3D.
_KEPT_MESHES = {True: 12, False: 1}


@dataclass(frozen=True)
class Setup:
    cell: Cell
    geometry: Geometry
    thermal: str
    #: What is added to the plain model.
    physics: tuple[Submodel, ...]
    resolution: Resolution
    tolerance: float
    comm: Any
    basis: Basis
    goal: Goal
    probes: Probes = Probes()  # noqa: RUF009 (it is frozen)
    #: `meshed` builds it.
    discretisation: Discretisation = None  # type: ignore[assignment]
    #: The graded parameters that were given as functions of place.
    gradings: Mapping[str, Any] = field(default_factory=dict)
    #: Whether it goes on from what release 0.1.0 stored, on that release's mesh.
    is_released: bool = False
    #: A model's own setup has none. Runs refine it.
    refinement: Refinement = Refinement()  # noqa: RUF009 (it is frozen)
    #: The mesh in 2D or 3D for which this one in P2D stands.
    whole: Discretisation | None = None
    #: The user's PETSc options as they were when it was built, which its other meshes get too.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: The latest other meshes of this model, by their recipes.
    others: dict[Any, Discretisation] = field(default_factory=dict)

    @property
    def recipe(self) -> MeshRecipe:
        return MeshRecipe(self.resolution, columns_of(self.geometry), self.refinement.in_space)

    @property
    def radial_bases(self) -> dict[str, RadialBasis]:
        return radial_bases(self.cell, self.recipe, built_in_names(self.physics))

    @property
    def graded(self) -> Mapping[str, GradedValues]:
        """For each graded parameter, its nodal values."""
        return self.discretisation.fields

    def meshed(self, graded: Mapping[str, Any], **changes: Any) -> "Setup":
        """With a new mesh and solver, for these graded parameters and changes of its own."""
        own = replace(replace(self, others={}), **changes)
        physics = *own.physics, *[VaryingSize()] * bool(own.basis.shape and own.geometry)
        built = construction_of(own.cell, (own.whole or own).geometry, own.whole is not None)
        heat = THERMAL_MODELS[own.thermal](built)
        declared = Declarations(whole_model(own.cell, own.radial_bases, heat, physics))
        cell, mesh = (
            declaring(own.cell, declared.parameters),
            (own.geometry, own.recipe, own.comm),
        )
        discretisation = Discretisation(
            cell, *mesh, declared, heat, graded, own.basis, own.probes, own.whole
        )
        own = replace(own, cell=cell, discretisation=discretisation)
        return replace(own, options=options_with(OPTIONS_PREFIX))._with_graded(graded)

    def refined(self, refinement: Refinement) -> "Setup":
        """`self` is as the user gave it, or a column that stands for that."""
        if refinement.in_space == self.refinement.in_space:
            return self if refinement == self.refinement else replace(self, refinement=refinement)
        return self._other(self.graded, refinement=refinement)

    def column(self, resistance: float) -> "Setup":
        """In P2D, with this mesh's size, heat and cells through the layers, and further ohms."""
        discretisation, name = self.discretisation, "cell.contact_resistance"
        graded = {
            name: discretisation.grading.profile(name, one)
            for name, one in self.graded.items()
            if not surface_of(name)
        }
        return self._other(
            graded if discretisation.domain.columns else {},
            cell=revised(self.cell, {name: self.cell[name] + resistance}),
            geometry=None,
            thermal="none" if self.thermal == "none" else "lumped",
            resolution=resolution_of(discretisation.domain, self.resolution),
            whole=discretisation,
            options={},
        )

    def for_trials(self) -> "Setup":
        """The user's PETSc options reach only the user's own runs."""
        return self._other(self.graded, options={}) if self.options else self

    def pinned(self, has_aged: bool = False) -> "Setup":
        return replace(self, goal=replace(self.goal, is_pinned=True, has_aged=has_aged))

    def start(self, initial: Initial, fitted: Iterable[str] = ()) -> Start:
        if is_state(initial):
            self._check_plane_stays("a saved state")
        return choose_start(self.discretisation, self.cell, initial, fitted, self._rebuilt)

    def with_values(self, changes: Mapping[str, Any]) -> "Setup":
        if isinstance(changes, Mapping):
            changes = in_own_names(changes, self.cell.values, self.cell.notes)
            if of_the_geometry(changes, self.geometry):
                return self._with_geometry(changes)
        pairs, known = (
            changes.items() if isinstance(changes, Mapping) else (),
            provenance(self.cell).known,
        )
        if fields := {name: value for name, value in pairs if is_field(known, name, value)}:
            check_names(fields, self.cell.values)
            changes = {name: value for name, value in pairs if name not in fields}
            changes |= varied.on_surfaces(self.discretisation, self.cell, fields)
        cell = self.basis.as_meshed(self.cell).with_values(changes)
        graded = {name: one for name, one in self.graded.items() if name not in changes} | fields
        kept = {name: one for name, one in self.gradings.items() if name not in changes} | fields
        gradings = {name: one for name, one in kept.items() if callable(one)}
        basis = replace(self.basis, shape=()) if self.is_released else Basis.of(cell)
        return replace(self, cell=cell, gradings=gradings, basis=basis)._reused(graded).warned()

    def revised(self, values: Mapping[str, Any]) -> "Setup":
        """With a search's values of its controls, which are not checked again."""
        graded = {name: values.get(name, one) for name, one in self.graded.items()}
        numbers = {name: float(one) for name, one in values.items() if name not in graded}
        return replace(self, cell=revised(self.cell, numbers))._with_graded(graded)

    def remeshed(self, values: Mapping[str, Any], if_distorted: bool = True) -> "Setup":
        """Itself, unless a search's values have moved the shape too far for its mesh."""
        cell, metric = self.revised(values).cell, self.discretisation.metric
        distortion = metric.distortion(cell) if metric else 1.0
        if distortion < (_MOST_DISTORTION if if_distorted else math.inf):
            return self
        shape = {name: cell.values[name] for name, _ in self.basis.shape}
        try:
            return self._moving(*meshed_at(self.cell, self.geometry, self.basis, shape))
        except InputError:
            if distortion == math.inf:
                raise
            return self

    def cell_with(self, names: Any) -> Cell:
        """Its cell, which carries those of a user's names that are controls of the shape."""
        names = names if isinstance(names, Mapping) else ()
        return carrying(self.cell, shape_among(names, self.cell, self.geometry, self.basis))

    def with_controls(self, names: Sequence[str], for_fit: bool = True) -> "Setup":
        """With each of these parameters a number of its own that the forms read."""
        if not names:
            raise InputError("name at least one parameter")
        own = [name for name in names if for_fit or not step_control(name)]
        shape = shape_among([*dict(self.basis.shape), *own], self.cell, self.geometry, self.basis)
        cell = carrying(self.cell, shape)
        for name in names:
            if name in own:
                cell.check_fittable(name)
            if names.count(name) > 1:
                raise InputError(f"the parameter {name} is named twice")
            if for_fit and name in self.graded:
                raise InputError(f"{name} varies in space, so it cannot be fitted as one number")
        own = [name for name in own if name not in shape]
        varied.check_not_meshed(self.geometry, own)
        self.probes.check_stay_put(self.geometry, own)
        varied.check_declared(self.discretisation, own)
        setup = self.with_values(varied.implied_values(self.discretisation, self.cell, own))
        varied.check_effect(setup.discretisation, own, for_fit)
        if not shape:
            return setup
        geometry, basis = meshed_at(setup.cell, setup.geometry, setup.basis, shape)
        return replace(setup, cell=carrying(setup.cell, shape))._moving(geometry, basis)

    def as_released(self) -> tuple["Setup", list[str]]:
        """As release 0.1.0 built it, and what that changes in its results."""
        basis = version1.basis(self.cell, self.geometry)
        graded = {**self.graded, **(self.gradings if basis.foils != self.basis.foils else {})}
        setup = replace(self.pinned(), is_released=True, basis=basis)._reused(graded)
        is_alike = setup.discretisation.domain.values == self.discretisation.domain.values
        return setup, [] if is_alike else ["with that release's foils, and not the cell's own"]

    def meshed_for(self, starts: Iterable[Any]) -> "Setup":
        """The foils shape a roll's mesh, so a state with other foils fits only their mesh."""
        if isinstance(self.geometry, JellyRoll):
            for start in filter(is_state, starts):
                state = saved_state(start, self.discretisation)
                recipe = state.likely_recipe(self.discretisation)
                if not state.fits(self._rebuilt(recipe)):
                    setup, causes = self.as_released()
                    if state.fits(setup._rebuilt(recipe)):
                        version1.warn_of("The initial state", causes)
                        return setup
        return self

    def warned(self) -> "Setup":
        if heat := self.discretisation.heat:
            warn_if_overfull(self.cell)
            heat.check_geometry_has(provenance(self.cell).altered)
        for message in varied.undeclared(self.discretisation, provenance(self.cell).altered):
            warnings.warn(message, InputWarning, stacklevel=3)
        return self

    def notes(self) -> list[str]:
        """What was assumed about the geometry and the thermal data, and what is left unused."""
        discretisation, cell = self.discretisation, self.cell
        names = (x for x in (*cell.values, *cell.functions) if plain_name(x) not in OF_AGEING)
        of_heat = discretisation.heat.describe(cell) if discretisation.heat else ()
        return [
            *discretisation.domain.notes,
            *of_heat,
            *varied.undeclared(discretisation, names),
        ]

    def points(self, layer: str, keep: bool = True) -> Array:
        domain, grading = self.discretisation.domain, self.discretisation.grading
        thicknesses = domain.thicknesses(self.cell.values)
        return np.asarray(domain.stretched_points(grading.points(layer, keep), thicknesses))

    def parsed(self, steps: Steps) -> tuple[Step, ...]:
        return parse_steps(steps, self.discretisation.one_c_current(self.cell))

    def accuracy(self, time_step: float | None, scheme: str, exact: bool = False) -> Accuracy:
        tolerance = max(self.tolerance / 8**self.refinement.steps, LEAST_TOLERANCE)
        first_order = one_of("scheme", scheme, ("second-order", "backward-euler")) != "second-order"
        if time_step is not None:
            time_step = positive_number("time_step", time_step)
            if self.discretisation.heat:
                warn_of_long_steps(self.cell, time_step)
        elif first_order:
            raise InputError("the scheme 'backward-euler' has no error control: give a time_step")
        newton = EXACT if exact or time_step else _NEWTON_SHARE * tolerance
        return Accuracy(tolerance, newton, time_step, first_order)

    def definition(self) -> dict[str, Any]:
        """For a digest. Defaults are left out, so that a later release may add parameters."""
        cell = {name: one for name, one in listed(self.cell) if one != DEFAULTS.get(name)}
        # A mesh's file may have been replaced.
        is_file, declared = (
            isinstance(self.geometry, MeshFile),
            self.discretisation.equations.declared,
        )
        outline = mesh_identity(self.discretisation)[1] if is_file else ()
        graded = {name: np.asarray(values) for name, values in self.graded.items()}
        return {
            "cell": [cell, graded, has_new_surface(self.cell)],
            "geometry": [self.geometry, [f"{one:.6g}" for one in outline]],
            "thermal": self.thermal,
            "physics": {
                one.name: isinstance(one, BuiltIn) or law_digests(declared, one.name)
                for one in self.physics
            },
            "resolution": asdict(self.resolution),
            "tolerance": self.tolerance,
            **({} if self.goal.volts == USUAL_ACCURACY else {"accuracy": self.goal.volts}),
            **self.probes.recorded(),
        }

    def inputs(self, starts: Iterable[Any], time_step: Any, scheme: str) -> dict[str, Any]:
        """For the record. An earlier result goes by its description, so that it can be freed."""
        return {
            "geometry": self.geometry,
            "thermal": self.thermal,
            "physics": [one.name for one in self.physics],
            **self.probes.recorded(),
            "graded": dict(self.graded),
            "resolution": self.resolution,
            "accuracy": self.goal.volts,
            "tolerance": self.tolerance,
            "time_step": time_step,
            "scheme": scheme,
            "initial": [repr(one) if isinstance(one, Result) else one for one in starts],
        }

    def _with_geometry(self, changes: Mapping[str, Any]) -> "Setup":
        """Some of the changes are the geometry's own."""
        geometry = with_shape(self.cell, self.geometry, changes)
        own = of_the_geometry(changes, self.geometry)
        others = {name: value for name, value in changes.items() if name not in own}
        known = provenance(self.cell).known
        # The cell changes first, since a roll's tabs may fit only its new thicknesses.
        numbers = {x: one for x, one in others.items() if not is_field(known, x, one)}
        cell = self.cell.with_values(numbers)
        graded = {x: self.gradings.get(x, one) for x, one in self.graded.items() if x not in others}
        setup = self.meshed(graded, cell=cell, geometry=geometry, basis=Basis.of(cell))
        return setup.with_values(others)

    def _moving(self, geometry: Geometry, basis: Basis) -> "Setup":
        """On a mesh that can follow the controls of the shape."""
        own, shape = replace(self, geometry=geometry, basis=basis), dict(basis.shape)
        if self.graded:
            own._check_plane_stays(f"the graded {min(self.graded)}")
        own = own.meshed(self.graded)
        own.discretisation.changes(revised(own.cell, shape), [*shape])  # Which may refuse.
        # The unit of current stays, so that loads suit both meshes.
        growth = own.discretisation.domain.area_ratio / self.discretisation.domain.area_ratio
        basis = replace(basis, current_scale=basis.current_scale / growth)
        return replace(
            own, basis=basis, discretisation=own.discretisation.with_members(basis=basis)
        )

    def _check_plane_stays(self, needing: str) -> None:
        for name, _ in self.basis.shape:
            if moves_the_plane(name, self.geometry):
                raise InputError(f"{name} moves the nodes to which {needing} belongs")

    def _other(self, graded: Mapping[str, Any], **changes: Any) -> "Setup":
        """On another mesh, which is built unless one that was kept still serves."""
        own = replace(self, **changes)
        key, is_p2d = (own.recipe, own.whole is not None, bool(own.options)), own.geometry is None
        kept = self.others.pop(key, None)
        if kept and kept.serves(own.cell, graded, own.basis):
            own = replace(own, discretisation=kept)._reused(graded)
        else:
            alike = [one for one in self.others if (one[0].columns is None) == is_p2d]
            for oldest in alike[: max(len(alike) + 1 - _KEPT_MESHES[is_p2d], 0)]:
                del self.others[oldest]
            with only(OPTIONS_PREFIX, own.options):
                own = own.meshed(graded, others=self.others)
        self.others[key] = own.discretisation
        return own

    def _rebuilt(self, recipe: MeshRecipe) -> Discretisation:
        """On the mesh of a state, if that can be carried to this one. Else as it is."""
        geometry, domain = recipe.shaping(self.geometry), self.discretisation.domain
        is_foreign = columns_of(geometry) != recipe.columns or not (domain.columns or geometry)
        if recipe == self.recipe or is_foreign:
            return self.discretisation
        changes = {
            "geometry": geometry,
            "resolution": recipe.resolution,
            "refinement": recipe.refinement,
        }
        # On other given nodes the graded values are not known, and their means stand for them.
        is_nested = (recipe.resolution, recipe.columns) == (self.resolution, self.recipe.columns)
        graded = self.graded if is_nested else {}
        return self._other(graded, **changes).discretisation

    def _reused(self, graded: Mapping[str, Any]) -> "Setup":
        """On the same mesh and solver, where they still serve."""
        if not self.discretisation.serves(self.cell, graded, self.basis):
            return self.meshed(graded)
        discretisation = self.discretisation.with_members(basis=self.basis)
        return replace(self, discretisation=discretisation)._with_graded(graded)

    def _with_graded(self, graded: Mapping[str, Any]) -> "Setup":
        """Sets the nodal values. The cell keeps their means, from which a start is worked out."""
        if not graded:
            return self
        # A function is called once: its values then stay with their nodes, as they do on the tape.
        known, fields = provenance(self.cell).known, {}
        for name, given in graded.items():
            if callable(given):
                given = called(name, given, self.points(name, keep=False))
            fields[name] = self.discretisation.grading.dealt(name, given, known)
        means = {name: values.mean for name, values in fields.items()}
        discretisation = self.discretisation.with_members(fields=fields)
        return replace(self, cell=revised(self.cell, means), discretisation=discretisation)
