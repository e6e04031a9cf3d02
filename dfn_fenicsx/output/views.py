"""The fields that the pictures of a run show, and at which times."""

from dataclasses import dataclass

import numpy as np

from dfn_fenicsx.cell.parameters import COLLECTORS
from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.output.paraview import end_time, round_times
from dfn_fenicsx.output.scene import Scene, gather_field, gather_scene
from dfn_fenicsx.simulation.result import Result

#: Values at a scene's nodes, by time. It is empty where its picture does not apply.
type Frames = dict[float, Reals]

# The current's distribution is shown when these shares of the run's charge have passed.
_SHARES = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Views:
    scene: Scene
    #: By field.
    profiles: dict[str, Frames]
    #: Across the separator, or in a mesh from a file, on the particles.
    current: Frames
    #: φ_s, where the collectors have a resistance.
    collectors: Frames
    temperature: Frames
    #: φ_s - φ_e when it is least, if the cell is charged.
    plating: Frames


def gather_views(result: Result) -> Views:
    """All ranks call it together, and rank 0 gets the values."""
    domain, end = result._setting.discretisation.domain, end_time(result)

    def at(name: str, *times: float) -> Frames:
        return {time: gather_field(domain, result.field(name, time)) for time in times}

    loaded = _times_under_load(result) if domain.dimension > 1 else []
    middle = loaded[len(loaded) // 2 :][:1]
    profiles: dict[str, Frames] = {"c_e": {}, "c_surf": {}, "phi_e": {}, "phi_s": {}}
    # Time is the outer loop, since a state that was not kept is solved for again.
    for time in [*round_times(end, 8), end] if domain.columns else middle:
        for name, frames in profiles.items():
            frames |= at(name, time)
    current = at("current_density", *loaded) if domain.columns else at("j", *middle)
    has_foils = not domain.ideal_collectors and any(foil in domain.regions for foil in COLLECTORS)
    collectors = at("phi_s", *middle) if has_foils else {}
    temperature, plating = {}, {}
    if "temperature" in result.field_names and result.hottest:
        peak = result.hottest.time or end / 4  # A run that only cools is hottest at its even start.
        temperature = at("temperature", *([peak / 4, peak] if peak > 0.99 * end else [peak, end]))
    if result.current.min(initial=0) < 0:
        time = result.least_plating_margin.time
        plating = {time: at("phi_s", time)[time] - at("phi_e", time)[time]}
    scene = gather_scene(domain, result._setting.cell)
    return Views(scene, profiles, current, collectors, temperature, plating)


def _times_under_load(result: Result) -> list[float]:
    passed = np.cumsum(np.abs(np.diff(result.discharge_capacity, prepend=0)))
    if len(passed) < 2 or passed[-1] == 0:
        return [end_time(result)]
    return sorted({*map(float, np.interp(passed[-1] * np.array(_SHARES), passed, result.time))})
