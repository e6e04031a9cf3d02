"""Values for each file, the weights of rows, a robust loss, and segments."""

import numpy as np
import pytest
from gradients import assert_exact
from synthetic import assert_tangents_match_differences, synthetic

import dfn_fenicsx as dfn

OHMS, RATE = "cell.contact_resistance", "positive.rate_constant"
BOUNDS = {OHMS: (0, 0.1), RATE: (5e-13, 5e-10)}
TIMES = np.arange(0, 121, 2)


def discharge(model, rate, values, noise=0.0):
    step = f"Discharge at {rate}C for 2 minutes"
    return synthetic(model.with_values(values), step, noise, seed=int(10 * rate), times=TIMES)


@pytest.fixture(scope="module")
def two_cells(marquis):
    """Two rates each, and then one more of the second cell and one of a third."""
    truths = [(1, 0.01), (3, 0.01), (1, 0.05), (3, 0.05), (2, 0.05), (2, 0.03)]
    return [discharge(marquis, rate, {OHMS: ohms}, 2e-4) for rate, ohms in truths]


@pytest.mark.parametrize("method", ["l-bfgs-b", "least-squares"])
def test_each_group_has_its_value_and_a_stranger_the_shared_one(marquis, two_cells, method):
    options = {"held_out": two_cells[4:], "per_file": [OHMS], "groups": [1, 1, 2, 2, 2, 3]}
    fit = dfn.Calibration(marquis, two_cells[:4], BOUNDS, **options).solve(method, start="middle")
    truths = [0.01, 0.01, 0.05, 0.05]
    assert fit.per_file[OHMS] == pytest.approx(truths, abs=5e-4)
    for (low, high), truth in zip(fit.per_file_intervals[OHMS], truths, strict=True):
        assert high - low < 2e-3 and low - 2e-4 < truth < high + 2e-4
    assert fit.values[OHMS] == fit.cell[OHMS] == pytest.approx(np.mean(fit.per_file[OHMS]))
    assert fit.values[RATE] == pytest.approx(marquis.cell[RATE], rel=0.02, abs=0)
    assert fit.intervals[OHMS][0] < 0.01 and fit.intervals[OHMS][1] > 0.05
    assert [one.own_values for one in fit.held_out] == [{OHMS: fit.per_file[OHMS][2]}, {}]
    assert max(one.rmse for one in fit.held_out) < 4e-4


def test_the_derivatives_by_each_files_values_are_exact(marquis, two_cells):
    lithium = "negative.initial_stoichiometry"
    problem = dfn.Calibration(
        marquis.with_values({OHMS: 0.02}),
        two_cells[:3],
        BOUNDS | {lithium: (0.7, 0.9)},
        per_file={RATE: None, lithium: ["a", "b", "a"]},
        weight_by="time",
        robust=0.003,
    )
    assert_exact(problem.reduced_functional, 1e-4)
    assert_tangents_match_differences(problem)
    gradient = problem.value_and_gradient()[1]
    assert gradient[lithium] == 0 != gradient[f"a: {lithium}"]


def test_a_value_that_is_set_acts_on_its_file_alone(marquis, two_cells):
    settings = {OHMS: [0.01, None, 0.03]}
    problem = dfn.Calibration(
        marquis.with_values({OHMS: 0.05}),
        two_cells[1:3],
        {RATE: BOUNDS[RATE]},
        held_out=two_cells[5],
        set_per_file=settings,
    )
    fit = problem.solve(start="middle")
    assert max(one.rmse for one in (*fit.curves, *fit.held_out)) < 3e-4
    assert [one.own_values for one in fit.curves] == [{OHMS: 0.01}, {}]


