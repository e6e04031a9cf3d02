import numpy as np
import pytest

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.measurements import Measurement
from dfn_fenicsx.protocol import current_knots


def charge_until(time, current, end):
    return np.trapezoid(current[time <= end], time[time <= end])


def checked_knots(measurement, tolerance, keep=()):
    times, currents = current_knots(measurement, tolerance, keep)
    time, current = measurement.time, measurement.current
    assert (np.diff(times) >= 0).all()
    assert (times[2:] > times[:-2]).all()
    assert (np.abs(np.diff(currents))[np.diff(times) == 0] > tolerance).all()

    advances = np.diff(time) > 0
    first, last = np.r_[True, advances], np.r_[advances, True]
    entered = np.interp(-time[first], -times[::-1], currents[::-1])
    assert np.abs(entered - current[first]).max() <= tolerance + 1e-12
    assert np.abs(np.interp(time[last], times, currents) - current[last]).max() <= tolerance + 1e-12
    for end in time[[*keep, -1]]:
        assert end in times
        assert charge_until(times, currents, end) == pytest.approx(
            charge_until(time, current, end), rel=1e-12, abs=1e-10
        )
    return times, currents


def test_a_noisy_constant_current_becomes_a_handful_of_knots():
    current = 12.5 + np.random.default_rng(0).normal(0, 1e-3, 7000)
    current[0] = 0
    times, _ = checked_knots(Measurement(np.r_[0, 0.002, 1:6999], current), 0.0125)
    assert len(times) <= 4


def test_a_short_pulse_in_a_long_rest_is_kept_exactly():
    corners = [(0, 5), (500, 5), (500, 0), (1e4, 0), (1e4, 25), (10000.1, 25), (10000.1, 0)]
    corners += [(2e4, 0)]
    rows = sorted(corners + [(t, 0) for t in range(501, 9999)], key=lambda row: row[0])
    times, currents = checked_knots(Measurement(*np.transpose(rows)), 0.01)
    assert list(zip(times, currents, strict=True)) == corners


def test_a_growing_wave_takes_few_passes_and_fewer_knots_than_rows():
    time = np.arange(100_000.0)
    times, _ = checked_knots(Measurement(time, (1 + time / 1e5) * np.sin(time / 30)), 0.02)
    assert len(times) < 15_000


@pytest.mark.parametrize("seed", range(40))
def test_random_currents_keep_every_promise(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(2, 400)
    time = np.cumsum(np.r_[0, 1, rng.exponential(1, rows - 2) * (rng.random(rows - 2) > 0.2)])
    current = np.cumsum(rng.normal(0, 1, rows) * (rng.random(rows) < 0.05))
    current += rng.normal(0, rng.choice([0, 0.01, 0.1]), rows)
    checked_knots(Measurement(time, current), rng.choice([0, 0.05, 0.5]), rng.integers(0, rows, 3))


@pytest.mark.parametrize(("tolerance", "keep"), [(-1, ()), (np.nan, ()), (1, [2])])
def test_bad_arguments_are_refused(tolerance, keep):
    with pytest.raises(InputError):
        current_knots(Measurement([0, 1], [0, 1]), tolerance, keep)
