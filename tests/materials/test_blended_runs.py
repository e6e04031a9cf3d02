import blend_job
import numpy as np
import pytest
from balances import integral
from blends import with_silicon
from gradients import assert_exact
from launch import assert_exact_on_two_ranks
from scipy.integrate import quad

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.parameters import OPTIONAL
from dfn_fenicsx.physics.catalogue import ADDITIONS
from dfn_fenicsx.physics.populations import populations_of
from dfn_fenicsx.physics.radial import RadialBasis

FARADAY = 96485.33212
HEAT = {"thermal": "lumped", "physics": ["heat-of-mixing"], "resolution": 1, "accuracy": 1}
STEPS = ["Discharge at 1C for 40 min", "Rest for 10 min", "Charge at 0.5C for 20 min"]


@pytest.fixture(scope="module")
def model():
    return dfn.Model(with_silicon(), **HEAT)


@pytest.fixture(scope="module")
def graphite_twice(model):
    """Chen2020, with a third of its graphite under the name of silicon."""
    plain = dfn.load_cell("chen2020")
    names = "particle_radius max_concentration diffusivity rate_constant initial_stoichiometry ocp"
    own = {name: plain[f"negative.{name}"] for name in names.split()}
    own |= {"lithiation_ocp": own["ocp"], "delithiation_ocp": own["ocp"], "active_fraction": 0.25}
    changes = {f"negative.silicon.{name}": value for name, value in own.items()}
    return model.with_values(changes | {"negative.graphite.active_fraction": 0.5})


def test_two_equal_materials_are_one(graphite_twice):
    found = graphite_twice.solve(STEPS)
    expected = dfn.Model(dfn.load_cell("chen2020"), **HEAT).solve(STEPS)
    assert found.voltage == pytest.approx(expected.voltage, abs=1e-7)
    assert found.temperature == pytest.approx(expected.temperature, abs=1e-5)
    for name, volts in expected.losses.items():
        assert found.losses[name] == pytest.approx(volts, abs=1e-7)
    assert found.profile("j", 600)[1] == pytest.approx(expected.profile("j", 600)[1], rel=1e-5)


def test_hysteresis_closes_on_its_branch_by_a_factor_e_in_2_over_gamma(graphite_twice):
    result = graphite_twice.solve("Discharge at 1C for 15 min")
    given_up = (29866 - result.profile("negative.silicon.c_mean")[1]) / 33133
    expected = 1 - 1.5 * np.exp(-10 / 2 * given_up)
    assert result.profile("negative.silicon.hysteresis")[1] == pytest.approx(expected, abs=3e-3)


def test_a_cell_at_rest_stays_there_for_a_year(model):
    result = model.solve("Rest for 8760 hours", initial="3.4 V")
    assert result.voltage == pytest.approx(3.4, abs=2e-6)
    assert result.profile("negative.silicon.hysteresis")[1] == pytest.approx(-0.5, abs=1e-5)
    assert result["open_circuit_voltage"] == pytest.approx(3.4, abs=2e-6)


@pytest.mark.parametrize("volts", [2.6, 4.15])
def test_a_material_that_is_empty_or_full_starts_at_rest(model, volts):
    branches = {
        f"negative.silicon.{x}_ocp": "0.45 - 0.1 * x" for x in ("lithiation", "delithiation")
    }
    result = model.with_values(branches).solve("Rest for 2 hours", initial=f"{volts} V")
    assert result.voltage == pytest.approx(volts, abs=5e-5)
    assert np.abs(result.profile("negative.silicon.c_surf")[1] / 278000 - 0.5).min() > 0.499


def test_the_free_energy_that_the_materials_lose_is_work_and_heat(model):
    cell = model.cell
    result = model.solve(["Discharge at 1C for 1 hour", "Rest for 20 hours"])
    lost = 0.0
    for name in ("negative.graphite", "negative.silicon", "positive"):
        side, most = name.partition(".")[0], cell[f"{name}.max_concentration"]
        x, c = result.profile("c_mean" if name == side else f"{name}.c_mean")
        x, c = (one[x > 9e-5] if name == side else one for one in (x, c))
        first = cell[f"{name}.initial_stoichiometry"]
        volts = [quad(cell[f"{name}.ocp"], first, one / most)[0] for one in c]
        sites = cell["cell.electrode_area"] * cell[f"{name}.active_fraction"] * most
        lost += FARADAY * sites * np.trapezoid(volts, x)
    joules = {name: np.trapezoid(watts, result.time) for name, watts in result.heat.items()}
    heat = sum(joules.values()) - joules["cooling"]
    assert heat == pytest.approx(lost - result.energy, rel=5e-3)
    assert min(joules["mixing"], joules["hysteresis"]) > 0.02 * heat


@pytest.mark.parametrize("initial", [None, 0.3, "3.4 V"])
def test_gradients_pass_through_the_rest_state_of_a_blend(model, initial):
    members = "active_fraction", "max_concentration", "hysteresis_decay", "initial_hysteresis"
    names = [f"negative.silicon.{name}" for name in members] + ["negative.thickness"]

    def objective(run):
        return run.voltage[0] + run.energy / 1e4 + run["open_circuit_voltage"][-1]

    assert_exact(
        model.reduced_functional("Discharge at 1C for 5 min", objective, names, initial=initial)
    )


@pytest.mark.long
def test_a_blended_pouch_on_two_ranks():
    assert_exact_on_two_ranks(blend_job)


def test_a_state_keeps_each_material_on_its_way_through_a_file_to_a_finer_mesh(model, tmp_path):
    first = model.solve("Discharge at 1C for 55 min")
    dfn.write_result(first, tmp_path, plots=False, fields=[0])
    assert [*(tmp_path / "fields").glob("negative.silicon.c_mean*")]
    finer = dfn.Model(model.cell, **HEAT | {"resolution": dfn.Resolution(13, 3, 11, 12)})
    second = finer.solve("Rest for 1 s", initial=tmp_path)
    for name, share in (("silicon.c_mean", 1e-9), ("silicon.hysteresis", 1e-3)):
        before, after = first.field(f"negative.{name}"), second.field(f"negative.{name}", 0)
        assert integral(after) == pytest.approx(integral(before), rel=share)


def test_sizes_have_the_area_and_the_volume_of_their_lognormal():
    cell = dfn.load_cell("chen2020").with_values({"negative.particle_radius_spread": 0.3})
    sizes = populations_of(cell, dict.fromkeys(["negative", "positive"], RadialBasis(12)))[:-1]
    radii = np.array([float(one.radius(cell)) for one in sizes]) / 5.86e-6
    areas = np.array([float(one.active_fraction(cell)) for one in sizes]) / 0.75 / radii
    assert [areas @ radii**k for k in range(3)] == pytest.approx([1, 1, 1.09], rel=1e-6)


def test_what_lacks_a_partner_is_named():
    plain = dfn.load_cell("chen2020")
    with pytest.raises(dfn.InputError, match="heat-of-mixing needs a thermal model"):
        dfn.Model(plain, physics=["heat-of-mixing"])
    branches = {f"positive.{x}_ocp": "4.3 - x" for x in ("lithiation", "delithiation")}
    with pytest.warns(dfn.InputWarning, match="no effect without positive.hysteresis_decay"):
        dfn.Model(plain.with_values(branches))
    with pytest.warns(dfn.InputWarning, match="five sizes"):
        plain.with_values({"positive.particle_radius_spread": 0.6})


def test_the_command_line_offers_every_addition():
    assert OPTIONAL.keys() == ADDITIONS.keys()
