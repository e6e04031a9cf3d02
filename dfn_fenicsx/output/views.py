"""The fields that the pictures of a run show, and at which times."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES, LAYERS
from dfn_fenicsx.cell.thermal_parameters import PASSIVE
from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.output.paraview import end_time, round_times
from dfn_fenicsx.output.scene import Scene, Solid
from dfn_fenicsx.output.sheet import Sheet, outline_of
from dfn_fenicsx.output.waiting import attempt
from dfn_fenicsx.runs.result import Result, field_in, profiles_of, record_of

type Regions = tuple[str, ...]
#: What is drawn of a field, by time and by the regions that a panel shows.
type Frames = dict[float, dict[Regions, Reals]]

# The current's distribution is shown when these shares of the run's charge have passed.
_SHARES = (0.05, 0.5, 0.95)
# A state can stand for a peak if it misses it by less than this share of the run's range.
_NEAR_A_PEAK = 0.02
# In volts: a half cell that stays above it has no picture of its plating margin.
_NEAR_PLATING = 0.3
_OF_AGEING = ("sei_thickness", "plated_lithium", "porosity", "crack_length", "material_loss")


class Views:
    """Chooses the times at once, and fetches the values when asked.

    A large run keeps few of its states and must solve again for any other, so a kept state
    that shows the same is taken instead. All ranks ask together, and rank 0 gets what is drawn.
    """

    def __init__(self, result: Result) -> None:
        self._result, self._domain = result, record_of(result).discretisation.domain
        self._kept, self._ends = (
            record_of(result).kept_times(),
            np.unique(record_of(result).trace.ends),
        )
        self._waiting: list[tuple[float, str, Callable[[], None]]] = []
        self._errors: dict[str, Exception] = {}
        #: The files of the pictures that apply to this run.
        self.pictures: list[str] = []
        domain, end = self._domain, end_time(result)

        loaded = [*map(self._under_like_load, _times_under_load(result))] * (domain.dimension > 1)
        middle = loaded[len(loaded) // 2 :][:1]
        spread = [*map(self._nearest, [*round_times(end, 8), end])] if domain.columns else middle
        layers = [(x,) for x in LAYERS if x not in domain.metals]
        sides = [(x,) for x in ELECTRODES if x not in domain.metals]
        #: Of the profiles, by layer.
        self.depths: dict[str, Reals] = {}
        #: By field.
        self.profiles = {
            name: self._want(
                "profiles",
                spread,
                name,
                layers if domain.columns and name in ("c_e", "phi_e") else sides,
                None if domain.columns else self._drawn,
            )
            for name in ("c_e", "c_surf", "phi_e", "phi_s")
        }
        wanted: Any = middle, "j", sides, lambda values, part: self._drawn(np.abs(values), part)
        if domain.columns:
            wanted = loaded, "current_density", sides[-1:], self._drawn
        #: Across the separator, or in a mesh from a file, its size on the particles.
        self.current = self._want("current_distribution", *wanted)
        foils = [(x,) for x in COLLECTORS if x in domain.regions and not domain.ideal_collectors]
        #: Each foil's potential above its lowest.
        self.collectors = self._want(
            "collector_potentials", middle * bool(foils), "phi_s", foils, self._rise
        )
        times = []
        if "temperature" in result.field_names:
            # A run that only cools is hottest at its even start.
            peak = self._peak("max_temperature", 1) or self._nearest(end / 4)
            times = [self._nearest(peak / 4), peak] if peak > 0.99 * end else [peak, end]
        passive = [(x,) for x in domain.regions if x.startswith(PASSIVE)]
        parts = [(*domain.regions,)] if domain.columns else sides + passive
        show = functools.partial(self._drawn, reduce=np.fmax)
        self.temperature = self._want("temperature_distribution", times, "temperature", parts, show)
        times = [self._peak("plating_margin", -1)] if may_plate(result) else []
        show = functools.partial(self._drawn, reduce=np.fmin)
        self.plating = self._want("plating_margin", times, "phi_s", sides[:1], show, less="phi_e")
        fields = record_of(result).discretisation.equations.fields
        own = {x: (fields[x].regions[0],) for x in fields if x.rpartition(".")[2] in _OF_AGEING}
        #: By field, at the end.
        self.ageing = {
            name: self._want("ageing", [end], name, [layer], self._drawn, within=layer)
            for name, layer in own.items()
        }
        # Kept states come first, since solving again takes their room. The rest is one sweep.
        self._waiting.sort(key=lambda one: (one[0] not in self._kept, one[0]))

    @functools.cached_property
    def outline(self) -> Sheet | Solid:
        return outline_of(Scene(self._domain, record_of(self._result).cell))

    def gather(self, until: float = math.inf) -> None:
        """A failure counts only against the picture that needed those values."""
        while self._waiting and (self._waiting[0][0] <= until or self._waiting[0][0] in self._kept):
            _, picture, fetch = self._waiting.pop(0)
            if picture not in self._errors and (error := attempt(self._domain.comm, fetch)):
                self._errors[picture] = error

    def prepare(self, picture: str) -> None:
        self.gather()
        self.outline  # noqa: B018 (All ranks make it together, and only the first draws.)
        if picture in self._errors:
            raise self._errors[picture]

    def _want(
        self,
        stem: str,
        times: Iterable[float],
        name: str,
        parts: Iterable[Regions],
        show: Callable[[Reals, Regions], Reals] | None,
        less: str = "",
        within: Regions = (),
    ) -> Frames:
        """Without `show`, the profile through each layer."""
        frames: Frames = {time: {} for time in sorted(times)}

        def fetch(time: float) -> None:
            if show is None:
                for layer, (depths, values) in profiles_of(self._result, name, time).items():
                    frames[time][layer,], self.depths[layer] = values, depths
                return
            at_nodes = self.outline.scene.at_nodes
            values = at_nodes(field_in(self._result, name, time, within))
            if less:
                values -= at_nodes(self._result.field(less, time))
            frames[time] = {part: show(values, part) for part in parts}

        picture = f"{stem}.png"
        self._waiting += [(time, picture, functools.partial(fetch, time)) for time in frames]
        if frames and picture not in self.pictures:
            self.pictures.append(picture)
        return frames

    def _drawn(self, values: Reals, regions: Regions, reduce: Any = None) -> Reals:
        return self.outline.drawn(values, regions, reduce)

    def _rise(self, values: Reals, regions: Regions) -> Reals:
        scene = self.outline.scene
        return self._drawn(values - scene.extremes(values[scene.nodes_of(*regions)])[0], regions)

    def _nearest(self, time: float, suits: Any = None) -> float:
        """The nearest kept time of those that suit. Where all are kept, no time costs a solve."""
        kept = self._kept if suits is None else self._kept[suits]
        (time,) = record_of(self._result).trace.simulated([time])
        if len(kept) == 0 or len(self._kept) == len(self._ends):
            return time
        return float(kept[np.abs(kept - time).argmin()])

    def _under_like_load(self, time: float) -> float:
        wanted = self._readings("current", np.array([time]))
        return self._nearest(
            time, abs(self._readings("current", self._kept) - wanted) <= abs(wanted) / 2
        )

    def _peak(self, reading: str, sign: int) -> float:
        values = sign * self._readings(reading, self._ends)
        enough = values.max() - _NEAR_A_PEAK * np.ptp(values)
        suits = sign * self._readings(reading, self._kept) >= enough
        return self._nearest(float(self._ends[values.argmax()]), suits)

    def _readings(self, name: str, times: Reals) -> Reals:
        record = record_of(self._result)
        reading = record.discretisation.stepper.outputs.index[name]
        return np.asarray(record.trace.at(reading, *record.trace.locate(times)))


def may_plate(result: Result) -> bool:
    """Whether the margin is worth a picture: in a charge, or if it gets low in a half cell."""
    if record_of(result).discretisation.domain.metals:
        return bool(result.plating_margin.min(initial=np.inf) < _NEAR_PLATING)
    return bool(result.current.min(initial=0) < 0)


def _times_under_load(result: Result) -> list[float]:
    passed = np.cumsum(np.abs(np.diff(result.discharge_capacity, prepend=0)))
    if len(passed) < 2 or passed[-1] == 0:
        return [end_time(result)]
    return [*map(float, np.interp(passed[-1] * np.array(_SHARES), passed, result.time))]
