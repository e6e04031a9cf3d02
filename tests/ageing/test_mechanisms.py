import blends
import numpy as np
import pouch_job
import pytest
from gradients import assert_exact
from launch import assert_exact_on_two_ranks

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.runs.result import profiles_of

FARADAY, GAS_CONSTANT = 96485.33212, 8.314462618
FILM = ["sei:solvent-diffusion", "porosity-change"]
EVERYTHING = [
    *FILM,
    "plating:partially-reversible",
    "cracking",
    "sei-on-cracks",
    "material-loss:stress",
    "stress-diffusion",
]
CYCLE = [
    "Discharge at 1C until 2.5 V",
    "Rest for 10 min",
    "Charge at 0.3C until 4.2 V",
    "Hold at 4.2 V until C/20",
    "Rest for 10 min",
]


@pytest.fixture(scope="module")
def cell():
    return dfn.load_cell("okane2022")


@pytest.fixture(scope="module")
def filmed(cell):
    return dfn.Model(cell, physics=FILM)


@pytest.fixture(scope="module")
def ageing(cell):
    return dfn.Model(cell, physics=EVERYTHING)


@pytest.fixture(scope="module")
def aged(ageing):
    return ageing.solve(CYCLE, repeat=5)


def test_a_stored_film_grows_as_the_root_of_time(filmed, cell):
    result = filmed.solve("Rest for 1000 days at 45 degC")
    speed = np.exp(38000 / GAS_CONSTANT * (1 / 298.15 - 1 / 318.15))
    thickness = np.sqrt(5e-9**2 + 2 * 9.585e-5 * speed * 2.5e-22 * 2636 * result.time)
    assert result["sei_thickness"] == pytest.approx(thickness, rel=1e-3)
    filled = 3 * 0.75 / 5.86e-6 * (thickness[-1] - 5e-9)
    assert 0.25 - result["least_porosity"][-1] == pytest.approx(filled, rel=1e-3)


def test_twenty_cycles_with_a_film_match_pybamm(filmed):
    result = filmed.solve(CYCLE, repeat=20)
    second, last = result.cycles["discharge_capacity"][[1, -1]]
    assert second == pytest.approx(4.911220, rel=3e-4)
    assert second - last == pytest.approx(4.911220 - 4.908116, rel=0.02)
    assert result["sei_thickness"][-1] == pytest.approx(8.324938e-9, rel=1e-3)
    assert 0.25 - result["least_porosity"][-1] == pytest.approx(0.25 - 0.2487234, rel=2e-3)


def test_five_cycles_with_every_mechanism_match_pybamm(aged):
    expected = {
        "lithium_in_sei": 0.92923e-3,
        "lithium_in_crack_sei": 5.91026e-3,
        "plated_lithium": 13.457e-3,
        "negative_material_loss": 0.0076268e-2,
        "positive_material_loss": 0.0013697e-2,
    }
    assert {name: aged.cycles[name][-1] for name in expected} == pytest.approx(expected, rel=0.01)
    assert aged.cycles["discharge_capacity"][-1] == pytest.approx(4.960072, rel=3e-4)


def test_the_lithium_of_the_fields_adds_up(aged, cell):
    def total(time, layer, *factors):
        """In A.h. The model integrates by the trapezoidal rule, and so does this."""
        x, values = zip(*(profiles_of(aged, name, time)[layer] for name in factors), strict=True)
        moles = cell["cell.electrode_area"] * np.trapezoid(np.prod(values, axis=0), x[0])
        return FARADAY / 3600 * moles

    def in_particles(time):
        return sum(
            cell[f"{side}.active_fraction"]
            * (total(time, side, "c_mean") - total(time, side, "c_mean", f"{side}.material_loss"))
            for side in ("negative", "positive")
        )

    end = aged.time[-1]
    gained = {
        name: total(end, "negative", f"negative.{name}") - total(0, "negative", f"negative.{name}")
        for name in ("sei", "crack_sei", "plated", "dead")
    }
    gone = in_particles(0) - in_particles(end)
    found = sum(gained.values()) + aged["lithium_in_lost_material"][-1]
    assert abs(gone - found) < 1e-10 * in_particles(0)
    assert aged["lithium_loss"][-1] == pytest.approx(found, rel=1e-10)
    assert aged["dead_lithium"][-1] == pytest.approx(gained["dead"], rel=1e-9)
    salt = [sum(total(time, layer, "c_e", "porosity") for layer in LAYERS) for time in (0, end)]
    # A product of two unknowns, and so kept only to the tolerance of Newton's method.
    assert salt[1] == pytest.approx(salt[0], rel=1e-5)


