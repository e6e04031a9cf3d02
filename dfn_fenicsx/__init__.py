"""A differentiable Doyle-Fuller-Newman battery solver. Units are SI; discharge is positive."""

import importlib
from typing import TYPE_CHECKING, Any

from dfn_fenicsx.cell import Cell, Table, load_cell
from dfn_fenicsx.cell.specification import Parameter
from dfn_fenicsx.errors import InputError, InputWarning, SolverError
from dfn_fenicsx.measurements import (
    AgeingTest,
    Measurement,
    Spectrum,
    read_checkups,
    read_load,
    read_measurement,
    read_spectra,
    read_table,
)
from dfn_fenicsx.protocol.schedule import Checkup

if TYPE_CHECKING:
    from dfn_fenicsx.calibration import Calibration, Fit, Sensitivity
    from dfn_fenicsx.cases.running import run_case
    from dfn_fenicsx.design import Design, Optimum
    from dfn_fenicsx.forms.submodel import Output, Quantity, State, Submodel, Term
    from dfn_fenicsx.geometry import (
        Casing,
        Collectors,
        FlatRoll,
        JellyRoll,
        MeshFile,
        Pouch,
        Resolution,
        Section,
        Stack,
        Tab,
    )
    from dfn_fenicsx.geometry.loading import load_geometry
    from dfn_fenicsx.model import Model
    from dfn_fenicsx.output.fit_files import write_fit
    from dfn_fenicsx.output.result_files import write_result
    from dfn_fenicsx.output.stored import load_result
    from dfn_fenicsx.physics.reactions import Reaction
    from dfn_fenicsx.runs.probes import Probe
    from dfn_fenicsx.runs.result import Result

__version__ = "0.2.0"
__all__ = [
    "AgeingTest",
    "Calibration",
    "Casing",
    "Cell",
    "Checkup",
    "Collectors",
    "Design",
    "Fit",
    "FlatRoll",
    "InputError",
    "InputWarning",
    "JellyRoll",
    "Measurement",
    "MeshFile",
    "Model",
    "Optimum",
    "Output",
    "Parameter",
    "Pouch",
    "Probe",
    "Quantity",
    "Reaction",
    "Resolution",
    "Result",
    "Section",
    "Sensitivity",
    "SolverError",
    "Spectrum",
    "Stack",
    "State",
    "Submodel",
    "Tab",
    "Table",
    "Term",
    "load_cell",
    "load_geometry",
    "load_result",
    "read_checkups",
    "read_load",
    "read_measurement",
    "read_spectra",
    "read_table",
    "run_case",
    "write_fit",
    "write_result",
]

# These start MPI and load DOLFINx, which reading a cell or a measurement does not need.
_ON_FIRST_USE = {
    **dict.fromkeys(("JellyRoll", "MeshFile", "Pouch", "Section", "Stack"), "geometry"),
    **dict.fromkeys(("Casing", "Collectors", "FlatRoll", "Resolution", "Tab"), "geometry"),
    **dict.fromkeys(("Calibration", "Fit", "Sensitivity"), "calibration"),
    "write_fit": "output.fit_files",
    "write_result": "output.result_files",
    **dict.fromkeys(("Design", "Optimum"), "design"),
    **dict.fromkeys(("Output", "Quantity", "State", "Submodel", "Term"), "forms.submodel"),
    "Reaction": "physics.reactions",
    "load_geometry": "geometry.loading",
    "load_result": "output.stored",
    "run_case": "cases.running",
    "Model": "model",
    "Probe": "runs.probes",
    "Result": "runs.result",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return __all__
