import json
import warnings

import pytest

from dfn_fenicsx.cell import load_cell


@pytest.fixture
def document():
    """A small BPX 1.x cell with round numbers, so that expected values can be worked by hand."""

    def electrode(ocp, low, high):
        return {
            "Thickness [m]": 1e-4,
            "Porosity": 0.3,
            "Transport efficiency": 0.1,
            "Conductivity [S.m-1]": 2.0,
            "Particle radius [m]": 6e-6,
            "Surface area per unit volume [m-1]": 3e5,
            "Maximum concentration [mol.m-3]": 25000,
            "Minimum stoichiometry": low,
            "Maximum stoichiometry": high,
            "Diffusivity [m2.s-1]": 1e-14,
            "Reaction rate constant [mol.m-2.s-1]": 1e-5,
            "OCP [V]": ocp,
        }

    return {
        "Header": {"BPX": "1.0.0", "Model": "DFN", "Title": "Zelle für 25 °C"},
        "Parameterisation": {
            "Cell": {
                "Electrode area [m2]": 0.1,
                "Number of electrode pairs connected in parallel to make a cell": 2,
                "Nominal cell capacity [A.h]": 5,
                "Lower voltage cut-off [V]": 3.0,
                "Upper voltage cut-off [V]": 4.2,
                "Reference temperature [K]": 298.15,
            },
            "Electrolyte": {
                "Cation transference number": 0.3,
                "Diffusivity [m2.s-1]": "3e-10 * exp(-x / 2000)",
                "Conductivity [S.m-1]": {"x": [0, 1000, 3000], "y": [0.1, 1.0, 0.5]},
            },
            "Negative electrode": electrode("1 - x", 0.1, 0.8),
            "Positive electrode": electrode("4.7 - x", 0.2, 0.9),
            "Separator": {"Thickness [m]": 2e-5, "Porosity": 0.5, "Transport efficiency": 0.25},
        },
        "State": {
            "Initial conditions": {
                "Initial state-of-charge": 0.5,
                "Initial electrolyte concentration [mol.m-3]": 1600,
            },
            "Thermal environment": {"Ambient temperature [K]": 298.15},
        },
    }


@pytest.fixture
def load(tmp_path):
    """Load a document, text or bytes through a file."""

    def load(content):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        path = tmp_path / "cell.json"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_cell(path)

    return load


@pytest.fixture
def written():
    """A cell's BPX document, without the warning about User-defined."""

    def written(cell):
        with warnings.catch_warnings(action="ignore"):
            return cell.to_bpx()

    return written
