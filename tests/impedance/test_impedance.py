"""The impedance against closed forms, PyBaMM, a sine in time, and differences."""

import warnings

import impedance_job
import launch
import numpy as np
import pytest
import transmission_line as line
from examples import submodel
from gradients import PARAMETERS, assert_exact

import dfn_fenicsx as dfn
from dfn_fenicsx.impedance.meshes import chosen_sweep
from dfn_fenicsx.impedance.sweep import FrequencySweep, small_signal
from dfn_fenicsx.model import setup_of

HERTZ = np.logspace(-5, 5, 21)
OMEGA = 2 * np.pi * HERTZ
FEW = [3e-3, 1.0, 300.0]
COARSE = {"resolution": dfn.Resolution(3, 1, 3), "accuracy": 1}
pytestmark = pytest.mark.filterwarnings("error::dfn_fenicsx.InputWarning")


def miss(found, expected):
    return np.abs(found / expected - 1).max()


def misfit(real, imag):
    return np.sum((100 * real - 2) ** 2 + (100 * imag + 1) ** 2)


@pytest.fixture(scope="module")
def even(chen):
    with warnings.catch_warnings(action="ignore"):
        return chen.cell.at_soc(0.3).with_values(line.EVEN_SALT)


@pytest.fixture(scope="module")
def coarse(chen):
    return dfn.Model(chen.cell, **COARSE)


def test_half_charged_chen_matches_pybamm_at_1_hz(chen):
    """Its value is from PyBaMM's meshes, extrapolated, with the exact particle."""
    assert miss(chen.impedance(1), 30.652e-3 - 2.615e-3j) < 1e-3


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3])
def test_with_even_salt_it_is_a_transmission_line(even, accuracy):
    sweep = chosen_sweep(small_signal(setup_of(dfn.Model(even, accuracy=accuracy))), HERTZ, None)
    error = miss(sweep.at({}).impedance, line.whole(even, OMEGA))
    assert error < accuracy
    assert 0.5 * error < sweep.error_estimate < 2 * error


@pytest.mark.parametrize("hertz", [1e5, 3e6])
def test_a_slice_that_coarse_meshes_miss_alike_is_found(even, hertz):
    cell = even.with_values({"positive.conductivity": 0.02, "positive.thickness": 2e-4})
    sweep = chosen_sweep(small_signal(setup_of(dfn.Model(cell, accuracy=1e-2))), hertz, None)
    error = miss(sweep.at({}).impedance, line.whole(cell, 2 * np.pi * hertz))
    assert error < min(1e-2, 1.5 * sweep.error_estimate)


def test_a_diffusivity_that_varies_counts_at_the_rest_state(even):
    x = even["positive.initial_stoichiometry"]
    model = dfn.Model(even.with_values({"positive.diffusivity": f"4e-15 * exp(5 * (x - {x}))"}))
    assert miss(model.impedance(HERTZ[:12], None), line.whole(even, OMEGA[:12])) < 1e-3


def test_a_half_cell_has_the_arc_of_its_foil(even):
    with warnings.catch_warnings(action="ignore"):
        cell = even.half("positive").with_values({"negative.exchange_current": 20.0})
    foil = 1 / (20 / line.thermal_voltage(cell) + 0.2j * OMEGA)
    foil += cell["negative.thickness"] / cell["negative.conductivity"]
    expected = line.whole(cell, OMEGA, negative=None) + foil / cell["cell.electrode_area"]
    assert miss(dfn.Model(cell).impedance(HERTZ, None), expected) < 1e-3


@pytest.fixture(scope="module")
def filmed(even):
    """A film of 0.02 Ω m² with 5 F/m² beside it, in series with the reaction."""

    def rate(at):
        return (at["j"] - at["drop"] / 0.02) / 5

    film = submodel(
        dfn.State("drop", "negative", "V", 1.0, lambda at: at["mine.first_drop"], rate),
        dfn.Quantity("film_drop", "negative", lambda at: at["drop"], how="add"),
        first_drop=dfn.Parameter("V", 0.0),
    )
    return dfn.Model(even, physics=[film])


def test_a_start_from_which_a_state_moves_is_refused(filmed):
    with pytest.raises(dfn.InputError, match=r"at rest, but from initial=0\.5 its state \w+ moves"):
        filmed.with_values({"mine.first_drop": 0.01}).impedance(1)


def test_a_users_state_adds_its_own_arc(even, filmed):
    ohms = line.interface(even, "negative", OMEGA) + 1 / (1 / 0.02 + 5j * OMEGA)
    expected = line.whole(even, OMEGA, negative=line.admittance(even, "negative", OMEGA, ohms))
    assert miss(filmed.impedance(HERTZ, None), expected) < 1e-3


