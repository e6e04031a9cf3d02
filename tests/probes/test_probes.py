"""Probes against DOLFINx's own evaluation and integration of the same fields."""

import numpy as np
import probes_job
import pytest
import ufl
from gradients import assert_exact
from launch import assert_exact_on_two_ranks
from slabs import write_slab

import dfn_fenicsx as dfn
from dfn_fenicsx import Probe
from dfn_fenicsx.geometry import Casing
from dfn_fenicsx.stack import dolfinx

COOLING = "cell.heat_transfer_coefficient"
CELL = dfn.load_cell("marquis2019").with_values({COOLING: 2.0})
POUCH = dfn.Pouch(0.2, 0.14, columns=(2, 2))
COARSE = {"resolution": dfn.Resolution(2, 1, 2, 6), "accuracy": 1}
STEP = "Discharge at 3C for 60 s"
PROBES = {
    "spot": Probe("temperature", point=(0.07, 0.1), surface="front"),
    "face": Probe("temperature", surface="front"),
    "peak": Probe("temperature", surface="front", kind="highest"),
    "edge": Probe("c_e", surface="left"),
    "inner": Probe("c_e", point=(0.09, 0.02, 6e-5)),
}
THICKNESS = 275e-6


def value_at(function, point):
    mesh, at = function.function_space.mesh, np.pad([point], ((0, 0), (0, 3 - len(point))))
    tree = dolfinx.geometry.bb_tree(mesh, mesh.topology.dim)
    near = dolfinx.geometry.compute_collisions_points(tree, at)
    return function.eval(at, dolfinx.geometry.compute_colliding_cells(mesh, near, at).array[:1])[0]


def mean_on(function, is_on):
    mesh = function.function_space.mesh
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 2, is_on)
    ds = ufl.Measure("ds", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, facets, 1))(1)
    total, area = (dolfinx.fem.assemble_scalar(dolfinx.fem.form(x * ds)) for x in (function, 1))
    return total / area


@pytest.fixture(scope="module")
def pouch():
    return dfn.Model(CELL, POUCH, thermal="resolved", probes=PROBES, **COARSE)


@pytest.fixture(scope="module")
def result(pouch):
    return pouch.solve(STEP, times=np.arange(0, 61, 5))


def test_points_and_extremes_are_those_of_the_fields(result):
    kelvin = result.field("temperature")
    assert result["spot"][-1] == pytest.approx(value_at(kelvin, (0.07, 0.1, THICKNESS)), abs=1e-8)
    assert result["inner"][-1] == pytest.approx(value_at(result.field("c_e"), (0.09, 0.02, 6e-5)))
    depths = kelvin.function_space.tabulate_dof_coordinates()[:, 2]
    assert result["peak"][-1] == pytest.approx(kelvin.x.array[depths > 270e-6].max(), abs=1e-8)


@pytest.mark.long
def test_means_are_integrals_over_the_surface_at_any_thickness(pouch):
    result = pouch.with_values({"negative.thickness": 150e-6}).solve(STEP)
    kelvin, salt = result.field("temperature"), result.field("c_e")
    assert result["face"][-1] == pytest.approx(mean_on(kelvin, lambda x: x[2] > 320e-6), abs=1e-8)
    assert result["edge"][-1] == pytest.approx(mean_on(salt, lambda x: x[0] < 1e-9))
    assert result["inner"][-1] == pytest.approx(value_at(salt, (0.09, 0.02, 6e-5)))


def test_a_folder_keeps_them(result, tmp_path):
    dfn.write_result(result, tmp_path, plots=False)
    stored = dfn.load_result(tmp_path)
    assert stored["spot"] == pytest.approx(result["spot"])
    assert stored.outputs["edge"] == ("mol/m3", "The mean c_e on left")


def test_a_step_ends_on_a_probe(pouch):
    assert pouch.solve("Discharge at 3C until spot > 298.5")["spot"][-1] == pytest.approx(298.5)


