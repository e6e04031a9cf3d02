"""The voltage's losses, against PyBaMM and against Ohm's law."""

import examples
import numpy as np
import pytest
from gradients import assert_exact

import dfn_fenicsx as dfn

COARSE = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 0.1}
#: PyBaMM's are what each adds to the voltage, but for those of the negative electrode.
IN_PYBAMM = {
    "negative_diffusion": (1, "Negative particle concentration overpotential [V]"),
    "positive_diffusion": (-1, "Positive particle concentration overpotential [V]"),
    "negative_reaction": (1, "X-averaged negative electrode reaction overpotential [V]"),
    "positive_reaction": (-1, "X-averaged positive electrode reaction overpotential [V]"),
    "electrolyte_concentration": (-1, "X-averaged concentration overpotential [V]"),
    "electrolyte_resistance": (-1, "X-averaged electrolyte ohmic losses [V]"),
    "solid_resistance": (-1, "X-averaged solid phase ohmic losses [V]"),
}


def assert_they_add_up(result):
    below = result["open_circuit_voltage"] - result.voltage
    assert sum(result.losses.values()) == pytest.approx(below, abs=1e-12)


@pytest.mark.filterwarnings("ignore:The default particle discretisation")
def test_the_losses_are_pybamms(chen):
    import pybamm

    times, model = np.linspace(30, 3000, 34), pybamm.lithium_ion.DFN()
    points = {"x_n": 40, "x_s": 10, "x_p": 40, "r_n": 20, "r_p": 20}
    values = pybamm.ParameterValues("Chen2020")
    theirs = pybamm.Simulation(model, parameter_values=values, var_pts=points).solve([0, 3000])
    result = chen.solve("Discharge at 1C for 3000 s", times=times)
    for name, (sign, their_name) in IN_PYBAMM.items():
        assert result.losses[name] == pytest.approx(sign * theirs[their_name](times), abs=1e-3), (
            name
        )
    bulk = theirs["Bulk open-circuit voltage [V]"](times)
    assert result["open_circuit_voltage"] == pytest.approx(bulk, abs=1e-4)
    assert not result.losses["collectors"].any()
    assert_they_add_up(result)


def test_the_foils_and_the_contact_lose_what_ohms_law_says(marquis):
    """With an even current, a foil's mean potential is i H² / (3 σ t) from that of its tab."""
    foils = dfn.Collectors(1e-5, 2e-5, 6e8, 4e8)
    section = dfn.Section(collectors=foils, rows=16)
    cell = marquis.cell.with_values({"cell.contact_resistance": 0.02})
    steps = ["Discharge at 1C for 10 s", "Rest for 10 s"]
    result = dfn.Model(cell, section, **COARSE).solve(steps, times=[5, 15])
    height = np.ptp(result.field("c_e").function_space.mesh.geometry.x, axis=0).max()
    volts = 24 * height**2 / 3 * (1 / (1e-5 * 6e8) + 1 / (2e-5 * 4e8))
    assert result.losses["collectors"] == pytest.approx([volts, 0], abs=0.005 * volts)
    assert result.losses["contact"] == pytest.approx([0.02 * result.current[0], 0])
    assert_they_add_up(result)


def test_a_submodels_loss_is_taken_from_the_reaction(marquis):
    both = ("negative", "positive")
    film = dfn.Output("film", both, "V", lambda at: 0.01 * at["j"], "loss")
    model = dfn.Model(marquis.cell, physics=[examples.submodel(film)])
    result, cell = model.solve("Discharge at 1C for 100 s"), model.cell
    surfaces = [
        3 * cell[f"{x}.active_fraction"] * cell[f"{x}.thickness"] / cell[f"{x}.particle_radius"]
        for x in both
    ]
    assert result.losses["film"] == pytest.approx(sum(0.01 * 24 / one for one in surfaces), 1e-6)
    assert_they_add_up(result)


@pytest.mark.parametrize(
    "name, region, unit",
    [("film", "separator", "V"), ("film", "negative", "mV"), ("contact", "negative", "V")],
)
def test_a_loss_that_cannot_be_one_is_refused(marquis, name, region, unit):
    mine = examples.submodel(dfn.Output(name, region, unit, lambda at: 0.0, "loss"))
    with pytest.raises(dfn.InputError, match=f"the submodel mine.*{name}"):
        dfn.Model(marquis.cell, physics=[mine]).solve("Rest for 1 s")["open_circuit_voltage"]


def test_the_losses_have_exact_gradients(marquis, monkeypatch):
    monkeypatch.setenv("DFN_TAPE_MB", "0")  # So that most states are solved for again.

    def objective(run):
        mixed = sum((2 + k) * np.mean(one**2) for k, one in enumerate(run.losses.values()))
        return 100 * mixed + run["open_circuit_voltage"][-1]

    names = ["negative.active_fraction", "positive.thickness", "cell.ambient_temperature"]
    names += ["electrolyte.transference_number", "cell.contact_resistance", "step0.current"]
    model = marquis.with_values({"cell.contact_resistance": 0.02})
    assert_exact(model.reduced_functional("Discharge at 2C until 3.6 V", objective, names))
