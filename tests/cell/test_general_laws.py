"""Exchange currents, transfer coefficients and other properties that are seldom functions."""

from dataclasses import replace

import general_cell
import numpy as np
import pytest
from differential import routes
from differential.cases import Kinds, draw
from gradients import assert_exact
from launch import answers_of, on_ranks
from scipy.optimize import brentq

import dfn_fenicsx as dfn
from dfn_fenicsx.cell import FARADAY, GAS_CONSTANT

CHEN, GENERAL = dfn.load_cell("chen2020"), general_cell.general_cell()


@pytest.mark.parametrize("amperes", [10, -10])
def test_the_first_voltage_is_that_of_butler_and_volmer_where_all_conducts_well(amperes):
    changes = {"negative.conductivity": 1e6, "positive.conductivity": "1e4 * T + x"}
    changes |= {"electrolyte.conductivity_scale": 1e6, "positive.exchange_current_scale": 0.1}
    changes |= {"cell.ambient_temperature": 310, "electrolyte.initial_concentration": 1500}
    cell = GENERAL.at_soc(0.5).with_values(changes)
    x, y = (cell[f"{side}.initial_stoichiometry"] for side in ("negative", "positive"))
    negative = 0.7 * 1.5**0.3 * x**0.7 * (1 - x) ** 0.3 * np.exp(4000 / 298.15 - 4000 / 310)
    positive = 0.1 * np.interp(y, [0, 0.6, 1], [6, 9, 4]) * np.sqrt(1.5 * y * (1 - y))

    def potential(side, start, exchange, alpha, current):
        sizes = [cell[f"{side}.{n}"] for n in ("active_fraction", "thickness", "particle_radius")]
        ratio = current / (0.1027 * 3 * sizes[0] * sizes[1] / sizes[2]) / exchange
        drive = brentq(lambda u: np.exp(alpha * u) - np.exp((alpha - 1) * u) - ratio, -50, 50)
        return cell.open_circuit_potential(side, start) + drive * GAS_CONSTANT * 310 / FARADAY

    expected = potential("positive", y, positive, 0.4, -amperes)
    expected -= potential("negative", x, negative, 0.65, amperes)
    step = f"{'Discharge' if amperes > 0 else 'Charge'} at 10 A for 1 s"
    run = dfn.Model(cell, thermal="lumped", **general_cell.COARSE).solve(step, times=[1e-7])
    assert run.voltage[0] == pytest.approx(expected, abs=2e-5)


def test_a_reaction_stops_once_the_salt_is_used_up_though_the_pores_still_conduct():
    changes = {"electrolyte.conductivity": 1e3, "electrolyte.diffusivity": 1e-16}
    cell = CHEN.with_values(changes | {"electrolyte.initial_concentration": 100})
    run = dfn.Model(cell, resolution=dfn.Resolution(10, 2, 10, 12), accuracy=0.1).solve(
        "Discharge at 1C"
    )
    # No salt arrives but by migration. The separator's last node holds some for the electrode.
    held = 100 * 0.1027 * FARADAY / 3600 / (1 - 0.2594) * 0.335 * 75.6e-6
    assert held < run.discharge_capacity[-1] < held * (1 + 0.47 * 12 / (0.335 * 75.6) / 2)
    assert run.field("c_e").x.array.min() > -0.1


def test_gradients_are_exact():
    assert_exact(general_cell.functional(None), 2e-4)


@pytest.mark.long
def test_gradients_are_exact_in_3d_on_two_ranks():
    first, second = answers_of(on_ranks(2, general_cell))
    order, adjoint, tangent = first
    assert first == second
    assert order >= 1.9
    assert tangent == pytest.approx(adjoint, rel=1e-5)


@pytest.mark.long
def test_a_random_run_keeps_its_balances_and_resumes(tmp_path):
    case = draw(18, Kinds(["general"], ["lumped"], meshed=0))
    routes.killed_and_resumed(replace(case, geometry=dfn.Pouch(columns=(1, 2))), tmp_path)


def test_a_saved_cell_keeps_its_laws(written, load):
    assert load(written(GENERAL)) == GENERAL


def test_an_electrode_has_the_law_that_was_set_last():
    own = CHEN.with_values({"negative.exchange_current": lambda c_e, x, T: c_e * x / T})
    assert own["negative.exchange_current"](0.5, 300, 1200) == 2
    assert "negative.rate_constant" not in own
    with pytest.warns(dfn.InputWarning, match="replaced by the law of a rate constant"):
        assert own.with_values({"negative.rate_constant": CHEN["negative.rate_constant"]}) == CHEN
    assert CHEN["negative.transfer_coefficient"] == 0.5


@pytest.mark.parametrize(
    ("cell", "changes", "cause"),
    [
        (CHEN, {"negative.exchange_current": 1, "negative.rate_constant": 1e-11}, "only one"),
        (CHEN, {"negative.exchange_current_scale": 2}, "use negative.rate_constant$"),
        (GENERAL, {"negative.rate_constant_activation_energy": 1e4}, "use negative.exchange_c"),
        (CHEN, {"negative.exchange_current": "1 - c_e / 1500"}, "c_e = 2000, but must be above"),
        (CHEN, {"negative.exchange_current": lambda x: x}, r"function of \(c_e, x, T\)"),
        (CHEN, {"negative.transfer_coefficient": 1}, "below 1"),
        (CHEN, {"negative.diffusivity": "1e-17 * c_e"}, "not on c_e"),
        (CHEN, {"negative.density": "1600 * x"}, "can depend on T, but not on x"),
        (CHEN, {"negative.density": ([0, 60], [1600, 1500])}, "kelvin"),
        (CHEN, {"electrolyte.transference_number": "x / 1000"}, "at most 1"),
    ],
)
def test_a_law_that_would_have_no_effect_or_no_sense_is_refused(cell, changes, cause):
    with pytest.raises(dfn.InputError, match=cause):
        cell.with_values(changes)


def test_a_rate_constant_beside_an_exchange_current_is_neither_fitted_nor_graded():
    with pytest.raises(dfn.InputError, match=r"use negative\.exchange_current_scale"):
        GENERAL.check_fittable("negative.rate_constant")
    model = dfn.Model(GENERAL, thermal="lumped", **general_cell.COARSE)
    with pytest.raises(dfn.InputError, match="cannot be graded"):
        model.with_values({"negative.rate_constant": lambda x: 1e-11 + 0 * x[0]})


def test_other_tools_get_the_rate_constant_that_an_exchange_current_amounts_to(written, load):
    text = "2 * sqrt(c_e / 1000 * x * (1 - x)) * exp(3000 / 298.15 - 3000 / T)"
    document = written(CHEN.with_values({"negative.exchange_current": text}))
    fields = document["Parameterisation"]["Negative electrode"]
    assert fields["Reaction rate constant [mol.m-2.s-1]"] == pytest.approx(2 / FARADAY)
    energy = fields["Reaction rate constant activation energy [J.mol-1]"]
    assert energy == pytest.approx(3000 * GAS_CONSTANT)
    fields["Reaction rate constant [mol.m-2.s-1]"] *= 2
    with pytest.warns(dfn.InputWarning, match="no longer agree"):
        assert "negative.exchange_current" not in load(document)
