import warnings

import numpy as np
import pytest

from dfn_fenicsx.cell import BUILT_IN_CELLS, load_cell
from dfn_fenicsx.cell.composition import materials_of
from dfn_fenicsx.cell.plausibility import overfilled
from dfn_fenicsx.errors import InputWarning

X = np.linspace(0, 1, 101)
RIPPLE = 0.01 * (-1) ** np.arange(101)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("negative.entropic_change", -0.1, "mV/K"),
        ("negative.entropic_change", "0.1 - 0.2 * x", "mV/K"),
        ("positive.entropic_change", ([0, 0.5, 1], [0.03, -0.02, 0]), "mV/K"),
        ("positive.ocp", "3.4 + 0.8 * x", "rises"),
        ("positive.ocp", (X, 3.4 + 0.8 * X + RIPPLE), "rises"),
        ("negative.ocp", lambda x: 0.1 + np.exp(30 * (x - 1)), "rises"),
        ("negative.ocp", "200 - 100 * x", "in mV"),
        ("negative.rate_constant_activation_energy", 35, "kJ/mol"),
        ("negative.rate_constant", 6.48e-7, "PyBaMM"),
        ("negative.thickness", 0.0852, "mm"),
        ("negative.particle_radius", 5.86e-3, "mm"),
        ("negative.diffusivity", 1e-9, "cm2/s"),
        ("negative.max_concentration", 33.1, "mol/L"),
        ("electrolyte.initial_concentration", 1.2, "mol/L"),
        ("electrolyte.diffusivity", "5e-6 * exp(-x / 1500)", "cm2/s"),
        ("electrolyte.conductivity", 9.5, "mS/cm"),
        ("negative_collector.conductivity", 58, "MS/m"),
        ("cell.density", 2.5, "g/cm3"),
        ("cell.specific_heat_capacity", 1.1, r"J/\(g K\)"),
        ("cell.volume", 24.2, "cm3"),
        ("cell.surface_area", 53.1, "cm2"),
        ("cell.electrode_area", 1027, "cm2"),
        ("cell.nominal_capacity", 5000, "mA.h"),
        ("cell.contact_resistance", 5, "milliohms"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else type(value).__name__,
)
def test_a_slip_of_units_or_direction_is_kept_with_a_warning(name, value, cause):
    with pytest.warns(InputWarning, match=f"{name} .*{cause}"):
        assert load_cell("chen2020").with_values({name: value}) != load_cell("chen2020")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [("Entropic change coefficient [V.K-1]", -0.1, "mV/K"), ("OCP [V]", "0.1 + x / 2", "rises")],
)
def test_a_slip_in_a_file_is_a_note_until_it_is_mended(document, load, key, value, cause):
    document["Parameterisation"]["Negative electrode"][key] = value
    with pytest.warns(InputWarning, match=rf"cell\.json: negative.*{cause}"):
        cell = load(document)
    assert any(cause in note for note in cell.notes)
    mended = cell.with_values({"negative.entropic_change": 0, "negative.ocp": "1 - x"})
    assert not any(cause in note for note in mended.notes)


@pytest.mark.parametrize("name", BUILT_IN_CELLS)
def test_real_values_raise_no_doubt(name):
    cell = load_cell(name)
    coin = {"cell.electrode_area": 1e-4, "cell.electrode_pairs": 1, "cell.contact_resistance": 20}
    with warnings.catch_warnings(action="error"):
        cell.with_values({**cell.values, **cell.functions})
        cell.with_values(coin | {"cell.nominal_capacity": 3e-3})
        flat = {f"{materials_of(cell.values, 'negative')[0]}.ocp": 0}
        cell.with_values({"positive.ocp": (X, 4.2 - 0.8 * X + RIPPLE)} | flat)
    assert overfilled(cell.values) == []


@pytest.mark.parametrize("name", ["nmc_pouch_cell_BPX", "lfp_18650_cell_BPX", "chen2020_BPX_v1.1"])
def test_real_files_raise_no_doubt(data, name):
    with warnings.catch_warnings(action="error"):
        load_cell(data / "bpx" / f"{name}.json")


def test_a_published_file_with_a_diffusivity_in_cm2_is_found_out(data):
    with pytest.warns(InputWarning, match=r"electrolyte\.diffusivity is 3\.\d+e-06 .* cm2/s"):
        load_cell(data / "bpx" / "ai2020_BPX_v1.1.json")


def test_an_overfilled_electrode_is_named_with_its_fullest_node():
    values = {**load_cell("chen2020").values, "negative.porosity": np.array([0.2, 0.35])}
    assert overfilled(values | {"positive.active_fraction": 0.865}) == [
        "Pores and particles fill up to 110.0% of the negative electrode.",
        "Pores and particles fill 120.0% of the positive electrode.",
    ]
