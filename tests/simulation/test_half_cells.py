"""Half cells against mathematics. validation/half_cells.py compares them with PyBaMM."""

import examples
import half_job
import launch
import numpy as np
import pytest
from gradients import assert_exact
from slabs import write_slab

import dfn_fenicsx as dfn

FARADAY, GAS_CONSTANT = 96485.33212, 8.314462618
COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 0.1}
STEP = "Discharge at 1C for 100 s"


@pytest.fixture(scope="module")
def cell():
    return dfn.load_cell("marquis2019").half("negative").at_soc(0.7)


@pytest.fixture(scope="module")
def half(cell):
    return dfn.Model(cell)


def density(result, cell):
    return result.current[-1] / cell["cell.electrode_area"]


def test_the_foil_follows_butler_volmer_and_ohm_and_gives_off_the_salt(half):
    changes = {"negative.conductivity": 10.0, "negative.exchange_current_scale": 0.1}
    model = half.with_values(changes)
    result, cell = model.solve("Discharge at C/2 for 1000 s"), model.cell
    i, (x, c_e) = density(result, cell), result.profile("c_e")
    exchange = 0.1 * 70.594 * (c_e[0] / 1000) ** 0.3
    reaction = 2 * GAS_CONSTANT * 298.15 / FARADAY * np.arcsinh(i / 2 / exchange)
    assert result.losses["negative_reaction"][-1] == pytest.approx(reaction, abs=2e-6)
    assert result.profile("phi_s")[1][:2] == pytest.approx([0, -i * 700e-6 / 10], abs=1e-8)
    # The separator is steady by now, so all the salt passes through its first cell.
    diffusivity = cell["electrolyte.diffusivity"](c_e[:2].mean(), 298.15)
    flux = (1 - cell["electrolyte.transference_number"]) * i / FARADAY
    assert x[0] == pytest.approx(700e-6)
    assert (c_e[0] - c_e[1]) / (x[1] - x[0]) == pytest.approx(flux / diffusivity, rel=2e-3)
    lost = result["open_circuit_voltage"] - result.voltage
    assert sum(result.losses.values()) == pytest.approx(lost, abs=1e-12)
    assert not result.losses["negative_diffusion"].any()


def test_a_thick_separator_is_refined_until_the_salt_follows_sands_law(cell):
    """Early on it is a half space, whose face gains 2 N sqrt(t / π D) from a flux N."""
    changes = {"separator.thickness": 1e-3, "electrolyte.diffusivity": 3e-10}
    result = dfn.Model(cell.with_values(changes), accuracy=2e-4).solve(STEP)
    flux = (1 - cell["electrolyte.transference_number"]) * density(result, cell) / FARADAY
    gain = result.profile("c_e")[1][0] - 1000
    assert gain == pytest.approx(2 * flux * np.sqrt(100 / np.pi / 3e-10), rel=0.03)


def test_a_hold_that_empties_the_foils_face_of_salt_has_the_limiting_current(cell):
    """Cottrell's, F c sqrt(D / π t) / (1 - t+). A discharge then starts as usual."""
    changes = {"separator.thickness": 2e-4, "electrolyte.diffusivity": 3e-10}
    changes |= {"electrolyte.conductivity": 1.0, "positive.diffusivity": 1e-12}
    model = dfn.Model(cell.with_values(changes), resolution=dfn.Resolution(1, 40, 8), accuracy=0.1)
    result = model.solve(["Hold at 1.5 V for 5 s", "Discharge at 1C for 1 s"], initial=0.1)
    limit = (
        FARADAY * 1000 * np.sqrt(3e-10 / np.pi / 5) / (1 - cell["electrolyte.transference_number"])
    )
    found = -result.current[result.step == 0][-1] / cell["cell.electrode_area"]
    assert found == pytest.approx(limit, rel=0.05)
    assert result.stop_reason.startswith("completed")


def test_a_charge_at_a_power_does_not_turn_into_a_discharge_below_zero_volts(half):
    result = half.solve(["Discharge at 4C until 5 mV", "Charge at 0.1 W for 60 s"])
    current, voltage = (one[result.step == 1] for one in (result.current, result.voltage))
    assert (current < 0).all() and current * voltage == pytest.approx(-0.1, rel=2e-3)


@pytest.mark.parametrize("shape", ["section", "stack", "roll", "tetrahedra"])
def test_every_geometry_with_even_foils_is_p2d(cell, shape, tmp_path):
    cell, stiff = (
        cell.with_values({"negative.thickness": 1e-4}),
        dfn.Collectors(1e-5, 1e-5, 6e11, 6e11),
    )
    geometry = {
        "section": lambda: dfn.Section(collectors=stiff, rows=2),
        "stack": lambda: dfn.Stack(layers=3, collectors=stiff, columns=(1, 1)),
        "roll": lambda: dfn.JellyRoll(
            inner_radius=0.2, turns=2.5, collectors=stiff, columns=(4, 1)
        ),
        "tetrahedra": lambda: write_slab(tmp_path / "slab.msh", tetrahedra=True),
    }[shape]()
    settings = {"resolution": dfn.Resolution(1, 2, 8, 12), "accuracy": 0.1}
    found, expected = (dfn.Model(cell, one, **settings).solve(STEP) for one in (geometry, None))
    assert found.voltage[-1] == pytest.approx(expected.voltage[-1], abs=5e-5)


