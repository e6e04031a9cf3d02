"""What a run's error is thought to be, by its causes, and what to tell a user about it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dfn_fenicsx.accuracy.differences import Error
from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS
from dfn_fenicsx.geometry import MeshFile, Section
from dfn_fenicsx.geometry.refinement import columns_of
from dfn_fenicsx.runs.setup import Setup

#: How every warning about the error begins.
HEADING = "The voltage may be off"
CAUSES = {
    "layers": "the mesh through the layers",
    **{side: f"the {side} particles" for side in ELECTRODES},
    "plane": "the mesh over the plane",
    "steps": "the time steps",
}


@dataclass(frozen=True)
class ErrorEstimate:
    #: By the keys of `CAUSES`.
    parts: Mapping[str, Error]
    #: Whether a finer mesh was wanted, and would not fit.
    lacks_memory: bool = False
    #: Why there is no estimate, if there is none.
    obstacle: str = ""

    @property
    def voltage(self) -> float:
        """In volts RMS."""
        parts = (one.voltage for one in self.parts.values())
        return math.nan if self.obstacle else math.hypot(*parts)

    def warning(self, setup: Setup) -> str | None:
        if self.obstacle:
            return f"{HEADING}: its error could not be estimated in P2D ({self.obstacle})"
        if self.voltage <= setup.goal.volts:
            return None
        ranked = sorted(self.parts, key=lambda name: -self.parts[name].voltage)
        causes = [name for name in ranked if self.parts[name].voltage > self.voltage / 3]
        remedies = dict.fromkeys(self.remedy(name, setup) for name in causes)
        return (
            f"{HEADING} by about {1e3 * self.voltage:.2g} mV RMS, mostly from "
            f"{' and '.join(CAUSES[name] for name in causes)}. {' '.join(remedies)} "
            "A larger accuracy accepts the error"
        )

    def described(self, setup: Setup) -> dict[str, Any]:
        """The mesh that was used and what each cause adds, for a summary."""
        recipe, domain = setup.recipe, setup.discretisation.domain
        facts: dict[str, Any] = {}
        if domain.columns:
            cuts = (recipe.refinement.layer_cuts(x, getattr(recipe.resolution, x)) for x in LAYERS)
            facts["cells"] = {x: len(one) - 1 for x, one in zip(LAYERS, cuts, strict=True)}
            facts["cells"] |= dict.fromkeys(domain.metals, 1)
            facts["columns"] = [len(one) for one in domain.columns.grid.lines[1:]]
        facts["modes"] = {x: one.modes for x, one in setup.discretisation.particles.items()}
        names = {side: f"{side}_particles" for side in ELECTRODES}
        facts["errors_V"] = {names.get(x, x): one.voltage for x, one in self.parts.items()}
        return facts

    def remedy(self, cause: str, setup: Setup) -> str:
        goal, geometry = setup.goal, setup.geometry
        if cause == "steps":
            return "Set a smaller time_step or tolerance, or leave them out."
        if cause == "layers" and isinstance(geometry, MeshFile):
            return "Give the mesh file more cells through the layers."
        if cause == "plane" and not goal.has_free_plane:
            name = "rows" if isinstance(geometry, Section) else "columns"
            given = " by ".join(map(str, columns_of(geometry) or ()))
            return f"Leave {name} out, so that the plane is refined, or give more than {given}."
        if cause != "plane" and not goal.has_free_layers:
            return "Leave resolution out, so that it is chosen, or raise it."
        if goal.has_aged:
            return "The mesh suited the fresh cell: ask for a smaller accuracy, or set resolution."
        if goal.is_pinned:
            return "The run went on from a checkpoint on its mesh: start afresh for a finer one."
        if self.lacks_memory:
            return "A finer mesh would not fit in memory: use more machines, or set DFN_MEMORY_GB."
        return "Finer meshes do not help, or are not on offer: check the parameters and the load."