def test_a_fast_film_starts_on_fresh_cracks(ageing):
    fast = ageing.with_values({"sei.solvent_diffusivity": 1e-18, "negative.cracking_rate": 0})
    result = fast.solve("Rest for 10 min", initial=0.5)
    area = 2 * 2e-8 * 1.5e-8 * 3.18e15 * 3 * 0.75 / 5.86e-6
    amount = area * np.sqrt(2 * 1e-18 * 2636 * 600 / 9.585e-5)
    assert result.field("negative.crack_sei").x.array == pytest.approx(amount, rel=2e-3)


def test_the_gradient_by_the_film_and_the_pores_is_exact(filmed):
    def objective(run):
        return run.voltage[-1] + 100 * run["lithium_loss"][-1]

    fast = filmed.with_values({"sei.solvent_diffusivity": 1e-18})
    names = [f"sei.{x}" for x in ("solvent_diffusivity", "resistivity", "initial_thickness")]
    names += ["sei.molar_volume", "negative.particle_radius"]
    assert_exact(fast.reduced_functional("Discharge at 1C for 10 min", objective, names))


@pytest.mark.long
def test_an_ageing_pouch_on_two_ranks():
    assert_exact_on_two_ranks(pouch_job)


@pytest.mark.long
def test_the_gradient_by_every_mechanism_is_exact(ageing):
    def objective(run):
        material = run["negative_material_loss"][-1] + run["positive_material_loss"][-1]
        return run.voltage[-1] + 100 * run["lithium_loss"][-1] + 1e5 * material

    names = [
        *("sei.solvent_diffusivity", "sei.resistivity", "sei.initial_thickness"),
        *("plating.rate_constant", "plating.dead_lithium_rate", "negative.cracking_rate"),
        *("negative.stress_loss_exponent", "positive.youngs_modulus", "negative.particle_radius"),
    ]
    steps = ["Discharge at 1C for 5 min", "Charge at 1C for 5 min"]
    assert_exact(ageing.reduced_functional(steps, objective, names, initial=0.5))


def test_a_clogged_cell_ends_with_that_reason(filmed):
    fast = filmed.with_values({"sei.solvent_diffusivity": 1e-18})
    result = fast.solve("Rest for 100 days")
    assert "clogged the pores" in result.stop_reason
    thickness = 5e-9 + (0.25 - 1e-3) * 5.86e-6 / (3 * 0.75)
    seconds = (thickness**2 - 5e-9**2) / (2 * 9.585e-5 * 1e-18 * 2636)
    assert result.time[-1] == pytest.approx(seconds, rel=2e-3)


@pytest.mark.parametrize(
    ("rate", "value", "reason"),
    [
        ("negative.stress_loss_rate", 1.0, "exhausted the active material"),
        ("negative.cracking_rate", 1e-14, "cracked the particles through"),
    ],
)
def test_broken_particles_end_a_run_with_their_reason(ageing, rate, value, reason):
    assert reason in ageing.with_values({rate: value}).solve(CYCLE).stop_reason