def test_the_foil_conducts_along_the_plane_beside_its_collector(cell):
    """With an even current, a sheet's mean potential is i H² / (3 σ t) from that of its tab."""
    cell = cell.with_values({"negative.conductivity": 1e7})
    section = dfn.Section(0.1, dfn.Collectors(1e-5, 1e-5, 6e8, 6e12), rows=32)
    result = dfn.Model(cell, section, **COARSE).solve("Discharge at 1C for 10 s")
    volts = density(result, cell) * 0.1**2 / 3 / (6e8 * 1e-5 + 1e7 * 700e-6)
    assert result.losses["collectors"][-1] == pytest.approx(volts, rel=0.03)


def test_the_heat_is_the_power_that_is_lost(cell):
    """But for that of diffusion in the particles, which is their heat of mixing."""
    result = dfn.Model(cell.with_values({"negative.conductivity": 10.0}), thermal="lumped")
    result = result.solve("Discharge at 1C for 1 ms")
    lost = result.current * (result["open_circuit_voltage"] - result.voltage)
    assert (result.heat["ohmic"] + result.heat["reaction"])[0] == pytest.approx(lost[0], rel=1e-5)


def test_the_gradients_are_exact_through_a_start_and_an_end_on_charge(half):
    def objective(run):
        return np.mean(run.voltage**2) + run.losses["negative_reaction"][-1] + run.time[-1] / 1e4

    names = ["negative.exchange_current_scale", "negative.conductivity", "negative.thickness"]
    names += ["positive.active_fraction", "separator.thickness", "cell.ambient_temperature"]
    model = half.with_values({"negative.conductivity": 10.0})
    steps = ["Discharge at 1C until 60% SOC", "Hold at 0.25 V for 60 s"]
    for initial in (0.8, "0.25 V"):
        assert_exact(model.reduced_functional(steps, objective, names, initial=initial))


@pytest.mark.long
def test_two_ranks_give_the_same_run_and_exact_gradients(tmp_path):
    write_slab(tmp_path / "slab.msh", tetrahedra=True)
    for answer in launch.answers_of(launch.on_ranks(2, half_job, str(tmp_path / "slab.msh"))):
        order, adjoint, tangent = answer["taylor"]
        assert order > 1.9 and tangent == pytest.approx(adjoint, rel=1e-5)
        assert answer["shared"] == pytest.approx(answer["alone"], abs=1e-5)


def test_a_fit_finds_the_foils_kinetics(half):
    name, times = "negative.exchange_current_scale", np.arange(1.0, 100)
    run = half.with_values({name: 0.3}).solve(STEP, times=times)
    file = dfn.Measurement(
        np.r_[0, times], np.r_[run.current[0], run.current], np.r_[run.voltage[0], run.voltage]
    )
    assert dfn.Calibration(half, file, {name: (0.01, 10)}).solve().values[name] == pytest.approx(
        0.3, rel=0.01
    )


def test_a_state_goes_on_from_a_folder_on_another_mesh(half, tmp_path):
    dfn.write_result(half.solve(STEP), tmp_path, fields=[50])
    assert {"profiles.png", "plating_margin.png"} <= {file.name for file in tmp_path.iterdir()}
    pouch = dfn.Model(half.cell, dfn.Pouch(collectors="ideal", columns=(1, 1)), resolution=2)
    later = pouch.solve(STEP, initial=tmp_path)
    assert later.voltage[-1] == pytest.approx(half.solve([STEP, STEP]).voltage[-1], abs=3e-4)
    assert "through the layers" in later.plot_map("c_e").axes[0].get_title()
    with pytest.raises(dfn.InputError, match="another geometry"):
        dfn.Model(dfn.load_cell("marquis2019")).solve(STEP, initial=tmp_path)


def test_the_plating_margin_is_the_working_electrodes(half):
    result = half.solve("Discharge at 2C until 50 mV plating margin")
    assert result.plating_margin[-1] == pytest.approx(0.05, abs=1e-5)
    x, margins = result.profile("plating_margin")
    assert x[margins.argmin()] == pytest.approx(725e-6) == result.least_plating_margin.point[0]


def test_a_film_on_the_foil_is_in_series_and_grows_by_its_own_current(half):
    surfaces = ("negative", "lithium")
    film = examples.submodel(
        dfn.State("grown", surfaces, "C/m2", 10.0, rate=lambda at: -at["growth"]),
        dfn.Reaction("growth", surfaces, lambda at: -0.5, 0.4),
        dfn.Quantity("film_drop", surfaces, lambda at: 1e-3 * at["j"], "add"),
        dfn.Output("film", surfaces, "V", lambda at: 1e-3 * at["j"], "loss"),
        dfn.Output("charge_in_film", surfaces, "C", lambda at: at["grown"], "integral"),
    )
    result = dfn.Model(half.cell, physics=[film]).solve(STEP)
    assert result["charge_in_film"][-1] == pytest.approx(50 * half.cell["cell.electrode_area"])
    assert result.losses["film"][-1] == pytest.approx(1e-3 * (density(result, half.cell) + 0.5))


def test_what_foil_lacks_is_refused_by_name(half):
    side = examples.submodel(dfn.Reaction("side", "negative", lambda at: -0.5, 0.4))
    for ask, words in (
        (lambda: half.solve("Hold at 10 mV plating margin for 1 s"), "half cell cannot be held"),
        (lambda: half.with_values({"negative.porosity": 0.3}), "lithium foil"),
        (lambda: half.with_values({"negative.porosity": lambda x: 0.3}), "lithium foil"),
        (lambda: half.with_values({"negative.exchange_current": "50 * x"}), "no stoichiometry"),
        (lambda: half.solve(STEP).particle("negative"), "must be one of positive"),
        (lambda: dfn.Model(half.cell, physics=[side]), "exists in lithium"),
    ):
        with pytest.raises(dfn.InputError, match=words):
            ask()