def test_each_sensor_has_its_own_error_also_when_held_out(pouch, result, tmp_path):
    rows = result.time, result.current, result.voltage
    hot, mean = result["spot"] + 0.4, result["face"] - 0.2
    fitted = dfn.Measurement(*rows, mean + 9, temperatures={"Hot [K]": hot, "<Mean>": mean})
    held = dfn.Measurement(*rows, temperatures={"hot (K)": hot + 0.1})
    options = {"sensors": {"Hot": "spot", "<Mean>": "face"}, "held_out": held}
    problem = dfn.Calibration(pouch, fitted, {COOLING: (1, 4)}, **options)
    fit = problem.solve("least-squares", target=1)
    errors = [one.rmse for curve in (*fit.curves, *fit.held_out) for one in curve.sensors.values()]
    assert errors == pytest.approx([0.4, 0.2, 0.5], abs=5e-3)
    assert fit.temperature_rmse == pytest.approx(0.3, abs=5e-3)
    assert fit.history[0].rmse == pytest.approx(fit.rmse + 0.003, abs=5e-5)
    with pytest.warns(dfn.InputWarning, match="BPX"):
        dfn.write_fit(fit, tmp_path, plots=False)
    assert "&lt;Mean&gt;" in (tmp_path / "report.html").read_text()
    assert "Fitted spot sensor [K]" in (tmp_path / "curves.csv").read_text()


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        ({"Cold": "spot"}, "no measurement has the temperature 'Cold'. They have 'Hot'"),
        ({"Hot": "edge"}, "the probe for 'Hot'"),
        ({"Hot": PROBES["spot"]}, "the name of one of the model's probes"),
        ({"Hot": "spot", "hot": "face"}, "named twice"),
    ],
)
def test_sensors_that_do_not_match_are_refused(pouch, sensors, cause):
    data = dfn.Measurement([0, 1], [1, 1], [4, 4], temperatures={"Hot": [300, 300]})
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Calibration(pouch, data, {COOLING: (1, 4)}, sensors=sensors)