def test_rows_count_by_their_time_and_outliers_by_their_size(marquis):
    times = np.r_[np.linspace(0, 10, 101), np.arange(20, 101, 10)]
    run = marquis.solve("Discharge at 1C for 100 seconds", times=times)
    misses = np.where(times <= 10, 0.04, 0.01)
    file = dfn.Measurement(times, run.current, run.voltage + misses)

    def error(**options):
        return dfn.Calibration(marquis, file, BOUNDS, **options).value_and_gradient()[0]

    assert error(weight_by="time") == pytest.approx(
        np.hypot(0.04 * 0.15**0.5, 0.01 * 0.85**0.5), 5e-3
    )
    losses = 2 * 0.005**2 * (np.sqrt(1 + (misses / 0.005) ** 2) - 1)
    assert error(robust=0.005) == pytest.approx(np.sqrt(losses.mean()), 5e-3)


def test_segments_start_from_their_own_rest_voltages(marquis):
    """The charge between the pulses is not logged, and one row shows no current yet."""
    parts = []
    for number, volts in enumerate((3.85, 3.75, 3.7)):
        steps = ["Rest for 1 s", "Discharge at 2C for 10 s", "Rest for 10 s"]
        times = np.r_[0, 1, 1.0001, 2:12, 11.0001, 12:22]
        run = marquis.with_values({OHMS: 0.03}).solve(steps, initial=f"{volts} V", times=times)
        parts.append(np.array([run.time + 22 * number, run.current, run.voltage]))
    parts[1] = np.insert(parts[1], 2, parts[1][:, 2] * [1, 0, 1], axis=1)
    file = dfn.Measurement(*np.hstack(parts), name="pulses")
    fit = dfn.Calibration(marquis, file, {OHMS: (0, 0.1)}, segments=8, robust=1e-4).solve()
    assert [one.measurement.voltage[0] for one in fit.curves] == pytest.approx([3.85, 3.75, 3.7])
    assert fit.values[OHMS] == pytest.approx(0.03, abs=2e-4)
    assert fit.curves[0].measurement.name == "pulses (segment 1)"


@pytest.mark.long
def test_an_entropic_change_is_found_from_the_heat():
    name, cell = "positive.entropic_change", dfn.load_cell("chen2020")
    model = dfn.Model(cell, thermal="lumped")
    truth = model.with_values({name: "4e-4 * (x - 0.6)"})
    file = synthetic(truth, "Discharge at 1C for 50 minutes", times=np.arange(0, 3000, 20))
    problem = dfn.Calibration(model, file, {}, functions=[name], initial="4.18 V")
    assert_tangents_match_differences(problem)
    curve = dfn.Calibration(model, file, {}, functions=[name]).solve().functions[name]
    seen = (curve.stoichiometry > 0.35) & (curve.stoichiometry < 0.75)
    assert curve.fitted[seen] == pytest.approx(4e-4 * (curve.stoichiometry[seen] - 0.6), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"per_file": ["negative.bruggeman"]}, "has no bounds"),
        ({"per_file": [OHMS], "groups": ["a"]}, "1 entries for 2"),
        ({"per_file": {OHMS: [0.01, 0.02]}}, "a label is text"),
        ({"groups": "ab"}, "a label for each file"),
        ({"set_per_file": {OHMS: [0.01, 0.02]}}, "is fitted, so set_per_file"),
        ({"set_per_file": {"negative.porosity": [0.3, 3]}}, "must be"),
        ({"set_per_file": {"cell.heat_transfer_coefficient": [5, 9]}}, "no effect"),
        ({"set_per_file": {"negative.initial_stoichiometry": [0.7, 0.8]}, "initial": 1}, "overwr"),
        ({"weight_by": "seconds"}, "time"),
        ({"robust": 0}, "robust"),
        ({"segments": 60}, "no current follows a rest"),
        ({"segments": 60, "initial": 0.5}, "give no initial"),
        ({"functions": ["negative.entropic_change"]}, "no effect at the reference"),
    ],
)
def test_a_bad_option_is_refused(marquis, two_cells, options, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Calibration(marquis, two_cells[:2], BOUNDS, **options)