@pytest.mark.long
def test_a_narrow_spread_of_sizes_ages_as_one_size_does(cell):
    def losses(of):
        physics = ["plating:reversible", "material-loss:stress"]
        result = dfn.Model(of, physics=physics, resolution=1, accuracy=1).solve(CYCLE)
        return [result[name][-1] for name in ("plated_lithium", "negative_material_loss")]

    spread = cell.with_values({"negative.particle_radius_spread": 1e-3})
    assert losses(spread) == pytest.approx(losses(cell), rel=2e-3)


@pytest.mark.parametrize(
    ("physics", "message"),
    [
        (["sei:reaction", "sei:constant"], "exclude each other"),
        (["plating:reversible", "plating:irreversible"], "exclude each other"),
        (["plating:partially-reversible"], "needs 'sei:...'"),
        (["porosity-change"], "needs 'sei:...' or 'plating:...'"),
        (["sei:reaction", "sei-on-cracks"], "needs 'cracking'"),
        (["sei:constant", "material-loss:reaction"], "needs 'sei:reaction' or"),
    ],
)
def test_a_mechanism_without_its_partner_or_with_a_rival_is_refused(cell, physics, message):
    with pytest.raises(dfn.InputError, match=message):
        dfn.Model(cell, physics=physics)


def test_a_cell_that_cannot_age_is_refused(cell):
    with pytest.raises(dfn.InputError, match=r"sei\.solvent_diffusivity.*chen2020 lacks"):
        dfn.Model(dfn.load_cell("chen2020"), physics=FILM)
    with pytest.raises(dfn.InputError, match="not available in a half cell"):
        dfn.Model(cell.half("negative"), physics=FILM)


def test_an_aged_cell_goes_on_as_its_state_does(ageing, tmp_path):
    faster = {"sei.solvent_diffusivity": 1e-19, "negative.stress_loss_rate": 1e-4}
    model = ageing.with_values(faster | {"plating.dead_lithium_rate": 1e-4})
    life = model.solve(CYCLE, repeat=4)
    dfn.write_result(life, tmp_path, plots=False)
    cell = dfn.load_cell(tmp_path / "aged_cell.json")
    assert cell == life.aged_cell()
    assert dfn.Model(life.aged_cell()).solve("Rest for 1 s", initial=1).voltage[
        -1
    ] == pytest.approx(4.2)
    found = dfn.Model(cell, physics=EVERYTHING).solve(CYCLE, repeat=3).cycles
    expected = model.solve(CYCLE, repeat=3, initial=life).cycles
    assert expected["discharge_capacity"][-1] < 0.97 * life.cycles["discharge_capacity"][1]
    for name in ("discharge_capacity", "discharge_energy", "sei_thickness"):
        assert found[name][1:] == pytest.approx(expected[name][1:], rel=1e-3)
    for name in ("lithium_in_crack_sei", "dead_lithium"):
        assert np.diff(found[name]) == pytest.approx(np.diff(expected[name]), rel=0.03)


@pytest.mark.long
def test_a_map_of_one_layer_has_none_of_the_next(cell, tmp_path):
    pouch = dfn.Pouch(0.1, 0.15, columns=(2, 2))
    result = dfn.Model(cell, pouch, physics=FILM, resolution=0.5, accuracy=1).solve("Rest for 1 h")
    (scale,) = result.plot_map("porosity", region="negative").axes[0].child_axes
    assert scale.get_ylim() == pytest.approx((0.25, 0.25), abs=2e-3)
    assert tmp_path / "ageing.png" in dfn.write_result(result, tmp_path)


def test_a_fresh_cell_is_not_aged(cell):
    with pytest.raises(dfn.InputError, match="mechanism of ageing"):
        dfn.Model(cell).solve("Rest for 1 s").aged_cell()