@pytest.mark.parametrize(
    ("probes", "cause"),
    [
        ({"a": Probe("c_e", point=(70, 100, 1e-4))}, "probe a: its point .* is outside the cell"),
        ({"a": Probe("phi_s", point=(0.3, 0.1), surface="front")}, "not on front"),
        ({"a": Probe("j", point=(0.1, 0.1, 135e-6))}, "no j in separator"),
        ({"a": Probe("c_e", surface="front")}, "no c_e in positive_collector"),
        ({"a": Probe("c_e", point=(0.1, 0.1))}, r"must be \(x, y, z\)"),
        ({"a": Probe("c_e", surface="side")}, "its surface"),
        ({"a": Probe("temperature", surface="front")}, "only with thermal='resolved'"),
        ({"a": Probe("current_density", surface="left")}, "give a point"),
        ({"Voltage": Probe("c_e")}, "another output"),
        ({"a b": Probe("c_e")}, "letters, digits"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(probes, cause):
    with pytest.raises(dfn.InputError, match=cause):
        dfn.Model(CELL, POUCH, probes=probes, **COARSE)


def test_a_rolls_axis_is_not_on_its_side():
    roll, probe = (
        dfn.JellyRoll(turns=2, columns=(4, 1)),
        Probe("phi_s", point=(0, 0, 0), surface="side"),
    )
    with pytest.raises(dfn.InputError, match="not on side"):
        dfn.Model(CELL, roll, probes={"a": probe}, **COARSE)


def test_a_thickness_that_would_move_the_layers_under_a_probe_is_no_control(pouch):
    with pytest.raises(dfn.InputError, match="moves the layers under the probe edge"):
        pouch.reduced_functional(STEP, lambda run: run["inner"][-1], ["positive.thickness"])


@pytest.mark.long
def test_a_warm_start_and_then_the_pouch_find_the_cooling(pouch, result):
    rows = result.time, result.current, result.voltage
    data = dfn.Measurement(*rows, temperatures={"a": result["spot"], "b": result["peak"]})
    problem = dfn.Calibration(pouch, data, {COOLING: (1, 9)}, sensors={"a": "spot", "b": "peak"})
    fit = problem.solve("least-squares", start={COOLING: 5}, warm_start=True)
    assert fit.values[COOLING] == pytest.approx(2, rel=0.01)


@pytest.mark.long
def test_in_p2d_on_a_mesh_that_the_run_refines():
    probes = {"salt": Probe("c_e", point=37e-6), "end": Probe("phi_s", surface="front")}
    model = dfn.Model(CELL, probes=probes, accuracy=2e-5)
    result = model.solve("Discharge at 8C for 60 s")
    assert result.unknowns > model.unknowns
    assert result["salt"][-1] == pytest.approx(np.interp(37e-6, *result.profile("c_e")))
    assert result["end"] == pytest.approx(result.voltage)
    names = ["negative.porosity", "electrolyte.transference_number"]
    assert_exact(model.reduced_functional(STEP, lambda run: run["salt"][-1] / 1e3, names))


@pytest.mark.long
@pytest.mark.parametrize("tetrahedra", [False, True])
def test_in_a_skewed_mesh_from_a_file(tmp_path, tetrahedra):
    point, mesh = (9e-6, 16e-6, 52e-6), write_slab(tmp_path / "a.msh", tetrahedra, jitter=2.0)
    probes = {"a": Probe("c_e", point=point), "b": Probe("phi_s", surface="positive_tab")}
    result = dfn.Model(CELL, mesh, probes=probes, accuracy=1).solve(STEP)
    assert result["a"][-1] == pytest.approx(value_at(result.field("c_e"), point))
    assert result["b"] == pytest.approx(result.voltage)


@pytest.mark.long
def test_a_coarse_roll_is_round_and_a_surface_is_its_casing():
    """Rings are the same at every angle, and a can's outside is (1 + h R) nearer to the air."""
    places = {f"a{n}": 0.009 * np.exp(1j * angle) for n, angle in enumerate((0, 0.8, -0.3))}
    probes = {
        name: Probe("temperature", point=(x.real, x.imag, 0.03)) for name, x in places.items()
    }
    probes |= {
        "core": Probe("temperature", point=(0.002, 0.0, 0.03)),
        "hole": Probe("temperature", point=(0, 0, 0.03), surface="core"),
        "wall": Probe("temperature", surface="core", kind="least"),
        "tab": Probe("temperature", surface="positive_tab", kind="least"),
        "can": Probe("temperature", point=(0, 0.0095, 0.03), surface="side"),
    }
    casing = Casing(1e-6, contact_resistance=0.02)
    roll = dfn.JellyRoll(turns=15, tabs="continuous", columns=(4, 2), groups=2, casing=casing)
    cooled = CELL.with_values({COOLING: 50.0})
    result = dfn.Model(cooled, roll, thermal="resolved", probes=probes, **COARSE).solve(STEP)
    rise = {name: result[name][-1] - 298.15 for name in probes}
    assert [rise["a1"], rise["a2"]] == pytest.approx([rise["a0"]] * 2, rel=1e-6)
    assert rise["core"] == pytest.approx(rise["hole"], rel=1e-3)
    assert min(rise["wall"], rise["tab"]) > 0.9 * rise["a0"]
    assert rise["can"] == pytest.approx(rise["a0"] / 2, rel=0.05)


@pytest.mark.long
def test_a_point_moves_straight_onto_a_flat_rolls_surfaces():
    """Each is compared with the point in space that lies there, a quarter of a turn along."""
    roll = dfn.FlatRoll(turns=1, columns=(6, 1), collectors=dfn.Collectors(1e-6, 1e-6))
    pitch = 2 * 225e-6 + 2e-6
    inner = 0.002 + pitch / 4
    probes = {
        "Core": Probe("temperature", point=(0, 0, 0.03), surface="core"),
        "core_in_space": Probe("temperature", point=(0, inner + 1e-7, 0.03)),
        "front": Probe("temperature", point=(0, 0.03), surface="front"),
        "front_in_space": Probe("temperature", point=(0, inner + 227e-6 - 1e-7, 0.03)),
    }
    result = dfn.Model(CELL, roll, thermal="resolved", probes=probes, **COARSE).solve(
        "Discharge at 3C until Core > 298.4"
    )
    assert result["core_in_space"][-1] == pytest.approx(298.4, abs=1e-4)
    assert result["front"][-1] == pytest.approx(result["front_in_space"][-1], abs=1e-5)


@pytest.mark.long
def test_on_two_ranks_with_exact_gradients():
    assert_exact_on_two_ranks(probes_job)
