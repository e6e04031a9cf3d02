"""PyBaMM's sets with blends, hysteresis, distributions of size and lithium metal."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad

import dfn_fenicsx as dfn
from dfn_fenicsx.cell.ageing import OF_AGEING
from dfn_fenicsx.cell.composition import is_half, materials_of
from dfn_fenicsx.cell.pybamm_sizes import SIZES

pybamm = pytest.importorskip("pybamm")

DECAYS = [f"Secondary: Negative particle {x}lithiation hysteresis decay rate" for x in ("", "de")]
START = "Secondary: Initial hysteresis state in negative electrode"
DENSITY = "Negative area-weighted particle-size distribution [m-1]"


def edited(name, changes):
    parameters = pybamm.ParameterValues(name)
    parameters.update(changes)
    return parameters


def test_the_built_in_cell_has_the_figures_of_pybamms_set():
    with warnings.catch_warnings(action="error"):
        theirs = dfn.load_cell(
            edited("Chen2020_composite", dict.fromkeys(DECAYS, 10) | {START: -1})
        )
    cell, x = dfn.load_cell("chen2020_composite"), np.linspace(0.01, 0.99, 99)
    assert len(cell.values) == len(theirs.values.keys() - OF_AGEING)
    for name in (*cell.values, *cell.functions):
        other = theirs[name.replace("graphite", "primary").replace("silicon", "secondary")]
        at = 2000 * x if name.startswith("electrolyte") else x
        if name in cell.values:
            assert cell[name] == pytest.approx(other, rel=1e-8, abs=0), name
        else:
            assert cell[name](at) == pytest.approx(other(at), rel=1e-3 if "graph" in name else 1e-9)


def test_branches_without_a_decay_are_kept_and_the_decay_is_named():
    cell = dfn.load_cell("pybamm:Chen2020_composite")
    assert "negative.secondary.lithiation_ocp" in cell
    assert any("until you set negative.secondary.hysteresis_decay" in one for one in cell.notes)


def test_each_direction_keeps_its_own_decay():
    both = dict(zip(DECAYS, (3, 8), strict=True))
    source = dfn.load_cell(edited("Chen2020_composite", dict.fromkeys(DECAYS, 3)))
    cells = dfn.load_cell(edited("Chen2020_composite", both)), source.with_values({DECAYS[1]: 8})
    for cell in cells:
        assert cell["negative.secondary.lithiation_hysteresis_decay"] == 3
        assert cell["negative.secondary.hysteresis_decay"] == 8
    with pytest.raises(dfn.InputError, match="depends on the stoichiometry"):
        dfn.load_cell(edited("Chen2020_composite", {DECAYS[0]: lambda x, T: 5 + x}))


def test_names_of_a_blend_are_understood_or_answered():
    changes = {
        "Secondary: Negative particle radius [m]": 2e-6,
        "Secondary: Initial concentration in negative electrode [mol.m-3]": 139000,
        "Primary: Negative electrode exchange-current density [A.m-2]": lambda e, c, m, T: (
            c / m + 1
        ),
    }
    cell = dfn.load_cell("pybamm:Chen2020_composite").with_values(changes)
    assert cell["negative.secondary.particle_radius"] == 2e-6
    assert cell["negative.secondary.initial_stoichiometry"] == 0.5
    assert cell["negative.primary.exchange_current"](0.25) == pytest.approx(1.25)
    for key in (*changes, "Negative particle radius [m]"):
        with pytest.raises(dfn.InputError, match=r"PyBaMM's name.*try negative\.graphite\."):
            dfn.load_cell("chen2020_composite").with_values({key: changes.get(key, 1e-6)})
    with pytest.raises(dfn.InputError, match=r"negative\.particle_radius_spread"):
        dfn.load_cell("chen2020").with_values({DENSITY: 1})


def test_pybamms_names_split_an_electrode():
    fraction = "{}: Positive electrode active material volume fraction".format
    start = "Secondary: Initial concentration in positive electrode [mol.m-3]"
    changes = {fraction("Primary"): 0.4, fraction("Secondary"): 0.2, start: 63104 / 4}
    cell = dfn.load_cell("chen2020").with_values(changes)
    assert materials_of(cell.values, "positive") == ("positive.primary", "positive.secondary")
    assert cell["positive.secondary.initial_stoichiometry"] == 0.25


@pytest.mark.parametrize(
    "density", [lambda r: r * np.exp(-r / 2e-6), lambda r: 1 + np.tanh((r - 8e-6) / 1e-6)]
)
def test_a_few_sizes_have_the_moments_of_the_truncated_density(density):
    ends = {
        f"Negative {x} particle radius [m]": r for x, r in (("minimum", 1e-6), ("maximum", 1e-5))
    }
    cell = dfn.load_cell(edited("Chen2020", ends | {DENSITY: density}))
    sizes = materials_of(cell.values, "negative")
    radii, volumes = (
        np.array([cell[f"{x}.{k}"] for x in sizes]) for k in ("particle_radius", "active_fraction")
    )
    moments = [quad(lambda r, k=k: r**k * density(1e-6 * r), 1, 10)[0] for k in range(2 * SIZES)]
    found = [volumes @ (1e6 * radii) ** (k - 1) for k in range(2 * SIZES)]
    assert found == pytest.approx(0.75 * np.array(moments) / moments[1], rel=1e-7)


def test_each_material_of_a_blend_has_its_own_sizes():
    parameters = pybamm.ParameterValues("Chen2020_composite")
    cell = dfn.load_cell(pybamm.get_size_distribution_parameters(parameters, composite="negative"))
    silicon = [x for x in materials_of(cell.values, "negative") if "secondary_size" in x]
    assert sum(cell[f"{x}.active_fraction"] for x in silicon) == pytest.approx(0.015)
    assert len(materials_of(cell.values, "positive")) == len(silicon) == SIZES


def test_a_set_with_lithium_metal_is_a_half_cell():
    with pytest.warns(dfn.InputWarning, match=r"not used: '[^']*Bruggeman[^']*', 'Heat[^']*'\.$"):
        cell = dfn.load_cell("pybamm:Xu2019")
    assert is_half(cell.values)
    expected = 3.5e-8 * 96485.33212 * 1.3e-5**-0.7 * 500**0.3
    assert cell["negative.exchange_current"](0.5, 298.15, 500) == pytest.approx(expected)
    with pytest.raises(dfn.InputError, match="lithium foil"):
        cell.with_values({"Negative particle radius [m]": 1e-6})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["MolicelP45B_AboutEnergy2026", "Ecker2015_graphite_halfcell"])
def test_each_set_reloads_exactly(name, load):
    cell = dfn.load_cell(f"pybamm:{name}")
    assert load(cell.to_bpx()) == cell
