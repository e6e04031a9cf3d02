import numpy as np
import pytest

from dfn_fenicsx.cell import FARADAY, load_cell
from dfn_fenicsx.errors import InputError


def test_the_balance_of_a_cell_with_round_numbers(document, load):
    balance = load(document).balance()
    # 0.2 m² of 100 µm, of which 60% hold 25,000 mol/m³.
    each = 0.3 * FARADAY / 3600
    assert (balance.negative_capacity, balance.ratio) == pytest.approx((each, 1))
    assert (balance.capacity, balance.lithium) == pytest.approx((0.7 * each, each))
    assert (*balance.negative_window, *balance.positive_window) == (0.1, 0.8, 0.9, 0.2)
    assert balance.voltage_window == pytest.approx((2.9, 4.3))
    assert "Negative: 8.04 A.h, from 0.1 at 0% to 0.8 at 100%" in str(balance)
    negative, positive, cell = (line.get_data() for line in balance.plot().axes[0].lines)
    for (charge, volts), expected in ((negative, 0.8), (positive, 3.9), (cell, 3.1)):
        order = np.argsort(charge)
        assert np.interp(0.1 * each, charge[order], volts[order]) == pytest.approx(expected)


def test_pybamms_names_are_understood():
    cell = load_cell("ecker2015").with_values({"negative.diffusivity_scale": 3})
    theirs = {
        "Negative electrode thickness [m]": 9e-5,
        "Negative particle diffusivity [m2.s-1]": 2e-14,
        "Initial concentration in positive electrode [mol.m-3]": 12000,
        "positive.max_concentration": 40000,
    }
    ours = {
        "negative.thickness": 9e-5,
        "negative.diffusivity": 2e-14,
        "negative.diffusivity_scale": 1,
        "negative.diffusivity_activation_energy": 0,
        "positive.initial_stoichiometry": 0.3,
        "positive.max_concentration": 40000,
    }
    assert cell.with_values(theirs) == cell.with_values(ours)
    assert cell.with_values(theirs).explicit == {*ours}


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"Electrode height [m]": 0.1}, "PyBaMM's name for cell.electrode_area"),
        ({"Maximum concentration in negative electrode [mol.m-3]": 3e4}, "negative.max_conc"),
        ({"Negative electrode Bruggeman coefficient (electrode)": 1}, "negative.solid_bruggeman"),
        ({"Positive particle radius": 1e-6}, "is positive.particle_radius"),
        ({"Current function [A]": 1}, "in a step"),
        ({"Separator porosity": 0.4, "separator.porosity": 0.5}, "given too"),
    ],
)
def test_those_that_mean_something_else_are_answered_with_ours(changes, advice):
    with pytest.raises(InputError, match=advice):
        load_cell("chen2020").with_values(changes)


def test_a_control_by_pybamms_name_is_answered_with_ours():
    with pytest.raises(InputError, match=r"PyBaMM's name for negative\.particle_radius"):
        load_cell("chen2020").check_fittable("Negative particle radius [m]")
