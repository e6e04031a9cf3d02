"""How far apart two runs of one protocol are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.schemes import END

#: What counts as much as a volt RMS: kelvins at the hottest point, a share of the run's length
#: or current, and volts RMS over one step of the protocol or one pulse, however short.
KELVIN_A_VOLT, _LENGTH_A_VOLT, STEP_VOLTS = 100.0, 3.0, 3.0
# An end on a limit that is neared slowly moves with the time steps, whatever the mesh. So below
# this share, a change of length counts for at most so many times that of the potentials.
_SLIGHT_LENGTH, _MOST_BY_LENGTH = 0.05, 5.0
# Over this last share of a step that ends on a limit, the voltage may plunge. A shift in time that
# is too small to matter would then outweigh all else, so there only the length is compared.
_PLUNGE = 1e-4
# A change of current by this share of its peak begins a pulse. Below this C-rate it is noise.
_SHARP, _LEAST_CURRENT = 0.2, 0.05


@dataclass(frozen=True)
class Error:
    #: In volts RMS.
    voltage: float = 0.0
    #: The largest of that and of the other results' errors, each as the volts that it counts for.
    worst: float = 0.0

    def __add__(self, other: "Error") -> "Error":
        return Error(self.voltage + other.voltage, self.worst + other.worst)

    def __mul__(self, factor: float) -> "Error":
        return Error(factor * self.voltage, factor * self.worst)


def difference(
    one: Trace, other: Trace, index: Mapping[str, int], are_whole: bool, logged: Array | None
) -> Error:
    """Each step of the protocol is timed from its own start, for as long as both runs have it.

    `index` has the readings by name. Runs that were cut short have no ends to compare.
    `logged` has the times of a fitted file's rows.
    """
    count = int(min(one.loads[-1], other.loads[-1])) + 1
    (starts, ends), (other_starts, other_ends) = _spans(one, count), _spans(other, count)
    rows = np.flatnonzero(one.loads < count)
    loads = one.loads[rows]
    lengths = ends - starts, other_ends - other_starts
    common = (np.minimum(*lengths) * (1 - _PLUNGE * ~np.isclose(*lengths, 1e-9, 0)))[loads]
    since = np.minimum(one.ends[rows] - starts[loads], common)
    weights = (since - (one.starts[rows] - starts[loads])).clip(0)
    rows, loads, since, weights = (part[weights > 0] for part in (rows, loads, since, weights))
    margin = index["plating_margin"]
    # Just before each row's time, so that round-off takes neither run across a jump.
    volts, margins, currents = _at(
        one, [VOLTAGE, margin, C_RATE], starts[loads] + since - 1e-3 * weights
    ) - _at(other, [VOLTAGE, margin, C_RATE], other_starts[loads] + since - 1e-3 * weights)
    weights = with_rows(weights, starts[loads] + since, logged)
    voltage, in_a_step = time_means(volts, weights, pulses(one)[rows])
    worst = max(voltage, in_a_step / STEP_VOLTS, time_means(margins, weights, loads)[0])
    # In a hold it is the current that errs.
    if usual := time_means(one.readings[rows, END, C_RATE], weights, loads)[0]:
        share = time_means(currents, weights, loads)[0] / max(usual, _LEAST_CURRENT)
        worst = max(worst, share / _LENGTH_A_VOLT)
    if not are_whole:
        return Error(voltage, worst)
    length = abs(one.ends[-1] - other.ends[-1]) / (max(one.ends[-1], other.ends[-1]) or 1.0)
    most = _MOST_BY_LENGTH * worst if length < _SLIGHT_LENGTH else np.inf
    worst = max(worst, min(length / _LENGTH_A_VOLT, most))
    worst = max(worst, abs(one.readings[..., margin].min() - other.readings[..., margin].min()))
    if (hottest := index.get("max_temperature")) is not None:
        peaks = [trace.readings[:, END, hottest].max() for trace in (one, other)]
        worst = max(worst, abs(peaks[0] - peaks[1]) / KELVIN_A_VOLT)
    return Error(voltage, float(worst))


def pulses(trace: Trace) -> Indices:
    """A number for each row, which rises at each load and each sharp change within a replay."""
    currents, loads = trace.readings[:, END, C_RATE], trace.loads
    if currents.max() - currents.min() <= _SHARP * _LEAST_CURRENT:
        return loads
    is_new = np.abs(currents[1:] - currents[:-1]) > _SHARP * max(
        np.abs(currents).max(), _LEAST_CURRENT
    )
    return loads + np.concatenate([[0], is_new.cumsum()])


def with_rows(seconds: Array, ends: Array, rows: Array | None) -> Array:
    """Weights for time steps: their lengths, and as much again by the `rows` that they hold."""
    if rows is None:
        return seconds
    counts = rows.searchsorted(ends, "right") - rows.searchsorted(ends - seconds, "right")
    return np.asarray(seconds + counts * (rows[-1] - rows[0]) / len(rows))


def time_means(values: Array, seconds: Array, loads: Indices) -> tuple[float, float]:
    """The RMS over all the time, and the highest RMS over one load."""
    if not (total := float(seconds.sum())):
        return 0.0, 0.0
    mean = math.sqrt(seconds @ values**2 / total)
    if loads[0] == loads[-1]:
        return mean, mean
    squares, lengths = np.bincount(loads, seconds * values**2), np.bincount(loads, seconds)
    return mean, float((squares / lengths.clip(1e-300)).max()) ** 0.5


def _spans(trace: Trace, count: int) -> tuple[Array, Array]:
    """When each of the first loads begins and ends."""
    ends = trace.ends[trace.loads.searchsorted(np.arange(count), "right") - 1]
    return np.append(0.0, ends[:-1]), ends


def _at(trace: Trace, readings: list[int], times: Array) -> Array:
    return np.asarray(trace.at(np.array(readings)[:, None], *trace.locate(times)))
