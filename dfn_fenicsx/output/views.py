"""The fields that the pictures of a run show, and at which times."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import COLLECTORS
from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.output.paraview import end_time, round_times
from dfn_fenicsx.output.scene import Scene, gather_field, gather_scene
from dfn_fenicsx.output.waiting import attempt
from dfn_fenicsx.runs.result import Result, record_of

#: Values at a scene's nodes, by time.
type Frames = dict[float, Reals]

# The current's distribution is shown when these shares of the run's charge have passed.
_SHARES = (0.05, 0.5, 0.95)
# A state can stand for a peak if it misses it by less than this share of the run's range.
_NEAR_A_PEAK = 0.02


class Views:
    """Chooses the times at once, and fetches the values when asked.

    A large run keeps few of its states and must solve again for any other, so a kept state
    that shows the same is taken instead. All ranks ask together, and rank 0 gets the values.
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
        #: By field.
        self.profiles = {
            name: self._want("profiles", spread, name)
            for name in ("c_e", "c_surf", "phi_e", "phi_s")
        }
        times, name = (loaded, "current_density") if domain.columns else (middle, "j")
        #: Across the separator, or in a mesh from a file, on the particles.
        self.current = self._want("current_distribution", times, name)
        has_foils = not domain.ideal_collectors and any(x in domain.regions for x in COLLECTORS)
        self.collectors = self._want("collector_potentials", middle * has_foils, "phi_s")
        times = []
        if "temperature" in result.field_names:
            # A run that only cools is hottest at its even start.
            peak = self._peak("max_temperature", 1) or self._nearest(end / 4)
            times = [self._nearest(peak / 4), peak] if peak > 0.99 * end else [peak, end]
        self.temperature = self._want("temperature_distribution", times, "temperature")
        times = [self._peak("plating_margin", -1)] if result.current.min(initial=0) < 0 else []
        self.plating = self._want("plating_margin", times, "phi_s", less="phi_e")
        # Kept states come first, since solving again takes their room. The rest is one sweep.
        self._waiting.sort(key=lambda one: (one[0] not in self._kept, one[0]))

    @functools.cached_property
    def scene(self) -> Scene:
        return gather_scene(self._domain, record_of(self._result).cell)

    def gather(self, until: float = math.inf) -> None:
        """A failure counts only against the picture that needed those values."""
        while self._waiting and (self._waiting[0][0] <= until or self._waiting[0][0] in self._kept):
            _, picture, fetch = self._waiting.pop(0)
            if picture not in self._errors and (error := attempt(self._domain.comm, fetch)):
                self._errors[picture] = error

    def prepare(self, picture: str) -> Scene:
        self.gather()
        if picture in self._errors:
            raise self._errors[picture]
        return self.scene

    def _want(self, stem: str, times: Iterable[float], name: str, less: str = "") -> Frames:
        frames: Frames = dict.fromkeys(sorted(times), np.zeros(0))

        def fetch(time: float) -> None:
            frames[time] = gather_field(self._domain, self._result.field(name, time))
            if less:
                frames[time] -= gather_field(self._domain, self._result.field(less, time))

        picture = f"{stem}.png"
        self._waiting += [(time, picture, functools.partial(fetch, time)) for time in frames]
        if frames and picture not in self.pictures:
            self.pictures.append(picture)
        return frames

    def _nearest(self, time: float, suits: Any = None) -> float:
        """The nearest kept time of those that suit. Where all are kept, no time costs a solve."""
        kept = self._kept if suits is None else self._kept[suits]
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


def _times_under_load(result: Result) -> list[float]:
    passed = np.cumsum(np.abs(np.diff(result.discharge_capacity, prepend=0)))
    if len(passed) < 2 or passed[-1] == 0:
        return [end_time(result)]
    return [*map(float, np.interp(passed[-1] * np.array(_SHARES), passed, result.time))]