@pytest.mark.parametrize("hertz", [0.02, 500.0])
def test_it_is_the_response_to_a_small_sine_in_time(chen, hertz):
    """Between these, the particles' skin counts, and is too thin for a run's 24 modes."""
    settings = {"resolution": dfn.Resolution(10, 2, 10, 24), "tolerance": 1e-7, "accuracy": 1}
    model = dfn.Model(chen.cell, physics=["double-layer"], **settings)
    expected = model.impedance(hertz, "3.8 V")
    phases = np.linspace(0, 8 * np.pi, 801)
    times = phases / (2 * np.pi * hertz)
    sine = dfn.Measurement(times, 0.02 * np.cos(phases))
    volts = model.solve(sine, initial="3.8 V", times=times).voltage
    # The last two periods, on what is left of the start.
    parts = np.c_[np.cos(phases), -np.sin(phases), np.vander(phases, 3)][400:]
    real, imag = -np.linalg.lstsq(parts, volts[400:])[0][:2] / 0.02
    assert miss(real + 1j * imag, expected) < 5e-4


def test_a_mesh_that_is_too_coarse_earns_a_warning(chen):
    model = dfn.Model(chen.cell, resolution=1)
    with pytest.warns(
        dfn.InputWarning, match=r"off by about [\d.]+% .*layers. Leave resolution out"
    ):
        model.impedance([1, 1e4])


def test_frequencies_keep_their_order_and_a_contact_adds_its_ohms(chen):
    found = chen.with_values({"cell.contact_resistance": 0.01}).impedance([100, 1, 100, 10])
    assert found == pytest.approx(0.01 + chen.impedance([1, 10, 100])[[2, 0, 2, 1]], rel=1e-3)


def test_ideal_foils_give_p2d(coarse):
    pouch = dfn.Model(coarse.cell, dfn.Pouch(collectors="ideal", columns=(2, 2)), **COARSE)
    assert miss(pouch.impedance(FEW), coarse.impedance(FEW)) < 1e-8


def test_real_foils_make_a_transmission_line_along_the_plane(coarse):
    cell, foils = coarse.cell, dfn.Collectors(2e-6, 2e-6, 5e7, 3e7)
    tabs = [dfn.Tab(side, "top", 0.05, 0.1) for side in ("negative", "positive")]
    model = dfn.Model(cell, dfn.Pouch(0.1, 0.3, tabs, foils, columns=(1, 60)), **COARSE)
    through = cell["cell.electrode_area"] * coarse.impedance(FEW)
    along = sum(
        1 / (sheet + cell[f"{side}.conductivity"] * cell[f"{side}.thickness"])
        for side, sheet in (("negative", 100), ("positive", 60))
    )
    expected = np.sqrt(along * through) / np.tanh(0.3 * np.sqrt(along / through)) / 0.1
    assert miss(through / 0.03, expected) > 0.2
    assert miss(model.impedance(FEW), expected) < 1e-3


@pytest.mark.long
def test_one_rank_and_two_agree_and_pass_the_taylor_test():
    for answer in launch.answers_of(launch.on_ranks(2, impedance_job)):
        assert answer["shared"] == pytest.approx(answer["alone"], rel=1e-6)
        order, adjoint, tangent = answer["taylor"]
        assert order > 1.9
        assert tangent == pytest.approx(adjoint, rel=1e-6)


@pytest.mark.parametrize("initial", [None, 0.4, "3.9 V"])
def test_the_jacobian_matches_differences(coarse, initial):
    names = [x for x in PARAMETERS if initial != 0.4 or "stoichiometry" not in x]
    names = [x for x in names if "contact" not in x] + ["positive.double_layer_capacity"]
    sweep = FrequencySweep(small_signal(setup_of(coarse)).with_controls(names), FEW, initial, names)
    response = sweep.at({})
    for name, column in zip(names, response.jacobian(names).T, strict=True):
        value = sweep.setup.cell[name]
        above, below = (sweep.at({name: value * (1 + x)}).impedance for x in (1e-5, -1e-5))
        allowed = 1e-6 * np.abs(value * column) + 1e-7 * np.abs(response.impedance)
        assert (np.abs(value * column - (above - below) / 2e-5) < allowed).all(), name


def test_a_functional_has_the_impedance_and_passes_the_taylor_test(coarse):
    model = coarse.with_values({"negative.porosity": lambda x: 0.2 + 500 * x[0]})
    functional = model.impedance_functional(FEW, misfit, PARAMETERS, initial="3.7 V")
    spectrum = model.impedance(FEW, "3.7 V")
    assert float(functional.functional) == pytest.approx(misfit(spectrum.real, spectrum.imag))
    assert_exact(functional, 2e-4)


@pytest.mark.parametrize("given", [[], 0, [1, -1], [np.nan], [[1, 2]], "1", [1j], [1, [2]], 1e10])
def test_bad_frequencies_are_refused(chen, given):
    with pytest.raises(dfn.InputError, match="frequencies must be"):
        chen.impedance(given)


def test_a_result_and_a_steps_control_are_refused(chen):
    with pytest.raises(dfn.InputError, match="at rest, so initial must be"):
        chen.impedance(1, chen.solve("Discharge at 1C for 1 s"))
    with pytest.raises(dfn.InputError, match=r"step0\.current belongs to a protocol"):
        chen.impedance_functional(1, misfit, ["step0.current"])