@pytest.mark.long
def test_each_material_of_a_blend_grows_its_own_film(cell):
    own = blends.SILICON | {"negative.silicon.sei_growth_scale": 9}
    model = dfn.Model(cell.with_values(own), physics=["sei:solvent-diffusion"])
    result = model.solve("Rest for 100 days", initial=0.5)
    for material, scale in (("graphite", 1), ("silicon", 9)):
        area = 3 * model.cell[f"negative.{material}.active_fraction"]
        area /= model.cell[f"negative.{material}.particle_radius"]
        thickness = np.sqrt(5e-9**2 + 2 * 9.585e-5 * scale * 2.5e-22 * 2636 * 8.64e6)
        _, amount = result.profile(f"negative.{material}.sei")
        assert amount == pytest.approx(area * thickness / 9.585e-5, rel=2e-3)
        again = dfn.Model(result.aged_cell(), physics=model.physics).solve("Rest for 1 s")
        assert again.profile(f"negative.{material}.sei")[1] == pytest.approx(amount, rel=1e-4)


@pytest.mark.long
def test_a_blends_voltage_stays_right_through_skips(cell):
    """Lithium passes slowly between its materials, which shows only at the end of a discharge."""
    film = {x: one for x, one in cell.values.items() if x.startswith("sei.")}
    blend = dfn.load_cell("chen2020_composite").with_values(
        film | {"sei.solvent_diffusivity": 1e-20}
    )
    model, steps = (
        dfn.Model(blend, physics=FILM),
        ["Discharge at 1C for 15 min", "Charge at 1C for 15 min"],
    )
    every, some = (model.solve(steps, repeat=100, initial=0.35, skip_cycles=x) for x in (0, 1))
    ran = 2 * np.flatnonzero(some.cycles["simulated"])
    expected, found = (x.voltage[x.step.searchsorted(ran, "right") - 1] for x in (every, some))
    assert found == pytest.approx(expected, abs=3e-3)


@pytest.mark.long
def test_an_aged_cell_leaves_its_overhang_out(cell):
    pouch = dfn.Pouch(0.02, 0.02, overhang=1.5e-3, columns=(2, 2))
    model = dfn.Model(cell, pouch, physics=FILM, resolution=0.5, accuracy=1)
    result = model.solve("Charge at 1C for 30 min", initial=0.1)
    x, c = result.profile("c_mean")
    own = x <= cell["negative.thickness"] * (1 + 1e-9)
    expected = np.trapezoid(c[own], x[own]) / x[own][-1] / cell["negative.max_concentration"]
    assert result.aged_cell()["negative.initial_stoichiometry"] == pytest.approx(expected, rel=1e-6)


def test_a_saved_cell_keeps_its_ageing(cell, tmp_path):
    with pytest.warns(dfn.InputWarning, match="Kept under User-defined"):
        cell.save(tmp_path / "cell.json")
    assert dfn.load_cell(tmp_path / "cell.json") == cell


@pytest.mark.long
def test_the_factors_on_the_loss_by_stress(cell):
    """So little is lost that the stress stays the same, and each factor acts alone."""
    names = ["activation_energy", "slowing", "lithiation_decay"]
    energy, slowing, decay = names = [f"negative.stress_loss_{name}" for name in names]
    values = dict.fromkeys([*names, "positive.stress_loss_rate"], 0.0)
    model = dfn.Model(cell.with_values(values), physics=["material-loss:stress"], tolerance=1e-6)
    step = "Discharge at 1C for 1 minute at 45 degC"

    def lost(changes):
        return model.with_values(changes).solve(step, initial=0.5).profile("negative.material_loss")

    plain = lost({})[1]
    speed = np.exp(3e4 / GAS_CONSTANT * (1 / 298.15 - 1 / 318.15))
    assert lost({energy: 3e4})[1] == pytest.approx(speed * plain, rel=1e-2)
    slowed = lost({slowing: (k := 2 / plain.max())})[1]
    assert slowed + k * slowed**2 / 2 == pytest.approx(plain, rel=1e-2)
    x = np.mean(cell.balance().negative_window)
    assert lost({decay: 1.0})[1] == pytest.approx(np.exp(-x) * plain, rel=2e-2)
